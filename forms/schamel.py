"""Schamel: u_t + advection u_x + nonlinearity sqrt|u| u_x + dispersion u_xxx = 0.

Ion-acoustic waves with trapped electrons. With weight 1 and constant coefficients the scheme
conserves the mass exactly, the L2 norm to the accuracy of the quadrature, and the Hamiltonian to
that of the mesh. Where u changes sign the solution is not smooth, and converges more slowly.
"""

from typing import Any

import numpy as np
from ufl import Form, dx, sqrt
from ufl.core.expr import Expr

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.solutions import periodic, sech

parameters = {"advection": 0, "nonlinearity": 1, "dispersion": 1}


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    phi_v = p.weight * v
    return (
        (u_t + p.advection * u.dx(0)) * phi_v
        - 2 * u * sqrt(abs(u)) / 3 * (p.nonlinearity * phi_v).dx(0)
        + u.dx(0) * (p.dispersion * phi_v).dx(0).dx(0)
    ) * dx


def invariants(u: Expr, p: Any) -> dict[str, Form]:
    potential = 4 * p.nonlinearity * u**2 * sqrt(abs(u)) / 15
    return {"mass": u * dx, "hamiltonian": (p.dispersion * u.dx(0) ** 2 / 2 - potential) * dx}


def soliton(x: np.ndarray, t: float, p: Any, height: float, position: float = 0) -> np.ndarray:
    """The solitary wave, sech^4, whose crest starts at `position`. It may have either sign."""
    excess = 8 * p.nonlinearity * np.sqrt(abs(height)) / 15
    if not excess * p.dispersion > 0:
        raise InputError("give a height, and nonlinearity and dispersion of one sign.")
    k = np.sqrt(excess / p.dispersion) / 4
    travelled = x - position - (p.advection + excess) * t
    return periodic(lambda z: height * sech(k * z) ** 4, travelled, p.period)


solutions = {"soliton": soliton}
