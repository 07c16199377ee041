"""Whitham: u_t + c(D) u_x + (3/2) sqrt(gravity / depth) u u_x = 0.

KdV's nonlinear term for the elevation u of a water surface, with the exact phase speed of linear
waves on a constant depth, c(k) = sqrt(gravity tanh(k depth) / k). The equation conserves the mass,
the L2 norm and the Hamiltonian. Its dispersion is too weak to keep a steep wave from breaking.
"""

from typing import Any

from ufl import Form, dx, sqrt, tanh
from ufl.core.expr import Expr

from kdv_dolfinx.errors import InputError

parameters = {"depth": 1, "gravity": 9.81}
units = {"x": "m", "time": "s", "u": "m"}


def terms(u: Expr, p: Any) -> tuple[Expr, Expr]:
    """c(D) u, and the coefficient of u u_x."""
    if p.depth <= 0 or p.gravity <= 0:
        raise InputError("give a depth and a gravity above zero.")
    linear = p.multiplier(lambda k: sqrt(p.gravity * tanh(k * p.depth) / k), u)
    return linear, 1.5 * sqrt(p.gravity / p.depth)


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    linear, nonlinearity = terms(u, p)
    phi_v = p.weight * v
    return (u_t * phi_v - (linear + nonlinearity * u**2 / 2) * phi_v.dx(0)) * dx


def invariants(u: Expr, p: Any) -> dict[str, Form]:
    linear, nonlinearity = terms(u, p)
    return {"mass": u * dx, "hamiltonian": (u * linear / 2 + nonlinearity * u**3 / 6) * dx}
