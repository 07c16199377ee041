"""A boundary value in time, made such that steps can follow its jumps and its noise."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.kinks import switch_points, switches
from kdv_dolfinx.expressions.tree import evaluate, records_in

_RECORD_TIMES = 4097
_NO_JUMP = 1e-2  # of the error aimed at: steps pass a smaller jump as it is
_LONGEST_SPAN = 1e-2  # of the duration, for a jump after which nothing is looked at for long
_MOST_EASING = 0.1  # of the span, by whose end the easing is then below round-off
_POINTS_A_SAMPLE = 3
_POINTS = 64, 2**14  # the fewest and the most, for a step's moments


class Signal:
    """The value of a given condition, or the record of an incident wave.

    A jump J at the time t0 is eased by adding J (2 s^2 - 1) exp(-s^2) after it, with
    s = |t - t0| / tau. That has no mean, so a *span* later it shows only as J (tau / span)^2.
    The span ends at the next frame or switch, and tau makes that product the error aimed at.

    Attributes:
        times, record: Evenly spaced times of the run, and the values there.
        rate: How many samples of its densest table it passes in a unit of time.
        switches, jumps: The elapsed times at which it may jump, with both ends, and by how much.
    """

    def __init__(self, expression: Expression, case: Case, start: float, data_range: float) -> None:
        """`start` is the initial data's value at that end, and `data_range` its range."""
        time = self._time = case.time
        self.expression = expression
        self.times = np.linspace(time.start, time.end, _RECORD_TIMES)
        self.record = self._finite(self.times)
        counts = [
            np.ptp(table.argument.searchsorted(evaluate(argument, {"t": np.array(time.span)})))
            for table, argument in records_in(expression.tree)
        ]
        self.rate = max(counts, default=0) / time.duration

        inner = switch_points(switches([expression.tree]), "t", time.span)[:: time.direction]
        times = np.r_[time.start, inner, time.end]
        # Within this of a switch, round-off decides which branch the expression takes.
        self._blur = ROUND_OFF * np.abs(time.span).max()
        before = np.r_[start, self._limits(times[1:], -1)]
        self._after = np.r_[self._limits(times[:-1], 1), self.record[-1]]
        self.switches = np.abs(times - time.start)
        self.jumps = self._after - before
        size = max(data_range, np.ptp(np.r_[self.record, before, self._after]))
        self._shares = np.abs(self.jumps) / (size or 1)
        self._largest_share = float(self._shares.max())

        looked_at = np.r_[np.union1d(self.switches, case.output.frame_times.elapsed), np.inf]
        following = looked_at.searchsorted(self.switches + self._blur + SLACK * time.duration)
        spans = looked_at[following] - self.switches
        self._spans = np.minimum(spans, _LONGEST_SPAN * time.duration)

    def _finite(self, times: np.ndarray) -> np.ndarray:
        values = self.expression(t=times)
        if (bad := times[~np.isfinite(values)]).size:
            where = self.expression.where
            raise InputError(f"{where} is not finite at t = {bad[0]:.6g}. Correct it.")
        return values

    def _limits(self, times: np.ndarray, side: int) -> np.ndarray:
        """Return the limits from earlier (-1) or later (1) in the run."""
        shifts = np.c_[[4, 8]] * side * self._time.direction * self._blur
        return np.array([2, -1]) @ self._finite(times + shifts)

    def __call__(self, elapsed: np.ndarray, error: float = 0.0) -> np.ndarray:
        """Return the values at any elapsed times, eased for the error that is aimed at, if any."""
        given = self.expression(t=self._time.at(elapsed))
        if not error or self._time.step or self._largest_share <= _NO_JUMP * error:
            return given
        # Elapsed times decide on which side of a jump a time lies, since they have more digits.
        last = self.switches.searchsorted(elapsed + self._blur, "right") - 1
        since = elapsed - self.switches[last]
        shares = self._shares[last]
        taus = self._spans[last] * np.sqrt(error / np.maximum(shares, error / _MOST_EASING**2))
        squares = (np.maximum(since, 0) / taus) ** 2
        values = np.where(since > self._blur, given, self._after[last])
        values += self.jumps[last] * (2 * squares - 1) * np.exp(-squares)
        return np.where(shares > _NO_JUMP * error, values, given)

    def at_stages(self, elapsed: np.ndarray, error: float) -> np.ndarray:
        """Return the values at a step's start and stages."""
        return at_stages(functools.partial(self, error=error), self.rate, elapsed)

    def has_just_jumped(self, elapsed: float) -> bool:
        """Return whether a time lies in the span after a jump, where steps are short."""
        since = elapsed - self.switches
        return bool(((since >= 0) & (since < self._spans) & (self._shares > SLACK)).any())


def at_stages(
    signal: Callable[[np.ndarray], np.ndarray], rate: float, times: np.ndarray
) -> np.ndarray:
    """Return a record's values at a step's start and stages, without aliasing.

    With over two samples in a step, its noise would pass for long waves, which travel. So the
    stages then get the polynomial that has its first and last value, and its moments over the step.
    """
    values = signal(times)
    stages = len(times) - 1
    length = times[-1] - times[0]
    samples = rate * abs(length)
    if stages < 2 or samples <= 2:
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
