"""Record an attempt's frames and gauges: in files on rank 0, or else in memory."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.traces import Traces, sketch_size, sketched
from kdv_dolfinx.case.output import Output, OutputTimes
from kdv_dolfinx.discretisation import Integrator, Stored
from kdv_dolfinx.limits import CACHED_VALUES
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.output.records import RecordWriter
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.runtime.parallel import on_root

_COMPARED_SAMPLES = 4096  # of each gauge's record, which the error estimate keeps


class Schedule(NamedTuple):
    """When a run records. The error estimate keeps one gauge sample in `stride`."""

    frames: OutputTimes
    gauges: OutputTimes | None
    stride: int

    def elapsed(self) -> np.ndarray:
        """Return every time at which anything is recorded."""
        frames = self.frames.elapsed
        return np.union1d(frames, self.gauges.elapsed) if self.gauges else frames

    @classmethod
    def of(cls, output: Output, saved: Stored) -> "Schedule":
        """An extended run keeps the spacings that its checkpoint has."""
        frames = output.frame_times
        gauges = output.gauge_times
        if saved:
            spaced = frames.spaced(saved["spacing"])
            return cls(spaced, spaced if gauges == frames else gauges, saved["gauge_stride"])
        return cls(frames, gauges, (gauges.count if gauges else 0) // _COMPARED_SAMPLES + 1)


class _Track:
    """Arrays that grow with time, of which one time's parts have the given shapes.

    `records` makes `Frames` or `GaugeRecords` of some times and their arrays.

    Attributes:
        count: The times that have been passed.
        compared: What the error estimate keeps of them, in parts.
    """

    def __init__(
        self, times: OutputTimes, records: Callable[..., Any], *shapes: tuple[int, ...]
    ) -> None:
        self.times = times
        self._records = records
        self._shapes = shapes
        self.count = 0
        self.compared: list[np.ndarray] = []
        self.writer: RecordWriter | None = None

    def open(self, path: Path | None, *, is_new: bool) -> None:
        """Prepare to keep the records in a file, or without one in memory."""
        self._arrays = [np.empty((0 if path else self.times.count, *s)) for s in self._shapes]
        if path:
            empty = self._records(np.empty(0), *self._arrays)
            if is_new:
                empty.write(path)
            self.writer = RecordWriter(type(empty), path, self.count)

    def pass_to(self, elapsed: float) -> list[slice]:
        """Count the times up to this one, and return the new ones in blocks."""
        first = self.count
        self.count = self.times.count_until(elapsed)
        size = max(CACHED_VALUES // self._shapes[0][-1], 1)
        return [slice(i, min(i + size, self.count)) for i in range(first, self.count, size)]

    def keep(self, block: slice, *arrays: np.ndarray) -> None:
        if self.writer:
            self.writer.append(self._records(self.times.times[block], *arrays))
            return
        for whole, part in zip(self._arrays, arrays, strict=True):
            whole[block] = part

    def sync(self) -> None:
        if self.writer:
            self.writer.sync()

    def in_memory(self) -> Any:
        return self._records(self.times.times.copy(), *self._arrays)


def _frames(problem: Problem, bed: np.ndarray | None, *arrays: np.ndarray) -> Frames:
    case = problem.case
    times, values, series, gauges = arrays
    return Frames(
        title=case.title,
        interval=case.domain.interval,
        x=problem.output_points,
        times=times,
        fields=_by_name(problem.equation.fields, values),
        series=_by_name(problem.series_names, series),
        gauge_positions=np.array(case.output.gauges),
        gauges=_by_name(problem.equation.fields, gauges) if case.output.gauges else {},
        periodic=case.domain.periodic,
        labels=dict(case.output.labels),
        units=dict(problem.equation.units),
        gauge_names=case.output.gauge_names,
        bed=bed,
    )


def _gauge_records(problem: Problem, times: np.ndarray, values: np.ndarray) -> GaugeRecords:
    output = problem.case.output
    return GaugeRecords(
        title=problem.case.title,
        positions=np.array(output.gauges),
        times=times,
        fields=_by_name(problem.equation.fields, values),
        measured=problem.measured(times),
        labels=dict(output.labels),
        units=dict(problem.equation.units),
        gauge_names=output.gauge_names,
    )


def _by_name(names: Sequence[str], by_time: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(names, by_time.swapaxes(0, 1), strict=True))


class Recorder:
    """The records of one attempt. Methods are collective."""

    def __init__(
        self, problem: Problem, comm: MPI.Comm, schedule: Schedule, is_kept: bool, is_judged: bool
    ) -> None:
        """An attempt that is not kept records only what the error estimate compares.

        That includes the frames only if it is judged by a tolerance.
        """
        self._problem = problem
        self._comm = comm
        self._stride = schedule.stride
        self._is_kept = is_kept
        self._is_judged = is_judged
        self._sketch_size = sketch_size(schedule.frames.count)
        output = problem.case.output
        fields = len(problem.equation.fields)
        at_gauges = fields, len(output.gauges)
        shapes = (fields, output.points), (len(problem.series_names),), at_gauges
        bed = problem.equation.bed(problem.output_points) if is_kept else None
        self._frames = _Track(schedule.frames, partial(_frames, problem, bed), *shapes)
        self._gauges = None
        if schedule.gauges:
            self._gauges = _Track(schedule.gauges, partial(_gauge_records, problem), at_gauges)
        self._tracks = [track for track in (self._frames, self._gauges) if track]

    def open(self, integrator: Integrator, saved: Stored | None, paths: Sequence[Path]) -> None:
        """Start, or go on from a snapshot. `paths` are the frames' and the gauges', or none."""
        if saved:
            self._restore(saved, integrator.time)
        if self._is_kept:
            for track, path in zip(self._tracks, paths or (None, None), strict=False):
                self._on_root(partial(track.open, path, is_new=not saved))
        if not saved:
            self.record(integrator)

    def _restore(self, saved: Stored, elapsed: float) -> None:
        """A frame at an old end, which is off the schedule, is dropped."""
        frames = self._frames
        sketches = saved["sketches"]
        frames.count = frames.times.count_until(elapsed, nearly=True)
        if self._is_kept or sketches is not None:
            frames.count = min(saved["frames"], frames.count)
        if sketches is None:
            sketches = np.full((frames.count, 2 + self._sketch_size), np.nan)
        frames.compared = [sketches[: frames.count]]
        self._sketch_size = sketches.shape[1] - 2
        if gauges := self._gauges:
            gauges.count = frames.count if gauges.times == frames.times else saved["samples"]
            if saved["compared"] is not None:
                gauges.compared = [saved["compared"][: math.ceil(gauges.count / self._stride)]]

    def _on_root(self, action: Callable[[], None]) -> None:
        with off_the_clock():
            on_root(self._comm, action)

    @property
    def next_frame(self) -> float:
        elapsed = self._frames.times.elapsed
        return float(elapsed[min(self._frames.count, len(elapsed) - 1)])

    def record(self, integrator: Integrator) -> None:
        """Record all that the last step has passed."""
        frames = self._frames
        for block in frames.pass_to(integrator.time) if self.next_frame <= integrator.time else ():
            values, series, at_gauges = integrator.frames(frames.times.elapsed[block])
            if self._is_judged:
                if block.start == 0:  # the data itself may be rougher than any later frame
                    values[0] = self._problem.initial(self._problem.output_points)
                norms = series[:, self._problem.series_names.index("l2_norm")]
                levels = norms / self._problem.case.domain.length**0.5
                frames.compared.append(sketched(values, levels, self._sketch_size))
            if self._is_kept:
                self._on_root(partial(frames.keep, block, values, series, at_gauges))
        if gauges := self._gauges:
            for block in gauges.pass_to(integrator.time):
                values = integrator.gauges(gauges.times.elapsed[block])
                gauges.compared.append(values[-block.start % self._stride :: self._stride].copy())
                if self._is_kept:
                    self._on_root(partial(gauges.keep, block, values))

    def traces(self) -> Traces:
        parts = (track.compared for track in self._tracks)
        return Traces(*(np.concatenate(part) if part else None for part in parts))

    def snapshot(self) -> Stored:
        """Return what is needed to go on, once the records so far are on the disk."""
        for track in self._tracks:
            self._on_root(track.sync)
        traces = self.traces()
        return {
            "frames": self._frames.count,
            "samples": self._gauges.count if self._gauges else 0,
            "compared": traces.records,
            "sketches": traces.sketches,
        }

    def close(self) -> None:
        for track in self._tracks:
            if track.writer:
                track.writer.close()

    def in_memory(self) -> tuple[Frames, GaugeRecords | None]:
        """Return the records that went to no file. Only rank 0 has them."""
        return self._frames.in_memory(), self._gauges.in_memory() if self._gauges else None
