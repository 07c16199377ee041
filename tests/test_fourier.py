"""The Fourier basis against known answers, and its estimate against its errors."""

import itertools

from mpi4py import MPI

import numpy as np
import pytest

from kdv_dolfinx import InputError, Interrupted, KdVWarning, SolverError, resume, solve
from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.drivers.run import run
from kdv_dolfinx.methods.choice import choose_methods
from kdv_dolfinx.methods.fourier.records import gauge_squares
from kdv_dolfinx.output.folder import Destination
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.spectral import fft, semilinear, stepper
from kdv_dolfinx.spectral.kernel import ModalStates

SOLITON = {"interval": [-40, 40], "exact": {"family": "soliton", "height": 3}, "end": 10}
CIRCLE = {"interval": [0, 2 * np.pi], "end": 2}
HUMP = {"interval": [-20, 20], "initial": "3*exp(-x^2)", "end": 1}
HEAD = "from ufl import *\n"


def fourier(case=None, **keywords):
    return solve(case, **{"basis": "fourier", "frames": 3, **keywords})


def distance(u, reference):
    return np.linalg.norm(u - reference) / np.linalg.norm(reference)


def assert_honest(solution, error, tolerance):
    assert solution.summary["status"] == "done"
    assert error < tolerance
    assert 0.5 * error < solution.estimated_error < 8 * error + 1e-11


@pytest.fixture
def form(tmp_path):
    def write(text):
        (tmp_path / "own.py").write_text(HEAD + text)
        return str(tmp_path / "own.py")

    return write


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_a_soliton_meets_its_tolerance_in_one_attempt(tolerance):
    solution = solve(**SOLITON, tolerance=tolerance)
    assert (solution.summary["basis"], solution.summary["attempts"]) == ("fourier", 1)
    assert_honest(solution, solution.error, tolerance)
    crest = solution.times[:, None] - solution.x
    assert distance(solution.u, 3 / np.cosh(crest / 2) ** 2) < max(tolerance, 1e-6)


def test_the_steps_have_order_six(monkeypatch):
    # In a frame of its own the wave would stand still, and show no error of the steps.
    monkeypatch.setattr(semilinear, "_FREE_SHARES", (0.3, 0.3))
    wave = {"interval": [0, 6], "exact": {"family": "cnoidal", "m": 0.1}, "end": 100}
    coarse, fine = (fourier(**wave, tolerance=tolerance) for tolerance in (1e-5, 1e-8))
    ratio = fine.summary["resolution"]["steps"] / coarse.summary["resolution"]["steps"]
    assert 5.5 < np.log(coarse.error / fine.error) / np.log(ratio) < 7


@pytest.mark.parametrize(
    "name",
    [
        "bbm-soliton",
        "kawahara-soliton",
        "hirota-satsuma-soliton",
        "mkdv-breather",
        "gardner-table-top",
    ],
)
def test_other_forms_need_no_change(name):
    solution = fourier(name, tolerance=1e-6)
    assert 0.5 * solution.error < solution.estimated_error < 1e-6


@pytest.mark.parametrize("name", ["kdv_mixed", "kdv_ldg"])
def test_auxiliary_fields_and_fluxes_drop_out(name):
    solution = fourier(**SOLITON, form=name)
    assert_honest(solution, solution.error, 1e-6)


def test_radiation_agrees_with_elements():
    case = HUMP | {"initial": "2*exp(-x^2/4)", "gauges": [0.3, 20], "frames": 4}
    ours, theirs = fourier(**case, tolerance=1e-7), solve(**case, basis="elements", tolerance=1e-7)
    assert distance(ours.u, theirs.u) < 1e-6
    assert distance(ours.gauges["u"], theirs.gauges["u"]) < 1e-6
    for name, values in theirs.invariants.items():
        assert ours.invariants[name] == pytest.approx(values, rel=1e-6)
    assert ours.summary["resolution"].keys() >= theirs.summary["resolution"].keys()
    assert ours(ours.x) == pytest.approx(ours.u[-1], abs=1e-10)
    assert np.abs(ours.function.x.array).max() == pytest.approx(ours.u[-1].max(), rel=1e-3)


@pytest.mark.parametrize("end", [1.5, 0.5])
def test_coefficients_in_x_and_t_with_a_manufactured_solution(end):
    solution = fourier(
        interval=[0, 2 * np.pi],
        exact={"expression": "exp(sin(x - t))*cos(t)", "manufactured": True},
        advection="1 + cos(x)*sin(t)",
        dispersion="0.05 + 0.01*sin(x)",
        start=1,
        end=end,
    )
    assert 0.5 * solution.error < solution.estimated_error < 1e-6


@pytest.mark.parametrize("forcing", ["where(t > 0.7, 1, 0)", "max(0, 1 - abs(t - 1)/0.001)*1300"])
def test_a_sudden_forcing_from_rest(forcing):
    case = CIRCLE | {"form": "forced_kdv", "nonlinearity": 0, "dispersion": 0, "initial": 0}
    solution = fourier(**case, forcing=f"sin(x)*{forcing}")
    assert distance(solution.u[-1], 1.3 * np.sin(solution.x)) < 1e-6


def test_a_narrow_forcing_is_seen():
    case = CIRCLE | {"form": "forced_kdv", "nonlinearity": 0, "dispersion": 0, "initial": 0}
    solution = fourier(**case, forcing="exp(-((x - 1.01)/0.01)^2)", points=4096)
    assert distance(solution.u[-1], 2 * np.exp(-(((solution.x - 1.01) / 0.01) ** 2))) < 1e-6


@pytest.mark.parametrize(
    ("terms", "exact"),
    [
        ("(a_t - b)*q + b_t*r + a.dx(0)*r.dx(0)", ["sin(x - t) + t", "1 - cos(x - t)"]),
        # No mode has two eigenvectors.
        ("(a_t + a.dx(0))*q + (b_t + b.dx(0) - a)*r", ["sin(x - t)", "t*sin(x - t)"]),
    ],
)
def test_coupled_linear_terms(form, terms, exact):
    text = 'fields = {"a": "C1", "b": "C1"}\ndef residual(u, u_t, v, p):\n'
    text += f"    (a, b), (a_t, b_t), (q, r) = u, u_t, v\n    return ({terms})*dx"
    assert fourier(**CIRCLE, form=form(text), exact=exact, tolerance=1e-8).error < 1e-8


def test_harmonics_beyond_the_first_modes_are_found():
    many = fourier(interval=[0, 80 * np.pi], initial="0.5*cos(x)", end=5, points=640)
    one = fourier(interval=[0, 2 * np.pi], initial="0.5*cos(x)", end=5, points=16, tolerance=1e-9)
    assert distance(many.u[-1], np.tile(one.u[-1], 40)) < 1e-6


def test_modes_follow_a_wave_that_steepens_and_decays():
    case = {"form": "kdv_burgers", "dispersion": 0, "viscosity": 0.02, "interval": [0, 2 * np.pi]}
    runs = [
        fourier(**case, exact={"family": "cole_hopf", "ratio": 0.999}, end=end, tolerance=1e-8)
        for end in (0.01, 100)
    ]
    assert runs[0].summary["resolution"]["modes"] > 2 * runs[1].summary["resolution"]["modes"]
    assert max(run.error for run in runs) < 1e-8


def test_a_weak_resonance_of_fast_waves_is_not_stepped_over():
    """Steps that are long for the wave feel nothing of N, in the answer and its check alike."""
    exact = "cos(20*x + 8000*t - 2e-4*(1 - cos(t)))"
    solution = fourier(**CIRCLE, exact=exact, nonlinearity=0, advection="1e-5*sin(t)")
    assert solution.error < solution.estimated_error < 1e-6


def test_rough_data_counts_what_the_modes_leave_out():
    solution = fourier(
        **CIRCLE,
        initial="abs(x - pi)",
        nonlinearity=0,
        dispersion=0,
        advection=np.pi / 2,
        tolerance=1e-3,
    )
    x = np.linspace(0, 2 * np.pi, 50001)
    assert_honest(solution, distance(solution(x), np.pi - np.abs(x - np.pi)), 1e-3)


def test_samples_far_denser_than_the_modes_hide_nothing():
    x = np.linspace(0, 2 * np.pi, 150_000, endpoint=False)
    case = CIRCLE | {"nonlinearity": 0, "dispersion": 0, "advection": 1}
    solution = fourier(**case, initial=(x, np.sin(20 * x)))
    assert distance(solution.u[-1], np.sin(20 * (solution.x - 2))) < 1e-9
    assert solution.estimated_error < 1e-9


def test_singular_data_keeps_its_mass():
    singular = "where(0 < x < 1, x^(-1/4), 0)"
    solution = fourier(interval=[-4, 4], initial=singular, end=1e-6, tolerance=0.4)
    assert solution.invariants["mass"] == pytest.approx(4 / 3, rel=1e-6)
    missing = (1 - solution.invariants["l2_norm"][-1] ** 2 / 2) ** 0.5
    assert 0.9 * missing < solution.estimated_error < 0.4


def test_gauge_records_meet_the_tolerance():
    solution = fourier(**SOLITON, gauges=[2.5], gauge_step=0.001)
    exact = 3 / np.cosh((2.5 - solution.records.times) / 2) ** 2
    assert distance(solution.records.fields["u"][:, 0], exact) < 1e-6


def test_a_gauge_at_a_node_of_the_shown_error_counts_its_envelope():
    problem = Problem(load_case({}, keyword_changes(CIRCLE | {"initial": 0, "gauges": [0, 1]})))
    modes = np.zeros((1, 2, 1, 8), complex)
    modes[0, 1, 0, 3] = -0.5j  # an error of sin(3 x)
    _, errors = gauge_squares(problem, ModalStates(modes, np.zeros((1, 3))))
    assert errors == pytest.approx([1, 1])


@pytest.mark.parametrize("points", [128, 144, 160, 200, 224, 240, 448, 1152, 9216])
def test_products_are_exact_on_grids_of_every_radix(points, monkeypatch):
    monkeypatch.setattr(stepper, "points_for", lambda *_: points)
    assert fft.good_size(points) == points
    case = CIRCLE | {"form": "kdv_burgers", "dispersion": 0, "viscosity": 0.5}
    assert fourier(**case, exact={"family": "cole_hopf", "ratio": 0.5}, tolerance=1e-9).error < 1e-9


def test_a_stopped_run_resumes_to_the_same_result_and_extends(tmp_path, monkeypatch):
    class Stopping(Reporter):
        def progress(self, label, fraction):
            if next(calls) == 5:
                raise Interrupted("stopped")

    monkeypatch.setattr(stepper, "WORK_A_CALL", 2**14)
    calls, folder = itertools.count(), tmp_path / "run"
    case = load_case("three-solitons", {"output.plot": False, "output.checkpoint_seconds": 1e-9})
    with pytest.raises(Interrupted):
        run(case, MPI.COMM_SELF, Destination(folder), Stopping())
    whole, resumed = solve(case.tables), resume(folder)
    assert resumed.summary["resolution"] == whole.summary["resolution"]
    assert distance(resumed.u, whole.u) < 1e-12
    longer = resume(folder, end=1.05 * whole.times[-1])
    assert np.array_equal(longer.u[: len(whole.u)], whole.u)
    assert_honest(longer, longer.error, case.tolerance)


def test_a_wrong_exact_solution_is_named():
    with pytest.warns(KdVWarning, match="does not satisfy the equation"):
        fourier(**SOLITON | {"exact": "3*sech((x - 1.1*t)/2)^2"})


def test_an_ill_posed_equation_ends_in_an_error(form):
    text = "def residual(u, u_t, v, p): return (u_t - u**2)*v*dx"
    with pytest.raises(SolverError, match=r"blow"):
        fourier(**CIRCLE, form=form(text), initial=1)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ("((2 + sin(p.x))*u_t + u.dx(0))*v*dx", "time derivatives have coefficients"),
        ("(u_t + u.dx(0))*v*dx + avg(u)*avg(v)*dS", "terms over dS"),
    ],
)
def test_auto_takes_elements_where_fourier_says_why_not(form, terms, reason):
    case = CIRCLE | {
        "form": form(f"def residual(u, u_t, v, p): return {terms}"),
        "initial": "sin(x)",
    }
    with pytest.raises(InputError, match=reason):
        fourier(**case)
    assert chosen(**case) == "elements"


def chosen(case=None, **keywords):
    """The basis that a run starts with."""
    problem = Problem(load_case(case or {}, keyword_changes(keywords)))
    return choose_methods(problem, Goal(problem), 1, problem.case.domain.basis)[0].basis


@pytest.mark.parametrize(
    "setting",
    [
        *({"cells": 64}, {"degree": 4}, {"step": 0.1}, {"stages": 2}, {"scheme": "radau"}),
        *({"weight": "linear"}, {"iteration": "newton"}, {"split": True}, {"diagnostics": True}),
        *({"petsc": {"snes_rtol": 1e-9}}, {"grade": {"region": [0, 1]}}),
        {"boundary": {"left": {"u": 0}, "right": {"u": 0, "u_x": 0}}},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_an_element_setting_keeps_elements(setting):
    assert chosen(**HUMP, **setting) == "elements"
    with pytest.raises(InputError, match=f"(?i)takes no .*{next(iter(setting))}"):
        chosen(**HUMP, **setting, basis="fourier")


def test_settings_that_are_left_open_are_none():
    keys = ("cells", "degree", "grade", "weight", "step", "scheme", "stages", "iteration")
    assert chosen("one-soliton", **dict.fromkeys(keys, "auto")) == "fourier"


def test_auto_goes_by_the_data():
    assert (
        chosen(**HUMP)
        == chosen(**HUMP | {"initial": "max(0, 1 - abs(x))"}, tolerance=1e-3)
        == "fourier"
    )
    assert chosen(**SOLITON | {"interval": [-2e4, 2e4]}) == "elements"


def test_auto_keeps_a_kink_in_a_coefficient_only_where_it_does_no_harm():
    case = {"interval": [-20, 20], "initial": "3*sech(x/2)^2", "end": 2, "frames": 2}
    assert solve(**case, advection="max(0, abs(x) - 18)/20").summary["basis"] == "fourier"
    assert solve(**case, advection="abs(x)/20", tolerance=1e-5).summary["basis"] == "elements"


def test_auto_changes_to_elements_when_a_shock_forms():
    case = {"form": "kdv_burgers", "dispersion": 0, "viscosity": 0.002, "initial": "sin(x)"}
    assert chosen(**CIRCLE, **case) == "fourier"
    solution = solve(**CIRCLE, **case, frames=3)
    assert (solution.summary["basis"], solution.summary["status"]) == ("elements", "done")
    assert solution.times.tolist() == [0, 1, 2]


def test_auto_changes_to_elements_for_a_wave_that_only_travels_far():
    case = {"interval": [-20, 20], "end": 600, "tolerance": 1e-5, "frames": 2}
    solution = solve(**case, exact={"family": "soliton", "height": 9})
    assert solution.summary["basis"] == "elements"
    assert solution.error < 1e-5
    shedding = solve(**case | {"end": 150}, initial="9.01*sech(sqrt(3)*x/2)^2")
    assert shedding.summary["basis"] == "fourier"


def test_a_travelling_wave_keeps_long_steps_through_many_laps():
    case = {"interval": [-20, 20], "exact": {"family": "soliton", "height": 9}, "end": 300}
    solution = fourier(**case, tolerance=1e-5)
    assert solution.error < 1.2 * solution.estimated_error < 1.2e-5
    resolution = solution.summary["resolution"]
    assert resolution["steps"] < 1.5 * 300 / resolution["step"] < 6e5


def test_the_harmonic_of_a_free_wave_is_kept():
    case = {"form": "ostrovsky", "nonlinearity": 6e-4, "dispersion": 8e-6, "rotation": 9}
    case |= CIRCLE | {"initial": "cos(x) + 0.35*cos(28*x + 3)", "end": 1}
    loose, strict = (fourier(**case, tolerance=tolerance) for tolerance in (3e-3, 1e-8))
    assert_honest(loose, distance(loose.u[-1], strict.u[-1]), 3e-3)


def test_the_first_grid_shows_the_harmonic_of_a_short_wave_in_the_data():
    case = CIRCLE | {"form": "whitham", "depth": 0.045, "gravity": 0.1, "end": 1}
    case |= {"initial": "2.3e-4*(cos(x + 3) + 0.15*cos(72*x + 4))"}
    loose, strict = (fourier(**case, tolerance=tolerance) for tolerance in (2.4e-4, 1e-8))
    assert distance(loose.u[-1], strict.u[-1]) < 2.4e-5


def test_the_estimate_holds_at_a_loose_tolerance_in_a_long_run():
    case = {"form": "generalised_kdv", "power": 2, "interval": [-19.4, 19.4], "end": 76}
    case |= {"exact": {"family": "soliton", "height": 1.93}, "basis": "fourier", "frames": 2}
    solution = solve(**case, tolerance=6e-3)
    assert solution.error / 2 < solution.estimated_error < 6e-3
