"""A result never changes, is never lost, and opens from the pickles of the releases."""

import copy
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import kdv_dolfinx as kdv
from kdv_dolfinx.output import datasets

CASE = {"initial": "3*sech(x/2)^2", "interval": (-20, 20), "plot": False}
PICKLES = Path(__file__).parent / "stored" / "pickles"
X = np.linspace(-20, 20, 77)


def assert_is_the_soliton(wave, t, tolerance=1e-4):
    assert wave(X, t) == pytest.approx(3 / np.cosh((X - t) / 2) ** 2, abs=tolerance)


def test_nothing_of_a_result_can_be_edited(tmp_path):
    wave = kdv.solve(end=1, frames=3, gauges=[0], gauge_step=0.5, **CASE)
    wave.save(tmp_path)
    for result in (wave, kdv.load(tmp_path), pickle.loads(pickle.dumps(wave))):
        records = result.records
        arrays = [result.u, result.x, result.times, records.times, records.fields["u"]]
        for array in (*arrays, result.gauges["u"], result.invariants["mass"]):
            with pytest.raises(ValueError, match="read-only"):
                array *= 2
        with pytest.raises(TypeError, match="read-only"):
            result.fields["u"] = 0
        assert result.function is result.function  # or ufl.derivative would find nothing
        summary = result.summary
        summary["estimated_error"] = 7
        summary["warnings"].append("mine")
        result.function.x.array[:] = 0
        for name in ("summary", "function"):
            with pytest.warns(kdv.KdVWarning, match=f"{name} lacks your edit"):
                getattr(result, name)
        for name in ("u", "times", "fields", "summary", "function", "folder"):
            with pytest.warns(kdv.KdVWarning, match=f"{name} stays as it was"):
                setattr(result, name, 0)
        result.label = "mine"
        assert result.summary["estimated_error"] == result.estimated_error < 1e-6
        assert not result.warnings and result.label == "mine"
        assert result.u.max() == pytest.approx(3, abs=0.01)
        assert result.function.x.array.max() == pytest.approx(3, abs=0.1)
        assert result.function.name == "u"


def test_moving_a_results_mesh_moves_no_later_function():
    wave = kdv.solve(end=0.1, frames=2, **CASE)
    wave.function.function_space.mesh.geometry.x[:] *= 1000
    with pytest.warns(kdv.KdVWarning, match="lacks your edit"):
        mesh = wave.function.function_space.mesh
    assert mesh is wave.mesh and np.abs(mesh.geometry.x).max() == pytest.approx(20)


@pytest.mark.parametrize(
    ("find", "name"),
    [
        (lambda: kdv.solitons(**CASE), "height"),
        (lambda: kdv.spectrum(initial="cos(x)", interval=[0, "2*pi"]), "edges"),
        (lambda: kdv.travelling_wave(height=[1, 2], wavelength=10), "speed"),
        (lambda: kdv.dispersion_relation(k=[1, 2]), "omega"),
    ],
)
def test_what_is_found_without_a_run_keeps_its_arrays(find, name):
    found = find()
    table, before = found.table(), getattr(found, name).copy()
    mine = getattr(found, name)
    mine *= 100
    with pytest.warns(kdv.KdVWarning, match=f"{name} lacks your edit"):
        assert found.table() == table
    with pytest.warns(kdv.KdVWarning, match=f"{name} stays as it was"):
        setattr(found, name, mine)
    assert (mine == 100 * before).all()
    assert (getattr(pickle.loads(pickle.dumps(found)), name) == before).all()


@pytest.mark.parametrize("varied", ["sweep", "members"])
def test_a_study_or_an_ensemble_ignores_edits_of_its_rows_and_summary(varied):
    found = kdv.study(**{varied: {"dispersion": [1, 2]}}, end=0.1, frames=2, **CASE)
    assert all(hasattr(found, name) for name in vars(found))
    table, dataset = found.table(), found.to_xarray()
    found.rows.reverse()
    found.rows[0]["estimated_error"] = 7
    found.summary["status"] = "mine"
    with pytest.warns(kdv.KdVWarning, match="summary lacks your edit"):
        assert found.summary["status"] == "done"
    assert found.table() == table and found.to_xarray().identical(dataset)
    assert found.rows[0]["equation.dispersion"] == 2
    with pytest.raises(kdv.InputError, match="Did you mean 'title'"):
        found.plot(titel="mine")


def test_a_column_added_to_a_studys_rows_is_drawn():
    sweep = kdv.study(sweep={"dispersion": [1, 2]}, end=0.1, frames=2, **CASE)
    sweep.rows.reverse()
    for row in sweep.rows:
        row["square"] = row["equation.dispersion"] ** 2
    assert sweep.plot(y="square").axes[0].lines[0].get_xydata().tolist() == [[1, 1], [2, 4]]
    sweep.rows[0] |= {"peak": 300, "only_here": 1}
    assert sweep.plot(y="peak").axes[0].lines[0].get_ydata()[1] == 300
    assert sweep.plot(y="only_here").axes[0].lines[0].get_ydata()[-1] == 1


def test_a_copy_of_an_ensemble_is_read_only_too():
    ensemble = kdv.study(members={"dispersion": [1, 2]}, end=0.1, frames=2, **CASE)
    for copied in copy.deepcopy([ensemble, ensemble[0]]):
        with pytest.raises(ValueError, match="read-only"):
            copied.u[...] = 0


@pytest.mark.parametrize(
    ("call", "entry", "varied"),
    [
        (kdv.solve, "initial", {}),
        (kdv.solve, "exact", {}),
        (kdv.study, "initial", {"sweep": {"advection": [0, 1]}}),
        (kdv.study, "initial", {"members": {"advection": [0, 1]}}),
    ],
)
def test_a_job_resumes_from_the_same_wave_with_other_last_digits(tmp_path, call, entry, varied):
    def run(height):
        wave = kdv.travelling_wave(height=height, wavelength=10)
        case = {entry: wave, "interval": wave.interval, "end": 0.1, "plot": False}
        return call(**case, **varied, output=tmp_path, resume=True)

    run(2)
    with pytest.raises(kdv.InputError, match=f"^{tmp_path} holds another job"):
        run(2 + 1e-7)
    assert run(2 + 1e-13).summary["status"] == "done"


def test_a_run_that_noted_no_measures_tells_its_wave_by_the_checksum(tmp_path):
    def run(height, end):
        wave = kdv.travelling_wave(height=height, wavelength=10)
        return wave, kdv.solve(initial=wave, end=end, output=tmp_path, resume=True, plot=False)

    run(2, 0.5)
    job = json.loads((tmp_path / "job.json").read_text())
    del job["waves"]
    (tmp_path / "job.json").write_text(json.dumps(job))
    with pytest.raises(kdv.InputError, match="initial data differs"):
        run(2.0001, 1)
    wave, extended = run(2 + 1e-13, 1)
    assert extended(X) == pytest.approx(wave(X, 1), abs=1e-5)


@pytest.mark.parametrize("is_mapped", [False, True])
def test_extending_a_run_leaves_its_earlier_result(tmp_path, monkeypatch, is_mapped):
    if is_mapped:
        monkeypatch.setattr(datasets, "BLOCK_BYTES", 100)
    wave = kdv.solve(times=[0.5, 1], end=2, output=tmp_path, **CASE)
    loaded = kdv.load(tmp_path)
    before = np.array(wave.u)
    assert kdv.resume(tmp_path, end=6).times[-1] == 6
    assert (wave.u == before).all() and (loaded.u == before).all()
    assert_is_the_soliton(loaded, 1.7)


def test_a_result_outlives_the_overwriting_of_its_folder(tmp_path):
    folder = tmp_path / "a"
    kdv.solve(end=1, frames=2, output=folder, **CASE)
    wave = kdv.load(folder)
    before = np.array(wave.u)
    kdv.solve(end=1, frames=2, advection=3, output=tmp_path / "b", **CASE)
    shutil.copytree(tmp_path / "b", folder, dirs_exist_ok=True)
    assert (wave.u == before).all()
    assert_is_the_soliton(wave, 0.5)
    with pytest.raises(kdv.InputError, match="already holds results"):
        wave.save(folder)


def test_a_picture_that_fails_costs_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(kdv.Solution, "plot", lambda *_: 1 / 0)
    with pytest.warns(kdv.KdVWarning, match="could not be drawn"):
        wave = kdv.solve(end=1, frames=2, output=tmp_path / "a", **CASE | {"plot": True})
    with pytest.warns(kdv.KdVWarning, match="could not be drawn"):
        wave.save(tmp_path / "b")
    for name in "ab":
        assert_is_the_soliton(kdv.load(tmp_path / name), 1)


def test_a_result_larger_than_memory_is_refused_at_once(python):
    code = (
        "import resource, kdv_dolfinx as kdv\n"
        "resource.setrlimit(resource.RLIMIT_AS, (8 * 2**30,) * 2)\n"
        f"kdv.solve(end=0.01, points=10**6, frames=1000, **{CASE})"
    )
    assert "InputError: The frames need 24.0 GB of memory" in python("-c", code).stderr


@pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")
@pytest.mark.parametrize("release", [1, 2])
def test_the_pickles_of_the_releases_open(release):
    stored = pickle.loads((PICKLES / f"version-{release}.pickle").read_bytes())
    for wave in (stored["solution"], pickle.loads(pickle.dumps(stored["study"])).solutions[-1]):
        assert_is_the_soliton(wave, 0.2, 0.01)
        assert_is_the_soliton(wave, 0.13, 0.01)
        assert wave.to_xarray().u.shape == (9, 96)
    assert "40" in stored["study"].table()
    if release == 2:
        assert stored["solitons"].to_xarray().height[0] == pytest.approx(3)
        assert stored["ensemble"].u.shape == (2, 9, 96)
