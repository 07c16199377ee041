"""A run's verdict names the real cause, and following its advice helps."""

import numpy as np
import pytest
from ufl import dx

import kdv_dolfinx
from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.adaptivity.verdict import Obstacle, Verdict
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")

RING = {"interval": [0, "2*pi"], "basis": "elements", "frames": 2}


def distance(solution, right):
    return np.linalg.norm(solution.u[-1] - right) / np.linalg.norm(right * np.ones_like(solution.x))


class CamassaHolm:
    def residual(u, u_t, v, p):
        flux = 3 * u**2 / 2 - u.dx(0) ** 2 / 2 - u * u.dx(0, 0)
        return (u_t * v + (u_t.dx(0) - flux) * v.dx(0)) * dx


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7])
def test_a_run_that_is_forced_from_rest_meets_what_it_reports(tolerance):
    solution = kdv_dolfinx.solve(
        form="forced_kdv", nonlinearity=0, forcing="cos(x) + cos(4*x)", initial=0, end=5,
        tolerance=tolerance, **RING,
    )  # fmt: skip
    right = sum((np.sin(k * solution.x + 5 * k**3) - np.sin(k * solution.x)) / k**3 for k in (1, 4))
    assert distance(solution, right) / 2 < solution.estimated_error < tolerance


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 5e-6])
def test_free_waves_that_a_forcing_rings_are_within_the_tolerance(tolerance):
    case = RING | {"form": "forced_kdv", "nonlinearity": 6, "initial": 0, "end": 6}
    case |= {"forcing": "0.2*sin(2*x + t/5 + 4) + 0.5*sin(3*x + 0.3*t)"}
    right = kdv_dolfinx.solve(**case | {"basis": "fourier"}, tolerance=1e-8).u[-1]
    solution = kdv_dolfinx.solve(**case, tolerance=tolerance)
    assert distance(solution, right) / 2 < solution.estimated_error < tolerance


@pytest.mark.parametrize("basis", ["elements", "fourier"])
def test_a_triangle_wave_is_met_without_a_word(basis):
    case = RING | {"initial": "abs(x - pi) - pi/2", "nonlinearity": 0, "dispersion": 0.01, "end": 3}
    solution = kdv_dolfinx.solve(**case | {"basis": basis}, tolerance=1e-2)
    k = np.arange(1, 2000, 2)[:, None]
    right = (4 / np.pi * np.cos(k * solution.x + 0.03 * k**3) / k**2).sum(axis=0)
    assert distance(solution, right) / 2 < solution.estimated_error < 1e-2
    assert solution.warnings == []


@pytest.mark.parametrize("basis", ["elements", "fourier"])
def test_a_wave_that_dies_away_meets_its_tolerance(basis):
    case = RING | {"form": "kdv_burgers", "initial": "sin(x)", "end": 45, "basis": basis}
    solution = kdv_dolfinx.solve(**case, tolerance=1e-3)
    assert solution.summary["status"] == "done" and solution.warnings == []
    assert "died away" in solution.summary["message"] and np.abs(solution.u[-1]).max() < 1e-12


def test_peaks_that_the_mesh_cannot_hold_are_named():
    case = {"form": CamassaHolm, "interval": [-15, 15], "initial": "0.6*sech(x)", "end": 30}
    coarse, finer, finest = (kdv_dolfinx.solve(**case, cells=n, step=0.1) for n in (50, 150, 450))
    (warning,) = coarse.warnings
    assert "in space" in warning and "domain.cells" in warning
    assert distance(finer, finest.u[-1]) < distance(coarse, finest.u[-1]) / 4 > 0.005


def test_the_mesh_is_blamed_for_its_own_error_at_any_step():
    case = {"form": "kawahara", "interval": [-32, 32], "initial": "0.3*exp(-x^2/8)", "end": 4}
    case |= {"cells": 96, "frames": 2}
    right = kdv_dolfinx.solve(**case | {"cells": None}, tolerance=1e-6).u[-1]
    for step in (0.02, 0.005):
        coarse = kdv_dolfinx.solve(**case, step=step)
        (warning,) = coarse.warnings
        assert "in space" in warning and distance(coarse, right) > 5e-3
    advised = kdv_dolfinx.solve(**case | {"cells": 384}, step=0.02)
    assert advised.warnings == [] and distance(advised, right) < 1e-3


def test_stiff_damping_is_cured_by_radau_steps():
    case = RING | {"form": "kdv_burgers", "viscosity": 3000, "initial": "1 + sin(3*x)", "end": 1}
    case |= {"cells": 32, "step": 0.02}
    wrong = kdv_dolfinx.solve(**case)
    (warning,) = wrong.warnings
    assert 'time.scheme = "radau"' in warning and distance(wrong, 1) > 0.02
    advised = kdv_dolfinx.solve(**case, scheme="radau")
    assert advised.warnings == [] and distance(advised, 1) < 1e-9


def test_a_dispersion_that_jumps_at_the_seam_is_named_and_ends_cure_it():
    case = {"interval": [0, 60], "initial": "exp(-((x - 15)/3)^2)", "end": 10, "tolerance": 1e-3}
    case |= {"advection": 1, "dispersion": "0.6 - 0.4*tanh((x - 30)/10)", "frames": 2}
    (warning,) = kdv_dolfinx.solve(**case).warnings
    assert "equation.dispersion jumps at the seam" in warning and "[boundary]" in warning
    assert kdv_dolfinx.solve(**case, boundary={"left": "open", "right": "open"}).warnings == []


NOISY = np.sin(np.arange(200) * np.pi / 100) + np.random.default_rng(0).normal(0, 0.01, 200)
BASIN = {"form": "green_naghdi", "depth": 1, "boundary": {"left": "wall", "right": "wall"}}


@pytest.mark.parametrize(
    ("keywords", "obstacle", "local_error", "words"),
    [
        ({"initial": "abs(sin((x - 2)/2))"}, Obstacle.BUDGET, 1e-4, "has a kink at x = 2,"),
        ({"initial": "where(1 < x < 3, x, 0)"}, Obstacle.SLOW, 1e-4, "jumps at x = 3,"),
        ({"initial": NOISY}, Obstacle.BUDGET, 1e-4, "noisy, by about 1e-02"),
        ({"dispersion": "1 + x"}, Obstacle.BUDGET, 1e-4, "dispersion jumps at the seam"),
        (BASIN | {"initial": ["exp(-(x - 3)^2)/10", 0]}, Obstacle.BUDGET, 1e-4, "the left wall"),
        (BASIN | {"initial": ["cos(x)/10", "sin(x)/10"]}, Obstacle.BUDGET, 1e-4, "raise accuracy"),
        ({}, Obstacle.BUDGET, 1e-11, "chaotic"),
        ({}, Obstacle.BUDGET, 1e-4, "raise accuracy.budget"),
        ({"initial": "abs(sin(x))"}, Obstacle.ROUND_OFF, 1e-4, "round-off"),
        ({"initial": "abs(sin(x))"}, Obstacle.FIXED_STEP, 1e-4, "fixes time.step"),
    ],
)
def test_a_miss_names_its_cause(keywords, obstacle, local_error, words):
    problem = Problem(
        load_case({}, keyword_changes(RING | {"initial": "sin(x)", "end": 1} | keywords))
    )
    verdict = Verdict(1e-6, 1e-3, obstacle, 1e-3 / local_error)
    assert verdict.falls_short and words in verdict.message(problem, 1e-6)


def test_the_tolerance_that_a_miss_advises_is_met():
    case = RING | {"initial": "sin(x)", "end": 0.1}
    (warning,) = kdv_dolfinx.solve(**case, tolerance=1e-16).warnings
    advised = float(warning.rpartition("tolerance to ")[2].rstrip("."))
    assert kdv_dolfinx.solve(**case, tolerance=advised).warnings == []


def test_only_noise_that_matters_makes_samples_rough():
    x = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    noise = np.random.default_rng(0).normal(size=len(x))

    def is_rough(level):
        case = RING | {"initial": (x, np.sin(x) + level * noise), "end": 1, "tolerance": 1e-4}
        return Goal(Problem(load_case({}, keyword_changes(case)))).is_rough

    assert is_rough(1e-3) and not is_rough(1e-8)
