"""Camassa-Holm, for m = u - width^2 u_xx: m_t + nonlinearity (u m_x + 2 m u_x) = 0."""

from typing import Any

from ufl import Form, dx
from ufl.core.expr import Expr

parameters = {"nonlinearity": 1, "width": 1}


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    m, m_t = (f - p.width**2 * f.dx(0, 0) for f in (u, u_t))
    return (m_t + p.nonlinearity * (u * m.dx(0) + 2 * m * u.dx(0))) * v * dx
