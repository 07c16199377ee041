"""Two solutions that share a blind spot agree. Such runs meet their tolerance, or say so."""

import itertools

import numpy as np
import pytest
from ufl import dx

import kdv_dolfinx
from benchmarks.honesty.verdicts import MET, judge, verified
from kdv_dolfinx.adaptivity.estimator import effect_of_losses
from kdv_dolfinx.drivers import attempts
from kdv_dolfinx.timestepping.fast_waves import MODES_SEEN, damped_part
from kdv_dolfinx.timestepping.runge_kutta import collocation

BASES = ("elements", "fourier")
FORCED = {"form": "forced_kdv", "nonlinearity": 0, "interval": [0, "2*pi"], "frames": 3}


def distance(u, right):
    return np.linalg.norm(u - right) / np.linalg.norm(right)


def packet(x, t, start, width):
    """exp(-((x - start)/width)^2) cos(3x), carried by u_t + u_xxx = 0 on the whole line."""
    k = np.linspace(3 - 12 / width, 3 + 12 / width, 1501)
    modes = np.exp(-(((k - 3) * width / 2) ** 2) - 1j * (k - 3) * start + 1j * k**3 * t)
    return (modes @ np.exp(1j * np.outer(k, x))).real * width / 2 / np.pi**0.5 * (k[1] - k[0])


@pytest.mark.parametrize("basis", BASES)
def test_a_carrier_is_not_taken_for_a_longer_wave(basis):
    solution = kdv_dolfinx.solve(
        nonlinearity=0, initial="exp(-(x/30)^2)*cos(3*x)", interval=[-500, 500], end=0.5,
        tolerance=1e-4, frames=2, basis=basis,
    )  # fmt: skip
    assert distance(solution.u[-1], packet(solution.x, 0.5, 0, 30)) < 1e-4


@pytest.mark.parametrize("basis", BASES)
def test_a_weak_ripple_in_a_forcing_is_kept(basis):
    case = FORCED | {"dispersion": 0, "initial": 0, "end": 1, "basis": basis}
    solution = kdv_dolfinx.solve(**case, forcing="sin(x) + 1e-4*sin(150*x)")
    assert distance(solution.u[-1], np.sin(solution.x) + 1e-4 * np.sin(150 * solution.x)) < 1e-6


def test_an_extension_sees_a_pulse_that_the_first_mesh_would_miss(tmp_path):
    pulse = "exp(-((t - 6)/0.05)^2 - ((x - 3)/0.02)^2)/(0.05*sqrt(pi))"
    case = FORCED | {"dispersion": 0, "initial": "cos(x)", "forcing": pulse, "plot": False}
    for basis in BASES:
        kdv_dolfinx.solve(**case, end=1, tolerance=1e-4, basis=basis, output=tmp_path / basis)
        longer = kdv_dolfinx.resume(tmp_path / basis, end=8)
        right = np.cos(longer.x) + np.exp(-(((longer.x - 3) / 0.02) ** 2))
        assert distance(longer.u[-1], right) < 1e-4


@pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")
@pytest.mark.parametrize("steps", [60, 250, 10_000])
def test_a_tight_budget_gives_no_false_done(steps, monkeypatch):
    monkeypatch.setattr(attempts, "solving_time", itertools.count(0, 1 / steps).__next__)
    monkeypatch.setattr("kdv_dolfinx.drivers.run.solving_time", lambda: 0.0)
    case = {"nonlinearity": 0, "initial": "exp(-((x - 30)/3)^2)*cos(3*x)", "interval": [-10, 10]}
    case |= {"boundary": {"left": "open", "right": "open"}, "end": 4, "times": [1.2]}
    try:
        solution = kdv_dolfinx.solve(**case, tolerance=1e-3, budget=1, points=101)
    except kdv_dolfinx.SolverError as error:
        assert "accuracy.budget" in str(error) and steps < 10_000
        return
    is_met = distance(solution.u[1], packet(solution.x, 1.2, 30, 3)) < 1e-3
    assert is_met or solution.summary["status"] == "missed-tolerance"
    assert solution.summary["status"] == "done" or steps < 10_000


@pytest.mark.parametrize(
    "name",
    [
        "free_harmonic-25",  # faint waves at a quiet gauge
        "forcing_in_t-73",  # a weak jump in a forcing
        "forcing_in_t-91",
        "dying-74",  # the last mode holds the whole end state
        "samples-50",  # the modes that are left out add up at a gauge
        "kinked-3",  # a peakon
        "coefficient_in_x-3104",  # the modes must grow while every step lands on a time
        "nonlocal_terms-12045",  # a short wave's third harmonic does not move with the long wave
        "nonlocal_terms-32228",  # a standing error has a crest at a gauge
        "characteristics-3038",  # without dispersion, the mesh must not chase its own noise
    ],
)
def test_what_both_solutions_drop_is_counted(name):
    run = judge(*verified(name), "auto", 60)
    assert run.verdict == MET, str(run)


@pytest.mark.parametrize("turn", [12, 20, 200])
def test_a_fast_wave_that_radau_steps_remove_is_measured_beside_a_slow_one(turn):
    scheme = collocation("radau", 8)
    rates, start = np.array([2j, 1j * turn]), np.array([1, 1e-4 + 0j])
    u, damped = start, 0.0
    for _ in range(100):
        stages = [np.linalg.solve(scheme.rates - z * np.eye(8), z * np.ones(8)) for z in rates]
        increments = np.transpose(stages) * u
        modes = scheme.to_modes[-MODES_SEEN:] @ increments
        damped = damped_part(scheme, (modes @ modes.conj().T).real, damped)
        u = u + scheme.to_end @ increments
    assert 0.5 < damped / np.linalg.norm(u - start * np.exp(100 * rates)) < 1.5


def test_a_loss_counts_whole_unless_more_of_it_did_no_harm():
    assert effect_of_losses(1e-9, 1, [1e-3], [1e-3]) == pytest.approx(1e-3)
    assert effect_of_losses(4e-9, 1, [5e-3], [3e-3]) == pytest.approx(3e-9)


class SmallDivisor:
    def residual(u, u_t, v, p):
        return (u_t + 2 * u.dx(0) * u.dx(0, 0) / u - u.dx(0, 0, 0)) * v * dx


def test_a_finer_mesh_is_tried_before_a_blow_up_is_blamed():
    humps = " + ".join(f"1.5*sech(sqrt(3)/2*(x - 3*t - {centre}))^2" for centre in (-15, 5, 25))
    solution = kdv_dolfinx.solve(form=SmallDivisor, interval=[0, 20], exact=humps, end=0.5)
    assert solution.error < 1e-6


@pytest.mark.filterwarnings("ignore:The initial data")
def test_endless_oscillations_are_named(monkeypatch):
    monkeypatch.setattr("kdv_dolfinx.expressions.sampling.MOST_PANELS", 1024)
    monkeypatch.setattr("kdv_dolfinx.polynomials.fit._MOST_PANELS", 1024)
    case = FORCED | {"dispersion": 0, "end": 1}
    with pytest.warns(kdv_dolfinx.KdVWarning, match="not reached.*too many waves"):
        solution = kdv_dolfinx.solve(**case, initial="sin(x) + 0.01*sin(1e9*x)", tolerance=1e-3)
    assert solution.estimated_error > 3e-3


class Beam:
    """u_tt + u_xxxx = 0, in which w is k^2 times as large as u."""

    fields = {"u": "C1", "w": "C1"}  # noqa: RUF012

    def residual(fields, rates, tests, p):
        (u, w), (u_t, w_t), (q, r) = fields, rates, tests
        return ((u_t - w) * q + w_t * r + u.dx(0, 0) * r.dx(0, 0)) * dx


class Unstable:
    """Modes near k = 60 grow, at rates up to 10."""

    def residual(u, u_t, v, p):
        return (u_t - p.multiplier(lambda k: 10 - (k - 60) ** 2, u)) * v * dx


def test_a_faint_ripple_that_another_field_magnifies_is_kept():
    initial = ["sin(x) + 1e-6*sin(100*x)", "0"]
    case = {"interval": [0, "2*pi"], "end": 1, "tolerance": 1e-3, "frames": 2}
    solution = kdv_dolfinx.solve(form=Beam, initial=initial, **case)
    right = -sum(a * k**2 * np.sin(k**2) * np.sin(k * solution.x) for k, a in ((1, 1), (100, 1e-6)))
    assert distance(solution.fields["w"][-1], right) < 1e-3


def test_a_faint_seed_of_an_instability_is_kept():
    case = {"interval": [0, "2*pi"], "end": 1, "tolerance": 1e-3, "frames": 2}
    solution = kdv_dolfinx.solve(form=Unstable, initial="1 + sin(x) + 1e-5*sin(60*x)", **case)
    assert distance(solution.u[-1], 1e-5 * np.exp(10) * np.sin(60 * solution.x)) < 1e-3


def test_an_extension_is_not_held_to_the_short_runs_steps(tmp_path):
    case = FORCED | {"initial": "sin(x)", "basis": "elements", "tolerance": 1e-3, "plot": False}
    kdv_dolfinx.solve(**case, end=1, output=tmp_path)
    longer = kdv_dolfinx.resume(tmp_path, end=50)
    assert distance(longer.u[-1], np.sin(longer.x + 50)) < 1e-3
    assert longer.summary["resolution"]["steps"] < 60


def test_round_off_in_a_solitons_height_counts_as_the_drift_that_it_causes():
    soliton = {"family": "soliton", "height": 5}
    with pytest.warns(kdv_dolfinx.KdVWarning, match="not reached"):
        solution = kdv_dolfinx.solve(
            interval=[-25, 25], exact=soliton, end=100, tolerance=5e-11, basis="fourier", frames=2
        )
    assert solution.error < solution.estimated_error < 1e-8
