"""Mistakes that people make each get their response, and sound input gets no warning."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import ufl

import kdv_dolfinx as kdv
from benchmarks.honesty.forms import camassa_holm
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps
from kdv_dolfinx.diagnostics.exact_check import exact_warnings
from kdv_dolfinx.diagnostics.jumps import data_warnings
from kdv_dolfinx.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")

GRID = {"interval": (-20, 20), "cells": 80, "step": 0.05, "end": 0.5, "frames": 2}
SOLITON = {"family": "soliton", "height": 3}
CROSSING = GRID | {"exact": SOLITON | {"position": 16}, "end": 8, "step": 0.1}


def problem(**keywords):
    return Problem(load_case({}, keyword_changes(GRID | keywords)))


@pytest.mark.parametrize(
    ("initial", "finding"),
    [
        ("cos(x)", f"slope jumps by {2 * np.sin(20):.3g}"),
        ("tanh(x)", "value jumps by 2 "),
        ("1000 + tanh(x)/100", "value jumps by 0.02 "),
        (np.tanh(np.linspace(-20, 20, 200)), "value jumps by 2 "),
        (np.sin(np.arange(200) * np.pi / 200), "slope jumps by 0.157"),
    ],
    ids=["slope", "value", "deep water", "sampled value", "sampled slope"],
)
def test_data_that_is_not_periodic(initial, finding):
    (warning,) = data_warnings(problem(initial=initial))
    assert finding in warning and "seam" in warning and "whole number of periods" in warning


@pytest.mark.parametrize(
    "initial",
    ["0", "7", "1e9 + cos(pi*x)", "1e-12*sin(pi*x/4)", "where(abs(x) < 1, 1, 0)", "sech(x)"],
)
def test_periodic_data_gets_no_warning(initial):
    assert data_warnings(problem(initial=initial)) == []


def test_noise_in_samples_is_no_jump():
    x = np.linspace(-20, 20, 500)
    noise = np.random.default_rng(1).normal(0, 0.01, 500)
    assert data_warnings(problem(initial=(x, np.exp(-(x**2)) + noise))) == []


def test_a_run_records_the_jump():
    assert "value jumps" in kdv.solve(initial="erf(x)", **GRID).warnings[0]


def test_an_end_that_is_no_multiple_of_the_step():
    solution = kdv.solve(exact=SOLITON, **GRID | {"end": 0.337})
    assert solution.times[-1] == 0.337 and solution.error < 2e-4


@pytest.mark.parametrize(
    ("keywords", "finding"),
    [
        ({"initial": "-3*sech(x/2)^2", "exact": SOLITON}, "does not match"),
        ({"exact": "3*sech((x - t)/2)^2", "nonlinearity": -1}, "does not satisfy"),
        ({"exact": "3*sech((x - 1.05*t)/2)^2"}, "off by 4.7"),
        ({"exact": "3*sech((x - t - t^2)/2)^2"}, "does not satisfy"),
        ({"exact": "3*sech(x/2)^2", "end": 1000}, "does not satisfy"),
        ({"exact": "1000 + 3*sech((x - 2*t)/2)^2", "advection": -1000}, "does not satisfy"),
        ({"exact": "3*sech((x - 2*t)/2)^2", "interval": (-1000, 1000)}, "does not satisfy"),
        ({"exact": "3*sech(mod(x - 1.02*t + 20, 40)/2 - 10)^2"}, "off by 1.9"),
        ({"exact": "3*sech((x - 1.05*t)/2)^2", "form": "kdv_mixed"}, "off by 4.7"),
        ({"exact": "3*sech((x - 2.1*t)/8^0.5)^2", "form": "bbm", "interval": (-40, 40)}, "off by"),
        ({"exact": "sin(pi*x/20 - t/99)", "form": "kawahara", "nonlinearity": 0}, "off by"),
        ({"exact": "3*sech((x - t)/2)^2", "end": 2000}, "not periodic"),
    ],
)
def test_an_exact_solution_that_is_none(keywords, finding):
    (warning,) = exact_warnings(problem(**keywords))
    assert finding in warning


@pytest.mark.parametrize(("speed", "count"), [(1, 0), (1.05, 1)])
def test_only_one_speed_suits_a_peakon(speed, count):
    peakon = problem(exact=f"exp(-abs(x - {speed}*t))", form=camassa_holm)
    assert len(exact_warnings(peakon)) == count


SPLINE = {"f": {"samples": (np.arange(-60, 61) / 2, 3 / np.cosh(np.arange(-60, 61) / 4) ** 2)}}
LINEAR = {"nonlinearity": 0, "interval": (0, "2*pi")}


@pytest.mark.parametrize(
    ("exact", "keywords"),
    [
        ("sin(x + c*t) + sin(100*x + 1e6*t)/1e4", LINEAR),
        ("sin(x + c*t) + sin(200*x + 4e4*t)/100", LINEAR | {"form": "benjamin_ono"}),
        ("sin(x + c*t) + sin(50*x + 125000*t)/1e3", LINEAR | {"left": "exact", "right": "exact"}),
        ("x^3 - 6*c*t", LINEAR | {"form": "kdv_ldg", "left": "exact", "right": "exact"}),
        ("0.1 + (c - 1)*t", {}),
        ("f(x - c*t)", {"data": SPLINE}),
        ("exp(-abs(x - c*t))", {"form": camassa_holm, "interval": (-200, 200)}),
    ],
)
def test_awkward_solutions_neither_hide_nor_feign_a_defect(exact, keywords):
    for speed, count in ((1, 0), (1.05, 1)):
        found = exact_warnings(problem(exact=exact, constants={"c": speed}, **keywords))
        assert sum("does not satisfy" in text for text in found) == count


def test_a_coefficient_that_stands_only_at_the_nodes_is_no_forcing():
    def residual(u, u_t, v, p):
        jumps = ufl.avg(p.penalty_factor) * ufl.jump(u.dx(0)) * ufl.jump(v.dx(0))
        return u_t * v * ufl.dx + jumps * ufl.dS

    form = SimpleNamespace(residual=residual, parameters={"penalty_factor": 1})
    assert data_warnings(problem(initial="0", form=form, penalty_factor="30 + x")) == []


def test_a_refusal_of_the_data_names_no_line_of_the_form():
    with pytest.raises(kdv.InputError, match=r"^The data puts eta"):
        kdv.solve(form="green_naghdi", depth=1, initial=["-2*exp(-x^2)", "0"], **GRID)


def test_the_mismatch_is_named_before_the_run():
    with pytest.warns() as caught, pytest.raises(kdv.SolverError):
        kdv.solve(exact="3*sech(x - t)^2", petsc={"snes_max_it": 0}, **GRID)
    assert "does not satisfy" in str(caught[0].message)


@pytest.mark.parametrize(
    ("x", "t", "u"), [(1e-6, 1e-9, 1e-12), (1e6, 1e8, 1e9), (1e-3, 1e5, 1e-20)]
)
def test_the_verdict_is_the_same_in_any_units(x, t, u):
    units = {"interval": (-20 * x, 20 * x), "end": t}
    units |= {"nonlinearity": x / t / u, "dispersion": x**3 / t}
    for speed, count in ((1, 0), (1.05, 1)):
        scaled = problem(exact=f"{3 * u}*sech((x/{x} - {speed}*t/{t})/2)^2", **units)
        assert len(exact_warnings(scaled) + data_warnings(scaled)) == count


@pytest.mark.parametrize(
    "keywords",
    [
        {"exact": "0"},
        {"exact": "5"},
        {"exact": SOLITON, "end": 1e-8},
        {"exact": "sin(x + t)", "nonlinearity": 0, "interval": (0, "2*pi"), "tolerance": 1e-15},
        {"exact": SOLITON, "end": 1000},
        {"exact": "3*sech(x/2)^2", "advection": -1, "end": 1e6},
        {"exact": "3*sech((x - 1e6 - t)/2)^2", "interval": (1e6 - 20, 1e6 + 20)},
        {"exact": "900 + 3*sech(mod(x - t + 20, 40)/2 - 10)^2", "advection": -900, "end": 1000},
        {
            "exact": "sin(x + t) + sin(20*x + 8000*t)/1e4",
            "nonlinearity": 0,
            "interval": (0, "2*pi"),
        },
        {"exact": {"family": "cnoidal", "m": 0.9, "crests": 3}},
        {"exact": SOLITON, "form": "schamel"},
        {"exact": SOLITON, "form": "benjamin_ono"},
        {"exact": {"family": "soliton"}, "form": "kawahara", "interval": (-90, 90)},
        {"exact": {"family": "two_soliton", "collision": 10}, "interval": (-40, 40), "end": 20},
    ],
)
def test_a_true_exact_solution_gets_no_warning(keywords):
    assert exact_warnings(problem(**keywords)) == []


@pytest.mark.parametrize(
    ("coarse", "remedy"),
    [({"cells": 12}, "domain.cells"), ({"step": 2, "scheme": "implicit-euler"}, "time.step")],
)
def test_a_resolution_far_too_coarse_says_which_to_refine(coarse, remedy):
    try:
        said = kdv.solve(initial=SOLITON, **GRID | {"end": 4} | coarse).warnings
    except kdv.SolverError as error:
        said = [str(error)]
    assert any(remedy in text for text in said)


def test_samples_with_either_end_of_the_period_or_both():
    x = np.linspace(-20, 20, 65)
    u = np.sin(np.pi * x / 20 + 1)
    both, *others = (kdv.solve(initial=(x[part], u[part]), **GRID) for part in np.s_[:, :-1, 1:])
    for other in others:
        assert other.u == pytest.approx(both.u, abs=1e-10) and other.warnings == both.warnings == []


def test_fewer_cells_than_ranks(command, tmp_path):
    line = ["run", "one-soliton", "--output=out", "--no-plot", "--set=parallel.split=true", "--set"]
    refused = command(*line, "domain.cells=2", ranks=4)
    assert refused.returncode == 2 and "from 3" in refused.stderr
    assert command(*line, "domain.cells=3", ranks=4).returncode == 0
    error = json.loads((tmp_path / "out/summary.json").read_text())["error"]
    assert error == pytest.approx(kdv.solve("one-soliton", cells=3).error)


@pytest.mark.parametrize("weight", ["none", "2 + sin(pi*x/20)"])
def test_a_soliton_crosses_the_seam_unharmed(weight):
    solution = kdv.solve(weight=weight, **CROSSING)
    assert solution.error < 1e-3 and solution.warnings == []
    assert solution(-16) == pytest.approx(3, rel=1e-3)


def test_the_linear_weight_warns_only_if_the_wave_reaches_the_seam():
    harmed = kdv.solve(weight="linear", **CROSSING)
    assert harmed.error > 0.05
    assert any("wrong" in text and 'weight = "none"' in text for text in harmed.warnings)
    assert kdv.solve(weight="linear", exact=SOLITON, **GRID).warnings == []


@pytest.mark.parametrize(
    ("name", "value", "at_seam", "inside"),
    [
        ("dispersion", "where(abs(x - 5) < 5, 1, 2)", False, "jumps near"),
        ("dispersion", "where(3.3 < x < 7, 1.1, 1)", False, "jumps near"),
        ("weight", "2 + abs(sin(pi*(x - 3)/40))", False, "kink near x = 3,"),
        ("dispersion", "2 + abs(sin(pi*(x - 3)/40))", False, None),
        ("dispersion", "2 + x/20", True, None),
        ("weight", "1 + x^2/400", True, None),
        ("dispersion", "1 + x^2/400", False, None),
        ("dispersion", "2 + tanh(100*(x^2 - 25))", False, None),
        ("nonlinearity", "2 + sin(2*pi*t)*sign(x - 1)", True, "jumps near x = 1,"),
        ("nonlinearity", "1 + abs(x)/20", False, None),
        ("advection", "sign(x)", False, None),
        ("weight", "ramp", True, None),
    ],
)
def test_jumps_matter_where_the_form_differentiates_them(name, value, at_seam, inside):
    seam, warnings = coefficient_jumps(problem(initial="0", **{name: value}))
    assert bool(seam) == at_seam and len(warnings) == bool(inside)
    assert all(inside in text and name in text for text in warnings)
