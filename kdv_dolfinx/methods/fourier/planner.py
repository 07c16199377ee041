"""Plan the attempts of the Fourier basis. Each adapts by itself, and measures its own error."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.discretisation import Outcome, Stored
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral.course import check_mean, course_of
from kdv_dolfinx.spectral.series import Expansion
from kdv_dolfinx.spectral.stepper import DATA_SHARE

_MODES_A_CELL = 8  # for the search, which counts in cells
_MOST_MODES = 2**20
_STRICTEST_AIM = 2e-13
_SAMPLING_SHARE = 0.1  # of what the first modes may leave out of the data
_MOST_RESCUES = 3
_RESCUE_HEADROOM, _RESCUE_GAINS = 0.5, (3.0, 100.0)
# Errors stay bounded, or add up, or make solitons drift; they grow as a power of t up to this.
_FASTEST_GROWTH = 2.0
_LOOKS_BACK = (0.5, 0.8)  # shares of the time so far; one jump is no trend
_CERTAIN_MISS = 3.0  # times the goal, for the end's error if that grows no faster than t
_PLAIN_MISS, _SLOW_GROWTH = 1.5, 0.5  # likewise for the error so far, if it grows by this power
_NOTICEABLE = 0.1  # of the goal: a smaller error says little of how it will grow
# Cost goes as these powers of the gain: where the modes fall off fast, and where they do not.
_COST_EXPONENTS = (0.3, 1.5)
_MOST_CAP_GROWTH = 4.0
_LARGEST_ROUGH_GAIN = 30.0


@dataclass(frozen=True)
class FourierPlan:
    """The error that local bounds are shares of, and a cap on the active modes.

    Attributes:
        rescues: How often the attempt may yet be given up for a finer one before its end.
        is_first: Whether no attempt has finished before it, so that the basis may yet change.
    """

    aim: float
    most_modes: int
    rescues: int = 0
    is_first: bool = False

    def stored(self) -> Stored:
        return {
            "aim": self.aim,
            "most_modes": self.most_modes,
            "rescues": self.rescues,
            "is_first": self.is_first,
        }


class FourierPlanner:
    """The plans for one problem. Making one raises `Unsuitable` if the basis cannot serve."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self.problem, self.goal, self.course = problem, goal, course_of(problem)
        symbols = self.course.symbols
        self._data: tuple[tuple[float, int], Expansion] | None = None
        if symbols.terms.equations > 1 or problem.equation.weak.is_nonlocal:
            symbols.matrices(symbols.wavenumbers(self.course.fewest_modes))
        if symbols.needs_zero_mean:
            check_mean(problem, symbols, self.expansion(goal.error, 2**14), DATA_SHARE * goal.error)

    def expansion(self, aim: float, most_modes: int) -> Expansion:
        """Return the initial data's modes. The last result serves again if it was resolved."""
        accuracy = _SAMPLING_SHARE * DATA_SHARE * max(aim, _STRICTEST_AIM)
        if self._data and self._data[0][0] == accuracy:
            data = self._data[1]
            if self._data[0][1] == most_modes or 2 * data.count(accuracy) <= len(data.tails):
                return data
        data = Expansion.of(self.problem.initial, accuracy, most_modes)
        self._data = (accuracy, most_modes), data
        return data

    def data(self, plan: FourierPlan) -> Expansion:
        return self.expansion(plan.aim, plan.most_modes)

    def has_kinks(self) -> bool:
        """Return whether the equation has one, in the fields or in x."""
        terms, interval = self.course.symbols.terms, self.course.symbols.interval
        return not terms.is_smooth or (
            terms.varies and bool(len(self.problem.equation.kinks(interval)[0]))
        )

    def size_of(self, modes: int) -> int:
        return math.ceil(modes / _MODES_A_CELL)

    def first_plan(self, aim: float, most_size: int) -> FourierPlan:
        modes = min(max(_MODES_A_CELL * most_size, self.course.fewest_modes), _MOST_MODES)
        rescues = _MOST_RESCUES if aim <= self.goal.error else 0
        return FourierPlan(max(aim, _STRICTEST_AIM), modes, rescues, is_first=True)

    def rescue(
        self, plan: FourierPlan, history: list[list[float]], time: float, error: float
    ) -> FourierPlan | None:
        """Return a finer plan if the errors so far, by elapsed time, show that this will miss."""
        goal, ahead = self.goal.error, self.course.duration / time
        if not plan.rescues or plan.aim <= _STRICTEST_AIM or error < _NOTICEABLE * goal:
            return None
        power = min(_growth(history, share * time, time, error) for share in _LOOKS_BACK)
        is_growing = power >= 1 and error * ahead > _CERTAIN_MISS * goal
        if not (is_growing or (error > _PLAIN_MISS * goal and power > _SLOW_GROWTH)):
            return None
        gain = float(np.clip(error * ahead**power / (_RESCUE_HEADROOM * goal), *_RESCUE_GAINS))
        return replace(plan, aim=max(plan.aim / gain, _STRICTEST_AIM), rescues=plan.rescues - 1)

    def refinable(self, plan: FourierPlan) -> tuple[bool, bool]:
        return True, True

    def _is_rough(self, outcome: Outcome[FourierPlan]) -> bool:
        is_capped = outcome.resolution["modes"] >= outcome.plan.most_modes
        return is_capped or self.problem.is_rough or self.has_kinks()

    def finer_plan(self, outcome: Outcome[FourierPlan], gain: float) -> FourierPlan:
        plan = outcome.plan
        modes = plan.most_modes * min(gain, _MOST_CAP_GROWTH)
        return FourierPlan(max(plan.aim / gain, _STRICTEST_AIM), min(int(modes), _MOST_MODES))

    def cost_ratio(self, outcome: Outcome[FourierPlan], gain: float) -> float:
        is_rough = self._is_rough(outcome)
        return (
            math.inf
            if is_rough and gain > _LARGEST_ROUGH_GAIN
            else gain ** _COST_EXPONENTS[is_rough]
        )

    def halved_plan(
        self, outcome: Outcome[FourierPlan], space: bool, time: bool
    ) -> tuple[FourierPlan, int]:
        raise AssertionError("a case fixes nothing of the Fourier basis")

    def read_plan(self, stored: Stored) -> FourierPlan:
        return FourierPlan(
            stored["aim"], stored["most_modes"], stored["rescues"], stored["is_first"]
        )


def _growth(history: list[list[float]], since: float, time: float, error: float) -> float:
    """Return the power of the time by which the error has grown; 0 if that is not known."""
    earlier = [(t, e) for t, e in history if t <= since and e > 0]
    if not earlier:
        return 0.0
    then, before = earlier[-1]
    return min(max(math.log(error / before) / math.log(time / then), 0), _FASTEST_GROWTH)
