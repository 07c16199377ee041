"""One run: choose its ranks, check its case, solve, and leave the results."""

import shlex
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.causes import slow_feature
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps, unseen_warnings
from kdv_dolfinx.diagnostics.corners import corner_warnings
from kdv_dolfinx.diagnostics.exact_check import exact_warnings
from kdv_dolfinx.diagnostics.jumps import data_warnings
from kdv_dolfinx.drivers.attempts import Attempts, check_extension
from kdv_dolfinx.drivers.checkpoint import peek_checkpoint
from kdv_dolfinx.drivers.doubts import model_doubts
from kdv_dolfinx.drivers.reporter import Reporter
from kdv_dolfinx.drivers.solution import Solution, is_finished, read_solution, write_result
from kdv_dolfinx.drivers.summary import results, summarise
from kdv_dolfinx.errors import InputError, Interrupted, KdVError, SolverError
from kdv_dolfinx.limits import FEWEST_CELLS
from kdv_dolfinx.output.documents import write_json
from kdv_dolfinx.output.folder import FRAMES, GAUGES, PARAVIEW, SUMMARY, Destination
from kdv_dolfinx.output.frames import Frames, check_names, read_frames
from kdv_dolfinx.output.gauges import read_gauges
from kdv_dolfinx.output.job import Job, start_job
from kdv_dolfinx.output.writing import DiskError
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock, solving_time
from kdv_dolfinx.runtime.environment import one_blas_thread
from kdv_dolfinx.runtime.parallel import abort_if_alone, all_or_none, on_root, ranks_with_cores
from kdv_dolfinx.runtime.signals import (
    deferred_signals,
    stop_cause,
    stop_requested,
    wall_time_limit,
)
from kdv_dolfinx.timestepping.cfl import case_step
from kdv_dolfinx.timestepping.options import (
    option_file_warnings,
    options_in_force,
    petsc_options,
    unused_option_warning,
)

_FEWEST_UNKNOWNS_A_RANK = 10_000
_CHECKING_DEGREE = 3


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


def resume_hint(folder: Path | None) -> str:
    """Return the sentence that tells how to finish a stopped job."""
    return f"Finish it with: kdv-dolfinx resume {shlex.quote(str(folder))}" if folder else ""


def checked_problem(case: Case) -> Problem:
    """Return a case's problem, having refused all that can be refused before any work."""
    problem = Problem(case)
    output = case.output
    check_names(problem.equation.fields, problem.series_names, [*output.labels, *output.units])
    mesh = case.domain.mesh(case.domain.cells or FEWEST_CELLS)
    if case.time.step:
        case_step(problem, mesh)
    problem.measured(np.array([case.time.start, case.time.end]))  # a record may be too short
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
        values = problem.initial(problem.output_points).ravel()
        job.document["initial data"] = f"{values @ np.cos(np.arange(len(values)) ** 2.0):.7g}"
    if destination.if_used == "continue":
        check_extension(problem.case, destination.path)
    return start_job(job, destination, stack)


def _export(solution: Solution, frames: Frames, case: Case, folder: Path) -> None:
    if case.output.plot:
        solution.plot(folder / "overview.png")
    if case.output.vtx:
        from kdv_dolfinx.output.vtx import write_vtx

        write_vtx(frames, folder / "solution.bp")
    if case.output.paraview:
        from kdv_dolfinx.output.paraview import write_paraview

        write_paraview(frames, folder / PARAVIEW)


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
        self._options: dict[str, str] = {}

    def _warn(self, warnings: list[str]) -> None:
        self._warnings += warnings
        for text in warnings if self._comm.rank == 0 else ():
            self._reporter.warn(text)

    def finish(self, check_exact: bool) -> Solution | Path | None:
        problem, search, comm = self._problem, self._attempts.search, self._comm
        has_steps_left = bool(search.due)
        try:
            with off_the_clock():
                self._warn(data_warnings(problem) + corner_warnings(problem))
                self._warn(coefficient_jumps(problem)[1])
                self._warn(unseen_warnings(problem) + option_file_warnings())
                if check_exact:
                    degree = problem.case.domain.degree or _CHECKING_DEGREE
                    self._warn(
                        on_root(comm, lambda: exact_warnings(problem, degree, search.method.basis))
                    )
            with petsc_options(problem.case.petsc) as unused:
                self._options = options_in_force()
                self._attempts.run(self._reporter)
        except (SolverError, Interrupted) as error:
            raise on_root(comm, partial(self._keep_what_there_is, error)) from None
        except InputError:
            if not stop_requested():
                raise
            # Ctrl-C reaches the compiler too, which then seems to have failed.
            raise self._stopped(Interrupted(f"{stop_cause()} stopped the run.")) from None

        assert search.best
        verdict, outcome = search.verdict(), search.best.outcome
        self._warn([unused_option_warning(name) for name in unused if has_steps_left])
        self._warn(outcome.warnings)
        if falls_short := verdict.falls_short:
            self._warn([verdict.message(problem, slow_feature(problem, search.goal.error))])
        elif verdict.tolerance and search.goal.has_died_away(outcome.end, outcome.largest_norm):
            self._reporter.note(
                "The wave has died away to round-off; errors are relative to its largest norm."
            )
        result = None
        with all_or_none(comm), off_the_clock():
            if comm.rank == 0:
                result = self._result(
                    "missed-tolerance" if falls_short and verdict.tolerance else "done"
                )
        return result

    def _summary(self, status: str) -> dict[str, object]:
        seconds = self._attempts.seconds
        summary = summarise(self._problem, status, self._warnings, seconds, self._comm.size)
        return summary | ({"petsc_options": self._options} if self._options else {})

    def _result(self, status: str) -> Solution | Path:
        problem, case, folder = self._problem, self._problem.case, self._folder
        search = self._attempts.search
        if folder:
            frames = read_frames(folder / FRAMES)
            records = read_gauges(folder / GAUGES) if case.output.gauge_times else None
        else:
            assert self._attempts.in_memory
            frames, records = self._attempts.in_memory
        assert search.best
        outcome = search.best.outcome
        self._warn(model_doubts(problem, frames, records))
        summary = self._summary(status) | results(problem, search, frames, records)
        exact = None
        if case.exact is not None:
            exact = problem.exact_values(problem.output_points, case.time.end)
        solution = Solution(
            frames, outcome.end, exact, summary, records=records, meshes=outcome.meshes
        )
        if not folder:
            return solution
        try:
            _export(solution, frames, case, folder)
        except DiskError:
            raise  # the run stays unfinished, so that `resume` writes them, as after a kill
        except BaseException:  # any other drawing that fails does not cost the result
            write_result(folder, outcome.end, exact, summary, outcome.meshes)
            raise
        write_result(folder, outcome.end, exact, summary, outcome.meshes)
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
        if isinstance(error, DiskError) or not (folder / FRAMES).exists():
            return error
        return SolverError(f"{error} The frames so far are in {folder / FRAMES}.")
