"""What an `Ensemble` offers: its members, its picture, its saving and its dataset."""

import numpy as np
import pytest

import kdv_dolfinx as kdv
from kdv_dolfinx.cli import main

CASE = {"interval": (0, 40), "end": 0.1, "frames": 3, "points": 64, "tolerance": 1e-3}
RANDOM = {"family": "random", "spectrum": [1, 1], "rms": 0.3, "seed": 0}
SEEDS = [3, -1, 5, 6, 7, 8, 2**40]  # the second is refused


@pytest.fixture(scope="module")
def ensemble():
    members = [{"initial.seed": seed} for seed in SEEDS]
    with pytest.warns(UserWarning, match="Member 1 failed"):
        return kdv.study(members=members, initial=RANDOM, gauges=[10], gauge_step=0.025, **CASE)


def test_a_member_is_the_run_with_its_entries(ensemble):
    member = ensemble[np.int64(-5)]
    alone = kdv.solve(initial=RANDOM | {"seed": 5}, **CASE)
    assert member.u == pytest.approx(alone.u, abs=1e-3)
    assert np.array_equal(member.to_xarray().u, member.u)
    gauge = member.plot(kind="gauges").axes[0].lines[0].get_ydata()
    assert gauge[::2] == pytest.approx(alone.u[:, 16], abs=1e-3)
    assert [each.row["initial.seed"] for each in ensemble] == SEEDS
    assert [each.row["member"] for each in ensemble[1::3]] == [1, 4]
    for index in ([0, -1], np.array([0, 6]), np.arange(7) % 6 == 0):
        assert [each.row["member"] for each in ensemble[index]] == [0, 6]
    for index in (7, [0, 7], 1.0, "u", (0, 1), None):
        with pytest.raises(IndexError, match="from 0 to 6"):
            ensemble[index]
    with pytest.raises(kdv.InputError, match="no function of x and t"):
        member(0.5)
    with pytest.raises(kdv.InputError, match="Member 1 failed"):
        ensemble[1].plot()


def test_the_picture_spans_all_members_that_were_solved(ensemble):
    (axes,) = ensemble.plot().axes
    assert np.array_equal(axes.lines[-1].get_ydata()[:-1], ensemble.u[6, -1])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (np.nanmin(ensemble.u[:, -1]), np.nanmax(ensemble.u[:, -1]))
    assert "6 of 7" in axes.get_title("left")


def test_a_saved_ensemble_opens_whole_and_counts_in_whole_numbers(ensemble, tmp_path):
    ensemble.save(tmp_path)
    with pytest.raises(kdv.InputError, match="already holds"):
        ensemble.save(tmp_path)
    again = kdv.load(tmp_path)
    data = again.to_xarray()
    assert data.identical(ensemble.to_xarray()) and again.rows == ensemble.rows
    assert {data[name].dtype.kind for name in ("member", "status", "initial.seed")} == {"i"}
    assert data["initial.seed"].values.tolist() == SEEDS
    assert main(["plot", str(tmp_path), "--dpi", "30"]) == 0
    assert (tmp_path / "ensemble.png").exists()


def test_sorting_the_rows_leaves_each_member_its_own():
    case = {"interval": [0, 30], "initial": "sech(x - 15)^2", "end": 0.1, "frames": 2}
    ensemble = kdv.study(members={"dispersion": [1, 2]}, **case)
    ensemble.rows.reverse()
    assert ensemble[0].row["equation.dispersion"] == 1
