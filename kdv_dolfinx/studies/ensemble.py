"""Solve many members of one case, into one file."""

import functools
import itertools
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import KdVError
from kdv_dolfinx.output.datasets import Dataset
from kdv_dolfinx.output.documents import plain, read_archive, write_archive, write_json
from kdv_dolfinx.output.ensemble import (
    BASES,
    PENDING,
    RESULTS,
    STATUSES,
    EnsembleWriter,
    InMemory,
    empty_ensemble,
    entry_column,
    read_ensemble,
)
from kdv_dolfinx.output.folder import CHECKPOINT, ENSEMBLE, SUMMARY, Destination
from kdv_dolfinx.output.job import Job
from kdv_dolfinx.runtime.environment import one_blas_thread, versions
from kdv_dolfinx.runtime.parallel import all_or_none, on_root, warn_on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.studies.batch import Batches, batch_size
from kdv_dolfinx.studies.dispatch import dispatch
from kdv_dolfinx.studies.ensemble_result import Ensemble
from kdv_dolfinx.studies.levels import job_folder
from kdv_dolfinx.studies.members import (
    Member,
    SolvedMembers,
    check_layouts,
    solve_member,
    template,
    with_full_keys,
)

_COMMIT_SECONDS = 1.0  # of finished members, which a kill may cost
_ROUND = 8192  # members, after whose batches those that are left get their own runs
_BATCHES_A_RANK = 4  # at least, so that ranks finish together
_MOST_SHOWN = 5  # members whose messages are passed on as warnings


def run_ensemble(
    case: Case,
    members: Sequence[Member],
    comm: MPI.Comm,
    destination: Destination | None,
    reporter: Reporter,
) -> Ensemble:
    """Solve the case with each member's entries, on whichever rank is free. Collective."""
    with all_or_none(comm):
        members = with_full_keys(case, members)
        check_layouts(case, members, slice(comm.rank, None, comm.size))
        layout = template(case, members)
        columns = {"member": np.arange(len(members), dtype=float)}
        attributes = {}
        for key in members[0]:
            columns[key], attributes[key] = entry_column([member[key] for member in members])
        gauge_times = case.output.gauge_times
        empty = empty_ensemble(layout, gauge_times.times if gauge_times else None, attributes)

    job = functools.partial(Job, "study", case, members=members)
    batches = Batches(case, members, layout)

    def alone(number: int) -> list[SolvedMembers]:
        return [solve_member(case, members[number], number, list(layout.fields))]

    def finish() -> tuple[Dataset | None, dict[str, Any]]:
        dataset = collector.finished()
        summary = _summary(case, members, dataset, collector.messages) | {"ranks": comm.size}
        if folder:
            write_json(folder / SUMMARY, summary)
        return None if folder else dataset, summary

    with job_folder(comm, destination, job, case.wall_time) as folder, ExitStack() as stack:
        collector = _Collector(len(members), folder, reporter)
        with all_or_none(comm):
            if comm.rank == 0:
                collector.open(empty, columns)
                stack.callback(collector.close)
        is_pending = collector.is_pending
        stack.enter_context(one_blas_thread())
        for first in range(0, len(members), _ROUND):
            pending = (first + np.flatnonzero(is_pending[first : first + _ROUND])).tolist()
            share = math.ceil(max(len(pending), 1) / (_BATCHES_A_RANK * comm.size))
            if size := min(batch_size(case, layout), share):
                dispatch(
                    comm, list(itertools.batched(pending, size)), batches.solve, collector.take
                )
            dispatch(comm, [each for each in pending if is_pending[each]], alone, collector.take)
        dataset, summary = on_root(comm, finish)
        with all_or_none(comm):
            dataset = read_ensemble(folder / ENSEMBLE) if folder else dataset
    assert dataset
    warn_on_root(comm, reporter, summary["warnings"])
    return Ensemble(dataset, summary, folder)


class _Collector:
    """Stores the members on rank 0.

    Attributes:
        is_pending: Whether each member is yet to be solved.
        messages: The warnings of each member that has some, or why it failed.
    """

    def __init__(self, count: int, folder: Path | None, reporter: Reporter) -> None:
        self._folder = folder
        self._reporter = reporter
        self.is_pending = np.zeros(count, bool)
        self.messages: dict[str, list[str]] = {}

    def open(self, empty: Dataset, columns: dict[str, np.ndarray]) -> None:
        """Make the store, or take up what the folder holds."""
        self.is_pending[:] = True
        self._store: Any
        if folder := self._folder:
            self._store = EnsembleWriter(folder / ENSEMBLE, empty, columns)
            statuses = self._store.statuses[: len(self.is_pending)]
            self.is_pending[: len(statuses)] = statuses == PENDING
            if (folder / CHECKPOINT).exists():
                stored = read_archive(folder / CHECKPOINT)["messages"]
                self.messages = {i: stored[i] for i in stored if not self.is_pending[int(i)]}
        else:
            self._store = InMemory(empty, columns)
        self._stored_messages = len(self.messages)
        self._committed = time.monotonic()

    def take(self, solved: list[SolvedMembers]) -> None:
        for numbers, record, messages in solved:
            self._store.put(numbers, record)
            self.messages |= {str(i): own for i, own in zip(numbers, messages, strict=True) if own}
            self.is_pending[numbers] = False
        self._reporter.progress(
            "members", 1 - np.count_nonzero(self.is_pending) / len(self.is_pending)
        )
        if self._folder and time.monotonic() > self._committed + _COMMIT_SECONDS:
            self._commit(self._folder)

    def _commit(self, folder: Path) -> None:
        if len(self.messages) > self._stored_messages:
            write_archive(folder / CHECKPOINT, {"messages": self.messages})
            self._stored_messages = len(self.messages)
        self._store.commit()
        self._committed = time.monotonic()

    def finished(self) -> Dataset:
        if not self._folder:
            return self._store.dataset
        self._commit(self._folder)
        return read_ensemble(self._store.path)

    def close(self) -> None:
        if self._folder:
            with suppress(KdVError):  # what could not be committed stays pending
                self._commit(self._folder)
            self._store.close()


def _summary(
    case: Case, members: Sequence[Member], dataset: Dataset, messages: dict[str, list[str]]
) -> dict[str, Any]:
    results = dataset.load(RESULTS)
    counts = {
        name: int((results["status"] == i).sum()) for i, name in enumerate(STATUSES[:PENDING])
    }
    # Those that did not meet their tolerance come first.
    doubtful = sorted(map(int, messages), key=lambda index: (-results["status"][index], index))
    warnings = [
        f"Member {index}{' failed' * (STATUSES[int(results['status'][index])] == 'failed')}: {text}"
        for index in doubtful[:_MOST_SHOWN]
        for text in messages[str(index)]
    ]
    if (more := len(doubtful) - _MOST_SHOWN) > 0:
        warnings.append(
            f'{more:,} more members have warnings or failed: see the summary\'s "messages".'
        )
    largest = {name: np.fmax.reduce(results[name]) for name in ("estimated_error", "error")}
    return {
        "status": "done" if counts["done"] == len(members) else "failed",
        "case": plain(case.tables),
        "members": len(members),
        "entries": list(members[0]),
        "counts": counts,
        "bases": {name: int((results["basis"] == i).sum()) for i, name in enumerate(BASES)},
        **{f"largest_{name}": None if np.isnan(v) else float(v) for name, v in largest.items()},
        "warnings": warnings,
        "messages": {str(index): messages[str(index)] for index in sorted(doubtful)},
        "solve_seconds": float(np.nansum(results["solve_seconds"])),
        "versions": versions(),
    }
