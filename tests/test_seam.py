"""Data and forcings that do or do not fit the period. Nothing is solved."""

import numpy as np
import pytest

from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.diagnostics.jumps import data_warnings
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.readers.grids import holds_end, implied_points


def warnings(**keywords):
    keywords = {"initial": "sin(2*pi*x)", "interval": (0, 1), "end": 1} | keywords
    return " ".join(data_warnings(Problem(load_case({}, keyword_changes(keywords)))))


@pytest.mark.parametrize("forcing", ["x*exp(-t)", "sin(7*x)", "x*sin(2*pi*t)", "1e-9*x"])
def test_a_forcing_that_does_not_fit_the_period_is_reported(forcing):
    found = warnings(form="forced_kdv", forcing=forcing)
    assert "forcing differs at the two ends" in found and "[boundary]" in found


@pytest.mark.parametrize("forcing", ["sin(2*pi*(x - t))", "t", "sech(40*(x - 0.5))", "x - x + 1"])
def test_one_that_fits_is_not(forcing):
    assert not warnings(form="forced_kdv", forcing=forcing, damping="x")


@pytest.mark.parametrize("cells", [10**5, 10**6])
def test_constant_data_has_no_seam_on_any_mesh(cells):
    assert not warnings(initial="0.7", cells=cells)


def test_a_kink_at_the_seam_is_still_seen_on_a_fine_mesh():
    assert "slope jumps by 2 " in warnings(initial="x*(1 - x)", cells=10**5)


SHAPES = {
    "sine": lambda x: np.sin(np.pi * x / 20),
    "cosine": lambda x: 5 + np.cos(np.pi * x / 20),
    "lopsided": lambda x: np.exp(np.sin(np.pi * x / 10 + 1)),
    "soliton": lambda x: np.cosh(x / 2) ** -2,
    "odd pulse": lambda x: x * np.exp(-(x**2)),
    "two fields": lambda x: [np.exp(-(x**2)), 0 * x],
    "single precision": lambda x: np.sin(np.pi * x / 20 + 1).astype("f4"),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [64, 1001])
@pytest.mark.parametrize("endpoint", [False, True])
def test_values_show_whether_they_hold_the_right_end(shape, count, endpoint):
    x = np.linspace(-20, 20, count, endpoint=endpoint)
    assert holds_end(SHAPES[shape](x)) is endpoint
    assert np.array_equal(implied_points(SHAPES[shape](x), (-20, 20), True), x)


@pytest.mark.parametrize("endpoint", [False, True])
@pytest.mark.parametrize("width", [1, 2])
def test_values_that_do_not_show_it_get_a_warning(endpoint, width):
    x = np.linspace(-20, 20, 200, endpoint=endpoint)
    values = np.cosh((x - 7) / width) ** -2
    assert "pair (x, values)" in warnings(initial=values, interval=(-20, 20))
    assert not warnings(initial=(x, values), interval=(-20, 20))
