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
from kdv_dolfinx.output.writing import remove, replacing, writing_to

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
_STILLS = ("overview", "waterfall", "gauges", "mesh", "section", "convergence", "sweep", "ensemble")
_DERIVED = [f"{name}.{kind}" for name in _STILLS for kind in ("png", "pdf", "svg")]
_DERIVED += ["animation.gif", "solution.bp", PARAVIEW, "solution-frames"]
# The job file is first, so that a kill while clearing leaves nothing half-resumable.
_RESULTS = [JOB, SUMMARY, CHECKPOINT, FRAMES, GAUGES, SECTION, ENSEMBLE, STATE, FIT, "study.csv"]
_RESULTS += ["attempt-[0-9]*.nc", *_DERIVED]
# These count only beside a job: alone, they may be the user's, or those of the command `solitons`.
_COPIES = [f"input-{name}{suffix}" for name in ("mesh", "file") for suffix in ("", ".*")]
_COPIES += ["input-form.*", "input-data-*", "input-value-[0-9]*", "solitons.csv", "solitons.png"]
# Anyone's folder may hold files with these names, so they count only for the command `paper`.
_TABLES = ("table[1-3]", "difference", "theory")
_PAPER = [f"{name}.{kind}" for name in _TABLES for kind in ("csv", "tex")]
_PAPER += ["figure[12].png", "errors.png", "theory.png"]
_DYING_SECONDS = 2.0  # the ranks of a killed launcher outlive it for a moment


@dataclass(frozen=True)
class Destination:
    """Where results go, and what to do if that folder holds some already."""

    path: Path
    if_used: Literal["refuse", "overwrite", "number", "continue"] = "refuse"


@contextmanager
def claim(destination: Destination) -> Iterator[Path]:
    """Create and lock the folder for the block. Not collective."""
    if_used = destination.if_used
    for path in numbered(destination.path):
        with _lock(path, _DYING_SECONDS if if_used == "continue" else 0) as is_ours:
            if is_ours and (if_used in ("overwrite", "continue") or not _results(path)):
                if if_used == "overwrite":
                    clear(path)
                yield path
                return
        if if_used != "number":
            raise InputError(
                f"{path} already holds results. Choose another output folder, finish them with "
                "`resume`, or replace them with --overwrite (overwrite=True in Python)."
                if is_ours
                else f"Another run is using {path}. Wait for it, or choose another output folder."
            )


def numbered(path: Path) -> Iterator[Path]:
    """Yield NAME, NAME-2, NAME-3 and so on."""
    yield path
    yield from (path.with_name(f"{path.name}-{number}") for number in itertools.count(2))


def read_status(folder: Path) -> str | None:
    """Return the status in a folder's summary, if it has one."""
    return read_json(folder / SUMMARY).get("status") if (folder / SUMMARY).is_file() else None


def holds_summary(folder: Path, summary: Mapping[str, Any]) -> bool:
    """Return whether a folder holds the very result that has this summary."""
    with suppress(InputError):
        return read_json(folder / SUMMARY) == summary
    return False


def _matching(folder: Path, patterns: Iterable[str]) -> list[Path]:
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _results(folder: Path) -> list[Path]:
    return _matching(folder, _RESULTS) + [lock.parent for lock in folder.glob(f"{LEVELS}/*/.lock")]


def refuse_used(folder: Path, for_paper: bool) -> None:
    """Refuse a folder that has no job, but files which a new one would replace."""
    if _results(folder):
        raise InputError(f"{folder} holds results without a {JOB}. Choose another output folder.")
    if for_paper and _matching(folder, _PAPER):
        raise InputError(
            f"{folder} holds files named like the paper's tables or figures. Choose another "
            "output folder, or replace them with --overwrite."
        )


def clear(folder: Path) -> None:
    """Remove earlier results, and nothing else."""
    paths = _results(folder)
    if (folder / FIT).exists():  # alone, these may be the user's
        paths += _matching(folder, ("fit.png", "fit.pdf", "fit.svg"))
    with suppress(InputError):
        is_paper = read_json(folder / JOB)["command"] == "paper"
        paths += _matching(folder, _PAPER if is_paper else _COPIES)
    with writing_to(folder):
        remove(*paths)


def unfinish(folder: Path) -> None:
    """Remove the summary, and what was drawn from frames that are about to change."""
    if (folder / FRAMES).exists() and (folder / STATE).exists():
        # An earlier result may have mapped this file, so the run goes on in a copy.
        with replacing(folder / FRAMES) as partial:
            shutil.copyfile(folder / FRAMES, partial)
    with writing_to(folder):
        remove(*_matching(folder, (SUMMARY, *_DERIVED)))


@contextmanager
def _lock(folder: Path, patience: float) -> Iterator[bool]:
    """Yield whether the lock is ours, and not another process's. A death releases it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / ".lock").open("a")
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another output folder."
        ) from None
    deadline = time.monotonic() + patience
    with file:
        while not (is_ours := _try_locking(file)) and time.monotonic() < deadline:
            time.sleep(0.05)
        yield is_ours


def _try_locking(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)  # some network file systems have no locks
    return True
