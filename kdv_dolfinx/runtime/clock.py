"""A clock for each thread that counts solving alone, without compilation and output."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_excluded = ContextVar("excluded seconds", default=0.0)


def solving_time() -> float:
    """Return the clock's reading in seconds; only differences have meaning."""
    return time.perf_counter() - _excluded.get()


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop the clock for the block. Blocks may nest."""
    reading = solving_time()
    try:
        yield
    finally:
        _excluded.set(time.perf_counter() - reading)
