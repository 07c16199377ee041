"""Degasperis-Procesi: u_t - u_xxt + 4 u u_x = 3 u_x u_xx + u u_xxx."""

from ufl import dx


def residual(u, u_t, v, p):
    flux = u * u.dx(0)
    return ((u_t + 4 * flux) * v + (u_t + flux).dx(0) * v.dx(0)) * dx
