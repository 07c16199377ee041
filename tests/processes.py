"""Jobs in real processes, which tests hold at a known point and then send signals."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

from conftest import ENVIRONMENT, launch_line

PATIENCE = 120

# The command line, held after some steps so that a signal finds it mid-run at any load.
HELD = """
import itertools, pathlib, sys, time
from kdv_dolfinx.runtime.environment import start
from kdv_dolfinx.runtime.launcher import launcher_rank
start()
from kdv_dolfinx.cli import main
from kdv_dolfinx.methods.elements.method import ElementIntegrator
from kdv_dolfinx.runtime.signals import stop_requested

steps, advance = itertools.count(1), ElementIntegrator.advance

def held(integrator, frame_time):
    advance(integrator, frame_time)
    if next(steps) == int(sys.argv[1]):
        pathlib.Path(f"held-{launcher_rank()}").touch()
        while not stop_requested():
            time.sleep(0.01)

ElementIntegrator.advance = held
sys.exit(main(sys.argv[2:]))
"""


def flags(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while True:
        ended = process.poll() is not None
        if condition():
            return
        assert not ended, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


class OpenMpiJob(subprocess.Popen):
    """Open MPI's mpirun answers SIGINT and SIGTERM by killing its ranks, so users signal those."""

    def send_signal(self, number):
        if number not in (signal.SIGINT, signal.SIGTERM):
            return super().send_signal(number)
        ranks = subprocess.check_output(["pgrep", "-P", str(self.pid)]).split()
        for rank in ranks:
            os.kill(int(rank), number)
        return None


@contextmanager
def started(folder, *arguments, ranks=1, env=None):
    """Start Python in a process group of its own, which does not outlive the block."""
    from mpi4py import MPI

    is_open_mpi = ranks > 1 and MPI.get_vendor()[0] == "Open MPI"
    with (OpenMpiJob if is_open_mpi else subprocess.Popen)(
        [*launch_line(ranks), *map(str, arguments)],
        cwd=folder,
        env=ENVIRONMENT | {"MPIEXEC_TIMEOUT": str(PATIENCE)} | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def held(folder, steps, *arguments, ranks=1):
    """Start a command, and wait until rank 0 has taken that many steps."""
    (folder / "held-0").unlink(missing_ok=True)
    with started(folder, "-c", HELD, steps, *arguments, ranks=ranks) as process:
        wait_until((folder / "held-0").exists, process)
        yield process


def ended(process):
    output = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(process.args, process.returncode, *output)


def assert_one_error(result, status, text):
    errors = [line for line in result.stderr.splitlines() if line.startswith("error:")]
    assert (result.returncode, len(errors)) == (status, 1), result.stderr
    assert text in errors[0]
    assert "Traceback" not in result.stderr


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
