"""Read sampled fields from files and arrays."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.array_formats import load_arrays
from kdv_dolfinx.readers.options import PLAIN, Reading
from kdv_dolfinx.readers.samples import all_samples, samples_in_interval
from kdv_dolfinx.readers.stamps import array_seconds
from kdv_dolfinx.readers.table_arrays import ArrayTable, array_columns, real_array
from kdv_dolfinx.readers.table_columns import (
    Columns,
    Table,
    choose_columns,
    default_columns,
    list_columns,
    record_columns,
)
from kdv_dolfinx.readers.table_lines import table_lines
from kdv_dolfinx.readers.table_text import TextTable
from kdv_dolfinx.readers.text import read_content


def read_samples(
    path: Path,
    columns: Sequence[str | int] | None,
    fields: Sequence[str],
    interval: tuple[float, float],
    reading: Reading = PLAIN,
) -> tuple[np.ndarray, np.ndarray]:
    """Read samples from a text table, a workbook or a file of arrays.

    Args:
        path: The file. Its content decides the format.
        columns: The column of x and then of each field, as names or numbers from 1. None takes
            those named x and as the fields, or all if there are just enough.
        fields: The names of the fields.
        interval: The ends. A sample that misses one by round-off is moved onto it.
        reading: What the case says about gaps, time stamps and sheets.

    Returns:
        x, ascending within the closed interval, and values of shape (len(fields), len(x)).

    Raises:
        InputError: The file is unreadable or ambiguous, or has gaps in the interval.
    """
    return samples_in_interval(_field_columns(path, columns, fields, reading), interval, reading)


def read_all_samples(
    path: Path, columns: Sequence[str | int] | None, fields: Sequence[str], reading: Reading = PLAIN
) -> tuple[np.ndarray, np.ndarray]:
    """Read samples as `read_samples` does, but without an interval to cut them to."""
    return all_samples(_field_columns(path, columns, fields, reading), reading)


def _field_columns(
    path: Path, columns: Sequence[str | int] | None, fields: Sequence[str], reading: Reading
) -> Columns:
    table = open_table(path, reading.sheet)
    names = ["x", *fields]
    if columns is not None:
        indices = choose_columns(table, columns, names)
    elif not (indices := default_columns(table, names) or []):
        example = list(range(1, len(names) + 1))
        remedy = (
            f"Say which hold {', '.join(names)}, by name or number, as in columns = {example}."
            if table.width >= len(names)
            else f"It needs one for each of {', '.join(names)}."
        )
        raise InputError(f"{path} has {list_columns(table)}. {remedy}")
    return table.read(indices, reading.origin)


def read_record(
    path: Path, columns: Sequence[str | int] | None, name: str, reading: Reading = PLAIN
) -> tuple[np.ndarray, np.ndarray, datetime | None]:
    """Read all samples of the function `name`.

    Returns:
        Its argument, ascending; its values; and the moment from which time stamps were counted.
    """
    table = open_table(path, reading.sheet)
    if columns is not None:
        indices = choose_columns(table, columns, ["the argument", name])
    elif not (indices := record_columns(table, name) or []):
        remedy = (
            f"Say which hold the argument and {name}, by name or number, as in columns = [1, 2]."
            if table.width > 1
            else f"It needs one for the argument and one for {name}."
        )
        raise InputError(f"{path} has {list_columns(table)}. {remedy}")
    return _record(table.read(indices, reading.origin), reading)


def clean_record(
    argument: ArrayLike, values: ArrayLike, reading: Reading = PLAIN, *, source: str
) -> tuple[np.ndarray, np.ndarray, datetime | None]:
    """Sort and check two arrays as `read_record` does a file; messages call them `source`."""
    argument, origin = array_seconds(argument, {}, reading.origin, source)
    argument = real_array(argument, f"{source}: the first array")
    values = real_array(values, f"{source}: the second array")
    if argument.ndim != 1 or values.shape != argument.shape:
        raise InputError(
            f"{source} has arrays of shapes {argument.shape} and {values.shape}. "
            "Give two 1-D arrays of one length: the argument, then the values."
        )
    numbers, labels = np.array([argument, values]), ["the argument", "the value"]
    return _record(array_columns(source, numbers, labels, origin), reading)


def _record(columns: Columns, reading: Reading) -> tuple[np.ndarray, np.ndarray, datetime | None]:
    argument, (values,) = all_samples(columns, reading)
    return argument, values, columns.origin


def clean_samples(
    x: ArrayLike,
    values: ArrayLike,
    interval: tuple[float, float],
    reading: Reading = PLAIN,
    *,
    source: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Sort, cut and check arrays as `read_samples` does a file.

    Args:
        x: The positions, of shape (n,).
        values: Of shape (fields, n), or (n,) for one field. The result is always 2-D.
        interval: The ends.
        reading: What the case says about gaps.
        source: What messages call the samples.
    """
    x, _ = array_seconds(x, {}, reading.origin, source)
    x = real_array(x, f"{source}: x")
    values = real_array(values, f"{source}: the value array")
    if x.ndim != 1 or values.ndim not in (1, 2) or values.shape[-1] != len(x):
        raise InputError(
            f"{source}: x has shape {x.shape} and the values {values.shape}. "
            "Give x as (n,) and the values as (n,) or (fields, n)."
        )
    numbers = np.vstack([x, values])
    labels = ["x", *["a value"] * (len(numbers) - 1)]
    return samples_in_interval(array_columns(source, numbers, labels), interval, reading)


def open_table(path: Path, sheet: str | int | None = None) -> Table:
    """Open a file of columns in the format that its first bytes show."""
    content = read_content(path)
    arrays = load_arrays(content, str(path))
    if arrays and sheet is None:
        return ArrayTable(str(path), arrays)
    return TextTable(table_lines(content, path, sheet))
