"""Start one run: choose its ranks, check its case and claim its folder."""

from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.drivers.attempts import check_extension
from kdv_dolfinx.drivers.checkpoint import peek_checkpoint
from kdv_dolfinx.drivers.checks import checked_problem
from kdv_dolfinx.drivers.conclusion import Run
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import FEWEST_CELLS
from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.output.job import Job, start_job
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.results.solution import Solution, is_finished, read_solution
from kdv_dolfinx.runtime.clock import off_the_clock, solving_time
from kdv_dolfinx.runtime.environment import one_blas_thread
from kdv_dolfinx.runtime.parallel import abort_if_alone, all_or_none, on_root, ranks_with_cores
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import (
    deferred_signals,
    wall_time_limit,
)

_FEWEST_UNKNOWNS_A_RANK = 10_000


def run(
    case: Case,
    comm: MPI.Comm,
    destination: Destination | None,
    reporter: Reporter,
    *,
    check_exact: bool = True,
) -> Solution:
    """Solve a case. Collective; ranks that the run does not need sleep."""
    is_member = comm.rank in _team(case, comm, destination)
    team = comm.Split(0 if is_member else MPI.UNDEFINED)
    result: Solution | Path | None = None
    with ExitStack() as stack:
        if destination:
            stack.enter_context(deferred_signals())
            stack.enter_context(wall_time_limit(case.wall_time))
        elif case.wall_time:
            raise InputError(
                "parallel.wall_time would stop the run unsaved. Give an output folder."
            )
        with all_or_none(comm):
            if is_member:
                stack.callback(team.Free)
                # An overflow ends in an error of its own.
                with (
                    abort_if_alone(team),
                    one_blas_thread(),
                    np.errstate(over="ignore", invalid="ignore"),
                ):
                    result = _run_on(case, team, destination, reporter, check_exact)
    result = comm.bcast(result) if comm.size > 1 else result
    assert result is not None
    return read_solution(result) if isinstance(result, Path) else result


def _team(case: Case, comm: MPI.Comm, destination: Destination | None) -> list[int]:
    cells = case.domain.cells
    if case.split:
        if not cells and comm.size > 1 and destination and destination.if_used == "continue":
            cells = on_root(comm, lambda: peek_checkpoint(destination.path).get("first_cells"))
        return list(range(comm.size))[: cells and cells // FEWEST_CELLS]
    if case.split is None and cells:
        unknowns = cells * max(case.usual_degree - 1, 1)
        return ranks_with_cores(comm)[: max(unknowns // _FEWEST_UNKNOWNS_A_RANK, 1)]
    return [0]


def _run_on(
    case: Case,
    comm: MPI.Comm,
    destination: Destination | None,
    reporter: Reporter,
    check_exact: bool,
) -> Solution | Path | None:
    started = solving_time()
    with all_or_none(comm):
        problem = checked_problem(case)
    with ExitStack() as stack:
        folder = None
        if destination:
            with off_the_clock():
                folder = on_root(comm, lambda: _start(problem, destination, stack))
                if on_root(comm, lambda: is_finished(folder)):
                    return folder
        return Run(problem, comm, folder, reporter, started).finish(check_exact)


def _start(problem: Problem, destination: Destination, stack: ExitStack) -> Path:
    job = Job("run", problem.case)
    if job.document["from_python"]:
        # The job cannot hold a function or an array, yet must tell one from another.
        values = problem.initial(problem.output_points).ravel()
        job.document["initial data"] = f"{values @ np.cos(np.arange(len(values)) ** 2.0):.7g}"
    if destination.if_used == "continue":
        check_extension(problem.case, destination.path)
    return start_job(job, destination, stack)
