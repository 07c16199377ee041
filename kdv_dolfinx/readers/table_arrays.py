"""Tables in NumPy and NetCDF-3 files, and arrays passed from Python."""

import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.table_columns import Columns

MAX_ARRAY_BYTES = 2 * 2**30
_NETCDF_DEFAULT_FILL = 9.969209968386869e36


@dataclass(frozen=True)
class Variable:
    """An array in a file, with the names of its axes if the format has them."""

    name: str
    data: np.ndarray
    axes: tuple[str, ...] = ()


class ArrayTable:
    """A file's arrays as columns. An array over time and x stands for its last frame."""

    def __init__(self, source: str, variables: Sequence[Variable]) -> None:
        self.source = source
        self._variables = [variable for variable in variables if variable.data.ndim]
        names = [variable.name for variable in self._variables]
        self.headers = [names] if any(names) else []
        self.width = len(names)
        self.numeric = [i for i, v in enumerate(self._variables) if v.data.dtype.kind in "iufc"]

    def read(self, indices: Sequence[int]) -> Columns:
        """Return the arrays with these indices."""
        x = self._variables[indices[0]]
        labels = [repr(self._variables[i].name or i + 1) for i in indices]
        arrays = [
            real_array(self._along(x, self._variables[index]), f"{self.source}, column {label}")
            for index, label in zip(indices, labels, strict=True)
        ]
        return array_columns(self.source, np.array(arrays), [f"column {n}" for n in labels])

    def _along(self, x: Variable, variable: Variable) -> np.ndarray:
        data, axes = variable.data, variable.axes
        if x.data.size != max(x.data.shape):
            raise InputError(
                f"{self.source}: {x.name!r} has shape {x.data.shape}. Choose a 1-D array for x."
            )
        if not axes:
            if data.ndim == 2 and len(data) and data.shape[1] == x.data.size:
                data = data[-1]
        elif time := [i for i, axis in enumerate(axes) if _is_time(axis) and axis not in x.axes]:
            data = data.take([-1], axis=time[0]) if data.size else data
        shares_axis = not axes or bool(set(axes) & set(x.axes))
        if not shares_axis or not data.size == max(data.shape) == x.data.size:
            raise InputError(
                f"{self.source}: {variable.name!r} of shape {variable.data.shape} does not lie "
                f"along {x.name!r} of shape {x.data.shape}. Choose an array over x, "
                "or over time and x."
            )
        return data.ravel()


def _is_time(axis: str) -> bool:
    return axis.lower() == "t" or "time" in axis.lower()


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


def array_columns(source: str, numbers: np.ndarray, labels: Sequence[str]) -> Columns:
    """Return columns whose rows are named by their index."""
    return Columns(
        source,
        numbers,
        place=lambda row: f"index {row}",
        fault=lambda column, row: (
            f"{labels[column]} is missing ({numbers[column, row]}). "
            "Fill in the value or remove the entry."
        ),
    )


def read_array_table(file: BinaryIO, source: str) -> ArrayTable | None:
    """Return the table in a NumPy or NetCDF file, or None for a file of another kind."""
    start = file.read(8)
    if start.startswith((b"\x89HDF", b"CDF\x05")):
        raise InputError(
            f"{source} is NetCDF-4, HDF5 or CDF-5; only NetCDF-3 is read. Convert it with "
            "`nccopy -k classic in.nc out.nc`, or xarray's to_netcdf(format='NETCDF3_64BIT')."
        )
    load: Callable[[BinaryIO, str], list[Variable] | None]
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        load = _load_netcdf
    elif start.startswith(b"\x93NUMPY"):
        load = _load_npy
    elif start.startswith(b"PK\x03\x04"):
        load = _load_npz
    else:
        return None
    file.seek(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = load(file, source)
    except InputError:
        raise
    except Exception as error:  # The loaders fail on damaged files with a dozen kinds of error.
        raise InputError(
            f"{source} is damaged, cut short or holds Python objects ({str(error)[:100]}). "
            "Save it again, with arrays of plain numbers."
        ) from None
    return None if variables is None else ArrayTable(source, variables)


def _load_npy(file: BinaryIO, source: str) -> list[Variable]:
    return _split_columns(np.load(file, allow_pickle=False), source)


def _load_npz(file: BinaryIO, source: str) -> list[Variable] | None:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        return None
    if sum(member.file_size for member in members) > MAX_ARRAY_BYTES:
        raise InputError(
            f"{source} unpacks to over {MAX_ARRAY_BYTES:,} bytes. Save only the arrays needed."
        )
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        variables = [Variable(name, np.asarray(arrays[name])) for name in arrays.files]
    return _split_columns(variables[0].data, source) if len(variables) == 1 else variables


def _split_columns(array: np.ndarray, source: str) -> list[Variable]:
    if array.dtype.names:
        return [Variable(name, array[name]) for name in array.dtype.names]
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{source} has shape {array.shape}. Save a table with a row for each x.")
    array = np.atleast_2d(array)
    return [Variable("", column) for column in (array if len(array) < len(array.T) else array.T)]


def _load_netcdf(file: BinaryIO, source: str) -> list[Variable]:
    from scipy.io import netcdf_file

    with netcdf_file(file, mmap=False) as dataset:
        variables = [
            Variable(name, _unpack(variable), variable.dimensions)
            for name, variable in dataset.variables.items()
        ]
    # Coordinates come first, as x does in a table.
    return sorted(variables, key=lambda variable: variable.axes != (variable.name,))


def _unpack(variable: Any) -> np.ndarray:
    """Apply the CF conventions for missing and packed values."""
    stored = variable.data
    if stored.dtype.kind not in "if":
        return stored
    default_fill = {"f": _NETCDF_DEFAULT_FILL, "i": 1 - 2 ** (8 * stored.dtype.itemsize - 1)}
    fill = getattr(variable, "_FillValue", default_fill[stored.dtype.kind])
    marks = np.append(fill, getattr(variable, "missing_value", [])).astype(stored.dtype)
    values = np.where(np.isin(stored, marks), np.nan, stored.astype(float))
    return values * getattr(variable, "scale_factor", 1.0) + getattr(variable, "add_offset", 0.0)
