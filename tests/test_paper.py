"""The command `paper`, at tiny sizes."""

import csv
import dataclasses
import json
import shutil

from mpi4py import MPI

import numpy as np
import pytest

from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.paper import reproduce
from kdv_dolfinx.paper.experiments import FULL, QUICK, Sizes, level_cases
from kdv_dolfinx.paper.layout import PrintedTable
from kdv_dolfinx.paper.tables import _floor_note, long_waves
from kdv_dolfinx.polynomials.fit import fit_function
from kdv_dolfinx.runtime.reporter import Reporter

TINY = Sizes(
    {"one-soliton": 16, "two-soliton": 64, "rough": 32},
    theory_cells=(256, 512),
    difference_points=(256, 512),
    reference_steps=250,
)
# c_0 to c_4 of the rough data's solution, from an independent Fourier-Galerkin run.
LONG_WAVES = np.array(
    [0.15, -0.15190 + 0.03473j, 0.13863 + 0.04734j, 0.08959 - 0.07486j, 0.09222 + 0.05439j]
)


def run_paper(folder, sizes=TINY, quick=True):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduce, "QUICK" if quick else "FULL", sizes)
        destination = Destination(folder, "continue")
        text, done = reproduce.reproduce(quick, MPI.COMM_SELF, destination, Reporter())
    return text, done, json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return folder, *run_paper(folder)


def column(summary, table, key):
    return [row[key] for row in summary["tables"][table]]


def test_full_sizes_are_all_that_the_paper_lists():
    assert FULL.ms("one-soliton") == [2**n for n in range(3, 11)]
    assert FULL.ms("two-soliton") == [2**n for n in range(6, 12)]
    assert FULL.ms("rough") == [2**n for n in range(4, 14)]
    full = level_cases(FULL)
    assert all(case.tables == full[name].tables for name, case in level_cases(QUICK).items())


def test_tables_agree_with_an_independent_implementation(paper):
    _, _, done, summary = paper
    assert done and summary["status"] == "done"
    for table, key, expected in [
        ("table1", "published_percent", [61.5, 33.6]),
        ("table1", "error_percent", [45.0, 28.5]),
        ("table1", "fixed_point_percent", [94.9, 13.0]),
        ("table2", "error_percent", [111]),
    ]:
        assert column(summary, table, key) == pytest.approx(expected, rel=5e-3)
    assert 3 < column(summary, "table1", "gauss_rate")[1] < 4
    rough = summary["tables"]["table3"][0]
    assert rough["long_waves_percent"] == pytest.approx(21.3, rel=0.01)
    assert rough["unweighted_long_waves_percent"] == pytest.approx(18.5, rel=0.01)
    assert np.array(summary["reference_long_waves"]) @ [1, 1j] == pytest.approx(
        LONG_WAVES, abs=5e-4
    )


def test_the_h1_norm_grows_and_the_weighted_norm_stays_bounded(paper):
    coarse, fine = paper[-1]["tables"]["theory"]
    # The projection of x^(-1/3) has an H1 norm like dx^(-5/6).
    assert 0.75 < np.log2(fine["projected_h1_norm"] / coarse["projected_h1_norm"]) < 0.9
    # The data's own weighted norm: 5 + x is the ramp on (0, 1).
    assert coarse["largest_weighted_norm"] < fine["largest_weighted_norm"] < np.sqrt(15.75)
    assert 0 < fine["kato_sum"] < 15.75 / 3


def test_every_table_is_printed_and_written(paper):
    folder, text, _, summary = paper
    assert list(summary["tables"]) == ["table1", "table2", "table3", "difference", "theory"]
    for name, rows in summary["tables"].items():
        with (folder / f"{name}.csv").open() as file:
            for row, written in zip(rows, csv.DictReader(file), strict=True):
                assert {key: float(written[key]) if written[key] else None for key in row} == row
        assert (folder / f"{name}.tex").read_text().count(r"\\") == len(rows) + 1
    for name in ("figure1", "figure2", "errors", "theory"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert ["8", "61.5", "45.0", "94.9"] in [line.split()[:4] for line in text.splitlines()]


def test_a_larger_run_reuses_every_level_and_survives_a_failure(paper, monkeypatch, tmp_path):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("levels/*/state.npz")}

    shutil.copytree(paper[0], tmp_path, dirs_exist_ok=True)
    before = stamps()
    cases = level_cases(larger := dataclasses.replace(TINY, theory_cells=(256, 512, 1024)))
    hopeless = {
        "time.iteration": "fixed-point",
        "time.step": 0.1,
        "initial.expression": "1e4*sech(x)",
    }
    cases["rough-theory-1024"] = cases["rough-theory-1024"].changed(hopeless)
    monkeypatch.setattr(reproduce, "level_cases", lambda _: cases)

    _, done, summary = run_paper(tmp_path, larger, quick=False)
    assert stamps() == before
    assert not done and summary["status"] == "failed"
    assert summary["warnings"][0].startswith("rough-theory-1024 failed")
    assert column(summary, "theory", "kato_sum")[-1] is None
    assert summary["tables"]["table3"] == paper[-1]["tables"]["table3"]


def test_two_ranks_finish_a_stopped_job(paper, python, tmp_path):
    missing = shutil.ignore_patterns("one-soliton-*", "rough-difference-*")
    shutil.copytree(paper[0], tmp_path / "stopped", ignore=missing)
    script = (
        "import sys\n"
        "from kdv_dolfinx.cli import main\n"
        "from kdv_dolfinx.paper import experiments\n"
        f"experiments.QUICK = experiments.{TINY!r}\n"
        "sys.exit(main(['resume', 'stopped']))"
    )
    done = python("-c", script, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[:-1] == paper[1].splitlines()[:-1]


def test_a_floor_is_reported_as_measured_and_only_once_reached(paper):
    assert "floor" not in paper[1]
    note = _floor_note("one-soliton", {"gauss_percent": 0.05, "gauss_rate": 0.06})
    tail = 9 / np.cosh(np.sqrt(3) / 2 * 7) ** 2
    assert "floor near 0.05," in note and f"{tail:.0e}" in note


def test_long_waves_of_a_cosine():
    u = fit_function(lambda x: 1 + np.cos(0.4 * np.pi * (x[None] + 5) + 1), (-5, 5), where="u")
    assert long_waves(u) == pytest.approx([1, 0, np.exp(1j) / 2, 0, 0], abs=1e-12)


def test_latex_is_escaped():
    table = PrintedTable("Title")
    table.add("m", "M", "d", [1, 2])
    table.add("e", "||u_x||^2 (%)", ".0e", [2e-5, None])
    table.notes = "c_0"
    latex = table.latex()
    assert r"u\_x\textbar{}\textbar{}\^{}2 (\%) \\ \hline" in latex
    assert r"$1$ & $2 \cdot 10^{-5}$ \\" in latex
    assert r"\caption{Title. c\_0}" in latex
