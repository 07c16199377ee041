"""The one way in for samples: a file or a Python object is opened, and its columns are chosen.

In each function `given` is a `Path`, whose content decides its format, or what `objects.py` takes.
`columns` are the user's, as names or numbers from 1; None takes the usual ones. Messages call a
Python object `source`. All raise `InputError` for a table that is unreadable or ambiguous.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.readers.array_formats import load_arrays
from kdv_dolfinx.readers.arrays import ARGUMENTS
from kdv_dolfinx.readers.gaps import Columns, refuse_codes
from kdv_dolfinx.readers.instruments import instrument_arrays, one_profile
from kdv_dolfinx.readers.lines import table_lines
from kdv_dolfinx.readers.objects import object_arrays
from kdv_dolfinx.readers.options import PLAIN, Reading
from kdv_dolfinx.readers.samples import all_samples, samples_on_grid
from kdv_dolfinx.readers.table import ArrayTable, Table, matches
from kdv_dolfinx.readers.text import read_content
from kdv_dolfinx.readers.text_table import TextTable

type Choice = Sequence[str | int] | None


class SampledFunction(NamedTuple):
    """The samples of a function of one or two arguments."""

    arguments: tuple[np.ndarray, ...]  # the rising values of each
    values: np.ndarray  # finite, with an axis for each argument
    variables: tuple[str, ...]  # for each "x", "z" or "t" if its label says so, and else ""
    first_stamp: datetime | None  # the moment at which the time is 0, if that came as stamps
    units: tuple[str, ...]  # those that the arguments and then the values state, or ""


def open_table(given: Any, reading: Reading = PLAIN, source: str = "The table") -> Table:
    """Return a file or a Python object as labelled columns."""
    if isinstance(given, Path):
        source = str(given)
        content = read_content(given)
        arrays = load_arrays(content, source) if reading.sheet is None else None
        if not arrays:
            text = table_lines(content, given, reading.sheet)
            arrays = instrument_arrays(text) if text.source == source else None  # not of a sheet
            if not arrays:
                one_profile([], reading.profile, source)  # refuses the key
                return TextTable(text)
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
    return table.read(_chosen(table, columns, names, default_columns(table, names)), reading)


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
    usual = [] if columns else _grid_columns(table, name) or _record_columns(table, name)
    indices = _chosen(table, columns, names, usual)
    variables = tuple(map(table.variable, indices[:-1]))
    found = table.read(indices, reading, len(variables))
    if len(variables) > 1:
        first, second, values = samples_on_grid(found, reading)
        return SampledFunction((first, second), values, variables, found.origin, found.units)
    argument, (values,) = all_samples(found, reading)
    return SampledFunction((argument,), values, variables, found.origin, found.units)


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
    places = {table.variable(index): index for index in reversed(table.numeric)}
    arguments = {name: places[name] for name in "tx" if name in places}
    values = _named_columns(table, fields)
    others = _named_columns(table, optional)
    rest = set(table.numeric) - {*arguments.values(), *others.values()}
    if not values and len(rest) == 1:
        values = {fields[0]: rest.pop()}
    if len(arguments) < 2 or not values:
        needed = f"t, x and {' or '.join(fields)}"
        raise InputError(f"{table.source} has {table}. It needs columns named {needed}.")
    chosen = arguments | values | others
    found = table.read(list(chosen.values()), reading, 2)
    measured = replace(found, numbers=found.numbers[: 2 + len(values)])
    refuse_codes(measured[np.lexsort(found.numbers[:2])], reading)  # each gauge's record in turn
    return dict(zip(chosen, found.numbers, strict=True)), found.units


def _chosen(table: Table, columns: Choice, names: Sequence[str], usual: list[int]) -> list[int]:
    """Return the indices of the columns that a user gave for `names`, or else the usual ones."""
    indices = [_column_index(table, column) for column in columns or ()] or usual
    listed = ", ".join(names)
    if not indices and len(table.numeric) < len(names):
        remedy = f"It needs one with numbers or time stamps for each of {listed}."
    elif not indices:
        example = list(range(1, len(names) + 1))
        remedy = f"Say which hold {listed}, by name or number, as in columns = {example}."
    elif columns and len(columns) != len(names):
        remedy = f"columns = {columns!r} must list {len(names)} of them, for {listed}."
    elif indices[0] in indices[1:]:
        remedy = f"columns = {columns!r} takes both x and a field from one column. Choose another."
    else:
        return indices
    raise InputError(f"{table.source} has {table}. {remedy}")


def _column_index(table: Table, column: str | int) -> int:
    if isinstance(column, str):
        fitting = (matches(h, column, loosely) for loosely in (False, True) for h in table.headers)
        found = next(filter(None, fitting), [])
        if len(found) > 1:
            raise InputError(
                f"{column!r} fits more than one column of {table.source}. "
                f"Give the full name or the number; it has {table}."
            )
        if found:
            return found[0]
        if re.fullmatch(r"[0-9]{1,9}", column):
            column = int(column)
        elif table.headers:
            known = filter(None, table.headers[0])
            raise InputError(f"{table.source}: {unknown_name('column', column, known)}")
    if isinstance(column, Integral) and 1 <= int(column) <= table.width:
        return int(column) - 1
    raise InputError(
        f"{table.source} has no column {column!r}. Give a number from 1, or a name that stands in "
        f"a row above the data; it has {table}."
    )


def default_columns(table: Table, names: Sequence[str]) -> list[int]:
    """Return the columns called `names`, or all in order if that is as many, or else none."""
    fits = len(table.numeric) == len(names)
    for header in table.headers:
        found = [matches(header, name, by_first_word=not fits) for name in names]
        if all(len(match) == 1 for match in found) and len({m[0] for m in found}) == len(names):
            return [match[0] for match in found]
    header = table.headers[0] if table.headers else []
    pairs = zip(names, table.numeric, strict=False)
    is_contradicted = any(matches(header, name) not in ([], [index]) for name, index in pairs)
    return table.numeric if fits and table.ordered and not is_contradicted else []


def _named_columns(table: Table, names: Sequence[str]) -> dict[str, int]:
    """Return the column of each of these names that just one has."""
    found = ((name, matches(header, name)) for name in names for header in table.headers[::-1])
    return {name: indices[0] for name, indices in found if len(indices) == 1}


def _grid_columns(table: Table, name: str) -> list[int]:
    """Return the columns of the function `name` if it has two arguments: x first, and t last."""
    labelled = list(filter(table.variable, table.numeric))
    others = list(table.grids) or [index for index in table.numeric if index not in labelled]
    values = list(_named_columns(table, [name]).values()) or others
    arguments = table.grids.get(values[0], labelled) if len(values) == 1 else []
    variables = {table.variable(index): index for index in arguments}
    if not len(arguments) == len(variables) == 2 or values[0] in arguments:
        return []
    return [variables[each] for each in ("x", "", "z", "t") if each in variables] + values


def _record_columns(table: Table, name: str) -> list[int]:
    """Return the columns of the function `name`, its argument first, or none if that is unclear."""
    if len(table.numeric) != 2 or not table.ordered:
        choices = {tuple(default_columns(table, [word, name])) for word in ARGUMENTS} - {()}
        return list(choices.pop()) if len(choices) == 1 else []
    header = table.headers[0] if table.headers else []
    first, second = ({w for w in ARGUMENTS if i in matches(header, w)} for i in table.numeric)
    if first or not second or name.casefold() in second:
        return table.numeric
    # A second column z may be a bed's level, and T a temperature.
    return table.numeric[::-1] if second & {"x", "time"} else []
