"""The interior penalty |dispersion| h^2 / p^4 [u_xx] [v_xx] on the nodes of C1 elements.

It damps the modes at the scale of a cell in which errors otherwise pile up, and so restores the
order p + 1 with ends and on non-uniform meshes. Each jump involves so few unknowns that it is kept
as a row of weights: an integral over dS would widen the matrix's band to two whole cells.
"""

import numpy as np

from kdv_dolfinx.fem.pattern import row_library
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.linalg.band import SparseRows
from kdv_dolfinx.problem.linear_part import LinearPart
from kdv_dolfinx.problem.problem import SAMPLE_PHASES, Problem
from kdv_dolfinx.runtime.c_calls import BoundCall, structure

# By the order m of a term, the factor on |its coefficient| (h / p^2)^(5 - m). For the fifth order
# the penalty is then the upwind flux. The first counts where there is next to no dispersion.
_FACTORS = {1: 1.0, 3: 1.0, 5: 0.5}


class Penalty:
    """The penalty on this rank's nodes.

    Attributes:
        groups: For each C1 field, the unknowns in the jump at each node.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        left, right = space.neighbours()
        first = space.cells.start
        mesh = space.mesh
        widths = [mesh.widths[(first + cells) % mesh.cells] for cells in (left, right)]
        strengths = _strengths(problem, mesh.nodes[first + left + 1], np.minimum(*widths), space)
        self.groups = []
        self._jumps = []
        for field, strength in enumerate(strengths):
            if space.basis.continuities[field] != "C1":
                continue
            sides = [
                space.end_derivative(field, 2, end, cells, width)
                for end, cells, width in zip((1, 0), (left, right), widths, strict=True)
            ]
            unknowns = np.hstack([unknowns for unknowns, _ in sides])
            weights = np.hstack([sides[0][1], -sides[1][1]])
            jumps = structure(
                jumps=len(unknowns),
                count=unknowns.shape[1],
                point_stride=space.point_size,
                size=space.size,
                unknowns=np.ascontiguousarray(unknowns),
                weights=np.ascontiguousarray(weights),
                strengths=np.ascontiguousarray(strength),
            )
            self.groups.append(unknowns)
            self._jumps.append(jumps)

    def for_stages(self, points: np.ndarray, out: np.ndarray) -> list[BoundCall]:
        """Return the calls that add the penalty at each row of `points` to that row of `out`."""
        add = row_library().add_residuals
        return [BoundCall(add, jumps, len(points), points, out) for jumps in self._jumps]

    def for_matrix(self, matrix: SparseRows) -> list[BoundCall]:
        """Return the calls that add its entries."""
        arrays = matrix.indptr, matrix.indices, matrix.data
        return [BoundCall(row_library().add_entries, jumps, *arrays) for jumps in self._jumps]


def _strengths(problem: Problem, x: np.ndarray, widths: np.ndarray, space: Space) -> np.ndarray:
    """Return each field's factor at each node, with the sign that damps in elapsed time."""
    equation = problem.equation
    time = problem.case.time
    phases = SAMPLE_PHASES[:1] if equation.autonomous else SAMPLE_PHASES
    times = time.at(np.multiply(phases, time.duration))[:, None]
    part = LinearPart.at(equation, x, times)
    test_weights = equation.evaluate(equation.test_weights, x, times)
    scale = widths / space.basis.degree**2
    strengths = []
    for field in range(len(equation.fields)):
        of_u, of_u_t = part.own(field) * test_weights[field]
        terms = (
            f * np.abs(of_u[m]) * scale ** (5 - m) for m, f in _FACTORS.items() if m < len(of_u)
        )
        size = np.nan_to_num(sum(terms, 0 * of_u[0])).max(axis=0)
        strengths.append(time.direction * np.sign(of_u_t[0, 0]) * size)
    return np.array(strengths)
