"""What the differences between successive attempts say about the last one's error."""

import math
from dataclasses import dataclass

_LEAST_GAIN = 5.0
_MOST_GAIN = 3000.0


@dataclass(frozen=True)
class Evidence:
    """For each attempt after the first, how it compares with the one before.

    Attributes:
        gains: The factor by which it was meant to lower the error.
        differences: The relative L2 distance between their results.
    """

    gains: list[float]
    differences: list[float]

    def efficiency(self) -> float:
        """Return the observed order of convergence, as a fraction of the expected one."""
        differences, gains = self.differences, self.gains
        if len(differences) < 2 or not all(differences):
            return 0.8
        # One lucky attempt must not hide a slow trend.
        return min(
            math.log(differences[-1 - back] / differences[-1])
            / math.log(math.prod(gains[-1 - back : -1]))
            for back in range(1, min(len(differences), 4))
        )

    def estimate(self, missed: float, rough: bool) -> float:
        """Return the error, given how much of the data the mesh misses and whether it is rough."""
        difference = self.differences[-1]
        reduction = self.gains[-1] ** min(max(self.efficiency(), 0), 1)
        if rough and missed > difference / 100:
            reduction = 1  # a kink converges slowly, whatever two attempts suggest
        # If the error fell by less than half, the difference is less than what remains.
        estimate = min(difference / min(max(reduction - 1, 0.25), 1), max(difference, 1))
        if len(self.differences) > 1:
            # Two attempts can agree by chance, so believe no faster convergence than expected.
            estimate = max(estimate, self.differences[-2] / math.prod(self.gains[-2:]))
        return max(estimate, missed)

    def is_stalled(self) -> bool:
        """Return whether the differences have stopped falling, at the size of round-off."""
        recent = self.differences[-3:]
        if len(recent) > 1 and 0.5 * recent[-2] <= recent[-1] < 1e-11:
            return True
        return len(recent) == 3 and 0.5 * recent[0] <= recent[-1] < 1e-8

    def next_gain(self, goal: float) -> float:
        """Return the gain that should make the next attempt, or the one after, confirm the goal."""
        if not self.differences:
            return _LEAST_GAIN
        # One poor step may be chance; a second shows slow convergence.
        efficiency = min(max(self.efficiency(), 0.4 if len(self.gains) > 2 else 0.7), 1)
        error = self.differences[-1] / self.gains[-1] ** efficiency
        if error < goal:
            return _LEAST_GAIN
        return min(max(2 * error / goal, _LEAST_GAIN) ** (1 / efficiency), _MOST_GAIN)
