"""Internal waves: u_t + c u_x + alpha u u_x + beta u_xxx + c Q_x u / (2 Q) = 0.

Long waves of the first vertical mode phi(z), which travel to the right over a slowly varying depth,
in metres and seconds. u is the upward displacement where phi = 1, and the density is a function of
z, which is 0 at the surface and negative below. `_vertical_mode` gives the coefficients at each
depth. The model has a rigid lid, and no current, rotation, friction or cubic term.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from ufl import Form, dx
from ufl.core.expr import Expr

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.forms import _long_waves as long_waves
from kdv_dolfinx.forms._vertical_mode import VerticalMode
from kdv_dolfinx.solutions import KDV_FAMILIES

parameters = {"depth": None, "density": None, "reference_density": 1000, "gravity": 9.81}
variables = {"depth": "x", "density": "z", "reference_density": "", "gravity": ""}

# Of |u| max|phi'|. At 1 the mode's displacements would overturn the density.
HIGHEST = 0.8
_LEVELS = 2**15  # at which the density is checked
_ROUND_OFF = 1e-13  # of the density


def functions(p: Any) -> dict[str, Callable[..., np.ndarray]]:
    """Return c, alpha, beta, log Q and max|phi'| as functions of the depth."""
    mode = VerticalMode(lambda z: p.gravity * (p.density(z) - p.density(0)) / p.reference_density)
    return {name: mode.function(name) for name in mode.NAMES}


def _coefficients(p: Any, depth: Any) -> SimpleNamespace:
    return SimpleNamespace(
        advection=p.c(depth), nonlinearity=p.alpha(depth), dispersion=p.beta(depth)
    )


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    local = _coefficients(p, p.depth)
    shoaling = local.advection * p.log_q(p.depth).dx(0) / 2
    return long_waves.residual(u, u_t, p.weight * v, local, shoaling)


def invariants(u: Expr, p: Any) -> dict[str, Form]:
    return {"mass": u * dx}


def check(x: np.ndarray, p: Any) -> None:
    depth = long_waves.checked_depth(x, p)
    if not p.reference_density > 0:
        raise InputError("equation.reference_density must be positive, such as 1000.")
    z = np.linspace(0, -depth.max(), _LEVELS)
    density = p.density(z)
    if not np.isfinite(density).all():
        raise InputError(
            f"equation.density is not finite at a depth of {abs(z[~np.isfinite(density)][0]):.4g}. "
            "Give it for z from 0 at the surface to -depth at the bed."
        )
    noise = _ROUND_OFF * np.abs(density).max()
    deficit = np.maximum.accumulate(density) - density
    if deficit.max() > noise:
        top = np.argmax(deficit > noise) - 1
        bottom = top + np.argmax(np.r_[np.diff(density[top:]) >= 0, True])
        raise InputError(
            f"equation.density is unstable at a depth of {abs(z[top]):.4g}: it falls by "
            f"{deficit[bottom]:.3g} from there to a depth of {-z[bottom]:.4g}. It must grow "
            "downward, where z is negative. Sort or smooth a measured profile."
        )
    if not p.density(-depth.min()) - density[0] > noise:
        raise InputError(
            f"The water is not stratified at x = {x[depth.argmin()]:.6g}, where the depth is "
            f"{depth.min():.4g}: equation.density is constant down to the bed, so no internal wave "
            "exists. Keep to deeper water, or check that z is negative below the surface."
        )


def doubts(waves: Any, p: Any) -> list[str]:
    depth = p.depth(waves.x)
    return long_waves.doubts(waves, _coefficients(p, depth), depth, HIGHEST / p.strain(depth))


def soliton(x: np.ndarray, t: float, p: Any, height: float, position: float = 0) -> np.ndarray:
    """The solitary wave over a level bed. Its height has the sign of alpha."""
    level = {name: float(value) for name, value in vars(_coefficients(p, p.depth)).items()}
    return KDV_FAMILIES["soliton"](
        x, t, SimpleNamespace(period=p.period, **level), height, position
    )


solutions = {"soliton": soliton}
