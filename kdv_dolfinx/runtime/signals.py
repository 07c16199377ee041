"""Turn signals and wall-time limits into a request that the time loop honours between steps."""

import math
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from kdv_dolfinx.constants import SECONDS_IN
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.runtime.clock import solving_time
from kdv_dolfinx.runtime.launcher import LAUNCHER_LOST, launcher_rank

# SIGUSR1 is the one that Open MPI passes on without killing the ranks a moment later.
_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGUSR1")]
_INSISTING_SECONDS = 5.0  # launchers repeat a signal at once; a person does so later
_received: list[tuple[int, float]] = []
# A signal is for the whole process, but a condition only for the thread that set it.
_conditions = ContextVar[tuple[Callable[[], bool], ...]]("conditions for stopping", default=())


class _Deadline:
    def __init__(self, seconds: float, overrides: bool) -> None:
        self.overrides = overrides
        now = time.monotonic()
        reserve = min(seconds / 10, 60)  # for the checkpoint and the exit
        self._stop_by = now + seconds - reserve
        self._halfway = now + seconds / 2
        self._polled: float | None = None
        self._has_come = False

    def __call__(self) -> bool:
        """Return whether another step like the last would end too late. Once true, it stays so."""
        now = solving_time()
        step = 0.0 if self._polled is None else now - self._polled
        self._polled = now
        self._has_come |= time.monotonic() + step >= self._stop_by
        return self._has_come

    def is_near(self) -> bool:
        """Return whether it may have come for some rank: their steps and clocks differ."""
        return self._has_come or time.monotonic() >= self._halfway


def stop_requested() -> bool:
    return bool(_received) or any(condition() for condition in _conditions.get())


@contextmanager
def stopping_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Within the block, request a stop whenever the condition holds. Blocks may nest."""
    token = _conditions.set((*_conditions.get(), condition))
    try:
        yield
    finally:
        _conditions.reset(token)


def stop_cause() -> str:
    """Return what stopped the job, as the subject of a sentence."""
    if LAUNCHER_LOST.is_set():
        return "The death of its launcher"
    deadlines = [found for found in _conditions.get() if isinstance(found, _Deadline)]
    is_due = any(deadline.is_near() for deadline in deadlines)
    return "The wall-time limit" if is_due and not _received else "A signal"


def parse_wall_time(value: object) -> float:
    """Return the seconds in a limit such as 3600, "90m", "1.5h", "01:30:00" or "2-12:00:00"."""
    text = str(value).strip()
    seconds = math.nan
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        parts = zip(clock.groups("0"), ("d", "h", "min", "s"), strict=True)
        seconds = sum(float(part) * SECONDS_IN[unit] for part, unit in parts)
    elif amount := re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?) *(s|m|min|h|d)?", text):
        number, unit = amount.groups("s")
        seconds = float(number) * SECONDS_IN["min" if unit == "m" else unit]
    if not 0 < seconds < math.inf:
        raise InputError(
            f"The wall-time limit {value!r} is not a positive duration. Write seconds, or such as "
            "90m, 1.5h or 01:30:00."
        )
    return seconds


def wall_time_limit(seconds: float | None, overrides: bool = False) -> AbstractContextManager[None]:
    """Request a stop in time for the block to end within the limit, if there is one.

    One that `overrides` takes the place of all limits that are set within its block.
    """
    if seconds is None or any(getattr(each, "overrides", False) for each in _conditions.get()):
        return nullcontext()
    return stopping_when(_Deadline(seconds, overrides))


@contextmanager
def deferred_signals() -> Iterator[None]:
    """Defer the signals for the block. Blocks may nest."""
    if not _in_main_thread() or signal.getsignal(signal.SIGTERM) is _note:
        yield
        return
    try:
        with _handling(_note):
            yield
    finally:
        unanswered = [number for number, _ in _received]
        _received.clear()
    # It came too late to stop the block, but a script that goes on must still hear it.
    if unanswered and signal.getsignal(unanswered[0]) is not _quit:
        signal.raise_signal(unanswered[0])


def quitting_on_signals() -> AbstractContextManager[None]:
    """End the process at a signal that is not deferred: there is nothing to save then.

    KeyboardInterrupt would unwind one rank while another is stuck in a collective.
    """
    return _handling(_quit) if _in_main_thread() else nullcontext()


def _note(number: int, frame: object) -> None:
    if not _received:
        _received.append((number, time.monotonic()))
    elif number == signal.SIGINT and time.monotonic() > _received[0][1] + _INSISTING_SECONDS:
        _quit(number, frame)


def _quit(number: int, _: object) -> None:
    try:
        if launcher_rank() == 0:
            os.write(2, f"error: Stopped by {signal.Signals(number).name}.\n".encode())
        else:
            time.sleep(0.5)  # the first exit makes the launcher kill rank 0
    finally:
        os._exit(1)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _handling(handler: Callable[[int, object], None]) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in _SIGNALS}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)
