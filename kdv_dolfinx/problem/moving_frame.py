"""A frame that moves with a travelling wave, in which the wave stands still and steps are long."""

import functools

import numpy as np
import ufl

from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.symbolic.calculus import replaced
from kdv_dolfinx.symbolic.markers import DOMAIN, Expr, as_jet, depends_on_x, integrands, jet, orders
from kdv_dolfinx.symbolic.scalars import scalar_form, with_integrands
from kdv_dolfinx.symbolic.weak_form import WeakForm

SPEED = ufl.Constant(DOMAIN, shape=(1,))
_MOST_CHANGE = 0.05  # of the rate of change, which may be left in the moving frame
_HIGHEST_RATES = {"C1": 1, "C0": 0, "DG": -1}  # derivatives of u_t that can take one more


def shifted(function: Piecewise, shift: float) -> Piecewise:
    """Return a periodic function moved to the right."""
    left, right = function.nodes[[0, -1]]
    cut = right - shift % (right - left)
    if not left < cut < right:
        return function
    head = function.restricted((cut, right))
    tail = function.restricted((left, cut))
    nodes = np.r_[left, head.nodes[1:] - cut + left, tail.nodes[1:-1] + right - cut, right]
    coefficients = np.concatenate([head.coefficients, tail.coefficients], axis=1)
    is_kept = np.diff(nodes) > 0
    return Piecewise(nodes[np.r_[True, is_kept]], coefficients[:, is_kept])


def travelling_speed(u: Piecewise, rate: Piecewise) -> float:
    """Return the speed at which fields with this rate of change travel, or 0 if they do not."""
    slope = u.derivative().projected(u.nodes, u.degree)
    product = np.diff(u.nodes) @ (slope.coefficients * rate.coefficients).sum(axis=(0, 2))
    if abs(product) <= (1 - _MOST_CHANGE**2) ** 0.5 * slope.norm() * rate.norm():
        return 0.0
    return float(-product / slope.norm() ** 2)


@functools.lru_cache(maxsize=64)
def in_moving_frame(residual: ufl.Form, weak: WeakForm) -> ufl.Form | None:
    """Return the residual with u_t - SPEED u_x for u_t, unless the equation depends on x."""
    terms = integrands(residual)
    densities = [f for form in weak.invariants.values() for f in integrands(scalar_form(form))]
    highest = orders(*terms)
    limits = (_HIGHEST_RATES[name] for name in weak.file.continuities)
    if (
        depends_on_x(*terms, *densities)
        or integrands(residual, "interior_facet")
        or any(highest.get(rate, -1) > most for rate, most in zip(weak.u_t, limits, strict=True))
    ):
        return None

    def moving(leaf: Expr) -> Expr | None:
        marker, order = as_jet(leaf) or (None, 0)
        if marker not in weak.u_t:
            return None
        return leaf - SPEED[0] * jet(weak.u[weak.u_t.index(marker)], order + 1)

    return with_integrands(residual, [replaced(term, moving) for term in terms])
