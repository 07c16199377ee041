"""Compiled code and its cache.

An entry is built in a scratch folder and renamed into place, so a kill leaves no half-made entry
and a finished one can be read from a read-only cache. It lists its files, since clusters purge
those that have not been read for some time.
"""

import ctypes
import fcntl
import functools
import hashlib
import json
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from kdv_dolfinx.constants import VERSION
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.runtime.clock import off_the_clock

_CONTENTS = "contents.json"
# Runs a command with its messages in a file; cffi would keep them out of its exception.
_LOGGING = ["/bin/sh", "-c", 'exec "$@" 2>>"$0"']
_building = threading.RLock()  # a build sets CC, which all threads share


def compiler() -> list[str]:
    """Return the C compiler's command: that in CC, or else the one that Python was built for."""
    chosen = os.environ.get("CC")
    words = shlex.split(chosen or sysconfig.get_config_var("CC") or "cc")
    is_building = words[: len(_LOGGING)] == _LOGGING
    name, *flags = words[len(_LOGGING) + 1 :] if is_building else words
    # A conda environment holds its compiler, which is on PATH only once it is activated.
    own = shutil.which(name, path=Path(sys.base_prefix, "bin"))
    found = (shutil.which(name) or own) if chosen else (own or shutil.which(name))
    if found is None:
        raise InputError(
            f"No C compiler found ({name}), and forms are compiled on first use. Install one "
            "(conda: c-compiler; Debian: apt install gcc python3-dev), or name it in CC."
        )
    return [found, *flags]


def _caches() -> Iterator[Path]:
    """Yield the caches in the order searched; new entries go to the first writable one."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    yield Path(os.environ.get("KDV_DOLFINX_CACHE") or Path(home_cache, "kdv-dolfinx"))
    fallback = Path(tempfile.gettempdir(), f"kdv-dolfinx-{os.getuid()}")
    # Code is loaded from here, so a folder that someone else planted must not be used.
    if not fallback.exists() or fallback.lstat().st_uid == os.getuid():
        yield fallback


def writable_cache() -> Path:
    """Return the cache that takes new entries."""
    for folder in _caches():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return folder
    raise InputError("No folder for compiled forms is writable. Name one in KDV_DOLFINX_CACHE.")


def compile_text(source: str, optimisation: str = "-O3") -> ctypes.CDLL:
    """Compile a C text, or load it from the cache."""
    arithmetic = ["-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"]
    flags = [optimisation, "-shared", "-fPIC", *arithmetic, *target()[0]]

    def build(folder: Path) -> None:
        (folder / "source.c").write_text(source)
        command = [*shlex.split(os.environ["CC"]), *flags, "source.c", "-o", "library.so", "-lm"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=folder)

    with off_the_clock():
        return ctypes.CDLL(str(cache_entry(build, source, flags) / "library.so"))


@functools.cache
def compile_library(source: Path, *definitions: str, level: int = 2) -> ctypes.CDLL:
    """Compile a C file of the package with macros, each given as NAME=VALUE."""
    macros = "".join(f"#define {item.replace('=', ' ', 1)}\n" for item in definitions)
    return compile_text(macros + source.read_text(), f"-O{level}")


def cache_entry(build: Callable[[Path], object], *identity: object) -> Path:
    """Return the cache entry with this identity, built now if no cache holds it.

    `build` fills a folder, with the compiler in CC. Where no compiler works, as on many compute
    nodes, the entry of any other serves.
    """
    c_library = platform.mac_ver()[0] or " ".join(platform.libc_ver())
    code = _digest(identity, target(), c_library, VERSION)
    try:
        command = compiler()
        program = Path(command[0]).resolve()  # asking it for its version would slow every start
        name = f"{code}-{_digest(str(program), program.stat().st_size, command[1:])}"
        entries = (folder / name for folder in _caches())
        return next(filter(_is_whole, entries), None) or _built(build, command, name)
    except InputError:
        others = (entry for folder in _caches() for entry in folder.glob(f"{code}-*"))
        if found := next((e for e in others if not e.suffix and _is_whole(e)), None):
            return found
        raise


def _digest(*identity: object) -> str:
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:24]


def _is_whole(entry: Path) -> bool:
    try:
        sizes = json.loads((entry / _CONTENTS).read_bytes())
        return all((entry / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False


def _built(build: Callable[[Path], object], command: list[str], name: str) -> Path:
    entry = writable_cache() / name
    # Some file systems lock for each machine alone, so each clears only its own leftovers.
    stem = f"{name}.{platform.node()}"
    with entry.with_suffix(".lock").open("w") as lock:
        with suppress(OSError):  # some Lustre and DVS mounts have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            for abandoned in entry.parent.glob(f"{stem}.*.part"):
                shutil.rmtree(abandoned, ignore_errors=True)
        if entry.exists():
            if _is_whole(entry):
                return entry
            shutil.rmtree(entry, ignore_errors=True)
        scratch = entry.with_name(f"{stem}.{uuid.uuid4().hex[:8]}.part").absolute()
        try:
            _fill(scratch, build, command)
            scratch.rename(entry)
        except OSError as error:
            if not _is_whole(entry):  # without a lock, another process may have come first
                raise InputError(
                    f"Cannot write {entry}: {error.strerror}. Remove it, or name another cache "
                    "in KDV_DOLFINX_CACHE."
                ) from None
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return entry


def _fill(folder: Path, build: Callable[[Path], object], command: list[str]) -> None:
    folder.mkdir()
    log = folder / "compiler.log"
    log.touch()
    with _building:
        chosen = os.environ.get("CC")
        os.environ["CC"] = shlex.join([*_LOGGING, str(log), *command])
        try:
            build(folder)
        except Exception as error:
            raise _failure(error, command[0], log.read_text(errors="replace")) from error
        finally:
            del os.environ["CC"]
            if chosen is not None:
                os.environ["CC"] = chosen
    sizes = {path.name: path.stat().st_size for path in folder.iterdir() if path.is_file()}
    (folder / _CONTENTS).write_text(json.dumps(sizes))


def _failure(error: Exception, program: str, log: str) -> InputError:
    if lines := log.strip().splitlines():
        first_error = next((line for line in lines if "error" in line.lower()), lines[-1])
        cause = f"{Path(program).name} says: {first_error.strip()}"
    elif _LOGGING[0] in str(error):
        cause = f"{program} failed without a message"
    else:
        cause = f"{type(error).__name__}: {error}"
    remedy = (
        "If the built-in forms fail too, install a C compiler and Python's headers (Debian: apt "
        "install gcc python3-dev); otherwise check the form file."
    )
    if "march" in cause and "KDV_DOLFINX_ARCH" in os.environ:
        remedy = "Set KDV_DOLFINX_ARCH to a value of -march, such as x86-64-v3, or unset it."
    return InputError(f"Compilation failed ({cause}). {remedy}")


@functools.cache
def target() -> tuple[list[str], str]:
    """Return the flags that select the processor, and what identifies it in the cache."""
    if architecture := os.environ.get("KDV_DOLFINX_ARCH"):
        return [f"-march={architecture}"], platform.machine()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return ["-march=native"], line
    return [], platform.machine()
