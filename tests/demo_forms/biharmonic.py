"""Surface diffusion by the interior penalty method on continuous elements: u_t + u_xxxx = 0."""

from ufl import CellDiameter, FacetNormal, avg, div, dS, dx, grad, inner, jump
from ufl.domain import extract_unique_domain

parameters = {"penalty": 40}
fields = {"u": "C0"}


def residual(u, u_t, v, p):
    mesh = extract_unique_domain(u)
    h, n = CellDiameter(mesh), FacetNormal(mesh)
    return (
        inner(u_t, v) * dx
        + inner(div(grad(u)), div(grad(v))) * dx
        - inner(avg(div(grad(u))), jump(grad(v), n)) * dS
        - inner(jump(grad(u), n), avg(div(grad(v)))) * dS
        + p.penalty / avg(h) * inner(jump(grad(u), n), jump(grad(v), n)) * dS
    )
