"""Append records to a NetCDF file that is whole at every moment."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output import netcdf
from kdv_dolfinx.output.datasets import RECORD_AXIS, Dataset, damaged, read_what_is_left
from kdv_dolfinx.output.writing import DiskError, write_error


class RecordWriter(ABC):
    """What the writers of frames and of gauges share."""

    _NEWEST_VERSION: ClassVar[int]
    _NOUN: ClassVar[str]  # What messages call a record.

    def __init__(self, path: Path, keep: int) -> None:
        newest = self._NEWEST_VERSION
        noun = self._NOUN
        dataset = read_what_is_left(path, newest)
        if not 0 <= keep <= dataset.count:
            raise InputError(
                f"{path} holds {dataset.count} {noun}s, so it cannot be continued "
                f"after {noun} {keep}. Start the run again."
            )
        if not dataset.layout:
            _restore_format(dataset, path)
            dataset = read_what_is_left(path, newest)
        assert dataset.layout
        try:
            self._find_variables(dataset.header)
        except (ValueError, LookupError):
            raise damaged(path) from None
        self._path = path
        self._start = dataset.layout.start
        self._record = dataset.layout.record
        try:
            self._file = FileIO(path, "r+")
            self._set_count(keep)
        except OSError as error:
            raise write_error(path, error) from None

    @classmethod
    def reopen(cls, path: str | Path, keep: int) -> Self:
        """Continue a file after its first `keep` records, dropping the others."""
        return cls(Path(path), keep)

    @property
    def count(self) -> int:
        """The number of records in the file."""
        return self._count

    @abstractmethod
    def _find_variables(self, header: netcdf.Header) -> None:
        """Note the names of the variables to which `append` writes."""

    def _append(self, count: int, data: Mapping[str, ArrayLike]) -> None:
        """Add records. A variable that `data` lacks, such as one that a user added, gets NaN."""
        numbers = count * self._record.itemsize // netcdf.DOUBLE.itemsize
        block = np.full(numbers, np.nan, netcdf.DOUBLE).view(self._record)
        for name, values in data.items():
            # Reshaping refuses data of the wrong size, which assignment might broadcast.
            block[name] = np.reshape(values, block[name].shape)
        try:
            # Readers see a record only once it is counted, so a kill cannot expose half of one.
            self._write(block.tobytes(), self._end)
            self._set_count(self._count + count)
        except OSError as error:
            raise self._failure(error) from None

    def sync(self) -> None:
        """Return once the records are on the disk."""
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._failure(error) from None

    def close(self) -> None:
        """Close the file. Closing it again does nothing."""
        if self._file.closed:
            return
        # Only now is the file cut: a reader that has mapped dropped records would die of SIGBUS.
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
        return self._start + self._count * self._record.itemsize

    def _set_count(self, count: int) -> None:
        self._write(netcdf.integer(count), netcdf.COUNT_OFFSET)
        self._count = count

    def _write(self, data: bytes, offset: int) -> None:
        done = 0
        while done < len(data):  # a disk that fills up takes a part before it reports the error
            done += os.pwrite(self._file.fileno(), data[done:], offset + done)

    def _failure(self, error: OSError) -> DiskError:
        return DiskError(
            f"Cannot write {self._path}: {error.strerror or error}. The {self._NOUN}s so far "
            f"({self._count}) are kept. Make room on the disk, then resume the run."
        )


def _restore_format(dataset: Dataset, path: Path) -> None:
    """Rewrite a file that a tool has converted, with all that the tool added to it."""
    for name, axes in dataset.header.variables.items():
        if dataset.arrays[name].dtype.kind not in "iuf" or RECORD_AXIS in axes[1:]:
            raise InputError(
                f"{path} cannot be continued with the variable {name!r}, which another program "
                "added or changed. Use the original, or a copy without it."
            )
    dataset.write(path)
