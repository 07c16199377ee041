"""Members that are solved together: against known answers, their own runs and other neighbours."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from kdv_dolfinx import KdVWarning, load, solve, study
from kdv_dolfinx.methods.fourier import records
from kdv_dolfinx.polynomials.fit import fit_samples
from kdv_dolfinx.studies import ensemble as driver

BASE = {"interval": [-10, 54], "end": 4, "frames": 3, "points": 128}
X = np.linspace(-10, 54, 128, endpoint=False)
RANDOM = {"family": "random", "spectrum": "exp(-(k/0.4)^2)", "rms": 0.3, "seed": 0}


@pytest.fixture
def alone(monkeypatch):
    """The members that got a run of their own."""
    numbers = []
    solve_member = driver.solve_member

    def counted(case, member, number, fields):
        numbers.append(number)
        return solve_member(case, member, number, fields)

    monkeypatch.setattr(driver, "solve_member", counted)
    monkeypatch.setattr(driver, "_BATCHES_A_RANK", 1)
    return numbers


def states(count):
    amplitudes = np.random.default_rng(5).standard_normal((count, 6, 2)) @ [1, 1j]
    waves = (amplitudes @ np.exp(2j * np.pi / 64 * np.outer(np.arange(1, 7), X))).real
    return waves * np.linspace(0.02, 0.2, count)[:, None] + np.linspace(-0.5, 1, count)[:, None]


def worst_frame(u, reference):
    return (np.linalg.norm(u - reference, axis=-1) / np.linalg.norm(reference, axis=-1)).max()


def by_scipy(data, dispersion=1.0):
    """KdV with an integrating factor, on twice the points."""
    k = 2 * np.pi / 64 * np.arange(129)

    def rate(t, w):
        turn = np.exp(1j * dispersion * k**3 * t)
        return -0.5j * k * np.fft.rfft(np.fft.irfft(turn * w) ** 2) / turn

    start = np.r_[2 * np.fft.rfft(data), np.zeros(64)]
    found = solve_ivp(rate, (0, 4), start, "DOP853", [0, 2, 4], rtol=1e-12, atol=1e-12)
    return np.fft.irfft(found.y.T * np.exp(1j * dispersion * k**3 * found.t[:, None]))[:, ::2]


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_each_member_meets_its_tolerance_and_knows_its_error(tolerance, alone):
    data = states(4)
    result = study(**BASE, tolerance=tolerance, members=[{"initial": u} for u in data])
    assert not alone
    assert result.u[:, 0] == pytest.approx(data, abs=1e-12)
    for u, row, start in zip(result.u, result.rows, data, strict=True):
        assert worst_frame(u, by_scipy(start)) < row["estimated_error"] + 1e-9 < tolerance


def test_members_may_differ_in_data_and_coefficients_at_once(alone):
    data = states(2)
    members = [{"initial": u, "dispersion": d} for u in data for d in (0.7, -1.5)]
    result = study(**BASE, members=members)
    assert not alone
    for u, member in zip(result.u, members, strict=True):
        assert worst_frame(u, by_scipy(member["initial"], member["dispersion"])) < 1e-6


def test_members_that_differ_in_parameters_share_their_fitted_data(alone):
    pairs = [(1.0, 1.0), (0.5, 2.0), (2.0, 0.0), (float("nan"), 1.0)]
    members = [{"dispersion": d, "nonlinearity": a} for d, a in pairs]
    with pytest.warns(KdVWarning, match="Member 3 failed"):
        result = study(**BASE, initial="0.3*sin(pi*x/8)", members=members)
    assert alone == [3]
    data = 0.3 * np.sin(np.pi * X / 8)
    assert worst_frame(result.u[1], by_scipy(2 * data, 0.5) / 2) < 1e-6
    assert worst_frame(result.u[2, -1], 0.3 * np.sin(np.pi * X / 8 + 8 * (np.pi / 8) ** 3)) < 1e-6


def assert_own_runs(result, case, members):
    """Each member is within its estimate of a far stricter run, and has its invariants."""
    for member, entries in zip(result, members, strict=True):
        own = solve(**case | {"tolerance": 1e-10} | entries)
        for name, values in own.fields.items():
            assert (
                worst_frame(member.fields[name], values) < 2 * member.estimated_error + 1e-9 < 2e-6
            )
        for name, values in own.invariants.items():
            assert member.invariants[name] == pytest.approx(values, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(
    ("case", "columns"),
    [
        ({"form": "whitham"}, {"depth": [1, 1.5, 3], "gravity": [1, 9.81, 2]}),
        ({"form": "bbm"}, {"dispersion": [1, 0.2, 3]}),
        ({"form": "ostrovsky"}, {"rotation": [0, 0.1, 0.3]}),
        ({"form": "kdv_burgers"}, {"viscosity": [0.1, 0, 2]}),
        ({"form": "hirota_satsuma", "end": 1}, {"equation.a": [0.5, 0.3, -1]}),
        ({"form": "generalised_kdv"}, {"power": [2, 3, 2], "nonlinearity": [1, 2, 3]}),
        ({"form": "forced_kdv", "forcing": "0.01*sin(pi*x/8 - t)"}, {"dispersion": [1, 2, -1]}),
        ({"form": "surface_waves"}, {"depth": [1, 1.5, 2]}),
        ({"advection": "0.2*sin(pi*x/32)", "dispersion": "d^2"}, {"constants.d": [1, 2, 0.7]}),
        ({"advection": "a*sin(pi*x/32)"}, {"constants.a": [0.1, 0.2, 0.2]}),
    ],
    ids=lambda entries: "-".join(map(str, entries)),
)
@pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")
def test_any_form_takes_parameters_that_differ(case, columns, alone):
    case = BASE | {"initial": RANDOM | {"rms": 0.03}} | case
    members = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    result = study(**case, members=members)
    assert not alone
    assert_own_runs(result, case, members)
    assert np.array_equal(result.u[2:], study(**case, members=members[2:]).u)


@pytest.mark.parametrize(
    "initial",
    [
        "h*sech((x - 22)/w)^2",
        "sin(pi*x/32)/9 + h*exp(-(x - 20.03)^2*w^4)",
        {"family": "soliton", "height": "3*h + 1"},
        RANDOM | {"rms": "h/3", "mean": "w"},
    ],
    ids=["pulse", "narrow", "soliton", "random"],
)
def test_constants_may_enter_the_data_and_each_other(initial, alone):
    case = BASE | {"initial": initial, "constants": {"h": 1, "w": "1 + h"}, "dispersion": "1/w"}
    case |= {"end": 0.5}
    members = [{"constants.h": h} for h in (0.2, 0.5, 0.9)]
    result = study(**case, members=members)
    assert not alone
    assert_own_runs(result, case, members)


def test_formulas_that_hide_a_spike_or_jump_at_the_seam_get_a_run_of_their_own(alone):
    initial = "sin(pi*x/32) + b*x + a*exp(-(x - 20.0031)^2*1e6)"
    members = {"constants.a": [0, 1, 0], "constants.b": [0, 0, 1e-3]}
    with pytest.warns(KdVWarning, match="Member 2.*seam"):
        study(
            **BASE | {"end": 1e-9, "basis": "fourier"},
            tolerance=1e-3,
            initial=initial,
            members=members,
        )
    assert alone == [1, 2]


def test_parameters_that_a_form_refuses_or_branches_on(alone, tmp_path):
    (tmp_path / "own.py").write_text(
        'from ufl import dx\nparameters = {"c": 1, "m": 1}\ndef residual(u, u_t, v, p):\n'
        "    return (p.m*(p.m - 2)*u_t - (p.c if p.c > 1 else -p.c)*u.dx(0))*v*dx"
    )
    members = {"equation.c": [2, 0.5, 3, 3, 0.25], "equation.m": [1, 1, 2, 1, 1]}
    with pytest.warns(KdVWarning, match="Member 2 failed"):
        result = study(
            **BASE, form=str(tmp_path / "own.py"), initial="sin(pi*x/8)", members=members
        )
    assert alone == [2]
    for place, speed in {0: 2, 1: -0.5, 3: 3, 4: -0.25}.items():
        assert result.u[place, -1] == pytest.approx(np.sin(np.pi * (X - 4 * speed) / 8), abs=1e-9)


def test_a_batch_goes_by_its_own_branches_not_by_an_earlier_cases(tmp_path):
    (tmp_path / "own.py").write_text(
        'from ufl import dx\nparameters = {"c": 1, "b": 1}\ndef residual(u, u_t, v, p):\n'
        "    return (u_t + (p.c if p.c > p.b else -p.c)*u.dx(0))*v*dx"
    )
    case = BASE | {"form": str(tmp_path / "own.py"), "initial": "sin(pi*x/8)"}
    study(**case, b=0.1, members={"equation.c": [2, 0.5]})
    result = study(**case, members={"equation.c": [2, 0.5]})
    assert result.u[1, -1] == pytest.approx(np.sin(np.pi * (X + 2) / 8), abs=1e-9)


def test_even_samples_give_the_periodic_spline_of_scipy():
    x = np.linspace(-1, 2, 21)
    values = np.random.default_rng(1).standard_normal(20)[np.arange(21) % 20]
    between = np.linspace(-1, 2, 97)
    expected = make_interp_spline(x, values, 7, bc_type="periodic")(between)
    assert fit_samples(x, values[None], (-1, 2))(between)[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "case",
    [
        {"form": "bbm"},
        {"form": "whitham", "gauges": [0.3, 20], "gauge_step": 0.5},
        {"form": "hirota_satsuma", "end": 1},
        {"form": "ostrovsky", "rotation": 0.1, "points": 16},
        {"advection": "1 + 0.2*sin(pi*x/32)*cos(t)", "gauges": [3]},
    ],
    ids=lambda case: case.get("form", "coefficient"),
)
def test_a_draw_is_that_of_its_own_run(case, alone):
    members = [{"initial.seed": seed, "initial.rms": 0.02 * seed} for seed in (3, 4)]
    result = study(**BASE | case, initial=RANDOM, members=members)
    assert not alone
    stored = result.to_xarray()
    own = solve(**BASE | case, initial=RANDOM | {"seed": 4, "rms": 0.08}, tolerance=1e-9)
    for name, values in own.fields.items():
        assert worst_frame(result.fields[name][1], values) < 1e-6
    for name, values in own.invariants.items():
        assert stored[name][1].values == pytest.approx(values, rel=1e-4, abs=1e-9)
    if "gauges" in case:
        gauges = own.records.fields if own.records else own.gauges
        assert worst_frame(stored.u_gauge[1].values.T, gauges["u"].T) < 1e-6


@pytest.mark.parametrize("has_end", [False, True])
def test_few_samples_mean_the_same_spline_as_in_a_run(has_end, alone):
    x = np.linspace(-10, 54, 40 + has_end, endpoint=has_end)
    values = np.exp(np.sin(np.pi * x / 32)) + 0.01 * np.cos(np.pi * x / 8)
    result = study(**BASE, members=[{"initial": values}, {"initial": (x, values)}])
    assert not alone
    own = solve(**BASE, initial=values, tolerance=1e-8)
    assert worst_frame(result.u[:, 0], own.u[0]) < 1e-11
    assert worst_frame(result.u, own.u) < 1e-6


def test_a_result_does_not_depend_on_the_neighbours(tmp_path):
    members = [{"initial": u} for u in states(24)]
    together = study(**BASE, members=members, output=tmp_path)
    assert np.array_equal(load(tmp_path).u[::-5], study(**BASE, members=members[::-5]).u)
    assert (
        together.rows[7]["estimated_error"]
        == (study(**BASE, members=members[7:8]).rows[0]["estimated_error"])
    )


def test_doubtful_members_get_a_run_of_their_own(alone, tmp_path):
    good = states(2)
    data = [good[0], good[0] + 1e-3 * X, np.where(X == 0, np.nan, good[0]), 0 * X, good[1]]
    with pytest.warns(KdVWarning):
        result = study(
            **BASE, tolerance=1e-2, members=[{"initial": u} for u in data], output=tmp_path
        )
    assert alone == [1, 2]
    assert [row["status"] for row in result.rows] == ["done", "done", "failed", "done", "done"]
    assert "seam" in result.rows[1]["warnings"][0]
    assert not result.u[3].any()
    assert worst_frame(result.u[4], by_scipy(good[1])) < 1e-2


def test_a_bad_seed_and_a_mean_that_the_form_refuses_fail_alone():
    entries = [(1, 0.0), (1.5, 0.0), (1, 0.1)]
    members = [{"initial.seed": seed, "initial.mean": mean} for seed, mean in entries]
    with pytest.warns(KdVWarning):
        rows = study(**BASE, form="ostrovsky", rotation=0.1, initial=RANDOM, members=members).rows
    assert [row["status"] for row in rows] == ["done", "failed", "failed"]
    assert "whole number" in rows[1]["warnings"][0]
    assert "must be zero" in rows[2]["warnings"][0]


@pytest.mark.parametrize(("misses", "left"), [(1, []), (2, [0])])
def test_a_miss_is_tried_again_and_then_left_to_a_run(misses, left, alone, monkeypatch):
    estimated_error = records.estimated_error
    estimates = iter([1e-5] * misses)
    monkeypatch.setattr(
        records, "estimated_error", lambda *given: next(estimates, None) or estimated_error(*given)
    )
    data = states(2)[1]
    result = study(**BASE, members=[{"initial": data}])
    assert alone == left
    assert worst_frame(result.u[0], by_scipy(data)) < result.rows[0]["estimated_error"] < 1e-6
