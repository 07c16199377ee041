"""ensemble.nc: a record for each member, in the table's order. docs/ensembles.md has its schema."""

import json
import os
from collections.abc import Mapping, Sequence
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output import conventions, netcdf
from kdv_dolfinx.output.datasets import (
    RECORD_AXIS,
    Dataset,
    damaged,
    read_dataset,
    read_what_is_left,
)
from kdv_dolfinx.output.documents import plain
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.writing import replacing, write_error

FORMAT_VERSION = 1
STATUSES = ("done", "missed-tolerance", "failed", "pending")
BASES = ("elements", "fourier")
PENDING = STATUSES.index("pending")
RESULTS = ("status", "estimated_error", "error", "basis", "warnings", "solve_seconds")
_FLAGS = {"status": STATUSES, "basis": BASES}
_LARGEST_VARIABLE = 2**32 - 4  # bytes in a record

Record = Mapping[str, ArrayLike]


def entry_column(values: Sequence[Any]) -> tuple[np.ndarray, dict[str, str]]:
    """Return an entry's values as numbers, or else as places in a list that an attribute holds."""
    if all(isinstance(value, int | float | np.number) for value in values):
        return np.array(values, float), {}
    texts = [json.dumps(plain(value)) for value in values]
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return np.array([places[text] for text in texts], float), {"choices": f"[{', '.join(places)}]"}


def empty_ensemble(
    frames: Frames, gauge_times: np.ndarray | None, entries: Mapping[str, Mapping[str, str]]
) -> Dataset:
    """Return a dataset without members, for runs that are laid out like these frames.

    Args:
        frames: Those of any member; their values are not used.
        gauge_times: When the gauges are sampled, if not at the frames.
        entries: The attributes of each entry that varies.
    """
    names = [*frames.fields, *frames.series]
    if taken := sorted({"member", "gauge_time", *RESULTS, *entries}.intersection(names)):
        raise InputError(f"ensemble.nc has its own {taken[0]!r}. Rename that in the form.")
    data = conventions.Builder(frames.labels, frames.units)
    data.add("x", ("x",), frames.x)
    data.add("time", ("time",), frames.times)
    clock, gauges = "time" if gauge_times is None else "gauge_time", len(frames.gauge_positions)
    if gauges:
        data.add("gauge_x", ("gauge",), frames.gauge_positions, like="x", note="of the gauge")
    if gauge_times is not None:
        data.add(clock, (clock,), gauge_times, like="time", note="of the gauges")
    for name in ("member", *RESULTS, *entries):
        more: dict[str, Any] = dict(entries.get(name, {}))
        if flags := _FLAGS.get(name):
            more = {"flag_values": np.arange(len(flags)), "flag_meanings": " ".join(flags)}
        data.add(name, ("member",), np.empty(0), **more)
    for name in frames.series:
        data.add(name, ("member", "time"), np.empty((0, len(frames.times))))
    for name in frames.fields if gauges else ():
        values = np.empty((0, len(frames.times if gauge_times is None else gauge_times), gauges))
        data.add(
            f"{name}_gauge", ("member", clock, "gauge"), values, like=name, note="at the gauge"
        )
    for name in frames.fields:
        data.add(name, ("member", "time", "x"), np.empty((0, len(frames.times), len(frames.x))))
    about = {"interval": frames.interval, "periodic": int(frames.periodic)}
    lists = {"fields": frames.fields, "series": frames.series, "entries": entries}
    dataset = data.dataset(
        FORMAT_VERSION, frames.title, about | {k: " ".join(v) for k, v in lists.items()}
    )
    dataset.header.dimensions[RECORD_AXIS] = len(frames.times)
    if max(map(dataset.header.size, dataset.header.variables)) > _LARGEST_VARIABLE:
        raise InputError(
            "A member's field would take over 4 GB. Lower output.frames or output.points."
        )
    return dataset


def _record_type(header: netcdf.Header) -> np.dtype:
    names = filter(header.is_record, header.variables)
    return np.dtype([(name, netcdf.DOUBLE, header.shape(name)) for name in names])


def _filled(kind: np.dtype, record: Record) -> np.ndarray:
    block = np.full(kind.itemsize // netcdf.DOUBLE.itemsize, np.nan, netcdf.DOUBLE).view(kind)
    for name in record.keys() & set(kind.names or ()):
        block[name] = record[name]
    return block


class InMemory:
    """Takes members in any order, as `EnsembleWriter` does. What one lacks is NaN."""

    def __init__(self, empty: Dataset, columns: Mapping[str, np.ndarray]) -> None:
        self._empty, self._columns = empty, columns
        self._records = np.empty(len(columns["member"]), _record_type(empty.header))

    def put(self, index: int, record: Record) -> None:
        entries = {name: column[index] for name, column in self._columns.items()}
        self._records[index] = _filled(self._records.dtype, {**record, **entries})[0]

    def commit(self) -> None:
        pass

    def dataset(self) -> Dataset:
        records = {
            name: self._records[name].astype(float) for name in self._records.dtype.names or ()
        }
        return Dataset(self._empty.header, self._empty.arrays | records)


class EnsembleWriter:
    """A file that is whole at every moment: a member is pending until all of it is on the disk.

    Attributes:
        statuses: Those of the members that the file held when it was opened.
    """

    def __init__(self, path: Path, empty: Dataset, columns: Mapping[str, np.ndarray]) -> None:
        """Open the file or make it. `columns` has the number and the entries of every member."""
        self._path, self._columns = path, columns
        if not path.exists():
            with replacing(path) as partial, partial.open("wb") as file:
                file.write(empty.header.encode())
                for name in empty.header.variables:
                    file.write(np.asarray(empty.arrays[name], netcdf.DOUBLE).tobytes())
        found = read_what_is_left(path, FORMAT_VERSION, "member")
        expected = _record_type(empty.header)
        if not found.layout or not all(found.header.variables.get(n) for n in expected.names or ()):
            raise InputError(
                f"Another program has changed {path}, so it cannot be continued. Use the original."
            )
        self._start, self._record = found.layout.start, found.layout.record
        self.statuses = found.load(["status"])["status"].astype(int)
        self._count, self._uncommitted = len(self.statuses), dict[int, ArrayLike]()
        try:
            self._file = FileIO(path, "r+")
        except OSError as error:
            raise write_error(path, error) from None

    def put(self, index: int, record: Record) -> None:
        for skipped in range(self._count, index):
            self._write_record(skipped, {})
        self._write_record(index, record)
        self._count, self._uncommitted[index] = max(self._count, index + 1), record["status"]

    def _write_record(self, index: int, record: Record) -> None:
        entries = {name: column[index] for name, column in self._columns.items()}
        block = _filled(self._record, {**record, **entries, "status": PENDING})
        self._write(block.tobytes(), self._start + index * self._record.itemsize)

    def commit(self) -> None:
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise write_error(self._path, error) from None
        assert self._record.fields
        first = self._start + self._record.fields["status"][1]
        for index, status in self._uncommitted.items():
            self._write(
                np.array(status, netcdf.DOUBLE).tobytes(), first + index * self._record.itemsize
            )
        self._write(netcdf.integer(self._count), netcdf.COUNT_OFFSET)
        self._uncommitted.clear()

    def _write(self, data: bytes, offset: int) -> None:
        done = 0
        try:
            while done < len(data):  # a disk that fills up takes a part before it reports the error
                done += os.pwrite(self._file.fileno(), data[done:], offset + done)
        except OSError as error:
            raise write_error(self._path, error) from None

    def close(self) -> None:
        self._file.close()


def read_ensemble(path: Path) -> Dataset:
    """Open an ensemble's file. Its fields are mapped, not loaded."""
    dataset = read_dataset(path, FORMAT_VERSION, "member", "member")
    try:
        fields = conventions.listed_variables(dataset.header, "fields", ("member", "time", "x"))
    except (ValueError, LookupError):
        fields = []
    if not fields or not dataset.arrays.keys() >= {"x", "time", *RESULTS}:
        raise damaged(path)
    return dataset
