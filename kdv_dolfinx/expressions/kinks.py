"""Find where an expression, or its slope, jumps in x. A mesh should have nodes there."""

import itertools
from collections.abc import Iterator

import numpy as np

from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.tree import (
    COMPARISONS,
    Call,
    Chain,
    Lookup,
    Node,
    evaluate,
    variables_in,
    walk,
)

_SAMPLES = 4096  # a switch that flips and flips back between two of them is missed
_BISECTIONS = 64
_MOST_STEPS = 10**5  # of floor, ceil or mod
_NEARBY = 1e-8  # of the interval: the reach of the differences that measure a kink
_ROUND_OFF = 64 * np.finfo(float).eps


def kinks(expression: Expression, interval: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising places inside the interval that do not move in time, and their strengths.

    A strength is the jump of the slope, times the interval's length, over the largest value. That
    of a jump in the value is huge. It is 1 if the expression depends on t.
    """
    if "x" not in expression.names:
        return np.empty(0), np.empty(0)
    x, length = np.linspace(*interval, _SAMPLES + 1), interval[1] - interval[0]
    found = [
        _crossings(switch, levels, x)
        for node in walk(expression.tree)
        for switch, levels in _switches(node)
        if variables_in(switch) == {"x"}
    ]
    places, reach = np.unique(np.concatenate([[], *found])), _NEARBY * length
    places = places[(places > interval[0] + reach) & (places < interval[1] - reach)]
    places = places[np.diff(places, prepend=-np.inf) > reach]
    if "t" in expression.names:
        return places, np.ones(len(places))
    near = evaluate(expression.tree, {"x": places + reach * np.c_[[-2, -1, 1, 2]]})
    size = np.nanmax(np.abs(np.r_[evaluate(expression.tree, {"x": x}), 0])) or 1
    steps = np.diff(near, axis=0) / size
    change = np.abs(steps[2] - steps[0]) + np.abs(steps[1] - steps[0] - steps[2])
    return places, np.nan_to_num(np.maximum(change, _ROUND_OFF) / _NEARBY, nan=1.0)


def _switches(node: Node) -> Iterator[tuple[Node, np.ndarray | None]]:
    """Yield what makes a node change its branch, and at which values; None for whole numbers."""
    zero = np.zeros(1)
    match node:
        case Lookup(table, (argument,)):
            yield argument, table.kinks
        case Call("abs" | "sign" | "heaviside", (argument,)):
            yield argument, zero
        case Call("floor" | "ceil", (argument,)):
            yield argument, None
        case Call("mod", operands):
            yield Chain(("/",), operands), None
        case Call("min" | "max", operands):
            yield from ((Chain(("-",), pair), zero) for pair in itertools.combinations(operands, 2))
        case Chain(operators, operands) if operators[0] in COMPARISONS:
            yield from ((Chain(("-",), pair), zero) for pair in itertools.pairwise(operands))


def _crossings(switch: Node, levels: np.ndarray | None, x: np.ndarray) -> np.ndarray:
    """Return where a function of x passes any of the rising levels."""
    values = evaluate(switch, {"x": x})
    x, values = x[np.isfinite(values)], values[np.isfinite(values)]
    if not len(x) or (levels is None and np.ptp(values) > _MOST_STEPS):
        return np.empty(0)
    if levels is None:
        levels = np.arange(np.floor(values.min()), values.max() + 1)
    passed = np.searchsorted(levels, values)
    counts = np.abs(np.diff(passed))
    gaps = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(gaps)) - (np.cumsum(counts) - counts)[gaps]
    level = levels[np.minimum(passed[:-1], passed[1:])[gaps] + within]
    left, right, starts_above = x[gaps], x[gaps + 1], values[gaps] > level
    for _ in range(_BISECTIONS if len(gaps) else 0):
        middle = (left + right) / 2
        is_before = (evaluate(switch, {"x": middle}) > level) == starts_above
        left, right = np.where(is_before, middle, left), np.where(is_before, right, middle)
    return np.where(starts_above, right, left)
