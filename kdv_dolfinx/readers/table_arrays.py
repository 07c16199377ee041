"""Named arrays as the columns of a table, from a file or from Python."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.array_formats import Arrays, Variable
from kdv_dolfinx.readers.stamps import array_seconds, is_stamp
from kdv_dolfinx.readers.table_columns import Columns

_IMAGINARY_NOISE = 1e-6  # Of the largest real part: what a Fourier code leaves behind.


class ArrayTable:
    """A file's arrays as columns. An array over time and x stands for its last frame."""

    def __init__(self, source: str, arrays: Arrays) -> None:
        self.source, self.ordered = source, arrays.ordered
        self._rows_are_frames = arrays.ordered  # NumPy's habit; MATLAB's users have both
        variables = [v for v in arrays.variables if v.data.ndim and (v.data.size or v.axes)]
        numeric = [v for v in variables if _is_numeric(v.data) or v.data.dtype.names]
        if not numeric:
            raise InputError(
                f"{source} holds no array of numbers. Save x and the values as arrays."
            )
        if len(numeric) == 1 and not numeric[0].axes:
            variables, self.ordered = _split_columns(numeric[0].data, source), True
        # Coordinates come first, as x does in a table.
        variables.sort(key=lambda variable: variable.axes != (variable.name,))
        if not self.ordered:
            variables.sort(key=lambda variable: not _is_monotone(variable.data))
            self.ordered = sum(_is_monotone(variable.data) for variable in variables) == 1
        self._variables = variables
        names = [variable.name for variable in variables]
        self.headers = [names] if any(names) else []
        if any("/" in name or "." in name for name in names):  # in groups or in structures
            self.headers += [
                [f"/{name}" for name in names],
                [re.split("[/.]", name)[-1] for name in names],
            ]
        self.width = len(names)
        self.numeric = [i for i, v in enumerate(variables) if _is_numeric(v.data)]

    def read(self, indices: Sequence[int], origin: str | None = None) -> Columns:
        """Return the arrays with these indices."""
        x = self._variables[indices[0]]
        labels = [f"column {self._variables[i].name or i + 1!r}" for i in indices]
        arrays = [self._along(x, self._variables[index]) for index in indices]
        arrays[0], start = array_seconds(arrays[0], x.attributes, origin, self.source)
        numbers = [
            _without_imaginary_noise(array, f"{self.source}, {label}")
            for array, label in zip(arrays, labels, strict=True)
        ]
        return array_columns(self.source, np.array(numbers), labels, start)

    def _along(self, x: Variable, variable: Variable) -> np.ndarray:
        data, axes = variable.data, variable.axes
        if x.data.size != max(x.data.shape):
            raise InputError(
                f"{self.source}: {x.name!r} has shape {x.data.shape}. Choose a 1-D array for x."
            )
        if not (axes and x.axes):
            if data.ndim == 2 and data.size > x.data.size and x.data.size in data.shape:
                data = self._last_frame(x, variable)
        elif time := [i for i, axis in enumerate(axes) if _is_time(axis) and axis not in x.axes]:
            data = data.take([-1], axis=time[0]) if data.size else data
        shares_axis = not (axes and x.axes) or bool(set(axes) & set(x.axes))
        if not shares_axis or not data.size == max(data.shape) == x.data.size:
            raise InputError(
                f"{self.source}: {variable.name!r} of shape {variable.data.shape} does not lie "
                f"along {x.name!r} of shape {x.data.shape}. Choose an array over x, "
                "or over time and x."
            )
        return data.ravel()

    def _last_frame(self, x: Variable, variable: Variable) -> np.ndarray:
        """Take the last time of a matrix whose axes have no names, by their lengths."""
        data, name = variable.data, variable.name
        if _is_time(x.name):
            raise InputError(
                f"{self.source}: {name!r} of shape {data.shape} holds several records over "
                f"{x.name!r}. Save the one that is meant as an array of its own."
            )
        if data.shape[0] == data.shape[1] and not self._rows_are_frames:
            raise InputError(
                f"{self.source}: {name!r} is square, so either of its axes may be {x.name!r}. "
                "Save the time that is meant as an array of its own."
            )
        return data[-1] if data.shape[1] == x.data.size else data[:, -1]


def _is_time(axis: str) -> bool:
    return re.split("[/.]", axis.lower())[-1] in ("t", "tt") or "time" in axis.lower()


def _holds_stamps(data: np.ndarray) -> bool:
    first = data[0] if data.ndim == 1 and data.size > 1 else None
    first = first.decode(errors="replace") if isinstance(first, bytes) else first
    return isinstance(first, str) and is_stamp(first)


def _is_numeric(data: np.ndarray) -> bool:
    return data.dtype.kind in "iufcmM" or _holds_stamps(data)


def _is_monotone(data: np.ndarray) -> bool:
    if data.dtype.kind not in "iuf" or data.size != max(data.shape):
        return _holds_stamps(data)
    steps = np.diff(data.ravel().astype(float))
    return bool((steps > 0).all() or (steps < 0).all())


def _without_imaginary_noise(values: np.ndarray, source: str) -> np.ndarray:
    if values.dtype.kind == "c":
        known = values[np.isfinite(values)]
        largest = np.abs(known.imag).max(initial=0)
        if largest > _IMAGINARY_NOISE * np.abs(known.real).max(initial=0):
            raise InputError(
                f"{source} is complex, with imaginary parts up to {largest:.3g}. "
                "Save its real part, or the real quantity that is meant."
            )
        values = values.real
    return real_array(values, source)


def real_array(values: Any, source: str) -> np.ndarray:
    """Return a copy as floats, with NaN for masked entries, or raise `InputError`."""
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind in "iufO":
            with np.errstate(all="ignore"):
                return np.array(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{source} is not an array of real numbers. Give floats, in equal rows.")


def array_columns(
    source: str, numbers: np.ndarray, labels: Sequence[str], origin: datetime | None = None
) -> Columns:
    """Return columns whose rows are named by their index."""
    return Columns(
        source,
        numbers,
        place=lambda row: f"index {row}",
        fault=lambda column, row: (
            f"{labels[column]} is missing ({numbers[column, row]}). "
            "Fill in the value or remove the entry."
        ),
        origin=origin,
    )


def _split_columns(array: np.ndarray, source: str) -> list[Variable]:
    if array.dtype.names:
        return [Variable(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{source} has shape {array.shape}. Save a table with a row for each x.")
    array = np.atleast_2d(array)
    return [Variable("", column) for column in (array if len(array) < len(array.T) else array.T)]
