"""A form file with a case's parameters: the continuous problem's equation, in UFL.

Time and every number of the case are entries of one vector constant, so that changing them, the
mesh or the step compiles nothing.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.source import Formulas
from kdv_dolfinx.constants import GOLDEN, SLACK
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.kinks import kinks
from kdv_dolfinx.expressions.sampling import panels
from kdv_dolfinx.expressions.tree import Number, Variable
from kdv_dolfinx.problem import coefficients
from kdv_dolfinx.problem.corners import rounded
from kdv_dolfinx.problem.form_inputs import form_inputs
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.solutions import IntervalLength
from kdv_dolfinx.symbolic import markers
from kdv_dolfinx.symbolic.balance import balancing_power, dispersion, weighted
from kdv_dolfinx.symbolic.by_parts import ByParts, by_parts, derivative_order
from kdv_dolfinx.symbolic.contract import form_file
from kdv_dolfinx.symbolic.evaluator import Differentiable, evaluator
from kdv_dolfinx.symbolic.formulas import Translator
from kdv_dolfinx.symbolic.markers import Expr, depends_on_x, integrands, parameter_marker
from kdv_dolfinx.symbolic.statement import Parameters, Statement, statement
from kdv_dolfinx.symbolic.waves import Waves
from kdv_dolfinx.symbolic.weak_form import weak_form

_SAMPLES = 2049  # points at which a coefficient's range is judged
_IN_THE_RUN = np.r_[0, np.sort(np.arange(1, 16) * GOLDEN % 1), 1]
LEAST_DISPERSION = 1e-6  # of its largest; one that falls below this counts as vanishing
_SAME_GRAVITY = 0.03  # of a form's default: 10 is the Earth's still, and 1 or 981 means other units
_SPELLINGS = {"metres": "m", "meters": "m", "seconds": "s", "m s-1": "m/s"}


class Equation:
    """The equation of a case.

    Attributes:
        coefficients: The form's parameters, defaults included, apart from its `profiles` in z.
        inputs: All that depends on x or t: coefficients, and what the form builds of its own.
        weak: Its weak form in markers, shared by cases that differ only in their numbers.
        p: The parameters, x, t, weight and period as scalar UFL.
        numbers, tables: As a `Translator` collects them; the numbers are the value of `constant`.
    """

    def __init__(self, case: Case, column: float | None = None) -> None:
        """With `column`, the profiles are everywhere those at this x."""
        self.form = form_file(case.form)
        self.fields = list(self.form.fields)
        self.case = case
        given = coefficients.read_coefficients(self.form, case.parameters)
        if column is not None:
            given = {name: coefficients.at_x(value, column) for name, value in given.items()}
        variables = {name: self.form.variables.get(name, "xt") for name in given}
        self.profiles = {name: given[name] for name in given if "z" in variables[name]}
        self.coefficients = {name: given[name] for name in given if name not in self.profiles}
        self.integers = coefficients.read_integers(self.form, case.parameters)
        self._settings: dict[str, Any] = dict(self.integers)
        if self.profiles:
            stated = frozenset(self.profiles.keys() & case.parameters.keys())
            self._settings["given"] = stated
            self._settings["given_in_x"] = frozenset(n for n in stated if "x" in given[n].names)
        self._callables = {
            "interval": case.domain.interval,
            "tolerance": case.usual_tolerance,
            "panels": self._panels,
            "sampled_depth": functools.partial(coefficients.sampled_depth, self.profiles.values()),
            **self._settings,
            **{name: coefficients.as_callable(given[name], variables[name]) for name in given},
        }
        self.inputs = [*self.coefficients.values(), *coefficients.along_x(self.profiles.values())]
        self.check_coefficients(case.domain.interval)
        self._round_corners()
        self._functions = self._read_functions()
        self._numeric = Parameters({**self._callables, **self._functions})
        with off_the_clock():
            self._state()
        self.invariants = list(self.weak.invariants)
        self.autonomous = self.weak.autonomous

    def _state(self) -> None:
        """Translate the case's expressions, and put them into what the form file states."""
        case = self.case
        exact = self.in_field_order(case.exact) if case.manufactured else []
        symbols = self.coefficients | {
            "x": Expression("x", "x", Variable("x"), frozenset("x")),
            "t": Expression("t", "t", Variable("t"), frozenset("t")),
            "weight": case.domain.weight or _constant(1.0),
            "period": _constant(case.domain.length),
        }
        self.numbers = [0.0]
        for _ in range(2):  # the first pass only counts the numbers
            translate = Translator(len(self.numbers), self._functions.values())
            definitions = {name: translate(value) for name, value in symbols.items()}
            self.radius = translate.number(case.domain.radius)
            solution = tuple(map(translate, exact))
            self.numbers = translate.numbers
        self.tables = translate.tables
        self.constant = markers.number_vector(len(self.numbers))
        self.p = Parameters(definitions)

        values = {name: None if e.names else float(e()) for name, e in symbols.items()}
        needs_auxiliary = case.manufactured or bool(case.ends)
        shape = tuple(self._settings.items()), tuple(self._functions), needs_auxiliary
        stated = statement(self.form, values, *shape)
        if stated.integrand is not None and case.ends:
            self.form = self.form.with_integral
            stated = statement(self.form, values, *shape)
        self.branches = stated.branches  # which equal statements need not share
        self.weak = weak_form(stated, tuple(definitions.items()), solution)
        varies = not self.weak.autonomous or depends_on_x(*integrands(self.weak.unforced))
        own = form_inputs(stated, symbols) if varies else []
        self.inputs = [each for each in (*self.inputs, *exact, *own) if each.names]
        self._check(stated)

    def _check(self, stated: Statement) -> None:
        """Refuse a case that the form cannot serve."""
        case = self.case
        if case.domain.weight and parameter_marker("weight") not in stated.held:
            remedy = 'Multiply v by it, or set domain.weight = "none".'
            raise self.form.error("residual", f"ignores p.weight. {remedy}")
        forms = {"residual": [self.weak.stated], "invariants": [*self.weak.invariants.values()]}
        for name in forms:
            if not case.ends and any(integrands(form, "exterior_facet") for form in forms[name]):
                remedy = "Give the case a [boundary] table."
                raise self.form.error(name, f"uses ds, and a period has no boundary. {remedy}")
        if stated.integrand is not None and case.manufactured:
            raise InputError("exact.manufactured cannot derive a forcing for rotation. Remove it.")
        if stated.integrand is not None and not case.ends and depends_on_x(self.weak.integrand):
            raise InputError(
                "On a period, rotation needs a level bed and water that is the same all along it. "
                'Give [boundary] an inflow or "open" at the left end, and "open" at the right.'
            )

    @functools.cached_property
    def _signs(self) -> tuple[int, ...]:
        """For each field that is weighted by its dispersion, the sign of that; 0 for the others."""
        return tuple(map(self._sign, range(len(self.weak.u))))

    def _sign(self, field: int) -> int:
        if self.case.domain.weight or not balancing_power(self.weak, field):
            return 0
        x, t = self.sample_grid(_SAMPLES)
        values = self.evaluate([dispersion(self.weak.unforced, self.weak, field)], x, t[:, None])
        sign = 1 if values.flat[0] > 0 else -1
        return sign if (sign * values).min() > LEAST_DISPERSION * np.abs(values).max() else 0

    @functools.cached_property
    @off_the_clock()
    def _by_parts(self) -> ByParts:
        return by_parts(weighted(self.weak.unforced, self.weak, self._signs)[0], self.weak)

    @functools.cached_property
    @off_the_clock()
    def residual(self) -> ufl.Form:
        """The residual that finite elements take: balanced, and integrated by parts."""
        return self.weak.forced(self._by_parts.form)

    @property
    def test_weights(self) -> list[Expr]:
        """For each field, the factor that `residual` has put on its test function."""
        return weighted(self.weak.unforced, self.weak, self._signs)[1]

    @off_the_clock()
    def derivative_order(self, name: str) -> int:
        """Return how often the residual differentiates this attribute of p in x, up to twice."""
        form, _ = weighted(self.weak.generic, self.weak, self._signs)
        return derivative_order(form, self.weak, parameter_marker(name))

    def check_degree(self, degree: int) -> None:
        """Refuse elements on which a term of the residual would vanish."""
        if degree < (lowest := self._by_parts.lowest_degree):
            raise self.form.error(
                "residual",
                f"holds {self._by_parts.limiting}, which vanishes on elements of degree {degree}. "
                f"Set domain.degree to {lowest} or more.",
            )

    @property
    def has_facets(self) -> bool:
        return bool(integrands(self.residual, "interior_facet"))

    def sample_grid(self, points: int = 257) -> tuple[np.ndarray, np.ndarray]:
        """Return points of the interval, and times of the run if the equation depends on them."""
        time = self.case.time
        shares = _IN_THE_RUN[:1] if self.autonomous else _IN_THE_RUN
        return np.linspace(*self.case.domain.interval, points), time.at(time.duration * shares)

    def function_of_x(self, function: Differentiable) -> Expr:
        """Return a symbol for a NumPy function of x, which forms may hold as they do a table."""
        self.tables.append(function)
        return markers.table_value(len(self.tables) - 1, 0, markers.X)

    def evaluate(
        self,
        expressions: Sequence[Expr],
        x: ArrayLike,
        t: ArrayLike,
        jets: Mapping[Expr, ArrayLike] | None = None,
    ) -> np.ndarray:
        """Return a row of values for each scalar expression. Jets that are not given are 0."""
        return evaluator(*expressions)(self.numbers, self.tables, x, t, jets or {})

    def local_values(self, x: ArrayLike, t: ArrayLike) -> dict[Expr, np.ndarray]:
        """Return the values of the parameters in `weak.generic`, as jets for `evaluate`."""
        varying = self.weak.varying
        return dict(zip(varying, self.evaluate(list(varying.values()), x, t), strict=True))

    def _round_corners(self) -> None:
        for file in self.form.defining("corners")[-1:]:
            x = np.linspace(*self.case.domain.interval, _SAMPLES)
            lengths = file.call("corners", x=x, p=Parameters(self._callables))
            if not (isinstance(lengths, Mapping) and lengths.keys() <= self.coefficients.keys()):
                raise file.error("corners", "must return a dict from parameters to lengths.")
            for name, length in lengths.items():
                self.coefficients[name] = rounded(self.coefficients[name], length, self.case)

    def _read_functions(self) -> Mapping[str, Differentiable]:
        functions: dict[str, Differentiable] = {}
        for file in self.form.defining("functions"):
            found = file.call("functions", p=Parameters(self._callables))
            if not isinstance(found, Mapping) or not all(map(callable, found.values())):
                raise file.error("functions", "must return a dict of functions f(values, order).")
            functions |= found
        return functions

    def check_coefficients(self, interval: tuple[float, float]) -> None:
        """Let the form refuse parameters that make no sense somewhere in an interval."""
        for file in self.form.defining("check"):
            x = np.union1d(np.linspace(*interval, _SAMPLES), self.kinks(interval)[0])
            file.call("check", x=x, p=Parameters(self._callables))

    def check_data(self, x: np.ndarray, u: np.ndarray) -> None:
        """Let the form refuse these values of its first field at these places."""
        for file in self.form.defining("check_data"):
            file.call("check_data", x=x, u=u, p=Parameters(self._callables))

    @property
    def has_doubts(self) -> bool:
        """Whether the form can judge if it is a fair model of a solution."""
        return self.form.has_hook("doubts")

    def doubts(self, waves: Waves) -> list[str]:
        """Return the form's warnings that it is no fair model of these waves."""
        texts: list[str] = []
        for file in self.form.defining("doubts"):
            found = file.call("doubts", waves=waves, p=self._numeric)
            if not isinstance(found, list | tuple) or not all(isinstance(t, str) for t in found):
                raise file.error("doubts", "must return a list of messages.")
            texts += found
        return list(dict.fromkeys(texts))

    def coefficient_error(self, waves: Waves) -> float:
        """Return the relative error that the form's own `functions` may cause in these waves."""
        arguments = {"waves": waves, "duration": self.case.time.duration, "p": self._numeric}
        files = self.form.defining("coefficient_error")
        return sum(float(file.call("coefficient_error", **arguments)) for file in files)

    def section(self, x: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray]:
        """Return what the form tells of the water at these places and levels, if anything."""
        found: dict[str, np.ndarray] = {}
        for file in self.form.defining("section"):
            found |= file.call("section", x=x, z=z, p=self._numeric)
        return found

    @property
    def units(self) -> dict[str, str]:
        """The case's units, and the form's unless the case shows that it is in others."""
        own = {"time" if name == "t" else name: unit for name, unit in self.form.units.items()}
        given = self.case.output.units
        stated = {name: given[name].partition(" since ")[0] for name in own.keys() & given.keys()}
        agrees = all(_SPELLINGS.get(unit, unit) == own[name] for name, unit in stated.items())
        usual = self.form.parameters.get("gravity")
        if isinstance(usual, float) and (gravity := self.coefficients.get("gravity")):
            agrees &= not gravity.names and abs(float(gravity()) - usual) <= _SAME_GRAVITY * usual
        return (own if agrees else {}) | dict(given)

    def bed(self, x: np.ndarray) -> np.ndarray | None:
        """Return the height of the bed above the still surface at the start, if there is a bed."""
        depth = self.coefficients.get(self.form.bed or "")
        return -depth(x=x, t=self.case.time.start) * np.ones_like(x) if depth else None

    def in_field_order(self, formulas: Any) -> Sequence[Expression]:
        """Return one expression for each field."""
        assert isinstance(formulas, Formulas)
        given = formulas.expressions
        if isinstance(given, Mapping):
            if unknown := [name for name in given if name not in self.fields]:
                raise unknown_name("field", unknown[0], self.fields)
            given = [given[name] for name in self.fields if name in given]
        if len(given) != len(self.fields):
            raise InputError(
                f"{given[0].where if given else 'An expression'} gives {len(given)} field(s), and "
                f"the form has {len(self.fields)}: {', '.join(self.fields)}. List one for each."
            )
        return given

    def numeric_parameters(self) -> Parameters:
        """Return the `p` that the form's `solutions` take: plain numbers."""
        domain = self.case.domain
        values = {name: self._callables[name] for name in self.profiles} | dict(self._functions)
        for name, value in self.coefficients.items():
            refusal = f"it needs a constant equation.{name}. Give an expression instead."
            values.setdefault(name, InputError(refusal) if value.names else float(value()))
        period = domain.length if domain.periodic else IntervalLength(domain.length)
        return Parameters(values | self._settings | {"period": period})

    def kinks(self, interval: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return where any coefficient or its slope jumps within an interval, and how strongly."""
        found = [kinks(expression, interval) for expression in self.inputs]
        places, strengths = np.concatenate([np.empty((2, 0)), *found], axis=1)
        distinct, which = np.unique(places, return_inverse=True)
        return distinct, np.bincount(which, strengths, len(distinct))

    def _panels(self, left: float, right: float) -> np.ndarray:
        """Return edges in x, between which the inputs are smooth and a dozen points see all."""
        span = float(left), float(right)
        found = panels(self.inputs, SLACK, x=span, t=self.case.time.start)["x"]
        return np.union1d(found.edges, self.kinks(span)[0])


def _constant(value: float) -> Expression:
    return Expression("", "", Number(value), frozenset())
