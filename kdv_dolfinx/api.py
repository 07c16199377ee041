"""The Python interface. docs/python.md is its manual."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.case import implied
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.changes import Tables
from kdv_dolfinx.case.data import data_entries
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import CaseLike, load_tables
from kdv_dolfinx.case.paths import Files
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.drivers.replay import Replay
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.errors import InputError, short_traceback
from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.results.fit import Fit
from kdv_dolfinx.results.report import Report
from kdv_dolfinx.results.solitons import Solitons
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.results.spectrum import Spectrum
from kdv_dolfinx.results.stored_case import case_of_folder, is_result_folder
from kdv_dolfinx.results.waves import Dispersion, TravellingWave, travelling_waves
from kdv_dolfinx.runtime.parallel import all_or_none, on_root
from kdv_dolfinx.runtime.reporter import PythonReporter
from kdv_dolfinx.runtime.signals import parse_wall_time, wall_time_limit
from kdv_dolfinx.studies.ensemble import run_ensemble
from kdv_dolfinx.studies.ensemble_result import Ensemble
from kdv_dolfinx.studies.members import completing_entries, listed_members
from kdv_dolfinx.studies.plan import choose_levels, own_parameters
from kdv_dolfinx.studies.result import Study, as_folder
from kdv_dolfinx.studies.result import load as load
from kdv_dolfinx.studies.resume import resume_job
from kdv_dolfinx.studies.study import run_study

PathLike = str | os.PathLike[str]

_NAMING_THE_FORM = ("form", "equation.form", "equation", "parameters")


@short_traceback
def solve(
    case: CaseLike | None = None,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Solution:
    """Solve a KdV-type equation from initial data, to a stated accuracy, and return the solution.

    For example, `solve(initial="3*exp(-x^2)", interval=(-20, 20), end=2, tolerance=1e-6)`.

    Args:
        case: A built-in case's name, the path of a case file, or its tables as a dict.
        output: A folder for the results and checkpoints. Without one nothing is written.
        overwrite: Replace results that the folder holds.
        resume: Go on with the run that the folder holds.
        comm: The MPI ranks that take part. All of them must make the call.
        **keywords: Entries of the case. Any name that is not below is a parameter of the form,
            such as `dispersion`. docs/keywords.md has their defaults and limits.

    Keyword Args:
        form: A built-in equation's name, or the path of a form file. The default is "kdv".
        interval: The pair (left, right). It is periodic unless there is a `boundary`.
        initial: An expression in x, a function, samples, a file, a family or a `Solution`.
        end: The time at which the run ends.
        start: The time of the initial data.
        tolerance: The relative L2 error that every frame and record must meet.
        budget: The seconds that reaching it may take.
        boundary: The conditions at the "left" and the "right" end, or "open" for either.
        left: The left end's entry of `boundary`.
        right: The right end's entry of `boundary`.
        exact: A known solution to measure the error against. It also serves as `initial`.
        manufactured: Add the forcing that makes `exact` a solution.
        constants: Named numbers for any expression.
        data: Named tables of samples, which any expression may call.
        columns: The columns to read from the file of `initial`.
        parameters: The form's parameters as a dict, for one that is named like a keyword.
        points: The number of equally spaced output points.
        frames: The number of equally spaced times at which the solution is stored.
        times: A list of those times, in place of `frames`.
        gauges: Positions at which to record the solution.
        gauge_step: The time between a gauge's samples.
        measured: A record to compare with, for each gauge.
        title: The heading of reports and pictures.
        names: What files and pictures call x, time and the fields.
        units: Their units.
        plot: Draw a picture into the `output` folder.
        paraview: Also write solution.pvd there.
        vtx: Also write solution.bp there.
        diagnostics: Also record the paper's weighted norm and Kato sum.
        basis: "auto", "elements" or "fourier".
        cells: The number of cells. By default the solver chooses it, as it does the degree,
            the step, the scheme and the stages.
        degree: The polynomial degree of the elements.
        mesh: A mesh file or a list of nodes, in place of `interval`.
        grade: A region in which the cells are narrower.
        penalty: Penalise the jumps of u_xx between cells.
        weight: The test functions' weight: "none", "linear", "ramp" or an expression.
        radius: The paper's R, for the ramp weight and the Kato sum.
        step: The time step, as a number or an expression in dx.
        scheme: "gauss", "radau" or "implicit-euler".
        stages: The number of Runge-Kutta stages.
        iteration: "newton", or the paper's "fixed-point".
        newton_tolerance: The relative change at which a step's iteration stops.
        petsc: PETSc options for the steps' nonlinear solver.
        split: Whether the ranks share one run.
        wall_time: Save and stop before so long has passed.
        checkpoint_seconds: The time between checkpoints.
        t_span: SciPy's name for (start, end).
        t_eval: SciPy's name for `times`.

    Raises:
        InputError: The case cannot be used.
        SolverError: The computation failed. A missed tolerance is a `KdVWarning` instead.
    """
    destination = _destination(output, overwrite, resume)
    loaded = _case(case, keywords, comm)
    with PythonReporter() as reporter:
        return run(loaded, comm, destination, reporter)


@short_traceback
def study(
    case: CaseLike | None = None,
    *,
    cells: Sequence[int] | int | None = None,
    steps: Sequence[float | str] | None = None,
    degrees: Sequence[int] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    members: Sequence[Mapping[str, Any]] | PathLike | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Study | Ensemble:
    """Solve a problem at several resolutions, or for several values of one entry.

    Give one of `cells`, `steps`, `degrees` and `sweep`, as in `sweep={"dispersion": [1, 2]}`; a
    single number of `cells` fixes the mesh. Or give `members`, a dict of entries for each or the
    path of their table, for an `Ensemble`. The other arguments are those of `solve`.
    """
    if isinstance(cells, int | np.integer):
        keywords = {**keywords, "cells": cells}
        cells = None
    destination = _destination(output, overwrite, resume)
    if members is not None:
        listed = listed_members(members, (cells, steps, degrees, sweep))
        loaded = _case(case, completing_entries(listed) | keywords, comm)
        listed = [{key: _entry(key, value, loaded) for key, value in m.items()} for m in listed]
        with PythonReporter() as reporter:
            return run_ensemble(loaded, listed, comm, destination, reporter)
    if isinstance(sweep, Mapping) and isinstance(sweep.get("initial"), list | tuple):
        keywords = {"initial": next(iter(sweep["initial"]), None), **keywords}
    loaded = _case(case, keywords, comm)
    key, values = choose_levels(loaded, cells, steps, degrees, sweep)
    with all_or_none(comm):
        values = [_entry(key, value, loaded) for value in values]
    with PythonReporter() as reporter:
        return run_study(loaded, key, values, comm, destination, reporter)


@short_traceback
def resume(
    folder: PathLike,
    *,
    end: float | str | None = None,
    wall_time: float | str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Solution | Study | Ensemble:
    """Finish the run or study in a folder, or extend a run to a later `end`."""
    changes = {} if end is None else {"time.end": end}
    seconds = None if wall_time is None else parse_wall_time(wall_time)
    with wall_time_limit(seconds, overrides=True), PythonReporter() as reporter:
        return resume_job(as_folder("folder", folder), changes, comm, reporter)


@short_traceback
def solitons(
    case: CaseLike | Solution | None = None,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Solitons:
    """Find the solitons that KdV data will become, without a run.

    Args:
        case: As for `solve`, but it needs no end time; or a run's folder or `Solution`, for its
            initial data.
        output: A folder for solitons.csv and solitons.png. The others are those of `solve`.

    Raises:
        InputError: The equation is not KdV with constant coefficients, or the data fills a period.
    """
    return _report(Solitons, implied.with_any_end, case, keywords, output, overwrite, comm)


@short_traceback
def spectrum(
    case: CaseLike | Solution | None = None,
    *,
    record: Any = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Spectrum:
    """Find the cnoidal modes of periodic KdV data, and which are solitons.

    A gauge's `record`, as a file or as samples in time, takes the place of the initial data. The
    other arguments are those of `solitons`.
    """
    if record is None:
        return _report(Spectrum, implied.with_any_end, case, keywords, output, overwrite, comm)
    keywords["data.record"] = data_entries(record)
    find = partial(Spectrum, of_record=True)
    return _report(find, implied.with_equation_alone, case, keywords, output, overwrite, comm)


@short_traceback
def travelling_wave(
    case: CaseLike | Solution | None = None,
    *,
    speed: ArrayLike | None = None,
    height: ArrayLike | None = None,
    wavelength: float | str | None = None,
    mean: ArrayLike = 0,
    sign: int = 0,
    output: PathLike | None = None,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Any:
    """Return a `TravellingWave` of a case's equation, or for a list a `Branch` of them.

    Args:
        speed, height: Give one. The height is from crest to trough.
        wavelength: Without one, the wave is solitary.
        mean: The level, of the first field or of each.
        sign: 1 for a solitary hump, or -1 for a trough. The others are those of `solitons`.
    """
    find = partial(
        travelling_waves, speed=speed, height=height, wavelength=wavelength, mean=mean, sign=sign
    )
    return _report(find, implied.with_equation_alone, case, keywords, output, overwrite, comm)


@short_traceback
def dispersion_relation(
    case: CaseLike | Solution | None = None,
    *,
    k: ArrayLike,
    mean: ArrayLike = 0,
    output: PathLike | None = None,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Dispersion:
    """Find the frequencies and speeds of small waves of the wavenumbers `k`.

    The other arguments are those of `travelling_wave`.
    """
    find = partial(Dispersion, k=k, mean=mean)
    return _report(find, implied.with_equation_alone, case, keywords, output, overwrite, comm)


def _report[R: Report](
    find: Callable[[Case], R],
    completed: Callable[[Tables], Tables],
    case: CaseLike | Solution | None,
    keywords: Mapping[str, Any],
    output: PathLike | None,
    overwrite: bool,
    comm: MPI.Comm,
) -> R:
    files = None
    if isinstance(case, Solution):
        own = (case._replay or Replay()).case(case, trusted=True)
        case = own.tables
        files = own.files
    elif isinstance(case, str | os.PathLike) and is_result_folder(case):
        case = case_of_folder(Path(case)).tables
    loaded = _case(case, keywords, comm, completed, files)
    with all_or_none(comm):
        found = find(loaded)
    for text in found.warnings if comm.rank == 0 else ():
        PythonReporter().warn(text)
    if output is not None:
        on_root(comm, lambda: found.save(as_folder("output", output), overwrite=overwrite))
    return found


@short_traceback
def fit(
    case: CaseLike | None = None,
    *,
    unknowns: Mapping[str, Any] | None = None,
    observed: Any = None,
    noise: Any = None,
    weights: Any = None,
    starts: int | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    **keywords: Any,
) -> Fit:
    """Find numbers of a case from measurements, with their standard errors.

    Args:
        unknowns: For each name, such as "dispersion" or "constants.d", its start or (start,
            least, most). A table, such as "data.bed", takes a dict with its nodes and start.
        observed: A table with the columns t, x and a field's name; by default `output.measured`.
        noise: The measurements' standard deviation; by default the residual tells it.
        weights: Those of the squared residuals.
        starts: The most starts to try. The other arguments are those of `solve`.
    """
    from kdv_dolfinx.fitting.driver import Fitting  # SciPy's optimisers are slow to import

    gaps = {key: keywords.pop(key, None) for key in ("missing", "bridge")}  # of `observed`
    job = Fitting(
        unknowns=unknowns, observed=observed, noise=noise, weights=weights, starts=starts, **gaps
    )
    loaded = _case(case, keywords, comm, job.completed)
    with PythonReporter() as reporter:
        return job.run(loaded, comm, _destination(output, overwrite, resume=False), reporter)


def _case(
    case: CaseLike | None,
    keywords: Mapping[str, Any],
    comm: MPI.Comm,
    completed: Callable[[Tables], Tables] = implied.with_implied_end,
    files: Files | None = None,
) -> Case:
    if not isinstance(comm, MPI.Comm):
        raise InputError(f"comm is {comm!r}. Give an MPI communicator, or leave it out.")
    with all_or_none(comm):
        tables = {} if case is None else case
        form = {key: value for key, value in keywords.items() if key in _NAMING_THE_FORM}
        own = own_parameters(keywords, lambda: load_tables(tables, keyword_changes(form)))
        keywords = {f"equation.{k}" if k in own else k: v for k, v in keywords.items()}
        changes = keyword_changes(keywords)
        start = changes.get("initial.function")
        changes = {key: _entry(key, value) for key, value in changes.items()}
        if case is None and isinstance(start, Solution):
            tables = {"domain": {"interval": list(start._frames.interval)}}
        if case is None and isinstance(start, TravellingWave):
            tables = start._tables(changes)
        loaded = Case(implied.with_implied_interval(completed(load_tables(tables, changes))), files)
        _entry("initial", start, loaded)  # only now is the interval known
        return loaded


def _entry(key: str, value: Any, case: Case | None = None) -> Any:
    """Return a value, with an earlier result as its end state, which must cover the case."""
    if isinstance(value, Solution) and key.startswith("exact"):
        raise InputError("exact must hold at every x and t. Give an expression or f(x, t).")
    if not (isinstance(value, Solution) and key in ("initial", "initial.function")):
        return value
    left, right = value._frames.interval
    if case and case.domain.length > (right - left) * (1 + SLACK):
        raise InputError(
            f"The interval is longer than the earlier result's, [{left:g}, {right:g}]. Say "
            "what lies outside with a function: initial=lambda x: earlier(x) repeats it."
        )
    return EndState(value)


class EndState:
    """An earlier result's end state, as initial data."""

    def __init__(self, earlier: Solution) -> None:
        self._earlier = earlier
        self.interval = list(earlier._frames.interval)  # stored jobs' fingerprints count it

    def __call__(self, x: np.ndarray) -> list[np.ndarray]:
        return [self._earlier(x, field=name) for name in self._earlier.fields]


def _destination(output: PathLike | None, overwrite: bool, resume: bool) -> Destination | None:
    if output is None and not resume:
        return None
    return Destination(
        as_folder("output", output),
        "continue" if resume else "overwrite" if overwrite else "refuse",
    )
