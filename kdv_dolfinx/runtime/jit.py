"""Compiled code and its cache.

An entry is built in a scratch folder and renamed into place, so a kill leaves no half-made entry
and a finished one can be read from a read-only cache.
"""

import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from kdv_dolfinx import __version__
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.runtime.clock import off_the_clock


def compiler() -> list[str]:
    """Return the C compiler's command: that in CC, or else the one that Python was built for."""
    chosen = os.environ.get("CC")
    name, *flags = shlex.split(chosen or sysconfig.get_config_var("CC") or "cc")
    # A conda environment holds its compiler, which is on PATH only once it is activated.
    own = shutil.which(name, path=Path(sys.base_prefix, "bin"))
    found = (shutil.which(name) or own) if chosen else (own or shutil.which(name))
    if found is None:
        raise InputError(
            f"No C compiler found ({name}), and forms are compiled on first use. Install one "
            "(conda: c-compiler; Debian: apt install gcc python3-dev), or name it in CC."
        )
    return [found, *flags]


@contextmanager
def _exporting(name: str, value: str) -> Iterator[None]:
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before


def cache_folders() -> list[Path]:
    """Return the caches in the order searched; new entries go to the first writable one."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    first = os.environ.get("KDV_DOLFINX_CACHE") or Path(home_cache, "kdv-dolfinx")
    fallback = Path(tempfile.gettempdir(), f"kdv-dolfinx-{os.getuid()}")
    # Code is loaded from here, so a folder that someone else planted must not be used.
    foreign = fallback.exists() and fallback.lstat().st_uid != os.getuid()
    return [Path(first)] if foreign else [Path(first), fallback]


def writable_cache() -> Path:
    """Return the cache that takes new entries."""
    for folder in cache_folders():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder
        except OSError:
            continue
    raise InputError("No folder for compiled forms is writable. Name one in KDV_DOLFINX_CACHE.")


@functools.cache
def compile_library(source: Path, *definitions: str) -> ctypes.CDLL:
    """Compile a C file of the package with the given macro definitions, or load it."""
    flags = ["-O2", "-shared", "-fPIC", *target()[0], *(f"-D{item}" for item in definitions)]

    def build(folder: Path) -> None:
        command = [*compiler(), *flags, str(source), "-o", str(folder / "library.so")]
        subprocess.run(command, check=True, capture_output=True)

    with off_the_clock():
        return ctypes.CDLL(str(cache_entry(build, source.read_text(), flags) / "library.so"))


def cache_entry(build: Callable[[Path], object], *identity: object) -> Path:
    """Return the cache entry with this identity, built now if no cache holds it."""
    name = hashlib.sha256(repr((identity, target(), __version__)).encode()).hexdigest()[:32]
    for folder in cache_folders():
        if os.access(folder / name, os.R_OK | os.X_OK):
            return folder / name
    command, entry = shlex.join(compiler()), writable_cache() / name
    # Some file systems lock for each machine alone, so each clears only its own leftovers.
    stem = f"{name}.{platform.node()}"
    with entry.with_suffix(".lock").open("w") as lock:
        if _acquire(lock):
            for abandoned in entry.parent.glob(f"{stem}.*.part"):
                shutil.rmtree(abandoned, ignore_errors=True)
        if not entry.exists():
            with _exporting("CC", command):  # for cffi
                _build(build, entry.with_name(f"{stem}.{uuid.uuid4().hex[:8]}.part"), entry)
    return entry


def _acquire(lock: IO[str]) -> bool:
    """Wait for a lock, which its holder's death releases. Some Lustre and DVS mounts have none."""
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
    except OSError:
        return False
    return True


def _build(build: Callable[[Path], object], scratch: Path, entry: Path) -> None:
    scratch.mkdir()
    try:
        build(scratch)
    except Exception as error:
        raise InputError(
            f"Compilation failed ({type(error).__name__}: {error}). If the built-in "
            "forms fail too, install a C compiler and Python's headers (Debian: apt "
            "install gcc python3-dev); otherwise check the form file."
        ) from error
    try:
        scratch.rename(entry)
    except OSError:
        if not entry.exists():
            raise
        shutil.rmtree(scratch, ignore_errors=True)  # without a lock, another process came first


@functools.cache
def target() -> tuple[list[str], str]:
    """Return the flags that select the processor, and what identifies it in the cache."""
    if architecture := os.environ.get("KDV_DOLFINX_ARCH"):
        return [f"-march={architecture}"], platform.machine()
    description = Path("/proc/cpuinfo")
    if description.exists():
        with description.open() as lines:
            for line in lines:
                if line.startswith(("flags", "Features")):
                    return ["-march=native"], line
    return [], platform.machine()
