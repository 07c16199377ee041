"""The values of scalar UFL expressions in NumPy."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from ufl import classes

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.tree import special
from kdv_dolfinx.symbolic.markers import Expr, TableValue, X, nodes, number_index, operands

_MOST_FACTORS = 8


def _power(base: Any, exponent: Any) -> Any:
    """NumPy takes a hundred times longer for a negative number's cube than for the product."""
    if isinstance(exponent, float) and exponent in range(2, _MOST_FACTORS + 1):
        return functools.reduce(np.multiply, [base] * int(exponent))
    return np.power(base, exponent)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name.lower()) for name in ("Sqrt", "Exp", "Abs", "Atan2")},
    **{name: getattr(np, name.lower()) for name in ("Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh")},
    **{"Asin": np.asin, "Acos": np.acos, "Atan": np.atan, "Ln": np.log, "Erf": special("erf")},
    **{"Sum": np.add, "Product": np.multiply, "Division": np.divide, "Conditional": np.where},
    **{"MinValue": np.minimum, "MaxValue": np.maximum, "EQ": np.equal, "NE": np.not_equal},
    **{"LT": np.less, "LE": np.less_equal, "GT": np.greater, "GE": np.greater_equal},
    **{"AndCondition": np.logical_and, "OrCondition": np.logical_or},
    **{"NotCondition": np.logical_not, "Power": _power},
    **{f"Bessel{kind}": special(f"{kind.lower()}v") for kind in "JYIK"},
}


class Differentiable(Protocol):
    """A function of one variable, such as a table, that gives its derivatives too."""

    def __call__(self, argument: Any, order: int = 0, /) -> np.ndarray: ...


class Evaluator:
    """Scalar expressions as a list of NumPy operations, in which shared parts occur once.

    Attributes:
        inputs: The leaves that need values: jets, and quantities of the mesh.
    """

    def __init__(self, expressions: Sequence[Expr]) -> None:
        self._places: dict[Expr, int] = {}
        self._steps: list[tuple[Expr, Callable[..., Any] | None, list[int]]] = []
        self.inputs: list[Expr] = []
        self._add(expressions)
        self._results = [self._places[expression] for expression in expressions]
        last_use = {
            place: step for step, (*_, places) in enumerate(self._steps) for place in places
        }
        self._x = self._places.get(X)
        leaves = [(i, node) for i, (node, _, places) in enumerate(self._steps) if not places]
        self._literals = {i: float(n) for i, n in leaves if isinstance(n, classes.ConstantValue)}
        self._indices = {i: index for i, n in leaves if (index := number_index(n)) is not None}
        self._spent: list[list[int]] = [[] for _ in self._steps]  # freed, since arrays may be large
        for place in last_use.keys() - self._results:
            self._spent[last_use[place]].append(place)

    def _add(self, expressions: Sequence[Expr]) -> None:
        for node in nodes(expressions):
            if node in self._places:
                continue
            parts = operands(node)
            operation = _OPERATIONS.get(type(node).__name__)
            if isinstance(node, TableValue):
                self._add(parts := node.arguments)
            elif parts and operation is None:
                raise InputError(f"{type(node).__name__} has no value at a point. Write it out.")
            elif not (parts or _is_known(node)):
                self.inputs.append(node)
            self._places[node] = len(self._steps)
            self._steps.append((node, operation, [self._places[part] for part in parts]))

    def __call__(
        self,
        numbers: Sequence[float],
        tables: Sequence[Callable[..., np.ndarray]],
        x: ArrayLike,
        t: ArrayLike,
        inputs: Mapping[Expr, ArrayLike],
    ) -> np.ndarray:
        """Return a row for each expression, with the broadcast shape of all that is given."""
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for step, (node, operation, places) in enumerate(self._steps):
                if operation:
                    value = operation(*[values[place] for place in places])
                elif places:
                    value = tables[node.slot](*[values[place] for place in places], node.order)
                elif step in self._literals:
                    value = self._literals[step]
                elif (index := self._indices.get(step)) is not None:
                    value = numbers[index] if index else t
                else:
                    value = x if step == self._x else inputs.get(node, 0.0)
                values.append(value)
                for place in self._spent[step]:
                    values[place] = None
        shape = np.broadcast(x, t, *inputs.values()).shape
        result = np.empty((len(self._results), *shape))
        for row, place in enumerate(self._results):
            result[row] = values[place]
        return result


def _is_known(leaf: Expr) -> bool:
    return isinstance(leaf, classes.ConstantValue) or number_index(leaf) is not None or leaf == X


@functools.lru_cache(maxsize=256)
def evaluator(*expressions: Expr) -> Evaluator:
    """Return the evaluator of scalar expressions, which is built once."""
    return Evaluator(expressions)
