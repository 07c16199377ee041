"""solution.nc: the fields, invariants and gauges at each output time, streamed to disk."""

import mmap
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output import netcdf
from kdv_dolfinx.output.writing import DiskError, replacing, write_error

FORMAT_VERSION = 1
_BLOCK_BYTES = 2**24  # how much of a mapped file is resident while it is scanned


def check_names(fields: Sequence[str], series: Sequence[str]) -> None:
    """Raise `InputError` unless all these fields and series can be variables of one file."""
    taken = dict.fromkeys(("x", "time", "gauge", "gauge_x"), "a coordinate")
    taken |= {f"{name}_gauge": f"the gauges of {name!r}" for name in fields}
    for kind, names in (("field", fields), ("series", series)):
        for name in names:
            if name in taken:
                raise InputError(
                    f"The {kind} {name!r} has the same name as {taken[name]}. Rename it."
                )
            if not (netcdf.is_name(name) and netcdf.is_name(f"{name}_gauge")):
                raise InputError(
                    f"NetCDF cannot store a {kind} named {name!r}. "
                    "Use up to 250 letters, digits and underscores."
                )
            taken[name] = f"a {kind}"


@dataclass(frozen=True)
class _Layout:
    """Everything about a file that does not change from frame to frame."""

    title: str
    interval: tuple[float, float]
    points: int
    gauges: int
    fields: Sequence[str]
    series: Sequence[str]

    def header(self) -> netcdf.Header:
        dimensions = {"time": 0, "x": self.points}
        variables: dict[str, tuple[str, ...]] = {"x": ("x",)}
        if self.gauges:  # a length of 0 would mark a second record dimension
            dimensions["gauge"] = self.gauges
            variables["gauge_x"] = ("gauge",)
        # The small variables lie together, so that reading them touches little of each record.
        variables |= {name: ("time",) for name in ("time", *self.series)}
        variables |= {f"{name}_gauge": ("time", "gauge") for name in self.fields if self.gauges}
        variables |= {name: ("time", "x") for name in self.fields}
        attributes = {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            "interval": self.interval,
            "fields": " ".join(self.fields),
        }
        return netcdf.Header(dimensions, attributes, variables)

    @property
    def start(self) -> int:
        """The offset of the first record."""
        return len(self.header().encode()) + netcdf.DOUBLE.itemsize * (self.points + self.gauges)

    @property
    def record(self) -> np.dtype:
        return np.dtype(
            [
                ("time", netcdf.DOUBLE),
                ("series", netcdf.DOUBLE, (len(self.series),)),
                ("gauges", netcdf.DOUBLE, (len(self.fields), self.gauges)),
                ("values", netcdf.DOUBLE, (len(self.fields), self.points)),
            ]
        )

    def preamble(self, x: ArrayLike, gauges: ArrayLike) -> bytes:
        """A whole file without frames."""
        check_names(self.fields, self.series)
        if not (self.points and self.fields):
            raise InputError("A solution file needs at least one field and one point.")
        return self.header().encode() + np.append(x, gauges).astype(netcdf.DOUBLE).tobytes()


class FrameWriter:
    """Appends frames to a file that is whole at every moment. Use `create` or `reopen`."""

    def __init__(self, path: Path, layout: _Layout, count: int) -> None:
        self._path = path
        self._start = layout.start
        self._record = np.zeros(1, layout.record)
        try:
            self._file = FileIO(path, "r+")
            self._set_count(count)
        except OSError as error:
            raise write_error(path, error) from None

    @classmethod
    def create(
        cls,
        path: str | Path,
        *,
        x: np.ndarray,
        interval: tuple[float, float],
        fields: Sequence[str],
        series: Sequence[str],
        gauges: Sequence[float],
        title: str,
    ) -> Self:
        """Start a file without frames, in place of any at `path`."""
        layout = _Layout(title, interval, len(x), len(gauges), fields, series)
        with replacing(Path(path)) as partial, partial.open("wb") as file:
            file.write(layout.preamble(x, gauges))
        return cls(Path(path), layout, 0)

    @classmethod
    def reopen(cls, path: str | Path, keep: int) -> Self:
        """Continue a file after its first `keep` frames, dropping the others."""
        with _opened(Path(path)) as (_, layout, count, present):
            # A power cut can lose the last records yet keep their count.
            if not 0 <= keep <= min(count, present):
                raise InputError(
                    f"{path} holds {min(count, present)} frames, so it cannot be continued "
                    f"after frame {keep}. Start the run again."
                )
        return cls(Path(path), layout, keep)

    @property
    def count(self) -> int:
        """The number of frames in the file."""
        return self._count

    def append(
        self, time: float, values: np.ndarray, series: Sequence[float], gauges: np.ndarray
    ) -> None:
        """Add a frame, with `values` of shape (fields, points) and `gauges` of (fields, gauges)."""
        for name, data in (
            ("time", time),
            ("series", series),
            ("gauges", gauges),
            ("values", values),
        ):
            # Reshaping refuses data of the wrong size, which assignment might broadcast.
            self._record[name] = np.reshape(data, self._record.dtype[name].shape)
        try:
            # Readers see a record only once it is counted, so a kill cannot expose half of one.
            self._write(self._record.tobytes(), self._end)
            self._set_count(self._count + 1)
        except OSError as error:
            raise self._failure(error) from None

    def sync(self) -> None:
        """Return once the frames are on the disk."""
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._failure(error) from None

    def close(self) -> None:
        """Close the file. Closing it again does nothing."""
        if self._file.closed:
            return
        # Only now is the file cut: a reader that has mapped dropped frames would die of SIGBUS.
        with suppress(OSError):  # readers ignore what follows the last counted record
            self._file.truncate(self._end)
        try:
            self._file.close()
        except OSError as error:
            raise self._failure(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def _end(self) -> int:
        return self._start + self._count * self._record.nbytes

    def _set_count(self, count: int) -> None:
        self._write(netcdf.integer(count), netcdf.COUNT_OFFSET)
        self._count = count

    def _write(self, data: bytes, offset: int) -> None:
        done = 0
        while done < len(data):  # a disk that fills up takes a part before it reports the error
            done += os.pwrite(self._file.fileno(), data[done:], offset + done)

    def _failure(self, error: OSError) -> DiskError:
        return DiskError(
            f"Cannot write {self._path}: {error.strerror or error}. The frames so far "
            f"({self._count}) are kept. Make room on the disk, then resume the run."
        )


@dataclass(frozen=True, eq=False)
class Frames:
    """A run's output.

    Attributes:
        title: What was solved.
        interval: The ends of the periodic domain.
        x: The output points, without the right end.
        times: The time of each frame.
        fields: Arrays of shape (times, x). Those from a file are read-only, big-endian maps of it.
        series: Arrays over the times, such as the invariants.
        gauge_positions: Where the gauges are.
        gauges: For each field an array of shape (times, gauges); empty if there are no gauges.
    """

    title: str
    interval: tuple[float, float]
    x: np.ndarray
    times: np.ndarray
    fields: dict[str, np.ndarray]
    series: dict[str, np.ndarray]
    gauge_positions: np.ndarray
    gauges: dict[str, np.ndarray]

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` in memory, with the names that the file has."""
        try:
            import xarray
        except ImportError:
            raise InputError(
                "xarray is not installed. Install the extra [xarray], or: pip install xarray."
            ) from None
        header = self._layout().header()
        data = {"x": self.x, "time": self.times, "gauge_x": self.gauge_positions}
        data |= self.fields | self.series | {f"{n}_gauge": v for n, v in self.gauges.items()}
        # pandas refuses big-endian numbers.
        variables = {n: (axes, np.array(data[n], float)) for n, axes in header.variables.items()}
        dataset = xarray.Dataset(variables, attrs=header.attributes)
        return dataset.set_coords("gauge_x") if "gauge_x" in dataset else dataset

    def write(self, path: str | Path) -> None:
        """Save as NetCDF. A file at `path`, even the one being read, stays until this is done."""
        layout = self._layout()
        with replacing(Path(path)) as partial, partial.open("wb") as file:
            file.write(layout.preamble(self.x, self.gauge_positions))
            for rows in _blocks(len(self.times), layout.record):
                block = np.zeros(len(self.times[rows]), layout.record)
                block["time"] = self.times[rows]
                for i, values in enumerate(self.series.values()):
                    block["series"][:, i] = values[rows]
                for i, (name, values) in enumerate(self.fields.items()):
                    block["values"][:, i] = values[rows]
                    netcdf.release(values)
                    if layout.gauges:
                        block["gauges"][:, i] = self.gauges[name][rows]
                file.write(block.tobytes())
            file.seek(netcdf.COUNT_OFFSET)
            file.write(netcdf.integer(len(self.times)))

    def _layout(self) -> _Layout:
        sizes = len(self.x), len(self.gauge_positions)
        return _Layout(self.title, self.interval, *sizes, list(self.fields), list(self.series))


def read_frames(path: str | Path) -> Frames:
    """Open a solution file. Its fields are mapped, not loaded.

    Raises:
        InputError: The file is missing, foreign, damaged or of a newer format.
    """
    with _opened(Path(path)) as (file, layout, count, present):
        if present < count:
            raise InputError(
                f"{path} is cut short: {present} of its {count} frames are there. "
                "Copy it again, or repeat the run."
            )
        size = netcdf.DOUBLE.itemsize * (layout.points + layout.gauges)
        file.seek(layout.start - size)
        coordinates = np.frombuffer(file.read(size), netcdf.DOUBLE).astype(float)
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    records = np.ndarray(count, layout.record, mapped, layout.start)
    small = {name: np.empty(records[name].shape) for name in ("time", "series", "gauges")}
    for rows in _blocks(count, layout.record):
        for name, values in small.items():
            values[rows] = records[name][rows]
        netcdf.release(records)
    return Frames(
        title=layout.title,
        interval=layout.interval,
        x=coordinates[: layout.points],
        times=small["time"],
        fields={name: records["values"][:, i] for i, name in enumerate(layout.fields)},
        series={name: small["series"][:, i] for i, name in enumerate(layout.series)},
        gauge_positions=coordinates[layout.points :],
        gauges={n: small["gauges"][:, i] for i, n in enumerate(layout.fields) if layout.gauges},
    )


def _blocks(count: int, record: np.dtype) -> Iterator[slice]:
    step = max(1, _BLOCK_BYTES // record.itemsize)
    return (slice(start, start + step) for start in range(0, count, step))


@contextmanager
def _opened(path: Path) -> Iterator[tuple[BinaryIO, _Layout, int, int]]:
    """Yield a file, its layout, and the numbers of frames that it claims and has room for."""
    try:
        with path.open("rb") as file:
            layout, count = _read_layout(file, path)
            room = file.seek(0, os.SEEK_END) - layout.start
            yield file, layout, count, room // layout.record.itemsize
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Name the solution.nc of a run."
        ) from None


def _read_layout(file: BinaryIO, path: Path) -> tuple[_Layout, int]:
    foreign = InputError(f"{path} was not written by kdv-dolfinx. Name the solution.nc of a run.")
    damaged = InputError(
        f"{path} is damaged, or another program changed it. Use the original, or run again."
    )
    if file.read(len(netcdf.MAGIC)) != netcdf.MAGIC:
        raise foreign
    try:
        header, count = netcdf.read_header(file)
    except (ValueError, LookupError):
        raise damaged from None
    version = header.attributes.get("format_version")
    if not isinstance(version, int):
        raise foreign
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this kdv-dolfinx reads up to "
            f"{FORMAT_VERSION}. Upgrade it."
        )
    try:
        left, right = header.attributes["interval"]
        layout = _Layout(
            title=str(header.attributes["title"]),
            interval=(left, right),
            points=header.dimensions["x"],
            gauges=header.dimensions.get("gauge", 0),
            fields=[n for n, axes in header.variables.items() if axes == ("time", "x")],
            series=[n for n, axes in header.variables.items() if axes == ("time",)][1:],
        )
        if layout.start > file.seek(0, os.SEEK_END):
            raise damaged
        expected = layout.header().encode()
    except (ValueError, LookupError, TypeError, struct.error):
        raise damaged from None
    # Only a header that this module would write vouches for the types and offsets of the data.
    skip = file.seek(netcdf.COUNT_OFFSET + 4)
    if file.read(len(expected) - skip) != expected[skip:]:
        raise damaged
    return layout, count
