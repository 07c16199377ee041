"""Replace a file in one step, and name what went wrong if it cannot be written."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kdv_dolfinx.errors import InputError, KdVError, SolverError


class DiskError(SolverError):
    """The disk is full or failing. Unlike other failures, this one says nothing of the problem."""


def write_error(path: Path, error: OSError) -> KdVError:
    """Return the error for an output file that could not be written."""
    cause = f"Cannot write {path}: {error.strerror or error}."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
        return DiskError(f"{cause} Free some space, or write to another disk.")
    return InputError(f"{cause} Choose a file in a folder that you can write to.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary file's path, and move it to `path` once it is whole on the disk."""
    partial = path.parent / f".{path.name}.partial"
    try:
        yield partial
        with partial.open("rb") as file:  # or a power cut could leave an empty file at `path`
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Yield an empty temporary folder, and move it to `path` once it is filled."""
    partial = path.parent / f".partial.{path.name}"  # ADIOS2 goes by the suffix
    try:
        shutil.rmtree(partial, ignore_errors=True)  # what a kill left
        partial.mkdir()
        yield partial
        if path.exists():
            shutil.rmtree(path)
        partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)
