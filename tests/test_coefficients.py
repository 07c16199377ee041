"""Tables as functions, and coefficients that vary."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from ufl import dx

from kdv_dolfinx import InputError, solve
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.expressions.expression import parse
from kdv_dolfinx.expressions.kinks import kinks
from kdv_dolfinx.expressions.table import Table
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.runtime.jit import writable_cache
from kdv_dolfinx.symbolic.calculus import ONE, vanishes

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")

CASE = {"interval": [0, "2*pi"], "cells": 24, "degree": 4, "end": 0.5, "step": 0.025, "frames": 2}
CASE |= {"scheme": "radau", "stages": 3}
RAMP = Table("ramp", np.array([1.0, 2, 3, 5]), np.array([0.0, 1, 2, 0]), "linear")


def parsed(text):
    return parse(text, where="here", variables="xt", tables={"ramp": RAMP})


def equation(**entries):
    tables = {"domain": {"interval": [0, 1]}, "initial": {"expression": "0"}, "time": {"end": 1}}
    return Equation(load_case(tables | {"equation": entries}))


def test_a_table_keeps_its_end_values_in_x():
    assert parsed("ramp(x) + ramp(4)")(x=[0, 1.5, 4.5, 9]).tolist() == [1, 1.5, 1.5, 1]
    assert parsed("ramp(x - t)")(x=[0, 4], t=1).tolist() == [0, 2]
    assert RAMP([0, 1.5, 4, 9], 1).tolist() == [0, 1, -1, 0]


def test_a_time_outside_a_record_is_refused_unless_it_is_not_needed():
    with pytest.raises(InputError, match=r"ramp at the time 7, .* runs from 1 to 5"):
        parsed("x*ramp(t)")(x=1, t=[2, 6, 7])
    assert parsed("where(t < 5, ramp(t), -1)")(t=[2, 7]).tolist() == [1, -1]
    with pytest.raises(InputError, match=r"equation\.advection needs wind .* from 0 to 0\.3"):
        solve(
            advection="wind(t)", data={"wind": (np.arange(4) / 10, np.ones(4))}, initial="0", **CASE
        )


def test_a_smooth_table_is_the_cubic_spline_and_stays_monotone():
    x, fine = np.linspace(0, 6, 13), np.linspace(0, 6, 601)
    for y in (np.sin(x), np.exp(x / 3)):
        np.testing.assert_allclose(Table("f", x, y)(fine), CubicSpline(x, y)(fine), atol=1e-13)
    step = -np.tanh(20 * (x - 3.2))
    assert np.diff(CubicSpline(x, step)(fine)).max() > 1e-3
    assert np.diff(Table("f", x, step)(fine)).max() < 1e-15


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("ramp(x)", [1, 3, 5]),
        ("ramp(6 - 2*x)", [0.5, 1.5, 2.5]),
        ("max(1, x^2) + abs(x - 4)", [1, 4]),
        ("where(2 < x < 3, t, 0) + abs(x - t)", [2, 3]),
        ("mod(x, 2.5)", [2.5, 5]),
        ("sin(x)", []),
    ],
)
def test_kinks(text, places):
    assert kinks(parsed(text), (0, 6))[0] == pytest.approx(places, abs=1e-14)


def test_a_jump_is_stronger_than_a_kink():
    _, (weak, strong, jump) = kinks(parsed("abs(x - 1) + 3*abs(x - 2) + (x > 3)/100"), (0, 6))
    assert strong == pytest.approx(3 * weak, rel=1e-4)
    assert jump > 1e3 * strong


def test_a_table_of_a_case_file_lies_beside_it(tmp_path):
    (tmp_path / "bed.csv").write_text("x,depth\n0,1\n2,3\n")
    (path := tmp_path / "case.toml").write_text(
        '[data.bed]\nfile = "bed.csv"\ninterpolation = "linear"\n[domain]\ninterval = [0, 2]\n'
        '[initial]\nexpression = "bed(x)"\n[time]\nend = 1\n'
    )
    assert load_case(path).initial.expressions[0](x=0.5) == 1.5
    with pytest.raises(InputError, match=r"data\.sin: .*Choose another"):
        load_case(path, {"data.sin": ([0, 1, 2, 3], [0, 1, 2, 3])})


def test_tables_in_x_t_and_both_act_as_their_formulas_and_compile_once(monkeypatch, tmp_path):
    monkeypatch.setenv("KDV_DOLFINX_CACHE", str(tmp_path / "cache"))  # no other process adds to it
    entries = []
    for rows, size in ((3000, 0.2), (10**5, 0.3)):
        z = np.linspace(-2, 8, rows)
        a, d, u, u_x = "wave(t)", "(1 + wave(x))", "sin(x - 2*t)", "cos(x - 2*t)"
        solution = solve(
            form="forced_kdv",
            data={"wave": (z, size * np.cos(z))},
            parameters={"advection": a, "dispersion": d, "damping": "wave(x - t)"},
            forcing=f"(-3 + {size}*(cos(t) - cos(x)) + {u})*{u_x} + {size}*cos(x - t)*{u}",
            exact=u,
            **CASE,
        )
        assert solution.error < 1e-7
        entries.append(set(writable_cache().iterdir()))
    assert entries[0] == entries[1]


def test_a_table_in_a_manufactured_solution_is_differentiated_in_x_and_t():
    z = np.linspace(-2, 8, 4000)
    case = {"exact": "wave(x - 3*t)", "manufactured": True, "data": {"wave": (z, np.sin(z))}}
    assert solve(**case, **CASE).error < 1e-6


def test_the_weight_makes_the_dispersion_skew_unless_the_form_conserves_mass():
    def third_order(term):
        def residual(u, u_t, v, p):
            return (u_t + term(u, p.b)) * v * dx

        return equation(form=SimpleNamespace(residual=residual, parameters={"b": "2 + sin(x)"}))

    plain = third_order(lambda u, b: -b * u.dx(0, 0, 0))
    assert vanishes(plain.test_weights[0] * plain.p.b - 1)
    assert third_order(lambda u, b: (b * u.dx(0, 0)).dx(0)).test_weights == [ONE]
    shoaling = third_order(lambda u, b: (b * u.dx(0)).dx(0, 0) + b * u.dx(0))
    assert shoaling.evaluate(shoaling.test_weights, 0.0, 0.0) == pytest.approx(2 ** (1 / 3))
    assert equation(dispersion="x - 0.5").test_weights == [ONE]
    assert equation(dispersion="2 + sin(x)").derivative_order("dispersion") == 1
    assert equation(dispersion="x - 0.5").derivative_order("dispersion") == 2


def test_a_kinked_dispersion_keeps_the_weighted_norm():
    """Without a nonlinear term, u_t + b u_xxx = 0 conserves the integral of u^2 / b."""
    x = np.linspace(0, 2 * np.pi, 4096, endpoint=False)
    case = CASE | {"scheme": "gauss", "nonlinearity": 0, "dispersion": "1 + abs(x - pi)"}
    solution = solve(initial="sin(x)", **case)
    weight = 1 / (1 + abs(x - np.pi))
    assert weight @ solution(x) ** 2 == pytest.approx(weight @ np.sin(x) ** 2, rel=1e-6)
