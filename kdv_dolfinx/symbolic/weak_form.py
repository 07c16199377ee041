"""An equation's weak form in markers. It holds no number of a case, so many cases share one."""

import contextlib
import functools
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import ufl
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.symbolic.balance import balancing_power, dispersion, weighted, weights
from kdv_dolfinx.symbolic.by_parts import ByParts
from kdv_dolfinx.symbolic.calculus import partial, replaced, substituted, time_derivative, vanishes
from kdv_dolfinx.symbolic.decomposition import decompose, strong_form
from kdv_dolfinx.symbolic.markers import (
    DOMAIN,
    SPACE,
    Expr,
    Multiplied,
    as_jet,
    depends_on_time,
    depends_on_x,
    integrands,
    orders,
    parameter_marker,
    unmultiplied,
)
from kdv_dolfinx.symbolic.scalars import scalar, scalar_form, with_integrands
from kdv_dolfinx.symbolic.statement import Statement

_MOST_KEPT = 64


class ElementForm(NamedTuple):
    """A residual for finite elements.

    Attributes:
        test_weights: The factor that it has put on each test function.
        lowest_degree: The degree below which a term would vanish.
        limiting: The derivative in that term.
    """

    residual: ufl.Form
    test_weights: list[Expr]
    lowest_degree: int
    limiting: str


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
        autonomous: Whether the residual is free of t.
    """

    def __init__(
        self, statement: Statement, definitions: Mapping[str, Expr], exact: Sequence[Expr]
    ) -> None:
        self.file = statement.file
        self.markers = statement.markers
        self.u, self.u_t, self.v, _ = self.markers
        evolving = len(self.file.fields)
        self.unknowns = [i + len(self.u) * (i < evolving) for i in range(len(self.u))]
        self._statement = statement
        self.varying = {parameter_marker(n): f for n, f in definitions.items() if depends_on_x(f)}
        self._derivative_orders: dict[tuple[str, tuple[int, ...]], int] = {}
        self._element_forms: dict[tuple[int, ...], ElementForm] = {}
        self._terminals = statement.fields | {
            parameter_marker(name): value for name, value in definitions.items()
        }
        with self.file.reporting_lines():
            self.unforced = scalar_form(statement.residual, self._terminals)
            self.invariants = {
                name: scalar_form(form, self._terminals)
                for name, form in statement.invariants.items()
            }
            auxiliary = [scalar(value, self._terminals) for value in statement.auxiliary_values]
        self.auxiliary_values = auxiliary if len(auxiliary) == len(self.file.auxiliary) else None
        self._check()
        forms = self.unforced, *self.invariants.values()
        self.is_nonlocal = any(
            isinstance(m, Multiplied) for f in forms for m in orders(*integrands(f))
        )
        if exact and self.is_nonlocal:
            raise InputError(
                "exact.manufactured cannot derive a forcing for a nonlocal form. Give a forcing "
                "of your own, or an exact solution that needs none."
            )
        self._exact = dict(zip(self.u, exact, strict=False))
        if exact and self.auxiliary_values is None:
            raise InputError(
                f"{self.file.path}: define auxiliary_values(u, p) to derive a forcing."
            )
        if exact:
            values = [*exact, *(substituted(value, self._exact) for value in auxiliary)]
            rates = map(time_derivative, values)
            self._exact = dict(zip([*self.u, *self.u_t], [*values, *rates], strict=True))
        self.stated = self.forced(self.unforced)
        self.autonomous = not exact and not depends_on_time(*integrands(self.stated))

    @property
    def integrand(self) -> Expr:
        """That of the form's `p.antiderivative`."""
        return scalar(self._statement.integrand, self._terminals)

    def _check(self) -> None:
        """Refuse a residual that leaves a field undetermined, whose matrix would be singular."""
        file = self.file
        test = ufl.TestFunction(SPACE)

        def as_test(leaf: Expr) -> Expr | None:
            return test if (found := as_jet(leaf)) and unmultiplied(found[0]) in self.v else None

        try:
            for integrand in integrands(self.unforced):
                check_integrand_arity(replaced(integrand, as_test), (test,))
        except ArityMismatch:
            raise file.error("residual", "must be linear in v. Give each term one v.") from None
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
        for form in self.invariants.values():
            if not set(self.v).isdisjoint(map(unmultiplied, orders(*integrands(form)))):
                raise file.error("invariants", "has a test function. Return plain integrals of u.")

    def forced(self, form: ufl.Form) -> ufl.Form:
        """Return a scalar form less its value at the manufactured solution, if there is one."""
        if not self._exact:
            return form
        return with_integrands(form, [f - substituted(f, self._exact) for f in integrands(form)])

    @functools.cached_property
    def strong(self) -> list[Expr]:
        """Each field's equation as a PDE, from the terms under dx of `unforced`."""
        return [strong_form(f) for f in decompose(self.unforced, self.v)]

    @functools.cached_property
    def generic(self) -> ufl.Form:
        """`unforced`, with x and each parameter that depends on it left as its marker."""
        kept = {marker: marker for marker in self.varying}
        x = {ufl.SpatialCoordinate(DOMAIN): (parameter_marker("x"),)}
        return scalar_form(self._statement.residual, self._terminals | kept | x)

    @functools.cached_property
    def _powers(self) -> list[float]:
        if self.is_nonlocal or not depends_on_x(*integrands(self.unforced)):
            return [0] * len(self.u)
        return [balancing_power(self.generic, self.markers, field) for field in range(len(self.u))]

    @functools.cached_property
    def varying_dispersions(self) -> dict[int, Expr]:
        """The dispersion of each field whose test function is best weighted by a power of it."""
        fields = (field for field, power in enumerate(self._powers) if power)
        return {field: dispersion(self.unforced, self.markers, field) for field in fields}

    def for_elements(self, signs: tuple[int, ...]) -> ElementForm:
        """Return the residual for finite elements, balanced for the fields that have a sign."""
        if signs not in self._element_forms:
            factors = weights(self.unforced, self.markers, self._powers, signs)
            moved = ByParts(weighted(self.unforced, self.markers, factors), self.file)
            residual = self.stated if moved.form is self.unforced else self.forced(moved.form)
            self._element_forms[signs] = ElementForm(
                residual, factors, moved.lowest_degree, moved.limiting
            )
        return self._element_forms[signs]

    def derivative_order(self, name: str, signs: tuple[int, ...]) -> int:
        """Return how often that residual differentiates an attribute of p in x, up to twice."""
        if (name, signs) not in self._derivative_orders:
            factors = weights(self.generic, self.markers, self._powers, signs)
            form = weighted(self.generic, self.markers, factors)
            marker = parameter_marker(name)
            with contextlib.suppress(InputError):  # then another basis takes the form as it is
                form = ByParts(form, self.file).form
            held = (
                k
                for f in integrands(form)
                for k in range(orders(f).get(marker, 0) + 1)
                if not vanishes(partial(f, marker, k))
            )
            self._derivative_orders[name, signs] = min(max(held, default=0), 2)
        return self._derivative_orders[name, signs]


_kept: OrderedDict[object, WeakForm] = OrderedDict()


def weak_form(
    statement: Statement, definitions: Mapping[str, Expr], exact: Sequence[Expr]
) -> WeakForm:
    """Return the weak form, which is the same object for cases that differ only in numbers."""
    key = statement.key, tuple(definitions.items()), tuple(exact)
    _kept[key] = weak = _kept.pop(key, None) or WeakForm(statement, definitions, exact)
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)
    return weak
