"""Internal waves: u_t + c u_x + alpha u u_x + beta u_xxx + c Q_x u / (2 Q) = 0.

Long waves of one vertical mode phi(z), which travel to the right over a slowly varying depth, in
metres and seconds. u is the upward displacement where phi = 1, and z is 0 at the surface and
negative below. `_vertical_mode` gives the coefficients. The model has a rigid lid, and no current.

`cubic` adds alpha1 u^2 u_x, and `drag` adds drag c |u| u / depth^2. With `coriolis`, f, the
derivative in x of the left side is f^2 u / (2 c).
"""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from ufl import Form, dx
from ufl.core.expr import Expr

from kdv_dolfinx.constants import DIFFERENCE_STEP, LOST_SHARE
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.forms import _long_waves as long_waves
from kdv_dolfinx.forms import _stratification as stratification
from kdv_dolfinx.forms import gardner
from kdv_dolfinx.forms._series import Series
from kdv_dolfinx.forms._vertical_mode import NAMES
from kdv_dolfinx.solutions import KDV_FAMILIES

parameters = {
    **{"depth": None, "density": 0, "temperature": 0, "salinity": 0},
    **{"reference_density": 1000, "gravity": 9.81},
    **{"cubic": False, "coriolis": 0, "drag": 0},
}
integers = {"mode": 1}
variables = {
    **dict.fromkeys(["depth", "coriolis", "drag"], "x"),
    **dict.fromkeys(["density", "temperature", "salinity"], "zx"),
    **dict.fromkeys(["reference_density", "gravity", "cubic"], ""),
}
units = {"x": "m", "time": "s", "u": "m"}
bed = "depth"

# Of |u| max|phi'|. At 1 the mode's displacements would overturn the density.
HIGHEST = 0.8
# The ranges on which the coefficients are fitted, in first depths or in lengths of the interval.
_DEPTHS = 2.0 ** np.arange(-40, 40, 0.5) * (1 + 1e-12)
_DISTANCES = 2.0 ** np.arange(24)
_JUMP = 1e-3  # in log Q
_COLUMNS_AT_ONCE = 32  # which share their panels in z
_SAFETY = 2  # on the effect of the misfit, which was 0.5 to 1.1 times its estimate for noisy casts
_CHECKING_FINENESS = 4  # times the panels in z with which the coefficients were found


def functions(p: Any) -> dict[str, Callable[..., np.ndarray]]:
    """Return the mode's coefficients as functions of the depth, or of x if the density varies."""

    def sample(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        depths = p.depth(points) if stratification.varies(p) else points
        values = stratification.columns(p, points, depths).coefficients()
        c, _, beta, _, _, strain, _ = values.max(axis=1)
        cubic = c * strain**2 if p.cubic else np.inf
        return values, np.array([c, c * strain, beta, 1, cubic, np.inf, np.inf])

    # A series is exact at the ends of its range, and so over a level bed.
    series = Series(sample, _DEPTHS * p.depth(p.interval[0]), wanted=LOST_SHARE * p.tolerance)
    if stratification.varies(p):
        ranges = p.interval[0] + np.ptp(p.interval) * np.r_[-_DISTANCES[::-1], 0, _DISTANCES]
        series = Series(sample, ranges, p.panels)
    return {name: functools.partial(series.values, row) for row, name in enumerate(NAMES)}


def _coefficients(p: Any, column: Any) -> SimpleNamespace:
    return SimpleNamespace(
        advection=p.c(column), nonlinearity=p.alpha(column), dispersion=p.beta(column)
    )


def residual(u: Expr, u_t: Expr, v: Expr, p: Any) -> Form:
    column = p.x if stratification.varies(p) else p.depth
    local = _coefficients(p, column)
    c = local.advection
    v = p.weight * v
    form = long_waves.residual(u, u_t, v, local, shoaling=c * p.log_q(column).dx(0) / 2)
    if long_waves.optional(p, "cubic") != 0:
        form -= u**3 / 3 * (p.alpha1(column) * v).dx(0) * dx
    if long_waves.optional(p, "drag") != 0:
        form += p.drag * c * abs(u) * u / p.depth**2 * v * dx
    if long_waves.optional(p, "coriolis") != 0:
        form -= p.antiderivative(u, factor=p.coriolis**2 / (2 * c)) * v * dx
    return form


def invariants(u: Expr, p: Any) -> dict[str, Form]:
    return {"mass": u * dx}


def check(x: np.ndarray, p: Any) -> None:
    long_waves.checked_depth(x, p)
    stratification.check(x, p)
    if (p.drag(x) < 0).any():
        raise InputError("equation.drag must not be negative. A usual value is 0.0025.")


def _column(x: np.ndarray, p: Any) -> np.ndarray:
    return x if stratification.varies(p) else p.depth(x)


def doubts(waves: Any, p: Any) -> list[str]:
    x = waves.x
    column = _column(x, p)
    found = stratification.doubts(x, p)
    highest = HIGHEST / p.strain(column)
    found += long_waves.doubts(waves, _coefficients(p, column), p.depth(x), highest)
    if len(flips := np.flatnonzero(np.diff(p.polarity(column) > 0))):
        found.append(
            f"Near x = {x[flips[0]]:.4g} the mode's largest displacement passes to a lobe of the "
            "other sign. u should change its sign there, and does not, so waves that pass are "
            "wrong. End the interval before that."
        )
    if stratification.varies(p):
        edges = p.panels(x[0], x[-1])[1:-1]
        gap = DIFFERENCE_STEP * np.ptp(x)
        if len(jumps := edges[np.abs(p.log_q(edges + gap) - p.log_q(edges - gap)) > _JUMP]):
            found.append(
                f"The depth or the density jumps at x = {jumps[0]:.6g}, so waves that pass there "
                "are wrong. Smooth it with tanh."
            )
    return found


def coefficient_error(waves: Any, duration: float, p: Any) -> float:
    """Return the error that the misfit of the coefficients' series causes, mostly by a lag.

    The misfit is measured against modes on finer panels. The waves are as short as the data's, or
    as the solitons of their height.
    """
    length = np.ptp(p.interval)
    x = p.interval[0] + length * (np.arange(_COLUMNS_AT_ONCE) + 0.5) / _COLUMNS_AT_ONCE
    column = _column(x, p)
    _, first, which = np.unique(column, return_index=True, return_inverse=True)
    finer = stratification.columns(p, x[first], p.depth(x[first]), _CHECKING_FINENESS)
    exact = finer.coefficients(p.cubic)[:, which]
    misfit = np.array([getattr(p, name)(column) for name in NAMES]) - exact
    c, alpha, beta, _, alpha1, *_ = exact

    signals = [(waves.u[0], np.diff(waves.x))]
    signals += [(record.values, c[0] * np.diff(record.times)) for record in waves.records]
    height = max(np.abs(values).max() for values, _ in signals)
    cubic = height**2 * p.cubic
    k = np.sqrt((np.abs(alpha) * height + np.abs(alpha1) * cubic) / (12 * beta)).max()
    for values, steps in signals:
        if values.any():
            k = max(k, np.linalg.norm(np.diff(values) / steps) / np.linalg.norm(values))

    # Each term's share in the speed of such waves. A misfit that changes its sign cancels.
    slips = np.c_[[1, height / 3, k**2, 0, cubic / 6, 0, 0]] * misfit / c
    travel = c.max() * duration
    summed = np.ptp(np.cumsum(np.pad(slips, ((0, 0), (1, 0))), axis=1), axis=1) / len(x)
    lags = np.minimum(np.abs(slips).max(axis=1) * travel, summed * max(length, travel))
    return _SAFETY * (k * lags.sum() + np.ptp(misfit[NAMES.index("log_q")]) / 2)


def section(x: np.ndarray, z: np.ndarray, p: Any) -> dict[str, np.ndarray]:
    """Return the coefficients along x, and, if there are levels z, the water at rest on them."""
    column = _column(x, p)
    depths = p.depth(x)
    found = {name: getattr(p, name)(column) for name in ("c", "alpha", "beta", "alpha1")}
    found = {"depth": depths, **found, "Q": np.exp(p.log_q(column))}
    if not len(z):
        return found
    _, first, which = np.unique(column, return_index=True, return_inverse=True)
    groups = np.split(first, range(_COLUMNS_AT_ONCE, len(first), _COLUMNS_AT_ONCE))
    shapes = [stratification.columns(p, x[group], depths[group]).shape(z) for group in groups]
    phi, slope = np.concatenate(shapes, axis=1)[:, which]
    profiles = stratification.stable_densities(p, x, depths)
    density = np.where(np.isnan(phi), np.nan, [profile(z) for profile in profiles])
    return found | {"phi": phi.T, "phi_z": slope.T, "density_at_rest": density.T}


def soliton(x: np.ndarray, t: float, p: Any, height: float, position: float = 0) -> np.ndarray:
    """The solitary wave over a level bed, without rotation or drag: KdV's, or Gardner's."""
    if stratification.varies(p):
        raise InputError("it needs a density that does not depend on x. Give an expression.")
    level = {name: float(value) for name, value in vars(_coefficients(p, p.depth)).items()}
    family = gardner.soliton if p.cubic else KDV_FAMILIES["soliton"]
    local = SimpleNamespace(period=p.period, cubic=float(p.alpha1(p.depth)), **level)
    return family(x, t, local, height, position)


solutions = {"soliton": soliton}
