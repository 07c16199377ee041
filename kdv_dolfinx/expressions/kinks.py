"""Find where an expression, or its slope, jumps. Meshes have nodes there, and steps land there."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.intervals import Boxes
from kdv_dolfinx.expressions.tree import Call, Chain, Lookup, Node, evaluate, variables_in, walk

MOST_PANELS = 2**18  # bounds the memory and the time that any search of an expression takes
_BISECTIONS = 64
_NEARBY = 1e-8  # of the interval: the reach of the differences that measure a kink


class Switch(NamedTuple):
    """What makes a node change its branch, and at which rising values; None for whole numbers."""

    argument: Node
    levels: np.ndarray | None

    def passed(self, values: np.ndarray) -> np.ndarray:
        """Return how many levels lie below each value, counted from any one of them."""
        values = np.nan_to_num(values)
        return np.ceil(values) if self.levels is None else self.levels.searchsorted(values)

    def level(self, passed: np.ndarray) -> np.ndarray:
        """Return the first level that such a count leaves out."""
        return passed if self.levels is None else self.levels.take(passed, mode="clip")


def switches(trees: Iterable[Node], *, corners: bool = False) -> Iterator[Switch]:
    """Yield the trees' switches, inner ones first. A table's are its ends, or all its `corners`."""
    zero = np.zeros(1)
    for node in reversed([node for tree in trees for node in walk(tree)]):
        match node:
            case Lookup(table, operands):
                for axis, argument in zip(table.axes, operands, strict=True):
                    yield Switch(argument, axis.kinks if corners else axis.argument[[0, -1]])
            case Call("abs" | "sign" | "heaviside", (argument,)):
                yield Switch(argument, zero)
            case Call("floor" | "ceil", (argument,)):
                yield Switch(argument, None)
            case Call("mod", operands):
                yield Switch(Chain(("/",), operands), None)
            case Call("min" | "max", operands):
                pairs = itertools.combinations(operands, 2)
                yield from (Switch(Chain(("-",), pair), zero) for pair in pairs)
            case Chain(_, operands) if node.compares:
                neighbours = itertools.pairwise(operands)
                yield from (Switch(Chain(("-",), pair), zero) for pair in neighbours)


@np.errstate(all="ignore")  # an argument may be infinite
def switch_points(found: Iterable[Switch], name: str, interval: tuple[float, float]) -> np.ndarray:
    """Return the rising values of a variable, inside an interval, at which it alone switches."""
    reach = ROUND_OFF * np.abs(interval).max()
    places = np.empty(0)
    for switch in found:
        if variables_in(switch.argument) == {name}:
            edges = np.union1d(interval, np.r_[places - reach, places + reach])
            x = _separating(switch, name, edges, 4 * reach)
            places = np.union1d(places, _crossings(switch, name, x))
            places = places[(places > interval[0] + reach) & (places < interval[1] - reach)]
            places = places[np.diff(places, prepend=-np.inf) > 2 * reach]
    return places


def _separating(switch: Switch, name: str, edges: np.ndarray, least: float) -> np.ndarray:
    """Return points between which the argument is monotone wherever it passes a level."""
    ends = np.array([edges[:-1], edges[1:]])
    found = [edges]
    while 0 < ends.shape[1] < MOST_PANELS:
        low, high, parts = Boxes(name, ends[:, None], ROUND_OFF).enclose(switch.argument)
        rise = np.ptp(evaluate(switch.argument, {name: ends}), axis=0)
        turns = (high - low > (1 + SLACK) * rise) | (parts[1, 0] > 0)
        passes = switch.passed(low) != switch.passed(high)
        left, right = ends[:, turns & passes & (ends[1] - ends[0] > least)]
        found.append((left + right) / 2)
        ends = np.hstack([[left, found[-1]], [found[-1], right]])
    return np.sort(np.concatenate(found))


def _crossings(switch: Switch, name: str, x: np.ndarray) -> np.ndarray:
    """Return where the argument passes the levels, by bisection."""
    values = evaluate(switch.argument, {name: x})
    x = x[~np.isnan(values)]
    values = values[~np.isnan(values)]
    passed = switch.passed(values)
    counts = np.abs(np.diff(passed))
    if not 0 < counts.sum() < MOST_PANELS:
        return np.empty(0)
    gaps = np.repeat(np.arange(len(counts)), counts.astype(int))
    within = np.arange(len(gaps)) - (np.cumsum(counts) - counts)[gaps]
    level = switch.level(np.minimum(passed[:-1], passed[1:])[gaps] + within)
    left = x[gaps]
    right = x[gaps + 1]
    starts_above = values[gaps] > level
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        is_before = (evaluate(switch.argument, {name: middle}) > level) == starts_above
        left = np.where(is_before, middle, left)
        right = np.where(is_before, right, middle)
    return np.where(starts_above, right, left)


def kinks(expression: Expression, interval: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising places inside the interval that do not move in time, and their strengths.

    A strength is the jump of the slope, times the interval's length, over the largest value. That
    of a jump in the value is huge. It is 1 if the expression depends on t.
    """
    places = switch_points(switches([expression.tree], corners=True), "x", interval)
    if "t" in expression.names or not len(places):
        return places, np.ones(len(places))
    reach = _NEARBY * (interval[1] - interval[0])
    near = evaluate(expression.tree, {"x": places + reach * np.c_[[-2, -1, 1, 2]]})
    edges = np.union1d(interval, places)
    between = evaluate(expression.tree, {"x": (edges[1:] + edges[:-1]) / 2})
    steps = np.diff(near, axis=0) / (np.nanmax(np.abs(np.r_[near.ravel(), between, 0])) or 1)
    change = np.abs(steps[2] - steps[0]) + np.abs(steps[1] - steps[0] - steps[2])
    return places, np.nan_to_num(np.maximum(change, ROUND_OFF) / _NEARBY, nan=1.0)
