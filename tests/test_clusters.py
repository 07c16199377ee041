"""What launchers, schedulers and shared file systems do to a job."""

import errno
import fcntl
import json
import os
import signal
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from processes import HELD, PATIENCE, assert_one_error, ended, flags, held, started, wait_until

import kdv_dolfinx as kdv
from kdv_dolfinx.cli import main
from kdv_dolfinx.runtime import jit, launcher, signals

pytestmark = pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")

SMALL = {"cells": 32, "weight": "none", "end": 0.2, "plot": False}
RUN = ["run", "one-soliton", "--no-plot", "--output", "out"]
RUN += flags({"domain.cells": 32, "domain.weight": "none", "time.end": 0.2})
SPLIT = flags({"parallel.split": "true"})


def assert_resumes(folder):
    assert json.loads((folder / "summary.json").read_text())["status"] == "interrupted"
    assert (folder / "checkpoint.npz").exists()
    np.testing.assert_allclose(
        kdv.resume(folder).u, kdv.solve("one-soliton", **SMALL).u, atol=1e-10
    )


def test_sigusr1_to_the_launcher_saves_the_run(tmp_path):
    with held(tmp_path, 2, *RUN, *SPLIT, ranks=2) as process:
        process.send_signal(signal.SIGUSR1)
        assert_one_error(ended(process), 1, "A signal stopped the run at t = ")
    assert_resumes(tmp_path / "out")


def test_rank_saves_and_stops_when_its_launcher_dies(tmp_path):
    # A stand-in that leaves its rank alive, as Open MPI does, with a script between the two.
    rank = ["sh", "-c", '"$@"; exit', "-", sys.executable, "-c", HELD, "2", *RUN]
    code = f"import os, subprocess; subprocess.run({rank}, env=os.environ | dict(PMI_RANK='0'))"
    with started(tmp_path, "-c", code) as process:
        wait_until((tmp_path / "held-0").exists, process)
        process.kill()
        ended(process)  # its pipes close once the rank has noticed
        wait_for_lock(tmp_path / "out")
    assert_resumes(tmp_path / "out")


def wait_for_lock(folder):
    deadline = time.monotonic() + PATIENCE
    with (folder / ".lock").open() as lock:
        while True:
            try:
                return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                assert time.monotonic() < deadline
                time.sleep(0.02)


def test_ranks_of_a_killed_mpirun_leave_the_folder(tmp_path):
    with held(tmp_path, 2, *RUN, *SPLIT, ranks=2) as process:
        process.kill()
        wait_for_lock(tmp_path / "out")
    expected = kdv.solve("one-soliton", **SMALL)
    np.testing.assert_allclose(kdv.resume(tmp_path / "out").u, expected.u, atol=1e-10)


def test_wall_time_limit_saves_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*RUN, "--wall-time", "1e-6"]) == 1
    assert "The wall-time limit stopped the run at t = " in capsys.readouterr().err
    assert_resumes(tmp_path / "out")
    assert main([*RUN, "--overwrite", "--wall-time", "1d"]) == 0


@pytest.mark.parametrize("in_python", [False, True])
def test_the_limit_of_resume_replaces_the_stored_one(tmp_path, monkeypatch, in_python):
    monkeypatch.chdir(tmp_path)
    assert main([*RUN, "--set", "parallel.wall_time=1e-6"]) == 1
    with pytest.raises(kdv.Interrupted, match="wall-time"):
        kdv.resume("out")
    if in_python:
        assert kdv.resume("out", wall_time="1h").summary["status"] == "done"
    else:
        assert main(["resume", "out", "--wall-time", "1h"]) == 0


@pytest.mark.parametrize(
    ("limit", "step", "stop"), [(100, 1, 89), (100, 30, 60), (3600, 10, 3530), (1, 5, 5)]
)
def test_deadline_leaves_room_for_a_step_and_a_checkpoint(monkeypatch, limit, step, stop):
    now = 0
    monkeypatch.setattr(signals, "time", SimpleNamespace(monotonic=lambda: now))
    monkeypatch.setattr(signals, "solving_time", lambda: now)
    with signals.wall_time_limit(limit), signals.wall_time_limit(1e6), signals.deferred_signals():
        while not signals.stop_requested():
            now += step
        assert now == stop
        assert signals.stop_requested()
        assert signals.stop_cause() == "The wall-time limit"
    assert not signals.stop_requested()


@pytest.mark.parametrize("value", [5400, 5400.0, "5400", "90m", "90 min", "1.5h", "1:30:00"])
def test_wall_time_spellings(value):
    assert signals.parse_wall_time(value) == 5400
    assert signals.parse_wall_time("2-01:00:05") == 49 * 3600 + 5


@pytest.mark.parametrize("value", [0, -5, True, "1:30", "soon", "nan", "1e999", "", [1]])
def test_wall_time_that_is_no_duration(value):
    with pytest.raises(kdv.InputError, match="wall-time limit"):
        signals.parse_wall_time(value)


MPICH = "MPICH", "MPICH configure: --with-device=ch4"
OPEN_MPI = "Open MPI", "Open MPI v5"
SRUN = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}


@pytest.mark.parametrize(
    ("mpi", "variables", "ranks", "advice"),
    [
        (MPICH, SRUN, 1, "--mpi=pmi2"),
        (MPICH, SRUN | {"PMIX_RANK": "0"}, None, "--mpi=pmi2"),
        (OPEN_MPI, SRUN, 1, "--mpi=pmix"),
        (OPEN_MPI, SRUN | {"PMI_SIZE": "2", "PMI_RANK": "0"}, 1, "--mpi=pmix"),
        (MPICH, SRUN | {"PMI_SIZE": "2", "PMI_RANK": "0"}, 2, None),
        (OPEN_MPI, SRUN | {"PMIX_RANK": "0"}, 2, None),
        (("MPICH", "MPICH configure: --with-pmix"), SRUN | {"PMIX_RANK": "0"}, None, None),
        (MPICH, SRUN | {"SLURM_PTY_PORT": "1"}, 1, None),
        (MPICH, SRUN | {"MPI_LOCALNRANKS": "1", "PMI_SIZE": "1"}, 1, None),
    ],
)
def test_srun_must_speak_to_our_mpi(monkeypatch, mpi, variables, ranks, advice):
    monkeypatch.setattr(os, "environ", variables)
    if advice is None:
        assert launcher.check_launcher(*mpi, ranks) is None
    else:
        with pytest.raises(kdv.InputError, match=advice):
            launcher.check_launcher(*mpi, ranks)


def test_plain_srun_is_refused(command):
    assert_one_error(command(*RUN, env=SRUN), 2, "2 unrelated copies")


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, 524])
def test_file_system_without_locks(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks here")

    def overtaken(folder):
        (folder / "by").write_text("slow")
        jit.cache_entry(lambda other: (other / "by").write_text("fast"), "one identity")
        assert (folder / "by").exists()

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert kdv.solve("one-soliton", **SMALL, output=tmp_path / "out").summary["status"] == "done"
    monkeypatch.setenv("KDV_DOLFINX_CACHE", str(tmp_path))
    assert (jit.cache_entry(overtaken, "one identity") / "by").read_text() == "fast"
    assert not list(tmp_path.glob("*.part"))
