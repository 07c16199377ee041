"""Run a refinement study or a sweep, and leave its results."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import NORM_FLOOR
from kdv_dolfinx.drivers.checks import checked_problem
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.output.documents import DOCUMENT_VERSION, plain, write_csv, write_json
from kdv_dolfinx.output.folder import SUMMARY, Destination
from kdv_dolfinx.output.job import Job
from kdv_dolfinx.plots import try_drawing
from kdv_dolfinx.polynomials.extrema import largest_magnitude
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.runtime.environment import versions
from kdv_dolfinx.runtime.parallel import all_or_none, on_root, warn_on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.studies.levels import Level, cost, job_folder, run_levels
from kdv_dolfinx.studies.plan import REFERENCE, level_cases
from kdv_dolfinx.studies.result import Study, is_sweep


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
    labels = {name: name for name in cases}  # in messages; with the value, unless it says that
    if key not in ("domain.cells", "domain.degree"):
        labels |= {n: f"{n} ({key} = {plain(v)})" for n, v in zip(cases, values, strict=False)}
    on_root(comm, lambda: _check(key, cases, labels))
    # A refinement's coarse levels are meant to be under-resolved, and the table shows by how much.
    checked = set(cases) if is_sweep(key) else {max(cases, key=lambda name: cost(cases[name]))}
    job = partial(Job, "study", case, key=key, values=list(values))
    with job_folder(comm, destination, job, case.wall_time) as folder:
        levels = run_levels(cases, comm, folder, reporter, check_exact=checked)
        warnings = []
        for name, level in levels.items():
            if isinstance(level, SolverError):
                warnings.append(f"{labels[name]} failed: {level}")
            elif name in checked:
                warnings += [f"{labels[name]}: {text}" for text in level.warnings]
        reference = levels.pop(REFERENCE, None)
        rows = _rows(case, key, values, cases, levels, reference)
        failed = isinstance(reference, SolverError) or any(row["status"] != "done" for row in rows)
        against = None if case.exact is None else "exact"
        if isinstance(reference, Solution):
            against = reference.summary["resolution"]
        summary = {
            "status": "failed" if failed else "done",
            "case": plain(case.tables),
            "key": key,
            "measured_against": against,
            "levels": rows,
            "warnings": warnings,
            "solve_seconds": sum(row["solve_seconds"] or 0 for row in rows),
            "ranks": comm.size,
            "versions": versions(),
        }
        solutions = [level if isinstance(level, Solution) else None for level in levels.values()]
        study = Study(rows, solutions, summary, folder)
        failures = on_root(comm, lambda: _write(study, folder, case)) if folder else []
        warn_on_root(comm, reporter, warnings + failures)
    return study


def _check(key: str, cases: Mapping[str, Case], labels: Mapping[str, str]) -> None:
    """Refuse a bad level before any is run."""
    for name, case in cases.items():
        try:
            checked_problem(case)
        except InputError as error:
            raise InputError(f"{labels[name]}: {error}" if is_sweep(key) else str(error)) from error


def _rows(
    case: Case,
    key: str,
    values: Sequence[Any],
    cases: Mapping[str, Case],
    levels: Mapping[str, Level],
    reference: Level | None,
) -> list[dict[str, Any]]:
    """Return the rows of study.csv: each level's resolution, error and rate."""
    published = dict(zip(*(case.study.get(n, []) for n in ("cells", "published")), strict=False))
    rows: list[dict[str, Any]] = []
    for value, (name, level) in zip(values, levels.items(), strict=True):
        summary: Any = level._summary if isinstance(level, Solution) else {"status": "failed"}
        used = summary.get("resolution", vars(cases[name].domain))
        row = {key: plain(value)} if is_sweep(key) else {}
        row |= {column: used.get(column) for column in ("cells", "degree", "step", "steps")}
        row |= {"error": summary.get("error"), "rate": None}
        if isinstance(level, Solution) and isinstance(reference, Solution):
            # With ends the wave may have left, so the norm has the floor that a tolerance gives it.
            floor = NORM_FLOOR * reference.invariants["l2_norm"].max() * bool(case.ends)
            row["error"] = level._end.distance(reference._end, float(floor))
        if is_sweep(key):
            row["basis"] = summary.get("basis", "elements") if "resolution" in summary else None
            row |= {"modes": used.get("modes"), "estimated_error": summary.get("estimated_error")}
            row["peak"] = largest_magnitude(level._end) if isinstance(level, Solution) else None
        elif rows:
            row["rate"] = _rate(key.split(".")[1], rows[-1], row)
        if published and key == "domain.cells":
            row["published"] = published.get(row["cells"]) or None
        row |= {column: summary.get(column) for column in ("solve_seconds", "status")}
        rows.append(row | {"level": name})
    return rows


def _rate(variable: str, coarse: Mapping[str, Any], fine: Mapping[str, Any]) -> float | None:
    """Return the order of convergence; for the degree, the digits gained by each."""
    if not (coarse["error"] and fine["error"]) or coarse[variable] == fine[variable]:
        return None
    digits = math.log10(coarse["error"] / fine["error"])
    if variable == "degree":
        return float(digits / (fine["degree"] - coarse["degree"]))
    ratio = fine[variable] / coarse[variable]
    return digits / math.log10(ratio if variable == "cells" else 1 / ratio)


def _write(study: Study, folder: Path, case: Case) -> list[str]:
    """Write the files. Return why the picture failed, if it did."""

    def draw() -> None:
        from kdv_dolfinx.plots.study import picture_name

        if name := picture_name(study.summary):
            study.plot(folder / f"{name}.png")

    rows = [row | {"format_version": DOCUMENT_VERSION} for row in study.rows]
    write_csv(folder / "study.csv", rows)
    write_json(folder / SUMMARY, study.summary)
    return try_drawing(draw) if case.output.plot else []
