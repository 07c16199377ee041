"""Transport on discontinuous elements with an upwind flux: q_t + velocity . grad q = 0."""

from ufl import FacetNormal, SpatialCoordinate, as_vector, cos, div, dot, dS, dx, jump

fields = {"q": "DG"}


def residual(q, q_t, phi, p):
    mesh = q.ufl_function_space().ufl_domain()
    x, n = SpatialCoordinate(mesh), FacetNormal(mesh)
    velocity = as_vector([1 / (1 + cos(x[0]) / 2)])
    outflow = (dot(velocity, n) + abs(dot(velocity, n))) / 2
    inside = phi * q_t - q * div(phi * velocity)
    return inside * dx + jump(phi) * jump(outflow * q) * dS
