"""A solution between its frames and its points."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import ufl

import kdv_dolfinx as kdv
from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.drivers.trajectory import Trajectory
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.results.interpolation import interpolated

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")
GRID = {"interval": (-20, 20), "cells": 80, "step": 0.05, "end": 2}
WAVE = "3*sech(x/2)^2"
X = np.linspace(-20, 20, 333)


def soliton(x, t):
    return 3 / np.cosh((x - t) / 2) ** 2


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.fixture
def runs(monkeypatch):
    """A list that grows whenever evaluation repeats a whole run."""
    started, start = [], Trajectory.__init__
    monkeypatch.setattr(Trajectory, "__init__", lambda *a: started.append(1) or start(*a))
    return started


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(("count", "points"), [(6, 400), (12, 400), (40, 400), (99, 48), (99, 90)])
def test_the_estimate_bounds_the_error_of_interpolation(periodic, count, points):
    x = np.linspace(-20, 20, points, endpoint=not periodic)
    times = 4 - 8 * np.linspace(0, 1, count) ** 1.2
    u = {"u": soliton(x, times[:, None])}
    frames = Frames("", (-20, 20), x, times, u, {}, x[:0], {}, periodic=periodic)
    for t in (3.97, 0.3, -3.9):
        function, estimate = interpolated(frames, t)
        assert error(function(X)[0], soliton(X, t)) < estimate
        assert estimate < 1e-4 or count < 40 or points < 400


def test_stored_values_need_no_repetition(runs):
    found = kdv.solve(initial=WAVE, **GRID)
    assert (found(found.x, found.times[:-1, None]) == found.u[:-1]).all()
    assert error(found(X), soliton(X, 2)) < 2e-4 and found.estimated_error_at(2) == 0
    assert found(X[:0], t=1).shape == (0,) and not runs


@pytest.mark.parametrize("grid", [GRID, {"interval": (-20, 20), "end": 2}], ids=["fixed", "auto"])
def test_one_repetition_serves_all_times_in_any_order(grid, runs):
    found = kdv.solve(initial=WAVE, frames=3, points=16, **grid)
    times = np.r_[0, 1, np.random.default_rng(0).uniform(0, 2, 12)]
    singly = np.array([found(X, t) for t in times])
    assert error(singly, soliton(X, times[:, None])) < 2e-4
    assert error(found(X, times[:, None]), singly) < 1e-6
    assert (found(X, times[2]) == singly[2]).all() and len(runs) == 1


def test_a_pulse_between_two_frames_is_found():
    def paddle(t):
        return np.sin(t / 100) + np.exp(-(((t - 105) / 0.5) ** 2))

    ends = {"left": {"u": "sin(t/100) + exp(-((t - 105)/0.5)^2)"}, "right": {}}
    transport = {"nonlinearity": 0, "dispersion": 0, "advection": 5, "interval": [0, 5]}
    found = kdv.solve(initial="sin(-x/500)", end=200, frames=21, boundary=ends, **transport)
    x = np.linspace(0, 5, 201)
    assert error(found(x, 105.2), paddle(105.2 - x / 5)) < 1e-6
    assert found.estimated_error_at(105.2) < 1e-6


def test_a_pulse_that_no_frame_holds_is_found():
    ends = {"left": {"u": "exp(-((t - 5)/0.5)^2)"}, "right": {}}
    transport = {"nonlinearity": 0, "dispersion": 0, "advection": 5, "interval": [0, 5]}
    found = kdv.solve(initial="0", end=20, frames=2, boundary=ends, **transport)
    x = np.linspace(0, 5, 201)
    assert error(found(x, 5.3), np.exp(-(((0.3 - x / 5) / 0.5) ** 2))) < 1e-5


@pytest.mark.parametrize("end", [1, -1])
def test_a_ripple_between_the_points_is_found_also_after_saving(end, tmp_path):
    def wave(x, t):
        return np.cos(x + 1e-6 * t) + 0.1 * np.cos(62 * x + 1e-6 * 62**3 * t)

    linear = {"nonlinearity": 0, "dispersion": 1e-6, "interval": [0, "2*pi"]}
    found = kdv.solve(initial=wave, end=end, points=64, **linear)
    found.save(tmp_path)
    times = end * np.array([0.3, 0, 0.123])
    for result in (found, kdv.load(tmp_path)):
        assert error(result(X, times[:, None]), wave(X, times[:, None])) < 1e-6
        assert (result.estimated_error_at(times) < 1e-6).all()


@pytest.mark.parametrize("basis", ["elements", "fourier"])
def test_an_extended_run_is_repeated_from_its_start(basis, tmp_path):
    case = {"interval": (-20, 20), "basis": basis, "tolerance": 1e-4, "plot": False}
    kdv.solve(initial=WAVE, end=1, frames=2, output=tmp_path, **case)
    found = kdv.resume(tmp_path, end=3)
    for t in (0.4, 2.7):
        assert error(found(X, t), soliton(X, t)) < 2 * found.estimated_error_at(t) < 2e-4


def test_a_wave_with_one_period_to_a_frame_does_not_stand_still():
    linear = {"nonlinearity": 0, "interval": (0, "2*pi"), "cells": 24, "step": 0.2}
    found = kdv.solve(initial="sin(x)", end="16*pi", frames=9, **linear)
    assert error(found(X, 8), np.sin(X + 8)) < 1e-3


def test_a_stored_run_is_solved_again_but_not_its_own_form_file(tmp_path):
    kdv.solve(initial=lambda x: soliton(x, 0), frames=2, **GRID).save(tmp_path / "saved")
    assert error(kdv.load(tmp_path / "saved")(X, 0.7), soliton(X, 0.7)) < 3e-4

    form = tmp_path / "mine.py"
    form.write_bytes(builtin_forms()["kdv"].read_bytes())
    found = kdv.solve(
        initial=WAVE, form=form, frames=5, output=tmp_path / "own", plot=False, **GRID
    )
    loaded = kdv.load(tmp_path / "own")
    for call in (lambda: loaded(X, 0.7), lambda: loaded.estimated_error_at(0.5)):
        with pytest.warns(kdv.KdVWarning, match="off by about .* form file of its own"):
            call()
    form.write_text(form.read_text().replace("p.dispersion", "2 * p.dispersion"))
    for result in (found, pickle.loads(pickle.dumps(found))):
        assert error(result(X, 0.7), soliton(X, 0.7)) < 2e-4


def test_a_function_that_has_changed_is_not_called_again():
    heights = [1.0]
    found = kdv.solve(initial=lambda x: heights[0] * soliton(x, 0), frames=2, **GRID)
    level = kdv.study(initial=lambda x: heights[0] * soliton(x, 0), sweep={"frames": [2]}, **GRID)
    heights[0] = 2
    for result in (found, pickle.loads(pickle.dumps(found)), level.solutions[0]):
        assert error(result(X, 1), soliton(X, 1)) < 3e-4


def test_a_form_that_has_changed_is_never_solved_in_its_place():
    speeds = [0.0]

    def residual(u, u_t, v, p):
        return (u_t + (speeds[0] + u) * u.dx(0) + u.dx(0, 0, 0)) * v * ufl.dx

    case = {"form": SimpleNamespace(residual=residual), "interval": (-20, 20), "end": 2}
    found = kdv.solve(initial=WAVE, frames=2, **case)
    study = kdv.study(initial=WAVE, sweep={"frames": [2]}, **case)
    speeds[0] = 5.0
    assert error(found(X, 1), soliton(X, 1)) < found.estimated_error_at(1) + 1e-7 < 2e-6
    with pytest.raises(kdv.InputError, match="has changed since"):
        study.solutions[0](X, 1)


def test_a_saved_result_notices_that_its_data_file_has_changed(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.c_[X, 0 * X])
    data = {"a": tmp_path / "a.txt"}
    kdv.solve(initial=WAVE, data=data, advection="a(x)", frames=2, **GRID).save(tmp_path / "out")
    assert error(kdv.load(tmp_path / "out")(X, 1), soliton(X, 1)) < 2e-4
    np.savetxt(tmp_path / "a.txt", np.c_[X, 0 * X + 1])
    with pytest.raises(kdv.InputError, match="data files has changed"):
        kdv.load(tmp_path / "out")(X, 1)
