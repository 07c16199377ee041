"""Piecewise polynomials in plain NumPy: the form in which solutions leave their mesh."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

_CONSTANT = 1e-9  # waves below this share of the norm are round-off
_CHUNK = 4096  # cells worked on at once, which bounds the memory


def legendre_values(y: np.ndarray, degree: int) -> np.ndarray:
    """Return the orthonormal Legendre polynomials of [0, 1] at y, along a new last axis."""
    z = 2 * np.atleast_1d(y) - 1.0
    values = np.empty((degree + 1, *np.atleast_1d(y).shape))
    values[0] = 1
    for k, (ahead, behind) in enumerate(_recurrence(degree)):
        np.multiply(ahead * z, values[k], values[k + 1])
        if k:
            values[k + 1] -= behind * values[k - 1]
    return np.moveaxis(values, 0, -1)


@functools.cache
def _recurrence(degree: int) -> list[tuple[float, float]]:
    """Return a and b of the three-term recurrence p_(k+1) = a z p_k - b p_(k-1)."""
    k = np.arange(degree + 1.0)
    links = (k / np.sqrt(np.abs(4 * k**2 - 1))).tolist()
    return [(1 / after, before / after) for before, after in itertools.pairwise(links)]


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
        parts, degree = sorted(parts, key=lambda part: part.nodes[0]), max(p.degree for p in parts)
        padded = [np.pad(p.coefficients, ((0, 0), (0, 0), (0, degree - p.degree))) for p in parts]
        nodes = np.concatenate([parts[0].nodes[:1], *(part.nodes[1:] for part in parts)])
        return cls(nodes, np.concatenate(padded, axis=1))

    @property
    def degree(self) -> int:
        return self.coefficients.shape[2] - 1

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell of each point, and the Legendre polynomials of that cell there."""
        cells = np.searchsorted(self.nodes[1:-1], x, side="right")
        left = self.nodes[cells]
        return cells, legendre_values((x - left) / (self.nodes[cells + 1] - left), self.degree)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the fields at points of the interval, indexed by field and point."""
        cells, polynomials = self.locate(x)
        return np.einsum("fpk,pk->fp", self.coefficients[:, cells], polynomials)

    def derivative(self) -> "Piecewise":
        """Return the derivative within each cell."""
        slopes = self.coefficients @ _differentiation(self.degree) / np.diff(self.nodes)[:, None]
        return Piecewise(self.nodes, slopes)

    def energies(self) -> np.ndarray:
        """Return each degree's part of the squared L2 norm."""
        return np.diff(self.nodes) @ np.square(self.coefficients).sum(axis=0)

    def norm(self) -> float:
        """Return the L2 norm of all fields together."""
        return float(np.sqrt(self.energies().sum()))

    def wave_share(self) -> float:
        """Return the part of the norm that is not the mean level; 1 for a constant."""
        widths = np.diff(self.nodes)
        waves = self.coefficients.copy()
        waves[:, :, 0] -= (waves[:, :, 0] @ widths / widths.sum())[:, None]
        share = Piecewise(self.nodes, waves).norm() / (self.norm() or 1)
        return share if share > _CONSTANT else 1.0

    def squares(self, marks: np.ndarray) -> np.ndarray:
        """Return the squared L2 norm between each two neighbouring marks."""
        result = np.zeros(len(marks) - 1)
        for edges, weights, y in self._overlay(marks, self.degree + 1):
            parts = (weights * self._values_on_pieces(edges, y) ** 2).sum(axis=(0, 2))
            np.add.at(result, np.searchsorted(marks[1:-1], edges[:-1], side="right"), parts)
        return result

    def projected(self, nodes: np.ndarray, degree: int) -> "Piecewise":
        """Return the L2 projection onto each cell's polynomials, integrated exactly."""
        result = Piecewise(nodes, np.zeros((len(self.coefficients), len(nodes) - 1, degree + 1)))
        for edges, weights, y in self._overlay(nodes, (self.degree + degree) // 2 + 1):
            cells, polynomials = result._on_pieces(edges, y)
            weighted = self._values_on_pieces(edges, y) * weights / np.diff(nodes)[cells, None]
            moments = (weighted.swapaxes(0, 1) @ polynomials).swapaxes(0, 1)
            starts = np.flatnonzero(np.diff(cells, prepend=-1))
            result.coefficients[:, cells[starts]] += np.add.reduceat(moments, starts, axis=1)
        return result

    def restricted(self, interval: tuple[float, float]) -> "Piecewise":
        """Return the fields on a part of the interval."""
        if interval == (self.nodes[0], self.nodes[-1]):
            return self
        inside = (interval[0] < self.nodes) & (self.nodes < interval[1])
        return self.projected(np.r_[interval[0], self.nodes[inside], interval[1]], self.degree)

    def projection_error(self, nodes: np.ndarray, degree: int) -> float:
        """Return the fraction of the norm that `projected` misses."""
        return self.projected(nodes, degree).distance(self)

    def distance(self, other: "Piecewise", least_norm: float = 0.0) -> float:
        """Return the L2 norm of the difference, over the other's norm or else `least_norm`.

        If both are zero, it is a fraction of this one's.
        """
        squared = 0.0
        for edges, weights, y in self._overlay(other.nodes, max(self.degree, other.degree) + 1):
            difference = self._values_on_pieces(edges, y) - other._values_on_pieces(edges, y)
            squared += float((weights * difference**2).sum())
        return squared**0.5 / (max(other.norm(), least_norm) or self.norm() or 1.0)

    def _overlay(
        self, nodes: np.ndarray, points: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Cut the given cells at our nodes; yield the pieces' edges and a Gauss rule on them."""
        edges = np.union1d(nodes, self.nodes[(nodes[0] < self.nodes) & (self.nodes < nodes[-1])])
        y, weights = gauss_rule(points)
        for first in range(0, len(edges) - 1, _CHUNK):
            chunk = edges[first : first + _CHUNK + 1]
            yield chunk, np.diff(chunk)[:, None] * weights, y

    def _on_pieces(self, edges: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Offsets from the cell's end keep their digits where pieces are tiny.
        cells = np.searchsorted(self.nodes[1:-1], edges[:-1], side="right")
        left = self.nodes[cells]
        offsets = (edges[:-1] - left)[:, None] + np.diff(edges)[:, None] * y
        return cells, legendre_values(
            offsets / (self.nodes[cells + 1] - left)[:, None], self.degree
        )

    def _values_on_pieces(self, edges: np.ndarray, y: np.ndarray) -> np.ndarray:
        cells, polynomials = self._on_pieces(edges, y)
        return (polynomials @ self.coefficients[:, cells].transpose(1, 2, 0)).transpose(2, 0, 1)

    def ends(self) -> np.ndarray:
        """Return each cell's values at its two ends, indexed by field, cell and end."""
        return self.coefficients @ sampled_legendre(self.degree, 2)

    def peak(self) -> float:
        """Return the largest magnitude, sampled at a few points in each cell."""
        return float(
            np.abs(self.coefficients @ sampled_legendre(self.degree, self.degree + 2)).max()
        )


def unresolved_part(energies: np.ndarray, least_norm: float = 0.0) -> float:
    """Estimate the relative L2 norm of the first degree that is missing, from those present."""
    last = energies[-1]
    before = energies[-2]
    total = max(energies.sum(), least_norm**2)
    return float(np.sqrt(last / max(last, before) * (last / total))) if last > 0 else 0.0
