"""The Python interface, on a soliton whose answer is known."""

import traceback
from pathlib import Path

import dolfinx
import numpy as np
import pytest
import ufl
from manual import follow

import kdv_dolfinx as kdv
from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.case.implied import with_implied_interval

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")

GRID = {"interval": (-20, 20), "cells": 64, "step": 0.05, "end": 0.5, "frames": 6}
X = np.linspace(-20, 20, 400, endpoint=False)


def soliton(x, t=0.0):
    return 3 / np.cosh((x - t) / 2) ** 2


@pytest.fixture(scope="module")
def solution():
    return kdv.solve(exact=soliton, gauges=[1], **GRID)


def test_keywords_set_the_equation_and_write_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = kdv.solve(
        initial="-k/2*sech(x/2)^2", constants={"k": 1}, nonlinearity=-6, advection=2, **GRID
    )
    assert found(X) == pytest.approx(-soliton(X, 1.5) / 6, abs=1e-3)
    assert found.error is found.folder is None and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "initial",
    [
        "3*sech(x/2)^2",
        lambda x: soliton(x),
        soliton(X),
        list(soliton(X)),
        (X[::-1], soliton(X[::-1])),
        {"family": "soliton", "height": 3},
    ],
    ids=["expression", "function", "array", "list", "pair", "family"],
)
def test_each_kind_of_initial_data(solution, initial):
    assert kdv.solve(initial=initial, **GRID).u == pytest.approx(solution.u, abs=1e-6)


def test_a_case_is_a_name_or_tables_that_keywords_change(solution):
    tables = {"domain": {"interval": [-20, 20]}, "exact": {"function": soliton}}
    found = kdv.solve(tables, cells=np.int64(64), time={"end": 0.5, "step": 0.05})
    assert found.error == pytest.approx(solution.error)
    assert tables["domain"] == {"interval": [-20, 20]}
    found = kdv.solve("one-soliton", cells=128, end=0.01, weight="none", exact=None)
    assert found.error is None and found(-2.97) == pytest.approx(9, rel=1e-2)


def test_an_earlier_result_is_continued_from_its_end(solution, tmp_path):
    solution.save(tmp_path)
    last = solution.to_xarray().u[-1]
    for initial in (solution, tmp_path / "solution.nc", str(tmp_path / "solution.nc"), last):
        assert kdv.solve(initial=initial, **GRID)(X) == pytest.approx(soliton(X, 1), abs=3e-3)
    later = kdv.solve(initial=solution, cells=64, step=0.05, end=0.5)
    assert later.x == pytest.approx(solution.x)
    with pytest.raises(kdv.InputError, match="longer than the earlier"):
        kdv.solve(initial=solution, **GRID | {"interval": (-30, 30)})


def test_a_swept_solution_is_its_end_state(solution):
    later = kdv.solve(initial=solution, **GRID)
    sweep = kdv.study(sweep={"initial": [solution, later]}, **GRID)
    for level, t in zip(sweep.solutions, (1, 1.5), strict=True):
        assert level(X) == pytest.approx(soliton(X, t), abs=4e-3)


def test_evaluation(solution):
    assert solution.error < 3e-4 and solution.warnings == []
    assert solution(X) == pytest.approx(soliton(X, 0.5), abs=2e-3)
    assert solution(X, t=0.2) == pytest.approx(soliton(X, 0.2), abs=2e-3)
    assert solution(solution.x) == pytest.approx(solution.u[-1], abs=1e-12)
    assert solution(0.3 - 80) == pytest.approx(solution(0.3)) and np.ndim(solution(0.3)) == 0
    assert solution(X.reshape(4, -1)).shape == (4, 100)
    assert solution.gauges["u"][:, 0] == pytest.approx(soliton(1, solution.times), abs=2e-3)
    for arguments, message in [
        ({"t": 0.51}, "goes from 0 to 0.5"),
        ({"t": np.nan}, "outside the run"),
        ({"t": "soon"}, "must be numbers"),
        ({"field": "v"}, "Known: u"),
    ]:
        with pytest.raises(kdv.InputError, match=message):
            solution(0, **arguments)


def test_plot_save_and_load(solution, tmp_path):
    assert solution.plot(tmp_path / "wave.svg").axes and (tmp_path / "wave.svg").exists()
    solution.save(tmp_path / "out")
    loaded = kdv.load(tmp_path / "out")
    assert np.array_equal(loaded(X), solution(X)) and np.array_equal(loaded.u, solution.u)
    assert loaded.error == solution.error
    with pytest.raises(kdv.InputError, match="already holds results"):
        solution.save(tmp_path / "out")


def test_saving_a_run_onto_itself_keeps_it_resumable(tmp_path):
    found = kdv.solve(initial="3*sech(x/2)^2", output=tmp_path, plot=False, **GRID)
    found.save(tmp_path, overwrite=True)
    assert kdv.resume(tmp_path, end=1)(X) == pytest.approx(soliton(X, 1), abs=3e-3)


def test_xarray(solution):
    data = solution.to_xarray()
    assert data.u.dims == ("time", "x") and data.mass.values == pytest.approx([12] * 6)
    assert float(data.u.sel(time=0.5).idxmax()) == pytest.approx(0.5, abs=0.04)


def test_integrals_assemble_on_the_dolfinx_objects(solution):
    u, x = solution.function, ufl.SpatialCoordinate(solution.mesh)[0]
    assert u.function_space is solution.function_space
    # The mass is 12 and its centre is at t.
    moment = dolfinx.fem.assemble_scalar(dolfinx.fem.form(x * u * ufl.dx))
    assert moment == pytest.approx(12 * 0.5, rel=1e-3)


def test_a_study_and_a_sweep():
    study = kdv.study(exact=soliton, steps=[0.1, 0.05], scheme="implicit-euler", **GRID)
    assert study.rows[1]["rate"] == pytest.approx(1, abs=0.1)
    assert [level.error for level in study.solutions] == [row["error"] for row in study.rows]
    family = {"family": "soliton", "height": 1}
    sweep = kdv.study(exact=family, sweep={"height": np.array([2.0, 3.0])}, **GRID)
    assert [row["peak"] for row in sweep.rows] == pytest.approx([2, 3], rel=5e-3)


def test_a_warning_points_at_the_caller():
    with pytest.warns(kdv.KdVWarning, match="does not match") as caught:
        found = kdv.solve(initial=lambda x: soliton(x, 1), exact=soliton, **GRID)
    assert caught[0].filename == __file__ and found.warnings == [str(caught[0].message)]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dt": 0.1}, "Did you mean 'step'"),
        ({"dispresion": 1}, "Did you mean 'dispersion'"),
        ({"dispersion": lambda x: x}, "expression in x and t"),
        ({"initial": lambda x: 1 / 0}, "ZeroDivisionError"),
        ({"initial": lambda x: np.exp(1j * x)}, "real array"),
        ({"initial": (X, X[1:])}, "400"),
        ({"exact": soliton(X)}, "every x and t"),
        ({"time": 2}, "is a table"),
        ({"resume": True}, "path of a folder"),
        ({"comm": None}, "communicator"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(kdv.InputError, match=message):
        kdv.solve(**GRID | {"initial": soliton} | keywords)


def test_scipys_names_for_times():
    grid = {key: GRID[key] for key in ("interval", "cells", "step")}
    found = kdv.solve(exact=soliton, t_span=(1, 0.5), t_eval=np.array([0.9, 0.7]), **grid)
    assert found.times == pytest.approx([1, 0.9, 0.7, 0.5])
    assert found(X, 0.8) == pytest.approx(soliton(X, 0.8), abs=2e-3)
    assert list(kdv.solve(exact=soliton, t_eval=[0.1, 0.2], **grid).times) == [0, 0.1, 0.2]
    with pytest.raises(kdv.InputError, match="end is given twice"):
        kdv.solve(exact=soliton, t_span=(0, 1), **GRID)


@pytest.mark.parametrize("endpoint", [True, False])
@pytest.mark.parametrize("function", [soliton, lambda x: np.sin(np.pi * x / 20) / 9])
def test_samples_imply_their_interval(function, endpoint, tmp_path):
    x = np.linspace(-20, 20, 200, endpoint=endpoint)
    np.savetxt(tmp_path / "a.txt", np.column_stack([x, function(x)]))
    for initial in (x, function(x)), tmp_path / "a.txt":
        found = kdv.solve(initial=initial, cells=64, step=0.05, end=0.05, frames=2)
        assert found.summary["case"]["domain"]["interval"] == pytest.approx([-20, 20])


@pytest.mark.parametrize("endpoint", [True, False])
def test_the_period_of_samples_depends_on_neither_tails_nor_roundness(endpoint):
    def period(x, values):
        tables = with_implied_interval({"initial": {"samples": (x, values)}})
        return np.ptp(tables["domain"]["interval"])

    for count in (64, 256, 401, 1000):
        x = np.linspace(-20, 20, count, endpoint=endpoint)
        for crest in (0, 0.05, 1, 3, -8, 12):
            assert period(x, soliton(x - crest)) == pytest.approx(40)
        for phase in (0, 1):
            wave = np.cos(np.pi * x / 20 + phase)
            assert period(0.1234567 * x, wave) == pytest.approx(0.1234567 * 40)


def test_a_span_from_zero_replaces_a_cases_start():
    case = {"initial": {"expression": "3*sech(x/2)^2"}, "time": {"start": 5, "end": 6}}
    assert list(kdv.solve(case, interval=(-20, 20), t_span=(0, 1), frames=2).times) == [0, 1]


def test_a_forms_own_parameter_keeps_a_name_that_is_now_a_key(tmp_path):
    form = tmp_path / "mine.py"
    text = builtin_forms()["kdv"].read_text().replace("advection", "start")
    form.write_text(text)
    found = kdv.solve(initial=soliton, form=form, start=2, **GRID)
    assert found.times[0] == 0 and found(X) == pytest.approx(soliton(X, 1.5), abs=3e-3)
    sweep = kdv.study(initial=soliton, form=form, sweep={"start": [2]}, **GRID)
    assert sweep.solutions[0](X) == pytest.approx(found(X))


def test_a_traceback_ends_at_the_call_and_keeps_the_users_own_error():
    with pytest.raises(kdv.InputError) as caught:
        kdv.solve(**GRID, initial=lambda x: 1 / 0)
    assert len(traceback.extract_tb(caught.tb)) == 2
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_results_open_without_dolfinx_or_mpi(solution, python, tmp_path):
    solution.save(tmp_path / "out")
    script = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "mpi4py", "petsc4py", "ufl", "basix", "ffcx"]))
import kdv_dolfinx as kdv
from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.cli import main
assert main(["list"]) == main(["plot", "out", "--format", "svg", "--paraview"]) == 0
print(kdv.load("out")(0.21, t=0.21))
"""
    result = python("-c", script)
    (warning,) = result.stderr.splitlines()
    assert result.returncode == 0 and "interpolated" in warning and "DOLFINx is not" in warning
    assert float(result.stdout.split()[-1]) == pytest.approx(3, abs=2e-3)
    assert (tmp_path / "out" / "gauges.svg").exists()


def test_the_manual_runs(tmp_path, monkeypatch):
    text = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
    monkeypatch.chdir(tmp_path)
    names = follow("python.md")
    assert names["mass"] == pytest.approx(12)
    assert [name for name in kdv.__all__ if name not in text] == []
