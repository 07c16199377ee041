"""The command line: a thin layer over the drivers."""

import os
import sys
import time
from argparse import Namespace
from collections.abc import Sequence

from kdv_dolfinx.cli.arguments import parse_arguments
from kdv_dolfinx.errors import InputError, KdVError
from kdv_dolfinx.runtime.environment import start
from kdv_dolfinx.runtime.launcher import is_open_mpi_launcher, launcher_rank
from kdv_dolfinx.runtime.signals import parse_wall_time, quitting_on_signals, wall_time_limit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if done, 2 for bad input, 1 for a failure or a missed tolerance."""
    with quitting_on_signals():
        try:
            options = parse_arguments(sys.argv[1:] if arguments is None else arguments)
            limit = getattr(options, "wall_time", None)
            with wall_time_limit(None if limit is None else parse_wall_time(limit)):
                return _execute(options)
        except KdVError as error:
            _say(str(error))
            return 2 if isinstance(error, InputError) else 1
        except BrokenPipeError:  # the output's reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python flushes it again at the exit
            return 1


def _execute(options: Namespace) -> int:
    if options.command in ("list", "plot"):
        from kdv_dolfinx.cli.offline import execute_offline

        return execute_offline(options)
    if options.command == "doctor":
        from kdv_dolfinx.cli.doctor import execute_doctor

        return execute_doctor()
    start()
    from kdv_dolfinx.cli.commands import COMM, execute
    from kdv_dolfinx.runtime.parallel import abort_if_alone

    with abort_if_alone(COMM):
        try:
            return execute(options)
        except MemoryError:
            raise KdVError(
                "Out of memory. Use fewer cells, stages or points, or more machines."
            ) from None
        except PermissionError as error:
            raise InputError(f"Cannot use {error.filename}: {error.strerror}.") from None


def _say(message: str) -> None:
    """Print an error that every rank has, once."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized()
    if not (launcher_rank() or (mpi and running and mpi.COMM_WORLD.rank)):
        print(f"error: {message}", file=sys.stderr, flush=True)
    elif not running and is_open_mpi_launcher():
        # At the first exit Open MPI kills the other ranks, and rank 0 may not have spoken yet.
        time.sleep(10)
