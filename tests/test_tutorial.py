"""Run the code of docs/forms.md as its reader would."""

import csv
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

from kdv_dolfinx.case.builtin import builtin_cases, builtin_forms
from kdv_dolfinx.symbolic.contract import FormFile

PAGE = (Path(__file__).parents[1] / "docs" / "forms.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Save each block under the name that the text before it gives."""
    named = dict(re.findall(r"`(\S+)`:\n\n```\w+\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE))
    assert len(named) == len(blocks("python") + blocks("toml"))
    for name, text in named.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return named


def test_the_study_shows_order_four(files, command):
    assert len(files["kuramoto.py"].splitlines()) <= 30
    program, *arguments = shlex.split(blocks("sh")[0])
    result = command(*arguments)
    assert (program, result.returncode) == ("kdv-dolfinx", 0), result.stderr
    *_, last = csv.DictReader(Path("results/verify/study.csv").read_text().splitlines())
    assert float(last["rate"]) == pytest.approx(4, abs=0.2)
    assert float(last["error"]) < 1e-5


@pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")
def test_the_script_checks_the_pde_and_draws(files):
    names = runpy.run_path("explore.py")
    assert names["linear"].error < 1e-4
    assert np.ptp(names["chaos"].invariants["mass"]) < 1e-9
    assert Path("kuramoto.png").exists()


def test_the_extension_loads(files):
    form = FormFile("rough_bed.py")
    assert "drag" in form.parameters and form.has_hook("doubts")


def test_the_tables_are_complete():
    for name in builtin_forms():
        assert f"| `{name}` |" in PAGE
        assert all(f"| `{family}` |" in PAGE for family in FormFile(name).solutions)
    assert all(f"`{name}`" in PAGE for name in builtin_cases())
