"""Measure the waves that are too fast for a step, from its highest Legendre modes in time.

Gauss steps freeze such a wave and Radau steps remove it, so any two attempts may fail on it alike.
`products` is the Gram matrix of the last `MODES_SEEN` modes of the collocation polynomial.
"""

import functools
import math

import numpy as np

from kdv_dolfinx.constants import TINY
from kdv_dolfinx.timestepping.runge_kutta import Collocation

MODES_SEEN = 4
_RESOLVED_DECAY = 0.5  # from one mode to the next, at most, of a wave that Gauss steps follow


def frozen_part(scheme: Collocation, products: np.ndarray) -> float:
    """Return the size of what a Gauss step has frozen. Its polynomial is P_s."""
    square = products[-1, -1] - _RESOLVED_DECAY**2 * products[-2, -2]
    return math.sqrt(max(square, 0) * (2 * scheme.stages + 1))


def damped_part(scheme: Collocation, products: np.ndarray, so_far: float) -> float:
    """Return the size of what Radau steps have removed, after one more.

    A Radau step is a discontinuous Galerkin step, and removes the energy of its jump. The ratio of
    its last two modes tells the frequency, and so whether that was a whole wave or a little of a
    large one. A large slow wave may mask a fast one, so both modes are also taken without their
    parts along the two before them.
    """
    rows = products.tolist()
    ratios, errors = _test_equation(scheme)
    result = so_far
    for before, last in (
        (rows[2][2], rows[3][3]),
        tuple(rows[i][i] - rows[i][i - 2] ** 2 / (rows[i - 2][i - 2] + TINY) for i in (2, 3)),
    ):
        jump = _jump(scheme, math.sqrt(max(last, 0)))
        error = jump * float(np.interp(last / (abs(before) + TINY), ratios, errors))
        result = max(result, min(so_far + error, math.hypot(so_far, jump)))
    return result


def _jump[Size: (float, np.ndarray)](scheme: Collocation, last_mode: Size) -> Size:
    return 2 * math.sqrt(2 * scheme.stages + 1) * last_mode


@functools.cache
def _test_equation(scheme: Collocation) -> tuple[np.ndarray, np.ndarray]:
    """Return, for ever faster waves, the squared ratio of the last modes and error over jump."""
    stages = scheme.stages
    rates = 1j * np.linspace(stages / 8, 4 * stages, 100)[:, None, None]
    increments = np.linalg.solve(
        scheme.rates - rates * np.eye(stages), rates * np.ones((stages, 1))
    )
    before, last = np.abs(scheme.to_modes[-2:] @ increments)[..., 0].T
    errors = np.abs(1 + scheme.to_end @ increments - np.exp(rates[:, 0]))[:, 0]
    return np.maximum.accumulate(np.square(last / before)), errors / _jump(scheme, last)
