"""Python's tables as named arrays: pairs of arrays, dicts of columns, and pandas' and xarray's.

Those two libraries are known by their objects' attributes, since importing them is slow.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers import arrays
from kdv_dolfinx.readers.arrays import ARGUMENTS, Arrays, NamedArray, is_time, unpacked
from kdv_dolfinx.readers.cells import is_number, parse_columns
from kdv_dolfinx.readers.stamps import as_cells, is_stamp, with_numbered_months
from kdv_dolfinx.readers.text import library_errors


def is_labelled(value: Any) -> bool:
    """Tell whether a value is a Series, a DataFrame, a DataArray or a Dataset."""
    return hasattr(value, "coords") or hasattr(value, "iloc")


def has_row_numbers(value: Any) -> bool:
    """Tell whether a Series or a DataFrame has only the index that pandas gives by itself."""
    index = getattr(value, "index", None)
    return hasattr(index, "step") and value.index.name is None and value.index.start >= 0


def object_arrays(value: Any, source: str) -> Arrays:
    """Return the arrays that a file of this object would hold."""
    if isinstance(value, Mapping):  # A Dataset is one too, and its DataArrays bring coordinates.
        coordinates = {k: v for c in value.values() for k, v in getattr(c, "coords", {}).items()}
        return Arrays([_variable(*each, source) for each in (coordinates | dict(value)).items()])
    if hasattr(value, "coords"):
        return Arrays(_of_data_array(value, source))
    return Arrays((_of_pandas if hasattr(value, "iloc") else _of_sequence)(value, source))


def _of_data_array(array: Any, source: str) -> list[NamedArray]:
    coordinates = []
    for axis in array.dims:
        along = [name for name in array.coords if array[name].dims == (axis,)]
        if axis in along:  # then the others only describe the points, unless one is x
            along = ["x" if "x" in along else axis]
        coordinates += [_variable(name, array[name], source) for name in along]
    values = _variable(_value_name(array.name), array, source)
    numeric = [each for each in coordinates if each.data.dtype.kind != "U" or is_time(each.name)]
    if array.ndim != 2 or len(numeric) != 1:
        return [*coordinates, values]
    axis = next(axis for axis in array.dims if (axis,) != numeric[0].axes)
    if is_time(axis):
        return [*coordinates, values]
    # An axis without numbers lists several quantities, such as a system's fields.
    parts = [array.isel({axis: index}) for index in range(array.sizes[axis])]
    names = array[axis].to_numpy()
    return [*numeric, *(_variable(*each, source) for each in zip(names, parts, strict=True))]


def _of_pandas(table: Any, source: str) -> list[NamedArray]:
    index = table.index
    levels = [(name or "index", index.get_level_values(i)) for i, name in enumerate(index.names)]
    if table.ndim == 1:
        columns = [*levels, (_value_name(table.name), table)]
    elif table.columns.name in ARGUMENTS:  # a pivot table
        return _of_pandas(table.stack(), source)
    else:
        # Sorting and filtering leave row numbers in any order.
        is_numbered = index.name is None and index.dtype.kind == "i" and table.shape[1] > 1
        columns = list(table.items())
        columns = columns if is_numbered or has_row_numbers(table) else levels + columns
    return [replace(_variable(name, column, source), axes=("row",)) for name, column in columns]


def _value_name(name: Any) -> str:
    """Return a name by which a Series' or a DataArray's values cannot pass for its argument."""
    return "values" if name is None or str(name).casefold() in ARGUMENTS else str(name)


def _of_sequence(value: Any, source: str) -> list[NamedArray]:
    """Take (argument, values), (first, second, values), or a matrix with two columns or rows."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [NamedArray("", value)]  # as a .npy file holds it
    if isinstance(value, list) and len(value) > 2:  # of points
        value = _array(value, source)
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.shape.count(2) == 1:
        value = list(value if len(value) == 2 else value.T)
    if not (isinstance(value, tuple | list) and len(value) in (2, 3)):
        raise InputError(
            f"{source} is not a table. Give a file, or a pair of arrays (argument, values)."
        )
    *arguments, values = (_array(part, source) for part in value)
    arguments = [each[:, 0] if each.shape[1:] == (1,) else each for each in arguments]
    lengths = tuple(each.size for each in arguments)
    if values.shape[-len(lengths) :] != lengths:
        values = values.T
    fits = values.shape[-len(lengths) :] == lengths and values.ndim <= 2
    if not (fits and all(each.ndim == 1 for each in arguments)):
        shapes = " and ".join(str(np.shape(part)) for part in value)
        raise InputError(
            f"{source} has arrays of shapes {shapes}. Give each argument as a 1-D array, and "
            "then one value for each of its entries."
        )
    axes = ("argument",) if len(arguments) == 1 else ("first argument", "second argument")
    rows = np.atleast_2d(values) if len(arguments) == 1 else [values]
    return [
        *(NamedArray(axis, data, (axis,)) for axis, data in zip(axes, arguments, strict=True)),
        *(NamedArray("values", row, axes) for row in rows),
    ]


def _variable(name: Any, column: Any, source: str) -> NamedArray:
    attributes = {str(key): value for key, value in getattr(column, "attrs", {}).items()}
    if arrays.SCALING & getattr(column, "encoding", {}).keys():  # it marks the packed values
        attributes = {key: value for key, value in attributes.items() if key not in arrays.MARKS}
    axes = tuple(map(str, getattr(column, "dims", ())))
    with library_errors(source):
        return unpacked(str(name), _array(column, source), axes, attributes, prefilled=False)


def _array(values: Any, source: str) -> np.ndarray:
    """Return numbers with NaN in their gaps, NumPy's times, or text."""
    try:
        array = np.ma.asarray(values.to_numpy() if hasattr(values, "to_numpy") else values)
    except (TypeError, ValueError):
        raise InputError(f"{source} has rows of different lengths. Give equal rows.") from None
    if np.ma.is_masked(array) and array.dtype.kind in "iuf":
        return np.ma.filled(array.astype(float), np.nan)
    if array.dtype.kind not in "OU" or not array.size:
        return array.data
    cells = [" ".join(cell.split()) for cell in as_cells(array.data)]
    if with_numbered_months(cells[0]) != cells[0]:
        cells = list(map(with_numbered_months, cells))
    if not (first := next(filter(is_number, cells), "")) or is_stamp(first):
        return np.reshape(cells, array.shape)
    return parse_columns([cells]).reshape(array.shape)
