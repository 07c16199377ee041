"""Surface waves: u_t + c u_x + c_x u / 2 + (3 c / 2 h) u u_x + (c h^2 / 6) u_xxx = -damping u.

The elevation u of long waves that travel to the right over a slowly varying depth h, with
c = sqrt(gravity h), in metres and seconds. Small waves follow Green's law, u ~ h^(-1/4). The model
has no breaking or reflection. The mass is conserved only over a level bed, without damping.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from ufl import Form, dx, sqrt
from ufl.core.expr import Expr

from kdv_dolfinx.forms import _long_waves as long_waves
from kdv_dolfinx.solutions import KDV_FAMILIES

parameters = {"depth": None, "gravity": 9.81, "damping": 0}
variables = {"depth": "x", "gravity": ""}
units = {"x": "m", "time": "s", "u": "m"}
bed = "depth"

HIGHEST = 0.4  # of the depth: about half the height at which a solitary wave breaks


def _coefficients(c: Any, h: Any) -> SimpleNamespace:
    return SimpleNamespace(advection=c, nonlinearity=3 * c / (2 * h), dispersion=c * h**2 / 6)


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    c = sqrt(p.gravity * p.depth)
    decay = c.dx(0) / 2 + long_waves.optional(p, "damping")
    return long_waves.residual(u, u_t, p.weight * v, _coefficients(c, p.depth), decay)


def invariants(u: Expr, p: Any) -> dict[str, Form]:
    return {"mass": u * dx}


def check(x: np.ndarray, p: Any) -> None:
    long_waves.checked_depth(x, p)


def doubts(waves: Any, p: Any) -> list[str]:
    depth = p.depth(waves.x)
    local = _coefficients(np.sqrt(p.gravity * depth), depth)
    return long_waves.doubts(waves, local, depth, highest=HIGHEST * depth)


def soliton(x: np.ndarray, t: float, p: Any, height: float, position: float = 0) -> np.ndarray:
    """The solitary wave over a level bed, whose crest starts at `position`."""
    level = _coefficients(np.sqrt(p.gravity * p.depth), p.depth)
    level.period = p.period
    return KDV_FAMILIES["soliton"](x, t, level, height, position)


solutions = {"soliton": soliton}
