"""A problem's boundary conditions: their values in time, and the residual that holds them."""

from collections.abc import Callable

import numpy as np
import ufl
from numpy.polynomial import chebyshev

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.boundaries.conditions import SUFFIXES, needs, read_conditions
from kdv_dolfinx.problem.boundaries.incident import Incident
from kdv_dolfinx.problem.boundaries.rotation import check_mixed_derivative
from kdv_dolfinx.problem.boundaries.signal import Signal
from kdv_dolfinx.problem.boundaries.terms import with_ends
from kdv_dolfinx.problem.equation import Equation

# Points of an end's cell, from -1 at the end, and the weights on them of each derivative there.
_STENCIL = chebyshev.chebpts2(17)
_SERIES = np.linalg.inv(chebyshev.chebvander(_STENCIL, len(_STENCIL) - 1))
_WEIGHTS = [chebyshev.chebval(-1, chebyshev.chebder(_SERIES, j)) for j in range(len(_STENCIL))]


class Ends:
    """The conditions at both ends of the computed line.

    Attributes:
        signals: The given conditions' values, by their index in `conditions`.
        incidents: The sources of incident waves.
        size: The count of the conditions' values, and then of those sources' numbers.
    """

    def __init__(
        self,
        equation: Equation,
        initial: Piecewise,
        exact: Callable[[np.ndarray, float], np.ndarray] | None,
    ) -> None:
        """`initial` is the initial data on the whole computed line."""
        case = equation.case
        self._equation = equation
        self._exact = exact
        levels = initial.ends()[:, [0, -1], [0, 1]].T
        sides = list(zip(case.ends, initial.nodes[[0, -1]], levels, strict=True))
        needed = [needs(equation, *side) for side in sides]
        if any(end.kind == "given" for end in case.ends):
            check_mixed_derivative(equation, initial.nodes[0])
        self.conditions = tuple(read_conditions(equation, needed))
        self.walls = tuple(end.kind == "wall" for end in case.ends)
        self.incidents = [
            Incident(equation, end, level) for end, _, level in sides if "incident" in end.values
        ]
        self.size = len(self.conditions) + sum(incident.count for incident in self.incidents)
        self.signals: dict[int, Signal] = {}
        self._from_exact = []
        self._levels = np.zeros(len(self.conditions))  # at open ends
        for i, (side, field, j, _) in enumerate(self.conditions):
            end = case.ends[side]
            if end.kind == "given":
                data = initial
                for _ in range(j):
                    data = data.derivative()
                traces = data.ends()[field]
                value = end.values[equation.fields[field] + SUFFIXES[j]]
                self.signals[i] = Signal(value, case, traces[-side, side], np.ptp(traces))
            elif end.kind == "exact":
                self._from_exact.append(i)
            elif end.kind == "open" and j == 0:
                self._levels[i] = levels[side, field]

    @property
    def residual(self) -> ufl.Form:
        equation = self._equation
        form = equation.residual, equation.weak, tuple(equation.test_weights), equation.p.period
        residual, unheeded = with_ends(*form, self.conditions, self.size, self.walls)
        if given := [self.signals[i].expression for i in unheeded if i in self.signals]:
            raise InputError(
                f"{given[0].where} cannot be imposed on the form {equation.form.path.stem}, whose "
                "terms at that end do not hold this derivative. Give a condition on another "
                "derivative, or take a form with C1 elements."
            )
        first = len(self.conditions)
        for incident in self.incidents:
            residual += incident.source(self.size, first)
            first += incident.count
        return residual

    def values(self, elapsed: np.ndarray, mesh: Mesh, error: float) -> np.ndarray:
        """Return the values at a step's start and stages. `error` is the one aimed at, or 0."""
        values = self._levels[None].repeat(len(elapsed), axis=0)
        for i, signal in self.signals.items():
            values[:, i] = signal.at_stages(elapsed, error)
        if self._exact and self._from_exact:
            times = self._equation.case.time.at(elapsed)
            inward = mesh.widths[[0, -1]] * [0.5, -0.5]
            x = (mesh.nodes[[0, -1], None] + inward[:, None] * (_STENCIL + 1)).ravel()
            samples = np.array([self._exact(x, time) for time in times.tolist()])
            samples = samples.reshape(len(times), -1, 2, len(_STENCIL))
            for i in self._from_exact:
                side, field, j, _ = self.conditions[i]
                values[:, i] = samples[:, field, side] @ _WEIGHTS[j] / inward[side] ** j
        return np.concatenate([values, *(each.at_stages(elapsed) for each in self.incidents)], 1)
