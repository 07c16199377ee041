"""An equation's weak form in markers. It holds no number of a case, so many cases share one."""

import functools
from collections import OrderedDict
from collections.abc import Mapping, Sequence

import ufl
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity

from kdv_dolfinx.problem.calculus import replaced, substituted, time_derivative
from kdv_dolfinx.problem.decomposition import decompose, strong_form
from kdv_dolfinx.problem.markers import SPACE, Expr, as_jet, depends_on_time, integrands, orders
from kdv_dolfinx.problem.scalars import scalar, scalar_form, with_integrands
from kdv_dolfinx.problem.statement import Statement, parameter_marker

_MOST_KEPT = 64


class WeakForm:
    """A form file's statement with a case's expressions in it, in scalar integrands.

    Attributes:
        u, u_t, v: A marker for each field, the auxiliary ones last.
        stated: The residual as the file states it, with a manufactured solution's forcing.
        unforced: The same without that forcing.
        autonomous: Whether the residual is free of t.
    """

    def __init__(
        self, statement: Statement, definitions: Mapping[str, Expr], exact: Sequence[Expr]
    ) -> None:
        self.file, self.markers = statement.file, statement.markers
        self.u, self.u_t, self.v, _ = self.markers
        self._statement = statement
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
        self._check()
        self._exact = dict(zip(self.u, exact, strict=False))
        if exact:
            values = [*exact, *(substituted(value, self._exact) for value in auxiliary)]
            rates = map(time_derivative, values)
            self._exact = dict(zip([*self.u, *self.u_t], [*values, *rates], strict=True))
        self.stated = self.forced(self.unforced)
        self.autonomous = not exact and not depends_on_time(*integrands(self.stated))

    def _check(self) -> None:
        """Refuse a residual that leaves a field undetermined, whose matrix would be singular."""
        file, test = self.file, ufl.TestFunction(SPACE)

        def as_test(leaf: Expr) -> Expr | None:
            return test if (found := as_jet(leaf)) and found[0] in self.v else None

        try:
            for integrand in integrands(self.unforced):
                check_integrand_arity(replaced(integrand, as_test), (test,))
        except ArityMismatch:
            raise file.error("residual", "must be linear in v. Give each term one v.") from None
        used = orders(*integrands(self.unforced))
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
            if not orders(*integrands(form)).keys() <= set(self.u):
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

    def with_marker(self, name: str) -> ufl.Form:
        """Return `unforced` with one attribute of p left as its marker."""
        marker = parameter_marker(name)
        return scalar_form(self._statement.residual, self._terminals | {marker: marker})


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
