"""The Fourier basis, behind the interface that the search and the drivers use."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.goal import DIED_AWAY
from kdv_dolfinx.adaptivity.traces import largest_relative
from kdv_dolfinx.discretisation import Forecast, Frame, Outcome, Stored
from kdv_dolfinx.methods.fourier.costs import CostComparison
from kdv_dolfinx.methods.fourier.planner import STRICTEST_AIM, FourierPlan, FourierPlanner
from kdv_dolfinx.methods.fourier.trend import ErrorTrend
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.spectral import series
from kdv_dolfinx.spectral.kernel import ORDER
from kdv_dolfinx.spectral.stepper import SAFETY, ModalStepper

_VALUES_A_BATCH = 2**21  # of the samples that one call may pass
_LOOKS = 16  # in a driven run, after each of which only further growth is a sign of blow-up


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
        self._method, self._plan, self._problem = method, plan, method.problem
        self._times = np.ascontiguousarray(times, float)
        origin = saved["stepper"] if saved else method.data(plan)
        fewest = max(plan.fewest_modes, method.course.fewest_modes)
        course = replace(method.course, fewest_modes=fewest)
        self._stepper = ModalStepper(course, plan.aim, plan.most_modes, origin)
        self._sample_times, self._samples = np.array([self.time]), self._stepper.solutions()[None]
        output, domain = self._problem.case.output, self._problem.case.domain
        self._phases = (np.array(output.gauges) - domain.interval[0]) / domain.length
        self._gauge_squares = saved["gauge_squares"] if saved else np.zeros((2, len(self._phases)))
        self._first_peak, self._next_look = saved["first_peak"] if saved else self._peak(), 0.0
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
        self._samples = stepper.advance(times[first:last], until)
        self._sample_times = times[first : first + len(self._samples)]
        if self._problem.case.output.gauge_times and len(self._samples):
            self._note_gauge_errors()
        is_due = self.time >= self._next_look or self.time in stepper.course.marks
        if stepper.course.least_norm and is_due:
            self._first_peak = max(self._first_peak, self._peak())
            self._next_look = self.time + duration / _LOOKS

    def _note_gauge_errors(self) -> None:
        distances, shared = self._stepper.error_parts(self._samples, self._sample_times)
        at_gauges = series.at_phases(np.array([self._samples[:, 0], distances]), self._phases)
        self._gauge_squares += np.square(at_gauges).sum(axis=(1, 2))
        # At one point, the modes that both solutions lack may all add up.
        lacking = self._stepper.kernel.modes - self._stepper.kernel.active_modes
        self._gauge_squares[1] += 2 * lacking * np.square(shared).sum()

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
            self._note_errors(elapsed, values)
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

    def forecast(self, has_fallback: bool) -> Forecast:
        control = self._stepper.control
        goal = self._method.goal.error
        error = SAFETY * control.distance / (max(control.largest_norm, control.least_norm) or 1)
        gain = self._trend.needed_gain(self.time / control.duration, error / goal)
        # With a kink, more modes help slowly, and elements can put small cells there.
        is_outpaced = has_fallback and (
            (bool(gain or error > goal) and self._method.has_kinks())
            or self._costs.favours_elements(self._stepper, goal)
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

    def _note_errors(self, elapsed: np.ndarray, values: np.ndarray) -> None:
        """Note each frame's size and error, as root mean squares over the output points."""
        samples = self._samples[self._sample_times.searchsorted(elapsed)]
        _, errors = self._stepper.errors(samples, elapsed, values.shape[-1])
        sizes = np.sqrt(np.square(values).mean(axis=2).sum(axis=1))
        self._frame_errors.append(np.column_stack([errors, sizes])[elapsed > 0])

    def _estimate(self) -> float:
        stepper = self._stepper
        largest = stepper.control.largest_norm
        size, error = stepper.error()
        estimate = error / ((largest if size < DIED_AWAY * largest else size) or 1.0)
        errors, sizes = np.concatenate(self._frame_errors).T
        estimate = max(estimate, largest_relative(errors, sizes, largest))
        if gauge_times := self._problem.case.output.gauge_times:
            levels, errors = np.sqrt(self._gauge_squares / len(gauge_times.times))
            estimate = max(estimate, largest_relative(errors, levels, largest))
        return estimate

    def outcome(self) -> Outcome[FourierPlan]:
        stepper, control, domain = self._stepper, self._stepper.control, self._problem.case.domain
        end = series.as_piecewise(stepper.solutions()[0], domain.interval)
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
            unresolved=control.tail / (control.largest_norm or 1),
            warnings=[],
            estimate=self._estimate(),
        )
