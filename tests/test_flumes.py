"""Run the tutorial of docs/flumes.md as its reader would."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import kdv_dolfinx

PAGE = (Path(__file__).parents[1] / "docs" / "flumes.md").read_text()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    for name, text in re.findall(r"`(\S+)`:\n\n```\w+\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE):
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


def test_the_measured_flume_follows_the_rays(command):
    _, *arguments = shlex.split(re.search(r"```sh\n(.*)", PAGE)[1])
    result = command(*arguments)
    assert result.returncode == 0, result.stderr
    run = kdv_dolfinx.load("results/flume")
    assert (run.warnings, run.times.tolist()) == ([], [100, 104, 108, 112])
    times, heights = run.records.times, run.records.fields["u"]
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


@pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")
def test_the_script_runs_the_built_in_cases():
    names = runpy.run_path("flumes.py")
    # The burst's energy passes both gauges, at the group speed.
    energies = names["heights"] ** 2
    np.testing.assert_allclose(energies.sum(0) * 0.02, (names["burst"] ** 2).sum() * 0.05, 0.03)
    centres = names["times"] @ energies / energies.sum(0)
    speed = np.sqrt(9.81 * 0.4)
    speed *= 1 - (np.pi / 2 / speed * 0.4) ** 2 / 2
    assert 15 / np.diff(centres)[0] == pytest.approx(speed, rel=0.03)

    crests = names["bore"].u.max(axis=1)
    assert (np.diff(crests) > 0).all()
    assert 1.85 < crests[-1] < 2
    # The step feeds the window with mass at the rate 1/2, but for the ripples at its left end.
    assert np.diff(names["bore"].invariants["mass"][[0, -1]]) == pytest.approx(22.5, abs=0.3)

    shelf = names["shelf"]
    assert shelf.u[-1, 0] == pytest.approx(-12 * np.sin(2 * np.pi * 60e3 / 44712))
    assert shelf.estimated_error < 1e-3
