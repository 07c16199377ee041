"""A residual as the integral of f_0 v + f_1 v_x + f_2 v_xx + ..., and its strong form."""

from collections.abc import Sequence

import ufl

from kdv_dolfinx.symbolic.calculus import ZERO, derivative, partial
from kdv_dolfinx.symbolic.markers import Expr, Marker, integrands, orders
from kdv_dolfinx.symbolic.scalars import scalar_form


def factors(integrand: Expr, test: Marker) -> list[Expr]:
    """Return the factor f_k of each derivative of a test function in a scalar integrand."""
    return [partial(integrand, test, k) for k in range(orders(integrand).get(test, 0) + 1)]


def decompose(form: ufl.Form, tests: Sequence[Marker]) -> list[list[Expr]]:
    """Return f[field][k], the factor of that test function's k-th derivative under dx."""
    integrand = sum(integrands(scalar_form(form), "cell"), ZERO)
    return [factors(integrand, test) for test in tests]


def strong_form(f: Sequence[Expr]) -> Expr:
    """Return f_0 - (f_1)_x + (f_2)_xx - ..., which vanishes for a smooth solution."""
    return sum(((-1) ** k * derivative(factor, k) for k, factor in enumerate(f)), ZERO)


def linearisation(expression: Expr, marker: Marker) -> list[Expr]:
    """Return the partial derivatives by a marker and its derivatives, up to the highest held."""
    return [partial(expression, marker, k) for k in range(orders(expression).get(marker, -1) + 1)]
