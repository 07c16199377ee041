"""Green-Naghdi: eta_t + (h w)_x = 0, (1 + alpha T) A + g eta_x / alpha + Q = -friction |w| w / h.

Long waves of any height that travel both ways, in metres and seconds: eta is the elevation, w the
mean velocity, h = depth + eta and b = -depth. With A = w_t + w w_x + (1 - 1 / alpha) g eta_x,

    h T f = -(h^3 f_x)_x / 3 + ((h^2 b_x f)_x - h^2 b_x f_x) / 2 + h b_x^2 f,
    h Q = (2 h^3 w_x^2 / 3 + h^2 w^2 b_xx / 2)_x + h^2 b_x w_x^2 + h b_x b_xx w^2.

alpha = 1 is Serre's system, and 1.159 gives the better dispersion of Bonneton and others
(J. Comput. Phys. 230, 2011). The mass is conserved. Without friction so is the energy: exactly for
alpha = 1, and otherwise by small waves over a level bed.
"""

from typing import Any

import numpy as np
from ufl import Form, dx
from ufl.core.expr import Expr

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.forms import _long_waves as long_waves
from kdv_dolfinx.solutions import periodic, sech

fields = {"eta": "C1", "w": "C1"}
odd = ["w"]
parameters = {"depth": None, "gravity": 9.81, "alpha": 1.159, "friction": 0, "rounding": 1}
variables = {"depth": "x", "gravity": "", "alpha": "", "friction": "x", "rounding": ""}
units = {"x": "m", "time": "s", "eta": "m", "w": "m/s"}
bed = "depth"

HIGHEST = 0.6  # of the depth: on a slope, waves begin to break at about this height
SPEED_ERROR = 0.02  # of the phase speed, from which a wave counts as too short


def _h_t(f: Expr, v: Expr, h: Expr, b_x: Expr) -> Expr:
    """Return v h T f, integrated by parts."""
    return h**3 / 3 * f.dx(0) * v.dx(0) - h**2 / 2 * b_x * (f * v).dx(0) + h * b_x**2 * f * v


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    eta, w = u
    phi, psi = p.weight * v
    h = p.depth + eta
    b_x = -p.depth.dx(0)
    pull = p.gravity * eta.dx(0)
    acceleration = u_t[1] + w * w.dx(0)
    stretch = w.dx(0) ** 2
    bend = b_x.dx(0) * w**2
    return (
        u_t[0] * phi
        - h * w * phi.dx(0)
        # This vanishes too. With it the elements keep the energy of small waves, and are stable.
        + (p.alpha - 1) * h**2 / 3 * (u_t[0] + (h * w).dx(0)).dx(0) * phi.dx(0)
        + (h * (acceleration + pull) + p.friction * abs(w) * w) * psi
        + _h_t(p.alpha * acceleration + (p.alpha - 1) * pull, psi, h, b_x)
        - h**2 * (2 * h * stretch / 3 + bend / 2) * psi.dx(0)
        + h * b_x * (h * stretch + bend) * psi
    ) * dx


def invariants(u: Expr, p: Any) -> dict[str, Form]:
    eta, w = u
    h = p.depth + eta
    kinetic = h * w**2 + p.alpha * _h_t(w, w, h, -p.depth.dx(0))
    potential = p.gravity * (eta**2 + (p.alpha - 1) * (h * eta.dx(0)) ** 2 / 3)
    return {"mass": eta * dx, "energy": (kinetic + potential) / 2 * dx}


def check(x: np.ndarray, p: Any) -> None:
    long_waves.checked_depth(x, p)
    if p.alpha < 1:
        raise InputError("equation.alpha is below 1, so short waves would grow. Take 1 or more.")
    if p.rounding < 0 or (p.friction(x) < 0).any():
        raise InputError("equation.friction and equation.rounding must not be negative.")


def check_data(x: np.ndarray, u: np.ndarray, p: Any) -> None:
    lowest = np.argmin(u + p.depth(x))
    if u[lowest] <= -(depth := p.depth(x[lowest])):
        raise InputError(
            f"The data puts eta = {u[lowest]:.4g} below the bed at x = {x[lowest]:.4g}, where the "
            f"depth is {depth:.4g}. The bed runs dry, and Green-Naghdi has no shoreline. Keep the "
            "troughs above the bed, with eta in metres from the still level."
        )


def corners(x: np.ndarray, p: Any) -> dict[str, float]:
    """The equations hold b_xx, so the bed's corners are rounded over about its least depth."""
    return {"depth": p.rounding * p.depth(x).min()}


def doubts(waves: Any, p: Any) -> list[str]:
    depth = p.depth(waves.x)
    if (dry := long_waves.envelope(waves, np.negative) >= depth).any():
        return [
            f"The bed runs dry at x = {waves.x[dry][0]:.4g}, and Green-Naghdi has no shoreline. "
            "Keep the troughs above the bed, with eta in metres from the still level."
        ]
    c = np.sqrt(p.gravity * depth)
    kd = np.linspace(0.1, 10, 100)
    speeds = np.sqrt((3 + (p.alpha - 1) * kd**2) / (3 + p.alpha * kd**2))  # over c
    last = np.argmax(np.abs(speeds / np.sqrt(np.tanh(kd) / kd) - 1) > SPEED_ERROR)
    high = long_waves.too_high(waves, depth, HIGHEST * depth, "Green-Naghdi")
    k = kd[last] / depth
    fault = f"misses their speeds by over {SPEED_ERROR:.0%}"
    short = long_waves.too_short(waves, depth, c, k, speeds[last], "Green-Naghdi", fault)
    return [text for text in (high, short) if text]


def soliton(
    x: np.ndarray, t: float, p: Any, height: float, position: float = 0, direction: float = 1
) -> np.ndarray:
    """Serre's solitary wave over a level bed, which is exact for alpha = 1."""
    if not height > 0 or direction not in (1, -1):
        raise InputError("give a positive height, and 1 or -1 for direction.")
    speed = direction * np.sqrt(p.gravity * (p.depth + height))
    k = np.sqrt(3 * height / (p.depth + height)) / (2 * p.depth)
    eta = periodic(lambda z: height * sech(k * z) ** 2, x - position - speed * t, p.period)
    return np.array([eta, speed * eta / (p.depth + eta)])


solutions = {"soliton": soliton}
