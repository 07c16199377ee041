"""What the first release of the Fourier basis and of ensembles stored is finished by this one."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from kdv_dolfinx import KdVWarning, resume

STORED = Path(__file__).parent / "stored" / "fourier-1"


def soliton(height, times, x):
    return height / np.cosh((height / 12) ** 0.5 * (x - height / 3 * times[:, None])) ** 2


def test_a_stopped_run(tmp_path):
    solution = resume(shutil.copytree(STORED / "stopped-run", tmp_path / "run"))
    assert (solution.summary["basis"], solution.summary["attempts"]) == ("fourier", 1)
    assert solution.u == pytest.approx(soliton(3, solution.times, solution.x), abs=3e-6)


def test_a_stopped_ensemble(tmp_path):
    with pytest.warns(KdVWarning, match="Member 1 failed: .*sign"):
        result = resume(shutil.copytree(STORED / "stopped-ensemble", tmp_path / "ensemble"))
    assert [row["status"] for row in result.rows] == ["done", "failed", "done"]
    for index, height in ((0, 3), (2, 2)):
        assert result.u[index] == pytest.approx(soliton(height, result.times, result.x), abs=3e-6)
