"""Boundary conditions on a mesh. An essential one takes the place of its unknown's equation."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.linalg.band import SparseRows
from kdv_dolfinx.problem.boundaries.terms import is_essential, takes_fluxes
from kdv_dolfinx.problem.linear_part import LinearPart
from kdv_dolfinx.problem.problem import Problem


def fixing_rows(
    matrix: SparseRows, rows: Sequence[int], diagonal: float = 1.0
) -> Callable[[], None]:
    """Return the call that leaves nothing in some rows but the diagonal entry."""
    starts = matrix.indptr
    entries = [entry for row in rows for entry in range(starts[row], starts[row + 1])]
    places = np.array(entries, dtype=int)
    values = diagonal * (matrix.indices[places] == starts.searchsorted(places, "right") - 1)
    return functools.partial(matrix.data.put, places, values)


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
        self._penalties = np.zeros(self._ends.size)
        for index, place in enumerate(self._ends.places):
            if takes_fluxes(problem.equation.weak) and not self._ends.walls[place.side]:
                self._penalties[index] = _penalty(problem, space, place.side, place.field)

    def fill(self, times: np.ndarray, rates: np.ndarray, out: np.ndarray) -> None:
        """Write the boundary vector of each stage. `times` has the step's start before theirs."""
        values = self._ends.values(times, self._mesh, self._error)
        count = len(self._penalties)
        out[:, :count] = values[1:]
        out[:, count : 2 * count] = rates @ (values[1:] - values[0])
        out[:, 2 * count :] = self._penalties

    def unknowns(self, values: np.ndarray) -> np.ndarray:
        """Return the fixed unknowns, from the conditions' values along the last axis."""
        return values.take(self._which, -1) / self._weights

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
