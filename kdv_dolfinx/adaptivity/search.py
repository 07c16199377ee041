"""The adaptive search for an accuracy: attempts, each finer throughout, until the estimate is met.

Each attempt adapts to a bound on its local errors. The distance between the last two gives the
error of the finer. What the case fixes is refined once more at the end, only to measure its share.
"""

import enum
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.adaptivity.budget import Budget
from kdv_dolfinx.adaptivity.estimator import LEAST_GAIN, RichardsonEstimator, effect_of_losses
from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.adaptivity.traces import Traces
from kdv_dolfinx.adaptivity.verdict import Obstacle, Verdict
from kdv_dolfinx.constants import DEFAULT_TOLERANCE, VISIBLE_ERROR
from kdv_dolfinx.diagnostics.blow_up import is_collapsing, may_be_collapsing
from kdv_dolfinx.discretisation import Integrator, Method, Outcome, Plan, Stored
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.problem.problem import Problem

FEWEST_CHOSEN_CELLS = 16
_LOOSEST_AIM = 0.3
_RESTART_GAIN = 30.0  # the least change of the aim, after a failure or for the budget
_MOST_RESTARTS = 3  # for a foreseen miss
# At worst, cost goes as aim^(-1/4) and as size^3.
_AIM_EXPONENT = 4
_SIZE_EXPONENT = 3
_MOST_LOOSENING = 1e3
_COARSENINGS = (1.3, 8.0)
_MARGIN = 0.7  # an estimate from two attempts may be low, so it must be this far below the goal
_OPEN_SHARE = 0.5  # of the goal, where a fixed part takes the rest
_MESH_FLOOR = 0.1  # of what a fixed mesh misses: shorter steps would only chase its noise
_HOPELESS = 300.0  # times the goal


class Role(enum.StrEnum):
    """What an attempt is for. The values are stored in checkpoints."""

    ANSWER = "answer"
    FIXED_CHECK = "fixed check"  # measures the share of what the case fixes
    EXTENDED_PREVIOUS = "extended previous"  # takes the attempt before the best to a later end


class Task(NamedTuple):
    """An attempt that is due, from the initial data or from where a finished one ended."""

    plan: Plan
    role: Role = Role.ANSWER
    origin: Stored | None = None


@dataclass(frozen=True)
class Result:
    """A finished attempt, with its last snapshot."""

    outcome: Outcome
    traces: Traces
    snapshot: Stored | None = None

    @property
    def level(self) -> float:
        """The largest root mean square that the solution had."""
        nodes = self.outcome.end.nodes
        return self.outcome.largest_norm / float(nodes[-1] - nodes[0]) ** 0.5

    @cached_property
    def magnification(self) -> float:
        return self.traces.magnification(self.level)


class Search:
    """Decides on the next attempt. Times are seconds of solving, the same on every rank.

    Attributes:
        due: The attempts that are planned, in order; empty when the search is over.
        best: The result so far, from attempt `best_number`.
        previous: The one before it.
        number: That of the first due attempt.
        aim: The error that the first attempt aims at.
        covered: Whether the attempts so far have differed in space, and in time.
        failure: What the last attempt that failed said, or nothing if none has.
    """

    def __init__(
        self, problem: Problem, goal: Goal, method: Method, fallback: Method | None
    ) -> None:
        """`fallback` is the method that may take over from the first."""
        self._problem = problem
        self._budget = Budget(problem.case.budget)
        self.goal = goal
        self.method = method
        self.fallback = fallback
        self.due: list[Task] = []
        self.number = 1
        self.started = 0.0
        self.aim = goal.error
        self._inputs_fall_short = problem.input_error > goal.error  # so must every attempt
        if self._inputs_fall_short:
            self.aim = min(LEAST_GAIN * problem.input_error, _LOOSEST_AIM)
        self.obstacle = Obstacle.NONE
        self.failure = ""
        self._forget_results()

    def _forget_results(self) -> None:
        self.best: Result | None = None
        self.previous: Result | None = None
        self.best_number = 0
        self.estimator = RichardsonEstimator()
        self.estimate: float | None = None
        self.covered = (False, False)

    def begin(self, shorter: "Search | None" = None) -> None:
        """Plan the first attempt, or take the last two of a shorter run on to the new end."""
        if not (shorter and shorter.best):
            self.due = [Task(self.method.first_plan(self.aim, self._budget.most_cells))]
            return
        results = {Role.EXTENDED_PREVIOUS: shorter.previous, Role.ANSWER: shorter.best}
        self.due = [
            Task(result.outcome.plan, role, result.snapshot)
            for role, result in results.items()
            if result and result.snapshot
        ]

    @property
    def plan(self) -> Plan:
        """The plan that is due, or else that of the best attempt."""
        if self.due:
            return self.due[0].plan
        assert self.best
        return self.best.outcome.plan

    @property
    def has_missed(self) -> bool:
        """Whether the search is over, and has not met a tolerance that it was given."""
        return bool(self.goal.tolerance) and not self.due and self.verdict().falls_short

    @property
    def _is_retrying(self) -> bool:
        """Whether the due attempt is to confirm a failure of the first."""
        return bool(self.failure) and not self.best

    def verdict(self) -> Verdict:
        amplification = 0.0
        outcome = self.best.outcome if self.best else None
        # An estimate that only counts unseen features says nothing of how errors grow.
        if outcome and outcome.local_error and self.estimate and self.estimate > outcome.unseen:
            amplification = self.estimate / outcome.local_error
        tolerance = self.goal.tolerance
        return Verdict(tolerance, self.estimate, self.obstacle, amplification, self.failure)

    def _next(self, now: float, *tasks: Task, obstacle: Obstacle = Obstacle.NONE) -> None:
        self.due = list(tasks)
        self.started = now
        self.obstacle = obstacle
        self.number += 1

    def _restart(self, now: float, aim: float, most_cells: int = 0, refinement: int = 1) -> None:
        self.aim = aim
        plan = self.method.first_plan(aim, most_cells or self._budget.most_cells, refinement)
        self._next(now, Task(plan))

    def _changes_method(self, now: float) -> bool:
        """Start again with the fallback if there is one, and return whether there is."""
        fallback = self.fallback
        self.fallback = None
        if not (fallback and fallback.can_serve()):
            return False
        self.method = fallback
        self._forget_results()
        self._restart(now, self.goal.error)
        return True

    def gives_up(self, integrator: Integrator, now: float) -> bool:
        """Return whether a running attempt is given up, and if so plan what follows.

        It is given up once its progress shows that something else would serve better: the result
        in hand, the other basis, or the same with a finer or a coarser aim.
        """
        goal = self.goal
        budget = self._budget
        is_over = integrator.time >= self._problem.case.time.duration
        if goal.is_fixed:
            return False
        if self.best:
            # A fixed resolution is the user's own choice of cost, and checking it costs no less.
            if budget.is_spent(now) and not is_over and self.due[0].role is not Role.FIXED_CHECK:
                self._next(now, obstacle=Obstacle.BUDGET)
            return not self.due
        may_restart = self.due[0].origin is None and budget.allows_restart(now)
        if may_restart:
            forecast = integrator.forecast(has_fallback=self.fallback is not None)
            if forecast.is_outpaced and self._changes_method(now):
                return True
            may_refine = self.number <= _MOST_RESTARTS and self.aim <= goal.error
            if forecast.gain and may_refine and not is_over:
                self._restart(now, self.aim / forecast.gain)
                return True
        try:
            return not is_over and self._is_too_slow(integrator, now, may_restart)
        except SolverError as error:
            self.failed(error, now)
            return True

    def _is_too_slow(self, integrator: Integrator, now: float, may_restart: bool) -> bool:
        """Return whether a first attempt yields to a coarser one. Raise if it cannot end."""
        goal = self.goal
        budget = self._budget
        time = self._problem.case.time
        spent = now - self.started
        if goal.open_step and is_collapsing(integrator, time, budget.is_patient(spent)):
            return False
        overrun = budget.overrun(spent, integrator.steps, integrator.time / time.duration)
        if overrun > 1 and self._is_retrying:
            raise SolverError(self.failure)  # a coarser attempt would only pass over it
        can_loosen = self.aim < _LOOSEST_AIM and goal.open_step
        can_coarsen = goal.open_cells and integrator.size > FEWEST_CHOSEN_CELLS
        if overrun > 1 and may_restart and (can_loosen or can_coarsen):
            if budget.is_patient(now) and may_be_collapsing(integrator):
                return False
            loosening = min(_RESTART_GAIN * overrun**_AIM_EXPONENT, _MOST_LOOSENING)
            size = integrator.size / np.clip(overrun ** (1 / _SIZE_EXPONENT), *_COARSENINGS)
            self._restart(now, min(self.aim * loosening, _LOOSEST_AIM), max(int(size), 1))
            return True
        if overrun and budget.is_spent(now) and goal.open_cells and goal.open_step:
            raise SolverError(
                f"accuracy.budget, {budget.seconds:g} s, ran out at t = "
                f"{time.at(integrator.time):.6g}, even at a coarse resolution. Raise it, or end "
                "the run earlier."
            )
        return False

    def failed(self, error: SolverError, now: float) -> None:
        """Keep the best result, or else try the other basis and a finer mesh before raising."""
        if self.best:
            self.failure = str(error)
            return self._next(now, obstacle=Obstacle.FAILURE)
        # A blow-up is sensitive, so the word of a visibly wrong attempt is not taken for it.
        can_refine = self.goal.open_cells or (self.goal.open_step and self.aim > VISIBLE_ERROR)
        if self._is_retrying or not can_refine or not self._budget.allows_restart(now):
            raise error
        if self._changes_method(now):
            return None
        self.failure = str(error)
        return self._restart(now, min(self.aim / _RESTART_GAIN, VISIBLE_ERROR), refinement=4)

    def finished(self, result: Result, now: float) -> None:
        """Take in the due attempt's result, and plan what follows."""
        role = self.due[0].role
        if role is Role.FIXED_CHECK:
            return self._add_fixed_share(result, now)
        if role is Role.EXTENDED_PREVIOUS:
            self.previous = result
            return self._next(now, *self.due[1:])
        self.previous = self.best or self.previous
        self.best = result
        self.best_number = self.number
        fine = result.outcome
        distance = 0.0
        if self.previous:
            coarse = self.previous.outcome
            gain = (coarse.local_error or 0) / fine.local_error if fine.local_error else 0
            self.covered = self.method.refinable(coarse.plan)
            distance, lost = self._compare(self.previous, result, self.covered)
            self.estimator.add(gain or LEAST_GAIN, distance)
            self.estimate = max(self.estimator.estimate(self.goal.is_rough), lost)
        if fine.estimate is not None:
            # With rough data, an attempt's own check is hardly better than the attempt.
            self.estimate = max(fine.estimate, distance and distance * self.goal.is_rough)
            self.covered = (True, True)
        least = self._least_error(result)
        if self.estimate is not None:
            self.estimate = max(self.estimate, least)
        return self._plan_after(fine, least, now)

    def _least_error(self, result: Result) -> float:
        """Return the error that any two attempts like this one may share."""
        outcome = result.outcome
        factor = result.magnification
        shared = factor * outcome.least_error + (factor - 1) * outcome.faint_waves
        return max(shared, outcome.unseen, self._problem.input_error)

    def _compare(
        self, coarse: Result, fine: Result, refined: tuple[bool, bool]
    ) -> tuple[float, float]:
        """Return two attempts' distance, and the effect of what both lost in the refined parts."""
        at_end = self.goal.distance(coarse.outcome.end, fine.outcome.end, fine.outcome.largest_norm)
        distance = max(at_end, coarse.traces.distance(fine.traces, fine.level))
        losses = (list(itertools.compress(each.outcome.losses, refined)) for each in (coarse, fine))
        return distance, effect_of_losses(distance, fine.magnification, *losses)

    def _goal_after(self, outcome: Outcome) -> float:
        """Return the estimate below which the open parts are refined no further."""
        in_space, in_time = self.method.refinable(outcome.plan)
        goal = self.goal.error * (1 if in_space and in_time else _OPEN_SHARE)
        if outcome.estimate is None:
            goal *= _MARGIN
        if not in_space:
            goal = max(goal, _MESH_FLOOR * outcome.unresolved, outcome.unseen)
        if self.estimator.is_slow() and not self.goal.tolerance:
            goal = max(goal, DEFAULT_TOLERANCE, outcome.unresolved / _MESH_FLOOR)
        return max(goal, self.aim if self._inputs_fall_short else 0)

    def _plan_after(self, outcome: Outcome, least: float, now: float) -> None:
        estimator = self.estimator
        estimate = self.estimate
        goal = self._goal_after(outcome)
        is_met = estimate is not None and estimate <= goal
        if is_met or not any(self.method.refinable(outcome.plan)):
            return self._check_fixed_parts(outcome, now)
        if estimate and estimator.is_stalled(estimate):
            if self._budget.is_patient(now) and self._changes_method(now):
                return None
            return self._next(now, obstacle=Obstacle.ROUND_OFF)
        was_loosened = self.aim > self.goal.error
        is_hopeless = estimator.is_slow() and was_loosened and (estimate or 0) > _HOPELESS * goal
        if is_hopeless and not self._budget.is_patient(now):
            return self._next(now, obstacle=Obstacle.SLOW)
        gain = self._budget.affordable_gain(
            estimator.next_gain(estimate or least, goal, self.goal.is_rough),
            now,
            now - self.started,
            lambda gain: self.method.cost_ratio(outcome, gain),
        )
        if gain is None:
            return self._next(now, obstacle=Obstacle.BUDGET)
        return self._next(now, Task(self.method.finer_plan(outcome, gain)))

    def _check_fixed_parts(self, outcome: Outcome, now: float) -> None:
        if not self.goal.tolerance:
            return self._next(now)
        if plan := self.method.checking_plan(outcome, *self.covered):
            return self._next(now, Task(plan, Role.FIXED_CHECK))
        # The obstacle counts only if the goal was missed.
        obstacle = Obstacle.SLOW if self._inputs_fall_short else Obstacle.LIMITS
        return self._next(now, obstacle=obstacle)

    def _add_fixed_share(self, check: Result, now: float) -> None:
        assert self.best
        space, time = self.covered
        outcome = self.best.outcome
        # Halving is sure to show the second order, if the scheme has it.
        order = 1 if not time and outcome.resolution["scheme"] == "implicit-euler" else 2
        distance, lost = self._compare(self.best, check, (not space, not time))
        total = (self.estimate or 0) + distance / (1 - 0.5**order)
        self.estimate = max(total, lost, self._least_error(self.best))
        fixed = Obstacle.FIXED_STEP if space else Obstacle.FIXED_CELLS
        self._next(now, obstacle=fixed if space or time else Obstacle.FIXED_BOTH)
