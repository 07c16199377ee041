"""Interval arithmetic on an expression's tree: its bounds over boxes, and what may hide in them.

A dozen points see all of a function while its argument stays within the function's own scale: two
periods of a sine, say, or the width of a tanh. Beyond that, its whole range may hide between them.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kdv_dolfinx.constants import HUGE, SLACK, TINY
from kdv_dolfinx.expressions import tree as trees
from kdv_dolfinx.expressions.expression import parse
from kdv_dolfinx.expressions.tree import FUNCTIONS, Call, Chain, Lookup, Node, Variable, evaluate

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
_STEPS = ("sign", "heaviside", "floor", "ceil", "not", "and", "or", *trees.COMPARISONS)
# Functions of a and b, in terms of those that have one argument and no poles.
_IDENTITIES = {
    "tan": "sin(a)/cos(a)",
    "coth": "1/tanh(a)",
    "csch": "1/sinh(a)",
    "mod": "a - b*floor(a/b)",
    "atan2": "2*atan(a/(sqrt(a^2 + b^2) + b))",
    "^": "exp(b*log(a))",
}


class Enclosure(NamedTuple):
    """Bounds on a function over each box.

    Attributes:
        parts: How much of the range is due to each variable, and how much of that may hide. It is
            indexed by those two, by variable and by box.
    """

    low: np.ndarray
    high: np.ndarray
    parts: np.ndarray

    @property
    def size(self) -> np.ndarray:
        return np.maximum(-self.low, self.high)

    def shares(self, is_coarse: Any = False) -> np.ndarray:
        """Return the parts as shares of the range. All of it may hide where a box is coarse."""
        shares = self.parts / (self.parts[0].sum(axis=0) + TINY)
        np.copyto(shares[1], shares[0], where=is_coarse)
        return shares


class Boxes:
    """Boxes in some variables, whose corners are indexed by variable and box.

    A step or a `where` keeps, throughout a box, the branch that it has at the `branch_point`.
    Tables may hide `accuracy` of their size.
    """

    def __init__(
        self, names: Sequence[str], corners: np.ndarray, accuracy: float, branch_point: Any = 0.5
    ) -> None:
        self._names = names
        self._low, self._high = corners
        self._accuracy = accuracy
        self._branch = self.at(branch_point)
        self._nothing = np.zeros(corners.shape)

    def at(self, fractions: Any) -> Mapping[str, np.ndarray]:
        """Return the variables at these fractions of each box's sides."""
        values = self._low + np.array(fractions, ndmin=2).T * (self._high - self._low)
        return dict(zip(self._names, values, strict=True))

    @np.errstate(all="ignore")
    def enclose(self, tree: Node) -> Enclosure:
        return self._of(tree)

    def _of(self, node: Node) -> Enclosure:
        match node:
            case Variable(name):
                index = self._names.index(name)
                parts = self._nothing.copy()
                parts[0, index] = self._high[index] - self._low[index]
                return Enclosure(self._low[index], self._high[index], parts)
            case Lookup():
                return self._lookup(node)
            case Call("^", (base, exponent)) if not trees.variables_in(exponent):
                return self._power(base, float(evaluate(exponent, {})))
            case Call(name, operands) if name in _IDENTITIES:
                identity = parse(_IDENTITIES[name], where=name, variables="ab").tree
                return self._of(trees.bound(identity, {"a": operands[0], "b": operands[-1]}))
            case Call(name, operands) if name not in _STEPS:
                return self._call(name, operands)
            case Chain(operators, (first, *others)) if operators[0] not in _STEPS:
                result = self._of(first)
                for operator, operand in zip(operators, others, strict=True):
                    other = self._power(operand, -1.0) if operator == "/" else self._of(operand)
                    join = _sum if operator in "+-" else _product
                    result = join(result, _negative(other) if operator == "-" else other)
                return result
        value = np.atleast_1d(evaluate(node, self._branch))
        return Enclosure(value, value, self._nothing)

    def _lookup(self, lookup: Lookup) -> Enclosure:
        arguments = [self._of(operand) for operand in lookup.operands]
        least, most, weights = lookup.table.bounds(*(argument[:2] for argument in arguments))
        shares = sum(
            weight * argument.shares(axis.is_coarse(argument.low, argument.high, self._accuracy))
            for weight, argument, axis in zip(weights, arguments, lookup.table.axes, strict=True)
        )
        return Enclosure(least, most, shares * (most - least))

    def _call(self, name: str, operands: tuple[Node, ...]) -> Enclosure:
        if name in ("where", "piecewise"):
            cases = [
                self._of(operand) if index % 2 else [evaluate(operand, self._branch)] * 3
                for index, operand in enumerate(operands[:-1])
            ]
            return Enclosure(*map(FUNCTIONS[name], *cases, self._of(operands[-1])))
        if name in ("min", "max"):
            return functools.reduce(functools.partial(_extreme, name), map(self._of, operands))
        argument = self._of(operands[0])
        if name == "-":
            return _negative(argument)
        parameters = [evaluate(other, self._branch) for other in operands[1:]]
        points = _turning_points(name, argument, *parameters)
        if name in _DOMAINS:
            points = points.clip(*_DOMAINS[name])
        # The tails of atan are algebraic, so its scale grows with the distance.
        low, high = np.asinh(argument[:2]) if name == "atan" else argument[:2]
        is_coarse = high - low > _SCALES.get(name, np.inf)
        return _image(argument, FUNCTIONS[name](points, *parameters), is_coarse)

    def _power(self, node: Node, exponent: float) -> Enclosure:
        base = self._of(node)
        points = _turning_points("^", base)
        if not exponent.is_integer():
            points = np.maximum(points, 0)
        if 0 <= exponent <= _HIGHEST_PLAIN_POWER or not trees.variables_in(node):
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
        return _image(base, np.vstack([sides, near_zero]) ** exponent, is_coarse)


def _turning_points(name: str, argument: Enclosure, m: Any = 0.0) -> np.ndarray:
    """Return the interval's ends, and then all its points at which the function may turn."""
    low, high, _ = argument
    if name not in ("sin", "cos", "sn", "cn", "dn"):
        return np.array([low, high, np.minimum(np.maximum(low, 0.0), high)])
    quarter = np.minimum(trees.special("ellipk")(m), HUGE) if np.any(m) else np.pi / 2
    turns = (np.ceil(low / quarter) + np.arange(4)[:, None]) * quarter
    return np.vstack([low, high, turns.clip(low, high)])


def _hull(values: Any) -> tuple[np.ndarray, np.ndarray]:
    values = np.fmin(np.fmax(values, -HUGE), HUGE)
    return values.min(axis=0), values.max(axis=0)


def _image(argument: Enclosure, values: np.ndarray, is_coarse: Any) -> Enclosure:
    """Return the enclosure of a function whose extremes are among these values."""
    low, high = _hull(values)
    return Enclosure(low, high, argument.shares(is_coarse) * (high - low))


def _negative(a: Enclosure) -> Enclosure:
    return Enclosure(-a.high, -a.low, a.parts)


def _sum(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(a.low + b.low, a.high + b.high, a.parts + b.parts)


def _product(a: Enclosure, b: Enclosure) -> Enclosure:
    low, high = _hull([p * q for p in a[:2] for q in b[:2]])
    return Enclosure(low, high, np.minimum(a.parts * b.size + b.parts * a.size, HUGE))


def _extreme(name: str, a: Enclosure, b: Enclosure) -> Enclosure:
    low, high = map(FUNCTIONS[name], a[:2], b[:2])
    first, second = (each.parts * ((each.high >= low) & (each.low <= high)) for each in (a, b))
    return Enclosure(low, high, first + second)
