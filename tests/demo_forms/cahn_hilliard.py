"""Cahn-Hilliard in a mixed space: c_t = div grad mu, mu = f'(c) - lmbda div grad c."""

import ufl
from ufl import dx, grad, inner

parameters = {"lmbda": 0.5}
fields = {"c": "C0"}
auxiliary = {"mu": "C0"}


def residual(u, u_t, test, p):
    c, mu = ufl.split(u)
    q, v = ufl.split(test)
    c = ufl.variable(c)
    dfdc = ufl.diff((c**2 - 1) ** 2 / 4, c)
    balance = inner(u_t[0], q) * dx + inner(grad(mu), grad(q)) * dx
    potential = inner(mu - dfdc, v) * dx - p.lmbda * inner(grad(c), grad(v)) * dx
    return balance + potential
