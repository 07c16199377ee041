"""Forms with Fourier multipliers, against known answers."""

import numpy as np
import pytest

from kdv_dolfinx import InputError, solve

CIRCLE = {"interval": [0, 2 * np.pi], "end": 3, "frames": 5}


def test_benjamin_ono_carries_its_soliton():
    wave = {"family": "soliton", "height": -3}
    numbers = {"advection": 0.4, "nonlinearity": -2, "dispersion": 1.5}
    solution = solve(form="benjamin_ono", interval=[-20, 20], exact=wave, end=10, **numbers)
    assert solution.summary["basis"] == "fourier"
    assert solution.error < solution.estimated_error < 1e-6


def test_whitham_gives_stokes_waves_their_speed():
    """To third order, a cos(kx) travels faster than c(k) by a known multiple of a^2."""
    gravity, depth, k, a = 9.81, 0.7, 2, 2e-3
    c = [np.sqrt(gravity * depth), *(np.sqrt(gravity * np.tanh(n * depth) / n) for n in (k, 2 * k))]
    alpha = 1.5 * np.sqrt(gravity / depth)
    second = alpha * a**2 / (4 * (c[1] - c[2]))
    speed = c[1] + alpha * second / 2
    initial = f"{a}*cos({k}*x) + {second}*cos({2 * k}*x)"
    case = CIRCLE | {"end": 30, "tolerance": 1e-9}
    solution = solve(form="whitham", depth=depth, initial=initial, **case)
    lag = -np.angle(np.fft.rfft(solution.u[-1])[k] * np.exp(1j * k * c[1] * 30))
    assert lag == pytest.approx(k * (speed - c[1]) * 30, rel=1e-2)


def test_ostrovsky_adds_rotation_over_k_to_the_frequency():
    exact = "cos(2*x - (0.3*2 - 0.5*8 + 0.7/2)*t) + sin(x - (0.3 - 0.5 + 0.7)*t)"
    numbers = {"advection": 0.3, "nonlinearity": 0, "dispersion": 0.5, "rotation": 0.7}
    assert solve(form="ostrovsky", exact=exact, **numbers, **CIRCLE).error < 1e-11


@pytest.mark.parametrize("name", ["benjamin-ono-soliton", "whitham-hump", "ostrovsky-packet"])
def test_the_examples_keep_their_invariants(name):
    solution = solve(name, frames=5)
    for invariant in ("hamiltonian", "l2_norm"):
        values = solution.invariants[invariant]
        assert np.ptp(values) < 1e-6 * abs(values[0])


def test_a_multiplier_may_act_on_the_rate_and_on_the_test_function(tmp_path):
    """BBM, written in both ways."""
    smooth = "p.multiplier(lambda k: 1/(1 + k**2), v.dx(0))"
    results = []
    for terms in (
        f"u_t*v - (u + u**2/2)*{smooth}",
        "p.multiplier(lambda k: 1 + k**2, u_t)*v - (u + u**2/2)*v.dx(0)",
    ):
        path = tmp_path / f"form{len(results)}.py"
        path.write_text(f"from ufl import dx\ndef residual(u, u_t, v, p): return ({terms})*dx")
        results.append(solve(form=str(path), initial="sin(x)", **CIRCLE).u)
    for result in results:
        assert result == pytest.approx(solve(form="bbm", initial="sin(x)", **CIRCLE).u, abs=1e-6)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"form": "ostrovsky", "rotation": 1, "initial": "1 + sin(x)"}, "mean of u must be zero"),
        ({"form": "ostrovsky"}, "needs equation.rotation"),
        ({"form": "benjamin_ono", "cells": 64}, "nonlocal.*takes no domain.cells"),
        ({"form": "benjamin_ono", "basis": "elements"}, "nonlocal"),
        ({"form": "benjamin_ono", "boundary": {"left": "open", "right": "open"}}, "periodic"),
        ({"form": "whitham", "depth": "2 + sin(x)"}, "depth.*varies"),
        ({"form": "whitham", "depth": -1}, "above zero"),
    ],
)
def test_what_cannot_be_served_is_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        solve(**{"initial": "sin(x)", **CIRCLE, **keywords})
