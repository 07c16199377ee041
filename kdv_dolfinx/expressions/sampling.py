"""Panels of x and t in which a dozen points see all that some expressions do.

They come from the expressions' trees and their tables' spacing, not from trial points, so no
feature can fall between them.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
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
        return np.union1d(self.left, self.right)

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
    edges = {name: _divided(points[name], span, fewest) for name, span in intervals.items()}
    # Between two switches anything may happen.
    rows = {
        name: [np.c_[e[:-1], e[1:], np.isin(e[:-1], points[name]) & np.isin(e[1:], points[name])]]
        for name, e in edges.items()
    }
    unseen = 0.0
    for tree in trees:
        if names := "".join(sorted(variables_in(tree))):
            low, high, strengths, rest = _bisected(tree, {n: edges[n] for n in names}, accuracy)
            unseen = max(unseen, rest)
            for name, *columns in zip(names, low, high, strengths, strict=True):
                rows[name].append(np.column_stack(columns))
    return {
        name: Panels(*_distinct(np.concatenate(rows[name])), points[name], unseen) for name in rows
    }


def _divided(points: np.ndarray, interval: Interval, fewest: int) -> np.ndarray:
    edges = np.r_[interval[0], points, interval[1]]
    counts = np.r_[0, np.cumsum(np.ceil(np.diff(edges) / (interval[1] - interval[0]) * fewest))]
    return np.interp(np.arange(counts[-1] + 1), counts, edges)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the columns, with each interval once and at its greatest strength."""
    rows = rows[np.lexsort((-rows[:, 2], rows[:, 1], rows[:, 0]))]
    left, right, strengths = rows[np.diff(rows[:, :2], axis=0, prepend=np.nan).any(axis=1)].T
    return left, right, strengths


def _bisected(
    tree: Node, edges: Mapping[str, np.ndarray], accuracy: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return the boxes' corners and strengths, by variable and box, and what still hides."""
    names = "".join(edges)
    low, high = (
        np.array(np.meshgrid(*(e[part] for e in edges.values()))).reshape(len(names), -1)
        for part in (slice(-1), slice(1, None))
    )
    ranges = np.array([[e[-1] - e[0]] for e in edges.values()])
    narrowest = 16 * ROUND_OFF * np.array([[np.abs(e).max()] for e in edges.values()])
    moving = [switch for switch in switches([tree]) if len(variables_in(switch.argument)) > 1]
    # A box that a moving switch crosses has both branches, which its corners show.
    branch_points = list(itertools.product((SLACK, 1 - SLACK), repeat=2)) if moving else [0.5]
    strengths = np.zeros(low.shape)
    kept = []
    count = 0
    kept_square = 0.0
    unseen = 0.0
    while True:
        versions = [Boxes(names, low, high, accuracy, point) for point in branch_points]
        hidden = np.max([boxes.enclose(tree).hidden for boxes in versions], axis=0)
        sides = (high - low) / ranges
        values = np.nan_to_num(evaluate(tree, versions[0].at(0.382)), posinf=0, neginf=0)
        squares = sides.prod(axis=0) * np.square(values)
        size = np.sqrt(kept_square + squares.sum())
        hidden = hidden * (high - low > narrowest)
        hidden /= np.maximum(hidden.sum(axis=0), size + TINY)
        if moving:
            tangled = _tangled(moving, versions[0], branch_points)
            hidden = np.maximum(hidden, tangled * (sides > _PARTED))
        split = hidden.sum(axis=0) > accuracy
        if count + len(split) + split.sum() > MOST_PANELS:
            unseen = float(np.sqrt(sides.prod(axis=0) @ np.square(hidden.max(axis=0))))
            split[:] = False
        kept.append(np.array([low, high, strengths])[..., ~split])
        count += kept[-1].shape[-1]
        kept_square += squares[~split].sum()
        if not split.any():
            break
        is_halved = np.arange(len(names))[:, None] == hidden.argmax(axis=0)
        middle = (low + high) / 2
        halves = np.where(is_halved, middle, high), np.where(is_halved, middle, low)
        low = np.c_[low[:, split], halves[1][:, split]]
        high = np.c_[halves[0][:, split], high[:, split]]
        strengths = np.tile(np.where(is_halved, hidden, strengths)[:, split], 2)
    low, high, strengths = np.concatenate(kept, axis=-1)
    return low, high, strengths, unseen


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
        shares = bounds.parts[0] / (bounds.parts[0].sum(axis=0) + TINY)
        spreads = np.maximum(spreads, shares * (crossings > 0))
    apart = np.fmax.reduce(places) - np.fmin.reduce(places)
    return spreads * (is_tangled | (apart > _PARTED))
