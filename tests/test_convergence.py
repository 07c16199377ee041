"""Orders in time and space, and conservation, against exact solutions."""

import numpy as np
import pytest

import kdv_dolfinx
from kdv_dolfinx.timestepping.runge_kutta import collocation

pytestmark = pytest.mark.filterwarnings("ignore:.*under-resolved")

CNOIDAL = {"interval": [0, 10], "exact": {"family": "cnoidal", "m": 0.7}, "frames": 2}
SOLITON = {"exact": {"family": "soliton", "height": 9, "position": -1}, "end": 0.5, "frames": 2}
SOLITON |= {"scheme": "radau", "stages": 4, "step": 0.01}
# u is constant in x, so that no mesh error and no stiffness hide the order. u = 1 / (2 - sin t).
RICCATI = """
from ufl import cos, dx
def residual(u, u_t, v, p):
    return (u_t - cos(p.t) * u**2) * v * dx
"""


def rate(coarse, fine, ratio=2):
    return np.log(coarse.error / fine.error) / np.log(ratio)


def test_implicit_euler_has_first_order():
    runs = [
        kdv_dolfinx.solve(**CNOIDAL, end=1, cells=128, scheme="implicit-euler", step=step)
        for step in (0.02, 0.01)
    ]
    assert 0.95 < rate(*runs) < 1.05
    assert runs[1].error < 0.01


@pytest.mark.parametrize(
    ("scheme", "stages", "steps"),
    [
        *[("gauss", stages, steps) for stages, steps in enumerate((64, 32, 32, 16, 16), 1)],
        *[("radau", stages, steps) for stages, steps in enumerate((512, 64, 32, 16, 16, 16), 1)],
    ],
)
def test_classical_order_on_a_form_that_depends_on_time(tmp_path, scheme, stages, steps):
    (tmp_path / "riccati.py").write_text(RICCATI)
    case = {"form": tmp_path / "riccati.py", "interval": [0, 1], "cells": 3, "end": 8}
    case |= {"exact": "1/(2 - sin(t))", "scheme": scheme, "stages": stages, "frames": 9}
    errors, finer = [], 2 * steps if stages < 5 else 3 * steps // 2
    for count in (steps, finer):
        solution = kdv_dolfinx.solve(**case, step=8 / count)
        errors.append(np.abs(solution.u[:, 0] - 1 / (2 - np.sin(solution.times))).max())
    order = 2 * stages - (scheme == "radau")
    # At the highest orders round-off comes before the asymptotic range does.
    slack = 0.2 if stages < 5 else 0.5
    measured = np.log(errors[0] / errors[1]) / np.log(finer / steps)
    assert measured == pytest.approx(order, abs=slack)


@pytest.mark.parametrize("stages", range(1, 9))
@pytest.mark.parametrize("scheme", ["gauss", "radau"])
def test_a_tableau_meets_the_order_conditions_and_no_more(scheme, stages):
    tableau = collocation(scheme, stages)
    a, c = np.linalg.inv(tableau.rates), tableau.nodes[:, None]
    powers = np.arange(1, tableau.order + 2)
    quadrature = np.abs(powers * (tableau.to_end @ a @ c ** (powers - 1)) - 1)
    assert quadrature[:-1].max() < 1e-13 < 1e-10 < quadrature[-1]
    powers = powers[:stages]
    assert powers * (a @ c ** (powers - 1)) == pytest.approx(c**powers, abs=1e-13)


@pytest.mark.parametrize(
    ("scheme", "stages", "order"), [("gauss", 1, 2), ("radau", 2, 3), ("gauss", 2, 4)]
)
def test_order_on_kdv(scheme, stages, order):
    runs = [
        kdv_dolfinx.solve(
            **CNOIDAL, end=1, cells=15, degree=10, scheme=scheme, stages=stages, step=step
        )
        for step in (0.1, 0.05)
    ]
    assert rate(*runs) == pytest.approx(order, abs=0.25)


def nodes(cells, kind):
    x = np.linspace(-15, 15, cells + 1)
    if kind == "random":
        x[1:-1] += np.random.default_rng(cells).uniform(-0.25, 0.25, cells - 1) * 30 / cells
    return x - 2 * np.sin(np.pi * x / 15) * (kind == "graded")


@pytest.mark.parametrize(
    ("degree", "kind", "lowest", "highest"),
    [
        (3, "uniform", 2.8, 3.3),
        (4, "uniform", 4.8, 5.3),
        (5, "uniform", 4.7, 5.3),
        (3, "graded", 0.9, 1.3),
        (4, "graded", 4.8, 5.3),
        (5, "graded", 2.8, 3.3),
    ],
)
def test_order_in_space(degree, kind, lowest, highest):
    cells = (128, 256) if degree != 4 else (192, 384)
    runs = [kdv_dolfinx.solve(**SOLITON, degree=degree, mesh=nodes(n, kind)) for n in cells]
    assert lowest < rate(*runs, cells[1] / cells[0]) < highest
    assert runs[1].error < 1e-4


@pytest.mark.parametrize(("degree", "cells"), [(3, 96), (4, 96), (5, 48)])
def test_the_penalty_restores_the_full_order_on_random_meshes(degree, cells):
    case, meshes = SOLITON | {"degree": degree}, [nodes(n, "random") for n in (cells, 4 * cells)]
    runs = [kdv_dolfinx.solve(**case, penalty=True, mesh=mesh) for mesh in meshes]
    assert rate(*runs, 4) == pytest.approx(degree + 1, abs=0.3)
    assert runs[1].error < kdv_dolfinx.solve(**case, mesh=meshes[1]).error


def test_gauss_conserves_mass_and_norm_to_round_off():
    solution = kdv_dolfinx.solve(
        interval=[-10, 10],
        initial={"family": "soliton", "height": 9},
        **{"cells": 64, "end": 20, "step": 0.05, "stages": 3, "frames": 8},
    )
    drift = {name: np.ptp(v) / abs(v[0]) for name, v in solution.invariants.items()}
    assert drift["mass"] < 1e-12
    assert drift["l2_norm"] < 1e-12
    assert 1e-12 < drift["hamiltonian"] < 1e-2
    assert solution.invariants["mass"][0] == pytest.approx(12 * np.sqrt(3))


def test_frames_between_steps_are_as_accurate_as_the_steps():
    solution = kdv_dolfinx.solve(
        interval=[0, "2*pi"], nonlinearity=0, initial="sin(x)", cells=16, degree=10, end=2, step=0.3
    )
    errors = np.abs(solution.u - np.sin(solution.x + solution.times[:, None])).max(axis=1)
    assert errors.max() < 1.1 * errors[-1] < 1e-7
