"""Carry out the attempts of one run on its ranks, with checkpoints."""

import math
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.search import Search
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.diagnostics.health import BLOW_UP_GROWTH
from kdv_dolfinx.drivers.attempt import Attempt
from kdv_dolfinx.drivers.reporter import Reporter
from kdv_dolfinx.errors import InputError, Interrupted, SolverError
from kdv_dolfinx.limits import MOST_FRAMES, MOST_STORED_VALUES
from kdv_dolfinx.output.archive import read_archive, write_archive
from kdv_dolfinx.output.folder import CHECKPOINT, FRAMES, STATE
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.writing import DiskError
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock, solving_time
from kdv_dolfinx.runtime.parallel import on_root
from kdv_dolfinx.runtime.signals import stop_requested


def checkpointed_cells(folder: Path) -> int | None:
    """Return the coarsest mesh that the folder's checkpoint still needs, if any. Not collective."""
    path = folder / CHECKPOINT
    return read_archive(path)["first_cells"] if path.exists() else None


def check_extension(case: Case, folder: Path) -> None:
    """Refuse an end that would take too many frames, at the spacing that the folder's run has."""
    if (folder / CHECKPOINT).exists():
        frames = case.time.end / read_archive(folder / CHECKPOINT)["spacing"] * (1 - 1e-9) + 1
        if frames > MOST_FRAMES or frames * case.output.points > MOST_STORED_VALUES:
            raise InputError(
                f"An extended run keeps the spacing of its frames, so it would have {frames:,.0f} "
                "of them, which is too many. Give an earlier end, or start a new run."
            )


class Attempts:
    """The attempts of one run. Every method is collective.

    Attributes:
        frames: The best attempt's frames on rank 0, if there is no folder.
        seconds: The solving time so far, earlier processes' included.
    """

    def __init__(
        self, problem: Problem, comm: MPI.Comm, folder: Path | None, *, started: float
    ) -> None:
        """Take up the folder's checkpoint, if it has one; `started` is a `solving_time`."""
        self._problem, self._comm, self._folder = problem, comm, folder
        case = problem.case
        with off_the_clock():
            saved = on_root(comm, self._read_checkpoint)
        self._spacing = saved.get("spacing", case.time.end / (case.output.frames - 1))
        self._snapshot = saved.get("attempt")
        self._file = saved.get("file")
        self.seconds = saved.get("seconds", 0.0)
        search = self.search = Search(problem, comm.size, saved.get("search"))
        self._checkpointed = time.monotonic()
        gave_up = not search.plan and search.planner.tolerance and search.shortfall()
        if saved and (saved["end"] != case.time.end or (gave_up and saved["budget"] < case.budget)):
            self._extend()
        self._origin = started - self.seconds
        self.frames: Frames | None = None

    def _read_checkpoint(self) -> dict[str, Any]:
        if self._folder and (self._folder / CHECKPOINT).exists():
            return read_archive(self._folder / CHECKPOINT)
        return {}

    def _extend(self) -> None:
        """A fixed run goes on from where it is. A search starts again: its estimate is for all."""
        self._publish()
        if not self.search.planner.is_fixed:
            self._snapshot, self._file, self.seconds = None, None, 0.0
        elif self.search.best:
            self._file = FRAMES
        self.search = Search(self._problem, self._comm.size)
        self._checkpoint()  # the old one would take a new attempt's file for its best

    def run(self, reporter: Reporter, watch_seam: bool) -> None:
        search = self.search
        self._publish()
        while search.plan:
            checking = search.progress.checking
            if not self._snapshot:
                self._file = None if checking else on_root(self._comm, self._free_file_name)
            attempt = Attempt(
                self._problem,
                search.plan,
                self._comm,
                spacing=self._problem.case.time.end if checking else self._spacing,
                path=self._folder / self._file if self._folder and self._file else None,
                watch_seam=watch_seam,
                saved=self._snapshot,
            )
            try:
                self._carry_out(attempt, reporter)
            finally:
                attempt.close()
            self._checkpoint()
            self._publish()

    def _free_file_name(self) -> str:
        """Frames go straight to the result's file, unless that holds a finished attempt."""
        finished = self._folder and (self._folder / STATE).exists()
        return (
            f"attempt-{self.search.progress.number}.nc" if finished or self.search.best else FRAMES
        )

    def _carry_out(self, attempt: Attempt, reporter: Reporter) -> None:
        search, march = self.search, attempt.march
        label = "solving" if search.planner.is_fixed else f"attempt {search.progress.number}"
        self._snapshot = None
        while not march.done:
            try:
                attempt.advance()
            except DiskError:
                raise
            except SolverError as error:
                attempt.health.look(march)
                if (growth := attempt.health.growth) > BLOW_UP_GROWTH:
                    grown = (
                        f"max |u| has grown {growth:.3g}-fold, so the solution may be blowing up."
                    )
                    error = SolverError(f"{error} {grown}")
                return search.failed(error, self.seconds)
            reporter.progress(label, march.state.time / march.end)
            self._between_steps(attempt)
            if not march.done and search.abandons(attempt, self.seconds):
                return None
        if not search.progress.checking:
            with off_the_clock():
                self.frames = attempt.frames_in_memory()
                if self._folder:
                    snapshot = attempt.snapshot()
                    self._snapshot = snapshot if search.planner.is_fixed else None
        search.finished(attempt.outcome(), self.seconds)
        self.seconds = max(self._comm.allgather(solving_time() - self._origin))
        return None

    def _between_steps(self, attempt: Attempt) -> None:
        interval = self._problem.case.output.checkpoint_seconds if self._folder else math.inf
        due, stop = time.monotonic() > self._checkpointed + interval, stop_requested()
        self.seconds = solving_time() - self._origin
        if self._comm.size > 1:
            shared = np.array([due, stop, self.seconds])
            self._comm.Allreduce(MPI.IN_PLACE, shared, MPI.MAX)
            due, stop, self.seconds = shared.tolist()
        if self._folder and (due or stop):
            with off_the_clock():
                self._snapshot = attempt.snapshot()
                self._checkpoint()
                self._snapshot = None
        if stop:
            raise Interrupted(f"A signal stopped the run at t = {attempt.march.state.time:.6g}.")

    def _checkpoint(self) -> None:
        if folder := self._folder:
            with off_the_clock():
                tree = {
                    "end": self._problem.case.time.end,
                    "budget": self._problem.case.budget,
                    "first_cells": self.search.plan and self.search.plan.cells,
                    "spacing": self._spacing,
                    "seconds": self.seconds,
                    "file": self._file,
                    "search": self.search.snapshot(),
                    "attempt": self._snapshot,
                }
                on_root(self._comm, lambda: write_archive(folder / CHECKPOINT, tree))
            self._checkpointed = time.monotonic()

    def _publish(self) -> None:
        """Make the best attempt's file the result's, and remove those of abandoned ones."""

        def publish(folder: Path) -> None:
            for path in folder.glob("attempt-[0-9]*.nc"):
                if path.name == f"attempt-{self.search.progress.best_number}.nc":
                    path.replace(folder / FRAMES)
                elif not (self._snapshot and self.search.plan and path.name == self._file):
                    path.unlink()

        if folder := self._folder:
            with off_the_clock():
                on_root(self._comm, lambda: publish(folder))
