"""Test with v / dispersion where the dispersion varies in x.

Against v, the term b u_xxx is not skew: it changes the L2 norm at the rate 3/2 b_x u_x^2, which
feeds the shortest waves of a mesh. Against v / b it is skew, and b is no longer differentiated, so
it may have kinks. The PDE stays the same.
"""

from collections.abc import Sequence

import ufl

from kdv_dolfinx.problem.calculus import ZERO, replaced, substituted, vanishes
from kdv_dolfinx.problem.decomposition import decompose, linearisation, strong_form
from kdv_dolfinx.problem.markers import Expr, FieldMarkers, as_jet, integrands, orders
from kdv_dolfinx.problem.scalars import with_integrands


def _coefficients(form: ufl.Form, markers: FieldMarkers) -> list[tuple[Expr, list[Expr]]]:
    """Return each field's PDE, and the coefficient in it of each derivative of that field."""
    result = []
    for f, u in zip(decompose(form, markers.v), markers.u, strict=True):
        coefficients = linearisation(pde := strong_form(f), u)
        while coefficients and vanishes(coefficients[-1]):
            coefficients.pop()
        result.append((pde, coefficients))
    return result


def dispersions(form: ufl.Form, markers: FieldMarkers) -> list[Expr]:
    """Return the coefficient of each field's highest derivative in its own equation."""
    return [each[-1] if each else ZERO for _, each in _coefficients(form, markers)]


def unbalanced(generic: ufl.Form, markers: FieldMarkers) -> list[bool]:
    """Return for each field whether its dispersion varies and stands outside the derivatives.

    In `generic`, x and each parameter that depends on it are markers. A conservation form such as
    (b u_xx)_x shows itself by the slope of one of them beside the next lower derivative.
    """
    fields = {*markers.u, *markers.u_t}

    def slopes_to_zero(leaf: Expr) -> Expr | None:
        found = as_jet(leaf)
        return ZERO if found and found[0] not in fields and found[1] else None

    result = []
    for (pde, coefficients), u_t in zip(_coefficients(generic, markers), markers.u_t, strict=True):
        order = len(coefficients) - 1
        held = orders(coefficients[-1]).keys() if order >= 3 and order % 2 else set()
        result.append(
            bool(held)
            and fields.isdisjoint(held)
            and orders(pde).get(u_t) == 0
            and vanishes(coefficients[-2] - replaced(coefficients[-2], slopes_to_zero))
        )
    return result


def balanced(form: ufl.Form, markers: FieldMarkers, signs: Sequence[int]) -> ufl.Form:
    """Return the form tested with v / |dispersion|, for each field that has a sign given."""
    if not any(signs):
        return form
    each = zip(markers.v, signs, dispersions(form, markers), strict=True)
    tests = {v: sign / dispersion * v for v, sign, dispersion in each if sign}
    return with_integrands(form, [substituted(f, tests) for f in integrands(form)])
