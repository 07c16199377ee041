"""Run a refinement study or a sweep, and leave its results."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.diagnostics.exact_check import exact_warnings
from kdv_dolfinx.drivers.checks import checked_problem
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.output.documents import DOCUMENT_VERSION, plain, write_csv, write_json
from kdv_dolfinx.output.folder import SUMMARY, Destination
from kdv_dolfinx.output.job import Job, start_job
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.runtime.environment import versions
from kdv_dolfinx.runtime.parallel import all_or_none, on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import deferred_signals, wall_time_limit
from kdv_dolfinx.studies.levels import cost, run_levels
from kdv_dolfinx.studies.plan import REFERENCE, level_cases
from kdv_dolfinx.studies.result import Study
from kdv_dolfinx.studies.rows import study_rows
from kdv_dolfinx.studies.table import is_sweep


def run_study(
    case: Case,
    key: str,
    values: Sequence[Any],
    comm: MPI.Comm,
    destination: Destination | None,
    reporter: Reporter,
) -> Study:
    """Solve a case for each value of one entry. Collective.

    It is a refinement study if the entry is one of `REFINEMENTS`, and else a sweep.
    """
    with all_or_none(comm):
        cases = level_cases(case, key, values)
    labels = _labels(key, values, cases)
    warnings = on_root(comm, lambda: _check(key, cases, labels))
    for text in warnings if comm.rank == 0 else ():
        reporter.warn(text)
    with ExitStack() as stack:
        folder = None
        if destination:
            stack.enter_context(deferred_signals())
            stack.enter_context(wall_time_limit(case.wall_time))
            job = Job("study", case, key=key, values=list(values))
            folder = on_root(comm, lambda: start_job(job, destination, stack))
        levels = run_levels(cases, comm, folder, reporter)
        reference = levels.pop(REFERENCE, None)
        rows = study_rows(case, key, values, cases, levels, reference)
        later = _level_warnings(key, cases, labels, levels, reference)
        for text in later if comm.rank == 0 else ():
            reporter.warn(text)
        failed = isinstance(reference, SolverError) or any(row["status"] != "done" for row in rows)
        summary = {
            "status": "failed" if failed else "done",
            "case": plain(case.tables),
            "key": key,
            "measured_against": _yardstick(case, reference),
            "levels": rows,
            "warnings": warnings + later,
            "solve_seconds": sum(row["solve_seconds"] or 0 for row in rows),
            "ranks": comm.size,
            "versions": versions(),
        }
        solutions = [level if isinstance(level, Solution) else None for level in levels.values()]
        study = Study(rows, solutions, summary, folder)
        if folder:
            on_root(comm, lambda: _write(study, folder, case.output.plot))
    return study


def _labels(key: str, values: Sequence[Any], cases: Mapping[str, Case]) -> dict[str, str]:
    """Return what messages call each level: its folder, and its value if that does not say it."""
    labels = {name: name for name in cases}
    if key not in ("domain.cells", "domain.degree"):
        labels |= {n: f"{n} ({key} = {plain(v)})" for n, v in zip(cases, values, strict=False)}
    return labels


def _check(key: str, cases: Mapping[str, Case], labels: Mapping[str, str]) -> list[str]:
    """Refuse a bad level before any is run, and return the doubts about the exact solution."""
    warnings = []
    for index, (name, case) in enumerate(cases.items()):
        prefix = f"{labels[name]}: " if is_sweep(key) else ""
        try:
            problem = checked_problem(case)
        except InputError as error:
            raise InputError(f"{prefix}{error}") from error
        if is_sweep(key) or index == 0:
            warnings += [prefix + text for text in exact_warnings(problem, case.usual_degree)]
    return warnings


def _yardstick(case: Case, reference: Solution | SolverError | None) -> Any:
    if isinstance(reference, Solution):
        return reference.summary["resolution"]
    return None if case.exact is None else "exact"


def _level_warnings(
    key: str,
    cases: Mapping[str, Case],
    labels: Mapping[str, str],
    levels: Mapping[str, Solution | SolverError],
    reference: Solution | SolverError | None,
) -> list[str]:
    """Return every failure, and the warnings of a sweep's levels or of the finest level.

    Coarse levels are meant to be under-resolved, and the table shows by how much.
    """
    everything = {**levels, **({REFERENCE: reference} if reference else {})}
    finest = max(everything, key=lambda name: cost(cases[name]))
    warnings = []
    for name, level in everything.items():
        if isinstance(level, SolverError):
            warnings.append(f"{labels[name]} failed: {level}")
        elif name == finest or is_sweep(key):
            warnings += [f"{labels[name]}: {text}" for text in level.warnings]
    return warnings


def _write(study: Study, folder: Path, plot: bool) -> None:
    write_csv(
        folder / "study.csv", [row | {"format_version": DOCUMENT_VERSION} for row in study.rows]
    )
    write_json(folder / SUMMARY, study.summary)
    if plot:
        from kdv_dolfinx.plots.folder import plot_study

        plot_study(folder)
