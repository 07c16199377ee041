"""The command `paper`: run every experiment, and write the tables and figures."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.output.documents import read_archive, write_archive, write_json
from kdv_dolfinx.output.folder import LEVELS, STATE, SUMMARY, Destination, claim
from kdv_dolfinx.output.job import Job
from kdv_dolfinx.paper import difference
from kdv_dolfinx.paper.experiments import FULL, QUICK, Results, Sizes, level_cases, paper_case
from kdv_dolfinx.paper.tables import all_tables, long_waves
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.runtime.environment import versions
from kdv_dolfinx.runtime.parallel import on_root, warn_on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.studies.dispatch import dispatch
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
        results = Results(sizes, solutions, _run_differences(sizes, comm, folder))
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


def _write(results: Results, summary: dict[str, Any], folder: Path) -> str:
    # Only the rank that draws should pay for importing Matplotlib.
    from kdv_dolfinx.paper.figures import draw_all

    tables = all_tables(results)
    for name, table in tables.items():
        table.write(folder / name)
    waves = long_waves(results.reference).tolist() if results.reference else []
    summary["tables"] = {name: table.rows() for name, table in tables.items()}
    summary["reference_long_waves"] = [[c.real, c.imag] for c in waves]
    write_json(folder / SUMMARY, summary)
    draw_all(results, tables, folder)  # last, so that a failure costs no result
    return "\n\n\n".join([*(table.text() for table in tables.values()), f"Results are in {folder}"])


def _run_differences(sizes: Sizes, comm: MPI.Comm, folder: Path) -> dict[str, Piecewise]:
    """Return the difference scheme's end states. Its runs are shared and kept like levels."""
    runs = {
        f"{case}-difference-{points}": (case, points)
        for case in ("one-soliton", "rough")
        for points in sizes.difference_points
    }

    def work(name: str) -> None:
        with claim(Destination(folder / LEVELS / name, "continue")) as level:
            if not (level / STATE).exists():
                write_archive(level / STATE, {"end": vars(_by_differences(*runs[name]))})

    dispatch(comm, sorted(runs, key=lambda name: -runs[name][1]), work, lambda _: None)
    return {name: Piecewise(**read_archive(folder / LEVELS / name / STATE)["end"]) for name in runs}


def _by_differences(name: str, points: int) -> Piecewise:
    """The grid values are cell means, which exist for singular data too."""
    case = paper_case(name)
    nodes = case.domain.mesh(points).nodes
    initial = Problem(case).initial.projected(nodes, 0).coefficients.ravel()
    length = float(nodes[-1] - nodes[0])
    end = difference.solve(initial, length, case.time.end, difference.courant_step(initial, length))
    return Piecewise(nodes, end[None, :, None])
