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
from kdv_dolfinx.problem.boundaries.records import at_stages, sample_rate
from kdv_dolfinx.problem.boundaries.terms import Place, unheeded, with_ends
from kdv_dolfinx.problem.equation import Equation

_STENCIL = 17  # Chebyshev points on an end's cell, from which an exact solution is differentiated
_SAMPLED_TIMES = 4097
# A jump at a corner is spread over this share of the run, times the root of error / jump.
_EASING, _LONGEST_EASING = 1e-2, 1e-3
_NO_JUMP = 1e-2  # of the error


class Ends:
    """The conditions at both ends of the computed line.

    Attributes:
        places: The conditions without their values.
        times: Evenly spaced times of the run.
        records: The given conditions' values at those times, by the condition's index.
    """

    def __init__(
        self,
        case: Case,
        equation: Equation,
        initial: Piecewise,
        exact: Callable[[np.ndarray, float], np.ndarray] | None,
    ) -> None:
        """`initial` is the initial data on the whole computed line."""
        self._case, self._equation, self._exact = case, equation, exact
        levels = initial.ends()[:, [0, -1], [0, 1]].T
        needed = [
            needs(equation, end, x, level)
            for end, x, level in zip(case.ends, initial.nodes[[0, -1]], levels, strict=True)
        ]
        self.conditions = read_conditions(equation, needed)
        self.places = tuple(Place(c.side, c.field, c.derivative, c.order) for c in self.conditions)
        self._from_exact = [
            i for i, c in enumerate(self.conditions) if case.ends[c.side].kind == "exact"
        ]
        self.times = np.linspace(case.time.start, case.time.end, _SAMPLED_TIMES)
        self.records = {i: c.value(t=self.times) for i, c in enumerate(self.conditions) if c.value}
        for i, values in self.records.items():
            if not (finite := np.isfinite(values)).all():
                value = self.conditions[i].value
                raise InputError(
                    f"{value and value.where} is not finite at t = "
                    f"{self.times[finite.argmin()]:.6g}. Correct it."
                )
        self._rates = [sample_rate(c.value, case.time) if c.value else 0.0 for c in self.conditions]
        self._starts, self._jumps = np.zeros((2, len(self.places)))
        self._shares = np.zeros(len(self.places))
        for i, (side, field, j, _) in enumerate(self.places):
            data = functools.reduce(lambda f, _: f.derivative(), range(j), initial).ends()[field]
            if i in self.records:
                self._jumps[i] = self.records[i][0] - data[-side, side]
                self._shares[i] = abs(self._jumps[i]) / (
                    np.ptp(np.r_[data.flat, self.records[i]]) or 1
                )
            elif case.ends[side].kind == "open" and j == 0:
                self._starts[i] = data[-side, side]

    @property
    def residual(self) -> ufl.Form:
        equation = self._equation
        weights = tuple(equation.test_weights)
        residual = with_ends(equation.residual, equation.weak, weights, self.places)
        for place in unheeded(residual, equation.weak, self.places):
            if value := self.conditions[self.places.index(place)].value:
                raise InputError(
                    f"{value.where} cannot be imposed on the form {equation.form.path.stem}, whose "
                    "terms at that end do not hold this derivative. Give a condition on another "
                    "derivative, or take a form with C1 elements."
                )
        return residual

    def _easing(self, index: int, times: np.ndarray, error: float) -> np.ndarray | float:
        """Return what makes a condition start from the initial data, for steps that adapt.

        No step can follow a jump. This has no mean, so later on it shows only to second order in
        its duration; and as that goes with the error aimed at, the estimate covers it.
        """
        time, share = self._case.time, self._shares[index]
        if time.step or not share > _NO_JUMP * error > 0:
            return 0.0
        duration = time.duration * min(_EASING * (error / share) ** 0.5, _LONGEST_EASING)
        squares = ((times - time.start) / duration) ** 2
        return self._jumps[index] * (2 * squares - 1) * np.exp(-squares)

    def values(self, times: np.ndarray, mesh: Mesh, error: float) -> np.ndarray:
        """Return the conditions' values at a step's start and stages, by time t and condition.

        `error` is the one aimed at, or 0.
        """
        values = np.tile(self._starts, (len(times), 1))
        for i, condition in enumerate(self.conditions):
            if condition.value:
                values[:, i] = at_stages(condition.value, self._rates[i], times)
                values[:, i] += self._easing(i, times, error)
        if self._from_exact:
            assert self._exact
            inward = mesh.widths[[0, -1]] * [1, -1]
            x = (mesh.nodes[[0, -1], None] + inward[:, None] * _stencil()[0]).ravel()
            samples = np.array([self._exact(x, time) for time in times.tolist()])
            samples = samples.reshape(len(times), -1, 2, _STENCIL)
            for i in self._from_exact:
                side, field, j, _ = self.places[i]
                values[:, i] = samples[:, field, side] @ _stencil()[1][j] / inward[side] ** j
        return values


@functools.cache
def _stencil() -> tuple[np.ndarray, np.ndarray]:
    """Return points of [0, 1], and the weights on them of each derivative at 0."""
    z = chebyshev.chebpts2(_STENCIL)
    series = np.linalg.inv(chebyshev.chebvander(z, _STENCIL - 1))
    weights = [chebyshev.chebval(-1, chebyshev.chebder(series, j, 2)) for j in range(1, _STENCIL)]
    return (z + 1) / 2, np.array([np.eye(_STENCIL)[0], *weights])
