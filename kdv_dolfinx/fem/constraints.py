"""Boundary conditions on a mesh. An essential one takes the place of its unknown's equation."""

from collections.abc import Sequence

import dolfinx
import numpy as np

from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.problem.boundaries.terms import is_essential, takes_fluxes
from kdv_dolfinx.problem.linear_part import LinearPart
from kdv_dolfinx.problem.problem import Problem


def fix_rows(matrix: dolfinx.la.MatrixCSR, rows: Sequence[int], diagonal: float = 1.0) -> None:
    """Leave nothing in some rows but the diagonal entry."""
    starts = matrix.indptr
    columns = matrix.indices
    data = matrix.data
    for row in rows:
        entries = slice(starts[row], starts[row + 1])
        data[entries] = diagonal * (columns[entries] == row)


class Constraints:
    """A problem's conditions on a space. Times are elapsed times.

    Attributes:
        rows: This rank's unknowns that essential conditions fix.
    """

    def __init__(self, problem: Problem, space: Space, error: float = 0.0) -> None:
        """`error` is the one aimed at, if any."""
        assert problem.ends
        self._error = error
        self._ends = problem.ends
        self._clock = problem.case.time
        self._mesh = space.mesh
        self.rows: list[int] = []
        self._which = []
        weights = []
        for index, place in enumerate(self._ends.places):
            cell = space.end_facet(place.side)[:1]
            if is_essential(problem.equation.weak, place) and len(cell):
                width = space.widths[cell]
                row, weight = space.end_derivative(
                    place.field, place.derivative, place.side, cell, width
                )
                self.rows.append(row.item())
                self._which.append(index)
                weights.append(weight.item())
        self._weights = np.array(weights)
        self._penalties = np.zeros(len(self._ends.places))
        if takes_fluxes(problem.equation.weak):
            self._penalties[:] = [
                _penalty(problem, space, p.side, p.field) for p in self._ends.places
            ]

    def numbers(self, start: float, times: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Return the boundary vector at each stage; `rates` is as for the stages' increments."""
        values = self._ends.values(np.r_[start, times], self._mesh, self._error)
        slopes = self._clock.direction * rates @ (values[1:] - values[0])
        return np.hstack([values[1:], slopes, np.broadcast_to(self._penalties, slopes.shape)])

    def unknowns(self, values: np.ndarray) -> np.ndarray:
        """Return the fixed unknowns, from the conditions' values along the last axis."""
        return values[..., self._which] / self._weights

    def unknowns_at(self, time: float) -> np.ndarray:
        return self.unknowns(self._ends.values(np.array([time]), self._mesh, self._error)[0])


def _penalty(problem: Problem, space: Space, side: int, field: int) -> float:
    """Return the factor on u - g, as large as the trace of each term's derivative can be."""
    time = problem.case.time
    mesh = space.mesh
    level = problem.initial.peak() * np.ones(len(problem.equation.fields))
    parts = (
        LinearPart.at(problem.equation, mesh.interval[side], time.start, u) for u in (level, -level)
    )
    of_u, of_u_t = np.max([np.abs(part.own(field)) for part in parts], axis=0)
    scale = space.basis.degree**2 / mesh.widths[-side]
    sign = np.sign(
        LinearPart.at(problem.equation, mesh.interval[side], time.start).own(field)[1][0]
    )
    return float(sign * time.direction * of_u[1:] @ scale ** np.arange(len(of_u_t) - 1.0))
