"""Read one table of a case, refusing what does not belong there."""

import difflib
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression, number, parse
from kdv_dolfinx.expressions.tree import Tables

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


def refuse_near_misses(tables: Mapping[str, Any]) -> None:
    """Where a case lacks an entry that it needs, name the parameter that was meant for it."""

    def entries(name: str) -> Mapping[str, Any]:
        return table if isinstance(table := tables.get(name), Mapping) else {}

    given = {
        "end": entries("time").get("end") is not None,
        "interval": "interval" in entries("domain") or "mesh" in entries("domain"),
        "initial": entries("initial") or entries("exact"),
    }
    lacking = [key for key, is_given in given.items() if not is_given]
    for key in entries("equation") if lacking else ():
        word = _SYNONYMS.get(str(key).lower(), str(key).lower())
        if meant := difflib.get_close_matches(word, lacking, n=1, cutoff=_NEAR):
            raise InputError(f"The case has {key} and lacks {meant[0]}. Did you mean {meant[0]!r}?")


def misplaced(key: str, table: str, known: Sequence[str]) -> InputError:
    """Return the error for a key that its table does not have."""
    if key in HOME_OF_KEY:
        return InputError(f"{key!r} does not belong in {table}. Move it to [{HOME_OF_KEY[key]}].")
    word = str(key).lower()
    nearest = difflib.get_close_matches(word, [*known, *HOME_OF_KEY], n=1, cutoff=_NEAR)
    if word in _SYNONYMS and word not in map(str.lower, known):
        nearest = [_SYNONYMS[word]]
        if nearest[0] in known:
            return InputError(f"Unknown key in {table}: {key!r}. Did you mean {nearest[0]!r}?")
    if nearest and nearest[0] not in known and nearest[0] in HOME_OF_KEY:
        meant = f"{nearest[0]!r}, of [{HOME_OF_KEY[nearest[0]]}]"
        return InputError(f"Unknown key in {table}: {key!r}. Did you mean {meant}?")
    return unknown_name(f"key in {table}:", key, known)


class Section:
    """A table's entries, converted and checked. A missing entry reads as its default."""

    def __init__(
        self,
        name: str,
        entries: object,
        constants: Mapping[str, float],
        keys: Sequence[str] | None = None,
        tables: Tables | None = None,
    ) -> None:
        if not isinstance(entries, Mapping):
            raise InputError(f"{name} must be a table. Write [{name}] and its keys below it.")
        self.name = name
        self.constants = constants
        self.tables = tables
        self.entries = {
            key: value
            for key, value in entries.items()
            if value is not None and not (isinstance(value, str) and value == "auto")
        }
        keys = keys or KEYS.get(name)
        for key in entries:
            if keys is not None and key not in keys:
                raise misplaced(key, f"[{name}]", keys)

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def inner(self, key: str, keys: Sequence[str] | None = None) -> "Section":
        """Return an entry that is itself a table."""
        return Section(f"{self.name}.{key}", self.entries[key], self.constants, keys, self.tables)

    def error(self, key: str, expected: str) -> InputError:
        """Return the error for an entry that is missing or is not what was expected."""
        found = repr(self.entries[key])[:80] if key in self else "missing"
        return InputError(f"{self.name}.{key} is {found}. Give {expected}.")

    def number(self, key: str) -> float:
        return self._number(key, self.entries[key])

    def _number(self, key: str, value: object) -> float:
        return number(
            value, where=f"{self.name}.{key}", constants=self.constants, tables=self.tables
        )

    def positive(self, key: str, default: Any = None) -> Any:
        if key not in self:
            return default
        if (value := self.number(key)) <= 0:
            raise self.error(key, "a positive number")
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
            value = repr(number(value, where=where))
        if not isinstance(value, str):
            raise self.error(
                key,
                f"a number, a quoted expression in {' and '.join(variables[:2])}, or from Python "
                "samples such as a pair of arrays (argument, values)",
            )
        return parse(
            value, where=where, variables=variables, constants=self.constants, tables=self.tables
        )
