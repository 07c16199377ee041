"""The a posteriori error estimate: Richardson's, from the distances between successive attempts."""

import math
from dataclasses import dataclass, field

LEAST_GAIN = 3.0  # enough to tell two attempts apart, at little more than the cost of the coarser
_MOST_GAIN, _MOST_ROUGH_GAIN = 3000.0, 6.0  # with rough data the cost is hard to foresee
_MOST_TRUSTED_GAIN, _MOST_TRUSTED_ROUGH_GAIN = 30.0, 2.2  # no error is extrapolated further
_SAFETY = 1.4
_SLOWEST_REDUCTION = 1.4
_LEAST_ERROR = 1e-14  # round-off that two attempts share
_LONGEST_MEMORY = 3  # attempts over which a slow trend is looked for
_LEAST_EFFICIENCY = (0.7, 0.4)  # one poor step may be chance; a second shows slow convergence
_SLOW_EFFICIENCY = 0.5
_HEADROOM = 0.7  # of the goal, which the next estimate is aimed at
_STALL_RATIO = 0.5
_ROUND_OFF = (1e-11, 1e-8)  # a plateau below these, over two and over three distances


@dataclass
class RichardsonEstimator:
    """For each attempt after the first, how it compares with the one before.

    Attributes:
        gains: The factor by which its local errors were smaller.
        differences: The relative L2 distance between their results.
    """

    gains: list[float] = field(default_factory=list)
    differences: list[float] = field(default_factory=list)

    def add(self, gain: float, difference: float) -> None:
        self.gains.append(max(gain, _SLOWEST_REDUCTION))
        self.differences.append(difference)

    def efficiency(self) -> float:
        """Return the observed order of convergence, as a fraction of the expected one."""
        differences, gains = self.differences, self.gains
        if len(differences) < 2 or not all(differences):
            return 1.0
        # One lucky attempt must not hide a slow trend.
        return min(
            math.log(differences[-1 - back] / differences[-1])
            / math.log(math.prod(gains[-1 - back : -1]))
            for back in range(1, min(len(differences), _LONGEST_MEMORY + 1))
        )

    def is_slow(self) -> bool:
        return self.efficiency() < _SLOW_EFFICIENCY

    def estimate(self, is_rough: bool = False) -> float:
        """Return the last attempt's error.

        With rough data it is the waves that the attempt is too coarse for. They are orthogonal to
        those that it added, so its error and the difference add in squares.
        """
        difference = self.differences[-1]
        gain = min(self.gains[-1], _MOST_TRUSTED_ROUGH_GAIN if is_rough else _MOST_TRUSTED_GAIN)
        reduction = max(gain ** min(max(self.efficiency(), 0), 1), _SLOWEST_REDUCTION)
        differences_an_error = math.sqrt(reduction**2 - 1) if is_rough else reduction - 1
        estimate = min(_SAFETY * difference / differences_an_error, max(difference, 1))
        if len(self.differences) > 1:
            # Two attempts can agree by chance. Gains can be squared by superconvergence, no more.
            estimate = max(estimate, self.differences[-2] / math.prod(self.gains[-2:]) ** 2)
        return max(estimate, _LEAST_ERROR)

    def is_stalled(self) -> bool:
        """Return whether the differences have stopped falling, at the size of round-off."""
        last = self.differences[-1:]
        return any(
            _STALL_RATIO * earlier <= last[0] < level
            for earlier, level in zip(self.differences[-2::-1], _ROUND_OFF, strict=False)
        )

    def next_gain(self, estimate: float | None, goal: float, is_rough: bool = False) -> float:
        """Return the gain that should bring the next attempt's estimate below the goal."""
        if estimate is None:
            return LEAST_GAIN
        efficiency = min(max(self.efficiency(), _LEAST_EFFICIENCY[len(self.gains) > 2]), 1)
        gain = (estimate / (_HEADROOM * goal)) ** (1 / efficiency)
        most = _MOST_ROUGH_GAIN if is_rough else _MOST_GAIN
        return min(max(gain, LEAST_GAIN), most)
