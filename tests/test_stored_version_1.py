"""Folders of format version 1 still open and finish. Never regenerate them."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import kdv_dolfinx


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("stored") / "version-1", tmp_path / "stored")


def worst_error(solution):
    exact = 3 / np.cosh((solution.x - solution.times[:, None]) / 2) ** 2
    return np.abs(solution.u - exact).max()


def test_a_result_opens_whole(stored):
    solution = kdv_dolfinx.load(stored / "finished")
    assert solution.times.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert worst_error(solution) < 1e-3
    assert solution(1.0) == pytest.approx(3, abs=1e-3)
    assert solution.gauges["u"][-1, 0] == pytest.approx(solution(1.0))
    assert solution.invariants["mass"] == pytest.approx([12] * 5)
    assert solution.error < 1e-3


def test_a_case_file_gives_its_stored_result(stored):
    again = kdv_dolfinx.solve(stored / "case.toml")
    assert np.abs(again.u - kdv_dolfinx.load(stored / "finished").u).max() < 1e-9


def test_a_finished_run_extends(stored):
    solution = kdv_dolfinx.resume(stored / "finished", end=1.5)
    assert len(solution.times) == 7
    assert worst_error(solution) < 2e-3


@pytest.mark.parametrize(
    ("name", "bound"),
    [("gauss", 1e-3), ("euler", 2e-2), ("first-attempt", 3e-6), ("second-attempt", 3e-6)],
)
def test_a_checkpoint_resumes(stored, name, bound):
    solution = kdv_dolfinx.resume(stored / f"stopped-{name}")
    assert len(solution.times) == 5
    assert worst_error(solution) < bound


def test_a_study_opens_without_solving_again(stored):
    with (stored / "study" / "study.csv").open() as file:
        rows = list(csv.DictReader(file))
    study = kdv_dolfinx.resume(stored / "study")
    for column in ("cells", "error", "solve_seconds"):
        assert [row[column] for row in study.rows] == [float(row[column]) for row in rows]


def test_a_run_with_a_users_own_form_resumes(stored):
    solution = kdv_dolfinx.resume(stored / "stopped-own-form")
    assert solution.invariants["mass"] == pytest.approx(12 * np.exp(-solution.times / 2), rel=1e-6)


def test_a_stopped_study_finishes(stored):
    finished, resumed = (kdv_dolfinx.resume(stored / name) for name in ("study", "stopped-study"))
    for row, expected in zip(resumed.rows, finished.rows, strict=True):
        assert row["error"] == pytest.approx(expected["error"], rel=1e-6)


def test_a_check_of_a_fixed_resolution_resumes(stored):
    solution = kdv_dolfinx.resume(stored / "stopped-check")
    assert 0.5 < solution.estimated_error / solution.error < 2


def test_a_finished_search_extends(stored):
    solution = kdv_dolfinx.resume(stored / "finished-search", end=1.5)
    assert len(solution.times) == 7
    assert solution.error / 2 < solution.estimated_error < 1e-6
