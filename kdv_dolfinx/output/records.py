"""NetCDF files that grow with time, and are whole at every moment."""

import mmap
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output import netcdf
from kdv_dolfinx.output.datasets import Dataset, damaged, read_dataset, read_what_is_left
from kdv_dolfinx.output.writing import DiskError, writing_to


class Records(ABC):
    """The content of such a file, in any format up to `VERSION`. Messages call a record `NOUN`."""

    VERSION: ClassVar[int]
    NOUN: ClassVar[str]

    @abstractmethod
    def by_time(self) -> dict[str, np.ndarray]:
        """Return the variables that grow, by their names in the file."""

    @abstractmethod
    def _dataset(self) -> Dataset: ...

    @classmethod
    @abstractmethod
    def _of(cls, dataset: Dataset) -> Self: ...

    @classmethod
    def read(cls, path: str | Path, dataset: Dataset | None = None) -> Self:
        """Open a file, or refuse one that is missing, foreign, damaged or of a newer format."""
        dataset = dataset or read_dataset(Path(path), cls.VERSION, cls.NOUN)
        try:
            return cls._of(dataset)
        except (ValueError, LookupError, TypeError):
            raise damaged(Path(path)) from None

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` in memory, with the names that the file has."""
        return self._dataset().to_xarray()

    def write(self, path: str | Path) -> None:
        """Save as NetCDF. A file at `path`, even the one being read, stays until this is done."""
        self._dataset().write(Path(path))


class RecordWriter:
    """Continues a file after its first `count` records, dropping the others."""

    def __init__(self, kind: type[Records], path: Path, count: int) -> None:
        dataset = read_what_is_left(path, kind.VERSION)
        if not 0 <= count <= dataset.count:
            raise InputError(
                f"{path} holds {dataset.count} {kind.NOUN}s, so it cannot be continued "
                f"after {kind.NOUN} {count}. Start the run again."
            )
        kind.read(path, dataset)  # which refuses a file that has lost a variable
        self._layout = dataset.layout or _restore_format(dataset, path)
        growing = filter(self._layout.header.is_record, self._layout.begins)
        self._columns = {name: self._layout.columns(name) for name in growing}
        self._path = path
        self._noun = kind.NOUN
        self.count = count
        with writing_to(path):
            self._file = FileIO(path, "r+")
            self._write(netcdf.integer(count), netcdf.COUNT_OFFSET)

    def append(self, records: Records) -> None:
        """Add records. A variable that only the file has gets NaN; one that it lacks is left out.

        A user may have added the former, and a form that has gained invariants the latter.
        """
        data = records.by_time()
        count = len(data["time"])
        width = self._layout.record_bytes // netcdf.DOUBLE.itemsize
        block = np.full((count, width), np.nan, netcdf.DOUBLE)
        for name in data.keys() & self._columns.keys():
            block[:, self._columns[name]] = data[name].reshape(count, -1)
        step = max(1, mmap.PAGESIZE // self._layout.record_bytes)  # so a full disk costs little
        with self._disk():
            for part in (block[first : first + step] for first in range(0, count, step)):
                # Readers see a record only once it is counted, so a kill cannot expose half of one.
                self._write(part.tobytes(), self._end)
                self._write(netcdf.integer(self.count + len(part)), netcdf.COUNT_OFFSET)
                self.count += len(part)

    def sync(self) -> None:
        """Return once the records are on the disk."""
        with self._disk():
            os.fsync(self._file.fileno())

    def close(self) -> None:
        # Only now is the file cut: a reader that has mapped dropped records would die of SIGBUS.
        with suppress(OSError, ValueError):  # readers ignore what follows the last counted record
            self._file.truncate(self._end)
        with self._disk():
            self._file.close()

    @property
    def _end(self) -> int:
        return self._layout.start + self.count * self._layout.record_bytes

    def _write(self, data: bytes, offset: int) -> None:
        done = 0
        while done < len(data):  # a disk that fills up takes a part before it reports the error
            done += os.pwrite(self._file.fileno(), data[done:], offset + done)

    @contextmanager
    def _disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DiskError(
                f"Cannot write {self._path}: {error.strerror or error}. The {self._noun}s so far "
                f"({self.count}) are kept. Make room on the disk, then resume the run."
            ) from None


def _restore_format(dataset: Dataset, path: Path) -> netcdf.Layout:
    """Rewrite a file that a tool has converted, with all that the tool added to it."""
    for name, axes in dataset.header.variables.items():
        if dataset.arrays[name].dtype.kind not in "iuf" or dataset.axis in axes[1:]:
            raise InputError(
                f"{path} cannot be continued with the variable {name!r}, which another program "
                "added or changed. Use the original, or a copy without it."
            )
    dataset.write(path)
    layout = read_what_is_left(path, dataset.header.attributes["format_version"]).layout
    assert layout
    return layout
