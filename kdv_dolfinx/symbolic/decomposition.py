"""A scalar residual as the integral of f_0 v + f_1 v_x + f_2 v_xx + ..., and its strong form."""

import functools
from collections.abc import Sequence

import ufl

from kdv_dolfinx.symbolic.calculus import ZERO, derivative, partial, substituted, vanishes
from kdv_dolfinx.symbolic.markers import Expr, Marker, integrands, orders


@functools.lru_cache(maxsize=256)
def cell_integrand(form: ufl.Form) -> Expr:
    """Return the integrand of a scalar form under dx."""
    return sum(integrands(form, "cell"), ZERO)


def factors(integrand: Expr, test: Marker) -> list[Expr]:
    """Return the factor f_k of each derivative of a test function in a scalar integrand."""
    return [partial(integrand, test, k) for k in range(orders(integrand).get(test, 0) + 1)]


def decompose(form: ufl.Form, tests: Sequence[Marker]) -> list[list[Expr]]:
    """Return f[field][k], the factor of that test function's k-th derivative under dx."""
    return [factors(cell_integrand(form), test) for test in tests]


def strong_form(f: Sequence[Expr]) -> Expr:
    """Return f_0 - (f_1)_x + (f_2)_xx - ..., which vanishes for a smooth solution."""
    return sum(((-1) ** k * derivative(factor, k) for k, factor in enumerate(f)), ZERO)


@functools.lru_cache(maxsize=256)
def has_zero_mean(density: Expr) -> bool:
    """Return whether its mean over a period is zero for all fields, as that of a derivative is.

    Then it vanishes with the fields, and so does its variational derivative by each.
    """
    markers = orders(density)
    if not all(vanishes(strong_form(factors(density, marker))) for marker in markers):
        return False
    return vanishes(substituted(density, dict.fromkeys(markers, ZERO)))
