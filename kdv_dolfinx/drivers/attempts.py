"""Carry out the attempts of one run on its ranks, with checkpoints."""

import math
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.adaptivity.search import Result, Role, Search, Task
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.diagnostics.blow_up import with_growth
from kdv_dolfinx.discretisation import Integrator, Stored
from kdv_dolfinx.drivers.checkpoint import (
    peek_checkpoint,
    read_checkpoint,
    restore_search,
    stored_search,
    write_checkpoint,
)
from kdv_dolfinx.drivers.recorder import Recorder, Schedule
from kdv_dolfinx.errors import InputError, Interrupted, SolverError
from kdv_dolfinx.limits import MOST_FRAMES, MOST_STORED_VALUES
from kdv_dolfinx.methods.choice import choose_methods
from kdv_dolfinx.output.folder import FRAMES, GAUGES, STATE
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.output.writing import DiskError
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock, solving_time
from kdv_dolfinx.runtime.parallel import on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import stop_cause, stop_requested


def check_extension(case: Case, folder: Path) -> None:
    """Refuse an end that would take too many frames, at the spacing that the folder's run has."""
    if saved := peek_checkpoint(folder):
        frames = case.output.frame_times.spaced(saved["spacing"]).count
        if frames > MOST_FRAMES or frames * case.output.points > MOST_STORED_VALUES:
            raise InputError(
                f"An extended run keeps the spacing of its frames, so it would have {frames:,} "
                "of them, which is too many. Give an earlier end, or start a new run."
            )


def _gauge_file(frame_file: str) -> str:
    return GAUGES if frame_file == FRAMES else frame_file.replace(".nc", f"-{GAUGES}")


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
        search = self.search = Search(problem, goal, *methods)
        self._schedule = Schedule.of(problem, saved)
        self._snapshot = saved.get("attempt")
        self._file = saved.get("file")
        self.seconds = saved.get("seconds", 0.0)
        self._checkpointed = time.monotonic()
        self._fewest_cells = saved.get("first_cells")
        if saved:
            restore_search(search, saved["search"])
            gave_up = not search.due and goal.tolerance and search.verdict().falls_short
            if saved["end"] != case.time.end:
                self._extend()
            elif gave_up and saved["budget"] < case.budget:
                self._start_again()
        else:
            search.begin()
        self._origin = started - self.seconds
        self.in_memory: tuple[Frames, GaugeRecords | None] | None = None

    def _extend(self) -> None:
        """Go on from where the run is, unless its errors so far leave no room or it must change."""
        old = self.search
        goal = self.search.goal
        if self._problem.line.layers:  # those beyond open ends are made for one duration
            return self._start_again()
        if goal.is_fixed and old.due:
            return self._checkpoint()
        can_go_on = old.best and old.best.snapshot and not old.due
        if not can_go_on or (goal.tolerance and old.verdict().falls_short):
            return self._start_again()
        assert old.best
        if not old.method.sees_inputs(old.best.outcome):
            return self._start_again()
        self._new_search()
        self.search.extend(old.best, old.previous)
        return self._checkpoint()

    def _new_search(self) -> None:
        self._publish()
        old = self.search
        self.search = Search(self._problem, old.goal, old.method, old.fallback)
        self._snapshot = None
        self.seconds = 0.0

    def _start_again(self) -> None:
        self._new_search()
        self.search.begin()
        self._file = None
        self._checkpoint()  # the old one would take a new attempt's file for its best

    def run(self, reporter: Reporter) -> None:
        search = self.search
        self._publish()
        while search.due:
            task = search.due[0]
            is_kept = task.role is Role.ANSWER
            saved = self._snapshot or task.origin
            if not self._snapshot:
                self._file = on_root(self._comm, self._free_file_name) if is_kept else None
            paths = None
            if self._folder and self._file:
                paths = self._folder / self._file, self._folder / _gauge_file(self._file)
            integrator = search.method.start(
                task.plan, self._comm, saved and saved["integrator"], self._schedule.elapsed()
            )
            if not self._snapshot:  # setting up says nothing of an attempt's pace
                search.started = max(self._comm.allgather(solving_time() - self._origin))
            recorder = Recorder(
                self._problem,
                self._comm,
                self._schedule,
                is_kept=is_kept,
                has_tolerance=bool(search.goal.tolerance),
                paths=paths,
            )
            try:
                recorder.open(integrator, saved and saved["recorder"])
                self._carry_out(task, integrator, recorder, reporter)
            finally:
                recorder.close()
            self._checkpoint()
            self._publish()

    def _free_file_name(self) -> str:
        """Frames go straight to the result's file, unless that holds another finished attempt."""
        search = self.search
        is_taken = search.best or (self._folder and (self._folder / STATE).exists())
        return f"attempt-{search.number}.nc" if is_taken and not search.due[0].origin else FRAMES

    def _carry_out(
        self, task: Task, integrator: Integrator, recorder: Recorder, reporter: Reporter
    ) -> None:
        search = self.search
        duration = self._problem.case.time.duration
        label = "solving" if search.goal.is_fixed else f"attempt {search.number}"
        self._snapshot = None
        while integrator.time < duration:
            try:
                integrator.advance(recorder.next_frame)
                recorder.record(integrator)
            except DiskError:
                raise
            except SolverError as error:
                return search.failed(with_growth(error, integrator), self.seconds)
            reporter.progress(label, integrator.time / duration)
            self._between_steps(integrator, recorder)
            try:
                if search.gives_up(integrator, self.seconds):
                    return None
            except SolverError as error:
                return search.failed(error, self.seconds)
        with off_the_clock():
            if task.role is Role.ANSWER:
                self.in_memory = recorder.in_memory()
            snapshot = self._snapshot_of(integrator, recorder) if self._folder else None
        search.finished(Result(integrator.outcome(), recorder.traces, snapshot), self.seconds)
        self.seconds = max(self._comm.allgather(solving_time() - self._origin))
        return None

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
                self._snapshot = self._snapshot_of(integrator, recorder)
                self._checkpoint()
                self._snapshot = None
        if stop:
            reached = case.time.at(integrator.time)
            raise Interrupted(f"{stop_cause()} stopped the run at t = {reached:.6g}.")

    def _checkpoint(self) -> None:
        if folder := self._folder:
            with off_the_clock():
                tree = {
                    "basis": self.search.method.basis,
                    "end": self._problem.case.time.end,
                    "budget": self._problem.case.budget,
                    "first_cells": self._fewest_cells,
                    "spacing": self._schedule.frames.spacing,
                    "gauge_stride": self._schedule.stride,
                    "seconds": self.seconds,
                    "file": self._file,
                    "search": stored_search(self.search),
                    "attempt": self._snapshot,
                }
                on_root(self._comm, lambda: write_checkpoint(folder, tree))
            self._checkpointed = time.monotonic()

    def _publish(self) -> None:
        """Make the best attempt's files the result's, and remove those of abandoned ones."""
        best = f"attempt-{self.search.best_number}.nc"
        targets = {best: FRAMES, _gauge_file(best): GAUGES}
        running = (self._file, _gauge_file(self._file)) if self._snapshot and self._file else ()

        def publish(folder: Path) -> None:
            for path in folder.glob("attempt-[0-9]*.nc"):
                if path.name in targets:
                    path.replace(folder / targets[path.name])
                elif path.name not in running:
                    path.unlink()

        if folder := self._folder:
            with off_the_clock():
                on_root(self._comm, lambda: publish(folder))
