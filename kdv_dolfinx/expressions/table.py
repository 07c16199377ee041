"""Samples as a function of one argument, which an expression calls by name: bed(x)."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.runtime.clock import off_the_clock

_SLACK = 1e-9  # of a record's length: a run may end where it does, up to round-off
_MONOTONE_SLOPE = 3  # times the smaller secant beside it: a cubic within this stays monotone
_NO_KINK = 1e-9  # a change of slope below this share of the steepest one is round-off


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
        slack = _SLACK * (last - first) + 4 * np.spacing(max(abs(first), abs(last)))
        return (argument < first - slack) | (argument > last + slack)

    @functools.cached_property
    def kinks(self) -> np.ndarray:
        """The arguments at which the slope jumps."""
        x = self.argument
        if self.is_linear:
            slopes = np.r_[0, np.diff(self.values) / np.diff(x), 0]
            return x[np.abs(np.diff(slopes)) > _NO_KINK * np.abs(slopes).max()]
        slopes = np.abs(self(x, 1))
        return x[[0, -1]][slopes[[0, -1]] > _NO_KINK * slopes.max()]
