"""Functions that are costly to evaluate, as piecewise Chebyshev series fitted when first needed.

The pieces come from fixed ranges by halving, so a value does not depend on what else is asked.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from kdv_dolfinx.constants import SLACK

_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1) * (1 - SLACK)  # so that a jump at an edge stays outside
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TO_SLOPE = np.pad(chebyshev.chebder(np.eye(_DEGREE + 1), axis=1), ((0, 0), (0, 1)))
# Measurements make a series level off, and halving its piece would only follow their noise.
_NOISE = 1e-5
_LEVELLED = 1e-2
_HALVINGS_INTO_NOISE = 3  # which a tight tolerance is worth
_HALVINGS_FOR_ACCURACY = 12


class Series:
    """Some functions of one argument, which are nan where they do not exist."""

    def __init__(
        self,
        sample: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
        ranges: np.ndarray,
        features: Callable[[float, float], ArrayLike] = lambda *_: (),
        wanted: float = _NOISE,
    ) -> None:
        """`sample` gives a row for each function, and the size against which its error counts.

        `features` gives the points at which one of the `ranges` must be cut from the start.
        A series that levels off above the `wanted` error is halved a few times more.
        """
        self._sample = sample
        self._features = features
        self._wanted = min(wanted, _NOISE)
        self._edges = ranges
        self._halvings: dict[float, int] = {}  # of each piece, by its left edge
        self._fits: dict[float, np.ndarray] = {}  # likewise, for those that are final
        self._points = np.array(np.nan)

    def values(self, row: int, argument: ArrayLike, order: int = 0) -> np.ndarray:
        """Return a derivative of one of the functions."""
        points = np.asarray(argument, dtype=float)
        if not np.array_equal(points, self._points):  # a form asks for many at the same ones
            inside = (self._edges[0] <= points) & (points < self._edges[-1])
            if not inside.any():
                return points * np.nan
            self._locate(points[inside])
            self._inside = inside
            self._points = points.copy()
        series = self._series[:, row]
        for _ in range(order):
            series = series @ _TO_SLOPE / self._half_widths[:, None]
        result = np.full(points.shape, np.nan)
        result[self._inside] = np.vecdot(series.take(self._which, 0), self._polynomials)
        return result

    def _locate(self, points: np.ndarray) -> None:
        """Fit the pieces that hold some points, and evaluate the Chebyshev polynomials there."""
        while True:
            owners = self._edges[1:].searchsorted(points, "right")
            used = np.flatnonzero(np.bincount(owners))
            left, right = self._edges[[used, used + 1]]
            if not (cuts := np.concatenate(list(map(self._cuts, left, right)))).size:
                break
            self._edges = np.union1d(self._edges, cuts)
        self._which = used.searchsorted(owners)
        self._series = np.array([self._fits[edge] for edge in left])
        self._half_widths = (right - left) / 2
        y = (points - left[self._which]) / self._half_widths[self._which] - 1
        self._polynomials = chebyshev.chebvander(y, _DEGREE).copy()  # by point in memory

    def _cuts(self, left: float, right: float) -> list[float]:
        """Return where a piece must be cut, or else fit it."""
        if left in self._fits:
            return []
        halvings = self._halvings.get(left, -1)
        features = np.ravel(self._features(left, right) if halvings < 0 else ())
        cuts = [x for x in features if left < x < right]
        if not cuts and not self._fit(left, right, halvings):
            cuts = [(left + right) / 2]
        self._halvings |= dict.fromkeys([left, *cuts], halvings + 1)
        return cuts

    def _fit(self, left: float, right: float, halvings: int) -> bool:
        """Keep a piece's series, and return whether it will do."""
        with np.errstate(all="ignore"):
            values, sizes = self._sample(left + (right - left) * (_NODES + 1) / 2)
            series = values @ _TO_SERIES
        exists = np.isfinite(values).all(axis=0)
        if exists.all():
            terms = np.abs(series / sizes[:, None]).max(axis=0)
            tail = terms[-2:].max()
            noise = self._wanted if halvings + 1 < _HALVINGS_INTO_NOISE else _NOISE
            is_resolved = tail < SLACK or _LEVELLED * terms[_DEGREE // 2 :].max() < tail < noise
            if halvings < _HALVINGS_FOR_ACCURACY and not is_resolved:
                return False
        elif not exists.any():
            series[:] = np.nan
        elif 0.5**halvings > SLACK:  # close in on the place where the functions cease to exist
            return False
        else:
            series = np.pad(values[:, exists][:, :1], ((0, 0), (0, _DEGREE)))
        self._fits[left] = series
        return True
