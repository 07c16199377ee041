"""The Fourier basis, behind the interface that the search and the drivers use."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.diagnostics.blow_up import LOOKS
from kdv_dolfinx.discretisation import Forecast, FrameArrays, Outcome, Stored
from kdv_dolfinx.limits import BLOCK_VALUES
from kdv_dolfinx.methods.fourier import records
from kdv_dolfinx.methods.fourier.costs import CostComparison
from kdv_dolfinx.methods.fourier.planner import (
    MODES_A_CELL,
    STRICTEST_AIM,
    FourierPlan,
    FourierPlanner,
)
from kdv_dolfinx.methods.fourier.trend import ErrorTrend
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.spectral import series
from kdv_dolfinx.spectral.kernel import ERROR_SAFETY, ORDER, ModalStates
from kdv_dolfinx.spectral.stepper import ModalStepper


class FourierMethod(FourierPlanner):
    """Galerkin's method on Fourier modes, with exponential Adams steps."""

    basis = "fourier"

    def start(
        self, plan: FourierPlan, comm: MPI.Comm, saved: Stored | None, sample_times: np.ndarray
    ) -> "FourierIntegrator":
        return FourierIntegrator(self, plan, saved, sample_times)


class FourierIntegrator:
    """A stepper, with the samples of its last call."""

    def __init__(
        self, method: FourierMethod, plan: FourierPlan, saved: Stored | None, times: np.ndarray
    ) -> None:
        self._method = method
        self._plan = plan
        self._problem = method.problem
        self._times = np.ascontiguousarray(times, float)
        modal = method.modal
        if plan.fewest_modes > modal.fewest_modes:
            modal = replace(modal, fewest_modes=plan.fewest_modes)
        bounds = plan.aim, plan.most_modes
        if saved:
            self._stepper = ModalStepper.restored(modal, saved["stepper"], *bounds)
        else:
            self._stepper = ModalStepper.started(modal, method.expansion(*bounds), *bounds)
        self._stepper.control.target = max(plan.aim, plan.target)
        self._sample_times = np.array([self.time])
        self._samples = self._stepper.present()
        gauges = len(self._problem.case.output.gauges)
        self._gauge_squares = saved["gauge_squares"] if saved else np.zeros((2, gauges))
        self._first_peak = saved["first_peak"] if saved else self._peak()
        self._next_look = 0.0
        self._trend = ErrorTrend(list(saved["history"]) if saved else [])
        self._costs = CostComparison(**saved["costs"]) if saved else CostComparison()
        self._frame_errors = [saved["frame_errors"] if saved else np.empty((0, 2))]

    @property
    def time(self) -> float:
        return self._stepper.control.time

    @property
    def steps(self) -> int:
        return self._stepper.control.steps

    @property
    def size(self) -> int:
        return math.ceil(self._stepper.kernel.active_modes / MODES_A_CELL)

    @property
    def shrinkage(self) -> float:
        return self._stepper.control.longest_taken / self._stepper.control.age[1]

    def advance(self, frame_time: float) -> None:
        stepper = self._stepper
        times = self._times
        batch = max(BLOCK_VALUES // stepper.kernel.points, 1)
        first = int(times.searchsorted(self.time, "right"))
        last = (first // batch + 1) * batch
        until = times[min(last, len(times)) - 1]
        self._samples = stepper.advance(times[first:last], until)
        self._sample_times = times[first : first + len(self._samples.sizes)]
        if self._problem.case.output.gauge_times:
            self._gauge_squares += records.gauge_squares(self._problem, self._samples)
        modal = stepper.modal
        # Under forcing, only a sudden growth is a sign of blow-up.
        if modal.least_norms[0] and (self.time >= self._next_look or self.time in modal.marks):
            self._first_peak = max(self._first_peak, self._peak())
            self._next_look = self.time + modal.duration / LOOKS

    def _at(self, elapsed: np.ndarray) -> ModalStates:
        places = self._sample_times.searchsorted(elapsed)
        return ModalStates(*(part[places] for part in self._samples))

    @off_the_clock()
    def frames(self, elapsed: np.ndarray) -> FrameArrays:
        t = self._problem.case.time.at(elapsed)
        symbols = self._stepper.modal.symbols
        values, numbers, errors = records.frame_arrays(self._problem, symbols, self._at(elapsed), t)
        self._frame_errors.append(errors[elapsed > 0])
        return FrameArrays(values, numbers, self.gauges(elapsed))

    def gauges(self, elapsed: np.ndarray) -> np.ndarray:
        return records.at_gauges(self._problem, self._at(elapsed).modes[:, 0])

    def function(self, elapsed: float) -> Piecewise:
        modes = self._at(np.array([elapsed])).modes[0, 0]
        return series.as_piecewise(modes, self._problem.case.domain.interval)

    def _peak(self) -> float:
        values = series.on_points(self._stepper.answer(), self._stepper.kernel.points)
        return float(np.abs(values).max())

    def growth(self) -> float:
        first = self._first_peak or math.inf
        return float(np.nan_to_num(self._peak() / first, nan=math.inf))

    def forecast(self, has_fallback: bool) -> Forecast:
        control = self._stepper.control
        goal = self._method.goal.error
        norm = max(control.largest_norm, control.least_norm) or 1
        error = ERROR_SAFETY * control.distance / norm
        gain = self._trend.needed_gain(self.time / control.duration, error / goal)
        # With a kink, more modes help slowly, and elements can put small cells there.
        is_outpaced = has_fallback and (
            (bool(gain or error > goal) and self._method.has_kinks())
            or self._costs.favours_elements(self._method, self._stepper, len(self._times))
        )
        return Forecast(gain if self._plan.aim > STRICTEST_AIM else 0, is_outpaced)

    def snapshot(self) -> Stored:
        return {
            "stepper": self._stepper.snapshot(),
            "gauge_squares": self._gauge_squares.copy(),
            "frame_errors": np.concatenate(self._frame_errors),
            "first_peak": self._first_peak,
            "history": list(self._trend.history),
            "costs": dict(vars(self._costs)),
        }

    def outcome(self) -> Outcome[FourierPlan]:
        stepper = self._stepper
        control = stepper.control
        domain = self._problem.case.domain
        last = stepper.present()
        end = series.as_piecewise(last.modes[0, 0], domain.interval)
        errors = last.sizes[0], np.concatenate(self._frame_errors), self._gauge_squares
        estimate = float(records.estimated_error(self._problem, *errors, control.largest_norm))
        unresolved = control.tail / (control.largest_norm or 1)
        if self._plan.aim > self._method.goal.error:
            # Modes that were not held to the goal may lack far more than the check shows.
            estimate = max(estimate, unresolved)
        return Outcome(
            plan=self._plan,
            end=end,
            resolution={
                "cells": len(end.nodes) - 1,
                "degree": end.degree,
                "scheme": "exponential-adams",
                "stages": 1,
                "step": control.longest_taken,
                "steps": control.steps,
                "order": ORDER + 1,
                "modes": stepper.kernel.active_modes,
                "points": stepper.kernel.points,
            },
            largest_norm=control.largest_norm * domain.length**0.5,
            local_error=self._plan.aim,
            unresolved=unresolved,
            warnings=[],
            estimate=estimate,
        )
