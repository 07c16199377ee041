"""Find where coefficients change abruptly in time, which a long step would pass over unseen."""

import numpy as np

from kdv_dolfinx.case.time import Time
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.polynomials.fit import fit_function
from kdv_dolfinx.polynomials.piecewise import Piecewise

_POINTS = 128
_MOST_PANELS = 2048
_DEGREE = 5
_UNSEEN = 0.02  # of the norm of a coefficient's change in time
_DEEPEST = 30
_SLANT = 3.0
_ROUND_OFF = 1e-12
_LEAST_JUMP = 1e-9  # of the peak


def time_marks(expression: Expression, interval: tuple[float, float], time: Time) -> np.ndarray:
    """Return elapsed times between which an expression has no jump and is near a low polynomial."""
    if "t" not in expression.names:
        return np.empty(0)
    s = (np.arange(_POINTS) + 0.5) / _POINTS if "x" in expression.names else np.zeros(1)
    # An uneven weight, so that an odd or a travelling forcing does not average to nothing.
    x, weights = interval[0] + s * (interval[1] - interval[0]), np.exp(_SLANT * s)
    end = time.duration
    signal = fit_function(
        lambda t: np.nan_to_num(expression(x=x, t=t[:, None])) @ weights,
        (min(time.start, time.end), max(time.start, time.end)),
        where=expression.where,
        variable="t",
        most_panels=_MOST_PANELS,
    )
    signal = _in_elapsed_time(signal, time)
    marks = np.union1d([0, end], _jumps(signal))
    allowed = (_UNSEEN * signal.wave_share() * signal.norm()) ** 2
    for _ in range(_DEEPEST):
        squares = signal.squares(marks)
        missed = squares - signal.projected(marks, _DEGREE).squares(marks)
        rough = np.flatnonzero(missed > allowed + _ROUND_OFF * squares)
        if not len(rough):
            break
        marks = np.union1d(marks, (marks[rough] + marks[rough + 1]) / 2)
    return marks[1:-1]


def _in_elapsed_time(signal: Piecewise, time: Time) -> Piecewise:
    order, parity = (
        slice(None, None, time.direction),
        time.direction ** np.arange(signal.degree + 1),
    )
    return Piecewise(
        np.abs(signal.nodes[order] - time.start), signal.coefficients[:, order] * parity
    )


def _jumps(signal: Piecewise) -> np.ndarray:
    """Return the times just before jumps, where the fit has crowded its panels or has a node."""
    wide = np.flatnonzero(np.diff(signal.nodes) > _ROUND_OFF * signal.nodes[-1])
    ends = signal.ends()[0, wide]
    is_jump = (
        np.abs(ends[1:, 0] - ends[:-1, 1]) > _UNSEEN * np.ptp(ends) + _LEAST_JUMP * signal.peak()
    )
    return signal.nodes[wide[:-1][is_jump] + 1]
