"""March a problem from time 0 to its end, at the resolution that a plan states."""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.limits import MOST_STEPS
from kdv_dolfinx.polynomials.piecewise import Piecewise, unresolved_part
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.cfl import cfl_number
from kdv_dolfinx.timestepping.controllers import ControlledSteps, FixedSteps, ScheduledSteps
from kdv_dolfinx.timestepping.runge_kutta import DENSE_STAGES, collocation
from kdv_dolfinx.timestepping.stages import Diverged
from kdv_dolfinx.timestepping.stepper import State, Stepper

_MESH_GROWTH = 1.3


@dataclass(frozen=True)
class Plan:
    """A resolution. Steps are the case's if it has any, else the schedule's, else controlled.

    Attributes:
        step_factor: Multiplies the case's step.
        aim: The error that controlled steps aim at.
        unresolved: The mesh grows, up to `most_cells`, when its unresolved part exceeds this.
        schedule: Rows of a time, and the step and the cells from then on.
    """

    cells: int
    degree: int
    scheme: str
    stages: int
    newton_tolerance: float | None = None
    step_factor: float = 1.0
    aim: float = 0.0
    unresolved: float = 0.0
    most_cells: int = 0
    schedule: np.ndarray | None = None


def odd(cells: float) -> int:
    """Round a number of cells up to an odd one.

    Dispersion is a skew matrix, so with an even number of unknowns it has a second null vector
    besides the constant, and errors pile up in that. An even degree on an odd mesh has none.
    """
    return math.ceil(cells) | 1


def case_step(problem: Problem, cells: int) -> float:
    """Return the case's step on a mesh; its dx is the narrowest cell."""
    case = problem.case
    assert case.time.step
    dx = np.diff(case.domain.nodes(cells)).min()
    cfl = cfl_number(problem) * dx**1.5 if "cfl" in case.time.step.names else 0
    step = min(float(case.time.step(dx=dx, cfl=cfl)), case.time.end)
    if not step >= case.time.end / MOST_STEPS:
        raise InputError(
            f"time.step = {case.time.step.text} is {step:.3g}. Give a positive step that reaches "
            f"time.end in at most {MOST_STEPS:,} steps."
        )
    return step


class March:
    """The time loop. Every method is collective.

    Attributes:
        previous: The state before the last step, on the same mesh as `state`.
        schedule: The steps and cells so far, as in `Plan`.
    """

    def __init__(
        self, problem: Problem, plan: Plan, comm: MPI.Comm, saved: dict[str, Any] | None = None
    ) -> None:
        """Start from the initial data, or from a snapshot."""
        self.problem, self.plan, self._comm = problem, plan, comm
        self.end = problem.case.time.end
        self.steps, self.schedule = 0, list[tuple[float, float, int]]()
        self.longest_step = 0.0
        self._build(saved["cells"] if saved else plan.cells)
        if saved:
            self._restore(saved)
        else:
            self.state = State(0.0, self.space.project(problem.initial))
            self._least_norm = self._forced_norm()
            self.control = self._new_control(0.0)
        self.previous = self.state

    def _build(self, cells: int) -> None:
        case, plan = self.problem.case, self.plan
        self.cells = cells
        nodes = case.domain.nodes(cells)
        self.discrete = DiscreteEquation(self.problem.equation, self._comm, nodes, plan.degree)
        self.space = self.discrete.space
        scheme = collocation(plan.scheme, plan.stages)
        self.stepper = Stepper(self.discrete, scheme, case.time.iteration, plan.newton_tolerance)

    def _forced_norm(self) -> float:
        """Return a norm that forcing will bring u to. Errors in a far smaller u do not matter."""
        if self.problem.equation.autonomous or not self.plan.aim or self.plan.schedule is not None:
            return 0.0
        marks = np.union1d(np.linspace(0, self.end, 9), self.problem.time_marks)
        pieces = list(itertools.pairwise(marks))[:: len(marks) // 100 + 1]
        return 0.1 * max(self.stepper.response(a, self.state.u, b - a) for a, b in pieces)

    def _new_control(self, time: float) -> FixedSteps | ScheduledSteps | ControlledSteps:
        plan = self.plan
        if self.problem.case.time.step:
            return FixedSteps(case_step(self.problem, self.cells) * plan.step_factor, time)
        if plan.schedule is not None:
            return ScheduledSteps(plan.schedule[:, 0].copy(), plan.schedule[:, 1].copy())
        return ControlledSteps(
            plan.aim,
            self.end / 100,
            self.end / 8,
            from_rest=not self.problem.initial.norm(),
            least_norm=self._least_norm,
        )

    @property
    def done(self) -> bool:
        return self.state.time >= self.end

    def advance(self, frame_time: float) -> None:
        """Take one step. Scheduled steps land on the next frame, unless dense output will do."""
        plan = self.plan
        if plan.schedule is not None and plan.schedule[-1, 2] > self.cells:
            ahead = plan.schedule[:, 0].searchsorted(self.state.time + self.state.step, "right")
            if (cells := int(plan.schedule[ahead - 1, 2])) > self.cells:
                self._remesh(cells)
        lands = isinstance(self.control, ScheduledSteps) and self.stepper.scheme.order > 1
        limit = frame_time if lands and plan.stages < DENSE_STAGES else self.end
        marks = self.problem.time_marks
        if not isinstance(self.control, FixedSteps) and len(marks):
            ahead = marks.searchsorted(self.state.time + 1e-10 * self.end)
            limit = min([limit, *marks[ahead : ahead + 1].tolist()])
        new = self.control.take(self.stepper, self.state, limit)
        while self.cells < plan.most_cells and self.unresolved(new.u) > plan.unresolved:
            self._remesh(min(odd(_MESH_GROWTH * self.cells), plan.most_cells))
            new = self.control.take(self.stepper, self.state, limit)
        self.control.accept()
        _, step, cells = self.schedule[-1] if self.schedule else (0, 0, 0)
        if cells != self.cells or abs(new.step - step) > 1e-6 * step:
            self.schedule.append((self.state.time, new.step, self.cells))
        self.previous, self.state = State(self.state.time, self.state.u), new
        self.steps += 1
        self.longest_step = max(self.longest_step, new.step)

    def _remesh(self, cells: int) -> None:
        data = self.piecewise() if self.steps else self.problem.initial
        self._build(cells)
        self.state = State(self.state.time, self.space.project(data))
        if isinstance(self.control, FixedSteps):
            self.control = self._new_control(self.state.time)
        elif isinstance(self.control, ControlledSteps):
            # What the projection loses comes back as the new mesh's noise.
            lost = min(2 * self.piecewise().distance(data), 0.1)
            self.control.unresolved = max(self.control.unresolved, lost)

    def unresolved(self, u: np.ndarray) -> float:
        """Estimate the relative L2 norm of what the mesh misses of u."""
        return unresolved_part(self.space.energies(u, self.discrete.field_count), self._least_norm)

    def piecewise(self) -> Piecewise:
        return self.space.piecewise(self.state.u, self.discrete.field_count)

    def at(self, time: float) -> np.ndarray:
        """Return u at a time within the last step."""
        previous, state = self.previous, self.state
        if time >= state.time - 1e-9 * state.step:
            return state.u
        # Inside a step the collocation polynomial has only the order stages + 1.
        if isinstance(self.control, FixedSteps) and self.plan.stages > 1:
            try:
                return self.stepper.step(previous, time - previous.time, state).u
            except Diverged:
                pass
        return self.stepper.interpolate(previous, state, time)

    def snapshot(self) -> dict[str, Any]:
        """Return all that is needed to go on, on any number of ranks."""
        state, gather = self.state, self.space.gather
        return {
            "cells": self.cells,
            "steps": self.steps,
            "schedule": np.array(self.schedule).reshape(-1, 3),
            "end": self.end,
            "least_norm": self._least_norm,
            "time": state.time,
            "step": state.step,
            "u": gather(state.u),
            "increments": None if state.increments is None else gather(state.increments),
            "control": dataclasses.asdict(self.control),
            "jacobian": self.stepper.system.snapshot(),
        }

    def _restore(self, saved: dict[str, Any]) -> None:
        mine, increments = self.space.indices, saved["increments"]
        self.steps = saved["steps"]
        self.schedule = [(time, step, int(cells)) for time, step, cells in saved["schedule"]]
        self.longest_step = max(saved["schedule"][:, 1], default=0.0)
        increments = None if increments is None else increments[:, mine]
        self.state = State(saved["time"], saved["u"][mine], saved["step"], increments)
        self._least_norm = saved["least_norm"]
        self.control = type(self._new_control(0.0))(**saved["control"])
        if saved["time"] == saved["end"]:  # the run is extended, after what may be a short step
            self.control = self._new_control(saved["time"])
        self.stepper.system.restore(saved["jacobian"])
