"""A user's Python function as data, called in NumPy's convention or in DOLFINx's."""

import contextlib
import functools
import inspect
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from kdv_dolfinx.constants import SINGLE_ROUND_OFF
from kdv_dolfinx.errors import InputError

type Function = Callable[[np.ndarray, float], Any]

_PROBES = (np.arange(1021) + 0.382) / 1021  # as shares of the interval
# Parts of the probes that differ from the whole in their ends, middle, spacing and number.
_PARTS = (slice(None, 400), slice(450, None, 3))


def with_time(function: Callable[..., Any]) -> Function:
    """Return a function of x, or of x and t, as one of both."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # a built-in function
        parameters = []
    required = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    is_named = any(second.name in ("t", "time") for second in parameters[1:2])
    takes_time = function.nin == 2 if isinstance(function, np.ufunc) else required == 2 or is_named
    return function if takes_time else lambda x, _: function(x)


def field_values(function: Function, count: int, what: str, x: np.ndarray, t: float) -> np.ndarray:
    """Return a function's values by field and point, or an error that says what it did instead."""
    try:
        with np.errstate(all="ignore"):
            values = function(x.copy(), t)
    except InputError as error:
        raise InputError(f"The {what}: {error}") from None
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"The {what} raised {type(error).__name__}: {error} ({frame.filename}, line "
            f"{frame.lineno}). It must take a NumPy array of points and return their values."
        ) from error
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(values, np.ndarray) and values.shape == (x.size, count) != (count, x.size):
            values = values.T
        rows = [values] if count == 1 and np.ndim(values) < 2 else values
        result = np.empty((count, *x.shape))
        for field, row in zip(range(count), rows, strict=True):
            np.copyto(result[field], row)
        return result
    raise InputError(f"The {what} must return {count} real array(s), each shaped like x.")


class PointFunction:
    """A function whose convention is found by trying it, and whose values are those of points.

    NumPy's convention gives it the points as x, and DOLFINx's as the row x[0] of three.
    """

    def __init__(
        self, function: Function, count: int, what: str, interval: tuple[float, float]
    ) -> None:
        self._what = what
        self._probes = interval[0] + (interval[1] - interval[0]) * _PROBES
        self._conventions = [
            functools.partial(field_values, called, count, what)
            for called in (function, lambda x, t: function(np.array([x, 0 * x, 0 * x]), t))
        ]
        self._settled: Function | None = None

    def __call__(self, x: np.ndarray, t: float) -> np.ndarray:
        return (self._settled or self._convention(t))(x, t)

    def _convention(self, t: float) -> Function:
        """Return the function as it must be called. One that is level may yet be either."""
        level = []
        failures = []
        for function in self._conventions:
            try:
                values = function(self._probes, t)
            except InputError as error:
                failures.append(error)
                continue
            if (values != values[:, :1]).any():
                self._settled = self._pointwise(function, values, t)
                return function
            level.append((function, values))
        if not level:
            raise failures[0]
        return self._pointwise(*level[0], t)

    @np.errstate(invalid="ignore")
    def _pointwise(self, function: Function, whole: np.ndarray, t: float) -> Function:
        """Return the function, unless its values depend on which other points it is given."""
        allowed = SINGLE_ROUND_OFF * np.abs(whole[np.isfinite(whole)]).max(initial=0)
        for part in _PARTS:
            x = self._probes[part]
            before = whole[:, part]
            now = function(x, t)
            if (change := np.fmax(np.abs(now - before), 0)).max() > allowed:
                field, point = np.unravel_index(change.argmax(), change.shape)
                raise InputError(
                    f"The {self._what} gives {before[field, point]:.6g} or {now[field, point]:.6g} "
                    f"at x = {x[point]:.6g}, depending on the other points that it is given. The "
                    "solver picks its own points, so write numbers in place of x[0], x[-1], len(x) "
                    "or a mean, or evaluate it on your grid and pass the samples as (x, values)."
                )
        return function
