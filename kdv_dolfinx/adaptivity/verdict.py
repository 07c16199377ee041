"""What to tell a user whose tolerance was missed: the cause, and a remedy that suits it."""

import enum
from dataclasses import dataclass

from kdv_dolfinx.problem.problem import Problem

_WORTH_A_WARNING = 1e-3  # the error of an open part, where no tolerance was given
_USELESS = 0.25  # an error that no looser tolerance makes acceptable
_CHAOTIC_AMPLIFICATION = 1e6  # of local errors; long runs of regular waves stay below it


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


@dataclass(frozen=True)
class Cause:
    """A feature of the problem that slows convergence: a clause, and a sentence of advice."""

    finding: str
    remedy: str


@dataclass(frozen=True)
class Verdict:
    """How a search ended.

    Attributes:
        local_error: That of the best attempt.
        failure: What went wrong in a finer attempt, if that is the obstacle.
    """

    tolerance: float | None
    estimate: float | None
    obstacle: Obstacle
    local_error: float = 0.0
    failure: str = ""

    @property
    def falls_short(self) -> bool:
        if self.estimate is not None and self.estimate <= (self.tolerance or _WORTH_A_WARNING):
            return False
        return bool(self.tolerance or self.obstacle)

    def message(self, problem: Problem, feature: Cause | None) -> str:
        """Return the warning for a search that fell short, given the problem's worst feature."""
        missed = "Refinement stopped"
        if self.tolerance:
            missed = f"The tolerance {self.tolerance:g} was not reached"
        reached = "is unknown" if self.estimate is None else f"is about {self.estimate:.1e}"
        cause = self._cause(problem.case.budget, feature)
        return f"{missed}: the error {reached}, and {cause.finding}. {cause.remedy}"

    def _cause(self, budget: float, feature: Cause | None) -> Cause:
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
        if feature:
            return Cause(f"{stop}, because {feature.finding}", feature.remedy)
        if self.obstacle is Obstacle.FAILURE:
            return Cause(stop, f"It said: {self.failure}")
        if self.estimate and self.estimate > _CHAOTIC_AMPLIFICATION * self.local_error > 0:
            return Cause(
                f"{stop}, because small errors grow {self.estimate / self.local_error:.0e}-fold, "
                "as in a chaotic or unstable solution",
                "End the run earlier, or rely on its statistics and not on its shape.",
            )
        if self.estimate and self.estimate > _USELESS:
            return Cause(stop, "Raise accuracy.budget, or end the run earlier.")
        return Cause(stop, f"{loosen}, or raise accuracy.budget.")
