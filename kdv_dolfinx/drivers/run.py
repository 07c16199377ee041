"""Start one run: choose its ranks, check its case and claim its folder."""

from contextlib import ExitStack, nullcontext
from pathlib import Path

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.fingerprint import fingerprint, values_read
from kdv_dolfinx.drivers.attempts import solving
from kdv_dolfinx.drivers.checkpoint import peek_checkpoint
from kdv_dolfinx.drivers.checks import checked_problem
from kdv_dolfinx.drivers.conclusion import Run
from kdv_dolfinx.drivers.replay import Replay
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import BLOCK_BYTES, FEWEST_CELLS, MOST_FRAMES, MOST_STORED_VALUES
from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.output.job import FORM_VALUES, Job, start_job
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.results.solution import Solution, is_finished, read_solution
from kdv_dolfinx.runtime.clock import off_the_clock, solving_time
from kdv_dolfinx.runtime.memory import free_memory
from kdv_dolfinx.runtime.parallel import abort_if_alone, all_or_none, on_root, ranks_with_cores
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import deferred_signals, wall_time_limit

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
    if case.wall_time and not destination:
        raise InputError("parallel.wall_time would stop the run unsaved. Give an output folder.")
    is_member = comm.rank in _team(case, comm, destination)
    team = comm.Split(0 if is_member else MPI.UNDEFINED)
    result: Solution | Path | None = None
    plan = problem = None
    signals = deferred_signals() if destination else nullcontext()
    with signals, wall_time_limit(case.wall_time), all_or_none(comm), ExitStack() as stack:
        if is_member:
            stack.callback(team.Free)
            stack.enter_context(abort_if_alone(team))
            stack.enter_context(solving(case))
            started = solving_time()
            with all_or_none(team):
                problem = checked_problem(case)
                if not destination:
                    _check_memory(problem, comm.size)
            if team.size > 1:
                _check_ranks_agree(problem, team)
            folder = _claim(problem, team, destination, stack) if destination else None
            if folder and on_root(team, lambda: is_finished(folder)):
                result = folder
            else:
                work = Run(problem, team, folder, reporter, started)
                result = work.finish(check_exact)
                plan = work.search.plan.stored()
    if comm.size > 1:
        result, plan = comm.bcast((result, plan))
    assert result is not None
    solution = read_solution(result) if isinstance(result, Path) else result
    solution._replay = Replay(case, problem, plan)
    return solution


def _check_memory(problem: Problem, ranks: int) -> None:
    """Refuse a result that has no folder to go to, and would not fit in memory."""
    output = problem.case.output
    samples = output.gauge_times.count if output.gauge_times else 0
    values = output.frames * output.points + (output.frames + samples) * len(output.gauges)
    size = values * len(problem.equation.fields) * np.dtype(float).itemsize
    # Each rank gets one. There are also the last attempt's, and a copy on its way to the others.
    needed = size * (ranks + 2)
    if needed > BLOCK_BYTES and needed > (free := free_memory()):
        raise InputError(
            f"The frames need {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            "Lower output.frames or output.points, or give an output folder to hold them."
        )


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


def _check_ranks_agree(problem: Problem, team: MPI.Comm) -> None:
    """Code may hold a rank's own variables, so a case with code is compared by its numbers."""
    case = problem.case
    mine = (_checksum(problem), list(problem.equation.numbers)) if case.code else case.fingerprint
    if any(theirs != mine for theirs in team.allgather(mine)):
        raise InputError(
            "The ranks that share this run were given different cases. Give each the same data, "
            "with the same seed if it is random."
        )


def _checksum(problem: Problem) -> str:
    values = problem.initial(problem.output_points).ravel()
    return f"{values @ np.cos(np.arange(len(values)) ** 2.0):.7g}"


def _claim(problem: Problem, team: MPI.Comm, destination: Destination, stack: ExitStack) -> Path:
    """Return the run's folder, which is held until the stack closes."""
    with off_the_clock():
        return on_root(team, lambda: _start(problem, destination, stack))


def _start(problem: Problem, destination: Destination, stack: ExitStack) -> Path:
    job = Job("run", problem.case)
    if job.document["from_python"]:
        # Older jobs have only this, and no fingerprint sees a file that a function reads.
        job.document["initial data"] = _checksum(problem)
    is_file = isinstance(problem.case.form, Path | str)
    if is_file and (values := values_read(problem.equation.form.module)):
        job.document[FORM_VALUES] = fingerprint(values)
    if destination.if_used == "continue":
        _check_extension(problem.case, destination.path)
    return start_job(job, destination, stack)


def _check_extension(case: Case, folder: Path) -> None:
    """Refuse an end that would take too many frames, at the spacing that the folder's run has."""
    if saved := peek_checkpoint(folder):
        frames = case.output.frame_times.spaced(saved["spacing"]).count
        if frames > MOST_FRAMES or frames * case.output.points > MOST_STORED_VALUES:
            raise InputError(
                f"An extended run keeps the spacing of its frames, so it would have {frames:,} "
                "of them, which is too many. Give an earlier end, or start a new run."
            )
