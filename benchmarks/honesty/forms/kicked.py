"""KdV with a forcing of the form's own: a pulse in time, a steady ripple and a spike."""

from typing import Any

from ufl import Form, cos, dx, exp
from ufl.core.expr import Expr

from kdv_dolfinx.forms import kdv

parameters = kdv.parameters | dict.fromkeys(
    ("kick", "moment", "duration", "k_kick", "ripple", "k", "spike", "place", "width")
)


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    pulse = exp(-(((p.t - p.moment) / p.duration) ** 2))
    spike = exp(-(((p.x - p.place) / p.width) ** 2))
    forcing = p.kick * pulse * cos(p.k_kick * p.x) + p.ripple * cos(p.k * p.x) + p.spike * spike
    return kdv.residual(u, u_t, v, p) - forcing * p.weight * v * dx
