import numpy as np
import pytest

import kdv_dolfinx
from kdv_dolfinx.fem.space import Space

CASE = {"cells": 128, "end": 0.1, "frames": 2}


@pytest.mark.parametrize("scheme", ["implicit-euler", "gauss"])
def test_petscs_own_factorisation_gives_the_same_answer(scheme):
    ours = kdv_dolfinx.solve("one-soliton", **CASE, scheme=scheme)
    theirs = kdv_dolfinx.solve("one-soliton", **CASE, scheme=scheme, petsc={"pc_type": "lu"})
    assert not theirs.warnings
    assert np.abs(ours.u - theirs.u).max() < 1e-7


@pytest.mark.parametrize(
    "options", [{"snes_mf": True}, {"snes_fd": True}, {"snes_fd_color": True}, {"pc_type": "ilu"}]
)
def test_other_jacobians_and_preconditioners_need_no_further_option(options):
    case = {"cells": 32, "end": 0.05, "step": 0.01, "frames": 2}
    ours = kdv_dolfinx.solve("one-soliton", **case, petsc={"snes_max_it": 10})
    theirs = kdv_dolfinx.solve("one-soliton", **case, petsc=options)
    assert np.abs(ours.u - theirs.u).max() < 1e-7


def test_the_jacobian_is_the_residuals_derivative():
    # Only an exact Jacobian gets this far in three iterations.
    options = {"snes_max_it": 3, "snes_stol": 0, "snes_rtol": 1e-10, "pc_type": "lu"}
    solution = kdv_dolfinx.solve("one-soliton", **CASE, step=0.02, petsc=options)
    assert solution.summary["status"] == "done"


def test_users_options_win_and_do_not_outlast_their_run():
    with pytest.raises(kdv_dolfinx.SolverError, match=r"t = 0 .*MAX_IT.*smaller time\.step"):
        kdv_dolfinx.solve("one-soliton", **CASE, petsc={"snes_max_it": 1})
    assert kdv_dolfinx.solve("one-soliton", **CASE).error < 0.01


def test_options_from_the_environment(command):
    arguments = [
        "run",
        "one-soliton",
        "--no-plot",
        "--set",
        "domain.cells=128",
        "--set",
        "time.end=0.01",
    ]
    result = command(*arguments, env={"PETSC_OPTIONS": "-snes_view -pc_type lu"})
    assert result.returncode == 0
    assert "type: lu" in result.stdout


def test_a_misspelt_option_is_named():
    with pytest.warns(kdv_dolfinx.KdVWarning, match="snes_rtoll"):
        kdv_dolfinx.solve("one-soliton", **CASE, petsc={"snes_rtoll": 1e-3})
    with pytest.raises(kdv_dolfinx.InputError, match="PETSc"):
        kdv_dolfinx.solve("one-soliton", **CASE, petsc={"pc_type": "no-such"})


@pytest.mark.parametrize(("scheme", "stages"), [("radau", 1), ("gauss", 3)])
def test_a_step_that_diverges_names_the_time_and_a_remedy(tmp_path, scheme, stages):
    (tmp_path / "blow.py").write_text(
        "from ufl import dx\ndef residual(u, u_t, v, p):\n    return (u_t - u**2) * v * dx\n"
    )
    case = {"form": tmp_path / "blow.py", "interval": [0, 1], "initial": 1, "cells": 4, "end": 2}
    with pytest.raises(kdv_dolfinx.SolverError, match=r"t = [01]\b.* diverged.*time\.step"):
        kdv_dolfinx.solve(**case, step=0.1, scheme=scheme, stages=stages)


MANY_SOLVES = """
import contextlib
import kdv_dolfinx
from kdv_dolfinx.fem.space import Space
from mpi4py import MPI

def spare_communicators():
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < 4096:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)

spare = []
for _ in range(4):
    for options in ({}, {"pc_type": "lu"}):
        kdv_dolfinx.solve("one-soliton", cells=64, end=0.01, frames=2, split=True, petsc=options)
    spare.append(spare_communicators())
assert spare[1] == spare[-1], spare
"""


def test_split_solves_do_not_use_up_communicators(python):
    result = python("-c", MANY_SOLVES, ranks=2)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("name", "value", "method"), [("ksp_rtol", 1e-9, "gmres"), ("pc_factor_levels", 1, "ilu")]
)
def test_a_valid_option_is_not_blamed_on_spelling(name, value, method):
    with pytest.warns(kdv_dolfinx.KdVWarning, match=f"-{name}: it is valid.*_type {method}"):
        solution = kdv_dolfinx.solve("one-soliton", **CASE, petsc={name: value})
    assert "spelling" not in str(solution.warnings)
    assert not kdv_dolfinx.solve("one-soliton", **CASE).warnings


def test_options_from_a_stray_file_are_reported(tmp_path, command):
    (tmp_path / ".petscrc").write_text("# -snes_atol 1\n-snes_max_it 40\n-ksp_rtol 1e-3\n")
    words = ["--no-plot", "--set", "domain.cells=128", "--set", "time.end=0.01", "--output", "out"]
    result = command("run", "one-soliton", *words)
    assert f"-snes_max_it 40 -ksp_rtol 1e-3 are in force, from {tmp_path}/.petscrc" in result.stderr
    assert "spelling" not in result.stdout + result.stderr
    in_force = kdv_dolfinx.load(tmp_path / "out").summary["petsc_options"]
    assert in_force == {"snes_max_it": "40", "ksp_rtol": "1e-3"}


@pytest.mark.parametrize("error", [KeyboardInterrupt(), kdv_dolfinx.InputError("Out of range.")])
def test_what_a_callback_raises_is_not_blamed_on_the_options(monkeypatch, error):
    def stop(*_):
        raise error

    monkeypatch.setattr(Space, "add_overlap", stop)
    with pytest.raises(type(error)) as raised:
        kdv_dolfinx.solve("one-soliton", **CASE, scheme="implicit-euler")
    assert "PETSc" not in str(raised.value)
