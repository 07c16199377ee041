"""Holden, Koley and Risebro's difference scheme."""

import numpy as np
import pytest

from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.paper.difference import courant_step, solve, stable_step

LENGTH = 20.0


def soliton(points, time):
    x = np.linspace(-LENGTH / 2, LENGTH / 2, points, endpoint=False)
    return 9 / np.cosh(np.sqrt(3) / 2 * (x - 3 * time)) ** 2


def soliton_error(points, choose_step, end):
    initial, exact = soliton(points, 0), soliton(points, end)
    u = solve(initial, LENGTH, end, choose_step(initial, LENGTH))
    return np.linalg.norm(u - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("choose_step", "end", "order", "largest_error"),
    [(courant_step, 0.5, 1.0, 0.03), (stable_step, 0.02, 0.5, 0.02)],
)
def test_order_on_the_soliton(choose_step, end, order, largest_error):
    coarse, fine = (soliton_error(points, choose_step, end) for points in (2048, 4096))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)
    assert fine < largest_error


@pytest.mark.parametrize("points", [15, 16])
def test_steps_follow_the_formula_and_land_on_the_end(points):
    initial = np.random.default_rng(0).normal(size=points)
    dx, dt = LENGTH / points, 0.1
    same = np.eye(points)
    ahead, behind = np.roll(same, 1, axis=1), np.roll(same, -1, axis=1)
    forward, backward = (ahead - same) / dx, (same - behind) / dx
    u = initial
    for _ in range(3):
        mean = (ahead + behind) @ u / 2
        explicit = mean - dt * mean * ((forward + backward) @ u / 2)
        u = np.linalg.solve(same + dt * forward @ forward @ backward, explicit)
    for step in (dt, 1.3 * dt):
        np.testing.assert_allclose(solve(initial, LENGTH, 3 * dt, step), u, atol=1e-13)


def test_stable_step_keeps_the_mass_and_bounds_the_norm_of_rough_data():
    initial = 100 * np.random.default_rng(0).standard_cauchy(size=64)
    step = stable_step(initial, LENGTH)
    u = solve(initial, LENGTH, 200 * step, step)
    assert u.sum() == pytest.approx(initial.sum())
    assert np.linalg.norm(u) < np.linalg.norm(initial)


def test_zero_data_allow_any_step():
    zero = np.zeros(8)
    assert not solve(zero, LENGTH, 1.0, stable_step(zero, LENGTH)).any()


def test_instability_is_reported():
    with pytest.raises(SolverError, match="unstable"):
        solve(100 * soliton(256, 0), LENGTH, 1.0, 0.1)
