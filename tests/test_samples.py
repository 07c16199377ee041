"""Samples in the place of expressions, tables of two arguments, and named gauges."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

import kdv_dolfinx as kdv
from kdv_dolfinx.case.data import read_data_tables
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.expressions.expression import parse
from kdv_dolfinx.expressions.sampling import panels
from kdv_dolfinx.expressions.surface import Surface
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.calculus import derivative, time_derivative

X = np.linspace(0, 2, 9)
T = np.linspace(0, 1, 5)
CUBIC = np.outer(X**3 - X, 1 + T**2)
GRID = xr.DataArray(CUBIC, {"x": X, "t": T})
LONG = GRID.to_dataframe("f").reset_index()
BASE = {"initial": 0, "interval": (0, 2), "end": 1}


def equation(**keywords):
    return Equation(load_case({}, keyword_changes(BASE | keywords)))


def function(given, text="f(x, t)"):
    return parse(text, where="f", variables="xtz", tables=read_data_tables({"f": given}, {}))


def test_samples_take_the_variable_of_their_label_or_of_their_entry():
    over_time = pd.Series(T, pd.Index(T, name="time"))
    found = equation(
        advection=(X, X**2), nonlinearity=over_time, dispersion=np.array(3)
    ).coefficients
    assert [value(x=1.5, t=0.3) for value in found.values()] == pytest.approx([2.25, 0.3, 3])
    sea = equation(form="internal_waves", depth=([0, 2], [2, 1]), density=(-X, 1000 + X))
    assert sea.coefficients["depth"](x=0.5) == 1.75
    assert sea.profiles["density"](z=-0.6) == pytest.approx(1000.6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"advection": X}, "pair of arrays"),
        ({"advection": pd.Series(X)}, "only numbers its rows"),
        ({"advection": [[0, 1], [2, 3]]}, "two points or two arrays"),
        ({"advection": (X, T)}, r"equation\.advection has arrays of shapes"),
        ({"boundary": {"left": {"u": GRID[:, 0]}, "right": "open"}}, "on t alone"),
        ({"gauges": {"a": 1}, "measured": {"a": "t", "b": "t"}}, "Unknown gauge"),
        ({"gauges": [1, 2], "measured": (np.arange(9), np.ones(9))}, "output.measured is"),
        ({"end": None, "t_end": 1}, "Did you mean 'end'"),
        ({"equation": "surface_waves"}, "form='surface_waves'"),
    ],
)
def test_near_misses(keywords, message):
    with pytest.raises(InputError, match=message):
        kdv.solve(**BASE | keywords)


def test_members_as_columns_and_their_near_misses():
    case = {"initial": "sech(x)^2", "interval": (-20, 20), "end": 0.01, "frames": 2}
    assert len(kdv.study(members={"dispersion": np.array([1, 2])}, **case).rows) == 2
    with pytest.raises(InputError, match="remarks"):
        kdv.study(members={"dispersion": [1, 2], "notes": ["calm day", "windy"]}, **case)
    with pytest.raises(InputError, match=r"initial\.seed"):
        kdv.study(members=[{"seed": 1}], **case | {"initial": {"family": "random", "spectrum": 1}})


def test_a_failure_of_waves_higher_than_the_depth_speaks_of_units():
    with pytest.raises(SolverError, match="centimetres"):
        kdv.solve(
            form="surface_waves",
            depth=0.4,
            initial="30*sech(x)^2",
            interval=(-5, 5),
            end=8,
            cells=32,
            step=4,
        )


@pytest.mark.parametrize(
    "given",
    [
        GRID,
        GRID.T[::-1],
        GRID.rename(x="distance", t="time").T,
        GRID.to_dataset(name="pressure"),
        GRID.to_pandas(),
        LONG[["f", "t", "x"]].sample(frac=1, random_state=0),
        (X, T, CUBIC),
    ],
)
def test_two_arguments_are_matched_by_name(given):
    assert function(given)(x=1.3, t=0.4) == pytest.approx((1.3**3 - 1.3) * 1.16)


def test_a_call_is_matched_by_name_and_keeps_to_the_record():
    assert function(GRID, "f(t, x)")(x=5, t=0.4) == pytest.approx(6 * 1.16)
    with pytest.raises(InputError, match="runs from 0 to 1"):
        function(GRID)(x=1, t=1.5)
    with pytest.raises(InputError, match=r"Write f\(x, t\)"):
        function(GRID, "f(x)")


def test_files_of_two_arguments(tmp_path):
    GRID.T.to_netcdf(tmp_path / "f.nc")
    LONG.to_csv(tmp_path / "f.csv", index=False)
    np.savez(tmp_path / "f.npz", t=T, x=X, f=CUBIC.T)
    savemat(tmp_path / "f.mat", {"x": X, "t": T, "f": CUBIC})
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(function(path)(x=X[:, None], t=T), CUBIC, atol=1e-14)


def test_casts_stay_stable_and_their_gaps_may_be_filled():
    z = np.arange(-7.0, 1)
    casts = xr.DataArray(
        [np.where(z < -3, 1.0, 0), np.where(z < -5, 1.0, 0)], {"x": [0, 1], "z": z}
    )
    casts[0, :2] = np.nan
    with pytest.raises(InputError, match=r"no value at \(0, -7\).*bridge = 2"):
        function(casts)
    density = function({"samples": casts, "bridge": 2}, "f(x, z)")(x=0.3, z=np.linspace(-7, 0, 99))
    assert np.diff(density).max() < 1e-14
    assert density[[0, -1]] == pytest.approx([1, 0])
    with pytest.raises(InputError, match="form no grid"):
        function({"x": X, "t": X, "f": X})


def test_a_form_differentiates_by_both_arguments():
    stated = equation(advection="f(x + t, t)", data={"f": GRID})
    f = stated.p.advection
    found = stated.evaluate([derivative(f, 2), time_derivative(f)], 1.0, 0.5)
    assert found == pytest.approx([9 * 1.25, 5.75 * 1.25 + 1.875])


def test_no_spot_of_a_large_table_falls_between_points():
    s = np.linspace(0, 1, 1000)
    values = np.outer(np.sin(s), np.cos(s))
    values[700, 300] += 1e-3
    table = Surface("f", (s, s), values)
    expression = parse("f(x, t)", where="f", variables="xt", tables={"f": table})
    found = panels([expression], 1e-6, x=(0.0, 1.0), t=(0.0, 1.0))
    for name, place in (("x", s[700]), ("t", s[300])):
        edges = found[name].edges
        assert np.diff(edges)[edges.searchsorted(place) - 1] < 0.012
        assert len(edges) < 40


def test_a_forcing_on_a_grid_is_solved_saved_and_resumed(tmp_path):
    x = np.linspace(0, 2 * np.pi, 129)
    t = np.linspace(0, 2, 65)
    forcing = xr.DataArray(np.cos(x + t[:, None]), {"t": t, "x": x})
    case = {"form": "forced_kdv", "nonlinearity": 0, "exact": "t*cos(x + t)", "plot": False}
    case |= {"interval": (0, "2*pi"), "end": 1, "tolerance": 1e-5, "output": tmp_path}
    assert kdv.solve(forcing=forcing, **case).error < 1e-5
    with pytest.raises(InputError, match="another job"):
        kdv.solve(forcing=2 * forcing, resume=True, **case)
    assert kdv.resume(tmp_path, end=2).error < 1e-5


def test_measured_records_are_found_by_the_gauges_names():
    frame = pd.DataFrame({"b": 2 * T, "time": T, "a": T})
    indexed = frame.set_index("time")
    for given in (frame, dict(frame), indexed, dict(indexed), indexed.to_xarray()):
        case = equation(gauges={"a": 1, "b": 2}, measured=given).case
        assert [record(t=0.3) for record in case.output.measured] == pytest.approx([0.3, 0.6])


def test_named_gauges_are_compared_where_they_recorded(tmp_path):
    t = np.linspace(2, 5, 61)
    case = {"nonlinearity": 0, "dispersion": 0, "advection": 1, "initial": "sin(x)", "end": 8}
    case |= {"interval": (0, "2*pi"), "gauges": {"toe": 0, "Düne 2": 1}, "gauge_step": 0.05}
    wave = kdv.solve(measured={"toe": (t, -2 * np.sin(t))}, **case)
    toe, other = wave.summary["gauges"]
    assert (toe["name"], toe["compared"], other["difference"]) == ("toe", [2, 5], None)
    assert toe["difference"] == pytest.approx(0.5, abs=1e-5)
    wave.save(tmp_path)
    for result in (wave, kdv.load(tmp_path)):
        for data in (result.to_xarray(), result.records.to_xarray()):
            assert data["gauge_x"].sel(gauge="Düne 2") == 1
    titles = [axes.get_title("left") + axes.get_title() for axes in wave.plot(kind="gauges").axes]
    assert "Düne 2, x = 1" in titles
    ensemble = kdv.study(members={"advection": [1, 2]}, **case)
    assert ensemble.to_xarray()["gauge"].values.tolist() == ["toe", "Düne 2"]
    with pytest.raises(InputError, match="runs from 12 to 15"):
        kdv.solve(measured={"toe": (t + 10, t)}, **case)
