"""Exact solutions of u_t + advection u_x + nonlinearity u u_x + dispersion u_xxx = 0.

Each is a *family*: a function of points x, a time t, the parameters p (with `p.period`) and its own
physical parameters. A form file offers families to cases through its `solutions`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import BLOCK_VALUES

__all__ = ["KDV_FAMILIES", "cnoidal", "periodic", "sech", "soliton", "solitons", "two_soliton"]

_MOST_SOLITONS = 300  # the work at each point grows as the cube of their number
_LEAST_EXPONENT = -80  # a term this small is far below round-off, even under a square root


class IntervalLength(float):
    """The `p.period` of an interval with ends."""


def sech(z: np.ndarray) -> np.ndarray:
    """Return 1 / cosh(z), without overflow."""
    decay = np.exp(-np.abs(z))
    return 2 * decay / (1 + decay**2)


def periodic(pulse: Callable[[np.ndarray], np.ndarray], x: np.ndarray, period: float) -> np.ndarray:
    """Sum a pulse that is centred at 0 over its images, so that it goes round the period.

    On an interval with ends it has no images.
    """
    if isinstance(period, IntervalLength):
        return pulse(x)
    x = (x + period / 2) % period - period / 2
    return pulse(x - period) + pulse(x) + pulse(x + period)


def _wavenumber(p: Any, height: Any) -> Any:
    if p.dispersion == 0 or not np.all(np.multiply(height, p.nonlinearity / p.dispersion) > 0):
        raise InputError("a wave's height has the sign of nonlinearity / dispersion. Change one.")
    return np.sqrt(np.multiply(height, p.nonlinearity / (12 * p.dispersion)))


def _scale(p: Any) -> float:
    """Return the factor that takes a solution with unit coefficients to these."""
    if p.dispersion == 0 or p.nonlinearity == 0:
        raise InputError("this wave needs a nonlinearity and a dispersion. Give both.")
    return p.dispersion / p.nonlinearity


def soliton(x: np.ndarray, t: float, p: Any, height: float, position: float = 0) -> np.ndarray:
    """The solitary wave whose crest starts at `position`."""
    k = _wavenumber(p, height)
    speed = p.advection + p.nonlinearity * height / 3
    return periodic(lambda z: height * sech(k * z) ** 2, x - position - speed * t, p.period)


def solitons(
    x: np.ndarray, t: float, p: Any, heights: Sequence[float], positions: Sequence[float]
) -> np.ndarray:
    """The N-soliton solution of the whole line. Crests far apart start at `positions`."""
    k = 2 * np.atleast_1d(_wavenumber(p, heights))
    starts = np.atleast_1d(positions)
    if not 0 < len(set(k)) == len(k) == len(starts) <= _MOST_SOLITONS:
        raise InputError(
            f"give from 1 to {_MOST_SOLITONS} different heights, and a position for each."
        )
    ratios = (k[:, None] - k) / (k[:, None] + k)
    shifts = 2 * np.log(np.abs(ratios) + np.eye(len(k)))
    # Each soliton is displaced by all those to its left, whose exponentials are large there.
    order = np.argsort(np.argsort(starts))
    displaced = (shifts * (order < order[:, None])).sum(axis=1)
    speeds = p.advection + p.dispersion * k**2
    phases = k * (x[..., None] - starts - speeds * t) - displaced
    batches = np.array_split(phases.reshape(-1, len(k)), 1 + phases.size * len(k) // BLOCK_VALUES)
    values = np.concatenate([_hirota(k, batch, ratios, shifts) for batch in batches])
    return 12 * _scale(p) * values.reshape(phases.shape[:-1])


def _hirota(
    k: np.ndarray, phases: np.ndarray, ratios: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Return (log tau)_xx by point, where tau = det(1 + C) and C_ij = 2 c_i c_j / (k_i + k_j).

    With c^2 = k exp(phases) it is the sum of k psi^2, where (1 + C) psi = c. That matrix is far too
    ill-conditioned to be formed. But C is a Cauchy matrix, whose pivoted factors L D L^T follow
    from c without any cancellation, and L is well-conditioned.
    """
    # Divided by its last term, tau has the same form. The side with fewer large terms is cheaper.
    mirrored = -phases - shifts.sum(axis=1)
    phases = np.where((phases > mirrored).mean(axis=1, keepdims=True) > 0.5, mirrored, phases)
    shifts = shifts - np.diag(np.full(len(k), np.inf))  # a pivot is taken once
    cauchy = 2 * np.sqrt(np.outer(k, k)) / (k[:, None] + k)
    signs = np.ones_like(phases)
    pivots: list[np.ndarray] = []
    log_d = []
    columns = []
    while not pivots or phases.max(initial=-np.inf) > _LEAST_EXPONENT:
        pivots.append(pivot := phases.argmax(axis=1))
        log_d.append(largest := phases.max(axis=1, keepdims=True))
        columns.append(signs * cauchy[pivot] * np.exp((phases - largest).clip(_LEAST_EXPONENT) / 2))
        phases += shifts[pivot]
        signs *= -np.sign(ratios[pivot])
    # psi = L y, where (1 + D L^T L) y = L^-1 c, which is sqrt(k D). Each row is divided by 1 + D.
    upper = np.stack(columns, axis=1)
    half = np.stack(log_d, axis=1) / 2
    share = (1 + np.tanh(half)) / 2
    matrix = share * (upper @ upper.mT) + (1 - share) * np.eye(len(pivots))
    y = np.linalg.solve(matrix, np.sqrt(k[np.transpose(pivots)])[..., None] * sech(half) / 2)
    return (y.mT @ upper)[:, 0] ** 2 @ k


def two_soliton(
    x: np.ndarray, t: float, p: Any, a: float = 0.5, b: float = 1, collision: float = 0
) -> np.ndarray:
    """The paper's w2, multiplied through by tanh^2 to cancel its poles.

    Its solitons have speeds 2a < 2b (times the dispersion) and meet at time `collision`.
    """
    if not 0 < a < b:
        raise InputError("give 0 < a < b.")
    x, t = x - p.advection * (t - collision), p.dispersion * (t - collision)
    slow, fast = np.sqrt(a / 2) * (x - 2 * a * t), np.sqrt(b / 2) * (x - 2 * b * t)
    numerator = b * sech(fast) ** 2 + a * (sech(slow) * np.tanh(fast)) ** 2
    denominator = (np.sqrt(a) * np.tanh(slow) * np.tanh(fast) - np.sqrt(b)) ** 2
    return 6 * (b - a) * _scale(p) * numerator / denominator


def cnoidal(
    x: np.ndarray,
    t: float,
    p: Any,
    m: float | None = None,
    height: float | None = None,
    crests: float = 1,
    trough: float = 0,
    position: float = 0,
) -> np.ndarray:
    """The wave trough + height cn^2 with `crests` in the period; give its height or its m."""
    from scipy import optimize, special

    if (m is None) == (height is None) or crests < 1 or crests % 1:
        raise InputError("give either m or height, and a whole number of crests.")
    per_quarter = 2 * crests / p.period  # the wavenumber over K(m)
    if m is None:
        wanted = _wavenumber(p, height) / per_quarter
        highest = 1 - 1e-12

        def excess(m: float) -> float:
            return np.sqrt(m) * special.ellipk(m) - wanted

        if excess(highest) < 0:
            raise InputError('a wave this high is a row of solitons. Use the family "soliton".')
        m = optimize.brentq(excess, 0, highest, xtol=1e-300, rtol=1e-15)
    if not 0 < m < 1:
        raise InputError("give m between 0 and 1.")
    quarter = special.ellipk(m)
    k = per_quarter * quarter
    speed = p.advection + p.nonlinearity * trough + 4 * p.dispersion * k**2 * (2 * m - 1)
    phase = (k * (x - position - speed * t) + quarter) % (2 * quarter) - quarter
    return trough + 12 * _scale(p) * m * k**2 * special.ellipj(phase, m)[1] ** 2


KDV_FAMILIES: dict[str, Callable[..., np.ndarray]] = {
    "soliton": soliton,
    "solitons": solitons,
    "two_soliton": two_soliton,
    "cnoidal": cnoidal,
}
