"""Samples on a grid as a function of two arguments, which an expression calls by name: f(x, t)."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.constants import TINY
from kdv_dolfinx.expressions.table import Table, reduced
from kdv_dolfinx.runtime.clock import off_the_clock

_OVERSHOOT = 1.5  # of a spline's slope over the secants around it: that of a step's Hermite cubic


class Surface:
    """The tensor product of two interpolants, which keeps its edge values beyond the samples.

    Along its second argument it is a `Table`, so that a stable cast stays stable. Along its first
    it is the spline without limited slopes, since forms take second derivatives in x.

    Attributes:
        axes: For each argument, the samples as a table of that one.
        variables: For each argument the variable that its label names, or "".
        units: Those that the samples state, for the arguments and then the values.
    """

    units: tuple[str, ...] = ()

    def __init__(
        self,
        name: str,
        arguments: Sequence[np.ndarray],
        values: np.ndarray,
        interpolation: str = "smooth",
        variables: Sequence[str] = ("", ""),
    ) -> None:
        """Take finite values, indexed by the two strictly rising arguments."""
        self.name = name
        self.values = values
        self.variables = tuple(variables)
        self._range = values.min(), values.max()
        self.axes = (
            Table(name, arguments[0], values, interpolation),
            Table(name, arguments[1], values.T, interpolation),
        )

    @functools.cached_property
    @off_the_clock()
    def _spline(self) -> Any:
        from scipy.interpolate import NdBSpline, make_interp_spline

        first, second = self.axes
        y = second.argument
        degree = 1 if second.is_linear else 3
        coefficients = second.values
        knots = np.r_[y[0], y, y[-1]]
        if not second.is_linear:
            # Hermite's cubics are B-splines on double knots, with their inner Bezier points.
            reach = np.diff(knots)[:, None] / 3
            slopes = second(y, 1)
            points = coefficients - reach[:-1] * slopes, coefficients + reach[1:] * slopes
            coefficients = np.stack(points, axis=1).reshape(2 * len(y), -1)
            knots = np.repeat(knots, 2)
        across = make_interp_spline(
            first.argument, coefficients.T, min(degree, len(first.argument) - 1)
        )
        return NdBSpline((across.t, knots), across.c, (across.k, degree))

    def __call__(
        self, first: ArrayLike, second: ArrayLike, orders: tuple[int, int] = (0, 0), /
    ) -> np.ndarray:
        """Return the values, or a derivative of some order by each argument."""
        points = np.stack(np.broadcast_arrays(first, second), axis=-1)
        inside = np.clip(points, *np.transpose([axis.argument[[0, -1]] for axis in self.axes]))
        is_level = ((inside != points) & np.greater(orders, 0)).any(axis=-1)
        return np.where(is_level, 0.0, self._spline(inside, nu=orders))

    @functools.cached_property
    def _steepest(self) -> list[list[np.ndarray]]:
        """For the slope by each argument, its largest size in each strip of cells of each."""
        first, second = (
            np.abs(np.diff(axis.values, axis=0)) / np.diff(axis.argument)[:, None]
            for axis in self.axes
        )
        return [
            [first.max(axis=1), np.maximum(first[:, 1:], first[:, :-1]).max(axis=0)],
            [np.maximum(second[:, 1:], second[:, :-1]).max(axis=0), second.max(axis=1)],
        ]

    def bounds(self, *intervals: Any) -> tuple[np.ndarray, np.ndarray, Any]:
        """Return the least and the greatest value on boxes, and each argument's share in it."""
        sides = []
        cells = []
        for axis, ends in zip(self.axes, intervals, strict=True):
            sides.append(np.ptp(np.clip(ends, *axis.argument[[0, -1]]), axis=0))
            stop = axis.argument[:-1].searchsorted(ends[1], "right").clip(1)
            cells.append((np.minimum(axis.argument[1:].searchsorted(ends[0]), stop - 1), stop))
        slopes = [
            np.minimum(*(reduced(np.maximum, s, *c) for s, c in zip(strips, cells, strict=True)))
            for strips in self._steepest
        ]
        reaches = _OVERSHOOT * np.multiply(slopes, np.broadcast_arrays(*sides)) / 2
        reach = reaches.sum(axis=0)
        centre = self(np.mean(intervals[0], axis=0), np.mean(intervals[1], axis=0))
        least, most = np.clip([centre - reach, centre + reach], *self._range)
        return least, most, reaches / (reach + TINY)
