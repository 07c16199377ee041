"""The finite element method, behind the interface that the search and the drivers use."""

import itertools
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.constants import EPSILON, FORCED_SHARE, NORM_FLOOR, ROUND_OFF
from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps
from kdv_dolfinx.diagnostics.health import Health
from kdv_dolfinx.diagnostics.resolution import resolution_warnings, seam_warnings
from kdv_dolfinx.diagnostics.sampling import Sampler
from kdv_dolfinx.discretisation import Forecast, FrameArrays, Outcome, Stored
from kdv_dolfinx.expressions.sampling import PANELS_A_CELL, panels_seen
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.methods.elements.plan import ElementPlan
from kdv_dolfinx.methods.elements.planner import Planner, scheme_for
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.timestepping.cfl import case_step
from kdv_dolfinx.timestepping.controllers import (
    AdaptiveSteps,
    ConstantSteps,
    ErrorScale,
    StepController,
)
from kdv_dolfinx.timestepping.runge_kutta import DENSE_STAGES, collocation
from kdv_dolfinx.timestepping.stepper import Stepper
from kdv_dolfinx.timestepping.time_loop import Setup, TimeLoop

_NEWTON_SPAN = 0.1  # of the duration, within which Newton's errors may add up to its tolerance
_MOST_RESPONSES = 100
# How errors at the end compare with the indicators, from benchmarks.honesty.
_TIME_WEIGHT = 0.5  # beside the indicator in space
_INDICATORS_PER_AIM = 3.0  # a mesh that keeps its bound stays below the aim by this measure
# Times the indicator in time, without and with forcing: Gauss steps damp none of their errors.
_GAUSS_FLOOR = (2.0, 8.0)
_FAINT_WAVES = 20.0  # times the indicator in space, which shows only their first missing mode


class ElementMethod(Planner):
    """Galerkin's method on finite elements, with implicit Runge-Kutta steps."""

    basis = "elements"

    def start(
        self, plan: ElementPlan, comm: MPI.Comm, saved: Stored | None, sample_times: np.ndarray
    ) -> "ElementIntegrator":
        return ElementIntegrator(self, plan, comm, saved)


def _stepper(
    problem: Problem, plan: ElementPlan, comm: MPI.Comm, mesh: Mesh, speed: float
) -> Stepper:
    discrete = DiscreteEquation(problem, comm, mesh, plan.degree, plan.penalised, plan.aim, speed)
    scheme = collocation(plan.scheme or scheme_for(mesh), plan.stages)
    time = problem.case.time
    span = _NEWTON_SPAN * time.duration if plan.aim and not time.newton_tolerance else 0.0
    return Stepper(discrete, scheme, time.iteration, plan.newton_tolerance, span)


def _steps(
    problem: Problem, plan: ElementPlan, scale: ErrorScale, mesh: Mesh, start: float
) -> StepController:
    time = problem.case.time
    if time.step:
        return ConstantSteps(
            lambda mesh: case_step(problem, mesh) * plan.step_factor, mesh, start, time.duration
        )
    ceiling = plan.step_ceiling
    if ceiling is None and (frequency := max((w.frequency for w in problem.incoming), default=0)):
        ceiling = np.array([[0, plan.stages / frequency]])
    return AdaptiveSteps(plan.step_bound, time.duration, scale, ceiling)


class ElementIntegrator:
    """A time loop with its observers."""

    def __init__(
        self, method: ElementMethod, plan: ElementPlan, comm: MPI.Comm, saved: Stored | None
    ) -> None:
        self._method = method
        self._plan = plan
        problem = self._problem = method.problem
        case = problem.case
        floor = 1.0
        if plan.aim:
            floor = min(ROUND_OFF / plan.aim, 1) if problem.case.domain.periodic else NORM_FLOOR
        least = FORCED_SHARE * problem.arriving_norm
        scale = self._scale = ErrorScale(floor, least, from_rest=not problem.initial.norm())
        setup = Setup(
            partial(_stepper, problem, plan, comm),
            partial(_steps, problem, plan, scale),
            method.mesh_controller(plan, scale),
            scale,
            may_move=method.is_adaptive and case.domain.periodic and not case.output.diagnostics,
        )
        loop = self._loop = TimeLoop(problem, setup, saved and saved["loop"])
        self._sampler = Sampler(loop, saved["kato_sum"] if saved else 0.0)
        self._jumping = coefficient_jumps(problem)[0]
        if saved:
            self._health = Health.restored(saved["health"])
        else:
            is_unchecked = not method.goal.tolerance
            scale.least = max(scale.least, self._forced_norm())
            self._health = Health(
                bool(self._jumping),
                is_unchecked and bool(plan.cells),
                loop.controller.probe_times() if is_unchecked else [],
            )
            self._health.observe(loop)

    def _forced_norm(self) -> float:
        """Return a norm that forcing will bring u to."""
        problem = self._problem
        loop = self._loop
        if not (problem.is_driven and self._plan.aim):
            return 0.0
        marks = np.union1d([0, loop.duration], problem.time_marks)
        pieces = list(itertools.pairwise(marks))[:: len(marks) // _MOST_RESPONSES + 1]
        return FORCED_SHARE * max(loop.stepper.response(a, loop.state.u, b - a) for a, b in pieces)

    @property
    def time(self) -> float:
        return self._loop.state.time

    @property
    def steps(self) -> int:
        return self._loop.steps

    @property
    def size(self) -> int:
        return self._loop.discrete.mesh.cells

    @property
    def shrinkage(self) -> float:
        ends = self._problem.ends
        if ends and any(signal.has_just_jumped(self.time) for signal in ends.signals.values()):
            return 1.0  # short steps and a rising peak are then no sign of a blow-up
        return self._loop.longest_step / self._loop.state.step

    def advance(self, frame_time: float) -> None:
        loop = self._loop
        loop.advance(frame_time)
        if self._plan.aim:
            self._scale.note(loop.discrete.spectrum(loop.state.u).norm)
        self._sampler.after_step()
        self._health.observe(loop)

    def frames(self, elapsed: np.ndarray) -> FrameArrays:
        vectors = np.array([self._loop.at(time) for time in elapsed.tolist()])
        with off_the_clock():
            return self._sampler.frames(elapsed, vectors)

    def gauges(self, elapsed: np.ndarray) -> np.ndarray:
        return self._sampler.gauges(elapsed)

    def function(self, elapsed: float) -> Piecewise:
        return self._loop.function(elapsed)

    def forecast(self, has_fallback: bool) -> Forecast:
        return Forecast()  # only a second attempt shows the error

    def growth(self) -> float:
        self._health.look(self._loop)
        return self._health.growth

    def snapshot(self) -> Stored:
        return {
            "loop": self._loop.snapshot(),
            "kato_sum": self._sampler.kato_sum,
            "health": self._health.snapshot(),
        }

    def _unseen(self) -> float:
        problem = self._problem
        in_space = problem.unseen_by(self._loop.discrete.mesh.nodes, self._plan.degree)
        if not problem.case.time.step:  # chosen steps land on the marks
            return in_space
        spacing = self._loop.longest_step / (PANELS_A_CELL * panels_seen(self._plan.stages))
        return max(in_space, problem.panels["t"].missed(spacing))

    def outcome(self) -> Outcome[ElementPlan]:
        loop = self._loop
        plan = self._plan
        health = self._health
        case = self._problem.case
        tolerance = self._method.goal.tolerance
        warnings = seam_warnings(health, self._jumping, tolerance)
        if not tolerance:
            warnings += resolution_warnings(health, self._problem, loop.stepper.scheme.is_gauss)
        scheme = loop.stepper.scheme
        in_space, in_time = loop.mean_indicators
        kept_by_gauss = _GAUSS_FLOOR[self._method.is_forced_ring] * in_time * scheme.is_gauss
        # Indicators fall faster than errors do in time, so no more is claimed than was asked.
        in_time = max(in_time, plan.time_error)
        local_error = max(plan.aim, _INDICATORS_PER_AIM * in_space)
        least_error = 0.0
        if self._method.is_adaptive and plan.stages >= DENSE_STAGES:
            # With rough data, the waves that are too short for either indicator count most.
            if not self._method.goal.is_rough:
                local_error = max(in_space + _TIME_WEIGHT * in_time, EPSILON)
            # Any two attempts fail alike on these; with ends they may have left.
            least_error = loop.controller.stiff_error * case.domain.periodic
            least_error = max(least_error, kept_by_gauss)
        return Outcome(
            plan=replace(plan, steps_taken=np.array(loop.schedule), time_error=in_time),
            end=loop.function(loop.state.time),
            resolution={
                "cells": len(loop.discrete.mesh.cells_within(case.domain.interval)),
                "degree": plan.degree,
                "scheme": "implicit-euler" if scheme.order == 1 else scheme.name,
                "stages": plan.stages,
                "step": float(loop.longest_step),
                "steps": loop.steps,
            },
            largest_norm=self._scale.largest,
            local_error=local_error,
            least_error=least_error,
            unseen=self._unseen(),
            faint_waves=_FAINT_WAVES * in_space,
            losses=(loop.projection_loss, loop.controller.stiff_error),
            unresolved=health.unresolved,
            warnings=warnings,
            meshes=tuple((case.time.at(time), nodes) for time, nodes in loop.meshes),
        )
