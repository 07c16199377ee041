"""What a study varies, and the case of each of its levels."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from kdv_dolfinx import limits
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import Tables, check_constant_is_used
from kdv_dolfinx.case.keywords import full_key, keyword_changes
from kdv_dolfinx.case.source import READING_KEYS
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.studies.levels import cost
from kdv_dolfinx.studies.result import REFINEMENTS, is_sweep
from kdv_dolfinx.symbolic.contract import FormFile

REFERENCE = "reference"
_LATER_KEYS = {
    *("start", "times", "t_span", "t_eval", "basis", "penalty", "data", "boundary", "left"),
    *("right", "measured", "gauge_step", "names", "units", "paraview", "wall_time"),
    *READING_KEYS,
}


def choose_levels(
    case: Case,
    cells: Sequence[Any] | None = None,
    steps: Sequence[Any] | None = None,
    degrees: Sequence[Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
) -> tuple[str, list[Any]]:
    """Return the key and the values that were asked for, or else those that the case names."""
    if not isinstance(sweep, Mapping | None):
        raise InputError('A sweep is a key with its values. Write it as {"dispersion": [1, 2]}.')
    asked = [*zip(REFINEMENTS.values(), (cells, steps, degrees), strict=True)]
    asked += [(swept_key(case.tables, name), values) for name, values in (sweep or {}).items()]
    given = [(key, values) for key, values in asked if values is not None]
    given = given or [(key, case.study[n]) for n, key in REFINEMENTS.items() if case.study.get(n)]
    if len(given) > 1:
        raise InputError(
            f"A study varies one thing, not both {given[0][0]} and {given[1][0]}. "
            "Give one list, and set the other entry in the case."
        )
    if given:
        key, values = given[0]
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"A study needs a list of values for {key}, not {values!r}.")
        return key, list(values)
    if case.domain.cells:  # three levels are the fewest that give two rates to compare
        return "domain.cells", [case.domain.cells * 2**level for level in range(3)]
    raise InputError("Say what the study varies: give --cells, --steps, --degrees or --sweep.")


def own_parameters(names: Iterable[str], tables: Callable[[], Tables]) -> set[str]:
    """Return those of the names that are parameters of the user's form, though keys too.

    Keys that came after the first release yield to such a parameter, whose meaning is older.
    """
    if not (doubtful := _LATER_KEYS.intersection(names)):
        return set()
    equation = tables().get("equation")
    form = equation.get("form") if isinstance(equation, Mapping) else None
    if not (hasattr(form, "residual") or (isinstance(form, str) and form.endswith(".py"))):
        return set()
    file = FormFile(form)
    return doubtful & {*file.parameters, *file.integers}


def swept_key(case_tables: Tables, name: str) -> str:
    """Return "table.key". A bare name is first sought among the case's own names."""
    if name in ("initial", "exact"):
        return name
    tables = [t for t in ("constants", "initial", "exact") if name in case_tables.get(t, {})]
    if len(tables) > 1:
        raise InputError(
            f"{name} is in both [{tables[0]}] and [{tables[1]}]. Sweep {tables[0]}.{name}, or "
            "give both the same constant and sweep that."
        )
    if not tables and own_parameters([name], lambda: case_tables):
        tables = ["equation"]
    key = f"{tables[0]}.{name}" if tables else full_key(name)
    check_constant_is_used(case_tables, key)
    return key


def level_cases(case: Case, key: str, values: Sequence[Any]) -> dict[str, Case]:
    """Return each level's case by its folder's name, and last a reference if one is needed."""
    if not 0 < len(values) <= limits.MOST_LEVELS:
        raise InputError(
            f"The study has {len(values):,} values of {key}. Give from 1 to {limits.MOST_LEVELS:,}."
        )
    if len(set(map(_identity, values))) < len(values):
        raise InputError(f"The study repeats a value of {key}. Give each once.")
    if is_sweep(key):
        changes = (keyword_changes({key: value}) for value in values)
        return {f"level-{n}": case.changed(change) for n, change in enumerate(changes, 1)}
    if key == "domain.degree" and not case.domain.cells:
        raise InputError("A study in degree needs a fixed mesh. Add --set domain.cells=N.")
    if any(value is None or value == "auto" for value in values):
        raise InputError(f"A study cannot leave {key} open. Give each level a number.")
    # A level is measured, not held to a tolerance; what it leaves open is still resolved.
    levels = [case.changed({key: value, "accuracy.tolerance": None}) for value in values]
    name = key.split(".")[1]
    cases = {f"{name}-{getattr(c.domain, name, n)}": c for n, c in enumerate(levels, 1)}
    if len(cases) < len(values):
        raise InputError(f"The study repeats a value of {key}. Give each once.")
    if case.exact is None:
        cases[REFERENCE] = _finer(max(levels, key=cost), key)
    return cases


def _identity(value: Any) -> object:
    """The repr of a long array leaves most of it out."""
    if isinstance(value, list | tuple):
        return tuple(map(_identity, value))
    return np.asarray(value).tobytes() if getattr(value, "ndim", 0) else repr(value)


def _finer(case: Case, key: str) -> Case:
    """Return a case whose error is small beside this one's."""
    has_one_stage = case.time.scheme == "implicit-euler" or case.time.stages == 1
    ratio = 4 if has_one_stage else 2  # one stage converges slowest
    if key == "time.step" and case.time.step:
        return case.changed({key: f"({case.time.step.text})/{2 * ratio}"})
    if key == "domain.degree" and case.usual_degree + 2 <= limits.HIGHEST_DEGREE:
        return case.changed({key: case.usual_degree + 2})
    return case.changed({"domain.cells": (case.domain.cells or 0) * ratio})
