"""The [output] table: where and when the solution is recorded."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kdv_dolfinx import limits
from kdv_dolfinx.case.domain import Domain
from kdv_dolfinx.case.labels import read_labels
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.case.time import Time
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression


def _time_slack(run: Time, span: float) -> float:
    """Return within what two times are the same; a clock that starts late has fewer digits."""
    return max(SLACK * span, 2 * math.ulp(max(abs(run.start), abs(run.end))))


@dataclass(frozen=True)
class OutputTimes:
    """The times of a record, in the order run: `spacing` apart from the start, or else `listed`.

    Attributes:
        with_end: Whether the end is one of them even where the spacing does not lead to it.
    """

    run: Time
    spacing: float | None
    listed: tuple[float, ...] = ()
    with_end: bool = True

    @property
    def count(self) -> int:
        if self.spacing is None:
            return len(self.times)
        if self.with_end:
            return math.ceil((self.run.duration - self._slack) / self.spacing) + 1
        return math.floor((self.run.duration + self._slack) / self.spacing) + 1

    @property
    def _slack(self) -> float:
        return _time_slack(self.run, self.spacing or self.run.duration)

    @functools.cached_property
    def times(self) -> np.ndarray:
        run = self.run
        if self.spacing is None:
            return np.unique([run.start, *self.listed, run.end])[:: run.direction]
        times = run.at(np.arange(self.count) * self.spacing)
        if self.with_end or (self.count - 1) * self.spacing + self._slack >= run.duration:
            times[-1] = run.end
        return times

    @functools.cached_property
    def elapsed(self) -> np.ndarray:
        return np.abs(self.times - self.run.start)

    def count_until(self, elapsed: float, nearly: bool = False) -> int:
        """Return how many of the times a run has passed, or also come within round-off of."""
        return int(self.elapsed.searchsorted(elapsed + self._slack * nearly, "right"))

    def spaced(self, spacing: float | None) -> "OutputTimes":
        """Return the times with the spacing of a shorter run, which this one extends."""
        return replace(self, spacing=spacing)


@dataclass(frozen=True)
class Output:
    """The [output] table.

    Attributes:
        gauge_times: When the gauges are sampled, if they have a rate of their own. Without one,
            they are compared with measured records at the frames.
        measured: For each gauge its measured record in t, or None; empty if there are none.
        gauge_names: One for each gauge, or none at all.
    """

    points: int
    frame_times: OutputTimes
    gauges: list[float]
    gauge_times: OutputTimes | None
    measured: list[Expression | None]
    plot: bool
    vtx: bool
    paraview: bool
    diagnostics: bool
    checkpoint_seconds: float
    labels: dict[str, str]
    units: dict[str, str]
    gauge_names: tuple[str, ...] = ()

    @property
    def frames(self) -> int:
        return self.frame_times.count


def read_output(section: Section, domain: Domain, time: Time) -> Output:
    points = section.integer("points", 2, limits.MOST_POINTS, 1024)
    frame_times = _frame_times(section, time)
    if points * frame_times.count > limits.MOST_STORED_VALUES:
        raise InputError(
            f"{frame_times.count:,} frames of {points:,} points are over the limit of "
            f"{limits.MOST_STORED_VALUES:,} values. Lower output.frames or output.points."
        )
    gauge_names = _gauge_names(section)
    gauges = [section.inner("gauges").number(n) for n in gauge_names] or section.numbers("gauges")
    left, right = domain.interval
    if len(gauges) > limits.MOST_GAUGES or not all(left <= x <= right for x in gauges):
        raise section.error("gauges", f"at most {limits.MOST_GAUGES} points of the interval")
    measured = _measured(section, len(gauges))
    return Output(
        points,
        frame_times,
        gauges,
        _gauge_times(section, time, len(gauges)) or (frame_times if any(measured) else None),
        measured,
        section.flag("plot", True),
        section.flag("vtx", False),
        section.flag("paraview", False),
        section.flag("diagnostics", False),
        section.positive("checkpoint_seconds", 30.0),
        read_labels(section, "names"),
        read_labels(section, "units"),
        gauge_names,
    )


def _gauge_names(section: Section) -> tuple[str, ...]:
    if not isinstance(gauges := section.entries.get("gauges"), Mapping):
        return ()
    are_names = all(
        isinstance(name, str) and name.strip() and name.isprintable() for name in gauges
    )
    if not (gauges and are_names and section.inner("gauges").entries == gauges):
        raise section.error("gauges", "a list of points, or a point for each name: { G1 = 2.5 }")
    return tuple(gauges)


def _frame_times(section: Section, time: Time) -> OutputTimes:
    if "times" not in section:
        frames = section.integer("frames", 2, limits.MOST_FRAMES, 101)
        return OutputTimes(time, time.duration / (frames - 1))
    if "frames" in section:
        raise InputError("[output] has both times and frames. Remove one.")
    listed = np.sort(section.numbers("times"))
    slack = _time_slack(time, time.duration)
    elapsed = time.direction * (listed - time.start)
    if len(outside := listed[(elapsed < -slack) | (elapsed > time.duration + slack)]):
        raise InputError(
            f"output.times has t = {outside[0]:g}, and the run goes from {time.start:g} to "
            f"{time.end:g}. Remove that time, or change time.start or time.end."
        )
    if len(listed) > limits.MOST_FRAMES:
        raise section.error("times", f"at most {limits.MOST_FRAMES:,} times")
    inside = (elapsed > slack) & (elapsed < time.duration - slack)
    inside &= np.diff(listed, prepend=-math.inf) > slack
    return OutputTimes(time, None, tuple(listed[inside].tolist()))


def _gauge_times(section: Section, time: Time, gauges: int) -> OutputTimes | None:
    if (step := section.positive("gauge_step")) is None:
        return None
    if not gauges:
        raise InputError("output.gauge_step is given without gauges. List them in output.gauges.")
    shortest = time.duration * gauges / limits.MOST_GAUGE_VALUES
    if not shortest <= step <= time.duration:
        raise section.error("gauge_step", f"a time from {shortest:.3g} to {time.duration:g}")
    return OutputTimes(time, step, with_end=False)


def _measured(section: Section, gauges: int) -> list[Expression | None]:
    records = section.items("measured")
    if records and len(records) != gauges:
        raise section.error(
            "measured", f'an expression in t, or "none", for each of {gauges} gauges'
        )
    return [
        None if record in (None, "none") else section.expression("measured", "t", record)
        for record in records
    ]
