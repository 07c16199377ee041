"""A boundary value that is switched in mid-run, against the solutions of Airy's equation."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import airy

from kdv_dolfinx import solve

TOLERANCE = 1e-4
FLUME = {"interval": [0, 10], "initial": 0, "nonlinearity": 0, "tolerance": TOLERANCE}
FLUME |= {"end": 4, "times": [1, 1.01, 2.5], "points": 2001}
Z = np.linspace(0, 12, 1201)
AIRY_INTEGRAL = CubicSpline(Z, airy(Z)[0]).antiderivative()


def step_response(x, elapsed):
    """u_t + u_xxx = 0 on the half line, so long after u(0) has jumped from 0 to 1."""
    if elapsed <= 0:
        return 0 * x
    return 1 - 3 * AIRY_INTEGRAL(np.minimum(x / np.cbrt(3 * elapsed), Z[-1]))


def ramp_response(x, elapsed):
    s, weights = np.polynomial.legendre.leggauss(60)
    s, elapsed = (s + 1) / 2, max(elapsed, 0)
    return 1.5 * elapsed * (weights * s**2) @ [step_response(x, elapsed * each**3) for each in s]


def assert_meets(run, right):
    norms = np.linalg.norm(right, axis=1)
    errors = np.linalg.norm(run.u - right, axis=1) / np.maximum(norms, 0.01 * norms.max())
    assert run.summary["status"] == "done"
    assert errors.max() < TOLERANCE


@pytest.mark.parametrize(
    ("paddle", "jumps"),
    [
        ("where(t > 0, 1, 0)", {0: 1}),
        ("heaviside(t - 1)", {1: 1}),
        ("(t >= 1.3) * (t < 1.35)", {1.3: 1, 1.35: -1}),
        ("floor(t/2) + 0.001*(t > 1)", {1: 0.001, 2: 1}),
        ("sign(sin(pi*t/2))", {0: 1, 2: -2}),
    ],
)
def test_jumps(paddle, jumps):
    run = solve(**FLUME, boundary={"left": {"u": paddle}, "right": "open"})
    right = [sum(j * step_response(run.x, t - at) for at, j in jumps.items()) for t in run.times]
    assert_meets(run, right)


def test_kinks():
    run = solve(**FLUME, boundary={"left": {"u": "min(max(t - 0.7, 0), 1)"}, "right": "open"})
    assert_meets(
        run, [ramp_response(run.x, t - 0.7) - ramp_response(run.x, t - 1.7) for t in run.times]
    )


def test_a_sharp_jump_on_a_late_clock_is_no_blow_up():
    clock = FLUME | {"start": 1.7e9, "end": 1.7e9 + 4, "times": [], "tolerance": 1e-6}
    run = solve(**clock, boundary={"left": {"u": "t > 1.7e9 + 1"}, "right": "open"})
    assert_meets(run, [step_response(run.x, t - 1.7e9 - 1) for t in run.times])


def test_a_jump_in_a_backward_run():
    mirrored = FLUME | {"start": 104, "end": 100, "times": [102], "dispersion": -1}
    run = solve(**mirrored, boundary={"left": {"u": "t <= 103"}, "right": "open"})
    assert_meets(run, [step_response(run.x, 103 - t) for t in run.times])
