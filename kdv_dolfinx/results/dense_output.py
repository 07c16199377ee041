"""The solution at any time of a run: from its frames if they suffice, or else by solving again."""

import functools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.results.interpolation import Snapshot, frame_at, interpolated
from kdv_dolfinx.runtime.environment import start
from kdv_dolfinx.runtime.progress import PythonReporter

if TYPE_CHECKING:
    from kdv_dolfinx.case.case import Case
    from kdv_dolfinx.results.solution import Solution

PROMISED = 1e-3
_TRUSTED = PROMISED / 2  # the largest estimate with which frames are used
_USELESS = 0.2
_KEPT_SNAPSHOTS = 8
# After this many runs to single times, one run with many frames serves most further ones.
_SINGLE_RUNS = 2
_DENSE_FRAMES, _DENSE_POINTS = 1010, 4096  # 1009 gaps, a prime, are in step with no usual period
_IRRATIONAL = (3 - math.sqrt(5)) / 2
_UNWANTED = (
    *(f"output.{key}" for key in ("times", "gauges", "gauge_step", "measured", "diagnostics")),
    *("output.names", "output.units", "parallel.wall_time"),
)


class Replay:
    """Solves a run's case again, to other times. It notices if the inputs have changed since."""

    def __init__(self, case: "Case") -> None:
        self.case, self._stamps = case, list(_file_stamps(case.tables))

    def __call__(self, end: float, frames: int, points: int) -> "Solution":
        start()
        from mpi4py import MPI

        from kdv_dolfinx.drivers.run import run

        if list(_file_stamps(self.case.tables)) != self._stamps:
            raise InputError("One of its files has changed since.")
        changes = {"time.end": end, "output.frames": frames, "output.points": points}
        case = self.case.changed(changes | dict.fromkeys(_UNWANTED))
        with PythonReporter(warns=False) as reporter:
            return run(case, MPI.COMM_SELF, None, reporter, check_exact=False)


def _file_stamps(value: Any) -> Iterator[tuple[int, int]]:
    if isinstance(value, Mapping):
        for item in value.values():
            yield from _file_stamps(item)
    elif isinstance(value, str | os.PathLike) and Path(value).is_absolute():
        with suppress(OSError, ValueError):
            status = Path(value).stat()
            yield status.st_mtime_ns, status.st_size


class DenseOutput:
    """Gives a `Snapshot` for any time within a run."""

    def __init__(self, frames: Frames, own_error: float, replay: Callable[[], Replay]) -> None:
        """`replay` raises `InputError` with the reason if the case cannot be solved again."""
        self._frames, self._replay = frames, functools.cache(replay)
        self._agreement = PROMISED + 3 * own_error  # between two runs of one case
        self._dense: Frames | None = None
        self._runs = 0
        self.at = functools.lru_cache(_KEPT_SNAPSHOTS)(self._at)

    def _at(self, time: float) -> Snapshot:
        rough, is_frame = interpolated(self._frames, time), frame_at(self._frames, time) is not None
        try:
            if rough.error <= _TRUSTED and (is_frame or not self._is_aliased):
                return rough
            return self._solved(time)
        except InputError as reason:
            if rough.error <= _TRUSTED:
                return rough
            advice = f"The run cannot be repeated to that time. {reason} Solve with more "
            advice += "points." if is_frame else "frames or points."
            if rough.error > _USELESS and not is_frame:
                raise InputError(f"The frames do not tell u at t = {time:g}. {advice}") from None
            size = f"about {rough.error:.0e}" if math.isfinite(rough.error) else "an unknown amount"
            PythonReporter().warn(f"At t = {time:g} the frames are off by {size}. {advice}")
            return rough

    @functools.cached_property
    def _is_aliased(self) -> bool:
        """Whether the frames only look smooth, as when a wave has one period between each two."""
        first, second = self._frames.times[:2]
        time = first + _IRRATIONAL * (second - first)
        guess = interpolated(self._frames, time)
        try:
            found = self._run(time, 2, len(self._frames.x))._end(self._frames.x)
        except InputError:
            return False
        return _distance(guess.function(self._frames.x), found) > self._agreement + guess.error

    def _solved(self, time: float) -> Snapshot:
        frames = self._frames
        if self._runs >= _SINGLE_RUNS and self._dense is None and len(frames.times) < _DENSE_FRAMES:
            # The new points include the old.
            gaps = len(frames.x) - (not frames.periodic)
            if factor := _DENSE_POINTS // gaps:
                points = factor * gaps + (not frames.periodic)
                self._dense = self._run(frames.times[-1], _DENSE_FRAMES, points)._frames
        if self._dense and (found := interpolated(self._dense, time)).error <= _TRUSTED:
            return found
        if frame_at(frames, time) == 0:
            return Snapshot(self._initial_data(), 0.0)
        self._runs += 1
        again = self._run(time, 2, len(frames.x))
        return Snapshot(again._end, again.estimated_error or 0.0)

    def _initial_data(self) -> Callable[[np.ndarray], np.ndarray]:
        start()
        from kdv_dolfinx.problem.problem import Problem

        return Problem(self._replay().case).initial

    def _run(self, end: float, frames: int, points: int) -> "Solution":
        again = self._replay()(float(end), frames, points)
        before = np.array([values[0] for values in self._frames.fields.values()], float)
        stride = round(np.diff(self._frames.x[:2]).item() / np.diff(again.x[:2]).item())
        now = np.array([values[0, ::stride] for values in again.fields.values()])
        # A Python function may depend on variables that have other values by now.
        if _distance(now, before) > self._agreement:
            raise InputError("Its initial data has changed since.")
        return again


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.linalg.norm(a - b) / (max(np.linalg.norm(a), np.linalg.norm(b)) or 1))
