"""Run a refinement study or a sweep, and leave its results."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.drivers.checks import checked_problem
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.output.documents import DOCUMENT_VERSION, plain, write_csv, write_json
from kdv_dolfinx.output.folder import SUMMARY, Destination
from kdv_dolfinx.output.job import Job
from kdv_dolfinx.plots import try_drawing
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.runtime.environment import versions
from kdv_dolfinx.runtime.parallel import all_or_none, on_root, warn_on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.studies.levels import Level, cost, job_folder, run_levels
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
    on_root(comm, lambda: _check(key, cases, labels))
    # A refinement's coarse levels are meant to be under-resolved, and the table shows by how much.
    checked = set(cases) if is_sweep(key) else {max(cases, key=lambda name: cost(cases[name]))}

    def job() -> Job:
        return Job("study", case, key=key, values=list(values))

    with job_folder(comm, destination, job, case.wall_time) as folder:
        levels = run_levels(cases, comm, folder, reporter, check_exact=checked)
        warnings = []
        for name, level in levels.items():
            if isinstance(level, SolverError):
                warnings.append(f"{labels[name]} failed: {level}")
            elif name in checked:
                warnings += [f"{labels[name]}: {text}" for text in level.warnings]
        reference = levels.pop(REFERENCE, None)
        rows = study_rows(case, key, values, cases, levels, reference)
        failed = isinstance(reference, SolverError) or any(row["status"] != "done" for row in rows)
        summary = {
            "status": "failed" if failed else "done",
            "case": plain(case.tables),
            "key": key,
            "measured_against": _measured_against(case, reference),
            "levels": rows,
            "warnings": warnings,
            "solve_seconds": sum(row["solve_seconds"] or 0 for row in rows),
            "ranks": comm.size,
            "versions": versions(),
        }
        if folder:
            on_root(comm, lambda: _write(summary, folder))
        warn_on_root(comm, reporter, warnings)
        if folder and case.output.plot:
            failures = on_root(comm, lambda: try_drawing(lambda: _draw(folder)))
            warn_on_root(comm, reporter, failures)
    solutions = [level if isinstance(level, Solution) else None for level in levels.values()]
    return Study(rows, solutions, summary, folder)


def _labels(key: str, values: Sequence[Any], cases: Mapping[str, Case]) -> dict[str, str]:
    """Return what messages call each level: its folder, and its value if that does not say it."""
    labels = {name: name for name in cases}
    if key not in ("domain.cells", "domain.degree"):
        labels |= {n: f"{n} ({key} = {plain(v)})" for n, v in zip(cases, values, strict=False)}
    return labels


def _check(key: str, cases: Mapping[str, Case], labels: Mapping[str, str]) -> None:
    """Refuse a bad level before any is run."""
    for name, case in cases.items():
        try:
            checked_problem(case)
        except InputError as error:
            raise InputError(f"{labels[name]}: {error}" if is_sweep(key) else str(error)) from error


def _measured_against(case: Case, reference: Level | None) -> Any:
    if isinstance(reference, Solution):
        return reference.summary["resolution"]
    return None if case.exact is None else "exact"


def _write(summary: dict[str, Any], folder: Path) -> None:
    rows = [row | {"format_version": DOCUMENT_VERSION} for row in summary["levels"]]
    write_csv(folder / "study.csv", rows)
    write_json(folder / SUMMARY, summary)


def _draw(folder: Path) -> None:
    from kdv_dolfinx.plots.folder import plot_study

    plot_study(folder)
