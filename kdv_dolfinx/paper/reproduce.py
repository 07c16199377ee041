"""The command `paper`: run every experiment, and write the tables and figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.output.documents import write_json
from kdv_dolfinx.output.folder import SUMMARY, Destination
from kdv_dolfinx.output.job import Job
from kdv_dolfinx.paper.difference_runs import run_differences
from kdv_dolfinx.paper.experiments import FULL, QUICK, level_cases
from kdv_dolfinx.paper.measures import long_waves
from kdv_dolfinx.paper.results import Results
from kdv_dolfinx.paper.tables import all_tables
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.runtime.environment import versions
from kdv_dolfinx.runtime.parallel import on_root, warn_on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.studies.levels import job_folder, run_levels


def reproduce(
    quick: bool, comm: MPI.Comm, destination: Destination, reporter: Reporter
) -> tuple[str, bool]:
    """Return the tables as text, and whether every run succeeded. Collective.

    Runs that the folder holds already are not computed again.
    """
    sizes = QUICK if quick else FULL
    with job_folder(comm, destination, lambda: Job("paper", None, quick=quick), None) as folder:
        assert folder
        levels = run_levels(level_cases(sizes), comm, folder, reporter)
        solutions = {name: run for name, run in levels.items() if isinstance(run, Solution)}
        ends = {name: run._end for name, run in solutions.items()}
        results = Results(sizes, solutions, ends | run_differences(sizes, comm, folder))

        failures = [f"{n} failed: {run}" for n, run in levels.items() if n not in solutions]
        warn_on_root(comm, reporter, failures)
        summary = {
            "status": "failed" if failures else "done",
            "command": "paper",
            "quick": quick,
            "warnings": failures,
            "solve_seconds": sum(run.summary["solve_seconds"] for run in solutions.values()),
            "ranks": comm.size,
            "versions": versions(),
            "runs": {name: _about(run) for name, run in levels.items()},
        }
        return on_root(comm, lambda: _write(results, summary, folder)), not failures


def _about(run: Solution | SolverError) -> dict[str, Any]:
    if isinstance(run, SolverError):
        return {"status": "failed", "message": str(run)}
    return {key: run.summary[key] for key in ("status", "resolution", "solve_seconds", "warnings")}


def _write(results: Results, summary: Mapping[str, Any], folder: Path) -> str:
    # Only the rank that draws should pay for importing Matplotlib.
    from kdv_dolfinx.paper.figures import draw_all

    tables = all_tables(results)
    for table in tables.values():
        table.write(folder)
    waves = long_waves(results.reference).tolist() if results.reference else []
    measured = {
        "tables": {name: table.rows() for name, table in tables.items()},
        "reference_long_waves": [[c.real, c.imag] for c in waves],
    }
    write_json(folder / SUMMARY, {**summary, **measured})
    draw_all(results, tables, folder)  # last, so that a failure costs no result
    return "\n\n\n".join([*(table.text() for table in tables.values()), f"Results are in {folder}"])
