"""Record an attempt's frames and gauges: in files on rank 0, or else in memory."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.traces import Traces, sketch_size, sketched
from kdv_dolfinx.case.output import OutputTimes
from kdv_dolfinx.discretisation import Frame, Integrator, Stored
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.output.records import RecordWriter
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.runtime.parallel import on_root

_VALUES_AT_ONCE = 2**14  # bounds the memory when a step passes many output times
_COMPARED_SAMPLES = 4096  # of each gauge's record, which the error estimate keeps


@dataclass(frozen=True)
class Schedule:
    """When a run records. An extended run keeps the spacings that it had.

    Attributes:
        stride: One gauge sample in so many is kept for the error estimate.
    """

    frames: OutputTimes
    gauges: OutputTimes | None
    stride: int

    def elapsed(self) -> np.ndarray:
        """Return every time at which anything is recorded."""
        return np.union1d(self.frames.elapsed, self.gauges.elapsed if self.gauges else [])

    @classmethod
    def of(cls, problem: Problem, saved: Stored) -> "Schedule":
        frames = problem.case.output.frame_times
        gauges = problem.case.output.gauge_times
        if saved:
            spaced = frames.spaced(saved["spacing"])
            return cls(spaced, spaced if gauges == frames else gauges, saved["gauge_stride"])
        return cls(frames, gauges, (gauges.count if gauges else 0) // _COMPARED_SAMPLES + 1)


class Recorder:
    """The records of one attempt. Methods are collective."""

    def __init__(
        self,
        problem: Problem,
        comm: MPI.Comm,
        schedule: Schedule,
        *,
        is_kept: bool,
        has_tolerance: bool,
        paths: tuple[Path, Path] | None,
    ) -> None:
        """An attempt that is not kept records only what the error estimate compares."""
        self._problem = problem
        self._comm = comm
        self._schedule = schedule
        self._is_kept = is_kept
        self._paths = paths
        self._frame_count = self._sample_count = 0
        self._frames: list[Frame] = []
        self._samples: list[np.ndarray] = []
        self._has_tolerance = has_tolerance
        self._compared: list[np.ndarray] = []
        self._sketches: list[np.ndarray] = []
        self._sketch_size = sketch_size(schedule.frames.count)
        self._frame_writer: RecordWriter | None = None
        self._gauge_writer: RecordWriter | None = None

    def open(self, integrator: Integrator, saved: Stored | None) -> None:
        """Start, or go on from a snapshot. A frame at an old end, off the schedule, is dropped."""
        if saved:
            passed = self._schedule.frames.count_until(integrator.time, nearly=True)
            has_frames = self._is_kept or saved["sketches"] is not None
            self._frame_count = min(saved["frames"], passed) if has_frames else passed
            self._sample_count = saved["samples"]
            if self._schedule.gauges == self._schedule.frames:
                self._sample_count = self._frame_count
            kept = -(-self._sample_count // self._schedule.stride)
            self._compared = [] if saved["compared"] is None else [saved["compared"][:kept]]
            sketches = saved["sketches"]
            if sketches is None:
                sketches = np.full((self._frame_count, 2 + self._sketch_size), np.nan)
            self._sketches = [sketches[: self._frame_count]]
            self._sketch_size = sketches.shape[1] - 2
        if self._paths:
            with off_the_clock():
                on_root(self._comm, self._reopen if saved else self._create)
        if not saved:
            self.record(integrator)

    @cached_property
    def _no_frames(self) -> Frames:
        problem = self._problem
        case = problem.case
        x = problem.output_points
        positions = np.array(case.output.gauges)
        fields = problem.equation.fields
        return Frames(
            title=case.title,
            interval=case.domain.interval,
            x=x,
            times=np.empty(0),
            fields=dict.fromkeys(fields, np.empty((0, len(x)))),
            series=dict.fromkeys(problem.series_names, np.empty(0)),
            gauge_positions=positions,
            gauges=dict.fromkeys(fields if len(positions) else (), np.empty((0, len(positions)))),
            periodic=case.domain.periodic,
            labels=dict(case.output.labels),
            units=dict(problem.equation.units),
            gauge_names=case.output.gauge_names,
            bed=problem.equation.bed(x),
        )

    def _as_frames(self, frames: list[Frame]) -> Frames:
        times, values, series, gauges = map(np.array, zip(*frames, strict=True))
        empty = self._no_frames
        return replace(
            empty,
            times=times,
            fields={name: values[:, i] for i, name in enumerate(empty.fields)},
            series={name: series[:, i] for i, name in enumerate(empty.series)},
            gauges={name: gauges[:, i] for i, name in enumerate(empty.gauges)},
        )

    def _as_records(self, times: np.ndarray, samples: np.ndarray, measured: Any) -> GaugeRecords:
        like = self._no_frames
        fields = {name: samples[:, i] for i, name in enumerate(like.fields)}
        about = like.labels, like.units, like.gauge_names
        return GaugeRecords(like.title, like.gauge_positions, times, fields, measured, *about)

    def _create(self) -> None:
        assert self._paths
        empty = self._no_frames
        empty.write(self._paths[0])
        if self._schedule.gauges:
            samples = np.empty((0, len(empty.fields), len(empty.gauge_positions)))
            measured = samples[:, 0] if any(self._problem.case.output.measured) else None
            self._as_records(empty.times, samples, measured).write(self._paths[1])
        self._reopen()

    def _reopen(self) -> None:
        assert self._paths
        self._frame_writer = RecordWriter(Frames, self._paths[0], self._frame_count)
        if self._schedule.gauges:
            self._gauge_writer = RecordWriter(GaugeRecords, self._paths[1], self._sample_count)

    @property
    def next_frame(self) -> float:
        elapsed = self._schedule.frames.elapsed
        return float(elapsed[min(self._frame_count, len(elapsed) - 1)])

    def record(self, integrator: Integrator) -> None:
        """Record all that the last step has passed."""
        output = self._problem.case.output
        if self.next_frame <= integrator.time:
            first = self._frame_count
            times = self._schedule.frames
            self._frame_count = times.count_until(integrator.time)
            for block in _blocks(first, self._frame_count, output.points):
                frames = integrator.frames(times.elapsed[block])
                if self._has_tolerance:
                    frames = self._with_data(frames) if block.start == 0 else frames
                    self._sketch(frames)
                if self._is_kept:
                    self._store_frames(times.times[block].tolist(), frames)
        if samples := self._schedule.gauges:
            first = self._sample_count
            self._sample_count = samples.count_until(integrator.time)
            for block in _blocks(first, self._sample_count, len(output.gauges)):
                values = integrator.gauges(samples.elapsed[block])
                stride = self._schedule.stride
                self._compared.append(values[-block.start % stride :: stride].copy())
                if self._is_kept:
                    self._store_samples(samples.times[block], values)

    def _sketch(self, frames: list[Frame]) -> None:
        problem = self._problem
        values = np.array([frame.values for frame in frames])
        column = problem.series_names.index("l2_norm")
        levels = np.array([frame.series[column] for frame in frames])
        levels /= problem.case.domain.length**0.5
        self._sketches.append(sketched(values, levels, self._sketch_size))

    def _with_data(self, frames: list[Frame]) -> list[Frame]:
        """The first frame is the data itself, which may be rougher than any later one."""
        data = self._problem.initial(self._problem.output_points)
        return [frames[0]._replace(values=data), *frames[1:]]

    def _store_frames(self, times: list[float], frames: list[Frame]) -> None:
        def store() -> None:
            timed = [Frame(time, *frame[1:]) for time, frame in zip(times, frames, strict=True)]
            if self._frame_writer:
                self._frame_writer.append(self._as_frames(timed))
            else:
                self._frames += timed

        with off_the_clock():
            on_root(self._comm, store)

    def _store_samples(self, times: np.ndarray, values: np.ndarray) -> None:
        def store() -> None:
            if self._gauge_writer:
                measured = self._problem.measured(times)
                self._gauge_writer.append(self._as_records(times, values, measured))
            else:
                self._samples.append(values)

        with off_the_clock():
            on_root(self._comm, store)

    @property
    def traces(self) -> Traces:
        parts = self._sketches, self._compared
        return Traces(*(np.concatenate(part) if part else None for part in parts))

    def snapshot(self) -> Stored:
        """Return what is needed to go on, once the records so far are on the disk."""

        def sync() -> None:
            for writer in filter(None, (self._frame_writer, self._gauge_writer)):
                writer.sync()

        on_root(self._comm, sync)
        traces = self.traces
        return {
            "frames": self._frame_count,
            "samples": self._sample_count,
            "compared": traces.records,
            "sketches": traces.sketches,
        }

    def close(self) -> None:
        for writer in filter(None, (self._frame_writer, self._gauge_writer)):
            writer.close()

    def in_memory(self) -> tuple[Frames, GaugeRecords | None] | None:
        """Return the records on rank 0, if they went to no file."""
        if not self._frames:
            return None
        frames = self._as_frames(self._frames)
        if not self._schedule.gauges:
            return frames, None
        times = self._schedule.gauges.times
        samples = np.concatenate(self._samples)
        return frames, self._as_records(times, samples, self._problem.measured(times))


def _blocks(first: int, stop: int, values_each: int) -> list[slice]:
    size = max(_VALUES_AT_ONCE // values_each, 1)
    return [slice(start, min(start + size, stop)) for start in range(first, stop, size)]
