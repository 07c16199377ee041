"""Benjamin-Ono: u_t + advection u_x + nonlinearity u u_x - dispersion |D| u_x = 0.

Long internal waves over a deep layer. |D| is the Fourier multiplier with the symbol |k|. With
constant coefficients the equation conserves the mass, the L2 norm and the Hamiltonian.
"""

from typing import Any

import numpy as np
from ufl import Form, dx
from ufl.core.expr import Expr

from kdv_dolfinx.errors import InputError

parameters = {"advection": 0, "nonlinearity": 1, "dispersion": 1}


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    phi_v = p.weight * v
    return (
        (u_t + p.advection * u.dx(0) - p.dispersion * p.multiplier(abs, u).dx(0)) * phi_v
        - u**2 / 2 * (p.nonlinearity * phi_v).dx(0)
    ) * dx


def invariants(u: Expr, p: Any) -> dict[str, Form]:
    hamiltonian = p.dispersion * u * p.multiplier(abs, u) / 2 - p.nonlinearity * u**3 / 6
    return {"mass": u * dx, "hamiltonian": hamiltonian * dx}


def soliton(x: np.ndarray, t: float, p: Any, height: float, position: float = 0) -> np.ndarray:
    """The algebraic soliton, summed over all its images, with a crest of this height."""
    k = 2 * np.pi / p.period
    if not height * p.nonlinearity * p.dispersion > 2 * k * p.dispersion**2:
        raise InputError(
            "height nonlinearity / dispersion must exceed 4 pi / period. Change the height's sign, "
            "or take a taller wave or a longer interval."
        )
    ratio = 2 * k * p.dispersion / (height * p.nonlinearity)  # its square is trough over crest
    speed = p.advection + p.dispersion * k * (ratio + 1 / ratio) / 2
    phase = k * (x - position - speed * t) / 2
    return height / (np.cos(phase) ** 2 + (np.sin(phase) / ratio) ** 2)


solutions = {"soliton": soliton}
