"""Functions that are costly to evaluate, as piecewise Chebyshev series fitted when first needed.

The pieces come from fixed ranges by halving, so a value does not depend on what else is asked.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

type Piece = tuple[float, float]

_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1) * (1 - 1e-9)  # so that a jump at an edge stays outside
_ERROR = 1e-9
# Measurements make a series level off, and halving its piece would only follow their noise.
_NOISE = 1e-5
_LEVELLED = 1e-2
_HALVINGS_INTO_NOISE = 3  # which a tight tolerance is worth
_HALVINGS_FOR_ACCURACY = 12
_MOST_HALVINGS = 30  # towards a place at which the functions cease to exist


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
        self._fits: dict[float, np.ndarray | None] = {}  # likewise, for those that are final
        self._derivative = functools.cache(self._differentiated)

    def values(self, row: int, argument: ArrayLike, order: int = 0) -> np.ndarray:
        """Return a derivative of one of the functions."""
        points = np.asarray(argument, dtype=float)
        result = np.full(points.shape, np.nan)
        inside = (self._edges[0] <= points) & (points < self._edges[-1])
        here = points[inside]
        while len(here):
            owners = self._edges[1:].searchsorted(here, "right")
            indices, which = np.unique(owners, return_inverse=True)
            pieces = list(zip(self._edges[indices], self._edges[indices + 1], strict=True))
            if cuts := [cut for piece in pieces for cut in self._cuts(piece)]:
                self._edges = np.union1d(self._edges, cuts)
                continue
            series = np.array([self._derivative(piece, row, order) for piece in pieces]).T
            left, right = np.transpose(pieces)[:, which]
            y = (2 * here - left - right) / (right - left)
            result[inside] = chebyshev.chebval(y, series[:, which], tensor=False)
            break
        return result

    def _differentiated(self, piece: Piece, row: int, order: int) -> np.ndarray:
        if (fit := self._fits[piece[0]]) is None:
            return np.full(_DEGREE + 1, np.nan)
        return np.pad(chebyshev.chebder(fit[row], order, 2 / np.ptp(piece)), (0, order))

    def _cuts(self, piece: Piece) -> list[float]:
        """Return where a piece must be cut, or else fit it."""
        left, right = piece
        if left in self._fits:
            return []
        halvings = self._halvings.get(left, -1)
        features = np.ravel(self._features(*piece) if halvings < 0 else ())
        cuts = [x for x in features if left < x < right]
        if not cuts and not self._fit(piece, halvings):
            cuts = [(left + right) / 2]
        self._halvings |= dict.fromkeys([left, *cuts], halvings + 1)
        return cuts

    def _fit(self, piece: Piece, halvings: int) -> bool:
        """Keep a piece's series, and return whether it will do."""
        with np.errstate(all="ignore"):
            values, sizes = self._sample(piece[0] + np.ptp(piece) * (_NODES + 1) / 2)
        exists = np.isfinite(values).all(axis=0)
        series = None
        if exists.all():
            series = chebyshev.chebfit(_NODES, values.T, _DEGREE).T
            terms = np.abs(series / sizes[:, None]).max(axis=0)
            tail = terms[-2:].max()
            noise = self._wanted if halvings + 1 < _HALVINGS_INTO_NOISE else _NOISE
            is_resolved = tail < _ERROR or _LEVELLED * terms[_DEGREE // 2 :].max() < tail < noise
            if halvings < _HALVINGS_FOR_ACCURACY and not is_resolved:
                return False
        elif exists.any():
            if halvings < _MOST_HALVINGS:
                return False
            series = np.pad(values[:, exists][:, :1], ((0, 0), (0, _DEGREE)))
        self._fits[piece[0]] = series
        return True
