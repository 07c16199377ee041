"""Result folders: one job at a time, and nothing replaced unless asked."""

import fcntl
import itertools
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.documents import read_json
from kdv_dolfinx.output.writing import replacing, write_error

JOB = "job.json"
SUMMARY = "summary.json"
FRAMES = "solution.nc"
GAUGES = "gauges.nc"
SECTION = "section.nc"
ENSEMBLE = "ensemble.nc"
PARAVIEW = "solution.pvd"
FIT = "fit.json"
STATE = "state.npz"
CHECKPOINT = "checkpoint.npz"
LEVELS = "levels"
_PICTURES = (
    *(
        f"{name}.{kind}"
        for name in ("overview", "waterfall", "gauges", "mesh", "section", "convergence", "sweep")
        for kind in ("png", "pdf", "svg")
    ),
    *("ensemble.png", "ensemble.pdf", "ensemble.svg", "animation.gif"),
)
_DERIVED = (*_PICTURES, "solution.bp", PARAVIEW, "solution-frames")
# The job file is first, so that a kill while clearing leaves nothing half-resumable.
_RESULTS = (
    *(JOB, SUMMARY, CHECKPOINT, FRAMES, GAUGES, SECTION, ENSEMBLE, STATE),
    *(FIT, "study.csv", "attempt-[0-9]*.nc", *_DERIVED),
)
# These count only beside a job: alone, they may be the user's, or those of the command `solitons`.
_COPIES = (
    *("input-form.*", "input-mesh.*", "input-file.*", "input-mesh", "input-file"),
    *("input-data-*", "input-value-[0-9]*", "solitons.csv", "solitons.png"),
)
# Anyone's folder may hold files with these names, so they count only for the command `paper`.
_PAPER = (
    *(
        f"{name}.{kind}"
        for name in ("table[1-3]", "difference", "theory")
        for kind in ("csv", "tex")
    ),
    *("figure[12].png", "errors.png", "theory.png"),
)
_DYING_SECONDS = 2.0  # the ranks of a killed launcher outlive it for a moment


@dataclass(frozen=True)
class Destination:
    """Where results go, and what to do if that folder holds some already."""

    path: Path
    if_used: Literal["refuse", "overwrite", "number", "continue"] = "refuse"


@contextmanager
def claim(destination: Destination) -> Iterator[Path]:
    """Create and lock the folder for the block. Not collective."""
    path = destination.path
    if_used = destination.if_used
    for number in itertools.count(2):
        lock = _lock(path, _DYING_SECONDS if if_used == "continue" else 0)
        if lock and (if_used in ("overwrite", "continue") or not holds_results(path)):
            break
        if lock:
            lock.close()
        if if_used != "number":
            raise InputError(
                f"{path} already holds results. Choose another output folder, finish them with "
                "`resume`, or replace them with --overwrite (overwrite=True in Python)."
                if lock
                else f"Another run is using {path}. Wait for it, or choose another output folder."
            )
        path = destination.path.with_name(f"{destination.path.name}-{number}")
    assert lock
    with lock:
        if if_used == "overwrite":
            clear(path)
        yield path


def read_status(folder: Path) -> str | None:
    """Return the status in a folder's summary, if it has one."""
    return read_json(folder / SUMMARY).get("status") if (folder / SUMMARY).is_file() else None


def holds_summary(folder: Path, summary: Mapping[str, Any]) -> bool:
    """Return whether a folder holds the very result that has this summary."""
    with suppress(InputError):
        return read_json(folder / SUMMARY) == summary
    return False


def holds_results(folder: Path) -> bool:
    return bool(_results(folder))


def holds_paper_files(folder: Path) -> bool:
    return bool(_matching(folder, _PAPER))


def clear(folder: Path) -> None:
    """Remove earlier results, and nothing else."""
    paths = _results(folder)
    if (folder / FIT).exists():  # alone, these may be the user's
        paths += _matching(folder, ("fit.png", "fit.pdf", "fit.svg"))
    with suppress(InputError):
        is_paper = read_json(folder / JOB).get("command") == "paper"
        paths += _matching(folder, _PAPER if is_paper else _COPIES)
    _remove(paths, folder)


def unfinish(folder: Path) -> None:
    """Remove the summary, and what was drawn from frames that are about to change."""
    if (folder / FRAMES).exists() and (folder / STATE).exists():
        # An earlier result may have mapped this file, so the run goes on in a copy.
        with replacing(folder / FRAMES) as partial:
            shutil.copyfile(folder / FRAMES, partial)
    _remove(_matching(folder, (SUMMARY, *_DERIVED)), folder)


def _remove(paths: list[Path], folder: Path) -> None:
    try:
        for path in paths:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
    except OSError as error:
        raise write_error(folder, error) from None


def _results(folder: Path) -> list[Path]:
    levels = [lock.parent for lock in folder.glob(f"{LEVELS}/*/.lock")]
    return _matching(folder, _RESULTS) + levels


def _matching(folder: Path, patterns: Iterable[str]) -> list[Path]:
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _lock(folder: Path, patience: float) -> IO[str] | None:
    """Return the open lock file, or None if another process holds it. A death releases it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / ".lock").open("a")
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another output folder."
        ) from None
    deadline = time.monotonic() + patience
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                file.close()
                return None
            time.sleep(0.05)
            continue
        except OSError:  # some network file systems have no locks
            pass
        return file
