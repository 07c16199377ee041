"""Mesh size functions: from error indicators to wanted widths, and from those to nodes."""

import math
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.constants import TINY
from kdv_dolfinx.polynomials.mesh import Mesh

_GRADATION = 0.5  # the most by which the wanted width grows over a unit of distance
_MOST_COARSENING = 4.0  # beyond this an indicator says nothing
_STAMP_SPACING = 1.5  # in cells, between the points that carry a width into a margin
_SHORTFALL = 0.05  # of a cell, by which the cells between two fixed nodes may fall short


def odd(cells: float) -> int:
    """Round a number of cells up to an odd one.

    Dispersion is a skew matrix, so with an even number of unknowns it has a second null vector
    besides the constant, and without a penalty errors pile up in that. An even degree on an odd
    mesh has none.
    """
    return math.ceil(cells - 1e-6) | 1


def equidistributing_widths(mesh: Mesh, errors: np.ndarray, bound: float, order: int) -> np.ndarray:
    """Return the widths with which the fewest cells bring the error to the bound.

    Args:
        mesh: The present mesh.
        errors: Each cell's squared error.
        bound: The norm that their sum may have.
        order: The order at which errors fall with the width.
    """
    shares = (errors / bound**2 + TINY) ** (1 / (2 * order + 1))
    ratios = shares.sum() ** (-1 / (2 * order)) / shares
    return mesh.widths * np.minimum(ratios, _MOST_COARSENING)


def cells_for_pattern(
    mesh: Mesh, errors: np.ndarray, bound: float, order: int, shares: np.ndarray | float
) -> float:
    """Return how many cells of a given pattern bring the error to the bound.

    `shares` is, at each present cell, the pattern's width times its number of cells.
    """
    counts = shares / mesh.widths
    most = counts.max()
    excess = ((errors / bound**2) @ (counts / most) ** (2 * order)) ** (1 / (2 * order))
    return float(most * max(excess, 1 / _MOST_COARSENING))


@dataclass(frozen=True)
class SizeFunction:
    """The widest cells that will do at some points, in any order."""

    points: np.ndarray
    widths: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh) -> "SizeFunction":
        return cls(mesh.centres, mesh.widths)

    @classmethod
    def on_cells(cls, mesh: Mesh, widths: np.ndarray) -> "SizeFunction":
        """Return the function that asks for these widths throughout each cell."""
        counts = np.ceil(mesh.widths / widths).astype(int)
        cells = np.repeat(np.arange(mesh.cells), counts)
        places = np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells] + 0.5
        return cls(mesh.nodes[cells] + places * (mesh.widths / counts)[cells], widths[cells])

    def __and__(self, other: "SizeFunction") -> "SizeFunction":
        return SizeFunction(np.r_[self.points, other.points], np.r_[self.widths, other.widths])

    def with_margins(self, cells: float, widest: float) -> "SizeFunction":
        """Return the function with each width below `widest` kept for so many cells each way."""
        reach = np.arange(cells, 0, -_STAMP_SPACING)
        offsets = np.r_[-reach, reach]
        fine = self.widths < widest
        points = self.points[fine, None] + self.widths[fine, None] * offsets
        return self & SizeFunction(points.ravel(), np.repeat(self.widths[fine], len(offsets)))

    def mesh(self, fixed: Mesh, narrowest: float, widest: float, most_cells: int) -> Mesh:
        """Return a smoothly graded mesh that keeps the fixed one's nodes.

        If it would have too many cells, the narrowest ones give way.
        """
        points, widths = self._graded(fixed, narrowest, widest)
        gaps = np.diff(points)
        while True:
            counts = np.r_[0, np.cumsum(2 * gaps / (widths[1:] + widths[:-1]))]
            if counts[-1] <= most_cells * (1 + 1e-6):
                break
            widths = np.maximum(widths, widths.min() * max(counts[-1] / most_cells, 1.1))
        marks = np.interp(fixed.nodes, points, counts)
        cells = np.maximum(np.ceil(np.diff(marks) - _SHORTFALL).astype(int), 1)
        firsts = np.r_[0, np.cumsum(cells)]
        nodes = np.interp(np.interp(np.arange(firsts[-1] + 1), firsts, marks), counts, points)
        nodes[firsts] = fixed.nodes
        return Mesh(nodes, fixed.periodic)

    def _graded(
        self, fixed: Mesh, narrowest: float, widest: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return rising points from end to end, and the widths there with a bounded slope."""
        left, right = fixed.interval
        points = self.points
        widths = self.widths
        length = right - left
        if fixed.periodic:
            points = left + (points - left) % length
        inside = (left < points) & (points < right)
        points = np.r_[points[inside], left, right]
        widths = np.clip(np.r_[widths[inside], widest, widest], narrowest, widest)
        order = np.argsort(points, kind="stable")
        points = points[order]
        widths = widths[order]
        slope = _GRADATION * (points - left)
        for _ in range(1 + fixed.periodic):
            rightwards = np.minimum.accumulate(widths - slope) + slope
            leftwards = np.minimum.accumulate((widths + slope)[::-1])[::-1] - slope
            widths = np.minimum(rightwards, leftwards)
            if fixed.periodic:
                widths[[0, -1]] = widths[[0, -1]].min()
        return points, widths
