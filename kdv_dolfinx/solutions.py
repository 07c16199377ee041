"""Exact solutions of u_t + advection u_x + nonlinearity u u_x + dispersion u_xxx = 0.

Each is a *family*: a function of points x, a time t, the parameters p (with `p.period`) and its own
physical parameters. A form file offers families to cases through its `solutions`.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError

__all__ = ["KDV_FAMILIES", "cnoidal", "periodic", "sech", "soliton", "solitons", "two_soliton"]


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
    if not 0 < len(set(k)) == len(k) == len(starts) <= 10:
        raise InputError("give from 1 to 10 different heights, and a position for each.")
    with np.errstate(divide="ignore"):
        shifts = np.triu(2 * np.log(np.abs(k[:, None] - k) / (k[:, None] + k)), 1)
    # Each soliton is displaced by all those to its left, whose exponentials are large there.
    order = np.argsort(np.argsort(starts))
    displaced = ((shifts + shifts.T) * (order < order[:, None])).sum(axis=1)
    speeds = p.advection + p.dispersion * k**2
    phases = k * (x[..., None] - starts - speeds * t) - displaced
    return 12 * _scale(p) * _hirota(k, phases, shifts)


def _hirota(k: np.ndarray, phases: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return (log tau)_xx for Hirota's tau: a variance over its terms, which cannot overflow."""
    subsets = np.array(list(itertools.product((0.0, 1.0), repeat=len(k))))
    exponents = phases @ subsets.T + np.einsum("si,ij,sj->s", subsets, shifts, subsets)
    shares = np.exp(exponents - exponents.max(axis=-1, keepdims=True))
    shares /= shares.sum(axis=-1, keepdims=True)
    slopes = subsets @ k
    return (shares * (slopes - (shares @ slopes)[..., None]) ** 2).sum(axis=-1)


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
