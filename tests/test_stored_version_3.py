"""Checkpoints of format version 3 still finish. Never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from kdv_dolfinx import resume

STORED = Path(__file__).parent / "stored" / "version-3"


def soliton(times, x):
    return 3 / np.cosh(((x - times[:, None] + 20) % 40 - 20) / 2) ** 2


@pytest.mark.parametrize("name", ["adaptive", "moving", "fourier"])
def test_a_stopped_run(tmp_path, name):
    solution = resume(shutil.copytree(STORED / f"stopped-{name}", tmp_path / "run"))
    assert solution.summary["status"] == "done"
    assert solution.u == pytest.approx(soliton(solution.times, solution.x), abs=3e-5)
    records = solution.records
    assert records.fields["u"] == pytest.approx(soliton(records.times, records.positions), abs=3e-5)
