"""The Python interface. docs/python.md is its manual."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.drivers.reporter import Reporter
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.drivers.solution import Solution, read_solution
from kdv_dolfinx.errors import InputError, KdVWarning
from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.runtime.parallel import all_or_none
from kdv_dolfinx.studies.plan import choose_levels
from kdv_dolfinx.studies.resume import resume_job
from kdv_dolfinx.studies.study import Study, run_study

CaseLike = str | os.PathLike[str] | Mapping[str, Any]
PathLike = str | os.PathLike[str]
_ROUND_OFF = 1e-9


class _Warner(Reporter):
    def warn(self, text: str) -> None:
        package = str(Path(__file__).parent)
        warnings.warn(text, KdVWarning, stacklevel=2, skip_file_prefixes=(package,))


def solve(
    case: CaseLike | None = None,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Solution:
    """Solve one problem. Collective.

    Args:
        case: A built-in case's name, the path of a case file, or its tables as a dict.
        output: A folder for the results and checkpoints. Without one nothing is written.
        overwrite: Replace results that the folder holds.
        resume: Go on with the run that the folder holds.
        comm: The ranks that take part.
        **keywords: Entries of the case by their keys, such as `interval`, `end`, `tolerance` or
            a form's `dispersion`. `initial` and `exact` take an expression, a function or a
            table; `initial` also takes values, a pair (x, values), a path, or a `Solution`,
            whose end state it then is.

    Raises:
        InputError: The case cannot be used.
        SolverError: The computation failed. A missed tolerance is a `KdVWarning` instead.
    """
    destination = _destination(output, overwrite, resume)
    return run(_case(case, keywords, comm), comm, destination, _Warner())


def study(
    case: CaseLike | None = None,
    *,
    cells: Sequence[int] | int | None = None,
    steps: Sequence[float | str] | None = None,
    degrees: Sequence[int] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Study:
    """Solve a problem at several resolutions, or for several values of one entry. Collective.

    Give one of `cells`, `steps`, `degrees` and `sweep`, as in `sweep={"dispersion": [1, 2]}`; a
    single number of `cells` fixes the mesh. The other arguments are those of `solve`.
    """
    if isinstance(cells, int | np.integer):
        keywords, cells = {**keywords, "cells": cells}, None
    if isinstance(sweep, Mapping) and isinstance(sweep.get("initial"), list | tuple):
        keywords = {"initial": next(iter(sweep["initial"]), None), **keywords}
    loaded = _case(case, keywords, comm)
    key, values = choose_levels(loaded, cells, steps, degrees, sweep)
    with all_or_none(comm):
        values = [_swept(key, value, loaded) for value in values]
    return run_study(loaded, key, values, comm, _destination(output, overwrite, resume), _Warner())


def resume(
    folder: PathLike, *, end: float | str | None = None, comm: MPI.Comm = MPI.COMM_WORLD
) -> Solution | Study:
    """Finish the run or study in a folder, or extend a run to a later `end`. Collective."""
    changes = {} if end is None else {"time.end": end}
    return resume_job(_folder("folder", folder), changes, comm, _Warner())


def load(folder: PathLike) -> Solution:
    """Open the finished run in a folder."""
    return read_solution(_folder("folder", folder))


def _case(case: CaseLike | None, keywords: Mapping[str, Any], comm: MPI.Comm) -> Case:
    if not isinstance(comm, MPI.Comm):
        raise InputError(f"comm is {comm!r}. Give an MPI communicator, or leave it out.")
    with all_or_none(comm):
        changes = keyword_changes(keywords)
        _refuse_as_exact(changes.get("exact.function"))
        if not isinstance(earlier := changes.get("initial.function"), Solution):
            return load_case({} if case is None else case, changes)
        end_state = EndState(earlier)
        tables = {"domain": {"interval": end_state.interval}} if case is None else case
        return end_state.checked(load_case(tables, changes | {"initial.function": end_state}))


def _swept(key: str, value: Any, case: Case) -> Any:
    if isinstance(value, Solution) and key.startswith("exact"):
        _refuse_as_exact(value)
    if isinstance(value, Solution) and key in ("initial", "initial.function"):
        (value := EndState(value)).checked(case)
    return value


def _refuse_as_exact(value: Any) -> None:
    if isinstance(value, Solution):
        raise InputError("exact must hold at every x and t. Give an expression or f(x, t).")


class EndState:
    """An earlier result's end state, as initial data."""

    def __init__(self, earlier: Solution) -> None:
        self._earlier = earlier
        self.interval = list(earlier._frames.interval)

    def __call__(self, x: np.ndarray) -> list[np.ndarray]:
        return [self._earlier(x, field=name) for name in self._earlier.fields]

    def checked(self, case: Case) -> Case:
        """Return the case, if this state covers its interval."""
        left, right = self.interval
        if np.ptp(case.domain.interval) > (right - left) * (1 + _ROUND_OFF):
            raise InputError(
                f"The interval is longer than the earlier result's, [{left:g}, {right:g}]. Say "
                "what lies outside with a function: initial=lambda x: earlier(x) repeats it."
            )
        return case


def _folder(name: str, path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{name} is {path!r}. Give the path of a folder.")
    return Path(path)


def _destination(output: PathLike | None, overwrite: bool, resume: bool) -> Destination | None:
    if output is None and not resume:
        return None
    return Destination(
        _folder("output", output), "continue" if resume else "overwrite" if overwrite else "refuse"
    )
