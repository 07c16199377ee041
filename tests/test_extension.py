"""A form that calls a built-in one keeps all that it declares."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from ufl import dx

from kdv_dolfinx import KdVWarning, resume, solve, study
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.symbolic.contract import FormFile

DAMPED = """
from ufl import dx
from kdv_dolfinx.forms import {0}

parameters = {0}.parameters | {{"damping": 0.5}}

def plain(u, u_t, v, p):
    return {0}.residual(u, u_t, v, p)

def residual(u, u_t, v, p):
    return plain(u, u_t, v, p) + p.damping * u * p.weight * v * dx
"""
FLUME = {"depth": 0.1, "interval": [-5, 5], "end": 0.2, "tolerance": 1e-5}


def extension(tmp_path, base, more=""):
    (path := tmp_path / "damped.py").write_text(DAMPED.format(base) + more)
    return str(path)


@pytest.mark.parametrize("is_built_in", [True, False])
def test_damping_acts_once_and_high_waves_get_their_warning(tmp_path, is_built_in):
    form = "surface_waves" if is_built_in else extension(tmp_path, "surface_waves")
    with pytest.warns(KdVWarning, match="too high"):
        run = solve(form=form, damping=0.5, initial="0.103*exp(-x^2)", **FLUME)
    mass = 0.103 * np.sqrt(np.pi) * np.exp(-0.5 * run.times)
    np.testing.assert_allclose(run.invariants["mass"], mass, rtol=1e-5)


@pytest.mark.parametrize(
    ("depth", "message"), [("0.1 - x", "must be positive"), ("1 + t", "depends on t"), (7, "mine")]
)
def test_both_forms_refuse(tmp_path, depth, message):
    more = "\nfrom kdv_dolfinx.errors import InputError\ndef check(x, p): raise InputError('mine')"
    with pytest.raises(InputError, match=message):
        solve(
            form=extension(tmp_path, "surface_waves", more), initial="0", **FLUME | {"depth": depth}
        )


def test_jobs_begun_without_the_inherited_invariants_resume(tmp_path, monkeypatch):
    form = extension(tmp_path, "kdv")
    case = {"form": form, "interval": [-20, 20], "initial": "sech(x/2)^2", "end": 1, "plot": False}
    members = [{"equation.damping": 0.5}]
    with monkeypatch.context() as earlier:
        earlier.setattr("kdv_dolfinx.symbolic.contract.used_by", lambda residual: ([], set()))
        solve(**case, output=tmp_path / "run")
        earlier.setattr("kdv_dolfinx.studies.ensemble.dispatch", Mock(side_effect=EOFError))
        with pytest.raises(EOFError):
            study(**case, members=members, output=tmp_path / "ensemble")
    for run in resume(tmp_path / "run", end=2), resume(tmp_path / "ensemble")[0]:
        assert list(run.invariants) == ["l2_norm"]
        norm = np.sqrt(8 / 3) * np.exp(-0.5 * run.times)
        np.testing.assert_allclose(run.invariants["l2_norm"], norm, rtol=1e-5)


def test_numerical_coefficients_are_kept(tmp_path):
    form = FormFile(extension(tmp_path, "internal_waves"))
    assert form.has_hook("functions") and "z" in form.variables["density"]


def test_a_system_that_only_borrows_a_residual_inherits_nothing():
    kdv = FormFile("kdv").module

    def residual(u, u_t, v, p):
        return kdv.residual(u[0], u_t[0], v[0], p) + u_t[1] * v[1] * dx

    form = SimpleNamespace(residual=residual, parameters=kdv.parameters)
    assert FormFile(form).has_hook("invariants")
    form.fields = {"u": "C1", "w": "C1"}
    assert not FormFile(form).has_hook("invariants")
