"""Named arrays as the columns of a table, from a file or from Python."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.array_formats import PROFILE_AXES, Arrays, NamedArray
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.stamp_columns import Stamps
from kdv_dolfinx.readers.stamps import array_seconds, as_cell, is_stamp
from kdv_dolfinx.readers.table_columns import ARGUMENTS, Columns, is_time, split_time
from kdv_dolfinx.readers.table_numbers import is_number

_IMAGINARY_NOISE = 1e-6  # Of the largest real part: what a Fourier code leaves behind.
_TELLING_CELLS = 32  # Of a column, spread over it, which show whether it holds time stamps.


class ArrayTable:
    """Arrays as columns. With x as the only argument, one over time too is its last frame."""

    def __init__(self, source: str, arrays: Arrays) -> None:
        self.source = source
        self.ordered = arrays.ordered
        self._lines = arrays.lines
        self._rows_are_frames = arrays.ordered  # NumPy's habit; MATLAB's users have both
        variables = [v for v in arrays.variables if v.data.ndim and (v.data.size or v.axes)]
        numeric = [v for v in variables if _is_numeric(v.data) or v.data.dtype.names]
        if not numeric:
            raise InputError(
                f"{source} holds no array of numbers. Save x and the values as arrays."
            )
        if len(numeric) == 1 and not numeric[0].axes:
            variables = _split_columns(numeric[0].data, source)
            self.ordered = True
        # Coordinates come first, as x does in a table.
        variables.sort(key=lambda variable: variable.axes != (variable.name,))
        if not self.ordered:
            variables.sort(key=lambda variable: not _is_monotone(variable.data))
            self.ordered = sum(_is_monotone(variable.data) for variable in variables) == 1
        self._variables = variables
        self.headers = _headers(variables)
        self.width = len(variables)
        self._stamps = Stamps(self.headers, [_some_cells(v.data) for v in variables])
        # One number beside longer arrays, such as a mooring's latitude, is a remark.
        fewest = min(2, max(variable.data.size for variable in variables))
        self.numeric = self._stamps.candidates(
            [
                index
                for index, v in enumerate(variables)
                if _is_numeric(v.data) and (v.data.size >= fewest or v.name in ARGUMENTS)
            ]
        )
        self.times = set(self._stamps.columns) | {
            index
            for index, variable in enumerate(variables)
            if variable.data.dtype.kind == "m" or " since " in str(variable.attributes.get("units"))
        }
        self.grids = {
            index: coordinates
            for index in self.numeric
            if len(coordinates := self._coordinates(variables[index])) == 2
        }

    def _coordinates(self, variable: NamedArray) -> list[int]:
        """Return the column that gives the points of each axis that has several."""
        found = []
        for axis in variable.axes:
            along = [i for i in self.numeric if self._variables[i].axes == (axis,)]
            along = [i for i in along if self._variables[i].data.size > 1]
            named = [i for i in along if self._variables[i].name in (axis, *ARGUMENTS)]
            found += named[:1] or (along if len(along) == 1 else [])
        return found

    def read(self, indices: Sequence[int], reading: Reading, arguments: int = 1) -> Columns:
        """Return the arrays with these indices. Those over two arguments are flattened."""
        variables = [self._variables[index] for index in indices]
        time, others = split_time(self, indices, arguments)
        seconds, start = self._seconds(indices[time], others, reading)
        variables[time] = replace(variables[time], data=seconds)
        if arguments == 1:
            arrays = [self._along(variables[0], variable) for variable in variables]
        else:
            arrays = self._over(*variables)
        labels = [f"column {v.name or i + 1!r}" for i, v in zip(indices, variables, strict=True)]
        numbers = [
            _without_imaginary_noise(array, f"{self.source}, {label}")
            for array, label in zip(arrays, labels, strict=True)
        ]
        columns = array_columns(self.source, np.array(numbers), labels, self._lines)
        return replace(columns, origin=start, arguments=arguments)

    def _seconds(
        self, index: int, others: Sequence[int], reading: Reading
    ) -> tuple[np.ndarray, datetime | None]:
        """Return a column with its times in seconds, and the moment that they count from."""
        variable = self._variables[index]
        parts = self._stamps.parts(index, others, reading, self.source)
        arrays = [self._variables[part].data for part in parts.values()]
        is_typed = len(parts) == 1 and variable.data.dtype.kind == "M"
        if is_typed or len({array.shape for array in arrays}) != 1:
            return array_seconds(variable.data, variable.attributes, reading, self.source)
        return self._stamps.seconds(parts, list(map(_cells, arrays)), reading, self.source)

    def _over(self, first: NamedArray, second: NamedArray, *values: NamedArray) -> list[np.ndarray]:
        """Return two arguments and the values at each of their points."""
        variables = [first, second, *values]
        if len({(variable.data.shape, variable.axes) for variable in variables}) == 1:
            return [variable.data.ravel() for variable in variables]
        grid = np.meshgrid(first.data, second.data, indexing="ij", copy=False)
        return [part.ravel() for part in (*grid, *(self._matrix(first, second, v) for v in values))]

    def _matrix(self, first: NamedArray, second: NamedArray, variable: NamedArray) -> np.ndarray:
        """Return values by the first argument and the second: by axes' names, or by lengths."""
        data = variable.data.squeeze()
        shape = first.data.size, second.data.size
        lengths = zip(variable.axes, variable.data.shape, strict=False)
        axes = tuple(axis for axis, length in lengths if length > 1)
        if 1 in shape and data.ndim < 2:  # one gauge, or one snapshot
            matrix = data.reshape((1, -1) if shape[0] == 1 else (-1, 1))
        elif axes and first.axes and second.axes:
            options = {first.axes + second.axes: data, second.axes + first.axes: data.T}
            matrix = options.get(axes, np.empty(0))
        elif shape[0] != shape[1]:
            matrix = data if data.shape == shape else data.T
        elif self._rows_are_frames and is_time(first.name) != is_time(second.name):
            matrix = data if is_time(first.name) else data.T
        else:
            raise InputError(
                f"{self.source}: {variable.name!r} is square, so either of its axes may be "
                f"{first.name!r}. Save it as NetCDF, with named dimensions."
            )
        if matrix.shape != shape:
            raise InputError(
                f"{self.source}: {variable.name!r} of shape {variable.data.shape} does not lie "
                f"over {first.name!r} and {second.name!r} alone. Choose an array that does."
            )
        return matrix

    def _along(self, x: NamedArray, variable: NamedArray) -> np.ndarray:
        data = variable.data
        axes = variable.axes
        for axis, count in zip(axes, data.shape, strict=False):
            if axis in PROFILE_AXES and count > 1 and x.axes != (axis,):
                raise InputError(
                    f"{self.source} has {count} profiles. Choose one by its number, as in "
                    "profile = 1."
                )
        if x.data.size != max(x.data.shape):
            raise InputError(
                f"{self.source}: {x.name!r} has shape {x.data.shape}. Choose a 1-D array for x."
            )
        if not (axes and x.axes):
            if data.ndim == 2 and data.size > x.data.size and x.data.size in data.shape:
                data = self._last_frame(x, variable)
        elif time := [i for i, axis in enumerate(axes) if is_time(axis) and axis not in x.axes]:
            data = data.take([-1], axis=time[0]) if data.size else data
        shares_axis = not (axes and x.axes) or bool(set(axes) & set(x.axes))
        if not shares_axis or not data.size == max(data.shape) == x.data.size:
            raise InputError(
                f"{self.source}: {variable.name!r} of shape {variable.data.shape} does not lie "
                f"along {x.name!r} of shape {x.data.shape}. Choose an array over x, "
                "or over time and x."
            )
        return data.ravel()

    def _last_frame(self, x: NamedArray, variable: NamedArray) -> np.ndarray:
        """Take the last time of a matrix whose axes have no names, by their lengths."""
        data = variable.data
        name = variable.name
        if is_time(x.name):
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


def _headers(variables: Sequence[NamedArray]) -> list[list[str]]:
    names = [variable.name for variable in variables]
    headers = [names]
    if any("/" in name or "." in name for name in names):  # in groups or in structures
        headers += [[f"/{name}" for name in names], [re.split("[/.]", name)[-1] for name in names]]
    headers.append([str(variable.attributes.get("description", "")) for variable in variables])
    units = (variable.attributes.get("units") for variable in variables)
    headers.append([f"({unit})" if isinstance(unit, str) else "" for unit in units])
    return [header for header in headers if any(header)]


def _cells(data: np.ndarray) -> list[str]:
    """Return the entries as text. Durations are in days, as a spreadsheet has them."""
    return list(map(as_cell, data / np.timedelta64(1, "D") if data.dtype.kind == "m" else data))


def _some_cells(data: np.ndarray) -> list[str]:
    if data.ndim != 1 or data.dtype.kind not in "iufmMOSU":
        return []
    spread = np.linspace(0, len(data) - 1, min(len(data), _TELLING_CELLS)).astype(int)
    return list(filter(is_number, _cells(data[spread])))


def _holds_stamps(data: np.ndarray) -> bool:
    return data.size > 1 and data.dtype.kind in "OSU" and any(map(is_stamp, _some_cells(data)))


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
    source: str, numbers: np.ndarray, labels: Sequence[str], lines: Sequence[int] = ()
) -> Columns:
    """Return columns whose rows are named by their line, or else by their index."""
    return Columns(
        source,
        numbers,
        place=lambda row: f"row {lines[row] + 1}" if lines else f"index {row}",
        fault=lambda column, row: (
            f"{labels[column]} is missing ({numbers[column, row]}). "
            "Fill in the value or remove the entry."
        ),
    )


def _split_columns(array: np.ndarray, source: str) -> list[NamedArray]:
    if array.dtype.names:
        return [NamedArray(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{source} has shape {array.shape}. Save a table with a row for each x.")
    array = np.atleast_2d(array)
    return [NamedArray("", column) for column in (array if len(array) < len(array.T) else array.T)]
