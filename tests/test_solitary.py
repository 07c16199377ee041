"""Computed solitary waves, against known ones."""

import numpy as np
import pytest

import kdv_dolfinx as kdv
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.solutions import sech

X = np.linspace(-60, 60, 1001)


def wave(speed, family=None, **entries):
    initial = {"family": "solitary", "speed": speed, **(family or {})}
    entries = {"interval": (-60, 60), "end": 9, "initial": initial} | entries
    return Problem(load_case({}, keyword_changes(entries))).initial(X)[0]


def table_top(speed):
    return 6 * speed / (1 + np.sqrt(1 - 6 * speed) * np.cosh(np.sqrt(speed) * X))


@pytest.mark.parametrize(
    ("speed", "entries", "expected"),
    [
        (36 / 169, {"form": "kawahara"}, 105 / 169 * sech(X / 2 / np.sqrt(13)) ** 4),
        (-1, {"advection": 3, "dispersion": -1, "weight": "ramp"}, -12 * sech(X) ** 2),
        (1, {"form": "kdv_ldg"}, 3 * sech(X / 2) ** 2),
        (2, {"form": "bbm"}, 3 * sech(X / np.sqrt(8)) ** 2),
        (1, {"form": "generalised_kdv", "power": 4}, (15 * sech(2 * X) ** 2) ** 0.25),
        (0.166, {"form": "gardner", "nonlinearity": 1, "cubic": -1}, table_top(0.166)),
    ],
    ids=["kawahara", "mirrored", "auxiliary fields", "bbm", "critical", "table top"],
)
def test_known_waves(speed, entries, expected):
    assert wave(speed, **entries) == pytest.approx(expected, abs=1e-8)


def test_benjamin_onos_wave_has_its_algebraic_tails():
    # Its neighbours a period away add about 2 * 4 / 400^2 each way.
    found = wave(1, form="benjamin_ono", interval=(-200, 200))
    assert found == pytest.approx(4 / (1 + X**2), abs=2e-4)


def test_whithams_wave_travels_unchanged_and_is_kdvs_when_low():
    water = {"form": "whitham", "depth": 1, "gravity": 1}
    assert wave(1.01, **water) == pytest.approx(0.02 * sech(0.015**0.5 * X) ** 2, abs=3e-4)
    family = {"family": "solitary", "speed": 1.1}
    assert kdv.solve(exact=family, interval=(-30, 30), end=3, frames=2, **water).error < 1e-6


def test_an_internal_wave_is_that_of_its_modes_coefficients():
    sea = {"form": "internal_waves", "depth": 3, "density": "1000 - 20*tanh(z + 0.5)"}
    entries = {"interval": (-60, 60), "end": 1, "exact": {"family": "soliton", "height": -0.2}}
    known = Problem(load_case({}, keyword_changes(entries | sea)))
    before, after = (known.exact_values(X, t)[0] for t in (0, 1))
    speed = X @ (after**2 - before**2) / (before @ before)  # squares, since the tails wrap round
    assert wave(speed, **sea) == pytest.approx(before, abs=1e-7)


def test_position_sign_and_start():
    mkdv = {"form": "generalised_kdv", "power": 2}
    found = wave(1, {"position": 58, "sign": -1}, start=3, **mkdv)
    assert found == pytest.approx(-(6**0.5) * (sech(X - 58) + sech(X + 62)), abs=1e-8)


def test_the_wave_may_stand_on_a_level():
    assert wave(3, {"mean": 2}) == pytest.approx(2 + 3 * sech(X / 2) ** 2, abs=1e-8)


def test_the_wave_takes_the_coefficients_under_its_crest():
    found = wave(1, {"position": -30}, dispersion="2 + sin(pi*x/60)")
    assert found[:500] == pytest.approx(3 * sech((X[:500] + 30) / 2) ** 2, abs=1e-8)


def test_on_a_short_period_it_is_an_exact_solution():
    family = {"family": "solitary", "speed": 1}
    found = kdv.solve(exact=family, interval=(-6, 6), cells=192, step=0.02, end=1, frames=2)
    assert found.error < 1e-6 and found.warnings == []


@pytest.mark.parametrize(
    ("speed", "entries", "message"),
    [
        (-1, {}, "linear waves of length 6.3 have that speed"),
        (0, {}, "its height is 0"),
        (0.5, {"form": "bbm"}, "long ones travel at 1"),
        (1, {"nonlinearity": 0}, "no wave of either sign"),
        (1, {"family": {"sign": -1}}, "no wave of that sign"),
        (1, {"dispersion": 0}, "no dispersion"),
        (1, {"form": "kdv_burgers"}, "damped"),
        (0.17, {"form": "gardner", "nonlinearity": 1, "cubic": -1}, "only to speed 0.166"),
        (1e-3, {}, "too wide for the interval"),
        ([1, 2], {}, "one number"),
    ],
)
def test_a_speed_with_no_wave_gets_the_reason(speed, entries, message):
    with pytest.raises(kdv.InputError, match=message):
        wave(speed, **entries)
