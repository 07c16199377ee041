"""The built-in equations and cases.

Parameters keep one structure for each form, since another would be compiled anew.
"""

import warnings

import numpy as np
import pytest
from scipy.signal import find_peaks

from kdv_dolfinx import solve, study
from kdv_dolfinx.case.builtin import builtin_cases
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps
from kdv_dolfinx.diagnostics.jumps import data_warnings
from kdv_dolfinx.drivers.checks import checked_problem

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")

FIXED = {"degree": 3, "scheme": "gauss", "stages": 3, "frames": 5, "tolerance": None}
KDV = {"advection": 0.3, "nonlinearity": 1.7, "dispersion": 0.6}
FORMS = {
    "generalised_kdv": KDV | {"power": 2},
    "gardner": KDV | {"cubic": -0.8},
    "kdv_burgers": KDV | {"viscosity": 0.4},
    "bbm": KDV,
    "kawahara": KDV | {"fifth": 0.2},
    "hirota_satsuma": {"a": 0.7, "b": -1.9},
}
SOLITON = {"family": "soliton", "height": 1.2, "position": 19}  # it crosses the seam


def check_convergence(order, most, **case):
    # Two halvings, since the spurious mode of odd degrees makes the rate of a single one scatter.
    coarse, fine = study(**FIXED | {"end": 1, "step": 0.025, "frames": 2} | case).rows
    assert fine["cells"] == 4 * coarse["cells"]
    assert fine["rate"] == pytest.approx(order, abs=0.35)
    assert fine["error"] < most


def drift(solution, name):
    values = solution.invariants[name]
    return np.ptp(values) / abs(values[0])


@pytest.mark.parametrize(
    ("form", "exact", "changes", "order", "most"),
    [
        ("generalised_kdv", SOLITON, {}, 3, 1e-5),
        ("generalised_kdv", SOLITON, {"power": 3}, 3, 1e-5),
        ("generalised_kdv", {"family": "breather", "wavenumber": 0.8, "decay": 0.6}, {}, 3, 5e-5),
        ("gardner", SOLITON, {}, 3, 2e-6),
        ("kdv_burgers", {"family": "cole_hopf", "ratio": 0.9}, {"dispersion": 0}, 4, 1e-6),
        ("bbm", SOLITON, {}, 4, 1e-6),
        ("kawahara", {"family": "soliton", "position": 19}, {}, 2, 1e-4),
        ("hirota_satsuma", SOLITON, {}, 3, 1e-5),
    ],
)
def test_convergence_to_a_family(form, exact, changes, order, most):
    case = FORMS[form] | changes | {"form": form, "exact": exact, "interval": [-24, 24]}
    check_convergence(order, most, cells=[96, 384], **case)


def test_kawahara_has_full_order_at_degree_four():
    case = FORMS["kawahara"] | {"exact": {"family": "soliton"}, "interval": [-24, 24]}
    check_convergence(5, 1e-9, form="kawahara", degree=4, cells=[128, 512], **case)


def test_kdv_burgers_damps_and_disperses_a_linear_wave():
    case = FORMS["kdv_burgers"] | {"nonlinearity": 0, "interval": [0, "2*pi"]}
    exact = "exp(-0.4*t)*sin(x - (0.3 - 0.6)*t)"
    # Radau steps damp the spurious mode, which Gauss steps leave ringing.
    case |= {"form": "kdv_burgers", "scheme": "radau"}
    check_convergence(3, 1e-5, exact=exact, cells=[16, 64], **case)


def test_forced_kdv_with_every_coefficient_varying():
    """The forcing is derived by hand: one derived from the form could not check the PDE."""
    a, n, d, g = "cos(x + t)", "(1 + t*sin(x))", "(1 + cos(x - t)/4)", "sin(x)^2"
    u, u_x = "sin(x - 2*t)", "cos(x - 2*t)"
    check_convergence(
        5,
        1e-8,
        form="forced_kdv",
        degree=4,
        parameters={"advection": a, "nonlinearity": n, "dispersion": d, "damping": g},
        forcing=f"(-2 + {a} + {n}*{u} - {d})*{u_x} + {g}*{u}",
        exact=u,
        interval=[0, "2*pi"],
        cells=[8, 32],
    )


@pytest.mark.parametrize(
    ("form", "exactly", "nearly"),
    [
        ("generalised_kdv", ["mass", "l2_norm"], ["hamiltonian"]),
        ("gardner", ["mass", "l2_norm"], ["hamiltonian"]),
        ("kdv_burgers", ["mass"], []),
        ("bbm", ["mass", "energy"], ["hamiltonian"]),
        ("kawahara", ["mass", "l2_norm"], ["hamiltonian"]),
        ("hirota_satsuma", ["mass", "momentum"], ["hamiltonian"]),
    ],
)
def test_invariants_of_a_wave_that_changes_shape(form, exactly, nearly):
    initial = ["0.5 + sin(x/2) + cos(x)/3", "cos(x/2)/2"][: 2 if form == "hirota_satsuma" else 1]
    case = FIXED | FORMS[form] | {"form": form, "initial": initial, "interval": [0, "4*pi"]}
    fine = solve(cells=192, end=1, step=0.01, **case)
    with warnings.catch_warnings(action="ignore"):  # what is exact is so on any mesh
        coarse = solve(cells=12, end=1, step=0.01, **case)
    assert {*exactly, *nearly, "l2_norm"} == coarse.invariants.keys()
    for name in exactly:
        assert drift(coarse, name) < 1e-10
    for name in nearly:
        assert drift(fine, name) < min(1e-4, drift(coarse, name) / 30)
    if "l2_norm" not in exactly:
        assert drift(fine, "l2_norm") > 1e-3


def test_shoaling_follows_greens_law_and_splits_the_wave():
    solution = solve("shoaling", cells=256, step=0.5, **FIXED)
    depth = 0.75 - 0.25 * np.tanh((solution.times - 30) / 8)
    for name in ("mass", "l2_norm"):
        scaled = solution.invariants[name] * depth**0.25
        assert scaled == pytest.approx(scaled[0], rel=1e-7)
    # Inverse scattering gives ceil(s) solitons, where s (s + 1) / 2 = depth^(-9/4): s is 2.6.
    assert len(find_peaks(solution.u[-1], prominence=0.005)[0]) == 3


def test_the_absorbing_layer_acts_as_the_whole_line():
    def inside(left, right, **changes):
        case = FIXED | {"interval": [left, right], "cells": 3 * (right - left), "step": 0.1}
        return solve("absorbing-layer", **case | changes)(np.linspace(-30, 30, 301))

    undamped = {"damping": "0*max(0, (abs(x) - 30)/30)^4"}
    line = inside(-900, 60, **undamped)
    assert np.abs(inside(-60, 60) - line).max() < 1e-5
    assert np.abs(inside(-60, 60, **undamped) - line).max() > 1e-2


@pytest.mark.parametrize("name", builtin_cases())
def test_a_built_in_case_is_sound(name):
    assert builtin_cases()[name].read_text().startswith("# ")
    problem = checked_problem(load_case(name))
    assert data_warnings(problem) == []
    assert coefficient_jumps(problem)[1] == []
