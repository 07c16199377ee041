"""Run many cases as one job: each on one rank, the largest first."""

import math
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.drivers.conclusion import resume_hint
from kdv_dolfinx.drivers.replay import Replay
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.errors import InputError, Interrupted, SolverError
from kdv_dolfinx.output.folder import LEVELS, Destination
from kdv_dolfinx.output.job import Job, start_job
from kdv_dolfinx.results.solution import Solution, read_solution
from kdv_dolfinx.runtime.parallel import all_or_none, on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import deferred_signals, wall_time_limit
from kdv_dolfinx.studies.dispatch import dispatch

type Level = Solution | SolverError
type _Finished = tuple[str, Solution | Path | SolverError, float | None]


@contextmanager
def job_folder(
    comm: MPI.Comm, destination: Destination | None, job: Callable[[], Job], wall_time: float | None
) -> Iterator[Path | None]:
    """Hold the job's folder, if it has one, for a block that can then be stopped. Collective."""
    if destination is None:
        if wall_time:
            raise InputError(
                "parallel.wall_time would stop the job unsaved. Give an output folder."
            )
        yield None
        return
    with deferred_signals(), wall_time_limit(wall_time), ExitStack() as stack:
        folder = on_root(comm, lambda: start_job(job(), destination, stack))
        try:
            yield folder
        except Interrupted as error:
            raise Interrupted(f"{error} {resume_hint(folder)}") from None


def cost(case: Case) -> float:
    """Return a rough measure of a run's work, to compare with other runs'."""
    cells = case.domain.cells or 1  # a study's levels all leave them open, or none does
    steps = float(cells)
    if case.time.step:
        dx = case.domain.length / cells
        step = float(case.time.step(dx=dx, cfl=dx**1.5))
        steps = case.time.duration / step if 0 < step < math.inf else 1
    return steps * cells * case.usual_degree


@dataclass
class _Progress(Reporter):
    """Shows the level under way as its share of all."""

    outer: Reporter
    finished: float
    share: float

    def progress(self, label: str, fraction: float) -> None:
        self.outer.progress("levels", self.finished + self.share * fraction)


def run_levels(
    cases: Mapping[str, Case],
    comm: MPI.Comm,
    folder: Path | None,
    reporter: Reporter,
    check_exact: Container[str] = (),
) -> dict[str, Level]:
    """Return each case's solution, or why it failed. Collective.

    Each level is an ordinary run in a subfolder, so finished ones are not computed again.
    `check_exact` names those whose exact solution is tried in the equation.
    """
    costs = {name: cost(case) for name, case in cases.items()}
    total = sum(costs.values())
    finished: dict[str, Solution | Path | SolverError] = {}

    def work(name: str) -> _Finished:
        progress = _Progress(reporter, sum(costs[n] for n in finished) / total, costs[name] / total)
        case = cases[name].changed({"output.plot": False, "output.vtx": False})
        where = Destination(folder / LEVELS / name, "continue") if folder else None
        try:
            level = run(case, MPI.COMM_SELF, where, progress, check_exact=name in check_exact)
        except SolverError as error:
            return name, error, None
        return name, level.folder or level, level._summary["solve_seconds"]

    def take(result: _Finished) -> None:
        name, level, seconds = result
        finished[name] = level
        if seconds is not None:
            reporter.note(f"{name}: {seconds:.2f} s")

    dispatch(comm, sorted(cases, key=lambda name: -costs[name]), work, take)
    shared = on_root(comm, lambda: finished)
    with all_or_none(comm):
        return {name: _opened(shared[name], case) for name, case in cases.items()}


def _opened(found: Solution | Path | SolverError, case: Case) -> Level:
    level = read_solution(found) if isinstance(found, Path) else found
    if isinstance(level, Solution):
        level._replay = Replay(case)
    return level
