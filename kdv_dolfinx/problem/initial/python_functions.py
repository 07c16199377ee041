"""A user's Python function as data, called in NumPy's convention or in DOLFINx's."""

import inspect
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError

type Function = Callable[[np.ndarray, float], Any]

_PROBES = 1021
# Parts of the probes that differ from the whole in their ends, middle, spacing and number.
_PARTS = (slice(None, 400), slice(450, None, 3))
_SAME = 1e-6  # of the largest value; single precision passes


def with_time(function: Callable[..., Any]) -> Function:
    """Return a function of x, or of x and t, as one of both."""
    return function if _takes_time(function) else lambda x, _: function(x)


def _takes_time(function: Callable[..., Any]) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == 2
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    required = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    return required == 2 or (len(parameters) > 1 and parameters[1].name in ("t", "time"))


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
    try:
        if isinstance(values, np.ndarray) and values.shape == (x.size, count) != (count, x.size):
            values = values.T
        rows = [values] if count == 1 and np.ndim(values) < 2 else list(values)
        result = np.array([np.broadcast_to(row, x.shape) for row in rows])
        if len(result) == count:
            return result.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        pass
    raise InputError(f"The {what} must return {count} real array(s), each shaped like x.")


class PointFunction:
    """A function whose convention is found by trying it, and whose values are those of points.

    NumPy's convention gives it the points as x, and DOLFINx's as the row x[0] of three.
    """

    def __init__(
        self, function: Function, count: int, what: str, interval: tuple[float, float]
    ) -> None:
        self._plain, self._count, self._what = function, count, what
        self._probes = interval[0] + np.ptp(interval) * (np.arange(_PROBES) + 0.382) / _PROBES
        self._settled: Function | None = None

    def __call__(self, x: np.ndarray, t: float) -> np.ndarray:
        return self._values(self._settled or self._convention(t), x, t)

    def _values(self, function: Function, x: np.ndarray, t: float) -> np.ndarray:
        return field_values(function, self._count, self._what, x, t)

    def _in_rows(self, x: np.ndarray, t: float) -> Any:
        return self._plain(np.array([x, 0 * x, 0 * x]), t)

    def _convention(self, t: float) -> Function:
        """Return the function as it must be called. One that is level may yet be either."""
        level, failure = None, None
        for function in (self._plain, self._in_rows):
            try:
                values = self._values(function, self._probes, t)
            except InputError as error:
                failure = failure or error
                continue
            if (values != values[:, :1]).any():
                self._check_pointwise(function, values, t)
                self._settled = function
                return function
            level = level or (function, values)
        if level is None:
            assert failure
            raise failure
        self._check_pointwise(*level, t)
        return level[0]

    def _check_pointwise(self, function: Function, whole: np.ndarray, t: float) -> None:
        allowed = _SAME * np.abs(whole[np.isfinite(whole)]).max(initial=0)
        for part in _PARTS:
            x, before = self._probes[part], whole[:, part]
            now = self._values(function, x, t)
            with np.errstate(invalid="ignore"):
                change = np.nan_to_num(np.abs(now - before))
            if change.max() > allowed:
                field, point = np.unravel_index(change.argmax(), change.shape)
                raise InputError(
                    f"The {self._what} gives {before[field, point]:.6g} or {now[field, point]:.6g} "
                    f"at x = {x[point]:.6g}, depending on the other points that it is given. The "
                    "solver picks its own points, so write numbers in place of x[0], x[-1], len(x) "
                    "or a mean, or evaluate it on your grid and pass the samples as (x, values)."
                )
