"""Interval arithmetic on an expression's tree: its bounds over boxes, and what may hide in them.

A dozen points see all of a function while its argument stays within the function's own scale: two
periods of a sine, say, or the width of a tanh. Beyond that, its whole range may hide between them.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kdv_dolfinx.constants import SLACK, TINY
from kdv_dolfinx.expressions.surface import Surface
from kdv_dolfinx.expressions.tree import (
    COMPARISONS,
    FUNCTIONS,
    Call,
    Chain,
    Lookup,
    Node,
    Number,
    Variable,
    evaluate,
    special,
    variables_in,
)

_HUGE = 1e150  # stands for infinity, and may be squared
_E_FOLDS = 16.0
_DIVISOR_E_FOLDS = 3.0
# How far each function's argument may range. The others have no scale, and so hide nothing.
_SCALES = {
    **dict.fromkeys(("sin", "cos"), 12.0),
    **dict.fromkeys(("exp", "sinh", "cosh"), _E_FOLDS),
    **dict.fromkeys(("tanh", "sech", "erf", "erfc", "sn", "cn", "dn", "atan"), 8.0),
}
_HIGHEST_PLAIN_POWER = 8  # a higher one, as in cos(x)^100, can be a spike
_DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "log10"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    **dict.fromkeys(("ellipk", "ellipe"), (-np.inf, 1.0)),
    "acosh": (1.0, np.inf),
}
_STEPS = ("sign", "heaviside", "floor", "ceil", "not", "and", "or", *COMPARISONS)


class Enclosure(NamedTuple):
    """Bounds on a function over each box.

    Attributes:
        parts: How much of the range is due to each variable, and how much of that may hide. It is
            indexed by those two, by variable and by box.
    """

    low: Any
    high: Any
    parts: Any

    @property
    def size(self) -> Any:
        return np.maximum(-self.low, self.high)

    @property
    def hidden(self) -> np.ndarray:
        return self.parts[1]


class Boxes:
    """Boxes in some variables, over which trees are enclosed.

    A step or a `where` keeps, throughout a box, the branch that it has at one point of the box.
    """

    def __init__(
        self,
        names: str,
        low: np.ndarray,
        high: np.ndarray,
        accuracy: float,
        branch_point: Any = 0.5,
    ) -> None:
        """The corners are indexed by variable and box. Tables may hide `accuracy` of their size."""
        self._names = names
        self._low = low
        self._high = high
        self._accuracy = accuracy
        self._branch = self.at(branch_point)
        self._nothing = np.zeros((2, *low.shape))

    def at(self, fractions: Any) -> Mapping[str, np.ndarray]:
        """Return the variables at these fractions of each box's sides."""
        values = self._low + np.reshape(fractions, (-1, 1)) * (self._high - self._low)
        return dict(zip(self._names, values, strict=True))

    def enclose(self, tree: Node) -> Enclosure:
        with np.errstate(all="ignore"):
            return self._of(tree)

    def _of(self, node: Node) -> Enclosure:
        if isinstance(node, Number):
            return Enclosure(node.value, node.value, self._nothing)
        if isinstance(node, Variable):
            index = self._names.index(node.name)
            parts = self._nothing.copy()
            parts[0, index] = self._high[index] - self._low[index]
            return Enclosure(self._low[index], self._high[index], parts)
        if isinstance(node, Lookup):
            return self._lookup(node)
        if (node.name if isinstance(node, Call) else node.operators[0]) in _STEPS:
            value = evaluate(node, self._branch)
            return Enclosure(value, value, self._nothing)
        if isinstance(node, Call):
            return self._call(node) if (plain := _rewritten(node)) is None else self._of(plain)
        result = self._of(node.operands[0])
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            other = self._power(operand, -1.0) if operator == "/" else self._of(operand)
            result = _OPERATORS[operator](result, other)
        return result

    def _lookup(self, lookup: Lookup) -> Enclosure:
        table = lookup.table
        arguments = [self._of(operand) for operand in lookup.operands]
        are_coarse = [
            axis.is_coarse(argument.low, argument.high, self._accuracy)
            for axis, argument in zip(table.axes, arguments, strict=True)
        ]
        if not isinstance(table, Surface):
            return _image(arguments[0], table.bounds(*arguments[0][:2]), are_coarse[0])
        first, second = arguments
        low, high = np.reshape(
            np.broadcast_arrays(first.low, second.low, first.high, second.high), (2, 2, -1)
        )
        reaches = table.reaches(low, high)
        spread = _sum(*map(_image, arguments, np.stack([-reaches, reaches], axis=1), are_coarse))
        centre = table(*(low + high) / 2)
        least, most = np.clip([centre + spread.low, centre + spread.high], *table.range)
        shrinkage = (most - least) / (spread.high - spread.low + TINY)
        return Enclosure(least, most, spread.parts * shrinkage)

    def _call(self, call: Call) -> Enclosure:
        name = call.name
        first, *others = call.operands
        if name == "^":
            return self._power(first, float(evaluate(others[0], {})))
        if name in ("where", "piecewise"):
            return self._chosen(call.operands)
        argument = self._of(first)
        if name == "-":
            return _negative(argument)
        if name in ("min", "max"):
            join = functools.partial(_extreme, FUNCTIONS[name])
            return functools.reduce(join, map(self._of, others), argument)
        parameters = [evaluate(other, self._branch) for other in others]
        points = _turning_points(name, argument, *parameters)
        if name in _DOMAINS:
            points = np.clip(points, *_DOMAINS[name])
        # The tails of atan are algebraic, so its scale grows with the distance.
        low, high = np.asinh(argument[:2]) if name == "atan" else argument[:2]
        is_coarse = high - low > _SCALES.get(name, np.inf)
        return _image(argument, FUNCTIONS[name](points, *parameters), is_coarse)

    def _chosen(self, operands: tuple[Node, ...]) -> Enclosure:
        result = self._of(operands[-1])
        for index in range(len(operands) - 3, -1, -2):
            holds = evaluate(operands[index], self._branch) != 0
            pairs = zip(self._of(operands[index + 1]), result, strict=True)
            result = Enclosure(*(np.where(holds, this, other) for this, other in pairs))
        return result

    def _power(self, node: Node, exponent: float) -> Enclosure:
        base = self._of(node)
        points = _turning_points("^", base)
        if not exponent.is_integer():
            points = np.maximum(points, 0)
        if 0 <= exponent <= _HIGHEST_PLAIN_POWER or not variables_in(node):
            return _image(base, points**exponent, False)
        e_folds = np.log(base.size / np.abs(points[-1]))
        is_coarse = ~(abs(exponent) * e_folds <= _E_FOLDS)
        if exponent > 0:
            return _image(base, points**exponent, is_coarse)
        # A pole is seen from afar, and a removable one is no feature: only a near miss can hide.
        ends = evaluate(node, self.at(0.0)) * evaluate(node, self.at(1.0))
        has_pole = (ends <= 0) | (base.low == 0) | (base.high == 0)
        is_coarse = (is_coarse | (e_folds > _DIVISOR_E_FOLDS)) & ~has_pole
        sides = np.where(np.abs(points[:2]) > SLACK * base.size, points[:2], points[1::-1])
        near_zero = np.where(points[-1] == 0, TINY * np.sign(sides), points[:2])
        return _image(base, np.r_[sides, near_zero] ** exponent, is_coarse)


def _rewritten(call: Call) -> Node | None:
    """Return a call in terms of functions that have no poles, if it needs that."""
    a = call.operands[0]
    b = call.operands[-1]
    match call.name:
        case "tan":
            return Chain(("/",), (Call("sin", (a,)), Call("cos", (a,))))
        case "coth" | "csch":
            return Chain(("/",), (Number(1), Call("tanh" if call.name == "coth" else "sinh", (a,))))
        case "mod":
            return Chain(("-",), (a, Chain(("*",), (b, Call("floor", (Chain(("/",), (a, b)),))))))
        case "atan2":
            squares = tuple(Call("^", (part, Number(2))) for part in (a, b))
            divisor = Chain(("+",), (Call("sqrt", (Chain(("+",), squares),)), b))
            return Chain(("*",), (Number(2), Call("atan", (Chain(("/",), (a, divisor)),))))
        case "^" if variables_in(b):
            return Call("exp", (Chain(("*",), (b, Call("log", (a,)))),))
    return None


def _turning_points(name: str, argument: Enclosure, m: Any = 0.0) -> np.ndarray:
    """Return the interval's ends, and then all its points at which the function may turn."""
    low, high = np.atleast_1d(*argument[:2])
    if name not in ("sin", "cos", "sn", "cn", "dn"):
        return np.array([low, high, np.minimum(np.maximum(low, 0.0), high)])
    quarter = np.minimum(special("ellipk")(m), _HUGE) if np.any(m) else np.pi / 2
    turns = (np.ceil(low / quarter) + np.arange(4)[:, None]) * quarter
    return np.vstack([low, high, np.clip(turns, low, high)])


def _image(argument: Enclosure, values: Any, is_coarse: Any) -> Enclosure:
    """Return the enclosure of a function whose extremes are among these values."""
    values = np.fmin(np.fmax(values, -_HUGE), _HUGE)
    low = values.min(axis=0)
    high = values.max(axis=0)
    parts = argument.parts / (argument.parts[0].sum(axis=0) + TINY)
    parts[1] = np.where(is_coarse, parts[0], parts[1])
    return Enclosure(low, high, parts * (high - low))


def _negative(a: Enclosure) -> Enclosure:
    return Enclosure(-a.high, -a.low, a.parts)


def _sum(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(a.low + b.low, a.high + b.high, a.parts + b.parts)


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    corners = np.clip([p * q for p in a[:2] for q in b[:2]], -_HUGE, _HUGE)
    parts = np.minimum(a.parts * b.size + b.parts * a.size, _HUGE)
    return Enclosure(corners.min(axis=0), corners.max(axis=0), parts)


def _extreme(pick: Callable[..., Any], a: Enclosure, b: Enclosure) -> Enclosure:
    low = pick(a.low, b.low)
    high = pick(a.high, b.high)
    parts = sum(each.parts * ((each.high >= low) & (each.low <= high)) for each in (a, b))
    return Enclosure(low, high, parts)


_OPERATORS: dict[str, Callable[[Enclosure, Enclosure], Enclosure]] = {
    "+": _sum,
    "-": lambda a, b: _sum(a, _negative(b)),
    "*": _product,
    "/": _product,  # by the reciprocal
}
