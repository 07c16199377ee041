"""An initial-value problem: a case's equation, with its data read and fitted."""

import functools

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.source import SampleArrays, SampleFile
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.fit import fit_function, fit_samples
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.data import as_function, as_samples
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.time_marks import time_marks


class Problem:
    """Everything about a case that does not depend on the resolution.

    Attributes:
        initial: The initial data, to round-off.
        samples: The points and values that it came from, if any.
        time_marks: The times that chosen steps land on, to see all that the coefficients do.
        profiles: The coefficients that depend on x, at a few times.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.equation = case, Equation(case)
        form, domain = self.equation.form, case.domain
        if domain.degree is not None and domain.degree < form.lowest_degree:
            raise InputError(
                f"domain.degree is {domain.degree}, and C1 elements need at least 2. Raise it, or "
                'take a form with C0 elements, such as "kdv_mixed".'
            )
        self._panels = max(128, (domain.cells or 0) // 16)
        self._exact = case.exact and as_function(case.exact, self.equation, "exact")
        self.samples = None
        if isinstance(case.initial, SampleFile | SampleArrays):
            self.samples = as_samples(case.initial, self.equation, domain.interval)
            self.initial = fit_samples(*self.samples, domain.interval)
        else:
            function = as_function(case.initial, self.equation, "initial")
            self.initial = fit_function(
                lambda x: function(x, 0.0),
                domain.interval,
                where="The initial data",
                panels=self._panels,
            )
        self._fitted: dict[tuple[str, float], Piecewise] = {}
        self.time_marks = self._time_marks()
        self.profiles = self._profiles()

    def coefficient(self, name: str, time: float) -> Piecewise | None:
        """Return a parameter as a function of x, or None if it does not depend on x."""
        expression = self.equation.coefficients[name]
        if "x" not in expression.names:
            return None
        if (name, time) not in self._fitted:
            self._fitted[name, time] = fit_function(
                lambda x: expression(x=x, t=time), self.case.domain.interval, where=expression.where
            )
        return self._fitted[name, time]

    def _time_marks(self) -> np.ndarray:
        interval, end = self.case.domain.interval, self.case.time.end
        found = [time_marks(value, interval, end) for value in self.equation.coefficients.values()]
        marks = np.unique(np.concatenate([[0, end], *found]))
        distinct = (np.diff(marks[:-1]) > 1e-9 * end) & (marks[1:-1] < (1 - 1e-9) * end)
        return marks[1:-1][distinct]

    def _profiles(self) -> list[Piecewise]:
        marks = self.time_marks
        times = [0, *marks[:: len(marks) // 3 + 1], 0.382 * self.case.time.end, self.case.time.end]
        found = [
            self.coefficient(name, time)
            for name, expression in self.equation.coefficients.items()
            for time in (times if "t" in expression.names else times[:1])
        ]
        return [profile for profile in found if profile is not None]

    def weight(self) -> Piecewise | None:
        """Return the weight, or None if it is 1."""
        weight, interval = self.case.domain.weight, self.case.domain.interval
        if weight is None:
            return None
        return fit_function(lambda x: weight(x=x), interval, where=weight.where)

    def exact(self, time: float) -> Piecewise:
        """Return the exact solution, if the case has one."""
        return fit_function(
            lambda x: self.exact_values(x, time),
            self.case.domain.interval,
            where=f"The exact solution at t = {time:g}",
            panels=self._panels,
        )

    @functools.cached_property
    def exact_at_end(self) -> Piecewise:
        return self.exact(self.case.time.end)

    def exact_values(self, x: np.ndarray, time: float) -> np.ndarray:
        assert self._exact
        return self._exact(x, time)
