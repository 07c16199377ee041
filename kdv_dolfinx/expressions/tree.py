"""What an expression is made of, and its value in NumPy."""

import functools
import importlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kdv_dolfinx.expressions.surface import Surface
from kdv_dolfinx.expressions.table import Table

type Values = NDArray[np.float64]
type DataTables = Mapping[str, Table | Surface]


@dataclass(frozen=True)
class Number:
    """A literal, or the value of a named constant."""

    value: float


@dataclass(frozen=True)
class Variable:
    """A name whose value is given at evaluation."""

    name: str


@dataclass(frozen=True)
class Call:
    """One of FUNCTIONS, or the operator "^", "not" or "-" (negation)."""

    name: str
    operands: tuple["Node", ...]


@dataclass(frozen=True)
class Chain:
    """Operands with operators of one precedence between them. Flat, so long sums stay shallow."""

    operators: tuple[str, ...]
    operands: tuple["Node", ...]

    @property
    def compares(self) -> bool:
        return self.operators[0] in COMPARISONS


@dataclass(frozen=True)
class Lookup:
    """A table's value at its one or two operands."""

    table: Table | Surface
    operands: tuple["Node", ...]

    @functools.cached_property
    def times(self) -> list[int]:
        """Which operands are times, for which the table has no value beyond its ends."""
        return [i for i, operand in enumerate(self.operands) if variables_in(operand) == {"t"}]


Node = Number | Variable | Call | Chain | Lookup


def special(name: str) -> Callable[..., Values]:
    """Return one of SciPy's special functions, which are slow to import and seldom needed."""
    return lambda *operands: getattr(importlib.import_module("scipy.special"), name)(*operands)


def _jacobi(z: Values, m: Values) -> tuple[Values, Values, Values]:
    """Return sn, cn and dn."""
    # For m within 1e-9 of 1, SciPy's formula holds only for |z| <= K.
    half_period = np.where(m == 1, 1.0, 2 * special("ellipk")(m))
    turns = np.round(z / half_period)
    sn, cn, _, _ = special("ellipj")(z - turns * half_period, m)
    sign = 1 - 2 * np.mod(turns, 2)
    sn = np.where(m == 1, np.tanh(z), sign * sn)
    cn = np.where(m == 1, 1 / np.cosh(z), sign * cn)
    return sn, cn, np.hypot(np.sqrt(1 - m), np.sqrt(m) * cn)


def _piecewise(*operands: Values) -> Values:
    result = operands[-1]
    for index in range(len(operands) - 3, -1, -2):
        result = np.where(operands[index] != 0, operands[index + 1], result)
    return result


_AS_IN_NUMPY = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("exp", "log", "log10", "sqrt", "cbrt", "abs", "sign", "mod", "floor", "ceil"),
)
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY},
    "sech": lambda z: 1 / np.cosh(z),
    "csch": lambda z: 1 / np.sinh(z),
    "coth": lambda z: 1 / np.tanh(z),
    "heaviside": lambda z: np.heaviside(z, 0.5),
    "min": lambda *operands: functools.reduce(np.minimum, operands),
    "max": lambda *operands: functools.reduce(np.maximum, operands),
    "where": _piecewise,
    "piecewise": _piecewise,
    **{name: special(name) for name in ("erf", "erfc", "ellipk", "ellipe")},
    "sn": lambda z, m: _jacobi(z, m)[0],
    "cn": lambda z, m: _jacobi(z, m)[1],
    "dn": lambda z, m: _jacobi(z, m)[2],
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_CALLS = FUNCTIONS | {"^": np.power, "-": np.negative, "not": np.logical_not}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "and": np.logical_and,
    "or": np.logical_or,
}


@np.errstate(all="ignore")
def evaluate(node: Node, values: Mapping[str, Values]) -> Values:
    """Return the value of a tree. Overflow and invalid operations give inf and nan, silently."""
    return _evaluate(node, values)


def _evaluate(node: Node, values: Mapping[str, Values]) -> Values:
    if isinstance(node, Number):
        return np.asarray(node.value)
    if isinstance(node, Variable):
        return values[node.name]
    if isinstance(node, Chain) and not node.compares:
        result = _evaluate(node.operands[0], values)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            result = _OPERATORS[operator](result, _evaluate(operand, values))
        return np.asarray(result, float)
    operands = [_evaluate(operand, values) for operand in node.operands]
    if isinstance(node, Call):
        return np.asarray(_CALLS[node.name](*operands), float)
    if isinstance(node, Chain):
        links = (COMPARISONS[name](*operands[i : i + 2]) for i, name in enumerate(node.operators))
        return np.asarray(functools.reduce(np.logical_and, links), float)
    result = node.table(*operands)  # type: ignore[arg-type]
    for index in node.times:  # No error yet, since where(t < 10, paddle(t), 0) discards this.
        result = np.where(node.table.axes[index].lacks(operands[index]), np.nan, result)
    return result


def walk(node: Node) -> Iterator[Node]:
    """Yield every node of a tree."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        if not isinstance(node, Number | Variable):
            pending += node.operands


def records_in(tree: Node) -> Iterator[tuple[Table, Node]]:
    """Yield each table along an argument that is a time, and that argument."""
    for node in walk(tree):
        if isinstance(node, Lookup):
            yield from ((node.table.axes[index], node.operands[index]) for index in node.times)


def bound(node: Node, values: Mapping[str, float | Node]) -> Node:
    """Return a tree with numbers or trees in the place of some variables."""
    if isinstance(node, Variable):
        value = values.get(node.name, node)
        return value if isinstance(value, Node) else Number(value)
    if isinstance(node, Number) or not values:
        return node
    return replace(node, operands=tuple(bound(operand, values) for operand in node.operands))


def variables_in(node: Node) -> frozenset[str]:
    """Return the names of the variables that a tree uses."""
    return frozenset(part.name for part in walk(node) if isinstance(part, Variable))
