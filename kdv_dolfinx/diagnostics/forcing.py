"""Find a forcing that does not fit the period, wherever the form has it from."""

import functools

import numpy as np

from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.decomposition import decompose
from kdv_dolfinx.symbolic.markers import Expr, depends_on_x, integrands
from kdv_dolfinx.symbolic.weak_form import WeakForm

_POINTS = 257
_TIMES = np.r_[0, np.sort(np.arange(1, 16) * 0.618034 % 1), 1]  # in step with no period of its own
_INSET = 1e-12  # Of the length: mod(x, period) has its own value at the very end.
_FLAT = 1e-4  # Of its size: the least range, so that round-off in a constant is no jump.


def forcing_warnings(
    equation: Equation, interval: tuple[float, float], span: tuple[float, float], allowed: float
) -> list[str]:
    """Warn if what is left of the residual at u = 0 jumps by over `allowed` of its range."""
    if not (terms := _terms(equation.weak)):
        return []
    left, right = interval
    x = left + (right - left) * np.linspace(_INSET, 1 - _INSET, _POINTS)
    times = span[0] + (span[1] - span[0]) * (_TIMES[:1] if equation.autonomous else _TIMES)
    with np.errstate(all="ignore"):
        found = np.array([equation.evaluate([equation.p.weight, *terms], x, t) for t in times])
        values = np.nan_to_num(found[:, 1:] / found[:, :1], posinf=0, neginf=0)
    height = np.maximum(np.ptp(values, axis=(0, 2)), _FLAT * np.abs(values).max(axis=(0, 2)))
    jumps = np.abs(values[..., -1] - values[..., 0])
    shares = jumps / np.where(height > 0, height, 1)
    time, term = np.unravel_index(shares.argmax(), shares.shape)
    if shares[time, term] <= allowed:
        return []
    return [
        f"The forcing differs at the two ends of the period, by {jumps[time, term]:.3g} "
        f"({100 * shares[time, term]:.3g}% of its range) at t = {times[time]:.6g}. It jumps at "
        f"the seam, where x = {right:g} meets x = {left:g}, and so radiates short waves. Make it "
        "periodic, or give the interval ends with [boundary]."
    ]


@functools.lru_cache
def _terms(weak: WeakForm) -> list[Expr]:
    if not depends_on_x(*integrands(weak.unforced)):
        return []
    return [f for field in decompose(weak.unforced, weak.v) for f in field if depends_on_x(f)]
