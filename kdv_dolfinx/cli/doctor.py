"""Report on the installation, and try it on a tiny problem. It runs without DOLFINx too."""

import platform
import shlex
import shutil
import subprocess
import sysconfig
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from kdv_dolfinx.cli.terminal import print_result
from kdv_dolfinx.constants import VERSION
from kdv_dolfinx.errors import KdVError
from kdv_dolfinx.runtime.environment import is_installed, start, versions
from kdv_dolfinx.runtime.jit import compiler, writable_cache
from kdv_dolfinx.runtime.launcher import launcher_rank

if TYPE_CHECKING:
    from mpi4py import MPI

_FILE_LIBRARIES = ("scipy", "matplotlib", "xarray", "h5py", "netCDF4", "openpyxl")


def execute_doctor() -> int:
    """Print the report on rank 0, and return the exit status."""
    if is_installed("dolfinx"):
        start()
        from mpi4py import MPI

        from kdv_dolfinx.runtime.parallel import abort_if_alone

        with abort_if_alone(MPI.COMM_WORLD):
            text, healthy = doctor(MPI.COMM_WORLD)
        rank = MPI.COMM_WORLD.rank
    else:
        lines = {"kdv_dolfinx": VERSION, "python": platform.python_version()}
        lines |= _installed("numpy", *_FILE_LIBRARIES)
        text, healthy = _report(lines, {"dolfinx": start})
        rank = launcher_rank()
    if rank == 0:
        print_result(text)
    return 0 if healthy else 1


def doctor(comm: "MPI.Comm") -> tuple[str, bool]:
    """Return the report, and whether all is well. Collective."""
    from kdv_dolfinx.runtime.parallel import ranks_with_cores
    from kdv_dolfinx.timestepping.options import as_words, option_file_warnings, options_in_force

    lines = versions() | _installed(*_FILE_LIBRARIES)
    lines |= {
        "mpirun": shutil.which("mpirun") or "not on PATH",
        "ranks": f"{comm.size}, of which {len(ranks_with_cores(comm))} can work at once",
        "options": ". ".join([as_words(options_in_force()) or "none", *option_file_warnings()]),
    }
    checks = {
        "compiler": _working_compiler,
        "cache": writable_cache,
        "tiny solve": lambda: _tiny_solve(comm),
    }
    return _report(lines, checks)


def _report(facts: dict[str, str], checks: Mapping[str, Callable[[], object]]) -> tuple[str, bool]:
    lines = dict(facts)
    healthy = True
    for name, check in checks.items():
        try:
            lines[name] = str(check())
        except KdVError as error:
            lines[name] = f"FAILED: {error}"
            healthy = False
    return "\n".join(f"{name:12} {text}" for name, text in lines.items()), healthy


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


def _tiny_solve(comm: "MPI.Comm") -> str:
    from kdv_dolfinx.case.loading import load_case
    from kdv_dolfinx.drivers.run import run
    from kdv_dolfinx.runtime.reporter import Reporter

    tiny = {"domain.cells": 128, "time.end": 0.02, "output.frames": 2, "parallel.split": True}
    solution = run(load_case("one-soliton", tiny), comm, None, Reporter(), check_exact=False)
    if solution.error is None or not solution.error < 0.01:
        raise KdVError(f"its error is {solution.error}. Empty the cache, and report this.")
    return f"ok, error {solution.error:.1e} on {solution.summary['ranks']} rank(s)"
