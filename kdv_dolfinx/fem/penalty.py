"""The interior penalty |dispersion| h^2 / p^4 [u_xx] [v_xx] on the nodes of C1 elements.

It damps the modes at the scale of a cell in which errors otherwise pile up, and so restores the
order p + 1 with ends and on non-uniform meshes. Each jump involves so few unknowns that it is kept
as a row of weights: an integral over dS would widen the matrix's band to two whole cells.
"""

import dolfinx
import numpy as np

from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.problem.linear_part import LinearPart
from kdv_dolfinx.problem.problem import SAMPLE_PHASES, Problem

# By the order m of a dispersive term, the factor on |its coefficient| (h / p^2)^(5 - m). For the
# fifth order the penalty is then the upwind flux.
_FACTORS = {3: 1.0, 5: 0.5}


class Penalty:
    """The penalty on this rank's nodes.

    Attributes:
        groups: For each C1 field and node, the unknowns in its jump.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        left, right = space.neighbours()
        first, mesh = space.cells.start, space.mesh
        widths = [mesh.widths[(first + cells) % mesh.cells] for cells in (left, right)]
        strengths = _strengths(problem, mesh.nodes[first + left + 1], np.minimum(*widths), space)
        self._jumps: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        for field, strength in enumerate(strengths):
            if space.basis.continuities[field] != "C1":
                continue
            sides = [
                space.end_derivative(field, 2, end, cells, width)
                for end, cells, width in zip((1, 0), (left, right), widths, strict=True)
            ]
            unknowns = np.hstack([unknowns for unknowns, _ in sides])
            weights = np.hstack([sides[0][1], -sides[1][1]])
            self._jumps.append((unknowns, weights, strength[:, None] * weights))
        self.groups = [group for unknowns, _, _ in self._jumps for group in unknowns]

    def add_residuals(self, values: np.ndarray, residuals: np.ndarray) -> None:
        """Add the penalty's part to the residual of each row of values."""
        for unknowns, weights, scaled in self._jumps:
            jumps = np.einsum("snk,nk->sn", values.take(unknowns, 1), weights)
            for column, factors in zip(unknowns.T, scaled.T, strict=True):
                residuals[:, column] += jumps * factors

    def entries(self, matrix: dolfinx.la.MatrixCSR) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct places of the penalty's entries in a matrix's data, and those."""
        size = int(matrix.indices.max()) + 1
        starts = matrix.indptr
        keys = np.repeat(np.arange(len(starts) - 1) * size, np.diff(starts)) + matrix.indices
        order = np.argsort(keys, kind="stable")  # on several ranks a row need not be sorted
        wanted, values = [np.empty(0, int)], [np.empty(0)]
        for unknowns, weights, scaled in self._jumps:
            wanted.append((unknowns[:, :, None].astype(int) * size + unknowns[:, None, :]).ravel())
            values.append((scaled[:, :, None] * weights[:, None, :]).ravel())
        distinct, which = np.unique(np.concatenate(wanted), return_inverse=True)
        return order[keys[order].searchsorted(distinct)], np.bincount(which, np.concatenate(values))


def _strengths(problem: Problem, x: np.ndarray, widths: np.ndarray, space: Space) -> np.ndarray:
    """Return each field's factor at each node, with the sign that damps in elapsed time."""
    equation, time = problem.equation, problem.case.time
    phases = SAMPLE_PHASES[:1] if equation.autonomous else SAMPLE_PHASES
    times = time.at(np.multiply(phases, time.duration))[:, None]
    part = LinearPart.at(equation, x, times)
    test_weights = equation.evaluate(equation.test_weights, x, times)
    scale, strengths = widths / space.basis.degree**2, []
    for field in range(len(equation.fields)):
        of_u, of_u_t = part.own(field) * test_weights[field]
        terms = (
            f * np.abs(of_u[m]) * scale ** (5 - m) for m, f in _FACTORS.items() if m < len(of_u)
        )
        size = np.nan_to_num(sum(terms, 0 * of_u[0])).max(axis=0)
        strengths.append(time.direction * np.sign(of_u_t[0, 0]) * size)
    return np.array(strengths)
