"""Internal waves: higher terms and modes, rotation with ends, casts, and the section."""

import os
import pickle
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal
from scipy.special import j1
from ufl import dx

from benchmarks.honesty.verdicts import MET, judge, verified
from kdv_dolfinx import InputError, KdVWarning, load, solve, study
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.symbolic.waves import Waves

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning", "error::RuntimeWarning")

X = np.linspace(0, 100, 257)
PYCNOCLINE = "1025 - tanh((z + 25)/10)"
TWO_LAYERS = "where(z > -100, 1020, 1025)"
INFLOW = {"left": {"u": "0"}, "right": "open"}
DEPTHS = np.arange(1.0, 121)
CAST = 1025 + np.tanh((DEPTHS - 25) / 10)


def equation(data=None, **entries):
    tables = {"domain": {"interval": (0, 100)}, "initial": {"expression": "0"}, "time": {"end": 1}}
    tables["data"] = {name: {"samples": (DEPTHS, values)} for name, values in (data or {}).items()}
    return Equation(load_case(tables | {"equation": {"form": "internal_waves", **entries}}))


def along(x=X[:1], z=X[:0], **entries):
    return SimpleNamespace(**equation(**entries).section(x, z))


def doubts(**entries):
    return equation(**entries).doubts(Waves(X, np.zeros(1), 0 * X[None], False, ()))


@pytest.mark.parametrize("mode", [1, 2, 3])
def test_a_uniform_stratification_has_sines_and_no_cubic_term(mode):
    z = np.linspace(-80, 0, 13)
    found = along(z=z, depth=80, density="1020 - 0.02*z", mode=mode)
    k = mode * np.pi / 80
    c = np.sqrt(9.81 * 2e-5) / k
    np.testing.assert_allclose(np.r_[found.c, found.beta], [c, c / (2 * k**2)], rtol=1e-8)
    np.testing.assert_allclose(np.r_[found.alpha, found.alpha1], 0, atol=1e-10)
    np.testing.assert_allclose(found.phi[:, 0], -np.sin(k * z), atol=1e-8)


def test_two_layers_whose_interface_has_a_kink_and_a_narrow_bump():
    x = np.array([0, 29.9, 30.1, 61.02, 100])
    interface = "100 + abs(x - 30) + 9*exp(-((x - 61)/0.03)^2)"
    found = along(x, depth="500 - x", density=f"where(z > -({interface}), 1020, 1025)", cubic=True)
    h1 = 100 + abs(x - 30) + 9 * np.exp(-(((x - 61) / 0.03) ** 2))
    h2 = 500 - x - h1
    c = np.sqrt(9.81 * 5e-3 * h1 * h2 / (h1 + h2))
    alpha1 = -3 * c * (h1**2 + 6 * h1 * h2 + h2**2) / (8 * h1**2 * h2**2)
    expected = [c, 1.5 * c * (h1 - h2) / (h1 * h2), alpha1, c**3 * (1 / h1 + 1 / h2)]
    np.testing.assert_allclose([found.c, found.alpha, found.alpha1, found.Q], expected, rtol=1e-7)


@pytest.mark.parametrize("h", [20, 40])
def test_the_cubic_term_of_three_layers(h):
    found = along(depth=100, density=f"piecewise(z > -{h}, 1020, z > {h - 100}, 1021, 1022)")
    c = np.sqrt(9.81e-3 * h)
    assert found.alpha1 == pytest.approx(-3 * c * (13 - 9 * 100 / (2 * h)) / (4 * h**2), rel=1e-7)


def test_the_second_mode_agrees_with_finite_differences():
    z, h = np.linspace(-120, 0, 1501, retstep=True)
    n = np.sqrt(9.81e-3 * (0.002 + 0.1 / np.cosh((z[1:-1] + 25) / 10) ** 2))
    squares, vectors = eigh_tridiagonal(2 / (h * n) ** 2, -1 / (h**2 * n[1:] * n[:-1]))
    modes = np.pad(vectors / n[:, None], ((1, 1), (0, 0)))
    peak = np.abs(modes[:, 1]).argmax()
    c = squares[1] ** -0.5
    slope = np.diff(modes[:, 1] / modes[peak, 1]) / h
    alpha = 1.5 * c * np.sum(slope**3) / np.sum(slope**2)
    source = np.diff(1.5 * c**2 * slope**2 - alpha * c * slope) / h
    parts = (source / n) @ vectors / np.where(squares == squares[1], np.inf, 1 - c**2 * squares)
    correction = np.diff(modes @ parts) / h - (modes @ parts)[peak] * slope
    cubic = (3 * c * (3 * correction - 2 * slope**2) - alpha**2 / c) * slope**2
    alpha1 = np.sum(cubic + alpha * (5 * slope**2 - 4 * correction) * slope) / np.sum(2 * slope**2)
    found = along(depth=120, density=f"{PYCNOCLINE} - 0.002*z", mode=2)
    np.testing.assert_allclose(np.r_[found.c, found.alpha, found.alpha1], [c, alpha, alpha1], 2e-3)


def test_a_table_top_wave_of_two_layers_keeps_its_shape():
    wave = {"family": "soliton", "height": -57}
    case = {"depth": 400, "density": TWO_LAYERS, "interval": [-2e4, 2e4], "end": 2e3}
    assert solve(form="internal_waves", cubic=True, exact=wave, **case).error < 1e-6


@pytest.mark.parametrize("name", ["rotating_inflow-1", "internal_shelf-0"])
def test_the_new_terms_meet_the_tolerance(name):
    run = judge(*verified(name), "auto", 60)
    assert run.verdict == MET, str(run)


def test_rotation_without_dispersion_gives_bessels_function():
    """u_t + c u_x = -rotation (integral of u from x on), with c and rotation from the mode."""
    c = np.sqrt(9.81 * 5e-3 * 75)
    width, end, f = 2e5, 3e5, 1e-5
    solution = solve(
        form="internal_waves",
        depth=400,
        density=TWO_LAYERS,
        coriolis=f,
        initial=f"1e-6*exp(-(x/{width})^2)",
        interval=[-1e6, 2e6],
        boundary={"left": "open", "right": "open"},
        end=end,
        tolerance=1e-4,
        points=65,
    )
    s, step = np.linspace(0, 3e6, 3001, retstep=True)
    s += step / 2
    a = f**2 / (2 * c) * end
    start = np.exp(-(((solution.x[:, None] - c * end + np.r_[0, s]) / width) ** 2))
    exact = start[:, 0] - start[:, 1:] @ (np.sqrt(a / s) * j1(2 * np.sqrt(a * s))) * step
    np.testing.assert_allclose(1e6 * solution.u[-1], exact, atol=1e-4)


def as_printed(u, u_t, v, p):
    return ((u_t + u.dx(0) + u.dx(0, 0, 0)).dx(0) - u) * v * dx


HELD = {"u": "0", "u_x": "0"}
OSTROVSKY = {"form": "ostrovsky", "rotation": 1}
SLOPE = {"form": "internal_waves", "depth": "400 - x", "density": TWO_LAYERS, "coriolis": 1e-4}


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (OSTROVSKY | {"boundary": INFLOW | {"right": HELD}}, 'boundary.right = "open"'),
        (OSTROVSKY | {"boundary": INFLOW | {"left": HELD}}, "too many conditions"),
        (OSTROVSKY | {"rotation": -1}, "negative rotation"),
        (OSTROVSKY | {"end": -1}, "backward in time"),
        (OSTROVSKY | {"initial": "tanh(x)"}, "must be still"),
        (OSTROVSKY | {"exact": {"expression": "sin(t)", "manufactured": True}}, "manufactured"),
        (SLOPE | {"boundary": {}}, "needs a level bed"),
        ({"form": SimpleNamespace(residual=as_printed)}, "p.antiderivative"),
        (
            {"form": SimpleNamespace(residual=as_printed), "boundary": dict.fromkeys(INFLOW, HELD)},
            "move the still water ahead",
        ),
    ],
)
def test_ill_posed_rotation_is_refused(case, message):
    with pytest.raises(InputError, match=message):
        solve(**{"initial": "0", "interval": [0, 9], "end": 1, "boundary": INFLOW} | case)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"cubic": -5e-4}, "Give true or false"),
        ({"drag": True}, "Give a number"),
        ({"drag": -1}, "must not be negative"),
        ({"mode": 0}, "from 1 to 10"),
        ({"mode": 2, "density": TWO_LAYERS}, "no distinct mode 2"),
        ({"temperature": 10}, "not both"),
        ({"coriolis": 45}, "sine of the latitude"),
        ({"density": f"{PYCNOCLINE} - 0.3*exp(-(z + 70)^2)"}, "unstable .* falls by 0.3"),
        ({"density": f"{PYCNOCLINE} + z*exp(-(99*(x - 41))^2)"}, r"at x = 4[01]\S*, is unstable"),
    ],
)
def test_senseless_water_is_refused(entries, message):
    with pytest.raises(InputError, match=message):
        equation(**{"depth": 120, "density": PYCNOCLINE} | entries)


def test_noise_in_a_cast_is_removed_with_a_warning():
    noise = 0.01 * (np.random.default_rng(0).random(len(CAST)) - 0.5)
    cast = {"depth": 120, "density": "cast(-z)", "data": {"cast": CAST + noise}}
    (warning,) = doubts(**cast)
    assert 0.008 < float(re.search(r"inversions of up to (\S+) kg", warning)[1]) < 0.016
    found = along(z=-DEPTHS[::-1], **cast)
    assert found.c == pytest.approx(along(depth=120, density=PYCNOCLINE).c, rel=3e-3)
    assert np.diff(found.density_at_rest[:, 0]).max() < 1e-6


def test_casts_along_a_section():
    casts = 1025 + np.outer([1, 4], CAST - 1025)
    found = along(X[[0, -1]], depth=120, density=([0, 100], -DEPTHS[::-1], casts[:, ::-1]))
    np.testing.assert_allclose(found.c / along(depth=120, density=PYCNOCLINE).c, [1, 2], 1e-4)


def test_in_situ_density_gets_a_warning():
    cast = {"depth": 120, "density": "cast(-z)"}
    assert doubts(**cast, data={"cast": CAST}) == []
    (warning,) = doubts(**cast, data={"cast": CAST + 0.0044 * DEPTHS})
    assert "potential density" in warning


def test_temperature_and_salinity_give_potential_density(monkeypatch):
    gsw = pytest.importorskip("gsw")
    water = {"depth": 1000, "temperature": "10 + 4*tanh((z + 100)/50)", "salinity": "35 - z/1e4"}
    z = np.linspace(-1000, 0, 5)
    pressure = gsw.p_from_z(z, 45)
    salinity = gsw.SR_from_SP(35 - z / 1e4)
    exact = gsw.pot_rho_t_exact(salinity, 10 + 4 * np.tanh((z + 100) / 50), pressure, 0)
    np.testing.assert_allclose(along(z=z, **water).density_at_rest[:, 0], exact, atol=2e-3)
    with pytest.raises(InputError, match=r"both equation.temperature and equation.salinity"):
        equation(depth=1000, temperature=water["temperature"])
    monkeypatch.setitem(sys.modules, "gsw", None)
    with pytest.raises(InputError, match="pip install gsw"):
        equation(**water)


def test_a_cast_in_other_units_is_noticed():
    with pytest.raises(InputError, match=r"temperature reaches 283.*Celsius"):
        equation(depth=120, temperature="283 + z/100", salinity=35)
    (warning,) = doubts(depth=120, density=f"({PYCNOCLINE})/1000")
    assert "g/cm^3" in warning


def test_a_cast_that_stops_within_the_pycnocline_gets_a_warning():
    (warning,) = doubts(depth=120, density=(-DEPTHS[:30], CAST[:30]))
    assert "stops at a depth of 30," in warning
    assert doubts(depth=120, density=(-DEPTHS[:70], CAST[:70])) == []


def test_a_solitary_wave_takes_the_water_at_its_crest():
    x = np.linspace(0, 4000, 41)
    level = along(depth=120, density=PYCNOCLINE)
    excess = 0.02 * level.c[0]
    exact = 3 * excess / level.alpha / np.cosh(np.sqrt(excess / level.beta) * (x - 2000) / 2) ** 2
    tables = {"domain": {"interval": (0, 4000)}, "time": {"end": 1}}
    tables["initial"] = {"family": "solitary", "speed": level.c[0] + excess, "position": 2000}
    for density in ("1025 - tanh((z + 23 + x/1000)/10)", (-DEPTHS, CAST)):
        tables["equation"] = {"form": "internal_waves", "depth": 120, "density": density}
        found = Problem(load_case(tables)).initial(x)[0]
        np.testing.assert_allclose(found, exact, atol=1e-2 * np.abs(exact).max())


def test_the_error_of_the_coefficients_is_counted(monkeypatch):
    z = -np.arange(320.0)
    noisy = 25 - 1.5 * np.tanh((z + 60) / 30) + np.random.default_rng(0).normal(0, 0.003, len(z))
    case = {"form": "internal_waves", "density": (z, noisy), "interval": (0, 8000)}
    case |= {"depth": "250 + 50*cos(2*pi*x/8000)", "initial": "-8*sech((x - 3000)/300)^2"}
    case |= {"end": 2500, "cells": 100, "degree": 4, "step": 25}

    def counted():
        return Problem(load_case({}, keyword_changes(case))).input_error

    def end_state():
        with pytest.warns(KdVWarning):
            return solve(**case).u[-1]

    fine = end_state()
    least = counted()
    # The forms' package has another name where it is not installed.
    for name in [name for name in sys.modules if name.endswith("forms._series")]:
        monkeypatch.setattr(sys.modules[name], "_HALVINGS_INTO_NOISE", 0)
    error = np.linalg.norm(end_state() - fine) / np.linalg.norm(fine)
    assert error < counted() < 5 * error
    assert least < counted() / 3


def test_a_mode_that_flips_or_jumps_gets_a_warning():
    layers = "1025 - tanh((z + 40)/10) - tanh((z + 80)/10)"
    (flip,) = doubts(depth="110 + x/5", density=layers, mode=2)
    assert re.search("Near x = (49|50).* lobe of the other sign", flip)
    (jump,) = doubts(depth=120, density="1025 - where(x < 30, 1, 2)*tanh((z + 25)/10)")
    assert "jumps at x = 30," in jump


SHELF = {
    **{"form": "internal_waves", "depth": "200 - 50*tanh((x - 2e4)/5e3)", "density": TWO_LAYERS},
    **{"interval": [0, 4e4], "boundary": INFLOW, "end": 2e3, "tolerance": 1e-3, "frames": 2},
    **{"initial": "-5*exp(-((x - 1e4)/2e3)^2)", "points": 81},
}


def test_the_section_of_two_layers(tmp_path):
    solution = solve(**SHELF, output=tmp_path / "run", plot=False)
    x = solution.x
    lower = 100 - 50 * np.tanh((x - 2e4) / 5e3)
    c = np.sqrt(9.81 * 5e-3 * 100 * lower / (100 + lower))
    assert solution.summary["section"]["c"] == pytest.approx(c[[0, -1]])
    assert solution.summary["section"]["turning_points"] == pytest.approx([2e4], abs=1)

    start = solution.section(0)
    u = -5 * np.exp(-(((x - 1e4) / 2e3) ** 2))
    upper = start.sel(z=-50, method="nearest")
    rise = 2 * c * u * (x - 1e4) / 2e3**2 * -float(upper.z) / 100
    np.testing.assert_allclose(upper.horizontal_velocity, -c * u / 100, atol=1e-4)
    np.testing.assert_allclose(upper.vertical_velocity, rise, atol=1e-5)
    trough = start.density.sel(x=1e4)
    assert trough.sel(z=[-102.5, -107.5], method="nearest").values.tolist() == [1020, 1025]
    assert (start.density.isnull() == (start.z < -start.depth)).all()

    in_memory = pickle.loads(pickle.dumps(solve(**SHELF)))
    in_memory.save(tmp_path / "saved")
    assert load(tmp_path / "saved").section().identical(solution.section())
    os.truncate(tmp_path / "saved" / "section.nc", 5000)
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "saved").section()


def test_another_form_has_no_section():
    with pytest.raises(InputError, match="no section"):
        load(Path(__file__).parent / "stored" / "version-2" / "finished-adaptive").section()


def test_an_ensemble_of_stratifications():
    members = [{"equation.density": f"where(z > -100, 1020, {below})"} for below in (1025, 1030)]
    ensemble = study(**SHELF, members=members)
    assert ensemble.u[1, -1].argmin() > ensemble.u[0, -1].argmin()
