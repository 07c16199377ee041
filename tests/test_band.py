from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse

from kdv_dolfinx.linalg.band import BandSolver


def ring_matrix(rng, cells, block, overlap):
    matrix = np.zeros((cells * block,) * 2)
    for cell in range(cells):
        dofs = (cell * block + np.arange(block + overlap)) % len(matrix)
        matrix[np.ix_(dofs, dofs)] += rng.normal(size=(len(dofs),) * 2)
    return matrix


def as_csr(matrix, pattern):
    pattern = sparse.csr_array(pattern)
    indptr, indices = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)
    return SimpleNamespace(indptr=indptr, indices=indices, data=matrix[pattern.nonzero()])


def factorise(solver, mass, stiffness, scale):
    solver.scale[0] = scale
    for call in solver.factorising(mass, stiffness):
        call()


def solve(solver):
    for call in solver.solving:
        call()


@pytest.mark.parametrize("shifts", [[0.7], [1 + 2j, 2 + 1j, 3]])
@pytest.mark.parametrize(
    ("cells", "block", "overlap"), [(3, 2, 2), (40, 1, 2), (400, 2, 2), (25, 5, 2), (3, 2, 4)]
)
def test_agrees_with_a_dense_solve_even_with_zeros_on_the_diagonal(shifts, cells, block, overlap):
    rng = np.random.default_rng(cells)
    mass, stiffness = (ring_matrix(rng, cells, block, overlap) for _ in range(2))
    pattern, size = mass != 0, len(mass)
    if block > 2:
        for matrix in (mass, stiffness):
            matrix[np.arange(2, size, block), np.arange(2, size, block)] = 0
    solver = BandSolver(MPI.COMM_SELF, size, overlap, overlap + block - 1, np.array(shifts))
    factorise(solver, stiffness[pattern], as_csr(mass, pattern), 1.0)  # to be forgotten
    factorise(solver, mass[pattern], as_csr(stiffness, pattern), 2.0)
    load = rng.normal(size=size)
    solver.work[:size, : solver.lanes] = load[:, None]
    solve(solver)
    for lane, shift in enumerate(shifts):
        parts = solver.work[:size, lane :: solver.lanes]
        expected = np.linalg.solve(2 * shift * mass + stiffness, load)
        found = parts @ np.array([1, 1j])[: parts.shape[1]]
        assert np.linalg.norm(found - expected) < 1e-7 * np.linalg.norm(expected)


def test_a_line_needs_no_overlap():
    rng = np.random.default_rng(0)
    matrix = np.triu(np.tril(rng.normal(size=(50, 50)), 3), -3)
    pattern = matrix != 0
    matrix[np.arange(0, 50, 4), np.arange(0, 50, 4)] = 0
    solver = BandSolver(MPI.COMM_SELF, 50, 0, 3, np.zeros(1))
    factorise(solver, matrix[pattern], as_csr(matrix, pattern), 1.0)
    solver.work[:, 0] = load = rng.normal(size=50)
    solve(solver)
    assert matrix @ solver.work[:, 0] == pytest.approx(load)


def test_a_ring_so_long_that_its_ends_decouple():
    size = 3000
    matrix = sparse.diags_array(
        [1.0, -1.0, 9.0, 1.0, -1.0], offsets=[1 - size, -1, 0, 1, size - 1], shape=(size, size)
    ).toarray()
    solver = BandSolver(MPI.COMM_SELF, size, 1, 1, np.array([1.0]))
    for scale in (0.01, 3.0):
        factorise(solver, np.eye(size)[matrix != 0], as_csr(matrix, matrix), scale)
        solver.work[:] = 0
        solver.work[:size, 0] = load = np.random.default_rng(0).normal(size=size)
        solve(solver)
        found = solver.work[:size, 0]
        assert np.abs(scale * found + matrix @ found - load).max() < 1e-13


def test_a_matrix_with_a_nan_does_not_spoil_the_next_factorisation():
    size = 60
    matrix = 9 * np.eye(size) + np.roll(np.eye(size), 1, 0) - np.roll(np.eye(size), -1, 0)
    mass = np.eye(size)[matrix != 0]
    for row in range(size):
        broken = matrix.copy()
        broken[row, row] = np.nan
        solver = BandSolver(MPI.COMM_SELF, size, 1, 1, np.array([1.0]))
        factorise(solver, mass, as_csr(broken, matrix), 1e10)
        factorise(solver, mass, as_csr(matrix, matrix), 1.0)
        solver.work[:size] = 10
        solve(solver)
        assert solver.work[:size] == pytest.approx(1)
