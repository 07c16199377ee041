"""Panels see every feature of an input, wherever it lies."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from kdv_dolfinx.expressions.expression import parse
from kdv_dolfinx.expressions.intervals import Boxes
from kdv_dolfinx.expressions.kinks import kinks
from kdv_dolfinx.expressions.sampling import panels
from kdv_dolfinx.expressions.table import Table

FEATURES = [
    "exp(-(x/30)^2)*cos(3*x)",
    "sin(x/100) + 1e-5*sin(7*x)",
    "1 + exp(-((x - {c})/0.002)^2)",
    "1 + sech((x - {c})/0.01)^2",
    "x/500 + tanh((x - {c})/0.001) - tanh((x - {c} - 0.01)/0.001)",
    "1 + 1/(1 + ((x - {c})/0.003)^2)",
    "1 + where({c} < x < {c} + 0.001, 1, 0)",
    "1 + max(0, 1 - abs(x - {c})/0.004)",
    "1 + cos((x - {c})/1000)^1e11",
]


def parsed(text, **options):
    return parse(text, where="here", variables="xt", **options)


def seen_by(edges, function, place):
    """The range of the values at a dozen points in each of the panels near a place."""
    first = edges.searchsorted(place - 0.02) - 1
    near = edges[first : edges.searchsorted(place + 0.02) + 1]
    shares = (np.arange(12) + 0.5) / 12
    return np.ptp(function(near[:-1, None] + np.diff(near)[:, None] * shares))


@pytest.mark.parametrize("text", FEATURES[2:])
@pytest.mark.parametrize("place", np.random.default_rng(0).uniform(-400, 400, 3).round(3).tolist())
def test_a_narrow_feature_falls_between_no_points(text, place):
    expression = parsed(text.format(c=f"({place})"))
    edges = panels([expression], 1e-8, x=(-500.0, 500.0), t=0.0)["x"].edges
    assert seen_by(edges, lambda x: expression(x=x), place) > 0.4
    assert len(edges) < 200


@pytest.mark.parametrize(("text", "wavenumber"), [(FEATURES[0], 3), (FEATURES[1], 7)])
def test_a_carrier_gets_a_panel_for_every_two_waves(text, wavenumber):
    found = panels([parsed(text)], 1e-8, x=(-500.0, 500.0), t=0.0)["x"].needed
    assert 6 < wavenumber * found.widths[np.abs(found.centres) < 30].max() <= 12


def test_what_is_below_the_accuracy_gets_no_panels():
    assert len(panels([parsed(FEATURES[1])], 1e-3, x=(-500.0, 500.0), t=0.0)["x"].edges) < 9


def test_a_pulse_in_x_and_t_is_seen_in_both():
    expression = parsed("sin(x - t) + exp(-((t - 3.3)/0.001)^2 - ((x - 1.7)/0.002)^2)")
    found = panels([expression], 1e-8, x=(0.0, 6.0), t=(0.0, 8.0))
    assert seen_by(found["t"].edges, lambda t: expression(x=1.7, t=t), 3.3) > 0.4
    assert seen_by(found["x"].edges, lambda x: expression(x=x, t=3.3), 1.7) > 0.4


def test_one_odd_sample_among_many_is_seen():
    x = np.linspace(0, 100, 20001)
    values = Chebyshev([1, 0.5, 0.2], domain=[0, 100])(x)
    values[12345] += 1
    expression = parsed("f(x)", tables={"f": Table("f", x, values, "linear")})
    edges = panels([expression], 1e-8, x=(0.0, 100.0), t=0.0)["x"].edges
    assert seen_by(edges, lambda x: expression(x=x), x[12345]) > 0.3


@pytest.mark.parametrize(
    "text",
    [
        *("sin(3*x)*exp(-x^2) - x", "tanh(x)/(2 + cos(x))", "sqrt(abs(x))*atan(x) + min(x, x^2)"),
        *("tan(x/4)", "coth(x + 6) - csch(x - 6)", "atan2(x, 1 + x^2)", "(6 + x)^sin(x)"),
    ],
)
def test_an_enclosure_holds_every_value(text):
    low, high = np.sort(np.random.default_rng(1).uniform(-5, 5, (2, 1, 200)), axis=0)
    bounds = Boxes("x", np.array([low, high]), 1e-8).enclose(parsed(text).tree)
    values = parsed(text)(x=np.linspace(low[0], high[0], 50))
    assert (bounds.low - 1e-12 <= values).all() and (values <= bounds.high + 1e-12).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["max(1/0, x)", "mod(x, 0)"])
def test_an_infinite_switch_has_no_kinks_and_raises_no_warning(text):
    assert not kinks(parse(text, where="initial", variables="x"), (-3.0, 4.0))[0].size
