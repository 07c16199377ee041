"""One run: choose its ranks, check its case, solve, and leave the results."""

import shlex
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.diagnostics.exact_check import exact_warnings
from kdv_dolfinx.diagnostics.jumps import coefficient_jumps, data_warnings, unseen_warnings
from kdv_dolfinx.diagnostics.sampling import output_points, series_names
from kdv_dolfinx.drivers.attempts import Attempts, check_extension, checkpointed_cells
from kdv_dolfinx.drivers.reporter import Reporter
from kdv_dolfinx.drivers.solution import Solution, is_finished, read_solution, write_result
from kdv_dolfinx.drivers.summary import results, summarise
from kdv_dolfinx.errors import InputError, Interrupted, KdVError, SolverError
from kdv_dolfinx.limits import FEWEST_CELLS
from kdv_dolfinx.output.documents import write_json
from kdv_dolfinx.output.folder import FRAMES, SUMMARY, Destination
from kdv_dolfinx.output.frames import check_names, read_frames
from kdv_dolfinx.output.job import Job, start_job
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock, solving_time
from kdv_dolfinx.runtime.environment import one_blas_thread
from kdv_dolfinx.runtime.parallel import abort_if_alone, all_or_none, on_root, ranks_with_cores
from kdv_dolfinx.runtime.signals import deferred_signals, stop_requested
from kdv_dolfinx.timestepping.integrator import case_step
from kdv_dolfinx.timestepping.snes import petsc_options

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
            cells = on_root(comm, lambda: checkpointed_cells(destination.path))
        return list(range(comm.size))[: cells and cells // FEWEST_CELLS]
    if case.split is None and cells:
        unknowns = cells * max((case.domain.degree or 3) - 1, 1)
        return ranks_with_cores(comm)[: max(unknowns // _FEWEST_UNKNOWNS_A_RANK, 1)]
    return [0]


def resume_hint(folder: Path | None) -> str:
    """Return the sentence that tells how to finish a stopped job."""
    return f"Finish it with: kdv-dolfinx resume {shlex.quote(str(folder))}" if folder else ""


def checked_problem(case: Case) -> Problem:
    """Return a case's problem, having refused all that can be refused before any work."""
    problem = Problem(case)
    check_names(problem.equation.fields, series_names(problem))
    if case.time.step:
        case_step(problem, case.domain.cells or FEWEST_CELLS)
    elif case.domain.cells:
        case.domain.nodes(case.domain.cells)
    if case.exact is not None:
        with off_the_clock():
            _ = problem.exact_at_end  # fitting it refuses one that is not finite
    return problem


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
        return _Run(problem, comm, folder, reporter, started).finish(check_exact)


def _start(problem: Problem, destination: Destination, stack: ExitStack) -> Path:
    job = Job("run", problem.case)
    if job.document["from_python"]:
        # The job cannot hold a function or an array, yet must tell one from another.
        values = problem.initial(output_points(problem)).ravel()
        job.document["initial data"] = f"{values @ np.cos(np.arange(len(values)) ** 2.0):.7g}"
    if destination.if_used == "continue":
        check_extension(problem.case, destination.path)
    return start_job(job, destination, stack)


class _Run:
    def __init__(
        self,
        problem: Problem,
        comm: MPI.Comm,
        folder: Path | None,
        reporter: Reporter,
        start: float,
    ) -> None:
        self._problem, self._comm, self._folder, self._reporter = problem, comm, folder, reporter
        self._attempts = Attempts(problem, comm, folder, started=start)
        self._warnings: list[str] = []

    def _warn(self, warnings: list[str]) -> None:
        self._warnings += warnings
        for text in warnings if self._comm.rank == 0 else ():
            self._reporter.warn(text)

    def finish(self, check_exact: bool) -> Solution | Path | None:
        problem, search, comm = self._problem, self._attempts.search, self._comm
        plan = search.plan or (search.best and search.best.plan)
        has_steps_left = search.plan is not None
        try:
            with off_the_clock():
                jumping, warnings = coefficient_jumps(problem)
                self._warn(data_warnings(problem) + warnings + unseen_warnings(problem))
                if check_exact and plan:
                    degree = plan.degree
                    self._warn(on_root(comm, lambda: exact_warnings(problem, degree)))
            with petsc_options(problem.case.petsc) as unused:
                self._attempts.run(self._reporter, watch_seam=bool(jumping))
        except (SolverError, Interrupted) as error:
            raise on_root(comm, partial(self._keep_what_there_is, error)) from None
        except InputError:
            if not stop_requested():
                raise
            # Ctrl-C reaches the compiler too, which then seems to have failed.
            raise self._stopped(Interrupted("A signal stopped the run.")) from None

        assert search.best
        health, tolerance = search.best.health, search.planner.tolerance
        for name in unused if has_steps_left else ():
            self._warn([f"PETSc did not use the option -{name}. Check its spelling."])
        self._warn(health.seam_warnings(jumping, tolerance))
        if not tolerance:
            self._warn(health.resolution_warnings(problem.case.time.end))
        if shortfall := search.shortfall():
            self._warn([shortfall])
        result = None
        with all_or_none(comm), off_the_clock():
            if comm.rank == 0:
                result = self._result("missed-tolerance" if shortfall and tolerance else "done")
        return result

    def _summary(self, status: str) -> dict[str, object]:
        seconds = self._attempts.seconds
        return summarise(self._problem, status, self._warnings, seconds, self._comm.size)

    def _result(self, status: str) -> Solution | Path:
        problem, case, folder = self._problem, self._problem.case, self._folder
        search = self._attempts.search
        frames = read_frames(folder / FRAMES) if folder else self._attempts.frames
        assert frames and search.best
        summary = self._summary(status) | results(problem, search, frames)
        exact = None
        if case.exact is not None:
            exact = problem.exact_values(output_points(problem), case.time.end)
        solution = Solution(frames, search.best.end, exact, summary)
        if not folder:
            return solution
        # After a kill here `resume` draws again; a drawing that fails does not cost the result.
        try:
            if case.output.plot:
                solution.plot(folder / "overview.png")
            if case.output.vtx:
                from kdv_dolfinx.output.vtx import write_vtx

                write_vtx(frames, folder / "solution.bp")
        finally:
            write_result(folder, search.best.end, exact, summary)
        return folder

    def _stopped(self, error: KdVError) -> Interrupted:
        return Interrupted(f"{error} {resume_hint(self._folder)}".strip())

    def _keep_what_there_is(self, error: KdVError) -> KdVError:
        """Record why the run stopped, and return the error with where its frames are."""
        if not (folder := self._folder):
            return error
        stopped = isinstance(error, Interrupted)
        with suppress(KdVError):  # the disk may be full
            summary = self._summary("interrupted" if stopped else "failed")
            write_json(folder / SUMMARY, summary | {"message": str(error)})
            if self._problem.case.output.plot and not stopped:
                from kdv_dolfinx.plots.overview import overview
                from kdv_dolfinx.plots.style import save

                save(overview(read_frames(folder / FRAMES)), folder / "overview.png")
        if stopped:
            return self._stopped(error)
        if "frames so far" in str(error) or not (folder / FRAMES).exists():
            return error
        return SolverError(f"{error} The frames so far are in {folder / FRAMES}.")
