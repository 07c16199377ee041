"""Piecewise polynomials in plain NumPy: the form in which solutions leave their mesh."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from kdv_dolfinx.constants import SLACK

_CHUNK = 4096  # cells worked on at once, which bounds the memory


def legendre_values(y: np.ndarray, degree: int) -> np.ndarray:
    """Return the orthonormal Legendre polynomials of [0, 1] at y, along a new last axis."""
    ahead, behind = _recurrence(degree)
    values = np.multiply.outer(ahead, 2 * np.atleast_1d(y) - 1.0)
    values[0] = 1
    rows = list(values)
    for k in range(2, degree + 1):
        rows[k] *= rows[k - 1]
        rows[k] -= behind[k] * rows[k - 2]
    return values.transpose(*range(1, values.ndim), 0)


@functools.cache
def _recurrence(degree: int) -> tuple[np.ndarray, list[float]]:
    """Return a and b of the three-term recurrence p_k = a_k z p_(k-1) - b_k p_(k-2)."""
    k = np.arange(1.0, degree + 1)
    ahead = np.r_[0, np.sqrt(4 * k**2 - 1) / k]
    return ahead, [0, 0, *(ahead[2:] / ahead[1:-1]).tolist()]


@functools.cache
def sampled_legendre(degree: int, points: int) -> np.ndarray:
    """Return those polynomials at equally spaced points with both ends, by degree and point."""
    return legendre_values(np.linspace(0, 1, points), degree).T


@functools.cache
def _differentiation(degree: int) -> np.ndarray:
    scale = np.sqrt(2 * np.arange(degree + 1) + 1)
    slopes = legendre.legder(np.diag(scale), axis=1)
    return 2 * slopes / scale[: slopes.shape[1]]


@functools.cache
def gauss_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss-Legendre points and weights of [0, 1]."""
    y, weights = legendre.leggauss(points)
    return (y + 1) / 2, weights / 2


@functools.cache
def to_legendre(points: int) -> np.ndarray:
    """Return the map from the values at those points to the interpolant's coefficients."""
    y, weights = gauss_rule(points)
    return legendre_values(y, points - 1) * weights[:, None]


@dataclass(frozen=True)
class Piecewise:
    """Fields that are polynomials between nodes.

    Attributes:
        nodes: Increasing cell boundaries.
        coefficients: Legendre coefficients, indexed by field, cell and degree.
    """

    nodes: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Piecewise"]) -> "Piecewise":
        """Return the function that has these on intervals which meet, in any order."""
        parts = sorted(parts, key=lambda part: part.nodes[0])
        degree = max(part.degree for part in parts)
        padded = [np.pad(p.coefficients, ((0, 0), (0, 0), (0, degree - p.degree))) for p in parts]
        nodes = np.concatenate([parts[0].nodes[:1], *(part.nodes[1:] for part in parts)])
        return cls(nodes, np.concatenate(padded, axis=1))

    @property
    def degree(self) -> int:
        return self.coefficients.shape[2] - 1

    @property
    def widths(self) -> np.ndarray:
        return self.nodes[1:] - self.nodes[:-1]

    def locate(self, x: np.ndarray, offsets: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell of each x, and that cell's Legendre polynomials at x + offsets.

        Offsets keep their digits where they are tiny beside x.
        """
        cells = self.nodes[1:-1].searchsorted(x, "right")
        left = self.nodes[cells]
        y = (x - left + offsets) / (self.nodes[cells + 1] - left)
        return cells, legendre_values(y, self.degree)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the fields at points of the interval, indexed by field and point."""
        cells, polynomials = self.locate(x)
        return np.vecdot(self.coefficients.take(cells, axis=1), polynomials)

    def derivative(self) -> "Piecewise":
        """Return the derivative within each cell."""
        slopes = self.coefficients @ _differentiation(self.degree) / self.widths[:, None]
        return Piecewise(self.nodes, slopes)

    def quadrature(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and weights of Gauss's rule with so many in each cell."""
        y, weights = gauss_rule(points)
        widths = self.widths[:, None]
        return (self.nodes[:-1, None] + widths * y).ravel(), (widths * weights).ravel()

    def energies(self) -> np.ndarray:
        """Return each degree's part of the squared L2 norm."""
        return self.widths @ np.square(self.coefficients).sum(axis=0)

    def norm(self) -> float:
        """Return the L2 norm of all fields together."""
        return float(np.sqrt(self.energies().sum()))

    def wave_share(self) -> float:
        """Return the part of the norm that is not the mean level; 1 for a constant."""
        waves = self.coefficients.copy()
        waves[:, :, 0] -= (waves[:, :, 0] @ self.widths / (self.nodes[-1] - self.nodes[0]))[:, None]
        share = Piecewise(self.nodes, waves).norm() / (self.norm() or 1)
        return share if share > SLACK else 1.0  # smaller waves are round-off

    def squares(self, marks: np.ndarray) -> np.ndarray:
        """Return the squared L2 norm between each two neighbouring marks."""
        result = np.zeros(len(marks) - 1)
        for starts, offsets, weights in self._overlay(marks, self.degree + 1):
            parts = (weights * self._on_pieces(starts, offsets) ** 2).sum(axis=(0, 2))
            np.add.at(result, marks[1:-1].searchsorted(starts[:, 0], "right"), parts)
        return result

    def projected(self, nodes: np.ndarray, degree: int) -> "Piecewise":
        """Return the L2 projection onto each cell's polynomials, integrated exactly."""
        result = Piecewise(nodes, np.zeros((len(self.coefficients), len(nodes) - 1, degree + 1)))
        for starts, offsets, weights in self._overlay(nodes, (self.degree + degree) // 2 + 1):
            cells, polynomials = result.locate(starts, offsets)
            weighted = self._on_pieces(starts, offsets) * weights / result.widths[cells]
            moments = (weighted.swapaxes(0, 1) @ polynomials).swapaxes(0, 1)
            filled, first = np.unique(cells, return_index=True)
            result.coefficients[:, filled] += np.add.reduceat(moments, first, axis=1)
        return result

    def restricted(self, interval: tuple[float, float]) -> "Piecewise":
        """Return the fields on a part of the interval."""
        if interval == (self.nodes[0], self.nodes[-1]):
            return self
        inside = (interval[0] < self.nodes) & (self.nodes < interval[1])
        return self.projected(np.r_[interval[0], self.nodes[inside], interval[1]], self.degree)

    def distance(self, other: "Piecewise", least_norm: float = 0.0) -> float:
        """Return the L2 norm of the difference, over the other's norm or else `least_norm`.

        If both are zero, it is a fraction of this one's.
        """
        squared = 0.0
        for *pieces, weights in self._overlay(other.nodes, max(self.degree, other.degree) + 1):
            difference = self._on_pieces(*pieces) - other._on_pieces(*pieces)
            squared += float((weights * difference**2).sum())
        return squared**0.5 / (max(other.norm(), least_norm) or self.norm() or 1.0)

    def _overlay(self, nodes: np.ndarray, points: int) -> Iterator[tuple[np.ndarray, ...]]:
        """Cut the given cells at our nodes. Yield the pieces' starts, and a Gauss rule on each."""
        edges = np.union1d(nodes, self.nodes[(nodes[0] < self.nodes) & (self.nodes < nodes[-1])])
        y, weights = gauss_rule(points)
        for first in range(0, len(edges) - 1, _CHUNK):
            chunk = edges[first : first + _CHUNK + 1, None]
            widths = chunk[1:] - chunk[:-1]
            yield chunk[:-1], widths * y, widths * weights

    def _on_pieces(self, starts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        cells, polynomials = self.locate(starts, offsets)
        coefficients = self.coefficients[:, cells[:, 0]]
        return (polynomials @ coefficients.transpose(1, 2, 0)).transpose(2, 0, 1)

    def ends(self) -> np.ndarray:
        """Return each cell's values at its two ends, indexed by field, cell and end."""
        return self.coefficients @ sampled_legendre(self.degree, 2)

    def peak(self) -> float:
        """Return the largest magnitude, sampled at a few points in each cell."""
        samples = self.coefficients @ sampled_legendre(self.degree, self.degree + 2)
        return float(np.abs(samples).max())


def unresolved_part(energies: np.ndarray, least_norm: float = 0.0) -> float:
    """Estimate the relative L2 norm of the first degree that is missing, from those present."""
    last = energies[-1]
    before = energies[-2]
    total = max(energies.sum(), least_norm**2)
    return float(np.sqrt(last / max(last, before) * (last / total))) if last > 0 else 0.0
