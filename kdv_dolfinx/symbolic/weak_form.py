"""An equation's weak form in markers. It holds no number of a case, so many cases share one."""

import functools
import math
from collections.abc import Sequence

import ufl
from ufl import classes

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.symbolic import markers
from kdv_dolfinx.symbolic.calculus import is_zero, substituted, time_derivative
from kdv_dolfinx.symbolic.decomposition import decompose, strong_form
from kdv_dolfinx.symbolic.markers import Expr, integrands, orders, parameter_marker, unmultiplied
from kdv_dolfinx.symbolic.scalars import scalar, scalar_form, with_integrands
from kdv_dolfinx.symbolic.statement import Statement


class WeakForm:
    """A form file's statement with a case's expressions in it, in scalar integrands.

    Attributes:
        u, u_t, v: A marker for each field, the auxiliary ones last.
        unknowns: The places, among `u` and then `u_t`, of what the equations give: the rates of
            the evolving fields, and the auxiliary fields.
        stated: The residual as the file states it, with a manufactured solution's forcing.
        unforced: The same without that forcing.
        auxiliary_values: The auxiliary fields in terms of the others; None if they are not known.
        is_nonlocal: Whether the residual or an invariant has a Fourier multiplier.
        varying: The expression of x and of each parameter that depends on it, by its marker.
    """

    def __init__(
        self, statement: Statement, definitions: tuple[tuple[str, Expr], ...], exact: Sequence[Expr]
    ) -> None:
        self.file = statement.file
        self.markers = statement.markers
        self.u, self.u_t, self.v, _ = self.markers
        evolving = len(self.file.fields)
        self.unknowns = [i + len(self.u) * (i < evolving) for i in range(len(self.u))]
        self._statement = statement
        symbols = {parameter_marker(name): value for name, value in definitions}
        self.varying = {marker: f for marker, f in symbols.items() if markers.depends_on_x(f)}
        self._terminals = statement.fields | symbols
        with self.file.reporting_lines():
            self.unforced = scalar_form(statement.residual, self._terminals)
            self.invariants = {
                name: scalar_form(form, self._terminals)
                for name, form in statement.invariants.items()
            }
            auxiliary = [scalar(value, self._terminals) for value in statement.auxiliary_values]
        self.auxiliary_values = auxiliary if len(auxiliary) == len(self.file.auxiliary) else None
        self._check()
        terms = [f for form in (self.unforced, *self.invariants.values()) for f in integrands(form)]
        self.is_nonlocal = any(isinstance(m, markers.Multiplied) for f in terms for m in orders(f))
        self._exact = self._manufactured(exact) if exact else {}
        self._forced: dict[ufl.Form, ufl.Form] = {}
        self.stated = self.forced(self.unforced)
        self.autonomous = not exact and not markers.depends_on_time(*integrands(self.stated))

    def _manufactured(self, exact: Sequence[Expr]) -> dict[Expr, Expr]:
        """Return each field and its rate, given the evolving fields."""
        if self.is_nonlocal:
            raise InputError(
                "exact.manufactured cannot derive a forcing for a nonlocal form. Give a forcing "
                "of your own, or an exact solution that needs none."
            )
        if self.auxiliary_values is None:
            raise InputError(
                f"{self.file.path}: define auxiliary_values(u, p) to derive a forcing."
            )
        evolving = dict(zip(self.u, exact, strict=False))
        values = [*exact, *(substituted(value, evolving) for value in self.auxiliary_values)]
        return dict(zip(self.u + self.u_t, [*values, *map(time_derivative, values)], strict=True))

    @property
    def integrand(self) -> Expr:
        """That of the form's `p.antiderivative`."""
        return scalar(self._statement.integrand, self._terminals)

    def _check(self) -> None:
        """Refuse a residual that leaves a field undetermined, whose matrix would be singular."""
        file = self.file
        if any(markers.fold(f, self._degree_in_v) != 1 for f in integrands(self.unforced)):
            raise file.error("residual", "must be linear in v. Give each term one v.")
        used = set(map(unmultiplied, orders(*integrands(self.unforced))))
        if len(self.u) == 1 and self.u_t[0] not in used:
            raise file.error("residual", "lacks u_t. Add a term such as u_t * v * dx.")
        for index, name in enumerate([*file.fields, *file.auxiliary]):
            if self.v[index] not in used:
                raise file.error("residual", f"has no equation for {name}. Use v[{index}].")
            if name in file.fields and self.u_t[index] not in used:
                raise file.error(
                    "residual", f"lacks {name}_t. Use u_t[{index}], or make {name} auxiliary."
                )
        if any(markers.jets_of(integrands(form), self.v) for form in self.invariants.values()):
            raise file.error("invariants", "has a test function. Return plain integrals of u.")

    def _degree_in_v(self, node: Expr, degrees: list[float]) -> float:
        """Return a node's degree as a homogeneous polynomial in the test functions, or else NaN."""
        if not any(degrees):
            found = markers.as_jet(node)
            return bool(found and unmultiplied(found[0]) in self.v)
        is_quotient = isinstance(node, classes.Division) and not degrees[1]
        if is_quotient or isinstance(node, classes.Product | classes.Restricted):
            return sum(degrees)
        is_choice = isinstance(node, classes.Conditional) and not degrees[0]
        terms = zip(node.ufl_operands[-2:], degrees[-2:], strict=True)
        is_linear = all(degree == 1 or is_zero(term) for term, degree in terms)
        return 1 if is_linear and (is_choice or isinstance(node, classes.Sum)) else math.nan

    def forced(self, form: ufl.Form) -> ufl.Form:
        """Return a scalar form less its value at the manufactured solution, if there is one."""
        if self._exact and form not in self._forced:
            terms = [f - substituted(f, self._exact) for f in integrands(form)]
            self._forced[form] = with_integrands(form, terms)
        return self._forced.get(form, form)

    @functools.cached_property
    def strong(self) -> list[Expr]:
        """Each field's equation as a PDE, from the terms under dx of `unforced`."""
        return [strong_form(f) for f in decompose(self.unforced, self.v)]

    @functools.cached_property
    def generic(self) -> ufl.Form:
        """`unforced`, with x and each parameter that depends on it left as its marker."""
        kept = {marker: marker for marker in self.varying}
        x = {ufl.SpatialCoordinate(markers.DOMAIN): (parameter_marker("x"),)}
        return scalar_form(self._statement.residual, self._terminals | kept | x)


# Cases that differ only in their numbers get the same object.
weak_form = functools.lru_cache(maxsize=64)(WeakForm)
