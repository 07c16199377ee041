"""The [output] table: where and when the solution is recorded."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from kdv_dolfinx import limits
from kdv_dolfinx.case.domain import Domain
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.case.time import Time
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError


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

    @functools.cached_property
    def count(self) -> int:
        if self.spacing is None:
            return len(self.times)
        if self.with_end:
            return math.ceil((self.run.duration - self.slack) / self.spacing) + 1
        return math.floor((self.run.duration + self.slack) / self.spacing) + 1

    @functools.cached_property
    def slack(self) -> float:
        """Within this two times are the same. A clock that starts late has fewer digits."""
        latest = max(abs(self.run.start), abs(self.run.end))
        return max(SLACK * (self.spacing or self.run.duration), 2 * math.ulp(latest))

    @functools.cached_property
    def times(self) -> np.ndarray:
        run = self.run
        if self.spacing is None:
            return np.unique([run.start, *self.listed, run.end])[:: run.direction]
        times = run.at(np.arange(self.count) * self.spacing)
        if self.with_end or (self.count - 1) * self.spacing + self.slack >= run.duration:
            times[-1] = run.end
        return times

    @functools.cached_property
    def elapsed(self) -> np.ndarray:
        return np.abs(self.times - self.run.start)

    def count_until(self, elapsed: float, nearly: bool = False) -> int:
        """Return how many of the times a run has passed, or also come within round-off of."""
        return int(self.elapsed.searchsorted(elapsed + self.slack * nearly, "right"))

    def spaced(self, spacing: float | None) -> "OutputTimes":
        """Return the times with the spacing of a shorter run, which this one extends."""
        return replace(self, spacing=spacing)


class Output:
    """The [output] table.

    Attributes:
        gauge_times: When the gauges are sampled, if they have a rate of their own. Without one,
            they are compared with measured records at the frames.
        measured: For each gauge its measured record in t, or None; empty if there are none.
        gauge_names: One for each gauge, or none at all.
    """

    def __init__(self, section: Section, domain: Domain, time: Time) -> None:
        self.points: int = section.integer("points", 2, limits.MOST_POINTS, 1024)
        self.frame_times = _frame_times(section, time)
        self.frames = self.frame_times.count
        if self.points * self.frames > limits.MOST_STORED_VALUES:
            raise InputError(
                f"{self.frames:,} frames of {self.points:,} points are over the limit of "
                f"{limits.MOST_STORED_VALUES:,} values. Lower output.frames or output.points."
            )
        self.gauge_names = _gauge_names(section)
        named = [section.inner("gauges").number(name) for name in self.gauge_names]
        self.gauges = named or section.numbers("gauges")
        count = len(self.gauges)
        left, right = domain.interval
        if count > limits.MOST_GAUGES or not all(left <= x <= right for x in self.gauges):
            raise section.error("gauges", f"at most {limits.MOST_GAUGES} points of the interval")
        if len(records := section.items("measured")) not in (0, count):
            expected = f'an expression in t, or "none", for each of {count} gauges'
            raise section.error("measured", expected)
        self.measured = [
            None if _is_none(record) else section.expression("measured", "t", record)
            for record in records
        ]
        at_frames = self.frame_times if any(self.measured) else None
        self.gauge_times = _gauge_times(section, time, count) or at_frames
        self.plot: bool = section.flag("plot", True)
        self.vtx: bool = section.flag("vtx", False)
        self.paraview: bool = section.flag("paraview", False)
        self.diagnostics: bool = section.flag("diagnostics", False)
        self.checkpoint_seconds: float = section.positive("checkpoint_seconds", 30.0)
        self.labels = _texts(section, "names", '{ u = "surface elevation" }')
        self.units = _texts(section, "units", '{ x = "m", time = "s" }')


def _is_none(record: object) -> bool:
    return record is None or (isinstance(record, str) and record == "none")


def _is_text(value: object) -> bool:
    return isinstance(value, str) and value.isprintable() and bool(value.strip())


def _texts(section: Section, key: str, example: str) -> dict[str, str]:
    """Return a table of texts by variable, in which "t" may stand for "time"."""
    table = section.entries.get(key, {})
    if not (isinstance(table, Mapping) and all(_is_text(v) or v == 1 for v in table.values())):
        raise section.error(key, f"a quoted text for each variable, as in {example}")
    return {"time" if name == "t" else name: str(text) for name, text in table.items()}


def _gauge_names(section: Section) -> tuple[str, ...]:
    if not isinstance(gauges := section.entries.get("gauges"), Mapping):
        return ()
    if not (gauges and all(map(_is_text, gauges)) and section.inner("gauges").entries == gauges):
        raise section.error("gauges", "a list of points, or a point for each name: { G1 = 2.5 }")
    return tuple(gauges)


def _frame_times(section: Section, time: Time) -> OutputTimes:
    if "times" not in section:
        frames = section.integer("frames", 2, limits.MOST_FRAMES, 101)
        return OutputTimes(time, time.duration / (frames - 1))
    if "frames" in section:
        raise InputError("[output] has both times and frames. Remove one.")
    listed = np.sort(section.numbers("times"))
    slack = OutputTimes(time, None).slack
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
