"""The families of exact solutions, against PDEs that are written out again here."""

from types import SimpleNamespace

import numpy as np
import pytest

from kdv_dolfinx import InputError, solutions
from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.symbolic.contract import FormFile

PERIOD, POINTS = 160.0, 4096
X = np.linspace(-PERIOD / 2, PERIOD / 2, POINTS, endpoint=False)
COEFFICIENTS = {"advection": 0.3, "nonlinearity": 1.7, "dispersion": 0.6, "period": PERIOD}
COEFFICIENTS |= {"cubic": -0.8, "viscosity": 9.0, "fifth": 0.2, "a": 0.7, "b": -1.9, "power": 2}
# Over a level bed, the functions of the depth that internal waves have are KdV's coefficients.
COEFFICIENTS |= {"depth": 2.0, "gravity": 0.5, "c": lambda _: 0.3}
COEFFICIENTS |= {"alpha": lambda _: 1.7, "beta": lambda _: 0.6, "given_in_x": ()}
COEFFICIENTS |= {"alpha1": lambda _: -0.8}
P = SimpleNamespace(**COEFFICIENTS)
NEGATIVE = {"nonlinearity": -1.7}
BACKWARD = {"dispersion": -0.6}


def d(u, order=1):
    """Differentiate by Fourier series, without the modes that are round-off."""
    modes = np.fft.rfft(u)
    modes[np.abs(modes) < 1e-15 * np.abs(modes).max()] = 0
    return np.fft.irfft(modes * (2j * np.pi * np.fft.rfftfreq(POINTS, PERIOD / POINTS)) ** order)


def kdv(u, u_t, p, power=1):
    return u_t + (p.advection + p.nonlinearity * u**power) * d(u) + p.dispersion * d(u, 3)


def hirota_satsuma(fields, rates, p):
    u, w = fields
    return rates - [p.a * (d(u, 3) + 6 * u * d(u)) + 2 * p.b * w * d(w), -d(w, 3) - 3 * u * d(w)]


def bbm(u, u_t, p):
    return u_t + (p.advection + p.nonlinearity * u) * d(u) - p.dispersion * d(u_t, 2)


def benjamin_ono(u, u_t, p):
    k = 2 * np.pi * np.fft.rfftfreq(POINTS, PERIOD / POINTS)
    nonlocal_term = np.fft.irfft(k * np.fft.rfft(d(u)))
    return u_t + (p.advection + p.nonlinearity * u) * d(u) - p.dispersion * nonlocal_term


def surface_waves(u, u_t, p):
    c, h = np.sqrt(p.gravity * p.depth), p.depth
    return u_t + c * (1 + 1.5 * u / h) * d(u) + c * h**2 / 6 * d(u, 3)


def serre(fields, rates, p):
    (eta, w), (eta_t, w_t) = fields, rates
    h = p.depth + eta
    dispersion = d(h**3 * (d(w_t) + w * d(w, 2) - d(w) ** 2)) / (3 * h)
    return np.array([eta_t + d(h * w), w_t + w * d(w) + p.gravity * d(eta) - dispersion])


RESIDUALS = {
    "green_naghdi": serre,
    "benjamin_ono": benjamin_ono,
    "surface_waves": surface_waves,
    "internal_waves": lambda u, u_t, p: kdv(u, u_t, p) + p.cubic * u**2 * d(u),
    "schamel": lambda u, u_t, p: kdv(u, u_t, p, 0.5),
    "kdv": kdv,
    "generalised_kdv": lambda u, u_t, p: kdv(u, u_t, p, p.power),
    "gardner": lambda u, u_t, p: kdv(u, u_t, p) + p.cubic * u**2 * d(u),
    "kdv_burgers": lambda u, u_t, p: kdv(u, u_t, p) - p.viscosity * d(u, 2),
    "kawahara": lambda u, u_t, p: kdv(u, u_t, p) - p.fifth * d(u, 5),
    "bbm": bbm,
    "hirota_satsuma": hirota_satsuma,
}
EXAMPLES = [
    ("kdv", "soliton", {"height": 2, "position": 79}, {}),
    ("kdv", "soliton", {"height": -2}, NEGATIVE),
    ("kdv", "soliton", {"height": -2}, BACKWARD),
    ("kdv", "solitons", {"heights": [3, 1, 2], "positions": [-3, 2, 0]}, {}),
    ("kdv", "solitons", {"heights": [-3, -1], "positions": [-1, 1]}, BACKWARD),
    ("kdv", "two_soliton", {"a": 0.4, "b": 1.1, "collision": 1}, {}),
    ("kdv", "two_soliton", {}, BACKWARD),
    ("kdv", "cnoidal", {"m": 0.9, "crests": 12, "trough": -0.4, "position": 1}, {}),
    ("kdv", "cnoidal", {"height": -1.5, "crests": 12}, NEGATIVE),
    *[("generalised_kdv", "soliton", {"height": 1.2}, {"power": n}) for n in (1, 2, 3, 4)],
    ("generalised_kdv", "soliton", {"height": -1.2}, {}),
    ("generalised_kdv", "breather", {"wavenumber": 0.9, "decay": 0.5, "position": 79}, {}),
    ("generalised_kdv", "breather", {"wavenumber": 0.4, "decay": 0.6}, NEGATIVE | BACKWARD),
    ("gardner", "soliton", {"height": 2.1}, {}),
    ("gardner", "soliton", {"height": -5}, {"cubic": 0.8}),
    ("gardner", "soliton", {"height": 1.5}, {"cubic": 0.8, "nonlinearity": 0}),
    ("kdv_burgers", "cole_hopf", {"ratio": 0.8, "position": 3}, {"dispersion": 0}),
    ("kawahara", "soliton", {"position": 2}, {}),
    ("kawahara", "soliton", {}, BACKWARD | {"fifth": -0.2}),
    ("benjamin_ono", "soliton", {"height": 1, "position": 79}, {}),
    ("benjamin_ono", "soliton", {"height": -1}, BACKWARD),
    ("surface_waves", "soliton", {"height": 0.7}, {}),
    ("internal_waves", "soliton", {"height": 2}, {}),
    ("green_naghdi", "soliton", {"height": 0.7, "direction": -1}, {}),
    ("schamel", "soliton", {"height": 2}, {}),
    ("bbm", "soliton", {"height": 2}, {}),
    ("bbm", "soliton", {"height": -2}, {}),
    ("hirota_satsuma", "soliton", {"height": 1.3}, {}),
    ("hirota_satsuma", "soliton", {"height": 1.3}, {"a": -0.7, "b": 1.9}),
]


def family(form, name, arguments, changes):
    function, p = FormFile(form).solutions[name], SimpleNamespace(**COEFFICIENTS | changes)
    return lambda t: function(X, t, p, **arguments), p


@pytest.mark.parametrize(("form", "name", "arguments", "changes"), EXAMPLES)
def test_a_family_solves_its_pde(form, name, arguments, changes):
    u, p = family(form, name, arguments, changes)
    t, dt = 0.7, 1e-3
    u_t = (8 * (u(t + dt) - u(t - dt)) - (u(t + 2 * dt) - u(t - 2 * dt))) / (12 * dt)
    assert np.abs(RESIDUALS[form](u(t), u_t, p)).max() < 1e-6 * np.abs(u_t).max()


def test_every_family_has_an_example():
    tested = {(form, name) for form, name, *_ in EXAMPLES}
    for form in builtin_forms():
        for name, function in FormFile(form).solutions.items():
            owner = "kdv" if function is solutions.KDV_FAMILIES.get(name) else form
            assert (owner, name) in tested


@pytest.mark.parametrize("form", sorted(RESIDUALS.keys() - {"kdv_burgers", "kawahara"}))
def test_a_soliton_has_its_height_at_its_position(form):
    u = np.atleast_2d(family(form, "soliton", {"height": 1.5, "position": X[1000]}, {})[0](0))[0]
    assert (u.argmax(), u.max()) == (1000, pytest.approx(1.5))


def test_a_cnoidal_wave_has_its_height_trough_and_crests():
    u = solutions.cnoidal(X, 0, P, height=1.5, crests=16, trough=-0.2, position=X[7])
    assert u[7::256] == pytest.approx(1.3)
    assert u[7 + 128 :: 256] == pytest.approx(-0.2)


@pytest.mark.parametrize("positions", [(-50, 0, 50), (50, -50, 0), (0, 50, -50)])
def test_solitons_far_apart_start_at_their_positions(positions):
    heights = (3, 1, 2)
    apart = sum(solutions.soliton(X, 0, P, *pair) for pair in zip(heights, positions, strict=True))
    assert solutions.solitons(X, 0, P, heights, positions) == pytest.approx(apart, abs=1e-9)


def test_a_collision_shifts_both_solitons():
    heights, starts, t = np.array([4.0, 1.0]), np.array([-100.0, -60.0]), 60
    k = np.sqrt(heights * P.nonlinearity / (12 * P.dispersion))
    ends = starts + np.log((k[0] + k[1]) / (k[0] - k[1])) / k * [1, -1]
    apart = sum(solutions.soliton(X, t, P, *pair) for pair in zip(heights, ends, strict=True))
    assert solutions.solitons(X, t, P, heights, starts) == pytest.approx(apart, abs=1e-9)


@pytest.mark.parametrize("t", [-10, 0, 3])
def test_the_papers_two_soliton_formula_is_hirotas(t):
    p = SimpleNamespace(advection=0, nonlinearity=1, dispersion=1)
    a, b, x = 0.5, 1.0, X + 0.01  # the paper's formula has a removable pole
    slow, fast = np.sqrt(a / 2) * (x - 2 * a * t), np.sqrt(b / 2) * (x - 2 * b * t)
    numerator = b / np.sinh(fast) ** 2 + a / np.cosh(slow) ** 2
    paper = 6 * (b - a) * numerator / (np.sqrt(a) * np.tanh(slow) - np.sqrt(b) / np.tanh(fast)) ** 2
    assert solutions.two_soliton(x, t, p, a, b) == pytest.approx(paper, abs=1e-11)

    # The collision is symmetric about x = t = 0, so each soliton comes in half its shift away.
    k = np.sqrt([a / 2, b / 2])
    positions = np.log((k[1] + k[0]) / (k[1] - k[0])) / (2 * k) * [1, -1]
    assert solutions.solitons(x, t, p, 12 * k**2, positions) == pytest.approx(paper, abs=1e-11)


@pytest.mark.parametrize(
    ("form", "name", "arguments", "changes"),
    [
        ("kdv", "soliton", {"height": -1}, {}),
        ("kdv", "solitons", {"heights": [1, 1], "positions": [0, 9]}, {}),
        ("kdv", "solitons", {"heights": [1, 2], "positions": [0]}, {}),
        ("kdv", "solitons", {"heights": [], "positions": []}, {}),
        ("kdv", "two_soliton", {"a": 2}, {}),
        ("kdv", "two_soliton", {}, {"nonlinearity": 0}),
        ("kdv", "cnoidal", {"m": 0.5, "height": 1}, {}),
        ("kdv", "cnoidal", {"m": 0.5}, {"nonlinearity": 0}),
        ("kdv", "cnoidal", {"height": 9}, {}),
        ("generalised_kdv", "soliton", {"height": 1}, NEGATIVE),
        ("generalised_kdv", "breather", {"wavenumber": 1, "decay": 1}, {"power": 3}),
        ("gardner", "soliton", {"height": 2.2}, {}),
        ("kdv_burgers", "cole_hopf", {"ratio": 0.5}, {}),
        ("kawahara", "soliton", {}, BACKWARD),
        ("bbm", "soliton", {"height": -0.1}, {}),
        ("hirota_satsuma", "soliton", {"height": 1}, {"b": 1}),
    ],
)
def test_a_wave_that_does_not_exist_is_refused(form, name, arguments, changes):
    with pytest.raises(InputError):
        family(form, name, arguments, changes)[0](0)
