"""Two coupled waves: K(u) + coupling w_x = 0 and K(w) + coupling u_x = 0.

K is KdV's left side, with the opposite advection for w.
"""

from typing import Any

from ufl import Form, dx
from ufl.core.expr import Expr

parameters = {"advection": 0, "nonlinearity": 1, "dispersion": 1, "coupling": 0}
fields = {"u": "C1", "w": "C1"}


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    def equation(i: int, sign: int) -> Expr:
        speed = sign * p.advection + p.nonlinearity * u[i]
        linear = p.dispersion * u[i].dx(0, 0, 0) + p.coupling * u[1 - i].dx(0)
        return (u_t[i] + speed * u[i].dx(0) + linear) * v[i]

    return (equation(0, 1) + equation(1, -1)) * dx
