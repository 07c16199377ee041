"""Solve many members of one case, into one file."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import KdVError
from kdv_dolfinx.output.archive import read_archive, write_archive
from kdv_dolfinx.output.datasets import Dataset
from kdv_dolfinx.output.documents import plain, write_json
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
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.job import Job, start_job
from kdv_dolfinx.runtime.environment import one_blas_thread, versions
from kdv_dolfinx.runtime.parallel import all_or_none, on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.runtime.signals import deferred_signals, wall_time_limit
from kdv_dolfinx.studies.dispatch import dispatch
from kdv_dolfinx.studies.ensemble_result import Ensemble
from kdv_dolfinx.studies.levels import stopped
from kdv_dolfinx.studies.members import (
    Member,
    Outcome,
    check_layouts,
    solve_member,
    template,
    with_full_keys,
)

_COMMIT_SECONDS = 1.0  # of finished members, which a kill may cost
_MOST_SHOWN = 5  # members whose messages are passed on as warnings


class _Polling(Reporter):
    def __init__(self, poll: Callable[[], None]) -> None:
        self._poll = poll

    def progress(self, label: str, fraction: float) -> None:
        self._poll()


class _Collector:
    """Stores the members on rank 0.

    Attributes:
        pending: The members that are yet to be solved.
        messages: The warnings of each member that has some, or why it failed.
    """

    def __init__(
        self, case: Case, members: Sequence[Member], layout: Frames, folder: Path | None
    ) -> None:
        self._folder, self._total = folder, len(members)
        entries = {key: entry_column([member[key] for member in members]) for key in members[0]}
        columns = {"member": np.arange(len(members))} | {k: v[0] for k, v in entries.items()}
        gauge_times = case.output.gauge_times
        attributes = {key: column[1] for key, column in entries.items()}
        empty = empty_ensemble(layout, gauge_times.times if gauge_times else None, attributes)
        statuses = np.full(len(members), PENDING)
        self.messages: dict[str, list[str]] = {}
        self._sink: EnsembleWriter | InMemory
        if folder:
            self._sink = EnsembleWriter(folder / ENSEMBLE, empty, columns)
            statuses[: len(self._sink.statuses)] = self._sink.statuses[: len(members)]
            if (folder / CHECKPOINT).exists():
                stored = read_archive(folder / CHECKPOINT)["messages"].items()
                self.messages = {
                    key: texts for key, texts in stored if statuses[int(key)] != PENDING
                }
        else:
            self._sink = InMemory(empty, columns)
        self.pending = np.flatnonzero(statuses == PENDING).tolist()
        self._done, self._stored_messages = self._total - len(self.pending), len(self.messages)
        self._committed = time.monotonic()

    def take(self, outcome: Outcome, reporter: Reporter) -> None:
        self._sink.put(outcome.member, outcome.record)
        if outcome.messages:
            self.messages[str(outcome.member)] = outcome.messages
        self._done += 1
        reporter.progress("members", self._done / self._total)
        if time.monotonic() > self._committed + _COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        if self._folder and len(self.messages) > self._stored_messages:
            write_archive(self._folder / CHECKPOINT, {"messages": self.messages})
            self._stored_messages = len(self.messages)
        self._sink.commit()
        self._committed = time.monotonic()

    def close(self) -> None:
        if isinstance(self._sink, EnsembleWriter):
            with suppress(KdVError):  # what could not be committed stays pending
                self.commit()
            self._sink.close()

    def in_memory(self) -> Dataset | None:
        return self._sink.dataset() if isinstance(self._sink, InMemory) else None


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
    with ExitStack() as stack:
        folder = None
        if destination:
            stack.enter_context(deferred_signals())
            stack.enter_context(wall_time_limit(case.wall_time))
            job = lambda: Job("study", case, members=members)  # noqa: E731
            folder = on_root(comm, lambda: start_job(job(), destination, stack))
        with all_or_none(comm):
            if comm.rank == 0:
                collector = _Collector(case, members, layout, folder)
                stack.callback(collector.close)

        def work(index: int, poll: Callable[[], None]) -> Outcome:
            return solve_member(case, members[index], index, list(layout.fields), _Polling(poll))

        tasks = collector.pending if comm.rank == 0 else ()
        with one_blas_thread():
            if not dispatch(comm, tasks, work, lambda outcome: collector.take(outcome, reporter)):
                raise stopped(folder)

        def finish() -> tuple[Dataset | None, dict[str, Any]]:
            collector.commit()
            dataset = read_ensemble(folder / ENSEMBLE) if folder else collector.in_memory()
            assert dataset
            summary = _summary(case, members, dataset, collector.messages)
            summary["ranks"] = comm.size
            for text in summary["warnings"]:
                reporter.warn(text)
            if folder:
                write_json(folder / SUMMARY, summary)
            return None if folder else dataset, summary

        dataset, summary = on_root(comm, finish)
    return Ensemble(dataset or read_ensemble(Path(folder or "", ENSEMBLE)), summary, folder)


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
