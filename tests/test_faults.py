"""Whatever goes wrong, a job ends with one message, and what it had computed is kept."""

import json
import os
import signal
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from processes import assert_one_error, contents, ended, flags, held, started, wait_until

import kdv_dolfinx as kdv
from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.cli import main
from kdv_dolfinx.output.frames import read_frames
from kdv_dolfinx.output.records import RecordWriter
from kdv_dolfinx.runtime.jit import compiler

pytestmark = pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")

SMALL = {"cells": 32, "weight": "none", "end": 0.2, "plot": False}
CASE = ["one-soliton", "--no-plot", "--output", "out"]
CASE += flags({"domain.cells": 32, "domain.weight": "none", "time.end": 0.2})
SPLIT = flags({"parallel.split": "true"})
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
ENDLESS = flags({"time.step": 1e-9})

# Compiles the smallest of forms through the cache.
COMPILE = """
from kdv_dolfinx.runtime.environment import start
start()
import ufl
from kdv_dolfinx.fem.compilation import compile_form
from kdv_dolfinx.fem.mesh import interval_domain
compile_form(1 * ufl.dx(interval_domain()))
"""


def before_main(code):
    """The words for Python that run some code, then the command line."""
    return "-c", f"import sys\n{code}\nfrom kdv_dolfinx.cli import main\nsys.exit(main())"


def form_with(tmp_path, line):
    """The flags for KdV with one more line, which only rank 1 runs."""
    text = builtin_forms()["kdv"].read_text()
    rank_1 = f"from mpi4py import MPI\nif MPI.COMM_WORLD.rank == 1:\n    {line}\n"
    (tmp_path / "mine.py").write_text(text + rank_1)
    return flags({"equation.form": "mine.py"})


@pytest.fixture
def stalling_compiler(tmp_path):
    """The variables for an empty cache, and a compiler that stalls while a file exists."""
    script = tmp_path / "cc"
    script.write_text(
        f'#!/bin/sh\necho " $*" >>"{tmp_path}/calls"\n'
        f'while [ -e "{tmp_path}/stall" ]; do sleep 0.02; done\n'
        f'exec {" ".join(compiler())} "$@"\n'
    )
    script.chmod(0o755)
    (tmp_path / "stall").touch()
    yield {"CC": str(script), "KDV_DOLFINX_CACHE": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    (tmp_path / "stall").unlink(missing_ok=True)


def test_results_are_replaced_only_when_asked(tmp_path):
    kdv.study("one-soliton", **SMALL | {"cells": [16, 32]}, output=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(kdv.InputError, match="already holds results"):
        kdv.solve("one-soliton", **SMALL, output=tmp_path)
    with pytest.raises(kdv.InputError, match="another job"):
        kdv.solve("one-soliton", **SMALL, output=tmp_path, resume=True)
    with pytest.raises(kdv.InputError, match="nonsense"):
        kdv.solve("one-soliton", **SMALL, nonsense=1, output=tmp_path, overwrite=True)
    assert contents(tmp_path) == before

    kdv.solve("one-soliton", **SMALL, output=tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").exists()
    assert not [*tmp_path.glob("levels/*"), *tmp_path.glob("study.csv")]


def test_paper_spares_files_that_only_share_its_names(tmp_path, capsys):
    (tmp_path / "figure1.png").write_text("mine")
    assert main(["paper", "--output", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    for _ in range(2):
        kdv.solve("one-soliton", **SMALL, output=tmp_path, overwrite=True)
    assert (tmp_path / "figure1.png").read_text() == "mine"


def test_other_inputs_are_not_mixed_into_a_run(tmp_path):
    form = tmp_path / "mine.py"
    form.write_text(builtin_forms()["kdv"].read_text())
    settings = SMALL | {"form": str(form), "output": tmp_path / "out", "resume": True}
    kdv.solve("one-soliton", initial=lambda x: np.exp(-(x**2)), **settings)
    kdv.solve("one-soliton", initial=lambda x: np.exp(-(x**2)), **settings)
    with pytest.raises(kdv.InputError, match="initial data differs"):
        kdv.solve("one-soliton", initial=lambda x: np.exp(-(x**4)), **settings)
    form.write_text(form.read_text().replace('"dispersion": 1', '"dispersion": 2'))
    with pytest.raises(kdv.InputError, match=r"input-form\.py differs"):
        kdv.solve("one-soliton", initial=lambda x: np.exp(-(x**2)), **settings)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with held(tmp_path, 2, "run", *CASE):
        before = contents(tmp_path)
        with pytest.raises(kdv.InputError, match="Another run"):
            kdv.solve("one-soliton", **SMALL, output=tmp_path / "out", overwrite=True)
        with pytest.raises(kdv.InputError, match="Another run"):
            kdv.resume(tmp_path / "out")
        assert contents(tmp_path) == before


def test_diverged_run_keeps_its_frames(tmp_path):
    with pytest.raises(kdv.SolverError, match=r"diverged.*frames so far"):
        kdv.solve(
            "one-soliton",
            **SMALL | {"end": 1, "step": 0.1, "frames": 11, "output": tmp_path},
            nonlinearity="where(t < 0.35, 1, 1e9)",
        )
    frames = read_frames(tmp_path / "solution.nc")
    assert len(frames.times) == 4
    assert np.isfinite(frames.fields["u"]).all()
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"


def test_full_disk_keeps_the_frames_and_resumes(tmp_path, python):
    expected = kdv.solve("one-soliton", **SMALL)
    # MPI starts first, since it keeps its shared memory in larger files.
    limit = "import mpi4py.MPI, resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300_000,) * 2)"
    result = python(*before_main(limit), "run", *CASE)
    assert_one_error(result, 1, "Make room on the disk")
    kept = read_frames(tmp_path / "out/solution.nc").fields["u"]
    assert 30 < len(kept) < 40
    np.testing.assert_allclose(kept, expected.u[: len(kept)], atol=1e-12)
    np.testing.assert_allclose(kdv.resume(tmp_path / "out").u, expected.u, atol=1e-12)


def test_full_disk_is_not_taken_for_a_missed_tolerance(tmp_path, monkeypatch):
    write = RecordWriter._write

    def full_in_later_attempts(writer, data, offset):
        if writer._path.name != "solution.nc" and offset > 100_000:
            raise OSError(28, os.strerror(28))
        write(writer, data, offset)

    settings = SMALL | {"cells": "auto", "step": "auto", "scheme": "auto", "tolerance": 1e-3}
    with monkeypatch.context() as patch:
        patch.setattr(RecordWriter, "_write", full_in_later_attempts)
        with pytest.raises(kdv.SolverError, match="Make room"):
            kdv.solve("one-soliton", **settings, output=tmp_path)
    assert kdv.resume(tmp_path).summary["status"] == "done"


def test_bad_input_is_reported_once(command):
    assert_one_error(command("run", *CASE, "--set", "time.end=0", ranks=2), 2, "time.end")


def test_unwritable_folder(tmp_path, command):
    (tmp_path / "out").touch()  # permissions would not stop root
    assert_one_error(command("run", *CASE, *SPLIT, ranks=2), 2, "Cannot write to out")


def test_form_that_fails_on_one_rank_of_a_run(tmp_path, command):
    result = command("run", *CASE, *SPLIT, *form_with(tmp_path, "1 / 0"), ranks=2)
    assert_one_error(result, 2, "ZeroDivisionError")


@pytest.mark.skipif(CORES < 2, reason="one core would get all levels")
@pytest.mark.parametrize("steps", [[], ENDLESS], ids=["others-finish", "others-go-on"])
def test_form_that_fails_on_one_rank_of_a_study(tmp_path, command, steps):
    form = form_with(tmp_path, "1 / 0")
    result = command("study", *CASE, *form, *steps, "--cells", 16, 32, ranks=2)
    assert_one_error(result, 2, "ZeroDivisionError")


def test_callable_that_fails_on_one_rank_raises_on_all(tmp_path, python):
    script = f"""
import pathlib
from kdv_dolfinx import InputError, solve
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
try:
    solve("one-soliton", **{SMALL}, split=True, initial=lambda x: 0 * x + 1 // (1 - rank))
except InputError as error:
    pathlib.Path(f"caught-{{rank}}").write_text(str(error))
"""
    assert python("-c", script, ranks=2).returncode == 0
    for rank in (0, 1):
        assert "ZeroDivisionError" in (tmp_path / f"caught-{rank}").read_text()


def test_rank_that_fails_in_mid_step_ends_the_job(tmp_path, command):
    line = "from kdv_dolfinx.timestepping.stepper import Stepper; Stepper.step = None"
    result = command("run", *CASE, *SPLIT, *form_with(tmp_path, line), ranks=2)
    assert_one_error(result, 1, "Rank 1 failed with TypeError")


def test_study_keeps_its_other_levels(tmp_path, command):
    result = command("study", *CASE, "--sweep", "equation.nonlinearity", 1, 1e9, 2, ranks=2)
    assert (result.returncode, result.stderr.count("diverged")) == (1, 1)
    levels = json.loads((tmp_path / "out/summary.json").read_text())["levels"]
    assert [level["status"] for level in levels] == ["done", "failed", "done"]


def test_more_ranks_than_cells(tmp_path, command):
    assert command("run", *CASE, *SPLIT, "--set", "domain.cells=3", ranks=4).returncode == 0
    expected = kdv.solve("one-soliton", **SMALL | {"cells": 3})
    np.testing.assert_allclose(kdv.load(tmp_path / "out").u, expected.u, atol=1e-10)


def test_ctrl_c_during_compilation(tmp_path, stalling_compiler):
    with started(tmp_path, "-m", "kdv_dolfinx", "run", *CASE, env=stalling_compiler) as process:
        wait_until((tmp_path / "calls").exists, process)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert_one_error(ended(process), 1, "A signal stopped the run")
    assert kdv.resume(tmp_path / "out").summary["status"] == "done"


def test_cold_starts_share_the_work_of_one_that_was_killed(tmp_path, stalling_compiler):
    def start():
        return started(tmp_path, "-c", COMPILE, env=stalling_compiler)

    with start() as killed:
        wait_until((tmp_path / "calls").exists, killed)
        with start() as first, start() as second:
            if (locks := Path("/proc/locks")).exists():
                wait_until(lambda: f" WRITE {first.pid} " in locks.read_text(), first)
            os.killpg(killed.pid, signal.SIGKILL)
            killed.wait()
            (tmp_path / "stall").unlink()
            assert (ended(first).returncode, ended(second).returncode) == (0, 0)
    assert (tmp_path / "calls").read_text().count(" -c ") == 2
    assert not list(tmp_path.glob("cache/*.part"))


def test_signal_before_any_work_ends_the_job_at_once(tmp_path):
    (tmp_path / "mine.py").write_text("import time\nopen('loading', 'w')\ntime.sleep(1000)\n")
    words = ["study", *CASE, "--set", "equation.form=mine.py"]
    with started(tmp_path, "-m", "kdv_dolfinx", *words, ranks=2) as process:
        wait_until((tmp_path / "loading").exists, process)
        process.terminate()
        assert_one_error(ended(process), 1, "Stopped by SIGTERM")
    assert not (tmp_path / "out").exists()


def test_unwritable_home(tmp_path, python):
    env = {"HOME": os.devnull, "XDG_CACHE_HOME": "", "KDV_DOLFINX_CACHE": ""}
    result = python("-c", COMPILE, env=env | {"TMPDIR": str(tmp_path)})
    assert result.returncode == 0, result.stderr
    assert list(tmp_path.glob("kdv-dolfinx-*/*/*.so"))


def test_wrong_mpirun_is_named(command):
    if MPI.get_vendor()[0] == "Open MPI":
        env = {"PMI_SIZE": "2", "PMI_RANK": "0"}
    else:
        env = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    result = command("doctor", env=env)
    assert_one_error(result, 2, "wrong mpirun")
    assert str(Path(sys.executable).with_name("mpirun")) in result.stderr


def test_complex_petsc_is_named(python):
    code = "from mpi4py import MPI; from petsc4py import PETSc; PETSc.ScalarType = complex"
    assert_one_error(python(*before_main(code), "doctor"), 2, "built for complex128")


def test_doctor(command):
    result = command("doctor", ranks=2)
    assert result.returncode == 0, result.stdout + result.stderr
    lines = {line[:12].strip(): line[13:] for line in result.stdout.splitlines()}
    assert lines.keys() >= {"dolfinx", "petsc", "mpi", "mpirun", "compiler", "cache"}
    assert lines["tiny solve"].startswith("ok")


def test_doctor_tries_the_compiler_even_with_a_warm_cache(monkeypatch, capsys):
    monkeypatch.setenv("CC", "false")
    assert main(["doctor"]) == 1
    assert "FAILED: false cannot compile" in capsys.readouterr().out


def test_closed_output_is_no_crash(tmp_path):
    with started(tmp_path, "-m", "kdv_dolfinx", "doctor") as process:
        process.stdout.close()
        assert process.stderr.read() == ""
        assert process.wait() == 1
