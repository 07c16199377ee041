"""The factorised kernels give what DOLFINx's assembler gives."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse

from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.fem import kernels
from kdv_dolfinx.fem.defaults import is_penalised
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.problem.problem import Problem

RIGHT = {"u_x": "cos(t)", "u_xx": "t"}
CASES = {
    "ends": {"boundary": {"left": {"u": "sin(t)"}, "right": RIGHT}, "nonlinearity": "2 + x"},
    "moving forcing": {"form": "forced_kdv", "forcing": "(x - t)^2", "damping": "cos(t)"},
    "auxiliary field": {"form": "kdv_mixed"},
    "facets": {"form": "kawahara"},
}


def assembled(problem, lowest_degree, monkeypatch):
    monkeypatch.setattr(kernels, "LOWEST_DEGREE", lowest_degree)
    kernels.factorised.cache_clear()
    mesh = Mesh(np.array([0, 0.1, 0.35, 0.5, 0.8, 1]), problem.case.domain.periodic)
    discrete = DiscreteEquation(problem, MPI.COMM_SELF, mesh, 3, is_penalised(problem))
    kernels.factorised.cache_clear()
    points, out = discrete.new_points(2), np.zeros((2, discrete.space.size))
    points[:, : 2 * out.shape[1]] = np.random.default_rng(0).normal(size=(2, 2 * out.shape[1]))
    begin, calls = discrete.stage_residuals(points, out)
    begin(np.array([0, 0.2, 0.7]), np.eye(2), 1.0)
    discrete.set_jacobian_time(0.2)
    for call in (*calls, *discrete.first_linearising):  # at u = 0, where both rules are exact
        call()
    pattern = discrete.stiffness.indices, discrete.stiffness.indptr
    mass, stiffness = (
        sparse.csr_array((data, *pattern)).toarray()
        for data in (discrete.mass, discrete.stiffness.data)
    )
    invariant = list(problem.equation.weak.invariants.values())[-1]
    name = f"invariant from degree {lowest_degree}"
    integrals = discrete.integrals(name, lambda: invariant, np.zeros(2), points[:, : out.shape[1]])
    return out, mass, stiffness, integrals, len(discrete._terms._kernels)


@pytest.mark.parametrize("name", CASES)
def test_both_assemblers_agree(name, monkeypatch):
    keywords = {"interval": [0, 1], "initial": 0, "end": 1, **CASES[name]}
    problem = Problem(load_case({}, keyword_changes(keywords)))
    *ours, count = assembled(problem, 3, monkeypatch)
    *theirs, none = assembled(problem, 99, monkeypatch)
    assert (count, none) == (3 if name == "ends" else 1, 0)
    for one, other in zip(ours, theirs, strict=True):
        assert np.abs(one - other).max() < 1e-12 * np.abs(other).max()
