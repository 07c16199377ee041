"""Hand out many small tasks to the ranks as they become free, and bring the results to rank 0.

Rank 0 works too. It answers the others whenever its own task calls `poll`.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from mpi4py import MPI

from kdv_dolfinx.errors import Interrupted, KdVError
from kdv_dolfinx.runtime.parallel import abort_if_alone, ranks_with_cores
from kdv_dolfinx.runtime.signals import stop_requested

_IN_HAND = 2  # tasks of a rank, so that it need not wait for the next
_NAP_SECONDS = 2e-4

Work = Callable[[int, Callable[[], None]], Any]
"""Carries out a task, and calls its second argument every few milliseconds."""


def dispatch(comm: MPI.Comm, tasks: Iterable[int], work: Work, take: Callable[[Any], None]) -> bool:
    """Return whether all tasks were done, or else a signal came. Collective.

    `tasks` and `take`, which gets each result, are used on rank 0 only.
    """
    private, workers = comm.Dup(), ranks_with_cores(comm)
    try:
        with abort_if_alone(comm):
            is_whole = True
            if comm.rank == 0:
                is_whole = _Manager(private, workers[1:], tasks, take).run(work)
            elif comm.rank in workers:
                _work_for_root(private, work)
    finally:
        private.Free()
    return comm.bcast(is_whole)


class _Manager:
    def __init__(
        self, comm: MPI.Comm, workers: list[int], tasks: Iterable[int], take: Callable[[Any], None]
    ) -> None:
        self._comm, self._tasks, self._take = comm, deque(tasks), take
        self._in_hand, self._arriving = dict.fromkeys(workers, 0), list[tuple[int, MPI.Request]]()
        self._is_stopping, self._error = False, list[KdVError]()

    def run(self, work: Work) -> bool:
        while self._tasks and not self._is_stopping:
            task = self._tasks.popleft()
            self._hand_out()
            try:
                self._deliver(work(task, self._poll))
            except Interrupted:
                self._is_stopping = True
            self._poll()
        for rank in self._in_hand:
            self._comm.send("stop" if self._is_stopping else "end", rank)
        self._tasks.clear()
        while any(self._in_hand.values()):
            time.sleep(_NAP_SECONDS)
            self._poll()
        if self._error:
            raise self._error[0]
        return not self._is_stopping

    def _deliver(self, result: Any) -> None:
        """An error in storing must not pass for one of the task that is under way."""
        try:
            if not self._error:
                self._take(result)
        except KdVError as error:
            self._error.append(error)
            self._is_stopping = True

    def _hand_out(self) -> None:
        # A spare task would wait behind a long one at the end, while other ranks are idle.
        for count in range(_IN_HAND):
            for rank, held in self._in_hand.items():
                if held == count and len(self._tasks) > count * len(self._in_hand):
                    self._comm.send(self._tasks.popleft(), rank)
                    self._in_hand[rank] += 1

    def _poll(self) -> None:
        if not self._in_hand:
            return
        status = MPI.Status()
        while message := self._comm.improbe(status=status):
            self._arriving.append((status.source, message.irecv()))
        for arrival in list(self._arriving):
            is_here, result = arrival[1].test()
            if is_here:
                self._arriving.remove(arrival)
                self._in_hand[arrival[0]] -= 1
                self._is_stopping |= result is None
                if result is not None:
                    self._deliver(result)
        if not self._is_stopping:
            self._hand_out()


def _work_for_root(comm: MPI.Comm, work: Work) -> None:
    """Answer each task with its result, or with None if the job is being stopped."""
    inbox, leaving = deque[int | str](), list[MPI.Request]()

    def poll() -> None:
        leaving[:] = [request for request in leaving if not request.Test()]
        while comm.iprobe(0):
            inbox.append(comm.recv(source=0))

    def poll_or_stop() -> None:
        poll()
        if "stop" in inbox or stop_requested():
            raise Interrupted

    while leaving or not inbox or isinstance(inbox[0], int):
        poll()
        if not inbox or not isinstance(task := inbox[0], int):
            time.sleep(_NAP_SECONDS)
            continue
        result = None
        with suppress(Interrupted):
            poll_or_stop()
            result = work(task, poll_or_stop)
        inbox.popleft()
        leaving.append(comm.isend(result, 0))
