"""Samples as a function of one argument, which an expression calls by name: bed(x)."""

import functools
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.runtime.clock import off_the_clock

_MONOTONE_SLOPE = 3  # times the smaller secant beside it: a cubic within this stays monotone
_POINTS = 12  # in a panel, which see every sample if it has fewer than as many
_NOISE_QUANTILE = 0.9  # of the misfits on short stretches
_NOISE_PEAKS = 3.0  # times that


class Table:
    """An interpolant that keeps its end values beyond the samples.

    "linear" joins the samples by lines. "smooth" is the not-a-knot cubic spline, whose slopes are
    limited where it would overshoot monotone samples.
    """

    units: tuple[str, ...] = ()  # as the samples state them: the argument's, then the values'

    def __init__(
        self, name: str, argument: np.ndarray, values: np.ndarray, interpolation: str = "smooth"
    ) -> None:
        """Take finite samples at a strictly rising argument, or a column for each of several."""
        self.name = name
        self.argument = argument
        self.values = values
        self.is_linear = interpolation == "linear"
        self._edges: dict[float, np.ndarray] = {}

    @property
    def axes(self) -> tuple["Table"]:
        """The table along each of its arguments, as a `Surface` has them."""
        return (self,)

    @functools.cached_property
    @off_the_clock()
    def _pieces(self) -> Any:
        from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

        x = self.argument
        y = self.values
        secants = (np.diff(y.T) / np.diff(x)).T
        if self.is_linear:
            return PPoly(np.array([secants, y[:-1]]), x)
        spline = CubicSpline(x, y)
        turns = (secants.min(axis=0) < 0) & (secants.max(axis=0) > 0)
        if turns.all():
            return spline
        sign = np.sign(y[-1] - y[0])
        steepness = np.abs(np.concatenate([secants[:1], secants, secants[-1:]]))
        steepest = _MONOTONE_SLOPE * np.minimum(steepness[:-1], steepness[1:])
        slopes = spline(x, 1)
        limited = sign * np.clip(sign * slopes, 0, steepest)
        return CubicHermiteSpline(x, y, np.where(turns, slopes, limited))

    def __call__(self, argument: ArrayLike, order: int = 0, /) -> np.ndarray:
        """Return the values, or a derivative."""
        inside = np.clip(argument, self.argument[0], self.argument[-1])
        values = self._pieces(inside, order)
        return np.where((inside == argument).T, values.T, 0.0).T if order else values

    def lacks(self, argument: np.ndarray) -> np.ndarray:
        """Return where an argument lies outside the samples."""
        first, last = self.argument[[0, -1]]
        slack = SLACK * (last - first) + 4 * np.spacing(max(abs(first), abs(last)))
        return (argument < first - slack) | (argument > last + slack)

    @functools.cached_property
    def kinks(self) -> np.ndarray:
        """The arguments at which the slope jumps."""
        x = self.argument
        if self.is_linear:
            slopes = (np.diff(self.values.T) / np.diff(x)).T
            jumps = np.diff(slopes, axis=0, prepend=0, append=0)
        else:
            slopes = self(x, 1)
            jumps = slopes[[0, -1]]
            x = x[[0, -1]]
        return x[np.abs(jumps).reshape(len(x), -1).max(axis=1) > SLACK * np.abs(slopes).max()]

    def bounds(self, *intervals: Any) -> tuple[np.ndarray, np.ndarray, Any]:
        """Return the least and the greatest value on intervals, and the argument's share in it."""
        ends = self(np.array(intervals[0]))
        inner = self.argument.searchsorted(intervals[0])
        least = np.fmin(reduced(np.minimum, self.values, *inner), ends.min(axis=0))
        return least, np.fmax(reduced(np.maximum, self.values, *inner), ends.max(axis=0)), [1]

    def is_coarse(self, low: np.ndarray, high: np.ndarray, accuracy: float) -> np.ndarray:
        """Return which intervals are wider than a panel may be there.

        A dozen points in a panel miss no more than `accuracy` of the largest value, noise apart.
        """
        if accuracy not in self._edges:
            self._edges[accuracy] = self._panel_edges(accuracy)
        edges = self._edges[accuracy]
        touched = edges[1:].searchsorted(low, "right"), edges[:-1].searchsorted(high)
        return high - low > reduced(np.minimum, np.diff(edges), *touched) * (1 + SLACK)

    @off_the_clock()  # or a large table would pass for slow first steps
    def _panel_edges(self, accuracy: float) -> np.ndarray:
        """Halve the range until each part has few samples, or a polynomial meets them all.

        Noise cannot hide, since any points show it. So a misfit counts only above the noise.
        """
        x = self.argument
        allowed = accuracy * np.abs(self.values).max()
        if len(short := x[:: 2 * _POINTS]) > _POINTS:
            noise = np.quantile(self._misfits(short), _NOISE_QUANTILE)
            allowed = max(allowed, _NOISE_PEAKS * noise)
        edges = x[[0, -1]]
        while True:
            first = x.searchsorted(edges[:-1], "right") - 1
            last = x.searchsorted(edges[1:])
            is_wide = np.diff(edges) > _POINTS * reduced(np.minimum, np.diff(x), first, last)
            if not (split := is_wide & (self._misfits(edges).max(axis=1) > allowed)).any():
                return edges
            edges = np.union1d(edges, (edges[:-1][split] + edges[1:][split]) / 2)

    def _misfits(self, edges: np.ndarray) -> np.ndarray:
        """Return how far the samples lie from the interpolant at each panel's Chebyshev points.

        The result is indexed by panel and by column of the values.
        """
        from scipy.sparse import bsr_array

        z = chebyshev.chebpts1(_POINTS)
        widths = np.diff(edges)
        at_points = self((edges[:-1, None] + widths[:, None] * (z + 1) / 2).ravel())
        x = self.argument[self.argument <= edges[-1]]
        panel = edges[1:-1].searchsorted(x, "right")
        local = 2 * (x - edges[panel]) / widths[panel] - 1
        to_series = np.linalg.inv(chebyshev.chebvander(z, _POINTS - 1))
        lagrange = chebyshev.chebvander(local, _POINTS - 1) @ to_series
        blocks = lagrange[:, None], panel, np.arange(len(x) + 1)
        fitted = bsr_array(blocks, shape=(len(x), len(at_points))) @ at_points
        distances = np.abs(fitted - self.values[: len(x)]).reshape(len(x), -1)
        filled, starts = np.unique(panel, return_index=True)
        misfits = np.zeros((len(widths), distances.shape[1]))
        misfits[filled] = np.maximum.reduceat(distances, starts)
        return misfits


def reduced(ufunc: np.ufunc, values: np.ndarray, first: Any, stop: Any) -> Any:
    """Return the reduction of each values[first:stop], or NaN where that is empty."""
    order = np.argsort(first)  # else the stretches between the wanted ones would be long
    limits = np.column_stack([first, stop])[order].ravel()
    result = np.empty(len(first))
    result[order] = ufunc.reduceat(np.append(values, np.nan), limits)[::2]
    return np.where(first < stop, result, np.nan)
