"""A boundary value in time, with its jumps eased so that adaptive steps can follow them."""

import functools

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.kinks import switch_points, switches
from kdv_dolfinx.problem.boundaries.records import at_stages, sample_rate

_RECORD_TIMES = 4097
_NO_JUMP = 1e-2  # of the error aimed at: steps pass a smaller jump as it is
_LONGEST_SPAN = 1e-2  # of the duration, for a jump after which nothing is looked at for long
_MOST_EASING = 0.1  # of the span, by whose end the easing is then below round-off


class Signal:
    """The value of a given condition.

    A jump J at the time t0 is eased by adding J (2 s^2 - 1) exp(-s^2) after it, with
    s = |t - t0| / tau. That has no mean, so a *span* later it shows only as J (tau / span)^2.
    The span ends at the next frame or switch, and tau makes that product the error aimed at.

    Attributes:
        times: Evenly spaced times of the run.
        record: The values at those times.
    """

    def __init__(self, expression: Expression, case: Case, start: float, data_range: float) -> None:
        """`start` is the initial data's value at that end, and `data_range` its range."""
        time = self._time = case.time
        self._expression = expression
        self._rate = sample_rate(expression, time)
        self.times = np.linspace(time.start, time.end, _RECORD_TIMES)
        self.record = self._finite(self.times)

        run = min(time.start, time.end), max(time.start, time.end)
        inner = switch_points(switches([expression.tree]), "t", run)[:: time.direction]
        # Within this of a switch, round-off decides which branch the expression takes.
        self._blur = ROUND_OFF * np.abs(run).max()
        self._before = np.r_[start, self._limits(np.r_[inner, time.end], -1)]
        self._after = np.r_[self._limits(np.r_[time.start, inner], 1), expression(t=time.end)]
        self._switches = np.abs(np.r_[time.start, inner, time.end] - time.start)
        self._jumps = self._after - self._before
        size = max(data_range, np.ptp(np.r_[self.record, self._before, self._after]))
        self._shares = np.abs(self._jumps) / (size or 1)

        looked_at = np.r_[np.union1d(self._switches, case.output.frame_times.elapsed), np.inf]
        following = looked_at.searchsorted(self._switches + self._blur + SLACK * time.duration)
        spans = looked_at[following] - self._switches
        self._spans = np.minimum(spans, _LONGEST_SPAN * time.duration)

    def _finite(self, times: np.ndarray) -> np.ndarray:
        values = self._expression(t=times)
        if not (finite := np.isfinite(values)).all():
            raise InputError(
                f"{self._expression.where} is not finite at t = {times[finite.argmin()]:.6g}. "
                "Correct it."
            )
        return values

    def _limits(self, times: np.ndarray, side: int) -> np.ndarray:
        """Return the limits from earlier (-1) or later (1) in the run."""
        shift = 4 * side * self._time.direction * self._blur
        return 2 * self._finite(times + shift) - self._finite(times + 2 * shift)

    def at_stages(self, elapsed: np.ndarray, error: float) -> np.ndarray:
        """Return the values at a step's start and stages. `error` is the one aimed at, or 0."""
        if error and not self._time.step and self._shares.max() > _NO_JUMP * error:
            return at_stages(functools.partial(self._eased, error), self._rate, elapsed)
        return at_stages(self._given, self._rate, elapsed)

    def has_just_jumped(self, elapsed: float) -> bool:
        """Return whether a time lies in the span after a jump, where steps are short."""
        since = elapsed - self._switches
        return bool(((since >= 0) & (since < self._spans) & (self._shares > SLACK)).any())

    def _given(self, elapsed: np.ndarray) -> np.ndarray:
        return self._expression(t=self._time.at(elapsed))

    def _eased(self, error: float, elapsed: np.ndarray) -> np.ndarray:
        """Elapsed times decide on which side of a jump a time lies, since they have more digits."""
        given = self._given(elapsed)
        last = self._switches.searchsorted(elapsed + self._blur, "right") - 1
        since = elapsed - self._switches[last]
        shares = self._shares[last]
        ratios = np.sqrt(error / np.maximum(shares, error / _MOST_EASING**2))
        squares = (np.maximum(since, 0) / (ratios * self._spans[last])) ** 2
        values = np.where(since > self._blur, given, self._after[last])
        values += self._jumps[last] * (2 * squares - 1) * np.exp(-squares)
        return np.where(shares > _NO_JUMP * error, values, given)
