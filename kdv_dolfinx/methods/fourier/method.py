"""The Fourier basis, behind the interface that the search and the drivers use."""

import math
from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.goal import DIED_AWAY, NORM_FLOOR
from kdv_dolfinx.discretisation import Frame, Outcome, Plan, Stored
from kdv_dolfinx.methods.fourier.costs import Race
from kdv_dolfinx.methods.fourier.planner import FourierPlan, FourierPlanner
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.spectral import series
from kdv_dolfinx.spectral.kernel import ORDER
from kdv_dolfinx.spectral.stepper import ModalStepper

_SAFETY = 1.5  # the check has errors too, which may hide some of the answer's
_VALUES_A_BATCH = 2**21  # of the samples that one call may pass
_HISTORY_RATIO = 1.1  # of the times at which the error is noted
# With a kink, more modes help slowly. So the error is judged at these shares of the duration.
_TRIALS = (0.3, 0.9)
_LOOKS = 16  # in a driven run, after each of which only further growth is a sign of blow-up


class FourierMethod(FourierPlanner):
    """Galerkin's method on Fourier modes, with exponential Adams steps."""

    basis = "fourier"
    give_way: Callable[[], Plan | None] | None = None
    """Under `auto`: changes to elements and returns their first plan, unless they cannot serve."""

    def start(
        self, plan: FourierPlan, comm: MPI.Comm, saved: Stored | None, sample_times: np.ndarray
    ) -> "FourierIntegrator":
        return FourierIntegrator(self, plan, saved, sample_times)


class FourierIntegrator:
    """A stepper, with the samples of its last call."""

    def __init__(
        self, method: FourierMethod, plan: FourierPlan, saved: Stored | None, times: np.ndarray
    ) -> None:
        self._method, self._plan, self._problem = method, plan, method.problem
        self._times = np.ascontiguousarray(times, float)
        origin = saved["stepper"] if saved else method.data(plan)
        self._stepper = ModalStepper(method.course, plan.aim, plan.most_modes, origin)
        self._sample_times, self._samples = np.array([self.time]), self._stepper.solutions()[None]
        output, domain = self._problem.case.output, self._problem.case.domain
        self._phases = (np.array(output.gauges) - domain.interval[0]) / domain.length
        self._gauge_squares = saved["gauge_squares"] if saved else np.zeros((2, len(self._phases)))
        self._first_peak, self._next_look = saved["first_peak"] if saved else self._peak(), 0.0
        self._history: list[list[float]] = saved["history"] if saved else []
        self._race = Race(*saved["race"]) if saved else Race()
        self._is_on_trial = bool(method.give_way) and plan.is_first and method.has_kinks()

    @property
    def time(self) -> float:
        return self._stepper.control.time

    @property
    def steps(self) -> int:
        return self._stepper.control.steps

    @property
    def size(self) -> int:
        return self._method.size_of(self._stepper.kernel.active_modes)

    @property
    def shrinkage(self) -> float:
        control = self._stepper.control
        return control.longest_taken / control.age[1]

    def advance(self, frame_time: float) -> None:
        stepper, times, duration = self._stepper, self._times, self._stepper.course.duration
        batch = max(_VALUES_A_BATCH // stepper.kernel.points, 1)
        first = int(times.searchsorted(self.time, "right"))
        last = (first // batch + 1) * batch
        until = times[min(last, len(times)) - 1]
        trials = [share * duration for share in _TRIALS if self._is_on_trial]
        until = min([until, *(time for time in trials if time > self.time)])
        self._samples = stepper.advance(times[first:last], until)
        self._sample_times = times[first : first + len(self._samples)]
        if self._problem.case.output.gauge_times and len(self._samples):
            answer, check = series.at_phases(self._samples, self._phases).swapaxes(0, 1)
            self._gauge_squares += np.square([answer, answer - check]).sum(axis=(1, 2))
        is_due = self.time >= self._next_look or self.time in stepper.course.marks
        if stepper.course.least_norm and is_due:
            self._first_peak = max(self._first_peak, self._peak())
            self._next_look = self.time + duration / _LOOKS

    def _answers(self, elapsed: np.ndarray) -> np.ndarray:
        return self._samples[self._sample_times.searchsorted(elapsed), 0]

    def frames(self, elapsed: np.ndarray) -> list[Frame]:
        problem, symbols = self._problem, self._stepper.course.symbols
        with off_the_clock():
            modes, t, terms = self._answers(elapsed), problem.case.time.at(elapsed), symbols.terms
            points = series.good_size(3 * modes.shape[-1])
            _, densities = symbols.on_grid(
                terms.densities, terms.density_inputs, modes.swapaxes(0, 1), points, t[:, None]
            )
            numbers = dict(
                zip(problem.equation.invariants, symbols.period * densities.mean(2), strict=True)
            )
            numbers.setdefault("l2_norm", np.sqrt(symbols.period * series.energies(modes).sum(1)))
            rows = np.array([numbers[name] for name in problem.series_names]).T.tolist()
            values = series.on_points(modes, problem.case.output.points)
            return list(map(Frame, t.tolist(), values, rows, series.at_phases(modes, self._phases)))

    def gauges(self, elapsed: np.ndarray) -> np.ndarray:
        return series.at_phases(self._answers(elapsed), self._phases)

    def function(self, elapsed: float) -> Piecewise:
        (modes,) = self._answers(np.array([elapsed]))
        return series.as_piecewise(modes, self._problem.case.domain.interval)

    def _peak(self) -> float:
        values = series.on_points(self._stepper.solutions()[0], self._stepper.kernel.points)
        return float(np.abs(values).max())

    def growth(self) -> float:
        first = self._first_peak or math.inf
        return float(np.nan_to_num(self._peak() / first, nan=math.inf))

    def better_plan(self) -> Plan | None:
        control, method = self._stepper.control, self._method
        error = _SAFETY * control.distance / (max(control.largest_norm, control.least_norm) or 1)
        if method.give_way and self._plan.is_first:
            ahead = 1 / max(self.time / control.duration, _TRIALS[0])
            has_failed = self._is_on_trial and error * ahead > method.goal.error
            if has_failed or self._race.is_lost(self._stepper, method.goal.error):
                if plan := method.give_way():
                    return plan
                method.give_way = None
        if not self._history or self.time > _HISTORY_RATIO * self._history[-1][0]:
            self._history.append([self.time, error])
        return method.rescue(self._plan, self._history, self.time, error)

    def snapshot(self) -> Stored:
        return {
            "stepper": self._stepper.snapshot(),
            "gauge_squares": self._gauge_squares.copy(),
            "first_peak": self._first_peak,
            "history": list(self._history),
            "race": self._race.stored(),
        }

    def _estimate(self) -> float:
        size, distance, shared = self._stepper.errors()
        largest = self._stepper.control.largest_norm
        reference = (largest if size < DIED_AWAY * largest else size) or 1.0
        estimate = _SAFETY * math.hypot(distance, shared) / reference
        if gauge_times := self._problem.case.output.gauge_times:
            levels, errors = np.sqrt(self._gauge_squares / len(gauge_times.times))
            floor = NORM_FLOOR * max(levels.max(), largest) or 1.0
            relative = np.hypot(errors, shared) / np.maximum(levels, floor)
            estimate = max(estimate, _SAFETY * float(relative.max()))
        return estimate

    def outcome(self) -> Outcome[FourierPlan]:
        stepper, control, domain = self._stepper, self._stepper.control, self._problem.case.domain
        end = series.as_piecewise(stepper.solutions()[0], domain.interval)
        return Outcome(
            plan=replace(self._plan, is_first=False, rescues=0),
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
            unresolved=control.tail / (control.largest_norm or 1),
            warnings=[],
            estimate=self._estimate(),
        )
