"""Hand out tasks to the ranks as they become free, and bring the results to rank 0.

Rank 0 works too. Every rank reads its messages whenever its time loop asks whether to stop, so a
run that another rank stops saves itself just as at a signal.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from kdv_dolfinx.errors import Interrupted
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.runtime.parallel import abort_if_alone, all_or_none, ranks_with_cores
from kdv_dolfinx.runtime.signals import stop_cause, stop_requested, stopping_when

_IN_HAND = 2  # tasks of a rank, so that it need not wait for the next
_SLEEP_SECONDS = 2e-4

type _Work = Callable[[Any], Any]


def dispatch[Task, Result](
    comm: MPI.Comm,
    tasks: Sequence[Task],
    work: Callable[[Task], Result],
    take: Callable[[Result], None],
) -> None:
    """Carry out the tasks in their order. Collective.

    An exception on one rank stops the others, and is then raised on all.

    Args:
        tasks: Only rank 0's are used.
        work: Returns a task's result.
        take: Is called on rank 0 with each result.

    Raises:
        Interrupted: A signal or a wall-time limit left some tasks undone.
    """
    workers = ranks_with_cores(comm)[1:]
    private = pkl5.Intracomm(comm.Dup())  # whose messages may exceed 2 GB
    rank = (
        _Manager(private, work, workers, tasks, take) if comm.rank == 0 else _Worker(private, work)
    )
    try:
        with abort_if_alone(comm), stopping_when(rank.poll):
            if comm.rank in (0, *workers):
                rank.run()
    finally:
        private.Free()
    with all_or_none(comm):
        if rank.error:
            raise rank.error
    if comm.bcast(isinstance(rank, _Manager) and rank.taken < len(tasks)):
        raise Interrupted(f"{stop_cause()} stopped the job.")


class _Rank:
    def __init__(self, comm: pkl5.Comm, work: _Work) -> None:
        self._comm = comm
        self._work = work
        self._is_stopping = False
        self.error: BaseException | None = None

    def _results(self, task: Any) -> list[Any]:
        """Return a list of the task's result, which is empty if the job was stopped."""
        try:
            if not stop_requested():
                return [self._work(task)]
        except Interrupted:
            pass
        except BaseException as error:
            self.error = self.error or error
        self._is_stopping = True
        return []


class _Manager(_Rank):
    def __init__(
        self, comm: pkl5.Comm, work: _Work, workers: list[int], tasks: Sequence[Any], take: _Work
    ) -> None:
        super().__init__(comm, work)
        self._tasks = deque(tasks)
        self._take = take
        self._in_hand = dict.fromkeys(workers, 0)
        self._arriving: list[tuple[int, pkl5.Request]] = []
        self.taken = 0

    def run(self) -> None:
        while self._tasks and not self._is_stopping:
            self._deliver(self._results(self._tasks.popleft()))
        while any(self._in_hand.values()) and not stop_requested():
            time.sleep(_SLEEP_SECONDS)
        self._is_stopping = True
        for rank in self._in_hand:
            self._comm.send(None, rank)
        while any(self._in_hand.values()):
            time.sleep(_SLEEP_SECONDS)
            self.poll()

    def poll(self) -> bool:
        """Answer the workers, and return whether the job is stopping."""
        if self._in_hand:
            with off_the_clock():
                self._receive()
                if not self._is_stopping:
                    self._hand_out()
        return self._is_stopping

    def _receive(self) -> None:
        status = MPI.Status()
        while message := self._comm.improbe(status=status):
            self._arriving.append((status.source, message.irecv()))
        arriving = self._arriving
        self._arriving = []
        for rank, request in arriving:
            has_arrived, answer = request.test()
            if has_arrived and answer:
                results, is_stopping = answer
                self._in_hand[rank] -= 1
                self._is_stopping |= is_stopping
                self._deliver(results)
            else:
                self._arriving.append((rank, request))

    def _hand_out(self) -> None:
        # A spare task would wait behind a long one at the end, while other ranks are idle.
        for count in range(_IN_HAND):
            for rank, held in self._in_hand.items():
                if held == count and len(self._tasks) > count * len(self._in_hand):
                    self._comm.send(self._tasks.popleft(), rank)
                    self._in_hand[rank] += 1

    def _deliver(self, results: list[Any]) -> None:
        """An error in storing must not pass for one of the task that is under way."""
        try:
            for result in results:
                self._take(result)
                self.taken += 1
        except BaseException as error:
            self.error = self.error or error
            self._is_stopping = True


class _Worker(_Rank):
    """Answers each task with its results. Rank 0's last message is None."""

    def __init__(self, comm: pkl5.Comm, work: _Work) -> None:
        super().__init__(comm, work)
        self._tasks: deque[Any] = deque()
        self._leaving: list[pkl5.Request] = []
        self._has_last_message = False

    def run(self) -> None:
        while self._tasks or self._leaving or not self._has_last_message:
            if self._tasks:
                results = self._results(self._tasks.popleft())
                self._leaving.append(self._comm.isend((results, self._is_stopping), 0))
            else:
                time.sleep(_SLEEP_SECONDS)
            self.poll()

    def poll(self) -> bool:
        """Read rank 0's messages, and return whether the job is stopping."""
        self._leaving = [request for request in self._leaving if not request.test()[0]]
        while message := self._comm.improbe(0):
            if (task := message.recv()) is not None:
                self._tasks.append(task)
            else:
                self._has_last_message = True
        return self._is_stopping or self._has_last_message
