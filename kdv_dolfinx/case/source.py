"""The [initial] and [exact] tables: where a function's values come from."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.section import Section, misplaced
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.readers.grids import bare_values
from kdv_dolfinx.readers.objects import is_labelled
from kdv_dolfinx.readers.options import PLAIN, Reading
from kdv_dolfinx.readers.stamps import DATE_STYLES
from kdv_dolfinx.readers.table_columns import Columns
from kdv_dolfinx.readers.tables import field_columns
from kdv_dolfinx.readers.text import MAX_FILE_BYTES

KINDS = ("expression", "family", "file", "function", "samples")
READING_KEYS = ("missing", "bridge", "origin", "dates", "average", "sheet", "profile", "trim")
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
class Samples:
    """A table, which is `given` as a path or as a Python object, and how to read it."""

    given: Any
    columns: Sequence[str | int] | None
    reading: Reading = PLAIN

    def bare(self, fields: Sequence[str]) -> np.ndarray | None:
        """Return a row for each field if the values come without their points, and else None."""
        return None if self.columns else bare_values(self.given, fields)

    def read(self, fields: Sequence[str]) -> Columns:
        """Return x and the fields, of samples that are not bare."""
        return field_columns(self.given, self.columns, fields, self.reading)


Source = Formulas | Family | Samples | Callable[..., Any]


def is_table(value: Mapping[Any, Any], keys: Sequence[str] = ()) -> bool:
    """Tell a Dataset or a dict of columns from a dict of entries, which has one of these keys."""
    are_arrays = all(
        isinstance(item, list | tuple | range) or getattr(item, "ndim", 0)
        for item in value.values()
    )
    return is_labelled(value) or (bool(value) and are_arrays and value.keys().isdisjoint(keys))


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
        case "file" | "samples":
            return read_samples_entries(section)
    if not callable(value):
        raise section.error("function", "a Python function, or write expression in its place")
    return value


def read_samples_entries(section: Section) -> Samples:
    """Return the table that a section names as its file, or holds as its samples."""
    given = section.entries["samples"] if "samples" in section else _path(section)
    _refuse_idle_keys(section)
    return Samples(given, _columns(section), read_reading(section))


def _refuse_idle_keys(section: Section) -> None:
    for key in ("columns", *READING_KEYS):
        serves_arrays = key != "sheet" and "samples" in section
        if key in section and "file" not in section and not serves_arrays:
            raise InputError(
                f"[{section.name}] has {key} but no file. Name the file, or remove {key}."
            )


def _path(section: Section) -> Path:
    if not isinstance(value := section.entries.get("file"), str | os.PathLike):
        raise section.error("file", "a quoted path")
    return value if isinstance(value, Path) else Path(value)  # a frozen file must stay one


def read_reading(section: Section) -> Reading:
    bridge, sheet, origin, average = map(
        section.entries.get, ("bridge", "sheet", "origin", "average")
    )
    if isinstance(average, bool | np.bool_):
        width = 0.0 if average else None
    else:
        width = section.positive("average")
    if isinstance(bridge, bool | np.bool_):
        longest = _SHORT_GAP if bridge else 0
    else:
        longest = section.integer("bridge", 0, MAX_FILE_BYTES, 0)
    return Reading(
        missing=tuple(section.numbers("missing")) if "missing" in section else None,
        bridge=longest,
        origin=None if origin is None else str(origin),
        sheet=sheet if isinstance(sheet, str) else section.integer("sheet", 1, MAX_FILE_BYTES),
        dates=section.choice("dates", DATE_STYLES),
        profile=section.integer("profile", 1, MAX_FILE_BYTES),
        average=width,
        trim=section.flag("trim", False),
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
        if (name, key) == ("one_way", "elevation"):
            return section.expression(key, "x")
        return (
            section.number(key) if isinstance(value, str | numbers.Real) else section.numbers(key)
        )

    given = {k: v for k, v in section.entries.items() if k not in ("family", "manufactured")}
    return Family(name, {key: argument(key, value) for key, value in given.items()})
