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
_NOISE_QUANTILE, _NOISE_PEAKS = 0.9, 3.0  # of the misfits on short stretches, and times that


class Table:
    """An interpolant that keeps its end values beyond the samples.

    "linear" joins the samples by lines. "smooth" is the not-a-knot cubic spline, whose slopes are
    limited where it would overshoot monotone samples.
    """

    def __init__(
        self, name: str, argument: np.ndarray, values: np.ndarray, interpolation: str = "smooth"
    ) -> None:
        """Take finite samples, at a strictly rising argument."""
        self.name, self.argument, self.values = name, argument, values
        self.is_linear = interpolation == "linear"
        self._edges: dict[float, np.ndarray] = {}

    @functools.cached_property
    def _pieces(self) -> Any:
        with off_the_clock():
            from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

        x, y = self.argument, self.values
        secants = np.diff(y) / np.diff(x)
        if self.is_linear:
            return PPoly(np.array([secants, y[:-1]]), x)
        spline = CubicSpline(x, y)
        if secants.min() < 0 < secants.max():
            return spline
        sign, steepness = np.sign(y[-1] - y[0]), np.pad(np.abs(secants), 1, "edge")
        steepest = _MONOTONE_SLOPE * np.minimum(steepness[:-1], steepness[1:])
        return CubicHermiteSpline(x, y, sign * np.clip(sign * spline(x, 1), 0, steepest))

    def __call__(self, argument: ArrayLike, order: int = 0, /) -> np.ndarray:
        """Return the values, or a derivative."""
        inside = np.clip(argument, self.argument[0], self.argument[-1])
        values = self._pieces(inside, order)
        return np.where(inside == argument, values, 0.0) if order else values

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
            slopes = np.r_[0, np.diff(self.values) / np.diff(x), 0]
            return x[np.abs(np.diff(slopes)) > SLACK * np.abs(slopes).max()]
        slopes = np.abs(self(x, 1))
        return x[[0, -1]][slopes[[0, -1]] > SLACK * slopes.max()]

    def bounds(
        self, low: np.ndarray, high: np.ndarray, accuracy: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the least and the greatest value on intervals, and how wide a panel may be there.

        A dozen points in a panel miss no more than `accuracy` of the largest value, noise apart.
        """
        low, high = np.atleast_1d(low, high)
        if accuracy not in self._edges:
            self._edges[accuracy] = self._panel_edges(accuracy)
        x, edges, ends = self.argument, self._edges[accuracy], self(np.array([low, high]))
        inner = x.searchsorted(low), x.searchsorted(high)
        touched = edges[1:].searchsorted(low, "right"), edges[:-1].searchsorted(high)
        return (
            np.fmin(_reduced(np.minimum, self.values, *inner), ends.min(axis=0)),
            np.fmax(_reduced(np.maximum, self.values, *inner), ends.max(axis=0)),
            _reduced(np.minimum, np.diff(edges), *touched) * (1 + SLACK),
        )

    def _panel_edges(self, accuracy: float) -> np.ndarray:
        """Halve the range until each part has few samples, or a polynomial meets them all.

        Noise cannot hide, since any points show it. So a misfit counts only above the noise.
        """
        x, allowed = self.argument, accuracy * np.abs(self.values).max()
        if len(short := x[:: 2 * _POINTS]) > _POINTS:
            noise = np.quantile(self._misfits(short), _NOISE_QUANTILE)
            allowed = max(allowed, _NOISE_PEAKS * noise)
        edges = x[[0, -1]]
        while True:
            first, last = x.searchsorted(edges[:-1], "right") - 1, x.searchsorted(edges[1:])
            is_wide = np.diff(edges) > _POINTS * _reduced(np.minimum, np.diff(x), first, last)
            if not (split := is_wide & (self._misfits(edges) > allowed)).any():
                return edges
            edges = np.union1d(edges, (edges[:-1][split] + edges[1:][split]) / 2)

    def _misfits(self, edges: np.ndarray) -> np.ndarray:
        """Return how far the samples lie from the interpolant at each panel's Chebyshev points."""
        z, widths = chebyshev.chebpts1(_POINTS), np.diff(edges)
        values = self(edges[:-1] + widths * (z[:, None] + 1) / 2)
        series = np.linalg.solve(chebyshev.chebvander(z, _POINTS - 1), values)
        x = self.argument[self.argument <= edges[-1]]
        panel = edges[1:-1].searchsorted(x, "right")
        fitted = chebyshev.chebval(
            2 * (x - edges[panel]) / widths[panel] - 1, series[:, panel], tensor=False
        )
        misfits = np.zeros(len(widths))
        np.maximum.at(misfits, panel, np.abs(fitted - self.values[: len(x)]))
        return misfits


def _reduced(ufunc: np.ufunc, values: np.ndarray, first: Any, stop: Any) -> Any:
    """Return the reduction of each values[first:stop], or NaN where that is empty."""
    order = np.argsort(first)  # else the stretches between the wanted ones would be long
    limits = np.column_stack([first, stop])[order].ravel()
    result = np.empty(len(first))
    result[order] = ufunc.reduceat(np.append(values, np.nan), limits)[::2]
    return np.where(first < stop, result, np.nan)
