"""A form file with a case's parameters: UFL on an abstract mesh, compiled once for each basis.

Time and every number of the case are entries of one vector constant, so that changing them, the
mesh or the step compiles nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ufl
from basix.ufl import element
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.section import misplaced
from kdv_dolfinx.case.source import Formulas
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression, parse
from kdv_dolfinx.fem.elements import Basis, basis
from kdv_dolfinx.fem.forms import Forms, packed
from kdv_dolfinx.fem.mesh import interval_domain
from kdv_dolfinx.problem.contract import FormFile
from kdv_dolfinx.problem.parameters import Parameters
from kdv_dolfinx.problem.symbolic import to_ufl
from kdv_dolfinx.runtime.clock import off_the_clock


class Equation:
    """The semi-discrete equation of a case.

    Attributes:
        coefficients: The form's parameters, defaults included.
        numbers: The value of the vector constant; entry 0 is the time.
        has_facets: Whether the residual has integrals over dS.
        autonomous: Whether the residual is free of t.
    """

    def __init__(self, case: Case) -> None:
        self.form = FormFile(case.form)
        self.fields = list(self.form.fields)
        self._case = case
        self.coefficients, self.integers = self._read_parameters()
        self._exact = self.in_field_order(case.exact) if case.manufactured else []

        self.domain = interval_domain()
        self.numbers: list[float] = []
        with off_the_clock():
            self._translate(lambda _: ufl.Constant(self.domain))  # only to count the numbers
            self.constant = ufl.Constant(self.domain, shape=(len(self.numbers),))
            self._translate(lambda index: self.constant[index])
            self._forms: dict[Basis, Forms] = {}
            trial = self.forms(basis(self.form.continuities, 3, True))
        if len(self.form.continuities) > 1:
            self._check_system()
        self.has_facets = any(i.integral_type() != "cell" for i in trial.residual.integrals())
        self.invariants = list(trial.invariants)
        varying = [name for name, value in self.coefficients.items() if "t" in value.names]
        self.autonomous = not case.manufactured and self.p._read.isdisjoint(["t", *varying])
        if case.domain.weight and "weight" not in self.p._read:
            raise self.form.error(
                "residual", 'ignores p.weight. Multiply v by it, or set domain.weight = "none".'
            )

    def _check_system(self) -> None:
        """Refuse a system that leaves a field undetermined, whose matrix would be singular."""
        names = [*self.fields, *self.form.auxiliary]
        u, u_t, v = (tuple(self._marker() for _ in names) for _ in range(3))
        form = self.form.call("residual", {"u": u, "u_t": u_t, "v": v, "p": self.p})
        used = form.coefficients()
        for index, name in enumerate(names):
            if v[index] not in used:
                raise self.form.error("residual", f"has no equation for {name}. Use v[{index}].")
            if name in self.fields and u_t[index] not in used:
                raise self.form.error(
                    "residual", f"lacks {name}_t. Use u_t[{index}], or make {name} auxiliary."
                )

    def _marker(self) -> ufl.Coefficient:
        """Return a function that can be found again in a form, however often differentiated."""
        return ufl.Coefficient(ufl.FunctionSpace(self.domain, element("Lagrange", "interval", 8)))

    def _read_parameters(self) -> tuple[dict[str, Expression], dict[str, int]]:
        form, given = self.form, self._case.parameters
        known = ["form", *form.parameters, *form.integers]
        for name in given:
            if name not in known:
                raise misplaced(name, "[equation]", known)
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

    def _translate(self, entry: Callable[[int], Expr]) -> None:
        self.numbers = []

        def number(value: float) -> Expr:
            self.numbers.append(value)
            return entry(len(self.numbers) - 1)

        variables = {"x": ufl.SpatialCoordinate(self.domain)[0], "t": ufl.variable(number(0.0))}
        self.time = variables["t"]

        def translate(expression: Expression) -> Expr:
            if not expression.names:
                return number(float(expression()))
            return to_ufl(expression, variables, number)

        domain = self._case.domain
        self.p = Parameters(
            {name: translate(value) for name, value in self.coefficients.items()}
            | self.integers
            | variables
            | {"weight": translate(domain.weight) if domain.weight else number(1.0)}
            | {"period": number(domain.interval[1] - domain.interval[0])}
            | {"normal": ufl.FacetNormal(self.domain)[0]}
        )
        self.radius = number(domain.radius)
        self.exact = [to_ufl(expression, variables, number) for expression in self._exact]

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
        marker, u = self._marker(), self._marker()
        fields = packed([u] * len(self.form.continuities))
        p = Parameters({**self.p._values, name: marker})
        form = self.form.call("residual", {"u": fields, "u_t": fields, "v": fields, "p": p})
        gradients = extract_type(expand_derivatives(form), ufl.classes.Grad)
        return 2 if ufl.grad(ufl.grad(marker)) in gradients else int(ufl.grad(marker) in gradients)

    def forms(self, basis: Basis) -> Forms:
        """Return the UFL forms for a basis."""
        if basis not in self._forms:
            with off_the_clock():
                self._forms[basis] = Forms(self, basis)
        return self._forms[basis]
