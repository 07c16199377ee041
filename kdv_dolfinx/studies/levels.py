"""Run many cases at once: each on one rank, the largest first."""

import math
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.drivers.conclusion import resume_hint
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.errors import Interrupted, KdVError, SolverError
from kdv_dolfinx.output.folder import LEVELS, Destination
from kdv_dolfinx.results.dense_output import Replay
from kdv_dolfinx.results.solution import Solution, read_solution
from kdv_dolfinx.runtime.parallel import abort_if_alone, ranks_with_cores
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import stop_cause, stop_requested

# For `cost`, which only orders the levels: stand-ins for what a case leaves open.
_TYPICAL_CELLS, _TYPICAL_STAGES = 100, 3
_STEP_OVERHEAD = 1000  # a step's fixed cost, in unknowns


class _LevelReporter(Reporter):
    """Shows a level's progress as a part of its rank's whole share."""

    def __init__(self, outer: Reporter, before: float, share: float) -> None:
        self._outer, self._before, self._share = outer, before, share

    def progress(self, label: str, fraction: float) -> None:
        self._outer.progress("levels", self._before + self._share * fraction)


def cost(case: Case) -> float:
    """Return a rough measure of a run's work, to compare with other runs'."""
    cells, degree = case.domain.cells or _TYPICAL_CELLS, case.usual_degree
    steps = float(cells)
    if case.time.step:
        dx = (case.domain.interval[1] - case.domain.interval[0]) / cells
        step = float(case.time.step(dx=dx, cfl=dx**1.5))
        steps = case.time.duration / step if step > 0 and math.isfinite(step) else 1
    stages = 1 if case.time.scheme == "implicit-euler" else case.time.stages or _TYPICAL_STAGES
    return steps * (cells * degree * stages + _STEP_OVERHEAD)


def my_share(costs: Mapping[str, float], comm: MPI.Comm) -> list[str]:
    """Return this rank's levels. Each, the largest first, goes to the idlest rank. Collective."""
    shares: dict[int, list[str]] = {rank: [] for rank in ranks_with_cores(comm)}
    for name in sorted(costs, key=lambda name: -costs[name]):
        min(shares.values(), key=lambda share: sum(costs[other] for other in share)).append(name)
    return shares.get(comm.rank, [])


def stopped(folder: Path | None) -> Interrupted:
    """Return the error for a job of many levels that a signal has stopped."""
    return Interrupted(f"{stop_cause()} stopped the job. {resume_hint(folder)}".strip())


def run_levels(
    cases: Mapping[str, Case], comm: MPI.Comm, folder: Path | None, reporter: Reporter
) -> dict[str, Solution | SolverError]:
    """Return each case's solution, or why it failed. Collective.

    Each level is an ordinary run in a subfolder, so finished ones are not computed again.
    """
    costs = {name: cost(case) for name, case in cases.items()}
    mine = my_share(costs, comm)
    total, done = sum(costs[name] for name in mine), 0.0
    results: dict[str, Solution | Path | KdVError] = {}
    with abort_if_alone(comm):
        for name in mine:
            where = Destination(folder / LEVELS / name, "continue") if folder else None
            inner = _LevelReporter(reporter, done / total, costs[name] / total)
            try:
                if stop_requested():
                    raise Interrupted
                case = cases[name].changed({"output.plot": False, "output.vtx": False})
                solution = run(case, MPI.COMM_SELF, where, inner, check_exact=False)
            except (SolverError, Interrupted) as error:
                results[name] = error
            else:
                results[name] = solution.folder or solution
                reporter.note(f"{name}: {solution.summary['solve_seconds']:.2f} s")
            done += costs[name]
    results = {name: result for part in comm.allgather(results) for name, result in part.items()}
    if any(isinstance(result, Interrupted) for result in results.values()):
        raise stopped(folder)
    levels: dict[str, Solution | SolverError] = {}
    for name, case in cases.items():
        found = results[name]
        level = levels[name] = read_solution(found) if isinstance(found, Path) else found  # type: ignore[assignment]
        if isinstance(level, Solution):
            level._replay = Replay(case)
    return levels
