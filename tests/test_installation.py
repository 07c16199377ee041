"""Environments as users have them: not activated, without DOLFINx, or with stray settings."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import kdv_dolfinx as kdv
from kdv_dolfinx.runtime import jit


def test_environment_that_is_not_activated_finds_its_compiler(tmp_path, monkeypatch):
    name = Path(jit.compiler()[0]).name
    own = tmp_path / "bin" / name
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    monkeypatch.setattr(jit.sysconfig, "get_config_var", lambda _: f"{name} -pthread")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("KDV_DOLFINX_CACHE", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(kdv.InputError, match="No C compiler"):
        jit.compiler()

    own.parent.mkdir()
    own.touch(0o755)
    entry = jit.cache_entry(lambda folder: (folder / "cc").write_text(os.environ["CC"]), "own")
    assert (entry / "cc").read_text().endswith(f" {own} -pthread")
    assert "CC" not in os.environ


def test_doctor_without_dolfinx(python):
    code = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "ufl", "basix", "ffcx", "petsc4py", "mpi4py"]))
from kdv_dolfinx.cli import main
sys.exit(main(["doctor"]))
"""
    result = python("-c", code)
    assert (result.returncode, result.stderr) == (1, "")
    assert np.__version__ in result.stdout
    assert "DOLFINx is not installed" in result.stdout


def test_help_without_dolfinx(python):
    code = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "ufl", "basix", "ffcx", "petsc4py", "mpi4py"]))
import kdv_dolfinx
help(kdv_dolfinx.solve)
help(kdv_dolfinx)
kdv_dolfinx.solve("bore")
"""
    result = python("-c", code)
    assert "solve(case" in result.stdout and "gauge_step: " in result.stdout
    assert "InputError: DOLFINx is not installed" in result.stderr and "[binary]" in result.stderr


# Each of these may bring a copy of HDF5 or need MPI's library, and none may disturb another.
IN_ORDER = """
import kdv_dolfinx, {}
with h5py.File("a.h5", "w") as file:
    file["u"] = [1.0, 2.0]
with netCDF4.Dataset("a.h5") as file:
    assert file["u"][:].tolist() == [1, 2]
assert kdv_dolfinx.solve
"""


@pytest.mark.parametrize("order", ["dolfinx, h5py, netCDF4", "netCDF4, h5py, dolfinx"])
def test_any_order_of_imports(python, order):
    result = python("-c", IN_ORDER.format(order))
    assert (result.returncode, result.stderr) == (0, "")
