"""Weight the test function where the dispersion varies in x.

Against v, the term b u_xxx is not skew: it changes the L2 norm at the rate 3/2 b_x u_x^2, which
feeds the shortest waves of a mesh. Against v / b it is skew, and b is no longer differentiated, so
it may have kinks. In general, a term of odd order n with m of its derivatives outside b, as 1 is in
(b u_xx)_x, is skew against b^(2m/n - 1) v. The PDE stays the same.
"""

from collections.abc import Sequence

import ufl

from kdv_dolfinx.symbolic.calculus import ONE, ZERO, derivative, replaced, substituted, vanishes
from kdv_dolfinx.symbolic.decomposition import decompose, factors, strong_form
from kdv_dolfinx.symbolic.markers import Expr, FieldMarkers, Marker, as_jet, integrands, orders
from kdv_dolfinx.symbolic.scalars import with_integrands


def _coefficients(pde: Expr, u: Marker) -> list[Expr]:
    """Return the coefficient of each derivative of a field in a PDE, up to the highest."""
    coefficients = factors(pde, u)
    while coefficients and vanishes(coefficients[-1]):
        coefficients.pop()
    return coefficients


def dispersion(form: ufl.Form, markers: FieldMarkers, field: int) -> Expr:
    """Return the coefficient of a field's highest derivative in its own equation."""
    pde = strong_form(decompose(form, markers.v)[field])
    return (_coefficients(pde, markers.u[field]) or [ONE])[-1]


def balancing_power(generic: ufl.Form, markers: FieldMarkers, field: int) -> float:
    """Return the power of a field's dispersion that makes its term skew; 0 to leave it alone.

    In `generic`, x and each parameter that depends on it are markers, so that their slopes beside
    the next lower derivative can be told from a viscosity.
    """
    pde = strong_form(decompose(generic, markers.v)[field])
    fields = {*markers.u, *markers.u_t}
    coefficients = _coefficients(pde, markers.u[field])
    order = len(coefficients) - 1
    if order < 3 or order % 2 == 0 or orders(pde).get(markers.u_t[field]) != 0:
        return 0
    *_, lower, leading = coefficients
    if not orders(leading) or not fields.isdisjoint(orders(leading)):
        return 0

    def slopes_to_zero(leaf: Expr) -> Expr | None:
        found = as_jet(leaf)
        return ZERO if found and found[0] not in fields and found[1] else None

    drift = lower - replaced(lower, slopes_to_zero)
    outside = next((m for m in range(order + 1) if vanishes(drift - m * derivative(leading))), None)
    # A conservation law has the variational derivative 0, and a weight would cost it its mass.
    if outside is None or (outside and vanishes(strong_form(coefficients))):
        return 0
    return (2 * outside - order) / order


def weights(
    form: ufl.Form, markers: FieldMarkers, powers: Sequence[float], signs: Sequence[int]
) -> list[Expr]:
    """Return each field's power of |dispersion|, given its sign; 1 where that is given as 0."""
    result = [ONE] * len(signs)
    for field, (power, sign) in enumerate(zip(powers, signs, strict=True)):
        if sign:
            size = sign * dispersion(form, markers, field)
            result[field] = 1 / size if power == -1 else size**power
    return result


def weighted(form: ufl.Form, markers: FieldMarkers, by: Sequence[Expr]) -> ufl.Form:
    """Return the form with a factor on each test function."""
    tests = {v: factor * v for v, factor in zip(markers.v, by, strict=True) if factor != ONE}
    if not tests:
        return form
    return with_integrands(form, [substituted(f, tests) for f in integrands(form)])
