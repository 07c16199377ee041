"""The automatic resolution, and the warnings of a fixed one."""

import itertools

import numpy as np
import pytest

import kdv_dolfinx
from benchmarks import fourier
from benchmarks.problems import PROBLEMS, Problem, relative_error
from kdv_dolfinx.drivers import attempts
from kdv_dolfinx.output.frames import read_frames

BASES = ("elements", "fourier")
SOLITON = {"interval": [-20, 20], "exact": {"family": "soliton", "height": 3}, "end": 4}
TALL = {"interval": [-15, 15], "exact": {"family": "soliton", "height": 9}, "end": 2}


@pytest.mark.parametrize("tolerance", [None, 1e-3, 1e-9])
@pytest.mark.parametrize("basis", BASES)
def test_the_tolerance_is_met_and_the_estimate_bounds_the_error(tolerance, basis):
    solution = kdv_dolfinx.solve(
        "two-soliton",
        cells="auto",
        degree="auto",
        step="auto",
        scheme="auto",
        weight="none",
        tolerance=tolerance,
        basis=basis,
    )
    assert solution.error < solution.estimated_error < (tolerance or 1e-6)
    assert not solution.warnings


def test_the_mesh_grows_with_the_solution():
    problem = PROBLEMS["zabusky_kruskal"]
    case = {"interval": problem.interval, "initial": problem.initial, "end": problem.end}
    solution = kdv_dolfinx.solve(**case, dispersion=0.022**2, basis="elements")
    error = relative_error(solution.u[-1], fourier.solve(problem, 256, 4000))
    assert max(error, solution.estimated_error) < 1e-6
    assert solution.summary["resolution"]["cells"] > 30


@pytest.mark.parametrize("basis", BASES)
def test_radiation_is_followed(basis):
    problem = Problem("hump", (-20, 20), 1, 1, 1, lambda x: 3 * np.exp(-(x**2)))
    solution = kdv_dolfinx.solve(
        interval=[-20, 20], initial=problem.initial, end=1, tolerance=1e-5, basis=basis
    )
    error = relative_error(solution.u[-1], fourier.solve(problem, 256, 4000))
    assert error / 2 < solution.estimated_error < 1e-5


@pytest.mark.parametrize("choice", [{}, {"basis": "elements"}, {"scheme": "radau", "stages": 3}])
def test_every_frame_is_within_the_tolerance(choice):
    solution = kdv_dolfinx.solve(**SOLITON, **choice)
    exact = 3 / np.cosh((solution.x - solution.times[:, None]) / 2) ** 2
    assert max(map(relative_error, solution.u, exact)) < 1e-6


@pytest.mark.parametrize("basis", BASES)
def test_units_do_not_matter(basis):
    plain = kdv_dolfinx.solve(**SOLITON, basis=basis)
    scaled = kdv_dolfinx.solve(
        interval=[-20e-6, 20e-6],
        exact={"family": "soliton", "height": 3e9},
        **{"end": 4e5, "nonlinearity": 1e-20, "dispersion": 1e-23, "basis": basis},
    )
    for key in ("cells", "steps"):
        assert scaled.summary["resolution"][key] == plain.summary["resolution"][key]
    assert scaled.error == pytest.approx(plain.error, rel=1e-3)


@pytest.mark.parametrize(
    "fixed", [{"cells": 41}, {"step": 0.2}, {"scheme": "implicit-euler", "tolerance": 1e-2}]
)
def test_only_what_is_open_is_chosen(fixed):
    case = {"tolerance": 1e-6, **fixed}
    solution = kdv_dolfinx.solve(**SOLITON, **case)
    assert solution.error / 2 < solution.estimated_error < case["tolerance"]
    for key in fixed.keys() - {"tolerance"}:
        assert solution.summary["resolution"][key] == pytest.approx(fixed[key])


def test_a_fixed_mesh_that_misses_the_tolerance_is_named():
    with pytest.warns(kdv_dolfinx.KdVWarning, match=r"not reached.*domain\.cells"):
        solution = kdv_dolfinx.solve(**SOLITON, cells=41, degree=3, tolerance=1e-6)
    assert solution.summary["status"] == "missed-tolerance"
    assert 0.5 < solution.estimated_error / solution.error < 2


def test_round_off_ends_the_search():
    with pytest.warns(kdv_dolfinx.KdVWarning, match="round-off"):
        solution = kdv_dolfinx.solve(**SOLITON, tolerance=1e-16, budget=600)
    assert solution.error / 2 < solution.estimated_error < 1e-9


def test_noisy_data_ends_at_the_budget_with_its_best_result(monkeypatch):
    # A clock that ticks with the steps, whatever the machine's speed.
    monkeypatch.setattr(attempts, "solving_time", itertools.count(0, 0.05).__next__)
    monkeypatch.setattr("kdv_dolfinx.drivers.run.solving_time", lambda: 0.0)
    x = np.linspace(-20, 20, 400, endpoint=False)
    noisy = 3 / np.cosh(x / 2) ** 2 + 0.01 * np.random.default_rng(0).normal(size=len(x))
    with pytest.warns(kdv_dolfinx.KdVWarning, match=r"not reached.*budget, 4 s"):
        solution = kdv_dolfinx.solve(interval=[-20, 20], initial=noisy, end=4, budget=4)
    assert relative_error(solution(x), 3 / np.cosh((x - 4) / 2) ** 2) < 0.1


def test_blow_up_is_named_with_its_time(tmp_path):
    (tmp_path / "blow.py").write_text(
        "from ufl import dx\ndef residual(u, u_t, v, p):\n    return (u_t - u**2) * v * dx\n"
    )
    with pytest.raises(kdv_dolfinx.SolverError, match=r"blow up near t = 0\.9999"):
        kdv_dolfinx.solve(form=tmp_path / "blow.py", interval=[0, 1], initial=1, degree=3, end=2)


def test_supercritical_blow_up_keeps_its_frames(tmp_path):
    case = {"form": "generalised_kdv", "power": 5, "interval": [-6, 6], "initial": "2*exp(-x^2)"}
    with pytest.raises(kdv_dolfinx.SolverError, match=r"blow up near t = 0\.19"):
        kdv_dolfinx.solve(**case, end=1, tolerance=1e-2, output=tmp_path / "run", plot=False)
    assert len(read_frames(tmp_path / "run" / "solution.nc").times) == 20


@pytest.mark.parametrize("initial", [0, 2])
@pytest.mark.parametrize("basis", BASES)
def test_constant_data_stays(initial, basis):
    solution = kdv_dolfinx.solve(interval=[0, 1], initial=initial, end=1, basis=basis)
    assert np.abs(solution.u - initial).max() < 1e-10
    assert not solution.warnings


@pytest.mark.parametrize(
    ("resolution", "culprit"),
    [
        ({"cells": 16, "step": 0.01}, "space"),
        ({"cells": 256, "step": 0.02, "scheme": "implicit-euler"}, "time"),
        ({"cells": 256, "step": 0.1, "stages": 1}, "time"),
    ],
)
def test_a_coarse_resolution_says_what_to_refine(resolution, culprit):
    with pytest.warns(kdv_dolfinx.KdVWarning):
        solution = kdv_dolfinx.solve(**TALL, **resolution)
    assert solution.error > 0.05
    assert [f"under-resolved in {culprit}" in text for text in solution.warnings] == [True]


@pytest.mark.parametrize("resolution", [{"cells": 96, "step": 0.001}, {"cells": 128, "step": 0.05}])
def test_a_sound_resolution_gives_no_warning(resolution):
    solution = kdv_dolfinx.solve(**TALL, **resolution)
    assert solution.error < 2e-3
    assert not solution.warnings


def test_growth_until_overflow_is_a_solver_error(tmp_path):
    (tmp_path / "grow.py").write_text(
        "from ufl import dx\ndef residual(u, u_t, v, p):\n    return (u_t - 1000 * u) * v * dx\n"
    )
    case = {"interval": [0, 1], "initial": "2 + sin(2*pi*x)", "cells": 8, "end": 1}
    with pytest.raises(kdv_dolfinx.SolverError, match="overflows"):
        kdv_dolfinx.solve(form=tmp_path / "grow.py", **case)


FORCED = {"form": "forced_kdv", "interval": [-20, 20], "end": 10}


@pytest.mark.parametrize("fixed", [{}, {"cells": 17, "degree": 10, "step": 0.02}])
def test_still_water_waits_for_a_late_pulse(fixed):
    pulse = "exp(-((t - 5)/0.1)^2)/(0.1*sqrt(pi))"
    solution = kdv_dolfinx.solve(**FORCED, initial=0, forcing=pulse, **fixed)
    assert solution.u[-1] == pytest.approx(1, rel=1e-6)
    assert not solution.warnings


@pytest.mark.parametrize(
    "forcing", ["where(5.3 < t < 5.32, 50, 0)", "exp(-((t - 7.77)/0.005)^2)/(0.005*sqrt(pi))"]
)
def test_a_short_pulse_is_not_stepped_over(forcing):
    assert kdv_dolfinx.solve(**FORCED, initial=1, forcing=forcing).u[-1] == pytest.approx(
        2, rel=1e-6
    )
    with pytest.warns(kdv_dolfinx.KdVWarning, match="steps may miss"):
        kdv_dolfinx.solve(**FORCED, initial=1, forcing=forcing, cells=17, degree=10, step=0.5)


def test_a_narrow_forcing_is_not_missed():
    case = FORCED | {"end": 1, "initial": 1, "dispersion": 0, "nonlinearity": 0}
    case["forcing"] = "exp(-((x - 1.3)/0.02)^2)/(0.02*sqrt(pi))"
    mass = kdv_dolfinx.solve(**case, tolerance=1e-3).invariants["mass"]
    assert mass[-1] - mass[0] == pytest.approx(1, rel=1e-3)
    with pytest.warns(kdv_dolfinx.KdVWarning) as warnings:
        kdv_dolfinx.solve(**case, cells=17, degree=10, step=0.5)
    assert "mesh may miss" in str(warnings[0].message)


def test_a_wave_on_a_high_level_is_resolved():
    exact = "1000 + 3*sech((mod(x - 1001*t + 20, 40) - 20)/2)^2"
    solution = kdv_dolfinx.solve(interval=[-20, 20], exact=exact, end=0.1, tolerance=1e-3)
    assert solution(100.1) == pytest.approx(1003, abs=0.03)


def test_a_narrow_hump_on_a_vast_interval_is_found():
    solution = kdv_dolfinx.solve(interval=[-1e5, 1e5], initial="3*sech((x - 1234)/2)^2", end=0.1)
    assert solution(1234.1) == pytest.approx(3, rel=1e-5)


def test_an_open_step_does_not_chase_a_given_meshs_noise():
    solution = kdv_dolfinx.solve("graded-soliton", step="auto")
    assert solution.error < 1e-6
    assert solution.summary["resolution"]["steps"] < 3000
