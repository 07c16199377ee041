"""The first steps and the guides run as printed, and give what they say."""

import csv
from pathlib import Path

import numpy as np
import pytest
from manual import follow

import kdv_dolfinx as kdv
from kdv_dolfinx.symbolic.contract import FormFile

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_first_steps():
    names = follow("first-steps.md")
    assert [names["wave"](2.0), names["again"](2.0)] == pytest.approx([3, 3], rel=1e-5)
    assert names["wave"].invariants["mass"] == pytest.approx(12)
    assert Path("wave.png").exists() and Path("results/wave/overview.png").exists()


def test_periodic():
    names = follow("guides/periodic.md")
    assert names["modes"].is_soliton.sum() == 8
    assert names["check"].error < 1e-6
    assert names["study"].rows[-1]["rate"] == pytest.approx(3, abs=0.3)

    crests = names["bore"].u.max(axis=1)
    assert (np.diff(crests) > 0).all()
    assert 1.85 < crests[-1] < 2
    # The step feeds the window with mass at the rate 1/2, but for the ripples at its left end.
    assert np.diff(names["bore"].invariants["mass"][[0, -1]]) == pytest.approx(22.5, abs=0.3)


def test_flume():
    names = follow("guides/flume.md")
    run = kdv.load("results/flume")
    assert (run.warnings, run.times.tolist()) == ([], [100, 104, 108, 112])
    times = run.records.times
    heights = run.records.fields["u"]
    assert len(times) == 601

    # Green's law, and the speed of a crest that is far longer than the depth.
    x = np.linspace(0, 12, 1001)
    depth = np.interp(x, [4, 10], [0.4, 0.25])
    crest = 0.02 * (0.4 / depth) ** 0.25
    arrival = 103 + np.trapezoid(1 / (np.sqrt(9.81 * depth) * (1 + 1.5 * crest / depth)), x)
    assert heights[:, 1].max() == pytest.approx(crest[-1], rel=0.08)
    assert times[heights[:, 1].argmax()] == pytest.approx(arrival, abs=0.15)
    unmeasured, probe = run.summary["gauges"]
    assert unmeasured["difference"] is None
    assert 0.01 < probe["difference"] < 0.5

    # The burst's energy passes both gauges, at the group speed.
    energies = names["heights"] ** 2
    np.testing.assert_allclose(energies.sum(0) * 0.02, (names["burst"] ** 2).sum() * 0.05, 0.03)
    centres = names["times"] @ energies / energies.sum(0)
    speed = np.sqrt(9.81 * 0.4)
    speed *= 1 - (np.pi / 2 / speed * 0.4) ** 2 / 2
    assert 15 / np.diff(centres)[0] == pytest.approx(speed, rel=0.03)


def test_shelf():
    with pytest.warns(kdv.KdVWarning, match="inversions"):
        names = follow("guides/shelf.md")
    assert len(names["tide"].warnings) == len(names["section"].turning_points) == 1
    assert Path("section.png").exists()

    shelf = names["shelf"]
    assert shelf.u[-1, 0] == pytest.approx(-12 * np.sin(2 * np.pi * 60e3 / 44712))
    assert shelf.estimated_error < 1e-3


def test_training_set():
    names = follow("guides/training-set.md")
    assert names["inputs"].shape == names["targets"].shape == (40, 128)
    assert names["more"].u.std(axis=-1) == pytest.approx(np.full((4, 11), 0.3), rel=1e-4)


def test_fit():
    found = follow("guides/fit.md")["found"]
    pairs = zip(found.values.values(), found.errors.values(), (1, 3), strict=True)
    assert all(abs(value - truth) < 3 * error < 0.1 for value, error, truth in pairs)


def test_own_equation():
    names = follow("guides/own-equation.md")
    *_, last = csv.DictReader(Path("results/verify/study.csv").read_text().splitlines())
    assert float(last["rate"]) == pytest.approx(4, abs=0.2)
    assert float(last["error"]) < 1e-5

    assert names["linear"].error < 1e-4
    assert np.ptp(names["chaos"].invariants["mass"]) < 1e-9
    assert Path("kuramoto.png").exists()

    form = FormFile("rough_bed.py")
    assert "drag" in form.parameters and form.has_hook("doubts")


@pytest.mark.processes
def test_cluster():
    follow("guides/cluster.md")
    assert kdv.load("results/long").times[-1] == 1.5
