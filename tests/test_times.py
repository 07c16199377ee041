"""A run's start and direction, and the times at which it records."""

import numpy as np
import pytest

import kdv_dolfinx
from kdv_dolfinx import InputError
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case

SOLITON = {"interval": [-4, 4], "exact": "3*sech((x - t)/2)^2"}
FIXED = {"cells": 40, "degree": 3, "step": 0.1, "stages": 4, "plot": False}
ENDS = SOLITON | FIXED | {"boundary": {"left": "exact", "right": "exact"}}


def output(**keywords):
    return load_case({}, keyword_changes(SOLITON | keywords)).output


def soliton(x, t):
    return 3 / np.cosh((x - np.asarray(t)[:, None]) / 2) ** 2


def test_listed_times_gain_the_ends_and_follow_the_run():
    listed = [0.3, 1.5, 0.1 + 0.2, 2]
    assert output(start=2, end=-1, times=listed).frame_times.times.tolist() == [2, 1.5, 0.3, -1]


def test_gauges_reach_the_end_on_a_clock_that_starts_late():
    times = output(start=1.7e9, end=1.7e9 + 10.3, gauges=[0], gauge_step=0.1).gauge_times.times
    assert (len(times), times[-1]) == (104, 1.7e9 + 10.3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"times": [2]}, "t = 2, and the run goes from 0 to 1"),
        ({"times": [0.5], "frames": 3}, "both times and frames"),
        ({"gauge_step": 0.1}, "without gauges"),
        ({"gauges": [0], "gauge_step": 2}, "gauge_step"),
        ({"gauges": [0, 1], "measured": ["t"]}, "each of 2 gauges"),
        ({"start": 1}, "differs from the start"),
    ],
)
def test_times_that_make_no_sense_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        output(end=1, **keywords)


def test_a_backward_run_is_extended_backward(tmp_path):
    kdv_dolfinx.solve(**ENDS, start=2, end=1, frames=3, gauges=[1], gauge_step=0.3, output=tmp_path)
    with pytest.raises(InputError, match="Give an earlier end"):
        kdv_dolfinx.resume(tmp_path, end=3)
    run = kdv_dolfinx.resume(tmp_path, end=0)
    np.testing.assert_allclose(run.times, [2, 1.5, 1, 0.5, 0])
    np.testing.assert_allclose(run.u, soliton(run.x, run.times), atol=1e-5)
    np.testing.assert_allclose(run.records.times, 2 - 0.3 * np.arange(7))
    np.testing.assert_allclose(run.records.fields["u"], soliton(1, run.records.times), atol=1e-5)


def test_without_a_gauge_step_records_are_compared_at_the_frames(tmp_path):
    measured = ["none", "3.3*sech((1 - t)/2)^2"]
    kdv_dolfinx.solve(
        **ENDS, end=1, times=[0.25], gauges=[0, 1], measured=measured, output=tmp_path
    )
    run = kdv_dolfinx.resume(tmp_path, end=1.5)
    assert run.records.times.tolist() == run.times.tolist() == [0, 0.25, 1.5]
    differences = [gauge["difference"] for gauge in run.summary["gauges"]]
    assert differences == [None, pytest.approx(1 / 11, rel=1e-4)]


@pytest.mark.parametrize(
    ("keywords", "order"),
    [
        ({"scheme": "implicit-euler", "stages": None}, 1),
        ({"scheme": "gauss", "stages": 1}, 2),
        ({"stages": 2}, 3),
        ({"stages": 2, "iteration": "fixed-point"}, 3),
        ({"stages": 2, "petsc": {"pc_type": "lu"}}, 3),
    ],
)
@pytest.mark.filterwarnings("ignore:The run is under-resolved")
def test_every_scheme_takes_ends(keywords, order):
    case = ENDS | {"cells": 80, "start": 1, "end": 2, "frames": 2} | keywords
    coarse, fine = (kdv_dolfinx.solve(**case | {"step": step}).error for step in (0.1, 0.05))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)
