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
    loaded = _case(case, keywords, comm)
    key, values = choose_levels(loaded, cells, steps, degrees, sweep)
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
        if isinstance(keywords.get("exact"), Solution):
            raise InputError("exact must hold at every x and t. Give an expression or f(x, t).")
        if isinstance(earlier := keywords.get("initial"), Solution):
            return _continuation(case, keywords, earlier)
        return load_case({} if case is None else case, keyword_changes(keywords))


def _continuation(case: CaseLike | None, keywords: Mapping[str, Any], earlier: Solution) -> Case:
    """Return a case that starts from a solution's end state, by default on its interval."""
    left, right = earlier.summary["case"]["domain"]["interval"]

    def end_state(x: np.ndarray) -> list[np.ndarray]:
        return [earlier(x, field=name) for name in earlier.fields]

    tables = {"domain": {"interval": [left, right]}} if case is None else case
    loaded = load_case(tables, keyword_changes({**keywords, "initial": end_state}))
    if np.ptp(loaded.domain.interval) > (right - left) * (1 + 1e-9):
        raise InputError(
            f"The interval is longer than the earlier result's, [{left:g}, {right:g}]. Say what "
            "lies outside with a function: initial=lambda x: earlier(x) repeats it."
        )
    return loaded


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
