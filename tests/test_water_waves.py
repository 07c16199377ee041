"""The forms in metres and seconds: surface and internal waves."""

import numpy as np
import pytest

from kdv_dolfinx import InputError, solve
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.decomposition import factors
from kdv_dolfinx.symbolic.markers import jet
from kdv_dolfinx.symbolic.waves import Record, Waves

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")

FIXED = {"degree": 4, "scheme": "gauss", "stages": 3, "frames": 2}
TWO_LAYERS = "where(z > -100, 1020, 1025)"


def equation(form, interval=(0, 100), **entries):
    tables = {"domain": {"interval": interval}, "initial": {"expression": "0"}, "time": {"end": 1}}
    return Equation(load_case(tables | {"equation": {"form": form, **entries}}))


def coefficients(equation, x):
    """Return those of u, u_x, u u_x and u_xxx in the PDE."""
    (u,), (pde,) = equation.weak.u, equation.weak.strong
    shoaling, speed, _, dispersion = factors(pde, u)
    at_rest = equation.evaluate([shoaling, speed, dispersion], x, 0)
    raised = equation.evaluate([speed], x, 0, {jet(u, 0): 1.0})[0]
    return at_rest[0], at_rest[1], raised - at_rest[1], at_rest[2]


def test_the_coefficients_of_surface_waves():
    x = np.array([0.0, 40, 100])
    h = 2 - x / 100
    c = np.sqrt(9.81 * h)
    found = coefficients(equation("surface_waves", depth="2 - x/100"), x)
    np.testing.assert_allclose(found, [-c / (400 * h), c, 1.5 * c / h, c * h**2 / 6], rtol=1e-12)


def test_the_coefficients_of_two_layers():
    x = np.array([0.0, 30, 100])
    lower = 500 - 4.9 * x
    c = np.sqrt(9.81 * 5e-3 * 100 * lower / (100 + lower))
    # Q = c^3 (1 / 100 + 1 / lower) is proportional to c.
    c_x = -4.9 * c * 50 / (lower * (100 + lower))
    expected = [c_x / 2, c, 1.5 * c * (100 - lower) / (100 * lower), c * 100 * lower / 6]
    found = coefficients(equation("internal_waves", depth="600 - 4.9*x", density=TWO_LAYERS), x)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_coefficients_of_a_uniform_stratification():
    h, n = 80.0, np.sqrt(9.81 * 0.02 / 1025)
    column = {"density": "1020 - 0.02*z", "reference_density": 1025}
    c = n * h / np.pi
    found = coefficients(equation("internal_waves", depth="100 - x/2", **column), 40.0)
    expected = [-c / (2 * h), c, 0, c * h**2 / (2 * np.pi**2)]
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-11)


def test_the_coefficients_of_a_double_pycnocline():
    """The values are from an independent solver of the mode."""
    density = "1023.68 - 1.22*(tanh((z + 156.7)/53.6) + tanh((z + 73.1)/40.2))"
    shelf = equation("internal_waves", depth="600 - 4.5*x", density=density)
    expected = [
        [1.770709, 1.550564, 0.786407],
        [-0.0138957, -0.00903113, 0.00215349],
        [22872.3, 10016.9, 888.607],
    ]
    np.testing.assert_allclose(coefficients(shelf, np.array([0.0, 50, 100]))[1:], expected, 5e-6)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"depth": 90, "density": "1020 + abs(z + 30)/99"}, "unstable at a depth of 0"),
        ({"depth": 90, "density": "1020 - abs(z + 30)/99"}, "unstable at a depth of 30:"),
        ({"depth": "180 - x", "density": TWO_LAYERS}, "not stratified at x = 100, .* depth is 80"),
        ({"depth": 90, "density": "1020 + sqrt(z + 50)"}, "not finite at a depth of 50"),
        ({"depth": "50 - x", "density": "1020 - z"}, "depth is 0 at x = 50"),
        ({"depth": 90, "density": "1020 - t"}, "density depends on t. Give an expression in z"),
        ({"depth": "90 - z", "density": "1020 - z"}, "depth depends on z"),
        ({"depth": 90}, "needs equation.density"),
    ],
)
def test_a_column_without_a_mode_is_refused(entries, message):
    with pytest.raises(InputError, match=message):
        equation("internal_waves", **entries)


def test_an_internal_solitary_wave():
    wave = {"family": "soliton", "height": -15}
    case = {"depth": 400, "density": TWO_LAYERS, "interval": [-8e3, 8e3], "end": 2e3, "step": 50}
    assert solve(form="internal_waves", exact=wave, cells=128, **case, **FIXED).error < 1e-5


def test_greens_law_over_a_piecewise_linear_bed():
    bed = {"samples": ([0, 400, 600, 1000, 1200], [1, 1, 0.5, 0.5, 1]), "interpolation": "linear"}
    solution = solve(
        form="surface_waves",
        depth="bed(x)",
        data={"bed": bed},
        initial="1e-6*exp(-((x - 200)/30)^2)",
        interval=[0, 1200],
        end=225,
        step=1.5,
        cells=120,
        **FIXED,
    )
    x = np.linspace(600, 1000, 4001)
    assert solution(x).max() == pytest.approx(1e-6 * 2**0.25, rel=3e-3)
    on_slope = 200 * 2 / (np.sqrt(9.81) + np.sqrt(4.905))
    crest = 600 + (225 - 200 / np.sqrt(9.81) - on_slope) * np.sqrt(4.905)
    assert x[solution(x).argmax()] == pytest.approx(crest, abs=0.6)  # dispersion delays it


def doubts(u, depth=1, records=()):
    x = np.linspace(0, 100, 1025)
    waves = Waves(x, np.zeros(1), u(x)[None], False, records)
    return equation("surface_waves", depth=depth).doubts(waves)


def packet(height, k):
    return lambda x: height * np.exp(-(((x - 30) / 10) ** 2)) * np.cos(k * (x - 30))


def test_a_fair_wave_raises_no_doubt():
    assert doubts(lambda x: 0.25 / np.cosh(0.433 * (x - 50)) ** 2) == []
    assert doubts(packet(0.05, 0.6)) == []
    assert doubts(lambda x: 0 * x) == []


def test_a_high_or_short_wave_does():
    (high,) = doubts(packet(0.6, 0))
    assert "too high" in high and "reach 0.6 in a depth of 1" in high
    (short,) = doubts(packet(0.01, 1.3))
    assert "too short" in short and "below 6.28" in short
    t = np.linspace(0, 60, 2048)
    (fed,) = doubts(lambda x: 0 * x, records=[Record(0, t, 0.01 * np.sin(2.8 * t))])
    assert "too short" in fed


def test_so_does_one_that_deeper_water_ahead_turns_back():
    """In a depth of 0.2, k = 3 has 0.63 Hz. A depth of 0.8 carries up to 0.525 Hz."""
    (turned,) = doubts(packet(0.005, 3), depth="where(x < 70, 0.2, 0.8)")
    assert "above 0.525 Hz" in turned and "depth of 0.8 at x = 70" in turned
    assert doubts(packet(0.005, 2), depth="where(x < 70, 0.2, 0.8)") == []
    assert doubts(packet(0.005, 3), depth="where(x > 3, 0.2, 0.8)") == []
