"""How the search spends accuracy.budget. Times are seconds of solving, the same on every rank."""

from collections.abc import Callable
from dataclasses import dataclass

from kdv_dolfinx.limits import MOST_CELLS

_CELLS_PER_SECOND = 250  # caps the first attempt's mesh
# Shares of the budget.
_FIRST_ATTEMPT = 1 / 4  # which leaves room for a finer one
_BEFORE_JUDGING = (1 / 10, 1 / 40)  # an attempt's pace, in its first steps and after them
_LAST_RESTART = 0.6
_PATIENCE = 1 / 6  # with a collapsing step, or a search that is far off and slow
_USABLE_REST = 0.8
_FIRST_STEPS = 5
_SMALLEST_GAIN = 2.0
_GAIN_BACK_OFF = 1.3


@dataclass(frozen=True)
class Budget:
    seconds: float

    @property
    def most_cells(self) -> int:
        return int(min(_CELLS_PER_SECOND * self.seconds, MOST_CELLS))

    def is_spent(self, now: float) -> bool:
        return now > self.seconds

    def is_patient(self, spent: float) -> bool:
        return spent < _PATIENCE * self.seconds

    def allows_restart(self, now: float) -> bool:
        return now < _LAST_RESTART * self.seconds

    def overrun(self, spent: float, steps: int, fraction_done: float) -> float:
        """Return how many times its share a first attempt will take, or 0 if it is too soon."""
        if spent < _BEFORE_JUDGING[steps > _FIRST_STEPS] * self.seconds:
            return 0.0
        return spent / fraction_done / (_FIRST_ATTEMPT * self.seconds)

    def affordable_gain(
        self, wanted: float, now: float, last_seconds: float, cost_ratio: Callable[[float], float]
    ) -> float | None:
        """Return the largest gain up to the wanted one that the rest pays for, if any is useful."""
        gain = wanted
        while gain >= _SMALLEST_GAIN:
            if cost_ratio(gain) * last_seconds <= _USABLE_REST * (self.seconds - now):
                return gain
            gain /= _GAIN_BACK_OFF
        return None
