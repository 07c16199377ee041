"""Read one table of a case, refusing what does not belong there."""

import difflib
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression, number, parse
from kdv_dolfinx.expressions.tree import DataTables, Number

# None marks a table whose keys the user, the form or PETSc chooses.
KEYS: dict[str, tuple[str, ...] | None] = {
    "constants": None,
    "data": None,
    "equation": None,
    "domain": (
        "interval",
        "cells",
        "mesh",
        "grade",
        "degree",
        "weight",
        "radius",
        "penalty",
        "basis",
    ),
    "boundary": ("left", "right"),
    "initial": None,
    "exact": None,
    "time": ("start", "end", "step", "scheme", "stages", "iteration", "newton_tolerance"),
    "accuracy": ("tolerance", "budget"),
    "output": (
        "points",
        "frames",
        "times",
        "gauges",
        "gauge_step",
        "measured",
        "plot",
        "vtx",
        "paraview",
        "names",
        "units",
        "diagnostics",
        "checkpoint_seconds",
    ),
    "parallel": ("split", "wall_time"),
    "study": ("cells", "steps", "degrees", "published"),
    "fit": None,
    "petsc": None,
}
HOME_OF_KEY = {key: name for name, keys in KEYS.items() if name != "study" for key in keys or ()}
_NEAR = 0.75  # difflib's similarity of a misspelt key
# What other solvers call our keys.
_SYNONYMS = {
    **dict.fromkeys(("dt", "timestep", "time_step"), "step"),
    **dict.fromkeys(("t", "t_end", "tend", "t_final", "tfinal", "tf", "tmax", "t_max"), "end"),
    **dict.fromkeys(("t1", "t_stop", "end_time", "final_time", "duration"), "end"),
    **dict.fromkeys(("x_span", "x_range", "xlim", "bounds"), "interval"),
    **dict.fromkeys(("u0", "u_0", "y0", "ic", "init", "initial_condition"), "initial"),
    "t0": "start",
    "t_start": "start",
    "t_eval": "times",
    "tol": "tolerance",
    "rtol": "tolerance",
    "n": "cells",
    "nx": "cells",
    "elements": "cells",
    "order": "degree",
    "method": "scheme",
}


def table_of(tables: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    """Return one of a case's tables as it was given, or an empty one."""
    if not isinstance(table := tables.get(name, {}), Mapping):
        raise InputError(f"{name} must be a table. Write [{name}] and its keys below it.")
    return table


def refuse_near_misses(parameters: Iterable[str], lacking: Sequence[str]) -> None:
    """Where a case lacks an entry that it needs, name the parameter that was meant for it."""
    for key in parameters:
        word = _SYNONYMS.get(str(key).lower(), str(key).lower())
        if meant := difflib.get_close_matches(word, lacking, n=1, cutoff=_NEAR):
            raise InputError(f"The case has {key} and lacks {meant[0]}. Did you mean {meant[0]!r}?")


def misplaced(key: str, table: str, known: Sequence[str]) -> InputError:
    """Return the error for a key that its table does not have."""
    if key in HOME_OF_KEY:
        return InputError(f"{key!r} does not belong in {table}. Move it to [{HOME_OF_KEY[key]}].")
    word = str(key).lower()
    nearest = difflib.get_close_matches(word, [*known, *HOME_OF_KEY], n=1, cutoff=_NEAR)
    is_synonym = word in _SYNONYMS and word not in map(str.lower, known)
    meant = _SYNONYMS[word] if is_synonym else next(iter(nearest), "")
    home = f", of [{HOME_OF_KEY[meant]}]" if meant in HOME_OF_KEY.keys() - known else ""
    if home or (is_synonym and meant in known):
        return InputError(f"Unknown key in {table}: {key!r}. Did you mean {meant!r}{home}?")
    return unknown_name(f"key in {table}:", key, known)


class Section:
    """A table's entries, converted and checked. A missing entry reads as its default."""

    def __init__(
        self,
        name: str,
        entries: object,
        constants: Mapping[str, float],
        keys: Sequence[str] | None = None,
        tables: DataTables | None = None,
    ) -> None:
        self.name = name
        self.constants = constants
        self.tables = tables
        self.entries = {}
        keys = keys or KEYS.get(name)
        for key, value in table_of({name: entries}, name).items():
            if keys and key not in keys:
                raise misplaced(key, f"[{name}]", keys)
            if value is not None and not (isinstance(value, str) and value == "auto"):
                self.entries[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def inner(self, key: str, keys: Sequence[str] | None = None) -> "Section":
        """Return an entry that is itself a table."""
        return Section(f"{self.name}.{key}", self.entries[key], self.constants, keys, self.tables)

    def error(self, key: str, expected: str) -> InputError:
        """Return the error for an entry that is missing or is not what was expected."""
        found = repr(self.entries[key])[:80] if key in self else "missing"
        return InputError(f"{self.name}.{key} is {found}. Give {expected}.")

    def number(self, key: str, default: Any = None) -> float:
        return self._number(key, self.entries.get(key, default))

    def _number(self, key: str, value: object) -> float:
        where = f"{self.name}.{key}"
        return number(value, where=where, constants=self.constants, tables=self.tables)

    def positive(self, key: str, default: Any = None) -> Any:
        if key not in self:
            return default
        if (value := self.number(key)) <= 0:
            raise self.error(key, "a positive number")
        return value

    def fraction(self, key: str, expected: str) -> float | None:
        if (value := self.positive(key)) and value >= 1:
            raise self.error(key, expected)
        return value

    def integer(self, key: str, least: int, most: int, default: Any = None) -> Any:
        return self._whole(key, self.number(key), least, most) if key in self else default

    def integers(self, key: str, least: int, most: int) -> list[int]:
        return [self._whole(key, value, least, most) for value in self.numbers(key)]

    def _whole(self, key: str, value: float, least: int, most: int) -> int:
        if not (least <= round(value) <= most and abs(value - round(value)) < 1e-6):
            raise self.error(key, f"a whole number from {least} to {most:,}")
        return round(value)

    def flag(self, key: str, default: Any = None) -> Any:
        value = self.entries.get(key, default)
        if value is not None and not isinstance(value, bool | np.bool_):
            raise self.error(key, "true or false")
        return value

    def choice(self, key: str, choices: Sequence[str], default: Any = None) -> Any:
        value = self.entries.get(key, default)
        if key in self and not (isinstance(value, str) and value in choices):
            raise unknown_name(f"{self.name}.{key}", value, choices)
        return value

    def items(self, key: str) -> list[Any]:
        """Return a list's items; a single value is a list of one."""
        value = self.entries.get(key, [])
        many = isinstance(value, list | tuple | range) or np.ndim(value) > 0
        return list(value) if many else [value]

    def numbers(self, key: str) -> list[float]:
        return [self._number(key, item) for item in self.items(key)]

    def interval(self, key: str) -> tuple[float, float]:
        ends = self.numbers(key) if len(self.items(key)) == 2 else []
        if len(ends) != 2 or not 0 < ends[1] - ends[0] < np.inf:
            raise self.error(key, "[left, right], in brackets, with left < right")
        return ends[0], ends[1]

    def expression(self, key: str, variables: Sequence[str], value: object = None) -> Expression:
        """Parse an entry, or `value` if that is one of its parts."""
        where = f"{self.name}.{key}"
        value = self.entries[key] if value is None else value
        if isinstance(value, numbers.Real):
            value = number(value, where=where)
            return Expression(repr(value), where, Number(value))
        if not isinstance(value, str):
            raise self.error(
                key,
                f"a number, a quoted expression in {' and '.join(variables[:2])}, or from Python "
                "samples such as a pair of arrays (argument, values)",
            )
        return parse(
            value, where=where, variables=variables, constants=self.constants, tables=self.tables
        )
