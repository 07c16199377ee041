"""The [initial] and [exact] tables: where a function's values come from."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kdv_dolfinx.case.section import Section, misplaced
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression

KINDS = ("expression", "family", "file", "function", "samples")


@dataclass(frozen=True)
class Formulas:
    """An expression in x and t for each field, in order or by the field's name."""

    expressions: Sequence[Expression] | Mapping[str, Expression]


@dataclass(frozen=True)
class Family:
    """One of the form's `solutions`."""

    name: str
    arguments: Mapping[str, float | list[float]]


@dataclass(frozen=True)
class SampleFile:
    path: Path
    columns: Sequence[str | int] | None


@dataclass(frozen=True)
class SampleArrays:
    """Values at x, or else at equally spaced points without the interval's right end."""

    x: Any
    values: Any


Source = Formulas | Family | SampleFile | SampleArrays | Callable[..., Any]


def read_source(section: Section) -> Source | None:
    """Return the table's one source of values, or None for an empty table."""
    is_exact = section.name == "exact"
    offered = ("expression", "family") if is_exact else ("expression", "family", "file")
    extra = ("manufactured",) if is_exact else ("columns",)
    kinds = [kind for kind in KINDS if kind in section]
    if len(kinds) > 1:
        raise InputError(f"[{section.name}] has both {kinds[0]} and {kinds[1]}. Remove one.")
    if kinds == ["family"]:
        return _family(section)
    for key in section.entries:
        if key not in (*offered, *extra, "function", *(() if is_exact else ("samples",))):
            raise misplaced(key, f"[{section.name}]", (*offered, *extra))
    if "columns" in section and kinds != ["file"]:
        raise InputError("[initial] has columns but no file. Name the file, or remove columns.")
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
        case "file" if isinstance(value, str | os.PathLike):
            return SampleFile(Path(value), _columns(section))
        case "file":
            raise section.error("file", "a quoted path")
        case "samples":
            pair = isinstance(value, tuple) and len(value) == 2
            return SampleArrays(*value) if pair else SampleArrays(None, value)
    if not callable(value):
        raise section.error("function", "a Python function, or write expression in its place")
    return value


def _columns(section: Section) -> list[str | int] | None:
    columns = section.items("columns")
    if any(isinstance(c, bool) or not isinstance(c, str | numbers.Integral) for c in columns):
        raise section.error("columns", "a list of quoted names, or of numbers from 1")
    return [c if isinstance(c, str) else int(c) for c in columns] or None


def _family(section: Section) -> Family:
    name = section.entries["family"]
    if not isinstance(name, str):
        raise section.error("family", 'a quoted name, such as "soliton"')
    arguments = {
        key: section.number(key) if isinstance(value, str | numbers.Real) else section.numbers(key)
        for key, value in section.entries.items()
        if key not in ("family", "manufactured")
    }
    return Family(name, arguments)
