"""The search for an accuracy: attempts, each finer throughout, until the last two agree.

The first attempt adapts its steps and its mesh as it goes; the later ones follow its schedule. The
difference between two is the error of the coarser, and so bounds that of the finer. What the case
fixes is refined once more at the end, only to measure its share of the error.
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

from kdv_dolfinx.adaptivity.estimator import Evidence
from kdv_dolfinx.adaptivity.planner import DEFAULT_TOLERANCE, FEWEST_CHOSEN_CELLS, Planner, scaled
from kdv_dolfinx.diagnostics.health import BLOW_UP_GROWTH
from kdv_dolfinx.drivers.attempt import Attempt, Outcome
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.limits import MOST_CELLS
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.integrator import Plan
from kdv_dolfinx.timestepping.runge_kutta import collocation

_LOOSEST_AIM = 0.3
_CELLS_PER_SECOND = 250  # of the budget, as the cap on the first attempt's mesh


@dataclass
class _Progress:
    number: int = 1
    aim: float = 0.0
    started: float = 0.0
    checking: bool = False
    covered: tuple[bool, bool] = (False, False)
    gains: list[float] = field(default_factory=list)
    differences: list[float] = field(default_factory=list)
    estimate: float | None = None
    obstacle: str = ""
    best_number: int = 0


class Search:
    """Decides on the next attempt. Times are seconds of solving, the same on every rank.

    Attributes:
        plan: The attempt that is due, or None when the search is over.
        best: The result so far.
    """

    def __init__(self, problem: Problem, ranks: int, saved: dict[str, Any] | None = None) -> None:
        self._budget = problem.case.budget
        self.planner = Planner(problem, ranks)
        self.plan: Plan | None
        if saved:
            self.progress = _Progress(**saved["progress"])
            self.plan = saved["plan"] and Plan(**saved["plan"])
            self.best = saved["best"] and Outcome.from_dict(saved["best"])
        else:
            self.progress, self.best = _Progress(aim=self.planner.goal), None
            most_cells = int(min(_CELLS_PER_SECOND * self._budget, MOST_CELLS))
            self.plan = self.planner.first(self.planner.goal, most_cells)

    def snapshot(self) -> dict[str, Any]:
        parts = {"progress": self.progress, "plan": self.plan, "best": self.best}
        return {name: part and dataclasses.asdict(part) for name, part in parts.items()}

    def _next(self, plan: Plan | None, now: float, obstacle: str = "") -> None:
        self.plan = plan
        self.progress.number += 1
        self.progress.started, self.progress.obstacle = now, obstacle or self.progress.obstacle

    def _out_of_budget(self, now: float) -> None:
        self._next(None, now, f"more would exceed accuracy.budget, {self._budget:g} s")

    def abandons(self, attempt: Attempt, now: float) -> bool:
        """Return whether a running attempt costs too much, and if so plan what follows."""
        if self.planner.is_fixed:
            return False
        spent, march = now - self.progress.started, attempt.march
        if self.best:
            # A fixed resolution is the user's own choice of cost, and checking it costs no less.
            if now > self._budget and not self.progress.checking:
                self._out_of_budget(now)
            return self.plan is None
        too_early = spent < self._budget / (40 if march.steps > 5 else 10)
        if self._is_collapsing(attempt, spent) or too_early:
            return False
        overrun = spent * march.end / march.state.time / (self._budget / 4)
        can_loosen = self.progress.aim < _LOOSEST_AIM and self.planner.open_step
        can_coarsen = self.planner.open_cells and march.cells > FEWEST_CHOSEN_CELLS
        if overrun > 1 and now < self._budget * 0.6 and (can_loosen or can_coarsen):
            self.progress.aim = min(self.progress.aim * min(30 * overrun**4, 1e3), _LOOSEST_AIM)
            cells = march.cells / min(max(overrun ** (1 / 3), 1.3), 8)
            self._next(self.planner.first(self.progress.aim, int(cells)), now)
            return True
        if now > self._budget and self.planner.open_cells and self.planner.open_step:
            raise SolverError(
                f"accuracy.budget, {self._budget:g} s, ran out at t = {march.state.time:.6g}, even "
                "at a coarse resolution. Raise it, or end the run earlier."
            )
        return False

    def _is_collapsing(self, attempt: Attempt, spent: float) -> bool:
        """Return whether the peak grows while the step shrinks; raise if that goes too far."""
        march, health = attempt.march, attempt.health
        shrinkage = march.longest_step / march.state.step
        if shrinkage < 50 or march.done or not self.planner.open_step:
            return False
        health.look(march)
        patient = spent < self._budget / 6
        if health.growth > BLOW_UP_GROWTH and shrinkage > (1e5 if patient else 1e3):
            raise SolverError(
                f"The solution appears to blow up near t = {march.state.time:.6g}: max |u| has "
                f"grown {health.growth:.3g}-fold, and the step has shrunk {shrinkage:.1e}-fold. "
                "End the run before then, or take smaller data."
            )
        return health.growth > 1.5 and patient

    def failed(self, error: SolverError, now: float) -> None:
        """Keep the best result if there is one, or else raise."""
        if self.best is None:
            raise error
        self._next(None, now, f"a finer attempt failed ({str(error).split('. ')[0]})")

    def finished(self, outcome: Outcome, now: float) -> None:
        """Take in an attempt's result, and plan what follows."""
        progress, planner, previous = self.progress, self.planner, self.best
        if progress.checking:
            assert previous
            self._add_fixed_share(previous, outcome)
            return self._next(None, now)
        self.best, progress.best_number = outcome, progress.number
        evidence = Evidence(progress.gains, progress.differences)
        if previous:
            progress.differences.append(previous.end.distance(outcome.end))
            missed = planner.data_miss(outcome.plan) if planner.open_cells else (0.0, False)
            progress.estimate = evidence.estimate(*missed)
        refinable = planner.can_refine(outcome.plan)
        goal = planner.goal * (1 if all(refinable) else 0.5)
        if not refinable[0]:
            goal = max(goal, 0.1 * outcome.health.unresolved)
        is_slow = evidence.efficiency() < 0.5
        if is_slow and not planner.tolerance:  # more steps would only chase the mesh's noise
            goal = max(goal, DEFAULT_TOLERANCE, 10 * outcome.health.unresolved)
        if not any(refinable) or (progress.estimate is not None and progress.estimate <= goal):
            return self._check_fixed_parts(outcome, now)
        if evidence.is_stalled():
            return self._next(None, now, "finer attempts agree no better, as with round-off")
        is_hopeless = is_slow and (progress.estimate or 0) > 300 * goal and progress.aim > goal * 2
        if is_hopeless and now > self._budget / 6:
            return self._next(
                None, now, f"it falls too slowly for accuracy.budget, {self._budget:g} s"
            )
        if (gain := self._affordable(evidence.next_gain(goal), outcome.plan, now)) is None:
            return self._out_of_budget(now)
        progress.gains.append(gain)
        progress.covered = refinable
        return self._next(planner.finer(outcome.plan, gain), now)

    def _affordable(self, gain: float, plan: Plan, now: float) -> float | None:
        allowed = 0.8 * (self._budget - now) / (now - self.progress.started)
        while gain >= 2:
            ratios = self.planner.ratios(plan, gain)
            if math.prod(ratios) <= allowed and max(ratios) <= 16 and ratios[0] <= 4:
                return gain
            gain /= 1.3
        return None

    def _check_fixed_parts(self, outcome: Outcome, now: float) -> None:
        space, time = self.progress.covered
        if not self.planner.tolerance:
            return self._next(None, now)
        if space and time:  # the obstacle counts only if the goal was missed
            return self._next(None, now, "the degree and the stages are at their limits")
        self.progress.checking = True
        plan = scaled(outcome.plan, 1 if space else 2, 1 if time else 2)
        return self._next(plan, now)

    def _add_fixed_share(self, best: Outcome, check: Outcome) -> None:
        progress, (space, time) = self.progress, self.progress.covered
        order = 2 if time else min(collocation(best.plan.scheme, best.plan.stages).order, 2)
        share = best.end.distance(check.end) / (1 - 0.5**order)
        progress.estimate = (progress.estimate or 0) + share
        fixed = [
            name for name, open_ in (("domain.cells", space), ("time.step", time)) if not open_
        ]
        progress.obstacle = f"the case fixes {' and '.join(fixed)}"

    def shortfall(self) -> str | None:
        """Return what to tell the user if the search ended short of its tolerance."""
        progress, tolerance = self.progress, self.planner.tolerance
        estimate = progress.estimate
        if self.planner.is_fixed or (estimate is not None and estimate <= (tolerance or 1e-3)):
            return None
        if not tolerance and not progress.obstacle:
            return None
        reached = "is unknown" if estimate is None else f"is about {estimate:.1e}"
        remedy = (
            'Refine that, or set it to "auto".'
            if progress.checking
            else "Loosen the tolerance, smooth rough or noisy data, set domain.grade for narrow "
            "waves, or raise accuracy.budget."
        )
        missed = (
            f"The tolerance {tolerance:g} was not reached" if tolerance else "Refinement stopped"
        )
        return f"{missed}: the error {reached}, and {progress.obstacle}. {remedy}"
