"""KdV with a forcing of the form's own: a pulse in time, and a steady ripple."""

from typing import Any

from ufl import Form, cos, dx, exp
from ufl.core.expr import Expr

from kdv_dolfinx.forms import kdv

parameters = kdv.parameters | dict.fromkeys(("kick", "moment", "duration", "ripple", "k", "k_kick"))


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    pulse = exp(-(((p.t - p.moment) / p.duration) ** 2))
    forcing = p.kick * pulse * cos(p.k_kick * p.x) + p.ripple * cos(p.k * p.x)
    return kdv.residual(u, u_t, v, p) - forcing * p.weight * v * dx
