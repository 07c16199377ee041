"""Folders of format version 2 still open and finish. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from kdv_dolfinx import KdVWarning, load, resume

STORED = Path(__file__).parent / "stored" / "version-2"


def soliton(height, times, x):
    return height / np.cosh((height / 12) ** 0.5 * (x - height / 3 * times[:, None])) ** 2


@pytest.mark.parametrize(
    ("name", "basis", "bound"),
    [
        ("fourier", "fourier", 3e-6),
        ("adaptive", "elements", 3e-5),
        ("flume", "elements", 3e-4),
        ("fixed", "elements", 1e-3),
    ],
)
def test_a_stopped_run(tmp_path, name, basis, bound):
    solution = resume(shutil.copytree(STORED / f"stopped-{name}", tmp_path / "run"))
    assert (solution.summary["basis"], solution.summary["status"]) == (basis, "done")
    assert solution.u == pytest.approx(soliton(3, solution.times, solution.x), abs=bound)
    if records := solution.records:
        right = soliton(3, records.times, records.positions)
        assert records.fields["u"] == pytest.approx(right, abs=bound)


def test_a_finished_run_opens_and_extends(tmp_path):
    folder = shutil.copytree(STORED / "finished-adaptive", tmp_path / "run")
    finished = load(folder)
    assert len(finished.meshes) > 1 and len(finished.records.times) == 121
    assert finished(12.0) == pytest.approx(3, abs=3e-5)
    assert resume(folder, end=15)(15.0) == pytest.approx(3, abs=3e-5)


def test_a_stopped_ensemble(tmp_path):
    with pytest.warns(KdVWarning, match="Member 1 failed: .*sign"):
        result = resume(shutil.copytree(STORED / "stopped-ensemble", tmp_path / "ensemble"))
    assert [row["status"] for row in result.rows] == ["done", "failed", "done"]
    for index, height in ((0, 3), (2, 2)):
        assert result.u[index] == pytest.approx(soliton(height, result.times, result.x), abs=3e-6)
