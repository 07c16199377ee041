"""The [data.NAME] tables, and the samples that Python gives in the place of an expression."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from kdv_dolfinx.case.fingerprint import fingerprint
from kdv_dolfinx.case.section import Section, misplaced, table_of
from kdv_dolfinx.case.source import READING_KEYS, Samples, is_array, is_table, read_samples_entries
from kdv_dolfinx.errors import InputError, counted, unknown_name
from kdv_dolfinx.expressions.expression import RESERVED, table_name
from kdv_dolfinx.expressions.surface import Surface
from kdv_dolfinx.expressions.table import Table
from kdv_dolfinx.readers.arrays import is_time
from kdv_dolfinx.readers.gaps import refuse_dropout
from kdv_dolfinx.readers.objects import has_row_numbers, is_labelled
from kdv_dolfinx.readers.samples import MIN_SAMPLES
from kdv_dolfinx.readers.tables import SampledFunction, read_record

DATA_KEYS = ("file", "columns", "interpolation", *READING_KEYS)
_OWN_KEYS = ("samples", "columns", "missing")  # whose values may be arrays, as columns are
_NO_NAMES = set(DATA_KEYS) - {"dates", "average", "profile", "trim"}  # older cases may use those
_FEWEST_ROWS = {"smooth": MIN_SAMPLES, "linear": 2}


def data_entries(value: Any) -> Any:
    """Return a [data.NAME] table's entries, for which a path or the samples alone may stand."""
    if isinstance(value, Mapping) and not is_table(value, _OWN_KEYS):
        return value
    return {"file" if isinstance(value, str | os.PathLike) else "samples": value}


def read_data_tables(tables: object, constants: Mapping[str, float]) -> dict[str, Table | Surface]:
    """Return all tables under [data], by name."""
    result = {}
    starts: dict[datetime, str] = {}
    for name, value in Section("data", tables, constants).entries.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in _NO_NAMES:
            raise InputError(
                f"[data] has an entry {name!r}. Give each table a name of letters, digits and "
                "underscores, as in [data.bed], and its keys below that."
            )
        if name in (*RESERVED, *constants, "x", "t", "z", "dx", "cfl"):
            raise InputError(f"data.{name}: expressions already use that name. Choose another.")
        section = Section(f"data.{name}", data_entries(value), constants)
        result[name], start = read_data_table(section)
        if start and "origin" not in section:
            starts[start] = name
    if len(starts) > 1:
        (first, one), (second, other) = list(starts.items())[:2]
        raise InputError(
            f"The time stamps of data.{one} start at {first}, and those of data.{other} at "
            f'{second}. Give each table the moment at which t is 0, as in origin = "{first}". '
            'Samples from Python take it in a dict: {"samples": ..., "origin": ...}.'
        )
    return result


def read_data_table(section: Section) -> tuple[Table | Surface, datetime | None]:
    """Return the function of the section "data.NAME", and the moment its stamps count from."""
    for key in section.entries:
        if key not in (*DATA_KEYS, "samples"):
            raise misplaced(key, f"[{section.name}]", DATA_KEYS)
    if "samples" in section and "file" in section:
        raise InputError(f"[{section.name}] has both file and samples. Remove one.")
    interpolation = section.choice("interpolation", list(_FEWEST_ROWS), "smooth")
    return _function(_content(section), interpolation)


@dataclass(frozen=True)
class _Content:
    """Samples that compare by content: a study checks its case again for each level or member."""

    where: str
    fingerprint: str
    samples: Samples = field(compare=False)


def _content(section: Section) -> _Content:
    samples = read_samples_entries(section)
    order = list(samples.given) if isinstance(samples.given, Mapping) else None
    parts = samples.given, order, samples.columns, samples.reading
    return _Content(section.name, fingerprint(parts), samples)


@functools.lru_cache(32)
def _record(content: _Content) -> SampledFunction:
    samples = content.samples
    name = content.where.removeprefix("data.")
    if has_row_numbers(samples.given) and samples.given.ndim == 1:
        raise InputError(
            f"{content.where} is a Series whose index only numbers its rows. Give a pair "
            "(argument, values), or make the argument its index with set_index."
        )
    record = read_record(samples.given, samples.columns, name, samples.reading, content.where)
    for array in (*record.arguments, record.values):
        array.flags.writeable = False
    return record


@functools.lru_cache(8)  # the splines of a large surface are large
def _function(content: _Content, interpolation: str) -> tuple[Table | Surface, datetime | None]:
    arguments, values, variables, first_stamp, units = _record(content)
    name = content.where.removeprefix("data.")
    function: Table | Surface
    if len(arguments) > 1:
        function = Surface(name, arguments, values, interpolation, variables)
    else:
        _check_record(content, arguments[0], interpolation)
        function = Table(name, arguments[0], values, interpolation)
    function.units = units
    return function, first_stamp


def _check_record(content: _Content, argument: np.ndarray, interpolation: str) -> None:
    given = content.samples.given
    source = str(given) if isinstance(given, os.PathLike) else content.where
    if (count := len(argument)) < (fewest := _FEWEST_ROWS[interpolation]):
        other = ', or set interpolation = "linear"' * (count >= _FEWEST_ROWS["linear"])
        raise InputError(
            f"{source} has {counted(count, 'sample', zero='0')}, and {interpolation} interpolation "
            f"needs {fewest}. Add samples{other}."
        )
    if interpolation == "smooth":
        refuse_dropout(argument, content.samples.reading, source)


def is_samples(value: Any) -> bool:
    """Tell samples from a number, an expression, or a list of those."""
    if isinstance(value, Mapping):
        return "samples" in value or is_table(value, _OWN_KEYS)
    if isinstance(value, tuple | list):
        return bool(value) and all(map(is_array, value))
    return getattr(value, "ndim", 0) > (0 if is_labelled(value) else 1)


def with_named_samples(tables: Mapping[str, Any], constants: Mapping[str, float]) -> dict[str, Any]:
    """Return the tables with a call of a [data] table in the place of any samples.

    The table is named after its entry, so a later change to that entry replaces it.
    """
    added: dict[str, Any] = {}

    def named(entry: str, value: Any) -> Any:
        if not is_samples(value):
            return value
        added[table_name(entry)], call = _as_data(entry, value, constants)
        return call

    def within(entry: str, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        return {key: named(f"{entry}.{key}", value) for key, value in table.items()}

    result = dict(tables)
    if "equation" in tables:
        result["equation"] = within("equation", tables["equation"])
    if ends := table_of(tables, "boundary"):
        result["boundary"] = {side: within(f"boundary.{side}", end) for side, end in ends.items()}
    output = table_of(tables, "output")
    if _is_named_series(output.get("gauges")):
        output = result["output"] = {**output, "gauges": output["gauges"].to_dict()}
    if "measured" in output:
        records = _by_gauge(output["measured"], output.get("gauges"))
        records = [named(f"output.measured.{n}", r) for n, r in enumerate(records, 1)]
        result["output"] = {**output, "measured": records or output["measured"]}
    return result | {"data": {**table_of(tables, "data"), **added}} if added else result


def _is_named_series(value: Any) -> bool:
    is_series = hasattr(value, "iloc") and value.ndim == 1
    return is_series and value.index.is_unique and all(isinstance(k, str) for k in value.index)


def _as_data(entry: str, value: Any, constants: Mapping[str, float]) -> tuple[dict[str, Any], str]:
    """Return the entries of a table that holds these samples, and its call."""
    if isinstance(value, list) and len(value) == 2 == len(value[0]):
        raise InputError(
            f"{entry} may be two points or two arrays. Give a tuple (argument, values)."
        )
    entries = dict(data_entries(value))
    if entry.startswith("output.measured"):  # which may cover a part of the run
        entries.setdefault("trim", True)
    record = _record(_content(Section(entry, entries, constants)))
    if not entry.startswith("equation.") and record.variables not in (("",), ("t",)):
        raise InputError(
            f"{entry} depends on t alone, and its samples have another argument or two. Give "
            "samples over time."
        )
    if record.values.size < MIN_SAMPLES:
        entries.setdefault("interpolation", "linear")
    # The name alone calls the table at the entry's own variables.
    brackets = f"({', '.join(record.variables)})" if all(record.variables) else ""
    return entries, table_name(entry) + brackets


def _by_gauge(measured: Any, gauges: Any) -> list[Any]:
    """Return the measured records in the gauges' order, or none if they cannot be told apart."""
    if isinstance(measured, Mapping) and "samples" in measured and "columns" not in measured:
        records = _by_gauge(measured["samples"], gauges)  # whose keys hold for each
        return [{**measured, "samples": r} if is_samples(r) else r for r in records]
    names = list(gauges) if isinstance(gauges, Mapping) else []
    count = np.size(names or gauges)
    if hasattr(measured, "coords") and getattr(measured, "ndim", 0) == 2:  # as a run's records are
        axis = min(measured.dims, key=lambda each: is_time(str(each)))
        if not (names and measured[axis].dtype.kind in "OU"):
            return list(measured.transpose(axis, ...))
        measured = measured.to_dataset(axis)
    has_columns = isinstance(measured, Mapping) or hasattr(measured, "columns")
    is_dict = isinstance(measured, Mapping) and not is_labelled(measured)
    # Several gauges need names; so does one whose dict is too short to be a table.
    must_name = is_dict and names and "samples" not in measured and (count > 1 or len(measured) < 2)
    if must_name or (has_columns and any(name in measured for name in names)):
        others = [key for key in measured if key not in names]
        if clock := next((key for key in others if is_time(str(key))), None):
            if len(others) < len(list(measured)):
                return [(measured[clock], measured[n]) if n in measured else "none" for n in names]
            others.remove(clock)
        # A table may have other columns, but a dict with another key has a misspelt one.
        if is_dict and others:
            raise unknown_name("gauge in output.measured:", others[0], names)
        return [measured.get(name, "none") for name in names]
    if hasattr(measured, "columns") and measured.shape[1] == count and not names:
        return [column for _, column in measured.items()]
    is_list = isinstance(measured, list | tuple)
    if is_samples(measured) and not (is_list and len(measured) == count):
        return [measured]
    return list(measured) if is_list else []
