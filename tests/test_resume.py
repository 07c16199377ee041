"""A stopped job, once resumed, gives what an uninterrupted one gives."""

import itertools
import json
import os
import shutil
import signal
import tracemalloc

import numpy as np
import pytest
from processes import assert_one_error, contents, ended, flags, held, started, wait_until

import kdv_dolfinx as kdv
from kdv_dolfinx.case.changes import with_changes
from kdv_dolfinx.methods.elements.method import ElementIntegrator
from kdv_dolfinx.output.frames import read_frames

pytestmark = pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")

# The frames fall between the steps.
EULER = {
    "domain.interval": [-12, 12],
    "domain.cells": 32,
    "domain.degree": 3,
    "domain.weight": "none",
    "initial.expression": "3*sech(x/2)^2",
    "exact.expression": "3*sech((x - t)/2)^2",
    "time.end": 0.4,
    "time.step": 0.01,
    "time.scheme": "implicit-euler",
    "output.points": 64,
    "output.frames": 8,
    "output.gauges": [0.5],
    "output.plot": False,
    "output.checkpoint_seconds": 1e-9,
    "parallel.split": True,
}
GAUSS = EULER | {"time.scheme": "gauss", "time.stages": 2}
OPEN = EULER | dict.fromkeys(("domain.cells", "time.step", "time.scheme"), "auto")
OPEN |= {"accuracy.tolerance": 1e-3}
SELDOM = {"output.checkpoint_seconds": 1000}
LEVELS = [16, 24, 32]


def tables(entries):
    return with_changes({}, entries)


def run_words(entries):
    toml = {key: json.dumps(value) for key, value in entries.items()}
    return ["one-soliton", *flags(toml), "--output", "out"]


def assert_same(solution, expected, tolerance=1e-10):
    np.testing.assert_allclose(solution.times, expected.times, atol=1e-14)
    np.testing.assert_allclose(solution.u, expected.u, atol=tolerance, rtol=0)
    np.testing.assert_allclose(solution.gauges["u"], expected.gauges["u"], atol=tolerance, rtol=0)
    for name, values in expected.invariants.items():
        np.testing.assert_allclose(solution.invariants[name], values, atol=10 * tolerance, rtol=0)
    assert solution.error == pytest.approx(expected.error, abs=tolerance)


def states_during(action, folder, monkeypatch):
    """Return copies of the folder as a kill before each change to its files would leave it."""
    copies = []

    def copying_first(function):
        def wrapped(*arguments, **keywords):
            if (folder / "job.json").exists():
                copies.append(shutil.copytree(folder, folder.with_name(f"state-{len(copies)}")))
            return function(*arguments, **keywords)

        return wrapped

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "pwrite"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        result = action()
    distinct = {
        frozenset((path.relative_to(copy), data) for path, data in contents(copy).items()): copy
        for copy in copies
    }
    assert len(distinct) > 5
    return result, list(distinct.values())


@pytest.mark.parametrize(
    ("entries", "number", "before", "after"),
    [
        (EULER | SELDOM, signal.SIGINT, 1, 1),
        (GAUSS | SELDOM, signal.SIGTERM, 1, 2),
        (EULER | SELDOM, signal.SIGINT, 2, 1),
        (GAUSS, signal.SIGKILL, 2, 1),
        (OPEN | SELDOM, signal.SIGTERM, 2, 1),
    ],
)
def test_run_resumes_after_a_signal(tmp_path, command, entries, number, before, after):
    expected = kdv.solve(tables(entries))
    steps = 17 if entries["time.step"] != "auto" else 2
    with held(tmp_path, steps, "run", *run_words(entries), ranks=before) as process:
        process.send_signal(number)
        result = ended(process)
    if number != signal.SIGKILL:
        assert_one_error(result, 1, "kdv-dolfinx resume out")
        assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "interrupted"
    assert (tmp_path / "out/checkpoint.npz").exists()
    assert 0 < len(read_frames(tmp_path / "out/solution.nc").times) < 8

    if after == 1:
        kdv.resume(tmp_path / "out")
    else:
        assert command("resume", "out", ranks=after).returncode == 0
    solution = kdv.load(tmp_path / "out")
    assert solution.summary["ranks"] == after
    assert_same(solution, expected, 1e-3 if "accuracy.tolerance" in entries else 1e-10)


def test_run_resumes_after_a_kill_in_full_flight(tmp_path):
    entries = EULER | {"time.step": 0.001, "output.frames": 200, "output.checkpoint_seconds": 0.01}
    with started(tmp_path, "-m", "kdv_dolfinx", "run", *run_words(entries)) as process:
        wait_until((tmp_path / "out/checkpoint.npz").exists, process)
        process.kill()
    assert_same(kdv.resume(tmp_path / "out"), kdv.solve(tables(entries | SELDOM)))


@pytest.mark.parametrize(("number", "before", "after"), [("SIGTERM", 2, 1), ("SIGKILL", 1, 4)])
def test_study_resumes_after_a_signal(tmp_path, command, number, before, after):
    expected = kdv.study(tables(EULER), cells=LEVELS)
    words = ["study", *run_words(EULER), "--cells", *LEVELS]
    with held(tmp_path, 50 if before == 1 else 20, *words, ranks=before) as process:
        process.send_signal(signal.Signals[number])
        result = ended(process)
    if number == "SIGTERM":
        assert_one_error(result, 1, "kdv-dolfinx resume out")
    finest = contents(tmp_path / "out/levels/cells-32")

    assert command("resume", "out", ranks=after).returncode == 0
    for cells, solution in zip(LEVELS, expected.solutions, strict=True):
        assert_same(kdv.load(tmp_path / f"out/levels/cells-{cells}"), solution)
    if before == 1:  # it had finished, so it is not computed again
        assert contents(tmp_path / "out/levels/cells-32") == finest


@pytest.mark.parametrize("entries", [EULER, GAUSS, OPEN], ids=["euler", "gauss", "tolerance"])
def test_every_state_of_a_folder_resumes(tmp_path, monkeypatch, entries):
    entries = entries | {"time.end": 0.03, "output.frames": 3}
    folder = tmp_path / "out"
    expected, states = states_during(
        lambda: kdv.solve(tables(entries), output=folder), folder, monkeypatch
    )
    for state in states[:: len(states) // 12 + 1]:
        assert_same(kdv.resume(state), expected, entries.get("accuracy.tolerance", 1e-12))
        assert {path.name for path in state.iterdir()} == {path.name for path in folder.iterdir()}


def test_every_state_of_an_extension_resumes(tmp_path, monkeypatch):
    folder = tmp_path / "out"
    kdv.solve(tables(GAUSS | {"time.end": 0.02, "output.frames": 2}), output=folder)
    kdv.resume(folder, end=0.03)
    expected, states = states_during(lambda: kdv.resume(folder, end=0.06), folder, monkeypatch)
    for state in states:
        assert_same(kdv.resume(state, end=0.06), expected, 1e-12)


@pytest.mark.parametrize("entries", [EULER, GAUSS, OPEN], ids=["euler", "gauss", "tolerance"])
def test_extension_equals_one_longer_run(tmp_path, entries):
    kdv.solve(tables(entries | SELDOM | {"output.frames": 5}), output=tmp_path)
    (tmp_path / "waterfall.png").touch()
    between = kdv.resume(tmp_path, end=0.53)
    np.testing.assert_allclose(between.times, [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.53])
    assert not (tmp_path / "waterfall.png").exists()

    expected = kdv.solve(tables(entries | {"time.end": 0.8, "output.frames": 9}))
    assert_same(kdv.resume(tmp_path, end=0.8), expected, entries.get("accuracy.tolerance", 1e-10))


def test_refused_extension_changes_nothing(tmp_path, command):
    kdv.solve(tables(EULER | SELDOM), output=tmp_path / "out")
    before = contents(tmp_path)
    for end in (0.2, -1, "nonsense", 1e6, 1e12):
        with pytest.raises(kdv.InputError):
            kdv.resume(tmp_path / "out", end=end)
    assert_one_error(command("resume", "out", "--set", "domain.cells=8"), 2, "not domain.cells")
    kdv.resume(tmp_path / "out")
    assert contents(tmp_path) == before


def test_larger_budget_takes_up_a_missed_tolerance(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        # By this clock, everything after the first attempt is over the budget.
        outcome, late = ElementIntegrator.outcome, []
        patch.setattr(ElementIntegrator, "outcome", lambda self: late.append(1) or outcome(self))
        clock = itertools.count(0, 1e-6)
        patch.setattr(
            "kdv_dolfinx.drivers.attempts.solving_time", lambda: next(clock) + 1e6 * len(late)
        )
        patch.setattr("kdv_dolfinx.drivers.run.solving_time", lambda: next(clock))
        missed = kdv.solve(tables(OPEN | SELDOM), output=tmp_path)
    assert missed.summary["status"] == "missed-tolerance"
    again = kdv.solve(tables(OPEN | SELDOM), budget=600, output=tmp_path, resume=True)
    assert again.summary["status"] == "done"


def test_resume_needs_only_the_folder(tmp_path):
    x = np.linspace(-12, 12, 200, endpoint=False)
    np.savetxt(data := tmp_path / "data.txt", np.c_[x, 3 / np.cosh(x / 2) ** 2])
    case = tables(EULER | SELDOM) | {"initial": {"file": str(data)}}
    kdv.solve(case, output=tmp_path / "out")
    expected = kdv.solve(case, end=0.8, frames=15)
    data.unlink()
    (tmp_path / "out").rename(tmp_path / "moved")
    assert_same(kdv.resume(tmp_path / "moved", end=0.8), expected)


def test_signal_after_the_last_step_still_reaches_a_script(tmp_path, monkeypatch):
    outcome = ElementIntegrator.outcome
    monkeypatch.setattr(
        ElementIntegrator,
        "outcome",
        lambda self: signal.raise_signal(signal.SIGINT) or outcome(self),
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            kdv.solve(tables(EULER | SELDOM), output=tmp_path)
    finally:
        signal.signal(signal.SIGINT, before)
    assert kdv.load(tmp_path).summary["status"] == "done"


def test_memory_does_not_grow_with_frames(tmp_path):
    def peak(frames):
        entries = EULER | SELDOM | {"output.points": 20_000, "output.frames": frames}
        tracemalloc.start()
        try:
            kdv.solve(tables(entries), output=tmp_path, overwrite=True)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few, many = peak(2), peak(200)
    assert many < few + (tmp_path / "solution.nc").stat().st_size / 10
