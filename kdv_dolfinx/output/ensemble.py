"""ensemble.nc: a record for each member, in the table's order. docs/ensembles.md has its schema."""

import itertools
import json
import os
from collections.abc import Mapping, Sequence
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import BLOCK_BYTES
from kdv_dolfinx.output import netcdf
from kdv_dolfinx.output.datasets import (
    RECORD_AXIS,
    Builder,
    Dataset,
    damaged,
    read_dataset,
    read_what_is_left,
)
from kdv_dolfinx.output.documents import plain
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.writing import replacing, writing_to

FORMAT_VERSION = 1
STATUSES = ("done", "missed-tolerance", "failed", "pending")
BASES = ("elements", "fourier")
PENDING = STATUSES.index("pending")
RESULTS = ("status", "estimated_error", "error", "basis", "warnings", "solve_seconds")

MemberRecord = Mapping[str, ArrayLike]
"""Some members' variables. Each is indexed by member first, or is the same for all."""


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
    data = Builder(frames.labels, frames.units)
    data.add("x", ("x",), frames.x)
    data.add("time", ("time",), frames.times)
    clock = "time" if gauge_times is None else "gauge_time"
    gauges = len(frames.gauge_positions)
    if gauges:
        data.add_gauges(frames.gauge_positions, frames.gauge_names, "of the gauge")
    if gauge_times is not None:
        data.add(clock, (clock,), gauge_times, like="time", note="of the gauges")
    data.add_bed(frames.bed)
    for name in ("member", *RESULTS, *entries):
        more: dict[str, Any] = dict(entries.get(name, {}))
        if flags := {"status": STATUSES, "basis": BASES}.get(name):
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
    header = dataset.header
    header.dimensions[RECORD_AXIS] = len(frames.times)
    if (size := max(map(header.size, header.variables))) >= 2**32:  # the limit of NetCDF-3
        raise InputError(
            f"A member's field would take {size / 1e9:.3g} GB, over the limit of 4.29 GB. "
            "Lower output.frames or output.points, or take a sweep, which has a file for each."
        )
    return dataset


class InMemory:
    """Takes members in any order, as `EnsembleWriter` does. What one lacks is NaN."""

    def __init__(self, empty: Dataset, columns: Mapping[str, np.ndarray]) -> None:
        header = empty.header
        count = len(columns["member"])
        try:
            self._arrays = {
                name: np.empty((count, *header.shape(name)))
                for name in header.variables
                if header.is_record(name) and name not in columns
            }
        except MemoryError:
            raise InputError("The members do not fit in memory. Give an output folder.") from None
        self.dataset = Dataset(header, empty.arrays | self._arrays | dict(columns))

    def put(self, numbers: np.ndarray, record: MemberRecord) -> None:
        for name, values in self._arrays.items():
            values[numbers] = record.get(name, np.nan)


class EnsembleWriter:
    """A file that is whole at every moment: a member is pending until all of it is on the disk.

    Attributes:
        statuses: Those of the members that the file held when it was opened.
    """

    def __init__(self, path: Path, empty: Dataset, columns: Mapping[str, np.ndarray]) -> None:
        """Open the file or make it. `columns` has the number and the entries of every member."""
        self.path = path
        self._columns = columns
        if not path.exists():
            with replacing(path) as partial, partial.open("wb") as file:
                file.write(empty.header.encode())
                for name in empty.header.variables:
                    file.write(np.asarray(empty.arrays[name], netcdf.DOUBLE).tobytes())
        found = read_what_is_left(path, FORMAT_VERSION, "member")
        # A form may have gained invariants since the file was begun.
        now, then = (str(d.header.attributes.get("series")).split() for d in (empty, found))
        records = filter(empty.header.is_record, empty.header.variables)
        names = [name for name in records if name in then or name not in now]
        if not found.layout or not all(map(found.header.variables.get, names)):
            raise InputError(
                f"Another program has changed {path}, so it cannot be continued. Use the original."
            )
        layout = found.layout
        self._start = layout.start
        self._record_bytes = layout.record_bytes
        self._places = {name: layout.columns(name) for name in names}
        self._shapes = {name: empty.header.shape(name) for name in names}
        self.statuses = found.load(["status"])["status"].astype(int)
        self._count = len(self.statuses)
        self._uncommitted: dict[int, float] = {}
        with writing_to(path):
            self._file = FileIO(path, "r+")

    def put(self, numbers: np.ndarray, record: MemberRecord) -> None:
        """Write members, and pending ones for all before them that the file lacks."""
        skipped = np.setdiff1d(np.arange(self._count, numbers[-1]), numbers, assume_unique=True)
        at_once = max(BLOCK_BYTES // self._record_bytes, 1)
        for first in range(0, len(skipped), at_once):
            self._write_records(skipped[first : first + at_once], {})
        self._write_records(numbers, record)
        self._count = max(self._count, int(numbers[-1]) + 1)
        statuses = np.broadcast_to(record["status"], numbers.shape)
        self._uncommitted.update(zip(numbers.tolist(), statuses.tolist(), strict=True))

    def _write_records(self, numbers: np.ndarray, record: MemberRecord) -> None:
        entries = {name: column[numbers] for name, column in self._columns.items()}
        values = {**record, **entries, "status": PENDING}
        width = self._record_bytes // netcdf.DOUBLE.itemsize
        block = np.full((len(numbers), width), np.nan, netcdf.DOUBLE)
        for name in values.keys() & self._places.keys():
            by_member = np.broadcast_to(values[name], (len(numbers), *self._shapes[name]))
            block[:, self._places[name]] = by_member.reshape(len(numbers), -1)
        firsts = np.flatnonzero(np.diff(numbers, prepend=-2) > 1).tolist()
        for first, stop in itertools.pairwise([*firsts, len(numbers)]):
            offset = self._start + int(numbers[first]) * self._record_bytes
            self._write(block[first:stop].view(np.uint8).ravel().data, offset)

    def commit(self) -> None:
        with writing_to(self.path):
            os.fsync(self._file.fileno())
        first = self._start + self._places["status"].start * netcdf.DOUBLE.itemsize
        for index, status in self._uncommitted.items():
            data = np.array(status, netcdf.DOUBLE).tobytes()
            self._write(data, first + index * self._record_bytes)
        self._write(netcdf.integer(self._count), netcdf.COUNT_OFFSET)
        self._uncommitted.clear()

    def _write(self, data: bytes | memoryview, offset: int) -> None:
        done = 0
        with writing_to(self.path):
            while done < len(data):  # a disk that fills up takes a part before it reports the error
                done += os.pwrite(self._file.fileno(), data[done:], offset + done)

    def close(self) -> None:
        self._file.close()


def member_frames(dataset: Dataset, index: int) -> Frames:
    """Return one member's frames. Their gauges are at `gauge_time`, if the file has that."""
    header = dataset.header
    arrays = dataset.arrays
    fields = dataset.listed("fields", ("member", "time", "x"))
    series = dataset.listed("series", ("member", "time"))
    gauged = fields if "gauge_x" in arrays else []
    labels, units = dataset.words([*fields, *series])
    left, right = map(float, header.attributes["interval"])
    return Frames(
        title=str(header.attributes["title"]),
        interval=(left, right),
        x=np.array(arrays["x"], float),
        times=np.array(arrays["time"], float),
        fields={name: np.array(arrays[name][index], float) for name in fields},
        series={name: np.array(arrays[name][index], float) for name in series},
        gauge_positions=np.array(arrays["gauge_x"] if gauged else [], float),
        gauges={name: np.array(arrays[f"{name}_gauge"][index], float) for name in gauged},
        periodic=bool(header.attributes["periodic"]),
        labels=labels,
        units=units,
        gauge_names=dataset.gauge_names,
        bed=dataset.bed,
    )


def read_ensemble(path: Path) -> Dataset:
    """Open an ensemble's file. Its fields are mapped, not loaded."""
    dataset = read_dataset(path, FORMAT_VERSION, "member", "member")
    try:
        fields = dataset.listed("fields", ("member", "time", "x"))
    except (ValueError, LookupError):
        fields = []
    if not fields or not dataset.arrays.keys() >= {"x", "time", *RESULTS}:
        raise damaged(path)
    return dataset
