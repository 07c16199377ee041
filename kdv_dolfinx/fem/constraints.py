"""Boundary conditions on a mesh. An essential one takes the place of its unknown's equation."""

from typing import Any

import numpy as np

from kdv_dolfinx.fem.pattern import row_library
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.problem.boundaries.terms import is_essential, takes_fluxes
from kdv_dolfinx.problem.linear_part import LinearPart
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.c_calls import BoundCall, Calls, structure


class Constraints:
    """A problem's conditions on a space. Times are elapsed times.

    The forms read them from the *boundary vector*: their values, their rates and their penalties.

    Attributes:
        rows: This rank's unknowns that essential conditions fix.
        penalties: The last third of that vector.
    """

    def __init__(self, problem: Problem, space: Space, error: float) -> None:
        """`error` is the one aimed at, or 0."""
        assert problem.ends
        self._error = error
        self._ends = problem.ends
        self._mesh = space.mesh
        self._essential: list[Any] = []
        self.penalties = np.zeros(self._ends.size)
        weak = problem.equation.weak
        for index, place in enumerate(self._ends.conditions):
            cell = space.end_facet(place.side)[:1]
            if is_essential(weak, place) and len(cell):
                row, weight = space.end_derivative(
                    place.field, place.derivative, place.side, cell, space.widths[cell]
                )
                condition = structure(
                    row=row.item(),
                    place=index,
                    point_stride=space.point_size,
                    size=space.size,
                    weight=weight.item(),
                )
                self._essential.append(condition)
            if takes_fluxes(weak) and not self._ends.walls[place.side]:
                self.penalties[index] = _penalty(problem, space, place.side, place.field)
        self.rows = [condition.row for condition in self._essential]

    def values(self, times: np.ndarray) -> np.ndarray:
        """Return the conditions' values at a step's start and stages."""
        return self._ends.values(times, self._mesh, self._error)

    def unknowns_at(self, time: float) -> list[float]:
        values = self.values(np.array([time]))[0]
        return [values[condition.place] / condition.weight for condition in self._essential]

    def for_stages(self, boundary: np.ndarray, points: np.ndarray, out: np.ndarray) -> Calls:
        """Return the calls that put the essential conditions' residuals into each row of `out`."""
        stride = boundary.strides[0] // boundary.itemsize
        arguments = len(points), stride, boundary[0], points, out
        return [BoundCall(row_library().fix_residuals, c, *arguments) for c in self._essential]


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
