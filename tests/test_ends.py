"""Conditions at the ends: their order of convergence, and how many an equation takes."""

# ruff: noqa: RUF012 (a class stands for a form file)

import numpy as np
import pytest
from ufl import ds, dx

import kdv_dolfinx
from kdv_dolfinx import InputError
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.diagnostics.corners import corner_warnings
from kdv_dolfinx.problem.problem import Problem

KEYS = "u", "u_x", "u_xx"
EXACT = {"left": "exact", "right": "exact"}


class Coupled:
    """Two waves whose dispersion is a matrix."""

    parameters = {"coupling": 0.3}
    fields = {"u": "C1", "w": "C1"}

    def residual(waves, rates, tests, p):
        (u, w), (u_t, w_t), (v, z) = waves, rates, tests
        first, second = (u + p.coupling * w).dx(0).dx(0), (w + p.coupling * u).dx(0).dx(0)
        return (u_t * v + w_t * z - first * v.dx(0) - second * z.dx(0)) * dx


class Mixed:
    """u_t + u_xxxx = 0, with no word on what the auxiliary field is."""

    fields, auxiliary = {"u": "C0"}, {"q": "C0"}

    def residual(unknowns, rates, tests, p):
        (u, q), (u_t, _), (v, z) = unknowns, rates, tests
        return (u_t * v + q.dx(0) * v.dx(0) + q * z - u.dx(0) * z.dx(0)) * dx


class Robin:
    """The heat equation, with u_x + u = 0 at the right end."""

    fields = {"u": "C0"}

    def residual(u, u_t, v, p):
        return (u_t * v + u.dx(0) * v.dx(0)) * dx + u * v * ds(2)


def rate(exact, interval=(-1, 2), cells=(8, 16), uneven=False, **keywords):
    """Return the order in space against a function of x and t."""
    keywords = {"degree": 3, "start": 0, "end": 0.5, "step": 0.05, "stages": 4} | keywords
    errors = []
    for count in cells:
        s = np.linspace(0, 1, count + 1)
        s[1:-1] += uneven * 0.25 * (-1) ** np.arange(count - 1) / count
        mesh = np.interp(s, [0, 1], interval)
        run = kdv_dolfinx.solve(mesh=mesh, initial=exact, frames=2, **keywords)
        u = np.array([values[-1] for values in run.fields.values()])
        errors.append(np.linalg.norm(u - exact(run.x, keywords["end"])))
    return np.log2(errors[0] / errors[1])


def given(left, right, speed=-1.0, decay=0.0):
    """Return the conditions on those derivatives of exp(-decay t) sin(x - speed t)."""
    return {
        side: {KEYS[j]: f"exp(-{decay}*t)*sin({x} + {j}*pi/2 - ({speed})*t)" for j in derivatives}
        for side, x, derivatives in (("left", -1, left), ("right", 2, right))
    }


def problem(**keywords):
    case = {"interval": [-1, 2], "initial": "sin(x)", "end": 1} | keywords
    return Problem(load_case({}, keyword_changes(case)))


def soliton(x, t):
    return 3 / np.cosh((x - t) / 2) ** 2


@pytest.mark.parametrize(("degree", "uneven"), [(3, False), (3, True), (4, True)])
def test_the_order_is_p_plus_one(degree, uneven):
    case = {"interval": (-3, 3), "cells": (20, 40), "boundary": EXACT, "stages": 6}
    family = {"exact.family": "soliton", "exact.height": 3}
    found = rate(soliton, degree=degree, uneven=uneven, **case, **family)
    assert found == pytest.approx(degree + 1, abs=0.15)


def test_natural_conditions_keep_the_order_beside_a_lower_term():
    def wave(x, t):
        return np.exp(-t) * np.sin(x + t)

    case = {"form": "kdv_burgers", "nonlinearity": 0, "boundary": given([2], [1, 2], decay=1)}
    assert rate(wave, **case) == pytest.approx(4, abs=0.15)


def test_backward_the_ends_swap():
    case = {"nonlinearity": 0, "start": 1, "end": 0.5, "boundary": given([0, 1], [0])}
    assert rate(lambda x, t: np.sin(x + t), **case) == pytest.approx(4, abs=0.15)


def test_coupled_dispersion_takes_each_fields_conditions():
    ends = given([0], [1, 2], speed=-1.3)
    both = {
        side: u | {"w" + key[1:]: value for key, value in u.items()} for side, u in ends.items()
    }
    found = rate(lambda x, t: [np.sin(x + 1.3 * t)] * 2, form=Coupled, boundary=both)
    assert found == pytest.approx(4, abs=0.15)
    with pytest.raises(InputError, match="waves that go opposite ways"):
        problem(form=Coupled, coupling=2, boundary=both, initial=["0", "0"])


def test_auxiliary_fields_are_found_from_their_equations():
    ends = given([0, 1], [0, 1], speed=0, decay=1)
    found = rate(lambda x, t: np.exp(-t) * np.sin(x), form=Mixed, boundary=ends)
    assert found == pytest.approx(4, abs=0.15)
    with pytest.raises(InputError, match=r"boundary\.left\.u_xx cannot be imposed"):
        _ = problem(form=Mixed, boundary=given([0, 2], [0, 1])).residual


def test_a_forms_own_terms_stand_for_conditions():
    case = {
        "form": Robin,
        "interval": (0, np.pi / 4),
        "boundary": {"left": {"u_x": 0}, "right": {}},
    }
    found = rate(lambda x, t: np.exp(-t) * np.cos(x), cells=(3, 6), **case)
    assert found == pytest.approx(4, abs=0.15)
    with pytest.raises(InputError, match=r"boundary\.left has too few"):
        problem(form=Robin, boundary={"left": {}, "right": {}})


@pytest.mark.parametrize(
    ("left", "right", "keywords", "message"),
    [
        ([0], [0], {}, r"right has too few .* \(u, u_x\) or \(u_x, u_xx\) at the right end"),
        ([0, 1], [0], {}, "left has too many .* come in from the right"),
        ([0], [0, 2], {}, "right has the wrong conditions"),
        ([0], [0, 1], {"dispersion": -1}, "left has too few .* come in from the left"),
        ([0], [0, 1], {"start": 2}, "left has too few .* Backward in time"),
        ([0], [0, 1], {"form": "kawahara"}, r"order 5.* \(u, u_x, u_xx\) at the right end"),
        ([0], [0, 1], {"form": "bbm"}, "right has too many .* order 2"),
        ([0], [0], {"dispersion": 0, "nonlinearity": 0, "advection": 1}, "nothing at the right"),
        ([0], [0, 1], {"dispersion": "t - 0.4"}, "changes its sign in time"),
        ([0], [0, 1], {"degree": 2}, "degree = 3 or more"),
    ],
)
def test_other_sets_are_refused_with_the_right_ones(left, right, keywords, message):
    with pytest.raises(InputError, match=message):
        problem(boundary=given(left, right), **keywords)


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ({"ux": 0}, "Did you mean 'u_x'"),
        ({"u": "x"}, "Unknown name 'x'"),
        ({"u": "1/(t - 0.5)"}, "not finite at t = 0.5"),
        ({"u": np.sin}, "samples as a pair"),
        ("exact", r"no \[exact\]"),
        ("periodic", "remove the table"),
        ("opne", "Did you mean 'open'"),
    ],
)
def test_a_mistaken_end_is_refused(left, message):
    with pytest.raises(InputError, match=message):
        problem(boundary=given([0], [0, 1]) | {"left": left})


def test_a_value_that_disagrees_gets_a_warning():
    ends = given([0], [0, 1])
    assert corner_warnings(problem(boundary=ends, exact="sin(x + t)")) == []
    (corner,) = corner_warnings(problem(boundary=ends | {"left": {"u": 0}}))
    assert "u = -0.841471 at the left end" in corner
    assert (
        "differs from boundary.left.u" in corner_warnings(problem(boundary=ends, exact="sin(x)"))[0]
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"form": "kdv_burgers"}, "u_xx dissipates"),
        ({"form": Mixed}, "u_xxxx dissipates"),
        ({"form": "kdv_ldg"}, "discontinuous elements"),
        ({"weight": "linear"}, "rising weight"),
    ],
)
def test_what_dissipates_does_not_run_backward(keywords, message):
    with pytest.raises(InputError, match=message):
        problem(end=-1, **keywords)
