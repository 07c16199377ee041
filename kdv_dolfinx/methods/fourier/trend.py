"""Foresee from an attempt's errors so far whether it will miss its goal."""

import math
from dataclasses import dataclass

import numpy as np

_TIME_RATIO = 1.1  # of the times at which the error is noted
_NOTICEABLE = 0.1  # of the goal: a smaller error says little of how it will grow
_LOOKS_BACK = (0.5, 0.8)  # shares of the time so far; one jump is no trend
_FASTEST_GROWTH = 2.0  # errors stay bounded, or add up, or make solitons drift as this power of t
_CERTAIN_MISS = 3.0  # times the goal, for the end's error if that grows no faster than t
_GAINS = (3.0, 100.0)


@dataclass
class ErrorTrend:
    """The history has rows of a share of the duration, and the error then over the goal."""

    history: list[list[float]]

    def needed_gain(self, share: float, error: float) -> float:
        """Note an error, and return the gain that would end at half the goal; 0 if none is due."""
        if not self.history or share > _TIME_RATIO * self.history[-1][0]:
            self.history.append([share, error])
        if error < _NOTICEABLE:
            return 0.0
        power = min(self._growth(back * share, share, error) for back in _LOOKS_BACK)
        will_miss = power >= 1 and error / share > _CERTAIN_MISS
        has_missed = power > 1 / 2 and error > _CERTAIN_MISS / 2
        return float(np.clip(2 * error / share**power, *_GAINS)) if will_miss or has_missed else 0.0

    def _growth(self, since: float, share: float, error: float) -> float:
        """Return the power of the time by which the error has grown; 0 if that is not known."""
        earlier = [row for row in self.history if row[0] <= since and row[1] > 0]
        if not earlier:
            return 0.0
        then, before = earlier[-1]
        return min(max(math.log(error / before) / math.log(share / then), 0), _FASTEST_GROWTH)
