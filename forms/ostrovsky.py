"""Ostrovsky: (u_t + advection u_x + nonlinearity u u_x + dispersion u_xxx)_x = rotation u.

Long waves in a rotating ocean, where rotation = f^2 / (2 c) for the Coriolis parameter f and the
long-wave speed c. The frequency of linear waves gains rotation / k. On a period the mean of u must
be zero, and constant coefficients conserve the L2 norm and the Hamiltonian. With ends, the water
far to the right is still.
"""

from typing import Any

from ufl import Form, dx
from ufl.core.expr import Expr

from kdv_dolfinx.forms import kdv

parameters = kdv.parameters | {"rotation": None}


def potential(u: Expr, p: Any) -> Expr:
    """The function of zero mean whose second derivative is -u."""
    return p.multiplier(lambda k: 1 / k**2, u)


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    return kdv.residual(u, u_t, v, p) - p.antiderivative(u) * p.rotation * p.weight * v * dx


def invariants(u: Expr, p: Any) -> dict[str, Form]:
    of_kdv = kdv.invariants(u, p)
    rotational = p.rotation * u * potential(u, p) / 2 * dx
    return of_kdv | {"hamiltonian": of_kdv["hamiltonian"] - rotational}
