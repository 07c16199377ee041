"""Plan the attempts of the Fourier basis. Each adapts by itself, and measures its own error."""

from dataclasses import dataclass

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.constants import HIDDEN_SHARE, ROUND_OFF
from kdv_dolfinx.discretisation import Outcome, Stored
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral.modal_problem import DATA_SHARE, modal_problem
from kdv_dolfinx.spectral.series import Expansion

MODES_A_CELL = 8  # for the search, which counts in cells
_MOST_MODES = 2**20
MOST_CHOSEN_MODES = 2**15  # for data that needs more, `auto` takes elements
STRICTEST_AIM = 2e-13
_SAMPLING_SHARE = 0.1  # of what the first modes may leave out of the data
# Cost goes as these powers of the gain: where the modes fall off fast, and where they do not.
_COST_EXPONENTS = (0.3, 1.5)


@dataclass(frozen=True)
class FourierPlan:
    """The error that local bounds are shares of, and limits on the active modes.

    Attributes:
        target: The error that the end may have, if that is more than the aim.
    """

    aim: float
    most_modes: int
    fewest_modes: int = 0
    target: float = 0.0

    def stored(self) -> Stored:
        return dict(vars(self))


class FourierPlanner:
    """The plans for one problem. Making one raises `Unsuitable` if the basis cannot serve."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self.problem = problem
        self.goal = goal
        self.modal = modal_problem(problem)
        symbols = self.modal.symbols
        self._data: tuple[tuple[float, int], Expansion] | None = None
        symbols.linear_terms(self.modal.fewest_modes)  # which refuses a symbol that has a pole
        if symbols.needs_zero_mean:
            data = self.expansion(goal.error, MOST_CHOSEN_MODES)
            for field in self.modal.refused_means(data, goal.error):
                raise InputError(
                    f"The form {problem.equation.form.path.stem} divides by the wavenumber, so the "
                    f"mean of {problem.equation.fields[field]} must be zero, and that of the "
                    f"initial data is {data.modes[field, 0].real:.12g}. Subtract it."
                )

    def sampling_accuracy(self, aim: float) -> float:
        """Return the share of the data that its modes may miss."""
        accuracy = _SAMPLING_SHARE * DATA_SHARE * max(aim, STRICTEST_AIM)
        if self.modal.may_amplify.any() and not self.goal.is_rough:
            return min(accuracy, max(HIDDEN_SHARE * aim, ROUND_OFF))
        return accuracy

    def expansion(self, aim: float, most_modes: int) -> Expansion:
        """Return the initial data's modes. The last result serves again if it was resolved."""
        accuracy = self.sampling_accuracy(aim)
        if self._data and self._data[0][0] == accuracy:
            data = self._data[1]
            if self._data[0][1] == most_modes or 2 * data.count(accuracy) <= len(data.tails):
                return data
        data = Expansion.of(self.problem.initial, accuracy, most_modes)
        self._data = (accuracy, most_modes), data
        return data

    def has_kinks(self) -> bool:
        """Return whether the equation has one, in the fields or in x."""
        symbols = self.modal.symbols
        is_kinked = symbols.terms.varies and len(symbols.equation.kinks(symbols.interval)[0]) > 0
        return is_kinked or not symbols.terms.is_smooth

    def can_serve(self) -> bool:
        return True

    def sees_inputs(self, outcome: Outcome[FourierPlan]) -> bool:
        return bool(outcome.resolution["modes"] >= self.modal.fewest_modes)

    def first_plan(self, aim: float, most_size: int, refinement: int = 1) -> FourierPlan:
        fewest = min(refinement * self.modal.fewest_modes, _MOST_MODES)
        most = min(max(MODES_A_CELL * most_size, fewest), _MOST_MODES)
        return FourierPlan(max(aim, STRICTEST_AIM), most, fewest, self.goal.error)

    def refinable(self, plan: FourierPlan) -> tuple[bool, bool]:
        return True, True

    def finer_plan(self, outcome: Outcome[FourierPlan], gain: float) -> FourierPlan:
        plan = outcome.plan
        modes = min(int(plan.most_modes * gain), _MOST_MODES)
        aim = max(plan.aim / gain, STRICTEST_AIM)
        return FourierPlan(aim, modes, plan.fewest_modes, plan.target / gain)

    def cost_ratio(self, outcome: Outcome[FourierPlan], gain: float) -> float:
        is_capped = outcome.resolution["modes"] >= outcome.plan.most_modes
        is_slow = is_capped or self.problem.has_kinks_or_samples or self.has_kinks()
        return gain ** _COST_EXPONENTS[is_slow]

    def checking_plan(self, outcome: Outcome[FourierPlan], space: bool, time: bool) -> None:
        return None  # a case fixes nothing of this basis

    def read_plan(self, stored: Stored) -> FourierPlan:
        return FourierPlan(**stored)
