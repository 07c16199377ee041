"""Replace a file in one step, and name what went wrong if it cannot be written."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kdv_dolfinx.errors import InputError, SolverError


class DiskError(SolverError):
    """The disk is full or failing. Unlike other failures, this one says nothing of the problem."""


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Tell a failing disk from a place that cannot be written to."""
    try:
        yield
    except OSError as error:
        cause = f"Cannot write {path}: {error.strerror or error}."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO):
            raise DiskError(f"{cause} Free some space, or write to another disk.") from None
        raise InputError(f"{cause} Choose a file in a folder that you can write to.") from None


def remove(*paths: Path) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path for a temporary file or folder, and move that to `path` once it is whole."""
    goes_by_suffix = path.suffix == ".bp"  # as ADIOS2 does
    partial = path.parent / (f".partial.{path.name}" if goes_by_suffix else f".{path.name}.partial")
    try:
        with writing_to(path):
            remove(partial)  # what a kill left
            yield partial
            if partial.is_file():
                with partial.open("rb") as file:  # or a power cut could leave `path` empty
                    os.fsync(file.fileno())
            elif path.exists():
                shutil.rmtree(path)
            partial.replace(path)
    finally:
        with suppress(OSError):
            remove(partial)
