from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

import kdv_dolfinx
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.fem.mesh import periodic_mesh
from kdv_dolfinx.fem.projection import project
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.fit import fit_function, fit_samples
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule

SELF = MPI.COMM_SELF


def nodes_of(cells, even, interval=(0, 2 * np.pi)):
    nodes = np.linspace(*interval, cells + 1)
    if not even:
        nodes[1:-1] += (
            np.random.default_rng(cells).uniform(-0.25, 0.25, cells - 1) * np.diff(nodes)[0]
        )
    return nodes


def mesh_of(cells, even):
    return Mesh(nodes_of(cells, even))


def random_function(space):
    return space.piecewise(np.random.default_rng(1).normal(size=space.size), 1)


def jumps(function):
    ends = function.ends()[0]
    return np.abs(ends[:, 1] - np.roll(ends[:, 0], -1)).max() / np.abs(ends).max()


def test_the_seam_is_an_interior_facet():
    mesh = periodic_mesh(SELF, nodes_of(7, even=False))

    def integral(form):
        return dolfinx.fem.assemble_scalar(dolfinx.fem.form(form))

    x = ufl.SpatialCoordinate(mesh)[0]
    assert integral(x * ufl.dx) == pytest.approx(2 * np.pi**2)
    assert integral(1 * ufl.dS(mesh)) == pytest.approx(7)
    assert integral(abs(ufl.jump(x)) * ufl.dS) == pytest.approx(2 * np.pi)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("degree", [2, 3, 4, 5, 9, 12, 16])
def test_value_and_slope_are_continuous_at_every_node_and_the_seam(degree, even):
    u = random_function(Space(SELF, mesh_of(9, even), ("C1",), degree))
    assert jumps(u) < 1e-12
    assert jumps(u.derivative()) < 1e-10
    assert jumps(u.derivative().derivative()) > 0.01


@pytest.mark.parametrize(("degree", "even"), [(3, True), (3, False), (12, False)])
def test_projection_keeps_a_member_of_the_space(degree, even):
    space = Space(SELF, mesh_of(3, even), ("C1",), degree)
    u = random_function(space)
    assert space.piecewise(project(space, u)[0], 1).distance(u) < 1e-10


@pytest.mark.parametrize("even", [True, False])
def test_projection_converges_at_order_degree_plus_one(even):
    data = fit_function(lambda x: np.exp(np.sin(x)), (0, 2 * np.pi), where="data")
    spaces = [Space(SELF, mesh_of(cells, even), ("C1",), 3) for cells in (64, 256)]
    coarse, fine = (s.piecewise(project(s, data)[0], 1).distance(data) for s in spaces)
    assert 3.7 < np.log(coarse / fine) / np.log(4) < 4.3


@pytest.mark.parametrize(("degree", "even"), [(2, False), (3, True), (3, False), (6, False)])
def test_the_papers_identity(degree, even):
    """(w_x, (phi w)_xx) = 3/2 (w_x^2, phi_x) - 1/2 (w^2, phi_xxx), for any w that is C1."""
    nodes = nodes_of(12, even)
    w = random_function(Space(SELF, Mesh(nodes), ("C1",), degree))
    y, weights = gauss_rule(20)
    x = (nodes[:-1, None] + np.diff(nodes)[:, None] * y).ravel()
    dx = (np.diff(nodes)[:, None] * weights).ravel()
    w, w_x, w_xx = w(x)[0], w.derivative()(x)[0], w.derivative().derivative()(x)[0]
    phi, phi_x, phi_xx, phi_xxx = 2 + np.sin(x), np.cos(x), -np.sin(x), -np.cos(x)
    left = dx @ (w_x * (phi_xx * w + 2 * phi_x * w_x + phi * w_xx))
    assert left == pytest.approx(dx @ (1.5 * w_x**2 * phi_x - 0.5 * w**2 * phi_xxx), rel=1e-9)


def test_a_fit_finds_a_jump_inside_a_panel():
    box = fit_function(lambda x: 1.0 * (np.abs(x - 0.3) < 0.1234), (-1, 1), where="box")
    assert box.norm() ** 2 == pytest.approx(0.2468, abs=1e-11)


@pytest.mark.parametrize(
    ("function", "complaint"),
    [(lambda x: 1 / np.abs(x - 0.1) ** 0.6, "too singular"), (np.sqrt, "not finite")],
)
def test_data_outside_l2_is_refused(function, complaint):
    with np.errstate(all="ignore"), pytest.raises(InputError, match=complaint):
        fit_function(function, (-1, 1), where="data")


def test_samples_give_a_smooth_periodic_spline():
    x = np.linspace(0.05, 2 * np.pi + 0.05, 64, endpoint=False)
    spline = fit_samples(x, np.sin(x)[None], (0, 2 * np.pi))
    assert spline.distance(fit_function(np.sin, (0, 2 * np.pi), where="sin")) < 1e-10


def test_distance_is_exact_between_different_meshes():
    step = Piecewise(np.array([0.0, 0.3, 1.0]), np.array([[[2.0], [1.0]]]))
    one = Piecewise(np.array([0.0, 0.5, 1.0]), np.array([[[1.0, 0.0], [1.0, 0.0]]]))
    assert step.distance(one) == pytest.approx(0.3**0.5)


@pytest.mark.filterwarnings("ignore::kdv_dolfinx.KdVWarning")
def test_a_form_whose_only_terms_in_u_are_on_facets(tmp_path):
    (tmp_path / "penalty.py").write_text(
        "from ufl import dS, dx, jump\n"
        "fields = {'u': 'DG'}\n"
        "def residual(u, u_t, v, p):\n"
        "    return u_t * v * dx + jump(u) * jump(v) * dS\n"
    )
    case = {"interval": [0, 1], "initial": "x*(1 - x)", "cells": 4, "degree": 2, "end": 0.1}
    solution = kdv_dolfinx.solve(form=tmp_path / "penalty.py", **case, step=0.05)
    assert np.abs(solution.u[-1] - solution.u[0]).max() < 1e-12
