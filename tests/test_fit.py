"""Fits find the numbers of exact solutions and of an independent code, and say when they cannot."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import kdv_dolfinx as kdv
from benchmarks.fit import COSINE, POOR_START, TRUTH, cosine, noisy

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")

STORED = Path(__file__).parent / "stored" / "fit-version-1"
NOISE = 0.01
WAVE = {"interval": [-20, 20], "initial": "3*sech(x/2)^2"}
CASE = """
[domain]
interval = [-20, 20]

[initial]
expression = "h*sech(x/2)^2"

[fit]
observed = "points.csv"
missing = -999
noise = 0.01

[fit.unknowns]
advection = 0.5
constants.h = [2, 1, 5]
"""


def soliton(t, x):
    return 3 / np.cosh((x - t) / 2) ** 2


def with_noise(u):
    return u + NOISE * np.random.default_rng(1).normal(size=np.shape(u))


def scattered(count=200):
    t, x = np.random.default_rng(0).uniform([0, -5], [2, 7], (count, 2)).T
    return {"t": t, "x": x, "u": with_noise(soliton(t, x))}


def assert_found(found, truth, within):
    for name, value in truth.items():
        assert np.all(np.abs(found.values[name] - value) < 3 * found.errors[name]), found
        assert np.all(found.errors[name] < within), found


def doubted(match, **keywords):
    with pytest.warns(kdv.KdVWarning) as caught:
        found = kdv.fit(**{"observed": scattered(), "starts": 1} | WAVE | keywords)
    assert [str(warning.message) for warning in caught] == found.warnings
    assert any(match in text for text in found.warnings), found
    return found


@pytest.fixture(scope="module")
def snapshots():
    t, x = np.meshgrid([0.2, 0.8], np.linspace(-1, 1, 200, endpoint=False))
    return {"t": t.ravel(), "x": x.ravel(), "u": noisy(cosine(t.ravel(), x.ravel()))}


@pytest.mark.parametrize("since", [0.2, 0.8])
def test_snapshots_of_a_breaking_cosine_give_its_coefficients(snapshots, since):
    found = kdv.fit(
        unknowns=POOR_START, observed=snapshots, weights=snapshots["t"] >= since, **COSINE
    )
    assert_found(found, TRUTH, within=1e-3)
    assert 0.009 < found.misfit < 0.011 < 0.5 < found.start_misfit
    assert found.solution.summary["case"]["equation"]["dispersion"] == found.values["dispersion"]


# From -14 the wave meets no measurement, so only long scales or another start lead to it.
@pytest.mark.parametrize(("is_stated", "position"), [(False, -14), (True, 1)])
def test_the_covariance_is_that_of_the_exact_derivatives(is_stated, position):
    points = scattered()
    sigma = np.where(points["x"] > 1, 3 * NOISE, NOISE)
    points["u"] += (points["u"] - soliton(points["t"], points["x"])) * (sigma / NOISE - 1)
    found = kdv.fit(
        interval=[-20, 20],
        initial={"family": "soliton", "height": 3},
        unknowns={"advection": 0, "initial.position": (position, -20, 20)},
        observed=points | ({"noise": sigma} if is_stated else {"weight": sigma**-2}),
    )
    assert_found(found, {"advection": 0, "initial.position": 0}, within=0.01)
    t, x = points["t"], points["x"]
    slope = soliton(t, x) * np.tanh((x - t) / 2) / sigma
    jacobian = np.column_stack([t * slope, slope])
    residuals = (found.points["fitted"] - points["u"]) / sigma
    variance = 1 if is_stated else residuals @ residuals / (len(t) - 2)
    exact = variance * np.linalg.inv(jacobian.T @ jacobian)
    assert found.covariance == pytest.approx(exact, rel=0.01)


def test_a_data_array_with_gaps_and_no_noise_is_met_to_the_tolerance():
    t, x = np.array([0, 0.5, 1]), np.linspace(-20, 20, 1100, endpoint=False)
    u = np.where(np.abs(x - 1) < 0.5, np.nan, soliton(t[:, None], x))
    observed = xarray.DataArray(u.T, {"x": x, "time": t})
    found = kdv.fit(unknowns={"dispersion": 2}, observed=observed, **WAVE)
    assert found.values["dispersion"] == pytest.approx(1, abs=1e-6)
    assert len(found.points["t"]) == np.isfinite(u).sum()


def grid(t, x):
    t, x = (xarray.DataArray(axis, {name: axis}) for name, axis in (("t", t), ("x", x)))
    return soliton(t, x)


def test_one_gauge_or_one_snapshot_needs_its_place_only_once():
    u = grid(np.linspace(0, 1, 9), np.arange(-2.0, 3))
    gauge = {"t": u.t.values, "x": 1, "eta": u.sel(x=1).values, "noise": np.full(9, NOISE)}
    for observed in u.sel(x=1), u.sel(x=[1]), u.sel(t=1), gauge:
        found = kdv.fit(unknowns={"advection": 0.1}, observed=observed, **WAVE)
        assert found.values["advection"] == pytest.approx(0, abs=1e-4)


def test_weights_stay_with_their_gauges_in_any_layout():
    u = grid(np.linspace(0, 1, 9), np.arange(3.0)).T
    weights = xarray.ones_like(u) * (u.x != 1)
    for given in [1, 0, 1], weights, weights.values, weights.T:
        found = kdv.fit(unknowns={"advection": 0.1}, observed=u, weights=given, **WAVE)
        assert found.points["x"].tolist() == [0, 2] * 9


def test_measurements_in_other_units_are_reported():
    u = 0 * grid(np.linspace(0, 0.1, 3), np.arange(2.0))
    flume = {"form": "surface_waves", "depth": 1, "initial": "0", "unknowns": {"damping": 1}}
    doubted("observed takes samples in cm", observed=u.assign_attrs(units="cm"), **flume)


def test_records_give_a_gauges_place_and_a_coefficient_between_ends():
    t = np.linspace(0, 2, 30)
    found = kdv.fit(
        interval=[-4, 6],
        exact="3*sech((x - t)/2)^2",
        boundary={"left": "exact", "right": "exact"},
        end=2,
        tolerance=1e-4,
        gauges=[0, "place"],
        measured=[(t, with_noise(soliton(t, 0))), (t[10:], with_noise(soliton(t[10:], 2.5)))],
        unknowns={"nonlinearity": 0.7, "constants.place": 2},
    )
    assert_found(found, {"nonlinearity": 1, "constants.place": 2.5}, within=0.02)
    assert found.points["t"] == pytest.approx([*t, *t[10:]])


def test_a_table_is_found_at_its_nodes_and_a_roughness_straightens_it():
    nodes = np.linspace(-6, 6, 4)
    case = {"observed": scattered(), "interval": [-20, 20], "tolerance": 1e-3, "basis": "fourier"}
    found = kdv.fit(
        initial="sech(x/2)^2*(a(x) - min(x^2, 36)/9)",
        unknowns={"data.a": {"nodes": nodes, "start": 2}},
        **case,
    )
    assert_found(found, {"data.a": 3 + nodes**2 / 9}, within=0.2)
    assert "data.a(-2)" in found.table()
    assert found.plot().axes[-1].get_ylabel() == "data.a"
    line = kdv.fit(
        initial="sech(x/2)^2*a(x)",
        data={"a": (nodes, [2, 3, 2, 3])},
        unknowns={"data.a": {"roughness": 1e3}},
        **case,
    )
    assert_found(line, {"data.a": 3}, within=found.errors["data.a"].max() / 2)
    assert np.abs(np.diff(line.values["data.a"], 2)).max() < 1e-5


def test_a_trial_that_is_refused_only_shortens_the_step():
    unknowns = {"constants.d": 4}
    found = kdv.fit(unknowns=unknowns, observed=scattered(), dispersion="sqrt(d - 3)*10", **WAVE)
    assert_found(found, {"constants.d": 3.01}, within=1e-3)


@pytest.mark.parametrize(("noise", "reason"), [(None, "correlation"), (NOISE, "the stated noise")])
def test_a_wrong_model_is_reported(noise, reason):
    doubted(reason, unknowns={"dispersion": 1}, advection=0.2, noise=noise)


def test_unknowns_that_the_data_cannot_tell_apart_have_no_finite_error():
    unknowns = {"constants.a": 0.5, "constants.b": 3, "advection": 0.1}
    found = doubted("constants.a and constants.b apart", unknowns=unknowns, dispersion="a*b")
    assert found.values["constants.a"] * found.values["constants.b"] == pytest.approx(1, abs=0.01)
    assert found.errors["constants.a"] == found.errors["constants.b"] == np.inf
    assert_found(found, {"advection": 0}, within=0.01)


def test_an_unknown_without_effect_is_reported():
    unknowns = {"constants.late": 1, "dispersion": 2}
    doubted("hardly determines constants.late", unknowns=unknowns, advection="late*(t > 5)")


def test_a_bound_holds_and_is_reported():
    found = doubted("dispersion on a bound", unknowns={"dispersion": (2, 1.01, 2)})
    assert 1.01 <= found.values["dispersion"] < 1.0101


def test_the_solvers_error_is_reported_and_counted():
    coarse = {"cells": 14, "step": 0.5}
    found = doubted("solver's error in dispersion", unknowns={"dispersion": 1}, **coarse)
    assert 0.005 < abs(found.values["dispersion"] - 1) < 2 * found.errors["dispersion"]


def test_values_beyond_the_run_are_left_out_with_a_warning():
    found = doubted("are left out", unknowns={"dispersion": 2}, end=1)
    assert len(found.points["t"]) == np.count_nonzero(scattered()["t"] <= 1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"unknowns": ["dispersion"]}, "needs its unknowns with their starts"),
        ({"unknowns": {"dispersoin": 1}}, "Did you mean 'dispersion'"),
        ({"unknowns": {"constants.d": 1}}, "No expression uses constants.d"),
        ({"unknowns": {"cells": 40}}, "domain.cells cannot be fitted"),
        ({"unknowns": {"dispersion": (1, 2)}}, r"\(start, least, most\)"),
        ({"unknowns": {"dispersion": (0, 1, 2)}}, "between its bounds"),
        ({"unknowns": {"dispersion": 1, "equation.dispersion": 1}}, "the same entry"),
        ({"unknowns": {"data.a": 1}, "advection": "a(x)"}, "nodes is missing"),
        ({"observed": None, "end": 1}, "needs measurements"),
        ({"observed": {"t": [1, 2], "u": [1, 2]}}, "columns named t, x"),
        ({"observed": scattered(1)}, "more than it has unknowns"),
        ({"noise": 0}, "noise must be positive"),
        ({"weights": [1, 2]}, "for the 200 rows"),
        ({"observed": scattered() | {"u": np.full(200, 7)}, "missing": 7}, "no value of u"),
        ({"weights": 0}, "not all 0"),
        ({"observed": scattered() | {"u": np.r_[-999, scattered(199)["u"]]}}, "missing = -999"),
        ({"wall_time": 60}, "cannot be resumed"),
    ],
)
def test_a_mistake_is_refused(keywords, message):
    with pytest.raises(kdv.InputError, match=message):
        kdv.fit(**{"unknowns": {"dispersion": 1}, "observed": scattered()} | WAVE | keywords)


def test_the_command_on_two_ranks_stores_what_python_finds_on_one(command, tmp_path):
    rows = np.column_stack(list(scattered().values()))
    rows[7, 2] = -999
    np.savetxt(tmp_path / "points.csv", rows, delimiter=",", header="t,x,u", comments="")
    (tmp_path / "wave.toml").write_text(CASE)
    result = command("fit", "wave.toml", ranks=2)
    assert result.returncode == 0, result.stderr
    folder = tmp_path / "results" / "wave-fit"
    stored = kdv.load(folder)
    found = kdv.fit(tmp_path / "wave.toml")
    assert_found(found, {"advection": 0, "constants.h": 3}, within=0.01)
    assert stored.values == pytest.approx(found.values, abs=1e-8)
    assert stored.covariance == pytest.approx(found.covariance, rel=1e-4)
    assert stored.table() in result.stdout and "199 measured values" in result.stdout
    assert (folder / "fit.png").stat().st_size > 10_000
    with pytest.raises(kdv.InputError, match="already holds results"):
        kdv.fit(tmp_path / "wave.toml", output=folder)
    run = {"constants": {"h": 3}, "end": 1, "plot": False, "overwrite": True}
    kdv.solve(tmp_path / "wave.toml", output=folder, **run)
    assert isinstance(kdv.load(folder), kdv.Solution) and not (folder / "fit.png").exists()


def test_a_stored_fit_of_version_1_opens_whole(tmp_path):
    found = pickle.loads(pickle.dumps(kdv.load(STORED)))
    assert_found(found, {"dispersion": 1}, within=0.02)
    assert found.errors["constants.late"] == found.covariance[1, 1] == np.inf
    assert "hardly determines" in found.warnings[0]
    assert found.solution(1.0) == pytest.approx(soliton(1, 1), abs=0.02)
    assert [axes.get_title("left") for axes in found.plot().axes] == ["t = 0.5", "", "t = 1", ""]
    newer = shutil.copytree(STORED, tmp_path / "newer") / "fit.json"
    newer.write_text(json.dumps(json.loads(newer.read_text()) | {"format_version": 2}))
    with pytest.raises(kdv.InputError, match="format version 2"):
        kdv.load(newer.parent)


def test_the_order_of_the_keys_in_a_stored_fit_does_not_matter(tmp_path):
    unknowns = {"dispersion": 1, "advection": 0.1}
    found = kdv.fit(unknowns=unknowns, observed=scattered(), output=tmp_path, plot=False, **WAVE)
    path = tmp_path / "fit.json"
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    again = kdv.load(tmp_path)
    assert list(again.values) == sorted(unknowns) and again.errors == found.errors
    assert (again.covariance == found.covariance[::-1, ::-1]).all()
    path.write_text(json.dumps(json.loads(path.read_text()) | {"errors": {}}))
    with pytest.raises(kdv.InputError, match="damaged"):
        kdv.load(tmp_path)
