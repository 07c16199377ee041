"""A solution between its frames and its points."""

import pickle

import numpy as np
import pytest

import kdv_dolfinx as kdv
from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.results.dense_output import Replay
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
    """The end times of the runs that evaluation has started."""
    ends, replay = [], Replay.__call__
    monkeypatch.setattr(Replay, "__call__", lambda s, *a: ends.append(a[0]) or replay(s, *a))
    return ends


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


def test_enough_frames_need_only_one_short_check(runs):
    found = kdv.solve(initial=WAVE, **GRID)
    times = np.array([0.013, 0.777, 1.999])
    assert error(found(X, times[:, None]), soliton(X, times[:, None])) < 2e-4
    assert found.estimated_error_at(0.777) < 1e-4 and found.estimated_error_at(2) == 0
    assert len(runs) == 1 and runs[0] < 0.02


@pytest.mark.parametrize("few", [{"frames": 2}, {"frames": 3, "points": 16}], ids=str)
def test_few_frames_or_points_are_made_up_for(few, runs):
    found = kdv.solve(initial=WAVE, **GRID, **few)
    for t in (0, 0.3, 1, 1.1, 1.2, 1.3, 1.4, 1.5):
        assert error(found(X, t), soliton(X, t)) < 2e-4
    assert len(runs) == 3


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
    with pytest.warns(kdv.KdVWarning, match="off by about .* form file of its own"):
        kdv.load(tmp_path / "own")(X, 0.7)
    assert error(found(X, 0.7), soliton(X, 0.7)) < 2e-4
    form.write_text(form.read_text() + "\n")
    with pytest.warns(kdv.KdVWarning, match="files has changed"):
        found(X, 0.8)


def test_a_function_that_has_changed_is_not_solved_in_silence():
    heights = [1.0]
    found = kdv.solve(initial=lambda x: heights[0] * soliton(x, 0), frames=2, **GRID)
    copy = pickle.loads(pickle.dumps(found))
    heights[0] = 2
    with pytest.raises(kdv.InputError, match="initial data has changed"):
        found(X, 1)
    assert error(copy(X, 1), soliton(X, 1)) < 3e-4
