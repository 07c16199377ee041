"""The command line: a thin layer over the drivers."""

import os
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any

from kdv_dolfinx.cli.arguments import parse_arguments
from kdv_dolfinx.errors import InputError, KdVError
from kdv_dolfinx.runtime.environment import is_installed, start
from kdv_dolfinx.runtime.launcher import is_open_mpi_launcher, launcher_rank
from kdv_dolfinx.runtime.signals import parse_wall_time, quitting_on_signals, wall_time_limit

_MODULES = {"list": "offline", "plot": "offline", "doctor": "doctor"}  # which need no DOLFINx


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if done, 2 for bad input, 1 for a failure or a missed tolerance."""
    with quitting_on_signals():
        try:
            options = parse_arguments(sys.argv[1:] if arguments is None else arguments)
            limit = getattr(options, "wall_time", None)
            seconds = None if limit is None else parse_wall_time(limit)
            with wall_time_limit(seconds, overrides=options.command == "resume"):
                text, succeeded = _execute(options)
            if _is_first_rank():
                encoding = sys.stdout.encoding or "utf-8"  # which may lack letters of a title
                print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
            return 0 if succeeded else 1
        except KdVError as error:
            if _is_first_rank():
                print(f"error: {error}", file=sys.stderr, flush=True)
            elif not _world() and is_open_mpi_launcher():
                # At the first exit Open MPI kills the other ranks, and rank 0 may not have spoken.
                time.sleep(10)
            return 2 if isinstance(error, InputError) else 1
        except BrokenPipeError:  # the output's reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python flushes it again at the exit
            return 1


def _execute(options: Namespace) -> tuple[str, bool]:
    """Return a command's result as text, and whether it succeeded."""
    module = _MODULES.get(options.command, "commands")
    solves = module == "commands" or (module == "doctor" and is_installed("dolfinx"))
    if solves or getattr(options, "vtx", False):
        start()
        from kdv_dolfinx.runtime.parallel import abort_if_alone
    with abort_if_alone(_world()) if solves else nullcontext():
        try:
            return import_module(f"kdv_dolfinx.cli.{module}").execute(options)
        except MemoryError:
            remedy = "Use fewer cells, stages or points, or more machines."
            raise KdVError(f"Out of memory. {remedy}") from None
        except PermissionError as error:
            raise InputError(f"Cannot use {error.filename}: {error.strerror}.") from None


def _world() -> Any:
    """Return the communicator of all ranks, if MPI has been started."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() else None


def _is_first_rank() -> bool:
    return not (launcher_rank() or (_world() and _world().rank))
