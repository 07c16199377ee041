"""Carry out the attempts of one run on its ranks, with checkpoints."""

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.adaptivity.search import Result, Role, Search
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.diagnostics.blow_up import with_growth
from kdv_dolfinx.discretisation import Integrator, Stored
from kdv_dolfinx.drivers.checkpoint import read_checkpoint, restore_search, write_checkpoint
from kdv_dolfinx.drivers.recorder import Recorder, Schedule
from kdv_dolfinx.errors import Interrupted, SolverError
from kdv_dolfinx.methods.choice import choose_methods
from kdv_dolfinx.output.folder import FRAMES, GAUGES, STATE
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.output.writing import DiskError
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock, solving_time
from kdv_dolfinx.runtime.environment import one_blas_thread
from kdv_dolfinx.runtime.parallel import on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import stop_cause, stop_requested
from kdv_dolfinx.timestepping.options import petsc_options


@contextmanager
def solving(case: Case) -> Iterator[None]:
    """Set up PETSc, BLAS and NumPy for a case. An overflow ends in an error of its own."""
    with petsc_options(case.petsc), one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        yield


def search_alone(problem: Problem, reporter: Reporter) -> Search:
    """Return the finished search for a problem's accuracy, made on this rank without files."""
    attempts = Attempts(problem, MPI.COMM_SELF, None, started=solving_time())
    attempts.run(reporter)
    return attempts.search


class Attempts:
    """The attempts of one run. Every method is collective.

    Attributes:
        in_memory: The best attempt's records on rank 0, if there is no folder.
        seconds: The solving time so far, earlier processes' included.
    """

    def __init__(
        self, problem: Problem, comm: MPI.Comm, folder: Path | None, *, started: float
    ) -> None:
        """Take up the folder's checkpoint, if it has one; `started` is a `solving_time`."""
        self._problem = problem
        self._comm = comm
        self._folder = folder
        case = problem.case
        goal = Goal(problem)
        with off_the_clock():
            saved = on_root(comm, lambda: read_checkpoint(folder, problem))
        methods = choose_methods(problem, goal, comm.size, saved.get("basis", case.domain.basis))
        self.search = Search(problem, goal, *methods)
        self._schedule = Schedule.of(case.output, saved)
        self._snapshot = saved.get("attempt")
        self._file = saved.get("file")
        self.seconds = saved.get("seconds", 0.0)
        self._checkpointed = time.monotonic()
        self._fewest_cells = saved.get("first_cells")
        if saved:
            restore_search(self.search, saved["search"])
            if saved["end"] != case.time.end:
                self._extend()
            elif saved["budget"] < case.budget and self.search.has_missed:
                self._search_again(goes_on=False)
        else:
            self.search.begin()
        self._origin = started - self.seconds
        self.in_memory: tuple[Frames, GaugeRecords | None] | None = None

    def _extend(self) -> None:
        """Go on from where the run is, unless its errors so far leave no room or it must change."""
        search = self.search
        best = search.best
        if self._problem.line.layers:  # those beyond open ends are made for one duration
            self._search_again(goes_on=False)
        elif search.goal.is_fixed and search.due:
            self._checkpoint(self._snapshot)
        elif best and best.snapshot and not search.due and not search.has_missed:
            self._search_again(goes_on=search.method.sees_inputs(best.outcome))
        else:
            self._search_again(goes_on=False)

    def _search_again(self, *, goes_on: bool) -> None:
        """Begin a new search, from where the old one ended or else from the initial data."""
        self._publish()
        old = self.search
        self.search = Search(self._problem, old.goal, old.method, old.fallback)
        self.search.begin(old if goes_on else None)
        self._snapshot = None
        self.seconds = 0.0
        self._checkpoint()  # the old one would take a new attempt's file for its best

    def run(self, reporter: Reporter) -> None:
        search = self.search
        self._publish()
        while search.due:
            task = search.due[0]
            is_kept = task.role is Role.ANSWER
            saved = self._snapshot or task.origin or {}
            integrator = search.method.start(
                task.plan, self._comm, saved.get("integrator"), self._schedule.elapsed()
            )
            if not self._snapshot:
                self._file = on_root(self._comm, self._free_file_name) if is_kept else None
                search.started = self._clock()  # setting up says nothing of an attempt's pace
            self._snapshot = None
            has_tolerance = bool(search.goal.tolerance)
            recorder = Recorder(self._problem, self._comm, self._schedule, is_kept, has_tolerance)
            with closing(recorder):
                recorder.open(integrator, saved.get("recorder"), self._paths(self._file))
                if self._reaches_end(integrator, recorder, reporter):
                    self._finish(integrator, recorder, is_kept)
            self._checkpoint()
            self._publish()

    def _clock(self) -> float:
        seconds = solving_time() - self._origin
        return max(self._comm.allgather(seconds)) if self._comm.size > 1 else seconds

    def _free_file_name(self) -> str:
        """Frames go straight to the result's file, unless that holds another finished attempt."""
        search = self.search
        is_taken = search.best or (self._folder and (self._folder / STATE).exists())
        return f"attempt-{search.number}.nc" if is_taken and not search.due[0].origin else FRAMES

    def _paths(self, file: str | None) -> list[Path]:
        """Return the paths of a file of frames and of the gauges that go with it, if any."""
        if not (self._folder and file):
            return []
        gauges = GAUGES if file == FRAMES else file.replace(".nc", f"-{GAUGES}")
        return [self._folder / file, self._folder / gauges]

    def _reaches_end(self, integrator: Integrator, recorder: Recorder, reporter: Reporter) -> bool:
        """Integrate. If the attempt fails or is given up, the search has planned what follows."""
        search = self.search
        duration = self._problem.case.time.duration
        label = "solving" if search.goal.is_fixed else f"attempt {search.number}"
        while integrator.time < duration:
            try:
                integrator.advance(recorder.next_frame)
                recorder.record(integrator)
            except DiskError:
                raise
            except SolverError as error:
                search.failed(with_growth(error, integrator), self.seconds)
                return False
            reporter.progress(label, integrator.time / duration)
            self._between_steps(integrator, recorder)
            if search.gives_up(integrator, self.seconds):
                return False
        return True

    def _finish(self, integrator: Integrator, recorder: Recorder, is_kept: bool) -> None:
        with off_the_clock():
            snapshot = self._snapshot_of(integrator, recorder) if self._folder else None
            if is_kept and not self._folder and self._comm.rank == 0:
                self.in_memory = recorder.in_memory()
        result = Result(integrator.outcome(), recorder.traces(), snapshot)
        self.search.finished(result, self.seconds)
        self.seconds = self._clock()

    def _snapshot_of(self, integrator: Integrator, recorder: Recorder) -> Stored:
        self._fewest_cells = min(self._fewest_cells or integrator.size, integrator.size)
        return {"integrator": integrator.snapshot(), "recorder": recorder.snapshot()}

    def _between_steps(self, integrator: Integrator, recorder: Recorder) -> None:
        case = self._problem.case
        interval = case.output.checkpoint_seconds if self._folder else math.inf
        due = time.monotonic() > self._checkpointed + interval
        stop = stop_requested()
        self.seconds = solving_time() - self._origin
        if self._comm.size > 1:
            shared = np.array([due, stop, self.seconds])
            self._comm.Allreduce(MPI.IN_PLACE, shared, MPI.MAX)
            due, stop, self.seconds = shared.tolist()
        if self._folder and (due or stop):
            with off_the_clock():
                self._checkpoint(self._snapshot_of(integrator, recorder))
        if stop:
            reached = case.time.at(integrator.time)
            raise Interrupted(f"{stop_cause()} stopped the run at t = {reached:.6g}.")

    def _checkpoint(self, attempt: Stored | None = None) -> None:
        """Save the search, with the snapshot of the attempt that is running."""
        if not (folder := self._folder):
            return
        tree = {
            "end": self._problem.case.time.end,
            "budget": self._problem.case.budget,
            "first_cells": self._fewest_cells,
            "spacing": self._schedule.frames.spacing,
            "gauge_stride": self._schedule.stride,
            "seconds": self.seconds,
            "file": self._file,
            "attempt": attempt,
        }
        with off_the_clock():
            on_root(self._comm, lambda: write_checkpoint(folder, self.search, tree))
        self._checkpointed = time.monotonic()

    def _publish(self) -> None:
        if self._folder:
            with off_the_clock():
                on_root(self._comm, self._move_files)

    def _move_files(self) -> None:
        """Make the best attempt's files the result's, and remove those of abandoned ones."""
        assert self._folder
        best = self._paths(f"attempt-{self.search.best_number}.nc")
        targets = dict(zip(best, self._paths(FRAMES), strict=True))
        running = self._paths(self._file) if self._snapshot else []
        for path in self._folder.glob("attempt-[0-9]*.nc"):
            if path in targets:
                path.replace(targets[path])
            elif path not in running:
                path.unlink()
