"""The [initial] and [exact] tables: where a function's values come from."""

import functools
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
from kdv_dolfinx.readers.gaps import Columns
from kdv_dolfinx.readers.grids import bare_values
from kdv_dolfinx.readers.objects import is_labelled
from kdv_dolfinx.readers.options import PLAIN, Reading
from kdv_dolfinx.readers.stamps import DATE_STYLES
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


def is_array(value: Any) -> bool:
    return isinstance(value, tuple | list | range) or getattr(value, "ndim", 0) > 0


def is_table(value: Mapping[Any, Any], keys: Sequence[str] = ()) -> bool:
    """Tell a Dataset or a dict of columns from a dict of entries, which has one of these keys."""
    are_columns = bool(value) and all(map(is_array, value.values()))
    return is_labelled(value) or (are_columns and value.keys().isdisjoint(keys))


def read_source(section: Section) -> Source | None:
    """Return the table's one source of values, or None for an empty table."""
    if not section.entries:
        return None
    kinds = [kind for kind in KINDS if kind in section]
    if len(kinds) > 1:
        raise InputError(f"[{section.name}] has both {kinds[0]} and {kinds[1]}. Remove one.")
    if kinds == ["family"]:
        return _family(section)
    own = ("manufactured",) if section.name == "exact" else ("file", "columns", *READING_KEYS)
    offered = ("expression", "family", *own)
    for key in section.entries:
        if key not in (*offered, "function") and (section.name, key) != ("initial", "samples"):
            raise misplaced(key, f"[{section.name}]", offered)
    if kinds in (["file"], ["samples"]):
        return read_samples_entries(section)
    _refuse_idle_keys(section)
    if kinds == ["expression"]:
        parsed = functools.partial(section.expression, "expression", "xt")
        if isinstance(texts := section.entries["expression"], Mapping):
            return Formulas({field: parsed(text) for field, text in texts.items()})
        return Formulas(list(map(parsed, section.items("expression"))))
    if kinds and not callable(section.entries["function"]):
        raise section.error("function", "a Python function, or write expression in its place")
    return section.entries.get("function")


def read_samples_entries(section: Section) -> Samples:
    """Return the table that a section names as its file, or holds as its samples."""
    if (given := section.entries.get("samples")) is None:
        if not isinstance(path := section.entries.get("file"), str | os.PathLike):
            raise section.error("file", "a quoted path")
        given = path if isinstance(path, Path) else Path(path)  # a frozen file must stay one
    _refuse_idle_keys(section)
    columns = section.items("columns")
    if any(isinstance(c, bool) or not isinstance(c, str | numbers.Integral) for c in columns):
        raise section.error("columns", "a list of quoted names, or of numbers from 1")
    columns = [column if isinstance(column, str) else int(column) for column in columns]
    return Samples(given, columns or None, read_reading(section))


def _refuse_idle_keys(section: Section) -> None:
    keys = ("sheet",) if "samples" in section else ("columns", *READING_KEYS)
    if "file" not in section and (key := min(section.entries.keys() & keys, default=None)):
        raise InputError(f"[{section.name}] has {key} but no file. Name the file, or remove {key}.")


def read_reading(section: Section) -> Reading:
    given = section.entries.get
    if isinstance(given("average"), bool | np.bool_):
        width = 0.0 if given("average") else None
    else:
        width = section.positive("average")
    if isinstance(given("bridge"), bool | np.bool_):
        longest = _SHORT_GAP if given("bridge") else 0
    else:
        longest = section.integer("bridge", 0, MAX_FILE_BYTES, 0)
    sheet = given("sheet")
    return Reading(
        missing=tuple(section.numbers("missing")) if "missing" in section else None,
        bridge=longest,
        origin=str(given("origin")) if "origin" in section else None,
        sheet=sheet if isinstance(sheet, str) else section.integer("sheet", 1, MAX_FILE_BYTES),
        dates=section.choice("dates", DATE_STYLES),
        profile=section.integer("profile", 1, MAX_FILE_BYTES),
        average=width,
        trim=section.flag("trim", False),
    )


def _family(section: Section) -> Family:
    if not isinstance(name := section.entries["family"], str):
        raise section.error("family", 'a quoted name, such as "soliton"')
    arguments: dict[str, float | list[float] | Expression] = {}
    for key, value in section.entries.items():
        if (name, key) == ("random", "spectrum") and isinstance(value, str):
            arguments[key] = section.expression(key, "k")
        elif (name, key) == ("one_way", "elevation"):
            arguments[key] = section.expression(key, "x")
        elif key not in ("family", "manufactured"):
            is_one = isinstance(value, str | numbers.Real)
            arguments[key] = section.number(key) if is_one else section.numbers(key)
    return Family(name, arguments)
