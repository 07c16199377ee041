"""A form file with a case's parameters: the continuous problem's equation, in UFL.

Time and every number of the case are entries of one vector constant, so that changing them, the
mesh or the step compiles nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.section import misplaced
from kdv_dolfinx.case.source import Formulas
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression, parse
from kdv_dolfinx.problem.contract import FormFile
from kdv_dolfinx.problem.evaluator import Differentiable, evaluator
from kdv_dolfinx.problem.markers import NORMAL, Expr, X, integrands, number_vector, orders
from kdv_dolfinx.problem.parameters import Parameters
from kdv_dolfinx.problem.statement import Statement, parameter_marker
from kdv_dolfinx.problem.symbolic import to_ufl
from kdv_dolfinx.problem.weak_form import weak_form
from kdv_dolfinx.runtime.clock import off_the_clock


class Equation:
    """The equation of a case.

    Attributes:
        coefficients: The form's parameters, defaults included.
        weak: Its weak form in markers, shared by cases that differ only in their numbers.
        p: The parameters, x, t, weight and period as scalar UFL.
        numbers: The value of the vector `constant`; entry 0 is the time.
        tables: The function in each slot that a `TableValue` names.
    """

    def __init__(self, case: Case) -> None:
        self.form = FormFile(case.form)
        self.fields = list(self.form.fields)
        self._case = case
        self.coefficients, self.integers = self._read_parameters()
        self._exact = self.in_field_order(case.exact) if case.manufactured else []

        self.numbers: list[float] = []
        self.tables: list[Differentiable] = []
        with off_the_clock():
            self._translate(lambda _: number_vector(1)[0])  # only to count the numbers
            self.constant = number_vector(len(self.numbers))
            definitions = self._translate(lambda index: self.constant[index])
            self.p, self.radius = Parameters(definitions), definitions["_radius"]
            plain = self.integers | {"normal": NORMAL}
            statement = Statement(self.form, self._values(), plain, case.manufactured)
            self.weak = weak_form(statement, definitions, self.exact)
        self.invariants, self.autonomous = list(self.weak.invariants), self.weak.autonomous
        if case.domain.weight and not statement.holds("weight"):
            raise self.form.error(
                "residual", 'ignores p.weight. Multiply v by it, or set domain.weight = "none".'
            )
        self._refuse_boundary_terms()

    def _refuse_boundary_terms(self) -> None:
        forms = [("residual", self.weak.stated)]
        for function, form in forms + [("invariants", f) for f in self.weak.invariants.values()]:
            if integrands(form, "exterior_facet"):
                raise self.form.error(function, "may use only dx and dS: a period has no boundary.")

    @property
    def residual(self) -> ufl.Form:
        """The residual that finite elements take."""
        return self.weak.stated

    @property
    def has_facets(self) -> bool:
        """Whether that residual has integrals over dS."""
        return bool(integrands(self.residual, "interior_facet"))

    def evaluate(
        self,
        expressions: Sequence[Expr],
        x: ArrayLike,
        t: ArrayLike,
        jets: Mapping[Expr, ArrayLike] | None = None,
    ) -> np.ndarray:
        """Return a row of values for each scalar expression. Jets that are not given are 0."""
        return evaluator(*expressions)(self.numbers, self.tables, x, t, jets or {})

    def _read_parameters(self) -> tuple[dict[str, Expression], dict[str, int]]:
        form, given = self.form, self._case.parameters
        known = ["form", *form.parameters, *form.integers]
        for name in given:
            if name not in known:
                raise misplaced(name, "[equation]", known)
        for name, default in form.parameters.items():
            if default is None and name not in given:
                raise InputError(f"The form {form.path.stem} needs equation.{name}. Give it.")
        coefficients = {
            name: given.get(name)
            or parse(str(default), where=f"{form.path}: {name}", variables="xt")
            for name, default in form.parameters.items()
        }
        for name, expression in coefficients.items():
            if not expression.names and not abs(float(expression())) < 1e300:
                raise InputError(f"equation.{name} = {expression.text} is not finite. Correct it.")
        integers = dict(form.integers)
        for name in integers.keys() & given.keys():
            if (
                given[name].names
                or not float(given[name]()).is_integer()
                or abs(given[name]()) > 99
            ):
                raise InputError(
                    f"equation.{name} is {given[name].text}. Give a small whole number."
                )
            integers[name] = int(given[name]())
        return coefficients, integers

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

    def _translate(self, entry: Callable[[int], Expr]) -> dict[str, Expr]:
        self.numbers = []

        def number(value: float) -> Expr:
            self.numbers.append(value)
            return entry(len(self.numbers) - 1)

        variables = {"x": X, "t": number(0.0)}

        def translate(expression: Expression) -> Expr:
            if not expression.names:
                return number(float(expression()))
            return to_ufl(expression, variables, number)

        domain = self._case.domain
        definitions = (
            {name: translate(value) for name, value in self.coefficients.items()}
            | variables
            | {"weight": translate(domain.weight) if domain.weight else number(1.0)}
            | {"period": number(domain.interval[1] - domain.interval[0])}
            | {"_radius": number(domain.radius)}
        )
        self.exact = [translate(expression) for expression in self._exact]
        return definitions

    def _values(self) -> dict[str, float | None]:
        """Return the number of each symbol of p, or None if it varies."""
        domain = self._case.domain
        values = {n: None if c.names else float(c()) for n, c in self.coefficients.items()}
        weight = None if domain.weight else 1.0
        return values | {"x": None, "t": None, "weight": weight, "period": np.ptp(domain.interval)}

    def numeric_parameters(self) -> Parameters:
        """Return the `p` that the form's `solutions` take: plain numbers."""
        left, right = self._case.domain.interval
        values: dict[str, Any] = {
            name: InputError(f"it needs a constant equation.{name}. Give an expression instead.")
            if value.names
            else float(value())
            for name, value in self.coefficients.items()
        }
        return Parameters(values | self.integers | {"period": right - left})

    def derivative_order(self, name: str) -> int:
        """Return how often the residual differentiates this attribute of p in x, up to twice."""
        found = orders(*integrands(self.weak.with_marker(name)))
        return min(found.get(parameter_marker(name), 0), 2)
