"""Ensembles, and the random family that fills them."""

import json

import numpy as np
import pytest
from scipy.io import netcdf_file

from kdv_dolfinx import InputError, Interrupted, KdVWarning, load, resume, solve, study
from kdv_dolfinx.methods.elements.method import ElementIntegrator
from kdv_dolfinx.studies import ensemble as driver

BASE = {"interval": [-20, 20], "initial": "h*exp(-x^2/4)", "end": 1, "frames": 3, "points": 64}
CASE = """
[domain]
interval = [-20, 20]
[initial]
expression = "h*exp(-x^2/4)"
[time]
end = 1
[output]
frames = 3
points = 64
"""
HEIGHTS = [1.0, 3.0, 0.5, 2.0, 1.5]
MEMBERS = [{"constants.h": height} for height in HEIGHTS]
RANDOM = {"interval": [0, 50], "end": 1e-9, "frames": 2}


def test_each_member_is_its_own_run(tmp_path):
    members = [member | {"tolerance": 10.0 ** -(4 + i)} for i, member in enumerate(MEMBERS)]
    result = study(**BASE, gauges=[1], gauge_step=0.25, members=members, output=tmp_path)
    with netcdf_file(tmp_path / "ensemble.nc", mmap=False) as file:
        stored = file.variables
        assert stored["u"].dimensions == ("member", "time", "x")
        assert stored["constants.h"][:].tolist() == HEIGHTS
        assert not stored["status"][:].any()
        assert (stored["estimated_error"][:] < stored["accuracy.tolerance"][:]).all()
        alone = solve(**BASE, gauges=[1], gauge_step=0.25, constants={"h": 3}, tolerance=1e-5)
        assert stored["u"][1] == pytest.approx(alone.u, abs=1e-9)
        assert stored["mass"][1] == pytest.approx(alone.invariants["mass"], abs=1e-9)
        assert stored["u_gauge"][1] == pytest.approx(alone.records.fields["u"], abs=1e-9)
    assert load(tmp_path).rows == result.rows
    assert result.to_xarray().u.shape == (5, 3, 64)


def test_members_may_differ_in_basis_and_data_and_may_fail():
    members = [
        {"basis": "elements", "initial": "exp(-x^2/4)"},
        {"basis": "fourier", "initial": "log(x)"},
        {"basis": "fourier", "initial": lambda x: np.exp(-(x**2) / 4)},
    ]
    with pytest.warns(KdVWarning, match="Member 1 failed: .*not finite"):
        result = study(interval=[-20, 20], end=1, frames=2, members=members)
    assert [row["status"] for row in result.rows] == ["done", "failed", "done"]
    assert [row["basis"] for row in result.rows] == ["elements", None, "fourier"]
    assert result.rows[1]["initial"] == "log(x)"
    assert result.summary["status"] == "failed"
    assert np.isnan(result.u[1]).all()
    assert not any(array.flags.writeable for array in (result.u, result.x, result.times))
    assert result.u[0] == pytest.approx(result.u[2], abs=2e-6)


def test_resume_solves_only_what_is_pending(tmp_path, monkeypatch):
    asked = []
    solve_batch = driver.Batches.solve

    def counted(self, numbers):
        asked.extend(numbers)
        if len(asked) == 4:
            raise Interrupted
        return solve_batch(self, numbers)

    monkeypatch.setattr(driver.Batches, "solve", counted)
    members = [{"constants.h": 1.0, "dispersion": "1/0"}, *(m | {"dispersion": 1} for m in MEMBERS)]
    with pytest.raises(Interrupted, match="resume"):
        study(**BASE, members=members, output=tmp_path)
    with pytest.warns(KdVWarning, match="Member 0 failed"):
        result = resume(tmp_path)
    assert asked == [0, 1, 2, 3, 0, 2, 3, 4, 5]
    assert np.array_equal(result.u[1:], study(**BASE, members=MEMBERS).u)


@pytest.mark.parametrize("is_sweep", [False, True])
def test_other_arrays_do_not_resume_a_folder_and_overwriting_leaves_a_result(is_sweep, tmp_path):
    hump = np.exp(-(np.linspace(-10, 10, 128, endpoint=False) ** 2))

    def run(height, **more):
        data = [height * hump, 2 * height * hump]
        varied = {"members": [{"initial": u} for u in data]}
        if is_sweep:
            varied = {"sweep": {"initial": data}}
        return study(**BASE | {"initial": "0*x"}, **varied, output=tmp_path, plot=False, **more)

    first = run(1)
    before = first.to_xarray()
    assert run(1, resume=True).to_xarray().u.equals(before.u)
    with pytest.raises(InputError, match="another job"):
        run(0.5, resume=True)
    assert run(0.5, overwrite=True).to_xarray().u.max() < 0.6 * before.u.max()
    assert first.to_xarray().identical(before)


def test_a_sweep_that_is_resumed_with_a_larger_budget_leaves_its_result(tmp_path, monkeypatch):
    case = BASE | {"constants": {"h": 3}, "basis": "elements", "tolerance": 1e-4, "plot": False}
    with monkeypatch.context() as patch, pytest.warns(KdVWarning):
        # By this clock, everything after the first attempt is over the budget.
        outcome, late = ElementIntegrator.outcome, []
        patch.setattr(ElementIntegrator, "outcome", lambda self: late.append(1) or outcome(self))
        for module in ("attempts", "run"):
            patch.setattr(f"kdv_dolfinx.drivers.{module}.solving_time", lambda: 1e6 * len(late))
        first = study(**case, sweep={"dispersion": [1]}, output=tmp_path)
    before = first.to_xarray()
    assert first.rows[0]["status"] == "missed-tolerance"
    later = study(**case, budget=600, sweep={"dispersion": [1]}, output=tmp_path, resume=True)
    assert later.rows[0]["status"] == "done"
    assert first.to_xarray().identical(before)


def test_the_command_line_on_two_ranks(command, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "table.csv").write_text("\n".join(["constants.h", *map(str, HEIGHTS * 4)]))
    done = command("study", "case.toml", "--members", "table.csv", "--output", "out", ranks=2)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["counts"]["done"] == 20
    serial = study(**BASE, members=MEMBERS).u
    assert np.array_equal(load(tmp_path / "out").u, np.tile(serial, (4, 1, 1)))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ([], "a dict for each member"),
        ([{"constants.h": 1}, {"constants.h": 2, "end": 2}], "same entries"),
        ([{"constants.h": 1, "end": end} for end in (1, 2)], "Member 1 changes the output times"),
        ([{"constants.h": 1, "constants.g": 1}], "No expression uses constants.g"),
        ([{"constants.h": 1, "dispresion": 1}], "dispersion"),
    ],
)
def test_a_bad_table_is_refused_before_any_work(members, words, tmp_path):
    with pytest.raises(InputError, match=words):
        study(**BASE, members=members, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def random_modes(**entries):
    solution = solve(initial={"family": "random", **entries}, **RANDOM)
    return np.fft.rfft(solution.u[0], norm="forward")


def test_random_data_has_its_spectrum():
    family = {"family": "random", "spectrum": "1e-4*k^2*exp(-k^2)"}
    draws = study(initial=family, members=[{"initial.seed": i} for i in range(60)], **RANDOM).u[
        :, 0
    ]
    k = 2 * np.pi / 50 * np.arange(1, 31)
    variances = 2 * np.abs(np.fft.rfft(draws, norm="forward")[:, 1:31]) ** 2
    ratios = variances / (1e-4 * k**2 * np.exp(-(k**2)) * k[0])
    assert ratios.mean() == pytest.approx(1, abs=0.08)  # three standard deviations
    assert ratios.std() == pytest.approx(1, abs=0.12)


def test_a_seed_fixes_the_draw_whatever_the_spectrum():
    few, more = random_modes(spectrum=[1, 4], seed=7), random_modes(spectrum=[1, 1, 1], seed=7)
    assert few[1:3] == pytest.approx(more[1:3] * [1, 2])
    assert abs(few[3]) < 1e-12 < abs(more[3])
    scaled = random_modes(spectrum=1, modes=5, seed=8, rms=0.3, mean=2)
    assert (scaled[0], 2 * np.sum(np.abs(scaled[1:]) ** 2)) == pytest.approx((2, 0.09))


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"spectrum": "1/k^2", "seed": 1}, "`modes`"),
        ({"spectrum": "1 - k", "seed": 1}, "negative"),
        ({"spectrum": "exp(-k^2)", "seed": 1.5}, "whole number"),
        ({"spectrum": "exp(-k^2)"}, "needs seed"),
    ],
)
def test_a_bad_spectrum_is_refused(entries, words):
    with pytest.raises(InputError, match=words):
        random_modes(**entries)
