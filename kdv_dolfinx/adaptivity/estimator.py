"""The a posteriori error estimate: Richardson's, from the distances between successive attempts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from kdv_dolfinx.constants import ROUND_OFF, TINY

LEAST_GAIN = 3.0  # enough to tell two attempts apart, at little more than the cost of the coarser
_MOST_GAIN = 3000.0
_MOST_ROUGH_GAIN = 6.0  # with rough data the cost is hard to foresee
# The most by which an error is taken to have fallen: before its order is observed, and after.
_TRUSTED_REDUCTIONS = (4.0, 30.0)
_TRUSTED_ROUGH_REDUCTIONS = (1.4, 2.2)
_SLOWEST_REDUCTION = 1.4
_SAFETY = 1.4
_LEAST_EFFICIENCY = (1.0, 0.4)  # one poor step may be chance; a second shows slow convergence
_SLOW_EFFICIENCY = 0.5
_HEADROOM = 0.7  # of the goal, which the next estimate is aimed at
_PLATEAUS = (1e-11, 1e-8)  # below these, over two and over three distances, it is round-off


def effect_of_losses(
    distance: float, most: float, coarse: Sequence[float], fine: Sequence[float]
) -> float:
    """Return the error due to what two attempts both dropped, which their distance cannot show.

    What only the coarser dropped did no more harm than that distance, and the rest is taken to do
    harm in proportion: it too may leave or die away. If both dropped the same, it counts
    `most` times.
    """
    extras = (
        math.sqrt(max(more**2 - less**2, 0)) for more, less in zip(coarse, fine, strict=False)
    )
    shares = (min(distance / (extra + TINY), most) for extra in extras)
    return math.hypot(*(loss * share for loss, share in zip(fine, shares, strict=False)))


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
        differences = self.differences
        if len(differences) < 2 or not all(differences):
            return 1.0
        # One lucky attempt must not hide a slow trend.
        return min(
            math.log(differences[-1 - back] / differences[-1])
            / math.log(math.prod(self.gains[-1 - back : -1]))
            for back in range(1, len(differences))
        )

    def is_slow(self) -> bool:
        return self.efficiency() < _SLOW_EFFICIENCY

    def estimate(self, is_rough: bool = False) -> float:
        """Return the last attempt's error."""
        difference = self.differences[-1]
        trusted = _TRUSTED_ROUGH_REDUCTIONS if is_rough else _TRUSTED_REDUCTIONS
        gain = min(self.gains[-1], trusted[len(self.differences) > 1])
        reduction = max(gain ** min(max(self.efficiency(), 0), 1), _SLOWEST_REDUCTION)
        estimate = min(_SAFETY * difference / (reduction - 1), max(difference, 1))
        if len(self.differences) > 1:
            # Two attempts can agree by chance. Gains can be squared by superconvergence, no more.
            estimate = max(estimate, self.differences[-2] / math.prod(self.gains[-2:]) ** 2)
        return max(estimate, ROUND_OFF)

    def is_stalled(self, estimate: float) -> bool:
        """Return whether the differences have stopped falling, at the size of round-off."""
        return estimate < _PLATEAUS[-1] and any(
            earlier / 2 <= self.differences[-1] < level
            for earlier, level in zip(self.differences[-2::-1], _PLATEAUS, strict=False)
        )

    def next_gain(self, estimate: float, goal: float, is_rough: bool = False) -> float:
        """Return the gain that should bring the next attempt's estimate below the goal."""
        efficiency = min(max(self.efficiency(), _LEAST_EFFICIENCY[len(self.gains) > 2]), 1)
        gain = (estimate / (_HEADROOM * goal)) ** (1 / efficiency)
        most = _MOST_ROUGH_GAIN if is_rough else _MOST_GAIN
        return min(max(gain, LEAST_GAIN), most)
