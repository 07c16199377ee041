"""The contract between a form file and the solver."""

import inspect
import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from kdv_dolfinx import InputError, KdVWarning, solve, study
from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.runtime.jit import writable_cache
from kdv_dolfinx.symbolic.contract import FormFile

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")

CASE = {"interval": [0, "2*pi"], "cells": 32, "degree": 3, "end": 1, "step": 0.05, "frames": 3}
TRANSPORT = """\
from ufl import *

parameters = {"speed": 1}

def residual(u, u_t, v, p):
    transport = (u_t + p.speed * u.dx(0)) * v * dx
    return transport
"""
WAVES = """\
from ufl import dx

fields = {"height": "C1", "flow": "C0"}

def residual(u, u_t, v, p):
    return ((u_t[0] + u[1].dx(0)) * v[0] + (u_t[1] + u[0].dx(0)) * v[1]) * dx
"""
HEAT = """\
from ufl import dx

fields = {"u": "C0"}
auxiliary = {"slope": "DG"}

def residual(u, u_t, v, p):
    return (u_t[0] * v[0] + u[1] * v[0].dx(0) + (u[1] - u[0].dx(0)) * v[1]) * dx

def auxiliary_values(u, p):
    return u.dx(0)
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        (path := tmp_path / "mine.py").write_text(text)
        return path

    return write


def adding(term):
    return TRANSPORT.replace("return transport", f"return transport + {term}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (adding("("), "line 7: SyntaxError"),
        ("import no_such_module\n" + TRANSPORT, "line 1: ModuleNotFoundError"),
        ("raise SystemExit\n", "line 1: SystemExit"),
        (adding("w * v * dx"), "line 7: NameError"),
        (adding("p.sped * v * dx"), "line 7: .*speed"),
        (adding("(u ^ 2) * v * dx"), r"line 7: .*with \*\*"),
        (adding("u.dx(1) * v * dx"), r"line 7: .*\.dx\(0\)"),
        (adding("(u if u > 0 else -u) * v * dx"), "line 7: .*ufl.conditional"),
        (adding("as_ufl(2).dx(0) * v * dx"), "line 7: .*not a plain number"),
        (adding("u * dx"), "line 5: residual must be linear in v"),
        (adding("v * v * dx"), "line 5: residual must be linear in v"),
        (adding("u * v * ds"), "line 5: .*no boundary"),
        (adding("u * v * dx(1)"), "line 5: .*subdomain"),
        (adding("u * v * dS"), "line 5: .*avg"),
        (adding("Constant(transport.ufl_domain()) * v * dx"), "line 5: .*Make it a parameter"),
        (TRANSPORT.replace(" * dx", ""), "line 5: .*Multiply each term by dx"),
        (TRANSPORT.replace("(u_t + ", "("), "line 5: residual lacks u_t"),
        (TRANSPORT.replace("u_t, v", "v"), r"line 5: residual must take \(u, u_t, v, p\)"),
        (TRANSPORT + "def invariants(u, p): return u * dx", "line 8: .*named integrals"),
        (TRANSPORT + "def invariants(u, p): return {'a': u * ds}", "line 8: .*no boundary"),
        (WAVES.replace("v[1]", "v[0]"), "line 5: .*no equation for flow"),
        (WAVES.replace("u_t[1]", "u[1]"), "line 5: .*lacks flow_t"),
        ("", "has no residual"),
        (TRANSPORT + "parameters = ['speed']", "`parameters` must be a dict"),
        (TRANSPORT + "fields = {'u': 'C2'}", "`fields` must be a dict"),
        (TRANSPORT + "parameters = {'weight': 1}", "cannot be called 'weight'"),
        (TRANSPORT + "integers = {'speed': 1}", "cannot be called 'speed'"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_mistake_is_reported_with_its_place(write, text, message):
    with pytest.raises(InputError, match=f"mine.py.*{message}"):
        solve(form=write(text), initial="sin(x)", **CASE)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"form": "kawahra"}, "kawahara"),
        ({"form": "gardner", "qubic": 1}, "cubic"),
        ({"form": "generalised_kdv", "power": 1.5}, "whole number"),
        ({"form": "generalised_kdv", "power": 0}, "1 or more"),
        ({"form": "hirota_satsuma"}, "u, w"),
        ({"initial": {"family": "solition"}}, "soliton"),
        ({"initial": {"family": "soliton"}}, "needs height"),
        ({"initial": {"family": "soliton", "height": 1}, "dispersion": "1 + t"}, "constant"),
    ],
)
def test_a_case_that_does_not_fit_its_form_is_refused(case, message):
    with pytest.raises(InputError, match=message):
        solve(**CASE | {"initial": "sin(x)"} | case)


def test_a_weight_is_not_silently_ignored(write):
    form = write(TRANSPORT + "def invariants(u, p): return {'mass': p.weight * u * dx}")
    with pytest.raises(InputError, match=r"ignores p\.weight"):
        solve(form=form, initial="sin(x)", weight="linear", **CASE)


@pytest.mark.parametrize("name", builtin_forms())
def test_a_built_in_form_states_its_pde_and_takes_a_weight(name):
    form = FormFile(name)
    assert ": " in (title := inspect.getdoc(form.module).splitlines()[0]) and "_t" in title
    needed = {key: "1" for key, default in form.parameters.items() if default is None}
    needed |= {key: "1000 - z" for key in form.parameters if key == "density"}
    tables = {
        "equation": {"form": name, **needed},
        "initial": {"expression": "0"},
        "time": {"end": 1},
    }
    Equation(load_case(tables | {"domain": {"interval": [0, 1], "weight": "linear"}}))


def test_a_form_is_a_path_or_an_object(write, tmp_path):
    path = write(TRANSPORT)
    (tmp_path / "case.toml").write_text('[equation]\nform = "mine.py"')
    module = SimpleNamespace(**runpy.run_path(str(path)))
    case = CASE | {"speed": 2, "exact": "sin(x - 2*t)"}
    errors = [solve(form=form, **case).error for form in (path, str(path), module)]
    assert errors == [solve(tmp_path / "case.toml", **case).error] * 3
    assert errors[0] < 1e-4


def test_an_edited_file_is_read_again(write):
    for speed in (1, 2):
        form = write(TRANSPORT.replace('"speed": 1', f'"speed": {speed}'))
        assert solve(form=form, exact=f"sin(x - {speed}*t)", **CASE).error < 1e-4


def test_a_parameter_in_x_and_t(write):
    """Along dx/dt = 2 t / (1 + cos(x) / 2), x + sin(x) / 2 - t^2 is constant."""
    case = CASE | {"speed": "2*t/(1 + cos(x)/2)", "exact": "sin(x + sin(x)/2 - t^2)"}
    assert solve(form=write(TRANSPORT), **case).error < 1e-3


def test_a_jump_in_a_differentiated_parameter_is_a_warning(write):
    form = write(TRANSPORT.replace("u.dx(0)", "u.dx(0) + u * p.speed.dx(0)"))
    with pytest.warns(KdVWarning, match="equation.speed jumps near x = 2"):
        solve(form=form, initial="sin(x)", speed="1 + (2 < x < 2.5)/10", **CASE)


def test_a_system_takes_its_fields_by_name(write):
    exact = {"flow": "sin(x)*sin(t)", "height": "cos(x)*cos(t)"}
    solution = solve(form=write(WAVES), exact={"expression": exact}, **CASE)
    assert list(solution.fields) == ["height", "flow"]
    assert solution.fields["flow"][-1] == pytest.approx(np.sin(solution.x) * np.sin(1), abs=1e-4)
    assert solution.error < 1e-4


def test_an_auxiliary_field_needs_no_data_and_is_not_output(write):
    solution = solve(form=write(HEAT), exact="exp(-t)*sin(x)", **CASE)
    assert list(solution.fields) == ["u"]
    assert solution.error < 1e-5


def test_a_manufactured_solution_with_an_auxiliary_field(write):
    case = CASE | {"exact": "sin(x - t)", "manufactured": True, "cells": [16, 32]}
    row = study(form=write(HEAT), **case).rows[-1]
    assert row["rate"] == pytest.approx(4, abs=0.2)
    assert row["error"] < 1e-5
    with pytest.raises(InputError, match="define auxiliary_values"):
        study(form=write(HEAT.replace("auxiliary_values", "other")), **case)


EXTENSION = """\
from ufl import dx
from kdv_dolfinx.forms import kdv

parameters = kdv.parameters | {"damping": 0.5}
invariants = kdv.invariants

def residual(u, u_t, v, p):
    return kdv.residual(u, u_t, v, p) + p.damping * u * p.weight * v * dx
"""


def test_extending_a_built_in_form(write):
    solution = solve(form=write(EXTENSION), initial="1 + sin(x)", **CASE)
    for name in ("mass", "l2_norm"):
        values = solution.invariants[name]
        assert values == pytest.approx(values[0] * np.exp(-solution.times / 2))


def test_extending_needs_no_installed_package(write, python):
    script = (
        "import sys, kdv_dolfinx.symbolic.contract as contract\n"
        "sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in repr(f).lower()]\n"
        "print(*contract.FormFile(sys.argv[1]).parameters)"
    )
    result = python("-c", script, write(EXTENSION))
    assert result.stdout.split()[-2:] == ["dispersion", "damping"], result.stderr


def test_new_numbers_compile_nothing(write, monkeypatch, tmp_path):
    # A cache of its own, to which no other process adds.
    monkeypatch.setenv("KDV_DOLFINX_CACHE", str(tmp_path / "cache"))
    case = CASE | {"form": write(TRANSPORT), "initial": "sin(x)", "speed": "2 + sin(x - 3*t)"}
    solve(**case)
    entries = set(writable_cache().iterdir())
    assert entries
    for change in (
        {"speed": "1 + sin(x - 0*t)"},
        {"step": 0.04, "end": 0.3},
        {"cells": 45},
        {"initial": "exp(cos(x))"},
        {"initial": np.cos, "interval": [0, "4*pi"]},
    ):
        solve(**case | change)
        assert set(writable_cache().iterdir()) == entries, change
