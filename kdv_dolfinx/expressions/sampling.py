"""Panels of x and t in which a dozen points see all that some expressions do.

They come from the expressions' trees and their tables' spacing, not from trial points, so no
feature can fall between them.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK, TINY
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.intervals import Boxes
from kdv_dolfinx.expressions.kinks import MOST_PANELS, Switch, switch_points, switches
from kdv_dolfinx.expressions.tree import Node, bound, evaluate, variables_in

type Interval = tuple[float, float]

PANELS_A_CELL = 3  # times too wide, a cell or a step still sees enough for its error to show
_POINTS_A_PANEL = 11
_PARTED = 2.0**-12  # of the ranges: moving switches that are closer count as one


def panels_seen(degree: int) -> float:
    """Return the width, in panels, of a cell whose quadrature sees all that they hold."""
    return min((degree + 1) / _POINTS_A_PANEL, 1.0)


class Panels(NamedTuple):
    """Intervals of one variable, which may overlap.

    Attributes:
        strengths: The size of what each could hide if it were wider, relative to the expression's.
        switches: Where the variable alone makes an expression change its branch.
        unseen: The relative L2 size of what is too fine for any number of panels that is allowed.
    """

    left: np.ndarray
    right: np.ndarray
    strengths: np.ndarray
    switches: np.ndarray
    unseen: float

    @property
    def widths(self) -> np.ndarray:
        return self.right - self.left

    @property
    def centres(self) -> np.ndarray:
        return (self.left + self.right) / 2

    @property
    def edges(self) -> np.ndarray:
        ends = np.sort(np.concatenate([self.left, self.right]))
        return ends[np.append(True, ends[1:] > ends[:-1])]

    @property
    def needed(self) -> "Panels":
        """Those that could hide anything."""
        left, right, strengths = (column[self.strengths > 0] for column in self[:3])
        return Panels(left, right, strengths, self.switches, self.unseen)

    def missed(self, spacing: np.ndarray | float) -> float:
        """Return the relative L2 size of what hides from cells of this width at each panel."""
        shares = self.widths / np.ptp(self.edges) * (self.widths < spacing)
        return float(np.hypot(np.sqrt(shares @ np.square(self.strengths)), self.unseen))


def panels(
    expressions: Iterable[Expression], accuracy: float, fewest: int = 1, **ranges: Interval | float
) -> dict[str, Panels]:
    """Return the panels of each variable that has an interval; the others are held at a value.

    They hide no more than `accuracy` of any expression's root mean square. None is wider than
    its interval over `fewest`.
    """
    intervals = {name: span for name, span in ranges.items() if isinstance(span, tuple)}
    held = {name: value for name, value in ranges.items() if not isinstance(value, tuple)}
    trees = [bound(expression.tree, held) for expression in expressions]
    if fewest == 1 and not trees:
        return {
            name: Panels(np.array(span[:1]), np.array(span[1:]), np.zeros(1), np.empty(0), 0.0)
            for name, span in intervals.items()
        }
    found = list(switches(trees))
    points = {name: switch_points(found, name, span) for name, span in intervals.items()}
    first = {name: _divided(points[name], span, fewest) for name, span in intervals.items()}
    columns = {name: [first[name]] for name in intervals}
    unseen = 0.0
    for tree in trees:
        if names := "".join(sorted(variables_in(tree))):
            boxes, rest = _bisected(tree, names, [first[name] for name in names], accuracy)
            unseen = max(unseen, rest)
            for index, name in enumerate(names):
                columns[name].append(boxes[:, index])
    return {name: _distinct(np.hstack(columns[name]), points[name], unseen) for name in intervals}


def _divided(points: np.ndarray, interval: Interval, fewest: int) -> np.ndarray:
    """Return the ends and the strengths of even panels between the switches."""
    marks = np.concatenate([interval[:1], points, interval[1:]])
    counts = np.ceil((marks[1:] - marks[:-1]) / (interval[1] - interval[0]) * fewest).astype(int)
    edges = np.interp(np.arange(counts.sum() + 1), [0, *counts.cumsum()], marks)
    is_between = counts == 1  # two switches, where anything may happen
    is_between[[0, -1]] = False
    return np.array([edges[:-1], edges[1:], is_between.repeat(counts)])


def _distinct(columns: np.ndarray, points: np.ndarray, unseen: float) -> Panels:
    """Return each interval once, at its greatest strength."""
    columns = columns[:, np.lexsort(columns[::-1])]
    is_last = np.append((columns[:2, 1:] != columns[:2, :-1]).any(axis=0), True)
    left, right, strengths = columns[:, is_last]
    return Panels(left, right, strengths, points, unseen)


def _bisected(
    tree: Node, names: str, first: Sequence[np.ndarray], accuracy: float
) -> tuple[np.ndarray, float]:
    """Halve the products of the variables' first panels until they hide too little to matter.

    Return their low and high corners and their strengths, each indexed by variable and box; and
    what still hides.
    """
    indices = np.indices([own.shape[1] for own in first]).reshape(len(names), -1)
    boxes = np.array([own[:, i] for own, i in zip(first, indices, strict=True)]).swapaxes(0, 1)
    boxes[2] = 0
    ranges = boxes[1, :, -1:] - boxes[0, :, :1]
    narrowest = 16 * ROUND_OFF * np.maximum(-boxes[0, :, :1], boxes[1, :, -1:])
    moving = [switch for switch in switches([tree]) if len(variables_in(switch.argument)) > 1]
    # A box that a moving switch crosses has both branches, which its corners show.
    branch_points = list(itertools.product((SLACK, 1 - SLACK), repeat=2)) if moving else [0.5]
    kept: list[np.ndarray] = []
    kept_square = 0.0
    while True:
        versions = [Boxes(names, boxes[:2], accuracy, point) for point in branch_points]
        hidden = functools.reduce(np.maximum, (each.enclose(tree).parts[1] for each in versions))
        widths = boxes[1] - boxes[0]
        volumes = (widths / ranges).prod(axis=0)
        values = evaluate(tree, versions[0].at(0.382))
        squares = volumes * np.where(np.isfinite(values), values, 0) ** 2
        hidden = hidden * (widths > narrowest)
        hidden /= np.maximum(hidden.sum(axis=0), np.sqrt(kept_square + squares.sum()) + TINY)
        if moving:
            tangled = _tangled(moving, versions[0], branch_points)
            hidden = np.maximum(hidden, tangled * (widths > _PARTED * ranges))
        split = hidden.sum(axis=0) > accuracy
        is_full = sum(part.shape[2] for part in kept) + len(split) + split.sum() > MOST_PANELS
        if is_full or not split.any():
            unseen = float(np.sqrt(volumes @ hidden.max(axis=0) ** 2)) if is_full else 0.0
            return np.concatenate([*kept, boxes], axis=2), unseen
        kept.append(boxes[..., ~split])
        kept_square += squares[~split].sum()
        low, high, _ = boxes
        halves = np.array([[low, (low + high) / 2, hidden], [(low + high) / 2, high, hidden]])
        is_halved = np.arange(len(names))[:, None] == hidden.argmax(axis=0)
        boxes = np.concatenate(np.where(is_halved, halves, boxes)[..., split], axis=2)


def _tangled(moving: Sequence[Switch], boxes: Boxes, corners: Sequence[object]) -> np.ndarray:
    """Return, by variable and box, how much it takes to part switches that move.

    One plain crossing of a box is seen. Two may enclose a narrow strip, as may one that turns back.
    """
    places = []
    is_tangled = np.False_
    spreads = np.zeros(1)
    for switch in moving:
        bounds = boxes.enclose(switch.argument)
        values = np.array([evaluate(switch.argument, boxes.at(corner)) for corner in corners])
        slack = 4 * SLACK * (bounds.high - bounds.low)
        first = switch.passed(bounds.low + slack)
        crossings = switch.passed(bounds.high - slack) - first
        is_tangled = is_tangled | (crossings > np.minimum(np.ptp(switch.passed(values), axis=0), 1))
        place = np.abs(values[0] - switch.level(first)) / (np.ptp(values, axis=0) + TINY)
        places.append(np.where(crossings > 0, place, np.nan))
        spreads = np.maximum(spreads, bounds.shares()[0] * (crossings > 0))
    apart = np.fmax.reduce(places) - np.fmin.reduce(places)
    return spreads * (is_tangled | (apart > _PARTED))
