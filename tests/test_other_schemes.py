"""The schemes beside cubic C1 elements with Newton's method, and the paper's theory."""

import json
import math

from mpi4py import MPI

import numpy as np
import pytest
from scipy.integrate import quad

from kdv_dolfinx import load, solve
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.fit import fit_function
from kdv_dolfinx.polynomials.mesh import Mesh

# Coarse meshes are what these tests are about.
pytestmark = pytest.mark.filterwarnings("ignore::kdv_dolfinx.errors.KdVWarning")

SOLITON = {
    "interval": [-20, 20],
    "exact": {"family": "soliton", "height": 3, "position": -1},
    "end": 0.5,
    "step": 0.025,
    "scheme": "radau",
    "frames": 2,
}
WAVE = {"interval": ["-pi", "pi"], "initial": "1 + sin(x)", "cells": 32, "end": 0.1}


def soliton(**changes):
    return solve(**SOLITON | changes)


def rate(key, coarse, fine, **changes):
    """The order between two values of an entry that are a factor 2 apart, and the smaller error."""
    errors = [soliton(**changes | {key: value}).error for value in (coarse, fine)]
    return math.log2(errors[0] / errors[1]), errors[1]


def drift(solution, name):
    return solution.summary["invariants"][name]["drift"]


def random_nodes(cells):
    nodes = np.linspace(-20, 20, cells + 1)
    nodes[1:-1] += np.random.default_rng(1).uniform(-10, 10, cells - 1) / cells
    return nodes


@pytest.mark.parametrize(
    ("form", "degree", "largest_error"),
    [("kdv_mixed", 1, 1e-3), ("kdv_mixed", 2, 1.2e-5), ("kdv_ldg", 2, 1e-5), ("kdv", 2, 1.3e-5)],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_order_is_one_above_the_degree(form, degree, largest_error, sign):
    exact = {"family": "soliton", "height": 3 * sign}
    order, error = rate(
        "cells", 128, 256, form=form, degree=degree, dispersion=sign, advection=0.5, exact=exact
    )
    assert degree + 0.8 < order < degree + 1.4
    assert error < largest_error


def test_mixed_form_is_stable_with_the_papers_weight():
    # Gauss steps damp nothing. With the weight on v alone, these runs blow up.
    changes = {"form": "kdv_mixed", "degree": 1, "weight": "linear", "scheme": "gauss", "end": 1}
    order, error = rate("cells", 256, 512, **changes)
    assert 1.9 < order < 2.1
    assert error < 4e-4


def test_mixed_form_agrees_with_the_c1_form_for_varying_coefficients():
    varying = {"dispersion": "1 + sin(x)/3", "nonlinearity": "2 + cos(x + t)"}
    problem = WAVE | varying | {"cells": 64, "degree": 2, "step": 0.005, "scheme": "radau"}
    mixed, c1 = (solve(form=form, **problem) for form in ("kdv_mixed", "kdv"))
    assert np.abs(mixed.u[-1] - c1.u[-1]).max() < 1e-3


@pytest.mark.parametrize(
    ("scheme", "stages", "step", "expected"),
    [("implicit-euler", 1, 0.02, 1), ("gauss", 1, 0.1, 2), ("radau", 2, 0.125, 3)],
)
def test_mixed_form_has_each_time_schemes_order(scheme, stages, step, expected):
    changes = {"form": "kdv_mixed", "degree": 2, "cells": 1024, "scheme": scheme, "stages": stages}
    order, error = rate("step", step, step / 2, **changes)
    assert expected - 0.25 < order < expected + 0.25
    assert error < 3e-3


def test_mixed_form_conserves_mass_and_hamiltonian_on_an_uneven_mesh():
    changes = {"form": "kdv_mixed", "degree": 1, "mesh": random_nodes(40), "advection": 0.5}
    gauss = soliton(**changes, scheme="gauss", step=0.005)
    assert drift(gauss, "mass") < 1e-12
    assert drift(gauss, "hamiltonian") < 1e-10
    assert drift(gauss, "l2_norm") > 1e-5
    for scheme in ("radau", "implicit-euler"):
        assert drift(soliton(**changes, scheme=scheme), "mass") < 1e-9


@pytest.mark.parametrize("dispersion", [1, -1])
def test_ldg_conserves_mass_and_dissipates(dispersion):
    square = {"initial": "where(abs(x) < 1, 2, 0)", "dispersion": dispersion, "scheme": "gauss"}
    run = solve(**WAVE | square, form="kdv_ldg", degree=2, step=0.002, frames=51)
    assert run.invariants["mass"] == pytest.approx(4, abs=1e-10)
    assert (np.diff(run.invariants["l2_norm"]) < 0).all()


def test_quadratic_splines_are_c1_on_an_uneven_mesh():
    space = Space(MPI.COMM_SELF, Mesh(random_nodes(9)), ("C1",), 2)
    assert space.size == 9
    spline = space.piecewise(np.random.default_rng(2).normal(size=9), 1)
    for function in (spline, spline.derivative()):
        starts, ends = function.ends()[0].T
        assert ends == pytest.approx(np.roll(starts, -1), abs=1e-12)


def test_split_runs_equal_serial_ones(python, tmp_path):
    forms = ["kdv", "kdv_mixed", "kdv_ldg"]
    problem = SOLITON | {"degree": 2, "cells": 65, "plot": False}
    serial = [solve(form=form, **problem) for form in forms]
    script = (
        "import kdv_dolfinx\n"
        f"for form in {forms}:\n"
        f"    kdv_dolfinx.solve(form=form, output=form, split=True, **{problem})"
    )
    done = python("-c", script, ranks=2)
    assert done.returncode == 0, done.stderr
    for form, whole in zip(forms, serial, strict=True):
        assert json.loads((tmp_path / form / "summary.json").read_text())["ranks"] == 2
        assert load(tmp_path / form).u == pytest.approx(whole.u, abs=1e-9)


@pytest.mark.parametrize(("m", "squared_norm"), [(16, 2.3773), (64, 2.6158), (1024, 2.8491)])
def test_projection_of_the_rough_data(m, squared_norm):
    # The norms are from an independent implementation.
    run = solve("rough", cells=2 * m, end=1e-4, frames=2)
    assert run.invariants["mass"][0] == pytest.approx(1.5, abs=1e-10)
    assert run.invariants["l2_norm"][0] ** 2 == pytest.approx(squared_norm, abs=5e-5)


@pytest.mark.parametrize(
    ("function", "mass", "squared_norm"),
    [
        (lambda x: np.where((x > 0.1) & (x < 0.7), 2.0, 0.0), 1.2, 2.4),
        (
            lambda x: np.abs(x - 0.3) ** -0.25,
            (1.3**0.75 + 0.7**0.75) / 0.75,
            2 * (1.3**0.5 + 0.7**0.5),
        ),
        (lambda x: np.log(np.abs(x)), -2, 4),
    ],
)
def test_jumps_and_singularities_are_found_anywhere(function, mass, squared_norm):
    with np.errstate(divide="ignore"):
        fit = fit_function(lambda x: function(x)[None], (-1, 1), where="u")
    assert np.diff(fit.nodes) @ fit.coefficients[0, :, 0] == pytest.approx(mass, rel=1e-9)
    assert fit.norm() ** 2 == pytest.approx(squared_norm, rel=1e-6)


def test_data_outside_l2_is_refused():
    with pytest.raises(InputError, match="too singular near"):
        solve("rough", initial="where(0 < x < 1, x^(-2/3), 0)")


def test_fixed_point_iteration():
    def error(**changes):
        return solve("one-soliton", cells=32, frames=2, **changes).error

    # An independent implementation gives 13.0 and 28.5 per cent.
    assert error(iteration="fixed-point") == pytest.approx(0.130, abs=5e-4)
    assert error() == pytest.approx(0.285, abs=5e-4)
    assert error(iteration="fixed-point", newton_tolerance=1e-10) == pytest.approx(error(), 1e-6)
    with pytest.raises(SolverError, match="does not contract"):
        error(iteration="fixed-point", step=1, newton_tolerance=1e-10)


@pytest.mark.parametrize(("weight", "c_r", "mean"), [("none", 1, 1), ("linear", 54, 50)])
def test_cfl_step_is_the_lemmas(weight, c_r, mean):
    best = max(L * (1 - L) / (7 - L) for L in np.linspace(0, 1, 10001))
    norm = math.sqrt(mean * 4)
    step = best / (math.sqrt(c_r) * 2 * math.sqrt(2) * norm) * 0.25**1.5
    problem = {"interval": [-4, 4], "initial": "sin(pi*x/4)", "cells": 32, "weight": weight}
    run = solve(**problem, end=9.999 * step, step="cfl", iteration="fixed-point", frames=2)
    assert run.summary["resolution"]["steps"] == 10
    assert run.summary["resolution"]["step"] == pytest.approx(step, rel=2e-4)


def test_the_theorems_step():
    run = solve("rough", cells=40, step="dx^2", frames=2)
    assert run.summary["resolution"]["step"] == pytest.approx(1 / 16)


def test_ramp_is_the_mollified_cut_off():
    radius = 1.5
    weight = load_case("rough", {"domain.weight": "ramp", "domain.radius": radius}).domain.weight

    def mollified(x):
        def integrand(s):
            return np.clip(1 + x - s + radius, 1, 1 + 2 * radius) * 35 / 32 * (1 - s**2) ** 3

        return quad(integrand, -1, 1, points=np.clip([x - radius, x + radius], -1, 1))[0]

    x = np.linspace(-4, 4, 33)
    assert weight(x=x) == pytest.approx([mollified(point) for point in x], abs=1e-10)


def test_diagnostics_of_a_standing_wave():
    problem = WAVE | {"initial": "sin(x)", "nonlinearity": 0, "dispersion": 0, "radius": "pi/2"}
    run = solve(**problem, weight="linear", step=0.03, scheme="implicit-euler", diagnostics=True)
    assert run.invariants["weighted_norm"] == pytest.approx(math.sqrt(50 * math.pi), rel=1e-6)
    assert run.invariants["kato_sum"] == pytest.approx(run.times * math.pi / 2, rel=1e-5)


def test_frames_between_euler_steps_are_the_linear_interpolant():
    run = solve(**WAVE, step=0.05, scheme="implicit-euler", frames=9)
    assert np.abs(run.u[4] - run.u[0]).max() > 0.01
    assert run.u[1] == pytest.approx(0.75 * run.u[0] + 0.25 * run.u[4], abs=1e-13)
    assert run.u[6] == pytest.approx(0.5 * run.u[4] + 0.5 * run.u[8], abs=1e-13)
