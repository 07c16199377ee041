"""The adaptive search for an accuracy: attempts, each finer throughout, until the estimate is met.

Each attempt adapts to a bound on its local errors. The distance between the last two gives the
error of the finer. What the case fixes is refined once more at the end, only to measure its share.
"""

import enum
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.adaptivity.budget import Budget
from kdv_dolfinx.adaptivity.estimator import LEAST_GAIN, RichardsonEstimator
from kdv_dolfinx.adaptivity.goal import DEFAULT_TOLERANCE, Goal, record_distance
from kdv_dolfinx.adaptivity.verdict import Obstacle, Verdict
from kdv_dolfinx.diagnostics.blow_up import is_collapsing, may_be_collapsing
from kdv_dolfinx.discretisation import Integrator, Method, Outcome, Plan, Stored
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.problem.problem import Problem

FEWEST_CHOSEN_CELLS = 16
_LOOSEST_AIM = 0.3
_CONFIRMING_AIM = 1e-3  # a blow-up is sensitive, so a looser attempt's word is not taken for it
# A first attempt that is too slow starts again. Cost goes as aim^(-1/4) and size^3, at worst.
_AIM_EXPONENT, _LOOSENING, _MOST_LOOSENING = 4, 30.0, 1e3
_SIZE_EXPONENT, _COARSENING = 1 / 3, (1.3, 8.0)
_MARGIN = 0.7  # an estimate from two attempts may be low, so it must be this far below the goal
_OPEN_SHARE = 0.5  # of the goal, where a fixed part takes the rest
# Multiples of what a fixed mesh misses, below which shorter steps would only chase its noise.
_MESH_FLOOR, _SLOW_MESH_FLOOR = 0.1, 10.0
_HOPELESS = 300.0  # times the goal


class Role(enum.StrEnum):
    """What an attempt is for. The values are stored in checkpoints."""

    ANSWER = "answer"
    FIXED_CHECK = "fixed check"  # measures the share of what the case fixes
    EXTENDED_RIVAL = "extended rival"  # takes the attempt before the best one to a later end


@dataclass(frozen=True)
class Task:
    """An attempt that is due, from the initial data or from where a finished one ended."""

    plan: Plan
    role: Role = Role.ANSWER
    origin: Stored | None = None


@dataclass(frozen=True)
class Result:
    """A finished attempt, with its gauges' records (thinned) and its last snapshot."""

    outcome: Outcome
    records: np.ndarray | None = None
    snapshot: Stored | None = None


class Search:
    """Decides on the next attempt. Times are seconds of solving, the same on every rank.

    Attributes:
        due: The attempts that are planned, in order; empty when the search is over.
        best: The result so far, from attempt `best_number`.
        rival: The one before it.
        number: That of the first due attempt.
        aim: The error that the first attempt aims at.
        covered: Whether the attempts so far have differed in space, and in time.
    """

    def __init__(self, problem: Problem, method: Method, goal: Goal) -> None:
        self._problem, self.method, self.goal = problem, method, goal
        self._budget = Budget(problem.case.budget)
        self.due: list[Task] = []
        self.best: Result | None = None
        self.rival: Result | None = None
        self.estimator = RichardsonEstimator()
        self.estimate: float | None = None
        self.number, self.best_number, self.started, self.aim = 1, 0, 0.0, goal.error
        self.covered, self.obstacle, self.failure = (False, False), Obstacle.NONE, ""

    def begin(self) -> None:
        self.due = [Task(self.method.first_plan(self.aim, self._budget.most_cells))]

    def extend(self, best: Result, rival: Result | None) -> None:
        """Begin by taking the last two attempts of a shorter run on to the new end."""
        self.due = [Task(best.outcome.plan, Role.ANSWER, best.snapshot)]
        if rival:
            self.due.insert(0, Task(rival.outcome.plan, Role.EXTENDED_RIVAL, rival.snapshot))

    @property
    def plan(self) -> Plan:
        """The plan that is due, or else that of the best attempt."""
        if self.due:
            return self.due[0].plan
        assert self.best
        return self.best.outcome.plan

    def verdict(self) -> Verdict:
        local_error = (self.best and self.best.outcome.local_error) or 0.0
        return Verdict(self.goal.tolerance, self.estimate, self.obstacle, local_error, self.failure)

    def _next(self, now: float, *tasks: Task, obstacle: Obstacle = Obstacle.NONE) -> None:
        self.due, self.started, self.obstacle = list(tasks), now, obstacle
        self.number += 1

    def abandons(self, integrator: Integrator, now: float) -> bool:
        """Return whether a running attempt costs too much, and if so plan what follows."""
        goal, budget, spent = self.goal, self._budget, now - self.started
        if goal.is_fixed:
            return False
        if budget.allows_restart(now) and (plan := integrator.better_plan()):
            self._next(now, Task(plan))
            return True
        if self.best:
            # A fixed resolution is the user's own choice of cost, and checking it costs no less.
            if budget.is_spent(now) and self.due[0].role is not Role.FIXED_CHECK:
                self._next(now, obstacle=Obstacle.BUDGET)
            return not self.due
        time = self._problem.case.time
        try:
            if goal.open_step and is_collapsing(integrator, time, budget.is_patient(spent)):
                return False
        except SolverError:
            if not (self.aim > _CONFIRMING_AIM and budget.is_patient(now)):
                raise
            self.aim = _CONFIRMING_AIM
            self._next(now, Task(self.method.first_plan(self.aim, budget.most_cells)))
            return True
        overrun = budget.overrun(spent, integrator.steps, integrator.time / time.duration)
        can_loosen = self.aim < _LOOSEST_AIM and goal.open_step
        can_coarsen = goal.open_cells and integrator.size > FEWEST_CHOSEN_CELLS
        is_fresh = self.due[0].origin is None
        if overrun > 1 and is_fresh and budget.allows_restart(now) and (can_loosen or can_coarsen):
            if budget.is_patient(now) and may_be_collapsing(integrator):
                return False
            loosening = min(_LOOSENING * overrun**_AIM_EXPONENT, _MOST_LOOSENING)
            self.aim = min(self.aim * loosening, _LOOSEST_AIM)
            size = integrator.size / np.clip(overrun**_SIZE_EXPONENT, *_COARSENING)
            self._next(now, Task(self.method.first_plan(self.aim, int(size))))
            return True
        if overrun and budget.is_spent(now) and goal.open_cells and goal.open_step:
            raise SolverError(
                f"accuracy.budget, {budget.seconds:g} s, ran out at t = "
                f"{time.at(integrator.time):.6g}, even at a coarse resolution. Raise it, or end "
                "the run earlier."
            )
        return False

    def failed(self, error: SolverError, now: float) -> None:
        """Keep the best result if there is one, or else raise."""
        if self.best is None:
            raise error
        self.failure = str(error)
        self._next(now, obstacle=Obstacle.FAILURE)

    def finished(self, result: Result, now: float) -> None:
        """Take in the due attempt's result, and plan what follows."""
        role = self.due[0].role
        if role is Role.FIXED_CHECK:
            return self._add_fixed_share(result, now)
        if role is Role.EXTENDED_RIVAL:
            self.rival = result
            return self._next(now, *self.due[1:])
        self.rival, self.best, self.best_number = self.best or self.rival, result, self.number
        if self.rival:
            coarse, fine = self.rival.outcome.local_error, result.outcome.local_error
            gain = coarse / fine if coarse and fine else LEAST_GAIN
            self.estimator.add(gain, self._distance(self.rival, result))
            estimate = self.estimator.estimate(self.goal.is_rough)
            self.estimate = max(estimate, result.outcome.least_error)
            self.covered = self.method.refinable(self.rival.outcome.plan)
        if result.outcome.estimate is not None:
            self.estimate, self.covered = result.outcome.estimate, (True, True)
        return self._plan_after(result.outcome, now)

    def _distance(self, coarse: Result, fine: Result) -> float:
        largest = fine.outcome.largest_norm
        distance = self.goal.distance(coarse.outcome.end, fine.outcome.end, largest)
        if coarse.records is None or fine.records is None:
            return distance
        level = largest / self._problem.case.domain.length**0.5
        return max(distance, record_distance(coarse.records, fine.records, level))

    def _plan_after(self, outcome: Outcome, now: float) -> None:
        method, estimator, estimate = self.method, self.estimator, self.estimate
        refinable = method.refinable(outcome.plan)
        goal = self.goal.error * (1 if all(refinable) else _OPEN_SHARE)
        if outcome.estimate is None and estimate is not None:
            goal *= _MARGIN
        if not refinable[0]:
            goal = max(goal, _MESH_FLOOR * outcome.unresolved)
        if estimator.is_slow() and not self.goal.tolerance:
            goal = max(goal, DEFAULT_TOLERANCE, _SLOW_MESH_FLOOR * outcome.unresolved)
        if not any(refinable) or (estimate is not None and estimate <= goal):
            return self._check_fixed_parts(outcome, now)
        if estimator.is_stalled():
            return self._next(now, obstacle=Obstacle.ROUND_OFF)
        was_loosened = self.aim > self.goal.error
        is_hopeless = estimator.is_slow() and was_loosened and (estimate or 0) > _HOPELESS * goal
        if is_hopeless and not self._budget.is_patient(now):
            return self._next(now, obstacle=Obstacle.SLOW)
        gain = self._budget.affordable_gain(
            estimator.next_gain(estimate, goal, self.goal.is_rough),
            now,
            now - self.started,
            lambda gain: method.cost_ratio(outcome, gain),
        )
        if gain is None:
            return self._next(now, obstacle=Obstacle.BUDGET)
        return self._next(now, Task(method.finer_plan(outcome, gain)))

    def _check_fixed_parts(self, outcome: Outcome, now: float) -> None:
        if not self.goal.tolerance:
            return self._next(now)
        space, time = self.covered
        if space and time:  # the obstacle counts only if the goal was missed
            return self._next(now, obstacle=Obstacle.LIMITS)
        plan, _ = self.method.halved_plan(outcome, not space, not time)
        return self._next(now, Task(plan, Role.FIXED_CHECK))

    def _add_fixed_share(self, check: Result, now: float) -> None:
        assert self.best
        space, time = self.covered
        _, order = self.method.halved_plan(self.best.outcome, not space, not time)
        self.estimate = (self.estimate or 0) + self._distance(self.best, check) / (1 - 0.5**order)
        fixed = Obstacle.FIXED_STEP if space else Obstacle.FIXED_CELLS
        self._next(now, obstacle=fixed if space or time else Obstacle.FIXED_BOTH)
