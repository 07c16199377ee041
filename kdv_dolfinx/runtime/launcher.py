"""What started this process: whether it suits our MPI, and whether it is still there."""

import os
import signal
import stat
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from kdv_dolfinx.errors import InputError

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
_SECONDS_TO_SAVE = 60.0  # a rank may be stuck waiting for one that has died
LAUNCHER_LOST = threading.Event()


def launcher_rank() -> int:
    """Return this process's rank by its launcher's word, which holds even if MPI cannot start."""
    names = (*_RANK_VARIABLES, "SLURM_PROCID") if _srun_tasks() > 1 else _RANK_VARIABLES
    return next((int(os.environ[name]) for name in names if name in os.environ), 0)


def is_open_mpi_launcher() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def _srun_tasks() -> int:
    """Return how many copies srun started, unless it only started a shell or mpirun's helpers."""
    hints = ("SLURM_PTY_PORT", "OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
    if any(name in os.environ for name in hints):
        return 1
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))


def speaks_pmix() -> bool:
    """Return whether the launcher uses PMIx, at which an MPI without it aborts while starting."""
    return is_open_mpi_launcher() or ("PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ)


def check_launcher(library: str, build: str, ranks: int | None) -> None:
    """Refuse a launcher that `library` cannot talk to. `ranks` is None until MPI has started."""
    is_open_mpi = library == "Open MPI"
    lacks_pmix = "MPICH configure" in build and "pmix" not in build.lower()
    if ranks == 1 and (tasks := _srun_tasks()) > 1:
        raise InputError(
            f"srun started {tasks} unrelated copies, since DOLFINx here uses {library}. Use "
            f"srun --mpi={'pmix' if is_open_mpi else 'pmi2'}, or unset SLURM_STEP_NUM_TASKS if "
            "each copy has work of its own."
        )
    is_srun = "SLURM_STEP_NUM_TASKS" in os.environ and not is_open_mpi_launcher()
    if is_srun and speaks_pmix() and lacks_pmix:
        raise InputError(f"DOLFINx here uses {library} without PMIx. Use srun --mpi=pmi2.")
    if is_open_mpi_launcher() and not is_open_mpi:
        owner = "Open MPI"
    elif ranks == 1 and int(os.environ.get("PMI_SIZE", 1)) > 1:
        owner = "MPICH"
    else:
        return
    raise InputError(
        f"This is the wrong mpirun: it is {owner}'s, and DOLFINx here uses {library}. Use the "
        f"matching one, usually {Path(sys.executable).with_name('mpirun')}."
    )


def watch_launcher() -> None:
    """Send this rank SIGTERM if its launcher dies. Open MPI would leave it running."""
    if any(name in os.environ for name in _RANK_VARIABLES):
        threading.Thread(target=_watch, args=(_lineage(),), daemon=True).start()


def _watch(lineage: list[int]) -> None:
    # An orphan is adopted at once, whereas a dead process keeps its id until it is reaped.
    while lineage == [os.getppid(), *map(_parent, lineage[:-1])]:
        time.sleep(0.2)
    LAUNCHER_LOST.set()
    for stream in (1, 2):  # their reader has gone, and a broken pipe must not cost the checkpoint
        if not stat.S_ISREG(os.fstat(stream).st_mode):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_SECONDS_TO_SAVE)
    os._exit(1)


def _lineage() -> list[int]:
    """Return the ancestors up to the launcher, which has no rank. Scripts may come between."""
    lineage = [os.getppid()]
    with suppress(OSError):
        while any(
            f"\0{name}=".encode() in b"\0" + Path(f"/proc/{lineage[-1]}/environ").read_bytes()
            for name in _RANK_VARIABLES
        ):
            lineage.append(_parent(lineage[-1]))
    return lineage


def _parent(process: int) -> int:
    try:
        return int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1])
    except OSError:
        return 0
