"""An initial-value problem: a case's equation, with its data read and fitted."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import ufl

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.source import Formulas, Samples, Source
from kdv_dolfinx.constants import HIDDEN_SHARE, ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.sampling import PANELS_A_CELL, Panels, panels, panels_seen
from kdv_dolfinx.polynomials.breaks import breaks
from kdv_dolfinx.polynomials.fit import FIRST_PANELS, Approximation, fit_function, fit_samples
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.boundaries.ends import Ends
from kdv_dolfinx.problem.boundaries.incoming import Incoming, incoming_waves
from kdv_dolfinx.problem.boundaries.line import Line
from kdv_dolfinx.problem.boundaries.open_ends import open_line
from kdv_dolfinx.problem.boundaries.outside import sampled_interval
from kdv_dolfinx.problem.boundaries.rotation import check_rotation
from kdv_dolfinx.problem.boundaries.terms import with_viscosity
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.initial.data import as_function, as_samples, is_users_code
from kdv_dolfinx.problem.reversal import check_reversible
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.symbolic.evaluator import Differentiable, evaluator
from kdv_dolfinx.symbolic.markers import Expr
from kdv_dolfinx.symbolic.waves import Record, Waves

# Shares of the duration at which things are looked at; the middle one is no simple fraction.
SAMPLE_PHASES = (0.0, 0.382, 1.0)
_PROBES = 256  # in each first panel of a Python function, which has no tree to tell its features


class Problem:
    """Everything about a case that does not depend on the resolution.

    Attributes:
        initial: The initial data, to round-off.
        samples: The points and values that it came from, if any.
        panels: For "x" and "t", those in which a dozen points see all that the coefficients and
            the boundary values do.
        line: The stretch that is computed.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self.equation = Equation(case)
        domain = case.domain
        if domain.degree == 1 and "C1" in self.equation.form.continuities:
            raise InputError(
                f"domain.degree is {domain.degree}, and C1 elements need at least 2. Raise it, or "
                'take a form with C0 elements, such as "kdv_mixed".'
            )
        self._hidden = HIDDEN_SHARE * case.usual_tolerance
        self._exact = as_function(case.exact, self.equation, "exact") if case.exact else None
        self.samples = None
        self._misfit = 0.0  # what even the fit misses, such as endless oscillations
        if isinstance(case.initial, Samples):
            span = sampled_interval(case.initial, self.equation)
            self.samples = as_samples(case.initial, self.equation, span, domain.periodic)
            spline = fit_samples(*self.samples, span, domain.periodic)
            self.initial = spline.restricted(domain.interval)
            self._data = lambda x: spline(np.clip(x, *span))
        else:
            function = as_function(case.initial, self.equation, "initial")
            self._data = lambda x: function(x, case.time.start)
            self.initial = self._fit(self._data, case.initial, domain.interval, case.time.start)
            self._misfit = self.initial.misfit
        if case.time.direction < 0:
            check_reversible(case, self.equation, self.initial)
        self._fitted: dict[tuple[str, float], Piecewise] = {}
        self.line = Line(domain.interval)
        self.initial_on_line = self.initial
        self._viscosities: tuple[Expr, ...] = ()
        self.ends = self._ends() if case.ends else None
        self.panels = self._input_panels()

    def _fit(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        source: Source | None,
        interval: tuple[float, float],
        time: float,
        where: str = "The initial data",
    ) -> Approximation:
        """Fit a function of x, sampled as densely as its source tells."""
        edges = np.linspace(*interval, FIRST_PANELS + 1)
        probes = 1
        if isinstance(source, Formulas):
            expressions = self.equation.in_field_order(source)
            edges = panels(expressions, self._hidden, FIRST_PANELS, x=interval, t=time)["x"].edges
        elif self.samples and source is self.case.initial:
            edges = np.union1d(interval, self.samples[0].clip(*interval))
        elif is_users_code(source, self.equation):
            probes = _PROBES
        return fit_function(function, interval, where=where, panels=edges, probes=probes)

    def _fit_outside(self, interval: tuple[float, float]) -> Piecewise:
        """Fit the data beyond an end, where a faint tail needs no more than the window's digits."""
        peak = self.initial.peak()

        def with_peak(x: np.ndarray) -> np.ndarray:
            return np.r_[self._data(x), [np.full(len(x), peak)]]

        fit = self._fit(with_peak, self.case.initial, interval, self.case.time.start)
        return Piecewise(fit.nodes, fit.coefficients[:-1])

    def _ends(self) -> Ends:
        case = self.case
        equation = self.equation
        if equation.weak.is_nonlocal:
            raise InputError(
                f"The form {equation.form.path.stem} is nonlocal, so it needs a periodic interval. "
                "Remove [boundary], and take an interval long enough for the waves."
            )
        if equation.form.has_integral:
            check_rotation(equation)
        if case.domain.degree == 2 and "C1" in equation.form.continuities:
            raise InputError("With ends, C1 elements need domain.degree = 3 or more. Raise it.")
        if any(end.kind == "open" for end in case.ends):
            knots = self.samples[0] if self.samples else np.empty(0)
            line, self._data = open_line(equation, self._data, knots)
            self.line = line
            first, last = line.interval
            left, right = line.window
            outside = [
                self._fit_outside(part) for part in ((first, left), (right, last)) if np.ptp(part)
            ]
            self.initial_on_line = Piecewise.joined([self.initial, *outside])
            count = len(line.layers[0].strengths)
            self._viscosities = tuple(
                equation.function_of_x(self._viscosity(line, k)) for k in range(count)
            )
        ends = Ends(equation, self.initial_on_line, self._exact)
        self.line = replace(self.line, joints=tuple(each.joint for each in ends.incidents))
        return ends

    def _viscosity(self, line: Line, index: int) -> Differentiable:
        return lambda x, _=0: self.case.time.direction * line.viscosity(x, index)

    @functools.cached_property
    @off_the_clock()
    def residual(self) -> ufl.Form:
        """The residual that finite elements take, with its terms at the ends and beyond them."""
        residual = self.ends.residual if self.ends else self.equation.residual
        if not self._viscosities:
            return residual
        weights = tuple(self.equation.test_weights)
        return with_viscosity(residual, self.equation.weak, weights, self._viscosities)

    def evaluator(self, line: Line) -> Callable[[Sequence[Expr], np.ndarray, float], np.ndarray]:
        """Return `Equation.evaluate` for one attempt's version of the line."""
        tables = list(self.equation.tables)
        for index, symbol in enumerate(self._viscosities):
            tables[symbol.slot] = self._viscosity(line, index)
        return lambda parts, x, t: evaluator(*parts)(self.equation.numbers, tables, x, t, {})

    @property
    def is_driven(self) -> bool:
        """Whether anything but the initial data may raise waves."""
        return not self.equation.autonomous or bool(self.case.ends)

    @functools.cached_property
    def arriving_norm(self) -> float:
        """The norm that data beyond open ends may bring to the interval; 0 without them."""
        data = self.initial_on_line
        filled = data.peak() * self.case.domain.length**0.5
        return min(data.norm(), filled) if self.line.layers else 0.0

    @functools.cached_property
    def incoming(self) -> list[Incoming]:
        """The short waves that cells and steps must carry from beyond the open ends."""
        norm = max(self.initial.norm(), self.arriving_norm)
        return list(incoming_waves(self.equation, self.line, self.initial_on_line, norm))

    @functools.cached_property
    def has_kinks_or_samples(self) -> bool:
        """Whether the initial data comes from samples, or jumps, or has a kink."""
        periodic = self.case.domain.periodic
        return bool(self.samples) or any(len(breaks(self.initial, k, periodic)) for k in (0, 1))

    @functools.cached_property
    def output_points(self) -> np.ndarray:
        """Equally spaced points with both ends, or with a period's left one."""
        domain = self.case.domain
        count = self.case.output.points
        if not domain.periodic:
            return np.linspace(*domain.interval, count)
        return domain.interval[0] + np.arange(count) * domain.length / count

    @property
    def series_names(self) -> list[str]:
        """The numbers that each frame holds besides the fields."""
        diagnostics = ["weighted_norm", "kato_sum"] if self.case.output.diagnostics else []
        return list(dict.fromkeys([*self.equation.invariants, "l2_norm", *diagnostics]))

    def measured(self, times: np.ndarray) -> np.ndarray | None:
        """Return the measured records by time and gauge, with NaN where there is none."""
        if not any(records := self.case.output.measured):
            return None
        return np.column_stack(
            [record.where_recorded(t=times) if record else times * np.nan for record in records]
        )

    def mesh(self, cells: int) -> Mesh:
        """Return the case's mesh with this many cells, continued beyond open ends."""
        return self.line.continued(self.case.domain.mesh(cells))

    def coefficient(self, name: str, time: float) -> Piecewise | None:
        """Return a parameter as a function of x, or None if it does not depend on x."""
        expression = self.equation.coefficients[name]
        if "x" not in expression.names:
            return None
        if (name, time) not in self._fitted:
            self._fitted[name, time] = fit_function(
                lambda x: expression(x=x, t=time),
                self.line.interval,
                where=expression.where,
                panels=self.panels["x"].edges,
            )
        return self._fitted[name, time]

    def _input_panels(self) -> dict[str, Panels]:
        given = [value for end in self.case.ends for value in end.values.values()]
        inputs = [*self.equation.inputs, *given]
        found = panels(inputs, self._hidden, x=self.line.interval, t=self.case.time.span)
        for expression in inputs:  # refuse a record that is too short, before any work
            if "t" in expression.names:
                expression(x=self.line.interval[0], t=found["t"].edges)
        return found

    @property
    def input_error(self) -> float:
        """The relative size of what no resolution would see of the data and the coefficients."""
        lost = [incident.signal.lost for incident in self.ends.incidents] if self.ends else []
        return max(self._misfit, self.panels["x"].unseen, self.coefficient_error, *lost)

    @functools.cached_property
    def coefficient_error(self) -> float:
        """The relative error that coefficients which the form computes may cause."""
        if not self.equation.form.has_hook("coefficient_error"):
            return 0.0
        with off_the_clock():
            return self.equation.coefficient_error(self.given_waves())

    def given_waves(self) -> Waves:
        """Return the first field's initial data and inflows."""
        x = self.output_points
        times = np.array([self.case.time.start])
        return Waves(x, times, self.initial(x)[:1], self.case.domain.periodic, self.inflows())

    def inflows(self) -> list[Record]:
        records = []
        if ends := self.ends:
            for index, signal in ends.signals.items():
                side, field, derivative, _ = ends.conditions[index]
                if field == derivative == 0:
                    x = self.case.domain.interval[side]
                    records.append(Record(x, signal.times, signal.record))
            records += [
                Record(end.x, end.signal.times, end.signal.record) for end in ends.incidents
            ]
        return records

    def unseen_by(self, nodes: np.ndarray, degree: int) -> float:
        """Return the relative size of the coefficients' features that a mesh could pass over."""
        found = self.panels["x"]
        cells = nodes[1:-1].searchsorted(found.centres)
        return found.missed(np.diff(nodes)[cells] / (PANELS_A_CELL * panels_seen(degree)))

    @functools.cached_property
    def time_marks(self) -> np.ndarray:
        """The elapsed times that chosen steps land on: the edges of the panels in t."""
        time = self.case.time
        marks = np.sort(np.abs(self.panels["t"].edges - time.start))
        return marks[1:-1][np.diff(marks)[1:] > ROUND_OFF * time.duration]

    def weight(self) -> Piecewise | None:
        """Return the weight, or None if it is 1."""
        if (weight := self.case.domain.weight) is None:
            return None
        return fit_function(lambda x: weight(x=x), self.case.domain.interval, where=weight.where)

    def exact(self, time: float) -> Piecewise:
        """Return the exact solution, if the case has one."""
        function = functools.partial(self.exact_values, time=time)
        where = f"The exact solution at t = {time:g}"
        return self._fit(function, self.case.exact, self.case.domain.interval, time, where)

    @functools.cached_property
    def exact_at_end(self) -> Piecewise:
        return self.exact(self.case.time.end)

    def exact_values(self, x: np.ndarray, time: float) -> np.ndarray:
        assert self._exact
        return self._exact(x, time)
