"""PETSc's options database: what a case adds, what else is in force, and what goes unused."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401 (must start MPI before PETSc does)

from petsc4py import PETSc

from kdv_dolfinx.errors import InputError

_STEERING = ("snes_", "ksp_", "pc_")
# Those of PETSc's methods that read most of its options, in the order suggested.
_METHODS = (
    ("ksp_type", "gmres"),
    ("ksp_type", "richardson"),
    ("pc_type", "lu"),
    ("pc_type", "ilu"),
    ("pc_type", "asm"),
    ("pc_type", "jacobi"),
    ("pc_type", "sor"),
    ("pc_type", "gamg"),
    ("snes_linesearch_type", "bt"),
    ("snes_type", "newtontr"),
    ("snes_type", "qn"),
    ("snes_type", "ngmres"),
)
_PLAIN_METHODS = {"ksp_type": "preonly", "pc_type": "none", "snes_linesearch_type": "none"}
_PROBE = "kdvprobe_"


def options_in_force() -> dict[str, str]:
    """Return the options that steer the nonlinear or linear solver, wherever they came from."""
    options = PETSc.Options().getAll().items()
    return {name: value or "" for name, value in options if name.startswith(_STEERING)}


def has_user_options() -> bool:
    return bool(options_in_force())


def as_words(options: Mapping[str, str]) -> str:
    """Return options as they are written on a command line."""
    return " ".join(f"-{name} {value}".strip() for name, value in options.items())


@contextmanager
def petsc_options(options: Mapping[str, Any]) -> Iterator[None]:
    """Add options to the database for the block."""
    database = PETSc.Options()
    added = [name for name in options if name not in database]
    try:
        for name in added:
            if not name[:1].isalpha() or not name.replace("_", "").isalnum():
                raise InputError(f"{name!r} is not a PETSc option. Write one such as snes_rtol.")
            database[name] = None if options[name] is True else str(options[name])
        yield
    finally:
        for name in added:
            if name in database:
                del database[name]


def _files_with_options() -> dict[Path, dict[str, str]]:
    """Return the files that PETSc read unasked as it started, with their options in force."""
    files = {}
    in_force = options_in_force()
    home = Path(os.environ.get("HOME", ""))
    for path in (home / ".petscrc", Path(".petscrc"), Path("petscrc")):
        with suppress(OSError):
            text = re.sub("#.*", "", path.read_text(errors="replace"))
            if names := [word for word in re.findall(r"(?<!\S)-(\w+)", text) if word in in_force]:
                files[path.resolve()] = {name: in_force[name] for name in names}
    return files


_FILES = _files_with_options()


def option_file_warnings() -> list[str]:
    """Name the options that come from a file, which the user may have forgotten."""
    return [
        f"The PETSc options {as_words(options)} are in force, from {path}. Remove them there if "
        "they are not meant for this run."
        for path, options in _FILES.items()
    ]


def unused_option_warnings(given: Iterable[str]) -> list[str]:
    """Name the options that nothing has read, among the given ones and those in force."""
    database = PETSc.Options()
    unused = sorted(name for name in {*given, *options_in_force()} if not database.used(name))
    if unused and "options_left" not in database:
        database["options_left"] = "0"  # or PETSc would blame their spelling at the exit
    return [f"PETSc did not use the option -{name}{_why_unused(name)}" for name in unused]


def _why_unused(name: str) -> str:
    for kind, method in _METHODS:
        if _is_read(name, kind, method):
            return (
                ": it is valid, but not for the methods in use. It takes effect with "
                f"-{kind} {method}, for instance."
            )
    return ". Check its spelling, and that the method which it belongs to is in use."


def _is_read(name: str, kind: str, method: str) -> bool:
    """Offer the option to a solver that never runs, since PETSc has no list of its options."""
    if re.search("monitor|view", name):  # reading these opens files
        return False
    trial = _PLAIN_METHODS | {name: "1", kind: method}
    database = PETSc.Options(_PROBE)
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    try:
        for key, value in trial.items():
            database[key] = value
        snes.setOptionsPrefix(_PROBE)
        with suppress(PETSc.Error):  # a refused value was read too
            snes.setFromOptions()
        return PETSc.Options().used(_PROBE + name)
    finally:
        snes.destroy()
        for key in trial:
            del database[key]
