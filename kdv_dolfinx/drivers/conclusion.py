"""Take a run that has its ranks and its folder to its result, or record why it stopped."""

import shlex
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from mpi4py import MPI

from kdv_dolfinx.case.source import Family, Formulas
from kdv_dolfinx.diagnostics.exact_check import exact_warnings
from kdv_dolfinx.discretisation import Outcome
from kdv_dolfinx.drivers.attempts import Attempts
from kdv_dolfinx.drivers.checks import input_warnings, model_doubts
from kdv_dolfinx.drivers.summary import results
from kdv_dolfinx.errors import InputError, Interrupted, KdVError, SolverError
from kdv_dolfinx.output.documents import plain, write_json
from kdv_dolfinx.output.folder import FRAMES, GAUGES, PARAVIEW, SECTION, SUMMARY
from kdv_dolfinx.output.frames import read_frames, read_gauges
from kdv_dolfinx.output.paraview import write_paraview, write_vtx
from kdv_dolfinx.output.section import at_rest, section_summary, write_section
from kdv_dolfinx.output.writing import DiskError
from kdv_dolfinx.plots import try_drawing
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.results.solution import Solution, write_result
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.runtime.environment import versions
from kdv_dolfinx.runtime.parallel import all_or_none, on_root, warn_on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import stop_cause, stop_requested
from kdv_dolfinx.timestepping.options import options_in_force, unused_option_warnings

_DIED_AWAY = "The wave has died away to round-off, so errors are relative to its largest norm."
_versions = cache(versions)


def resume_hint(folder: Path | None) -> str:
    """Return the sentence that tells how to finish a stopped job."""
    return f"Finish it with: kdv-dolfinx resume {shlex.quote(str(folder))}" if folder else ""


class Run:
    """One run on its ranks. Every method is collective."""

    def __init__(
        self, problem: Problem, comm: MPI.Comm, folder: Path | None, report: Reporter, start: float
    ) -> None:
        self._problem = problem
        self._comm = comm
        self._folder = folder
        self._reporter = report
        self._attempts = Attempts(problem, comm, folder, started=start)
        self.search = self._attempts.search
        self._warnings: list[str] = []

    def _warn(self, warnings: list[str], comm: MPI.Comm | None = None) -> None:
        self._warnings += warnings
        warn_on_root(comm or self._comm, self._reporter, warnings)

    def finish(self, check_exact: bool) -> Solution | Path | None:
        """Return the result, or its folder, on rank 0."""
        problem = self._problem
        search = self.search
        comm = self._comm
        has_steps_left = bool(search.due)
        try:
            with off_the_clock():
                self._warn(input_warnings(problem))
                if check_exact:
                    self._warn(on_root(comm, lambda: exact_warnings(problem)))
            self._attempts.run(self._reporter)
        except (SolverError, Interrupted) as error:
            if isinstance(error, SolverError) and problem.equation.has_doubts:
                doubts = problem.equation.doubts(problem.given_waves())  # which may explain it
                error = type(error)(" ".join([str(error), *doubts]))
            raise on_root(comm, partial(self._keep_what_there_is, error)) from None
        except InputError:
            if not stop_requested():
                raise
            # Ctrl-C reaches the compiler too, which then seems to have failed.
            raise self._stopped(Interrupted(f"{stop_cause()} stopped the run.")) from None

        assert search.best
        outcome = search.best.outcome
        verdict = search.verdict()
        unused = unused_option_warnings(problem.case.petsc)
        self._warn([*(unused if has_steps_left else []), *outcome.warnings])
        notes = {}
        if verdict.falls_short:
            self._warn([verdict.message(problem, search.goal.error)])
        elif verdict.tolerance and search.goal.has_died_away(outcome.end, outcome.largest_norm):
            self._reporter.note(_DIED_AWAY)
            notes["message"] = _DIED_AWAY
        with all_or_none(comm), off_the_clock():
            return self._result(outcome, notes) if comm.rank == 0 else None

    def _summary(self, status: str) -> dict[str, object]:
        """Return what is known of any run, finished or not."""
        options = options_in_force()
        return {
            "status": status,
            "case": plain(self._problem.case.tables),
            "warnings": self._warnings,
            "solve_seconds": self._attempts.seconds,
            "ranks": self._comm.size,
            "versions": _versions().copy(),
        } | ({"petsc_options": options} if options else {})

    def _result(self, outcome: Outcome, notes: dict[str, str]) -> Solution | Path:
        problem = self._problem
        case = problem.case
        if folder := self._folder:
            frames = read_frames(folder / FRAMES)
            records = read_gauges(folder / GAUGES) if case.output.gauge_times else None
        else:
            assert self._attempts.in_memory
            frames, records = self._attempts.in_memory
        self._warn(model_doubts(problem, frames, records), MPI.COMM_SELF)
        summary = self._summary("missed-tolerance" if self.search.has_missed else "done")
        summary |= notes | results(problem, self.search, frames, records)
        if problem.equation.form.has_hook("section"):
            summary["section"] = section_summary(problem.equation.section, frames.interval)
        exact = None
        if case.exact is not None:
            exact = problem.exact_values(problem.output_points, case.time.end)
        initial = None if isinstance(case.initial, Formulas | Family) else problem.initial_on_line
        parts = frames, outcome.end, exact, summary
        solution = Solution(*parts, records=records, meshes=outcome.meshes, initial=initial)
        if not folder:
            return solution
        try:
            failures = self._export(solution, folder)
        except DiskError:
            raise  # the run stays unfinished, so that `resume` writes them, as after a kill
        except BaseException:  # any other export that fails does not cost the result
            write_result(folder, solution)
            raise
        write_result(folder, solution)
        warn_on_root(MPI.COMM_SELF, self._reporter, failures)
        return folder

    def _export(self, solution: Solution, folder: Path) -> list[str]:
        """Write the files for other programs and the picture. Return why that failed, if it did."""
        equation = self._problem.equation
        output = self._problem.case.output
        frames = solution._frames
        if equation.form.has_hook("section"):
            write_section(folder / SECTION, at_rest(equation.section, frames.x, frames.interval))
        if output.vtx:
            write_vtx(frames, folder / "solution.bp")
        if output.paraview:
            write_paraview(frames, folder / PARAVIEW)
        return try_drawing(lambda: solution.plot(folder / "overview.png")) if output.plot else []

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
                from kdv_dolfinx.plots.kinds import draw
                from kdv_dolfinx.plots.picture import Request
                from kdv_dolfinx.plots.scene import Scene

                scene = Scene(read_frames(folder / FRAMES))
                try_drawing(lambda: draw(scene, None, None, Request(folder / "overview.png"), None))
        if stopped:
            return self._stopped(error)
        if isinstance(error, DiskError) or not (folder / FRAMES).exists():
            return error
        return SolverError(f"{error} The frames so far are in {folder / FRAMES}.")
