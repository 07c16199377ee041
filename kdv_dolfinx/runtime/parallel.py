"""Waiting without spinning, and errors that reach every rank."""

import math
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from mpi4py import MPI

from kdv_dolfinx.errors import InputError, KdVError, KdVWarning
from kdv_dolfinx.runtime.reporter import Reporter

_GRACE_SECONDS = 3.0


def _wait_for_all(comm: MPI.Comm, timeout: float = math.inf) -> bool:
    """A barrier at which ranks sleep; MPI's own spins, and would steal a working rank's core."""
    request = comm.Ibarrier()
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > timeout:
            return False
        time.sleep(min(waited / 10, 0.01))
    return True


def ranks_with_cores(comm: MPI.Comm) -> list[int]:
    """Return the ranks that can work at once: on each machine, no more than it has cores."""
    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    everyone = comm.allgather((MPI.Get_processor_name(), set(affinity(0))))
    working = []
    for machine in {name for name, _ in everyone}:
        ranks = [rank for rank, (name, _) in enumerate(everyone) if name == machine]
        cores = set().union(*(everyone[rank][1] for rank in ranks))
        working += ranks[: len(cores)]
    return sorted(working)


@contextmanager
def all_or_none(comm: MPI.Comm, patience: float = math.inf) -> Iterator[None]:
    """Wait for all ranks after the block, and raise on each if it raised on any.

    A rank that has failed ends the whole job if the others take over `patience` seconds to come.
    """
    if comm.size == 1:
        yield
        return
    try:
        yield
    except BaseException as error:
        if not _wait_for_all(comm, patience):
            _abort(_portable(error, comm.rank))
        _agree(comm, error)
        raise
    _wait_for_all(comm)
    _agree(comm, None)


def on_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Act on rank 0 alone. Every rank gets the result, or the error."""
    if comm.size == 1:
        return action()
    result = None
    with all_or_none(comm):
        if comm.rank == 0:
            result = action()
    return comm.bcast(result)


def warn_on_root(comm: MPI.Comm, reporter: Reporter, texts: Iterable[str]) -> None:
    """Pass on rank 0's warnings. If the caller has made them errors, every rank raises."""
    with all_or_none(comm):
        for text in texts if comm.rank == 0 else ():
            reporter.warn(text)


@contextmanager
def abort_if_alone(comm: MPI.Comm) -> Iterator[None]:
    """Like `all_or_none`, for a block that communicates, so that others may never leave it."""
    if comm.size == 1:
        yield
        return
    private = comm.Dup()  # the others may be inside any collective of `comm`
    try:
        # The waits differ, so that of several failed ranks only one speaks.
        with all_or_none(private, _GRACE_SECONDS + 2 * comm.rank / comm.size):
            yield
    finally:
        private.Free()


def _agree(comm: MPI.Comm, error: BaseException | None) -> None:
    """Raise the first failed rank's error, unless this rank has its own of the same kind."""
    mine = None if error is None else _portable(error, comm.rank)
    first = next((other for other in comm.allgather(mine) if other is not None), None)
    if first is not None and type(mine) is not type(first):
        raise first


def _abort(error: Exception) -> NoReturn:
    status = 2 if isinstance(error, InputError) else 1
    sys.stderr.write(f"error: {error}\n")
    sys.stderr.flush()
    time.sleep(0.1)  # for mpirun to pass the message on
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
    MPI.COMM_WORLD.Abort(status)
    os._exit(status)  # MPICH's Abort may return before the launcher acts


def _portable(error: BaseException, rank: int) -> Exception:
    if isinstance(error, KdVError | KdVWarning):
        return type(error)(*error.args)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return KdVError(
        f"Rank {rank} failed with {type(error).__name__}: {error} "
        f"({frame.filename}, line {frame.lineno})."
    )
