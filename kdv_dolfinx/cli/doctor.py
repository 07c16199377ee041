"""Report on the installation, and try it on a tiny problem. It runs without DOLFINx too."""

import platform
import shlex
import shutil
import subprocess
import sysconfig
from argparse import Namespace
from importlib import metadata
from pathlib import Path
from typing import Any

from kdv_dolfinx.constants import VERSION
from kdv_dolfinx.errors import KdVError
from kdv_dolfinx.runtime.environment import is_installed, start, versions
from kdv_dolfinx.runtime.jit import compiler, writable_cache

_FILE_LIBRARIES = ("scipy", "matplotlib", "xarray", "h5py", "netCDF4", "openpyxl")


def execute(_: Namespace) -> tuple[str, bool]:
    """Return the report, and whether all is well. Collective."""
    checks: dict[str, Any]
    if is_installed("dolfinx"):
        lines = versions() | _installed(*_FILE_LIBRARIES) | _parallel_facts()
        checks = {"compiler": _working_compiler, "cache": writable_cache, "tiny solve": _tiny_solve}
    else:
        lines = {"kdv_dolfinx": VERSION, "python": platform.python_version()}
        lines |= _installed("numpy", *_FILE_LIBRARIES)
        checks = {"dolfinx": start}
    healthy = True
    for name, check in checks.items():
        try:
            lines[name] = str(check())
        except KdVError as error:
            lines[name] = f"FAILED: {error}"
            healthy = False
    return "\n".join(f"{name:12} {text}" for name, text in lines.items()), healthy


def _parallel_facts() -> dict[str, str]:
    from mpi4py.MPI import COMM_WORLD

    from kdv_dolfinx.runtime.parallel import ranks_with_cores
    from kdv_dolfinx.timestepping.options import as_words, option_file_warnings, options_in_force

    at_once = len(ranks_with_cores(COMM_WORLD))
    return {
        "mpirun": shutil.which("mpirun") or "not on PATH",
        "ranks": f"{COMM_WORLD.size}, of which {at_once} can work at once",
        "options": ". ".join([as_words(options_in_force()) or "none", *option_file_warnings()]),
    }


def _installed(*names: str) -> dict[str, str]:
    return {
        name: next((found.version for found in metadata.distributions(name=name)), "not installed")
        for name in names
    }


def _working_compiler() -> str:
    """Try the compiler itself, since a warm cache lets the tiny solve pass without one."""
    command = [*compiler(), "-fsyntax-only", f"-I{sysconfig.get_path('include')}", "-xc", "-"]
    if subprocess.run(command, input=b"#include <Python.h>\n", capture_output=True).returncode:
        raise KdVError(
            f"{Path(command[0]).name} cannot compile against Python. Install the C and Python "
            "headers (Debian: apt install libc6-dev python3-dev)."
        )
    return shlex.join(compiler())


def _tiny_solve() -> str:
    from mpi4py.MPI import COMM_WORLD

    from kdv_dolfinx.case.loading import load_case
    from kdv_dolfinx.drivers.run import run
    from kdv_dolfinx.runtime.reporter import Reporter

    tiny = {"domain.cells": 128, "time.end": 0.02, "output.frames": 2, "parallel.split": True}
    solution = run(load_case("one-soliton", tiny), COMM_WORLD, None, Reporter(), check_exact=False)
    if solution.error is None or not solution.error < 0.01:
        raise KdVError(f"its error is {solution.error}. Empty the cache, and report this.")
    return f"ok, error {solution.error:.1e} on {solution.summary['ranks']} rank(s)"
