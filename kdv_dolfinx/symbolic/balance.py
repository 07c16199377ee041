"""Weight the test function where the dispersion varies in x.

Against v, the term b u_xxx is not skew: it changes the L2 norm at the rate 3/2 b_x u_x^2, which
feeds the shortest waves of a mesh. Against v / b it is skew, and b is no longer differentiated, so
it may have kinks. In general, a term of odd order n with m of its derivatives outside b, as 1 is in
(b u_xx)_x, is skew against b^(2m/n - 1) v. The PDE stays the same.
"""

import functools

import ufl

from kdv_dolfinx.symbolic.calculus import ONE, ZERO, derivative, replaced, substituted, vanishes
from kdv_dolfinx.symbolic.decomposition import decompose, factors, strong_form
from kdv_dolfinx.symbolic.markers import Expr, as_jet, depends_on_x, integrands, orders
from kdv_dolfinx.symbolic.scalars import with_integrands
from kdv_dolfinx.symbolic.weak_form import WeakForm


def _own_terms(form: ufl.Form, weak: WeakForm, field: int) -> tuple[Expr, list[Expr]]:
    """Return a field's PDE, and the coefficient of each of its derivatives up to the highest."""
    pde = strong_form(decompose(form, weak.v)[field])
    coefficients = factors(pde, weak.u[field])
    while coefficients and vanishes(coefficients[-1]):
        coefficients.pop()
    return pde, coefficients or [ONE]


@functools.lru_cache(maxsize=256)
def dispersion(form: ufl.Form, weak: WeakForm, field: int) -> Expr:
    """Return the coefficient of a field's highest derivative in its own equation."""
    return _own_terms(form, weak, field)[1][-1]


@functools.lru_cache(maxsize=256)
def balancing_power(weak: WeakForm, field: int) -> float:
    """Return the power of a field's dispersion that makes its term skew; 0 to leave it alone."""
    if weak.is_nonlocal or not depends_on_x(*integrands(weak.unforced)):
        return 0
    # In the generic form, the parameters' slopes can be told from a viscosity.
    pde, coefficients = _own_terms(weak.generic, weak, field)
    fields = {*weak.u, *weak.u_t}
    order = len(coefficients) - 1
    if order < 3 or order % 2 == 0 or orders(pde).get(weak.u_t[field]) != 0:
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


@functools.lru_cache(maxsize=64)
def weighted(form: ufl.Form, weak: WeakForm, signs: tuple[int, ...]) -> tuple[ufl.Form, list[Expr]]:
    """Return the form and its weights, for the sign of each field's dispersion; 0 takes none."""
    weights = [ONE] * len(signs)
    for field, sign in enumerate(signs):
        if sign:
            size = sign * dispersion(form, weak, field)
            power = balancing_power(weak, field)
            weights[field] = 1 / size if power == -1 else size**power
    if tests := {v: w * v for v, w in zip(weak.v, weights, strict=True) if w != ONE}:
        form = with_integrands(form, [substituted(f, tests) for f in integrands(form)])
    return form, weights
