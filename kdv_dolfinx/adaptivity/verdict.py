"""What to tell a user whose tolerance was missed: the cause, and a remedy that suits it."""

import enum
import math
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import USELESS_ERROR, VISIBLE_ERROR
from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps, seam_coefficients
from kdv_dolfinx.polynomials.breaks import breaks
from kdv_dolfinx.problem.problem import Problem

_CHAOTIC_AMPLIFICATION = 1e6  # of local errors; long runs of regular waves stay below it
_NOISE_ORDER = 6  # differences of this order keep little of a smooth record, and all of its noise


class Obstacle(enum.StrEnum):
    """Why the search ended. The values are stored in checkpoints."""

    NONE = ""
    BUDGET = "budget"
    SLOW = "slow"
    ROUND_OFF = "round-off"
    FAILURE = "failure"
    LIMITS = "limits"
    FIXED_CELLS = "fixed cells"
    FIXED_STEP = "fixed step"
    FIXED_BOTH = "fixed cells and step"


_FIXED = {
    Obstacle.FIXED_CELLS: "domain.cells",
    Obstacle.FIXED_STEP: "time.step",
    Obstacle.FIXED_BOTH: "domain.cells and time.step",
}


class Cause(NamedTuple):
    """A feature of the problem that slows convergence: a clause, and a sentence of advice."""

    finding: str
    remedy: str


class Verdict(NamedTuple):
    """How a search ended.

    Attributes:
        amplification: How many times the local errors have grown, or 0 if that is not known.
        failure: What went wrong in a finer attempt, if that is the obstacle.
    """

    tolerance: float | None
    estimate: float | None
    obstacle: Obstacle
    amplification: float = 0.0
    failure: str = ""

    @property
    def falls_short(self) -> bool:
        if self.estimate is not None and self.estimate <= (self.tolerance or VISIBLE_ERROR):
            return False
        return bool(self.tolerance or self.obstacle)

    def message(self, problem: Problem, aim: float) -> str:
        """Return the warning for a search that fell short of the error that it aimed at."""
        missed = "Refinement stopped"
        if self.tolerance:
            missed = f"The tolerance {self.tolerance:g} was not reached"
        reached = "is unknown" if self.estimate is None else f"is about {self.estimate:.1e}"
        cause = self._cause(problem, aim)
        return f"{missed}: the error {reached}, and {cause.finding}. {cause.remedy}"

    def _cause(self, problem: Problem, aim: float) -> Cause:
        budget = problem.case.budget
        loosen = "Loosen the tolerance"
        if self.estimate is not None:
            loosen += f" to {2 * self.estimate:.0e}"
        if self.obstacle in _FIXED:
            remedy = 'Refine that, or set it to "auto".'
            return Cause(f"the case fixes {_FIXED[self.obstacle]}", remedy)
        if self.obstacle is Obstacle.LIMITS:
            remedy = 'Set domain.cells and time.step to "auto".'
            return Cause("the degree and the stages are at their limits", remedy)
        if self.obstacle is Obstacle.ROUND_OFF:
            return Cause("finer attempts agree no better, as with round-off", f"{loosen}.")
        stop = {
            Obstacle.FAILURE: "a finer attempt failed",
            Obstacle.SLOW: f"it falls too slowly for accuracy.budget, {budget:g} s",
        }.get(self.obstacle, f"more would exceed accuracy.budget, {budget:g} s")
        if feature := _slow_feature(problem, aim):
            return Cause(f"{stop}, because {feature.finding}", feature.remedy)
        if self.obstacle is Obstacle.FAILURE:
            return Cause(stop, f"It said: {self.failure}")
        if self.amplification > _CHAOTIC_AMPLIFICATION:
            return Cause(
                f"{stop}, because small errors grow {self.amplification:.0e}-fold, "
                "as in a chaotic or unstable solution",
                "End the run earlier, or rely on its statistics and not on its shape.",
            )
        if self.estimate and self.estimate > USELESS_ERROR:
            return Cause(stop, "Raise accuracy.budget, or end the run earlier.")
        return Cause(stop, f"{loosen}, or raise accuracy.budget.")


def _slow_feature(problem: Problem, tolerance: float) -> Cause | None:
    """Return the likeliest reason for slow convergence in the data or the coefficients."""
    if problem.coefficient_error > tolerance:
        return Cause(
            "the form cannot compute its coefficients more closely, as from a noisy profile",
            "Smooth the profile, with average for example, or loosen the tolerance.",
        )
    if problem.input_error > tolerance:
        return Cause(
            "the data or a coefficient is singular, or has too many waves to be sampled",
            "Smooth it, or loosen the tolerance.",
        )
    if names := seam_coefficients(problem):
        return Cause(
            f"{' and '.join(names)} jumps at the seam, where the interval's ends meet",
            "Give the interval ends with [boundary], or make that periodic.",
        )
    if coefficient_jumps(problem)[1]:
        return Cause("a coefficient jumps or has a kink", "Smooth it, with tanh for example.")
    if problem.samples and (noise := _noise(problem.samples[1])) > tolerance:
        return Cause(
            f"the samples are noisy, by about {noise:.0e} of their norm",
            "Smooth them, or loosen the tolerance to that level.",
        )
    left, right = problem.case.domain.interval
    for order, defect in enumerate(("jumps", "has a kink")):
        if len(places := breaks(problem.initial, order, problem.case.domain.periodic)):
            x = np.round(places[0], 6 - math.floor(math.log10(right - left))) + 0
            return Cause(
                f"the initial data {defect} at x = {x:g}, which sheds ever shorter waves",
                "Round it off, with tanh for example, or loosen the tolerance.",
            )
    slopes = np.abs(problem.initial.derivative().ends())
    is_even = [name not in problem.equation.form.odd for name in problem.equation.fields]
    for side, end in enumerate(problem.case.ends):
        if end.kind == "wall" and (slopes[is_even, -side, side] > tolerance * slopes.max()).any():
            return Cause(
                f"the initial data slopes at the {end.side} wall, whose mirror makes that a kink",
                "Start further from the wall, add the mirror image, or loosen the tolerance.",
            )
    return None


def _noise(values: np.ndarray) -> float:
    if values.shape[1] <= 2 * _NOISE_ORDER or not values.any():
        return 0.0
    squares = np.square(np.diff(values, _NOISE_ORDER)) / math.comb(2 * _NOISE_ORDER, _NOISE_ORDER)
    return float(np.sqrt(squares.mean() / np.square(values).mean()))
