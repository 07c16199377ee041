"""The [initial], [exact] and [data.NAME] tables: where a function's values come from."""

import functools
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.fingerprint import fingerprint
from kdv_dolfinx.case.section import Section, misplaced
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.readers.gaps import refuse_dropout
from kdv_dolfinx.readers.options import PLAIN, Reading
from kdv_dolfinx.readers.samples import MIN_SAMPLES
from kdv_dolfinx.readers.tables import clean_record, read_record
from kdv_dolfinx.readers.text import MAX_FILE_BYTES

KINDS = ("expression", "family", "file", "function", "samples")
READING_KEYS = ("missing", "bridge", "origin", "sheet")
DATA_KEYS = ("file", "columns", "interpolation", *READING_KEYS)
_FEWEST_ROWS = {"smooth": MIN_SAMPLES, "linear": 2}
_SHORT_GAP = 3  # The samples in a row that bridge = true spans.


@dataclass(frozen=True)
class Formulas:
    """An expression in x and t for each field, in order or by the field's name."""

    expressions: Sequence[Expression] | Mapping[str, Expression]


@dataclass(frozen=True)
class Family:
    """One of the form's `solutions`."""

    name: str
    arguments: Mapping[str, float | list[float] | Expression]


@dataclass(frozen=True)
class SampleFile:
    path: Path
    columns: Sequence[str | int] | None
    reading: Reading = PLAIN


@dataclass(frozen=True)
class SampleArrays:
    """Values at x, or else at equally spaced points over the interval."""

    x: Any
    values: Any
    reading: Reading = PLAIN


@dataclass(frozen=True, eq=False)
class DataTable:
    """The samples of a [data.NAME] table: finite, read-only, and with a rising argument."""

    argument: np.ndarray
    values: np.ndarray
    interpolation: str
    first_stamp: datetime | None = None  # where the argument is 0, if the case does not say


Source = Formulas | Family | SampleFile | SampleArrays | Callable[..., Any]


def read_source(section: Section) -> Source | None:
    """Return the table's one source of values, or None for an empty table."""
    is_exact = section.name == "exact"
    offered = ("expression", "family") if is_exact else ("expression", "family", "file")
    extra = ("manufactured",) if is_exact else ("columns", *READING_KEYS)
    kinds = [kind for kind in KINDS if kind in section]
    if len(kinds) > 1:
        raise InputError(f"[{section.name}] has both {kinds[0]} and {kinds[1]}. Remove one.")
    if kinds == ["family"]:
        return _family(section)
    for key in section.entries:
        if key not in (*offered, *extra, "function", *(() if is_exact else ("samples",))):
            raise misplaced(key, f"[{section.name}]", (*offered, *extra))
    _refuse_idle_keys(section)
    if not kinds:
        return None
    value = section.entries[kinds[0]]
    match kinds[0]:
        case "expression" if isinstance(value, Mapping):
            return Formulas(
                {k: section.expression("expression", "xt", v) for k, v in value.items()}
            )
        case "expression":
            parts = section.items("expression")
            return Formulas([section.expression("expression", "xt", part) for part in parts])
        case "file":
            return SampleFile(_path(section), _columns(section), _reading(section))
        case "samples":
            pair = isinstance(value, tuple) and len(value) == 2
            x, values = value if pair else (None, value)
            return SampleArrays(x, values, _reading(section))
    if not callable(value):
        raise section.error("function", "a Python function, or write expression in its place")
    return value


def data_entries(value: Any) -> Any:
    """Return a [data.NAME] table's entries, for which a path or a pair of arrays may stand."""
    if isinstance(value, Mapping):
        return value
    return {"file" if isinstance(value, str | os.PathLike) else "samples": value}


def read_data_tables(tables: object, constants: Mapping[str, float]) -> dict[str, DataTable]:
    """Return all tables under [data], by name."""
    result = {}
    for name, value in Section("data", tables, constants).entries.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in DATA_KEYS:
            raise InputError(
                f"[data] has an entry {name!r}. Give each table a name of letters, digits and "
                "underscores, as in [data.bed], and its keys below that."
            )
        result[name] = read_data_table(Section(f"data.{name}", data_entries(value), constants))
    starts = {table.first_stamp: name for name, table in result.items() if table.first_stamp}
    if len(starts) > 1:
        (first, one), (second, other) = list(starts.items())[:2]
        raise InputError(
            f"The time stamps of data.{one} start at {first}, and those of data.{other} at "
            f'{second}. Give each table the moment at which t is 0, as in origin = "{first}".'
        )
    return result


def read_data_table(section: Section) -> DataTable:
    """Return the samples of the section "data.NAME", checked and sorted but not cut."""
    for key in section.entries:
        if key not in (*DATA_KEYS, "samples"):
            raise misplaced(key, f"[{section.name}]", DATA_KEYS)
    _refuse_idle_keys(section)
    interpolation = section.choice("interpolation", list(_FEWEST_ROWS), "smooth")
    if "samples" in section:
        if "file" in section:
            raise InputError(f"[{section.name}] has both file and samples. Remove one.")
        source = section.name
        argument, values, origin = clean_record(*_pair(section), _reading(section), source=source)
    else:
        path = _path(section)
        columns = tuple(_columns(section) or ())
        name = section.name.removeprefix("data.")
        source = str(path)
        argument, values, origin = _record(
            path, fingerprint(path), columns, name, _reading(section)
        )
    if len(argument) < (fewest := _FEWEST_ROWS[interpolation]):
        other = ', or set interpolation = "linear"' * (len(argument) >= _FEWEST_ROWS["linear"])
        raise InputError(
            f"{source} has {len(argument)} sample{'s' * (len(argument) != 1)}, and "
            f"{interpolation} interpolation needs {fewest}. Add samples{other}."
        )
    if interpolation == "smooth":
        refuse_dropout(argument, _reading(section), source)
    argument.flags.writeable = values.flags.writeable = False
    return DataTable(argument, values, interpolation, None if "origin" in section else origin)


@functools.lru_cache(32)
def _record(
    path: Path, content: str, columns: tuple[str | int, ...], name: str, reading: Reading
) -> tuple[np.ndarray, np.ndarray, datetime | None]:
    """Read a file once, though a study checks its case again for each level or member."""
    return read_record(path, list(columns) or None, name, reading)


def _pair(section: Section) -> tuple[Any, Any]:
    value = section.entries["samples"]
    if getattr(value, "ndim", None) == 1 and hasattr(value, "to_numpy"):  # pandas or xarray
        index = value.index if hasattr(value, "index") else value.coords.get(value.dims[0])
        if index is not None:
            return index.to_numpy(), value.to_numpy()
    if hasattr(value, "columns"):  # a DataFrame
        value = [value[name] for name in value.columns]
    elif isinstance(value, np.ndarray) and value.ndim == 2 and value.shape != (2, 2):
        value = list(value if len(value) == 2 else value.T)
    if not (isinstance(value, tuple | list) and len(value) == 2):
        raise InputError(
            f"{section.name} is not a table. Give a file, or a pair of arrays (argument, values)."
        )
    return value[0], value[1]


def _refuse_idle_keys(section: Section) -> None:
    for key in ("columns", *READING_KEYS):
        serves_arrays = key not in ("columns", "sheet") and "samples" in section
        if key in section and "file" not in section and not serves_arrays:
            raise InputError(
                f"[{section.name}] has {key} but no file. Name the file, or remove {key}."
            )


def _path(section: Section) -> Path:
    if not isinstance(value := section.entries.get("file"), str | os.PathLike):
        raise section.error("file", "a quoted path")
    return value if isinstance(value, Path) else Path(value)  # a frozen file must stay one


def _reading(section: Section) -> Reading:
    bridge, sheet, origin = map(section.entries.get, ("bridge", "sheet", "origin"))
    if isinstance(bridge, bool | np.bool_):
        longest = _SHORT_GAP if bridge else 0
    else:
        longest = section.integer("bridge", 0, MAX_FILE_BYTES, 0)
    return Reading(
        missing=tuple(section.numbers("missing")) if "missing" in section else None,
        bridge=longest,
        origin=None if origin is None else str(origin),
        sheet=sheet if isinstance(sheet, str) else section.integer("sheet", 1, MAX_FILE_BYTES),
    )


def _columns(section: Section) -> list[str | int] | None:
    columns = section.items("columns")
    if any(isinstance(c, bool) or not isinstance(c, str | numbers.Integral) for c in columns):
        raise section.error("columns", "a list of quoted names, or of numbers from 1")
    return [c if isinstance(c, str) else int(c) for c in columns] or None


def _family(section: Section) -> Family:
    name = section.entries["family"]
    if not isinstance(name, str):
        raise section.error("family", 'a quoted name, such as "soliton"')

    def argument(key: str, value: object) -> float | list[float] | Expression:
        if (name, key) == ("random", "spectrum") and isinstance(value, str):
            return section.expression(key, "k")
        return (
            section.number(key) if isinstance(value, str | numbers.Real) else section.numbers(key)
        )

    given = {k: v for k, v in section.entries.items() if k not in ("family", "manufactured")}
    return Family(name, {key: argument(key, value) for key, value in given.items()})
