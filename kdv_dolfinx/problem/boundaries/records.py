"""Boundary values from a measured record that is sampled faster than the steps.

Taken at a step's stages alone, its noise would pass for long waves, which travel. So the stages get
the polynomial that has the record's first and last value, and its moments over the step.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from kdv_dolfinx.case.time import Time
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.tree import evaluate, records_in

_SAMPLES_A_STEP = 2  # up to which the stages see all of a record
_POINTS_A_SAMPLE = 3
_NOISE_ORDER = 12  # of a difference that leaves nothing of waves with ten samples
_NORMAL_MEDIAN = 0.6745  # of the magnitude of a standard normal variable
_POINTS = 64, 2**14  # the fewest and the most, for a step's moments


def sample_rate(expression: Expression, time: Time) -> float:
    """Return how many samples of its densest record an expression passes in a unit of time."""
    counts = [0]
    run = {"t": np.array([time.start, time.end])}
    for table, argument in records_in(expression.tree):
        counts.append(int(np.ptp(table.argument.searchsorted(evaluate(argument, run)))))
    return max(counts) / time.duration


def noise(expression: Expression, time: Time) -> float:
    """Return the standard deviation of the white noise in an expression's records, if any."""
    count = round(sample_rate(expression, time) * time.duration)
    if count < 4 * _NOISE_ORDER:
        return 0.0
    values = expression(t=np.linspace(time.start, time.end, count + 1))
    gain = math.comb(2 * _NOISE_ORDER, _NOISE_ORDER) ** 0.5
    return float(np.median(np.abs(np.diff(values, _NOISE_ORDER))) / (_NORMAL_MEDIAN * gain))


def at_stages(
    signal: Callable[[np.ndarray], np.ndarray], rate: float, times: np.ndarray
) -> np.ndarray:
    """Return the values of a function of time at a step's start and stages, without aliasing."""
    values = signal(times)
    stages = len(times) - 1
    length = times[-1] - times[0]
    samples = rate * abs(length)
    if stages < 2 or samples <= _SAMPLES_A_STEP:
        return values
    points = np.clip(math.ceil(_POINTS_A_SAMPLE * samples), *_POINTS)
    fine = (2 * np.arange(points) + 1) / points - 1
    at_nodes = legendre.legvander(2 * (times - times[0]) / length - 1, stages)
    at_fine = legendre.legvander(fine, stages)
    lagrange = at_fine @ np.linalg.inv(at_nodes)
    missed = signal(times[0] + length * (fine + 1) / 2) - lagrange @ values
    tests = at_fine[:, : stages - 1].T
    values[1:-1] += np.linalg.solve(tests @ lagrange[:, 1:-1], tests @ missed)
    return values
