"""The one way in for samples: a file or a Python object is opened as a table, and then read.

In each function `given` is a `Path`, whose content decides its format, or what `objects.py` takes.
`columns` are the user's, as names or numbers from 1; None takes the usual ones. Messages call a
Python object `source`. All raise `InputError` for a table that is unreadable or ambiguous.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.array_formats import load_arrays
from kdv_dolfinx.readers.gaps import refuse_codes
from kdv_dolfinx.readers.instruments import instrument_arrays, one_profile
from kdv_dolfinx.readers.objects import object_arrays, parquet_arrays
from kdv_dolfinx.readers.options import PLAIN, Reading
from kdv_dolfinx.readers.samples import all_samples, samples_on_grid
from kdv_dolfinx.readers.table_arrays import ArrayTable
from kdv_dolfinx.readers.table_columns import (
    Columns,
    LabelledTable,
    choose_columns,
    default_columns,
    grid_columns,
    list_columns,
    named_columns,
    record_columns,
    unit_of,
    variable_of,
)
from kdv_dolfinx.readers.table_lines import table_lines
from kdv_dolfinx.readers.table_text import TextTable
from kdv_dolfinx.readers.text import read_content

type Choice = Sequence[str | int] | None


class SampledFunction(NamedTuple):
    """The samples of a function of one or two arguments.

    Attributes:
        arguments: The rising values of each.
        values: Finite, with an axis for each argument.
        variables: For each "x", "z" or "t" if its label says so, and else "".
        first_stamp: The moment at which the time is 0, if that was given as stamps.
        units: Those that the arguments and then the values state, or "".
    """

    arguments: tuple[np.ndarray, ...]
    values: np.ndarray
    variables: tuple[str, ...]
    first_stamp: datetime | None
    units: tuple[str, ...]


def open_table(given: Any, reading: Reading = PLAIN, source: str = "The table") -> LabelledTable:
    """Return a file or a Python object as labelled columns."""
    if isinstance(given, Path):
        source = str(given)
        content = read_content(given)
        arrays = (
            load_arrays(content, source)
            or parquet_arrays(content, source)
            or instrument_arrays(content, given)
        )
        if not arrays or reading.sheet is not None:
            one_profile([], reading.profile, source)  # refuses the key
            return TextTable(table_lines(content, given, reading.sheet))
    else:
        arrays = object_arrays(given, source)
    variables = one_profile(arrays.variables, reading.profile, source)
    return ArrayTable(source, replace(arrays, variables=variables))


def field_columns(
    given: Any, columns: Choice, fields: Sequence[str], reading: Reading = PLAIN
) -> Columns:
    """Return x and the fields of initial data, for `samples.py` to sort and check."""
    table = open_table(given, reading, "The initial data")
    names = ["x", *fields]
    indices = choose_columns(table, columns, names) if columns else default_columns(table, names)
    return table.read(indices or _refuse_unclear(table, names), reading)


def read_record(
    given: Any, columns: Choice, name: str, reading: Reading = PLAIN, source: str = "The table"
) -> SampledFunction:
    """Read all samples of the function `name`. Three columns give it two arguments."""
    table = open_table(given, reading, source)
    names = ["the argument", name]
    if isinstance(given, tuple) and table.grids:  # its order tells what labels would
        columns = columns or [1, 2, 3]
    if columns and len(columns) > len(names):
        names = ["the first argument", "the second", name]
    if columns:
        indices = choose_columns(table, columns, names)
    else:
        usual = grid_columns(table, name) or record_columns(table, name)
        indices = usual or _refuse_unclear(table, names)
    variables = tuple(variable_of(table, index) for index in indices[:-1])
    found = table.read(indices, reading, len(variables))
    units = _units(table, indices, reading)
    if len(variables) > 1:
        return SampledFunction(*samples_on_grid(found, reading), variables, found.origin, units)
    argument, (values,) = all_samples(found, reading)
    return SampledFunction((argument,), values, variables, found.origin, units)


def read_points(
    given: Any,
    fields: Sequence[str],
    reading: Reading = PLAIN,
    source: str = "The table",
    optional: Sequence[str] = (),
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """Return "t", "x" and the named columns that a table has, with NaN in gaps; and their units.

    The points may be scattered or on a grid. Sole values of another name are the first field's.
    """
    if hasattr(given, "expand_dims"):  # one gauge or one snapshot has its place as a scalar
        scalars = [name for name in ("t", "time", "x") if name in given.coords]
        given = given.expand_dims([name for name in scalars if not given[name].ndim])
    elif isinstance(given, Mapping):
        given = {name: [value] if np.isscalar(value) else value for name, value in given.items()}
    table = open_table(given, reading, source)
    places = {variable_of(table, index): index for index in reversed(table.numeric)}
    arguments = {name: places[name] for name in "tx" if name in places}
    values = named_columns(table, fields)
    others = named_columns(table, optional)
    rest = set(table.numeric) - {*arguments.values(), *others.values()}
    if not values and len(rest) == 1:
        values = {fields[0]: rest.pop()}
    if len(arguments) < 2 or not values:
        raise InputError(
            f"{table.source} has {list_columns(table)}. It needs columns named t, x and "
            f"{' or '.join(fields)}."
        )
    chosen = arguments | values | others
    indices = list(chosen.values())
    found = table.read(indices, reading, 2).without(reading.missing)
    measured = replace(found, numbers=found.numbers[: 2 + len(values)])
    rows = np.lexsort(found.numbers[:2])  # each gauge's record in turn
    refuse_codes(measured, rows[np.isfinite(measured.numbers[:, rows]).all(axis=0)], reading)
    return dict(zip(chosen, found.numbers, strict=True)), _units(table, indices, reading)


def _units(table: LabelledTable, indices: Sequence[int], reading: Reading) -> tuple[str, ...]:
    """Return the units that columns state, but none for stamps and typed times, now seconds."""
    converted = {*table.times, *(indices[:1] if reading.dates else ())}
    return tuple("" if index in converted else unit_of(table, index) for index in indices)


def _refuse_unclear(table: LabelledTable, names: Sequence[str]) -> NoReturn:
    example = list(range(1, len(names) + 1))
    remedy = f"Say which hold {', '.join(names)}, by name or number, as in columns = {example}."
    if len(table.numeric) < len(names):
        remedy = f"It needs one with numbers or time stamps for each of {', '.join(names)}."
    raise InputError(f"{table.source} has {list_columns(table)}. {remedy}")
