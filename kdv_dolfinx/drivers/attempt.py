"""One march from start to end, with its observers and its frames."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.diagnostics.health import Health
from kdv_dolfinx.diagnostics.sampling import Frame, Sampler, output_points, series_names
from kdv_dolfinx.output.frames import Frames, FrameWriter
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.runtime.parallel import on_root
from kdv_dolfinx.timestepping.controllers import FixedSteps
from kdv_dolfinx.timestepping.integrator import March, Plan


@dataclass(frozen=True)
class Outcome:
    """A finished attempt. Its plan's schedule holds the steps and cells that it really took."""

    plan: Plan
    end: Piecewise
    steps: int
    health: Health

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Outcome":
        parts = Plan(**saved["plan"]), Piecewise(**saved["end"])
        return cls(*parts, saved["steps"], Health(**saved["health"]))


class Attempt:
    """A march whose frames go to a file on rank 0, or else to memory. Methods are collective."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        comm: MPI.Comm,
        *,
        spacing: float,
        path: Path | None,
        watch_seam: bool,
        saved: dict[str, Any] | None = None,
    ) -> None:
        """Start, or go on from a snapshot. Frames are `spacing` apart, and the end has one."""
        self._problem, self._comm, self._spacing = problem, comm, spacing
        march = self.march = March(problem, plan, comm, saved and saved["march"])
        self._sampler = Sampler(march, saved["kato_sum"] if saved else 0.0)
        self._frames: list[Frame] = []
        self._writer: FrameWriter | None = None
        self._count = saved["frames"] if saved else 0
        if saved and saved["march"]["time"] < (self._count - 1 - 1e-9) * spacing:
            self._count -= saved["march"]["time"] < march.end  # an old end, off the frames' grid
        if path:
            with off_the_clock():
                on_root(comm, lambda: self._open(path, bool(saved)))
        if saved:
            self.health = Health(**saved["health"])
        else:
            self.health = Health(watch_seam, self._probe_times())
            self._observe()

    def _open(self, path: Path, resuming: bool) -> None:
        case = self._problem.case
        self._writer = (
            FrameWriter.reopen(path, self._count)
            if resuming
            else FrameWriter.create(
                path,
                x=output_points(self._problem),
                interval=case.domain.interval,
                fields=self._problem.equation.fields,
                series=series_names(self._problem),
                gauges=case.output.gauges,
                title=case.title,
            )
        )

    def _probe_times(self) -> list[float]:
        control, end = self.march.control, self.march.end
        if not isinstance(control, FixedSteps):
            return []
        count = min(math.ceil(end / control.step / 50), 4)
        return [(index + 0.4) * end / count for index in range(count)]

    def _frame_time(self) -> float:
        time, end = self._count * self._spacing, self.march.end
        if time < end - 1e-9 * self._spacing:
            return time
        return end if time < end + (1 - 1e-9) * self._spacing else math.inf

    def advance(self) -> None:
        """Take a step, and record the frames that it passes."""
        self.march.advance(self._frame_time())
        self._sampler.after_step()
        self._observe()

    def _observe(self) -> None:
        while (time := self._frame_time()) <= self.march.state.time:
            u = self.march.at(time)
            with off_the_clock():
                self._store(self._sampler.frame(time, u))
            self._count += 1
        self.health.observe(self.march)

    def _store(self, frame: Frame) -> None:
        on_root(
            self._comm,
            lambda: self._writer.append(*frame) if self._writer else self._frames.append(frame),
        )

    def snapshot(self) -> dict[str, Any]:
        """Return what is needed to go on, once the frames so far are on the disk."""
        on_root(self._comm, lambda: self._writer.sync() if self._writer else None)
        return {
            "march": self.march.snapshot(),
            "frames": self._count,
            "kato_sum": self._sampler.kato_sum,
            "health": dataclasses.asdict(self.health),
        }

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def outcome(self) -> Outcome:
        march = self.march
        plan = dataclasses.replace(march.plan, schedule=np.array(march.schedule))
        return Outcome(plan, march.piecewise(), march.steps, self.health)

    def frames_in_memory(self) -> Frames | None:
        """Return the frames on rank 0, if they went to no file."""
        if not self._frames:
            return None
        problem, case = self._problem, self._problem.case
        times, values, series, gauges = map(np.array, zip(*self._frames, strict=True))
        fields = list(enumerate(problem.equation.fields))
        return Frames(
            title=case.title,
            interval=case.domain.interval,
            x=output_points(problem),
            times=times,
            fields={name: values[:, i] for i, name in fields},
            series=dict(zip(series_names(problem), series.T, strict=True)),
            gauge_positions=np.array(case.output.gauges),
            gauges={name: gauges[:, i] for i, name in fields if case.output.gauges},
        )
