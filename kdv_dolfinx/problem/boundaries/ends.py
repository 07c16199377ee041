"""A problem's boundary conditions: their values in time, and the residual that holds them."""

import functools
from collections.abc import Callable

import numpy as np
import ufl
from numpy.polynomial import chebyshev

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.boundaries.conditions import needs, read_conditions
from kdv_dolfinx.problem.boundaries.incident import Incident
from kdv_dolfinx.problem.boundaries.rotation import check_mixed_derivative, with_still_water
from kdv_dolfinx.problem.boundaries.signal import Signal
from kdv_dolfinx.problem.boundaries.terms import Place, unheeded, with_ends
from kdv_dolfinx.problem.equation import Equation

_STENCIL = 17  # Chebyshev points on an end's cell, from which an exact solution is differentiated


class Ends:
    """The conditions at both ends of the computed line.

    Attributes:
        places: The conditions without their values.
        signals: The given conditions' values, by the condition's index.
        incidents: The sources of incident waves.
        size: The count of the conditions' values, and then of those sources' numbers.
    """

    def __init__(
        self,
        case: Case,
        equation: Equation,
        initial: Piecewise,
        exact: Callable[[np.ndarray, float], np.ndarray] | None,
    ) -> None:
        """`initial` is the initial data on the whole computed line."""
        self._equation = equation
        self._exact = exact
        levels = initial.ends()[:, [0, -1], [0, 1]].T
        needed = [
            needs(equation, end, x, level)
            for end, x, level in zip(case.ends, initial.nodes[[0, -1]], levels, strict=True)
        ]
        if any(end.kind == "given" for end in case.ends):
            check_mixed_derivative(equation, initial.nodes[0])
        self.conditions = read_conditions(equation, needed)
        self.places = tuple(Place(c.side, c.field, c.derivative, c.order) for c in self.conditions)
        self._from_exact = [
            i for i, c in enumerate(self.conditions) if case.ends[c.side].kind == "exact"
        ]
        self.signals: dict[int, Signal] = {}
        self._levels = np.zeros(len(self.places))  # at open ends
        self.incidents = [
            Incident(equation, end, level)
            for end, level in zip(case.ends, levels, strict=True)
            if "incident" in end.values
        ]
        self.size = len(self.places) + sum(incident.count for incident in self.incidents)
        self.walls = tuple(end.kind == "wall" for end in case.ends)
        for i, condition in enumerate(self.conditions):
            if self.walls[condition.side]:
                continue
            data = initial
            for _ in range(condition.derivative):
                data = data.derivative()
            traces = data.ends()[condition.field]
            start = traces[-condition.side, condition.side]
            if condition.value:
                self.signals[i] = Signal(condition.value, case, start, np.ptp(traces))
            elif case.ends[condition.side].kind == "open" and not condition.derivative:
                self._levels[i] = start

    @property
    def residual(self) -> ufl.Form:
        equation = self._equation
        weights = tuple(equation.test_weights)
        conditions = self.places, self.size
        residual = with_ends(equation.residual, equation.weak, weights, *conditions, self.walls)
        if equation.form.has_integral:
            residual = with_still_water(residual, equation.weak, equation.p.period)
        for place in unheeded(residual, equation.weak, *conditions):
            if value := self.conditions[self.places.index(place)].value:
                raise InputError(
                    f"{value.where} cannot be imposed on the form {equation.form.path.stem}, whose "
                    "terms at that end do not hold this derivative. Give a condition on another "
                    "derivative, or take a form with C1 elements."
                )
        first = len(self.places)
        for incident in self.incidents:
            residual += incident.source(self.size, first)
            first += incident.count
        return residual

    def values(self, elapsed: np.ndarray, mesh: Mesh, error: float) -> np.ndarray:
        """Return the conditions' values at a step's start and stages, by time and condition.

        `error` is the one aimed at, or 0.
        """
        values = self._levels[None].repeat(len(elapsed), axis=0)
        for i, signal in self.signals.items():
            values[:, i] = signal.at_stages(elapsed, error)
        if self._from_exact:
            assert self._exact
            times = self._equation.case.time.at(elapsed)
            inward = mesh.widths[[0, -1]] * [1, -1]
            x = (mesh.nodes[[0, -1], None] + inward[:, None] * _stencil()[0]).ravel()
            samples = np.array([self._exact(x, time) for time in times.tolist()])
            samples = samples.reshape(len(times), -1, 2, _STENCIL)
            for i in self._from_exact:
                side, field, j, _ = self.places[i]
                values[:, i] = samples[:, field, side] @ _stencil()[1][j] / inward[side] ** j
        return np.hstack([values, *(incident.at_stages(elapsed) for incident in self.incidents)])


@functools.cache
def _stencil() -> tuple[np.ndarray, np.ndarray]:
    """Return points of [0, 1], and the weights on them of each derivative at 0."""
    z = chebyshev.chebpts2(_STENCIL)
    series = np.linalg.inv(chebyshev.chebvander(z, _STENCIL - 1))
    weights = [chebyshev.chebval(-1, chebyshev.chebder(series, j, 2)) for j in range(1, _STENCIL)]
    return (z + 1) / 2, np.array([np.eye(_STENCIL)[0], *weights])
