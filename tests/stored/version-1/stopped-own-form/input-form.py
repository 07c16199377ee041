"""KdV with a linear damping."""

from ufl import dx

parameters = {"damping": 0}


def residual(u, u_t, v, p):
    return ((u_t + u * u.dx(0) + p.damping * u) * v + u.dx(0) * v.dx(0, 0)) * dx


def invariants(u, p):
    return {"mass": u * dx}
