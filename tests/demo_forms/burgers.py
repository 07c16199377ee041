"""Burgers' equation, with the velocity as a vector: u_t + (u . grad) u = nu div grad u."""

from ufl import as_vector, dot, dx, grad, inner, nabla_grad

parameters = {"nu": 0.5}
fields = {"u": "C0"}


def residual(u, u_t, v, p):
    u, u_t, v = (as_vector([f]) for f in (u, u_t, v))
    return (inner(u_t + dot(u, nabla_grad(u)), v) + p.nu * inner(grad(u), grad(v))) * dx
