"""Equations whose u_t stands only under a derivative, and symbols without a value at k = 0."""

from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from ufl import dx

from kdv_dolfinx import InputError, solve

PERIOD = {"interval": [0, "2*pi"], "end": 1, "frames": 2, "tolerance": 1e-5}


def ostrovsky(u, u_t, v, p):
    inner = u_t + p.alpha * u * u.dx(0) + p.beta * u.dx(0, 0, 0)
    return (inner.dx(0) - p.gamma * u) * v * dx


OSTROVSKY = SimpleNamespace(residual=ostrovsky, parameters={"alpha": 0, "beta": 1, "gamma": 0.5})
WAVES = "cos(x + (1 - 0.5)*t) + sin(2*x + (8 - 0.5/2)*t)/2"  # the frequency is gamma/k - k^3


@pytest.mark.parametrize("basis", ["fourier", "elements"])
def test_linear_waves_have_their_frequencies(basis):
    assert solve(form=OSTROVSKY, exact=WAVES, basis=basis, **PERIOD).error < 1e-5


def test_the_printed_equation_is_the_integrated_one():
    case = PERIOD | {"initial": "cos(x)"}
    printed = solve(form=OSTROVSKY, alpha=1, **case)
    integrated = solve(form="ostrovsky", rotation=0.5, **case)
    np.testing.assert_allclose(printed.u, integrated.u, atol=2e-5)
    assert printed.summary["conserved"] == ["l2_norm"]


@pytest.mark.parametrize("basis", ["fourier", "elements"])
def test_data_with_a_mean_is_refused(basis):
    with pytest.raises(InputError, match=r"mean.* zero.*[Ss]ubtract"):
        solve(form=OSTROVSKY, initial="0.01 + cos(x)", basis=basis, **PERIOD)


def test_a_mean_that_the_equation_leaves_open_stays():
    case = PERIOD | {"form": OSTROVSKY, "gamma": 0, "exact": "2 + cos(x + t)"}
    assert solve(**case).error < 1e-5
    with pytest.raises(InputError, match="Integrate that equation once"):
        solve(**case, basis="elements")


def test_open_ends_are_refused():
    with pytest.raises(InputError, match="Long waves are then arbitrarily fast"):
        solve(form=OSTROVSKY, initial=0, boundary={"left": "open", "right": "open"}, **PERIOD)


@pytest.mark.parametrize(
    "boundary", [{"left": {"u": "sin(-t)"}, "right": {}}, {"left": {}, "right": {"u": "sin(1-t)"}}]
)
def test_a_goursat_problem_takes_its_condition_at_either_end(boundary):
    form = SimpleNamespace(residual=lambda u, u_t, v, p: (u_t.dx(0) - u) * v * dx)
    case = PERIOD | {"interval": [0, 1], "boundary": boundary}
    assert solve(form=form, exact="sin(x - t)", **case).error < 1e-5


def test_a_symbol_takes_its_limit_at_zero():
    def residual(u, u_t, v, p):
        hilbert = p.multiplier(lambda k: 1 / k, u.dx(0))
        return (p.multiplier(lambda k: k / ufl.tanh(k), u_t) + hilbert + p.damping * u) * v * dx

    form = SimpleNamespace(
        residual=residual, parameters={"damping": 0}, invariants=lambda u, p: {"mass": u * dx}
    )
    run = solve(form=form, exact="1 + cos(x - tanh(1)*t)", **PERIOD)
    assert run.error < 1e-5
    assert "mass" in run.summary["conserved"]
    assert solve(form=form, damping=2, exact="exp(-2*t)", **PERIOD).error < 1e-5
