"""An open end gives the result of the longer line, with an honest estimate."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import airy

import kdv_dolfinx
from kdv_dolfinx import InputError, KdVWarning
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.diagnostics.corners import corner_warnings
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.solutions import sech

OPEN = {"interval": [-10, 10], "boundary": {"left": "open", "right": "open"}}
TOLERANCE = 1e-4
PULSE_ON_A_SIGNAL = "sin(40*t)*exp(-x^2) + exp(-((x - 500)/0.02)^2 - ((t - 3.3)/0.001)^2)"


def solve(**keywords):
    return kdv_dolfinx.solve(**OPEN | {"tolerance": TOLERANCE, "points": 201} | keywords)


def problem(**keywords):
    return Problem(load_case({}, keyword_changes(OPEN | {"end": 5, "initial": 0} | keywords)))


def soliton(x, t):
    return 3 * sech((x - t) / 2) ** 2


def assert_honest(run, right, tolerance=TOLERANCE):
    norms = np.linalg.norm(run.u, axis=1)
    error = np.linalg.norm(run.u[-1] - right) / max(norms[-1], 0.01 * norms.max())
    assert error / 2 < run.estimated_error < tolerance


@pytest.mark.parametrize(
    ("start", "end"),
    [(0, 11), (0, 45), (-30, 0), (25, -9)],
    ids=["leaves", "left", "enters", "back"],
)
def test_a_soliton_passes(start, end):
    run = solve(initial=soliton, start=start, end=end, gauges=[-10, 10], gauge_step=0.1)
    assert_honest(run, soliton(run.x, end))
    records = soliton(run.records.positions, run.records.times[:, None])
    assert np.abs(run.records.fields["u"] - records).max() < 3 * TOLERANCE


def test_negative_dispersion_mirrors_the_line():
    run = solve(initial=lambda x: -soliton(-x, 0), dispersion=-1, end=11)
    assert_honest(run, -soliton(-run.x, 11))


def test_the_units_do_not_matter():
    run = solve(
        interval=[1e6, 1.02e6],
        initial=lambda x: 1e-3 * soliton((x - 1.01e6) / 1e3, 0),
        nonlinearity=1e2,
        dispersion=1e5,
        end=11e4,
    )
    assert_honest(run, 1e-3 * soliton((run.x - 1.01e6) / 1e3, 11))


def test_short_fast_waves_come_in_and_leave():
    def packet(x):
        return np.exp(-((x - 40) ** 2) / 4) * np.cos(4 * x)

    run = solve(initial=packet, nonlinearity=0, end=1)
    x = np.arange(-300, 100, 0.1)
    k = 2 * np.pi * np.fft.rfftfreq(len(x), 0.1)
    line = np.fft.irfft(np.fft.rfft(packet(x)) * np.exp(1j * k**3))
    assert_honest(run, np.interp(run.x, x, line))


@pytest.mark.parametrize(
    ("other", "keywords"),
    [
        ((0.001, 150, 5, 5), {"end": 2}),
        ((0.2, 300, 0.5, 0), {"end": 2}),
        ((20, 0, 4, 1.9), {"end": 10, "advection": 12}),
        ((20, 0, 4, 2.4), {"end": 8, "form": "kawahara", "fifth": -0.05}),
        ((1, -301, 1, 0), {"end": 300, "advection": 1, "dispersion": 1e-6}),
    ],
    ids=["weak packet", "far spike", "standing carrier", "fifth order", "carried in"],
)
def test_two_scales_on_the_linear_line(other, keywords):
    initial = "exp(-(x/2)^2) + {}*exp(-((x - {})/{})^2)*cos({}*x)".format(*other)
    run = solve(initial=initial, nonlinearity=0, tolerance=1e-3, frames=2, **keywords)
    height, centre, width, carrier = other
    x = 0.1 * np.arange(-(2**15), 2**15)
    u = np.exp(-((x / 2) ** 2)) + height * np.exp(-(((x - centre) / width) ** 2)) * np.cos(
        carrier * x
    )
    k = 2 * np.pi * np.fft.rfftfreq(len(x), 0.1)
    p = {"advection": 0, "dispersion": 1, "fifth": 0} | keywords
    frequency = p["advection"] * k - p["dispersion"] * k**3 - p["fifth"] * k**5
    line = np.fft.irfft(np.fft.rfft(u) * np.exp(-1j * frequency * p["end"]))
    assert_honest(run, np.interp(run.x, x, line), 1e-3)


@pytest.mark.parametrize(("left", "right"), [(1, 0), (0, 1)])
def test_a_bore_is_that_of_a_wider_window(left, right):
    step = {"initial": f"{left} + ({right - left})*(1 + tanh(x/2))/2", "end": 20}
    run = solve(**step)
    assert_honest(run, solve(**step, interval=[-60, 60], tolerance=TOLERANCE / 100)(run.x))


def test_samples_beyond_the_window_count():
    x = np.linspace(-50, 20, 701)
    run = solve(initial=(x, soliton(x, -20)), end=20)
    assert_honest(run, soliton(run.x, 0))
    assert run.warnings == []


def test_a_sudden_inflow_becomes_the_integral_of_airys_function():
    inflow = {"interval": [0, 10], "boundary": {"left": {"u": 1}, "right": "open"}}
    with pytest.warns(KdVWarning, match="u = 0 at the left end, and the condition .* from 1"):
        run = solve(**inflow, initial=0, nonlinearity=0, end=9, points=21)
    assert_honest(run, [1 - 3 * quad(lambda s: airy(s)[0], 0, x / 3)[0] for x in run.x])


@pytest.mark.filterwarnings("ignore:A coefficient changes within")
def test_the_noise_of_a_fast_record_does_not_become_waves():
    t = np.linspace(0, 20, 40001)
    clean = np.sin(t) * np.tanh(t / 2) ** 2
    case = {"interval": [0, 10], "boundary": {"left": {"u": "paddle(t)"}, "right": "open"}}
    case |= {"initial": 0, "end": 20, "advection": 2, "nonlinearity": 0, "tolerance": None}
    case |= {"cells": 8, "degree": 10, "step": 1, "stages": 8, "frames": 2}
    noise = np.random.default_rng(0).normal(0, 0.01, len(t)) * (t < 18) * (t > 1)
    quiet, noisy = (solve(**case, data={"paddle": (t, u)}).u[-1] for u in (clean, clean + noise))
    assert np.abs(noisy - quiet).max() < 0.001


def test_a_fifth_order_whose_long_waves_run_inward():
    case = {"form": "kawahara", "fifth": -1, "initial": "exp(-x^2/9)", "end": 20}
    run = solve(**case, tolerance=3e-6)
    assert_honest(run, solve(**case, interval=[-60, 60], tolerance=1e-8)(run.x))


def test_an_extended_run_gets_a_longer_line(tmp_path):
    case = {"initial": "3*sech(x/2)^2", "gauges": [9], "gauge_step": 0.5, "plot": False}
    solve(**case, end=1, frames=2, output=tmp_path)
    run = kdv_dolfinx.resume(tmp_path, end=12)
    assert_honest(run, soliton(run.x, 12))
    np.testing.assert_allclose(run.records.times, np.arange(25) / 2)


def test_every_aim_has_a_ramp_of_its_own():
    line = problem(tolerance=1e-4).line
    depths = [line.for_error(aim).layers[0].depth for aim in np.geomspace(0.3, 1e-11, 12)]
    assert (np.diff(depths) > 0.02 * depths[-1]).all()


def test_the_ramp_widens_about_the_wavenumber_that_stands_still():
    (_, layer) = problem(initial="exp(-(x - 10)^2)", advection=12, end=400).line.layers
    # The frequency 12 k - k^3 is greatest at k = 2, where its curvature is 12.
    assert layer.width == pytest.approx((12 * 400) ** 0.5, rel=0.05)


def test_a_smaller_aim_follows_the_waves_further():
    line = problem(initial=soliton, end=1000, tolerance=1e-4).line
    edges = [line.for_error(aim).layers[1].edge for aim in (1e-4, 3e-5, 1e-6, 1e-9)]
    assert edges[0] < 100 < edges[1] < edges[2] < 1000 < edges[3]


@pytest.mark.parametrize(
    ("keywords", "nearest", "farthest"),
    [
        ({"initial": "exp(-(x - 500)^2)"}, 502, 520),
        ({"initial": "1/(1 + x^2)"}, 10, 100),
        ({"initial": "atan(x)"}, 10, 150),
        ({"initial": "exp(10*x)/(1 + exp(10*x))^2"}, 10, 20),  # which overflows far out
        ({"form": "forced_kdv", "forcing": "exp(-(x - 50)^2 - ((t - 3.3)/0.02)^2)"}, 52, 60),
        ({"initial": "exp(-x^2) + 0.001*exp(-((x - 5003)/0.01)^2)"}, 5003, 5004),
        ({"form": "forced_kdv", "forcing": PULSE_ON_A_SIGNAL}, 500, 501),
        ({"advection": -7}, 44, 46),
    ],
)
def test_the_buffer_holds_what_can_reach_the_window(keywords, nearest, farthest):
    assert (
        nearest
        <= problem(**keywords, tolerance=1e-6).line.for_error(1e-6).layers[1].edge
        < farthest
    )


def test_a_bed_may_dry_out_beyond_the_waves_reach():
    beach = {
        "form": "surface_waves",
        "interval": [0, 20],
        "depth": "1 - x/25",
        "boundary": {"left": {"u": "0.01*sin(t)^3"}, "right": "open"},
    }
    assert 24 < problem(**beach, end=5).line.interval[1] < 25
    with pytest.raises(InputError, match=r"invalid near x = 2[45].* within the waves' reach"):
        problem(**beach, end=30)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"initial": "sin(x)"}, "initial data does not level off beyond the open left end"),
        ({"initial": "exp(-x^2) + 1e-4*sin(x)"}, "ripple on the initial data does not level"),
        ({"initial": "sqrt(x + 11)"}, "not finite at x = -11"),
        ({"form": "forced_kdv", "forcing": "cos(x - t)"}, "forcing does not level off"),
        ({"initial": lambda x: np.ones(21)[(x + 10).astype(int)]}, "at every x beyond it"),
        ({"dispersion": "cos(t)"}, "waves that had left would come back"),
        ({"weight": "linear"}, 'Set it to "none"'),
    ],
)
def test_a_line_that_cannot_go_on_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        problem(**keywords)


def test_samples_that_stop_on_a_slope_get_a_warning():
    x = np.linspace(-10, 10, 401)
    noise = np.random.default_rng(0).normal(0, 0.02, len(x))
    assert corner_warnings(problem(initial=(x, np.exp(-(x**2)) + noise))) == []
    (warning,) = corner_warnings(problem(initial=(x, np.exp(x - 10))))
    assert "do not level off at x = 10" in warning


SPLIT = """
import sys, kdv_dolfinx, numpy as np
from mpi4py import MPI
run = kdv_dolfinx.solve(
    interval=[0, 10], boundary={"left": {"u": "sin(t)^3"}, "right": "open"}, initial=0, end=3,
    cells=9, degree=10, step=0.25, frames=3, gauges=[0, 4, 10], gauge_step=0.4, split=True,
)
assert run.summary["ranks"] == MPI.COMM_WORLD.size
if MPI.COMM_WORLD.rank == 0:
    np.save(sys.argv[1], np.r_[run.u.flat, run.records.fields["u"].flat, run.invariants["mass"]])
"""


def test_a_split_run_equals_the_serial_one(python, tmp_path):
    for ranks in (1, 3):
        result = python("-c", SPLIT, f"{ranks}.npy", ranks=ranks)
        assert result.returncode == 0, result.stderr
    np.testing.assert_allclose(np.load(tmp_path / "3.npy"), np.load(tmp_path / "1.npy"), 0, 1e-9)
