"""The step controllers, the estimator and the budget, on small inputs whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from kdv_dolfinx.adaptivity.budget import Budget
from kdv_dolfinx.adaptivity.estimator import LEAST_GAIN, RichardsonEstimator
from kdv_dolfinx.adaptivity.traces import Traces, sketched
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.fem.spectrum import ModalEnergies
from kdv_dolfinx.timestepping.controllers import AdaptiveSteps, ConstantSteps, ErrorScale, next_step
from kdv_dolfinx.timestepping.runge_kutta import collocation
from kdv_dolfinx.timestepping.stages import Diverged
from kdv_dolfinx.timestepping.stepper import State


class Spectra:
    def __call__(self, u):
        return ModalEnergies(None, 0.0, np.array([1.0, 0, 0]), 1.0)

    def products(self, modes):
        return modes @ modes.T


class Rotation:
    """A stepper that is exact for u = (cos wt, sin wt), and diverges beyond a length of step."""

    clock = SimpleNamespace(at=lambda time: time)
    system = SimpleNamespace(round_off=lambda: 0.0)
    discrete = SimpleNamespace(
        spectrum=Spectra(),
    )

    def __init__(self, frequency, stages=6, longest=np.inf):
        self.frequency, self.scheme, self.longest = frequency, collocation("gauss", stages), longest

    def at(self, time):
        return np.array([np.cos(self.frequency * time), np.sin(self.frequency * time)]).T

    def step(self, state, step):
        if step > self.longest:
            raise Diverged("it is too long")
        increments = self.at(state.time + step * self.scheme.nodes) - state.u
        return State(state.time + step, self.at(state.time + step), step, increments)


def times_of(controller, stepper, end=1.0, marks=(), frames=()):
    states = [State(0.0, stepper.at(0.0))]
    while (time := states[-1].time) < end:
        stops = (min(t for t in (*times, end) if t > time) for times in (marks, frames))
        states.append(controller.take(stepper, states[-1], *stops))
        controller.accept()
    return np.array([state.time for state in states])


def adaptive(aim, ceiling=None):
    return AdaptiveSteps(aim, 1.0, ErrorScale(0.0), ceiling)


def test_constant_steps_pass_marks_and_cut_only_the_last():
    times = times_of(ConstantSteps(lambda _: 0.3, None, 0.0, 1.0), Rotation(1), marks=[0.5])
    assert times == pytest.approx([0, 0.3, 0.6, 0.9, 1])


def test_a_constant_step_that_diverges_is_named():
    with pytest.raises(SolverError, match=r"smaller time.step than 0.3"):
        times_of(ConstantSteps(lambda _: 0.3, None, 0.0, 1.0), Rotation(1, longest=0.1))


def test_adaptive_steps_go_as_the_period_and_a_root_of_the_aim():
    def count(frequency, aim):
        return len(times_of(adaptive(aim), Rotation(frequency)))

    assert count(200, 1e-6) / count(100, 1e-6) == pytest.approx(2, rel=0.06)
    # The last mode but one, of degree 5, is the larger.
    assert count(100, 1e-11) / count(100, 1e-6) == pytest.approx(10, rel=0.06)


def test_adaptive_steps_land_on_marks_and_with_few_stages_on_frames():
    stops = {"marks": [0.123], "frames": [0.456]}
    dense, few = (times_of(adaptive(1e-3), Rotation(3, stages), **stops) for stages in (6, 3))
    assert 0.123 in dense and 0.456 not in dense
    assert 0.123 in few and 0.456 in few


def test_adaptive_steps_keep_under_a_ceiling_and_under_what_converges():
    steps = np.diff(times_of(adaptive(0.1, np.array([[0, 0.1], [0.5, 0.02]])), Rotation(1)))
    assert (steps.max(), steps[-1]) == pytest.approx((0.1, 0.02), rel=0.05)
    assert np.diff(times_of(adaptive(0.1), Rotation(1, longest=0.05))).max() <= 0.05
    with pytest.raises(SolverError, match="however short"):
        times_of(adaptive(0.1), Rotation(1, longest=0))


@pytest.mark.parametrize(
    ("excess", "factor"), [(16, 0.5), (1.1, 1), (1e-9, 2), (0, 2), (1e30, 0.05)]
)
def test_the_elementary_controller(excess, factor):
    assert next_step(1.0, 1.0, excess, 4) == pytest.approx(factor)


def estimator_of(errors, gain=LEAST_GAIN):
    estimator = RichardsonEstimator()
    for difference in np.abs(np.diff(errors)):
        estimator.add(gain, difference)
    return estimator


@pytest.mark.parametrize("gain", [2, 3, 4])
def test_the_estimate_is_sharp_when_errors_fall_as_meant(gain):
    assert 1 < estimator_of([1e-3, 1e-3 / gain], gain).estimate() / (1e-3 / gain) < 1.5


@pytest.mark.parametrize("reduction", [1.15, 1.5, 2, 5, 50])
def test_the_estimate_is_at_least_half_the_error_however_fast_it_falls(reduction):
    errors = 1e-3 / reduction ** np.arange(4.0)
    assert errors[-1] / 2 < estimator_of(errors).estimate() < errors[0]


def test_a_chance_agreement_is_not_believed():
    assert estimator_of([1e-4, 2e-5, 2e-5 - 1e-12]).estimate() > 5e-7


def test_the_efficiency_is_the_observed_order_over_the_expected_one():
    assert estimator_of([1, 1 / 2, 1 / 4], gain=4).efficiency() == pytest.approx(0.5)


def test_the_next_gain_covers_the_shortfall():
    estimator = estimator_of([1e-3, 1e-3 / 3])
    assert 50 < estimator.next_gain(5e-5, 1e-6) < 100
    assert estimator.next_gain(1.1e-6, 1e-6) == estimator.next_gain(0, 1e-6) == LEAST_GAIN


def test_only_a_plateau_near_round_off_is_a_stall():
    assert RichardsonEstimator([5, 5], [1e-12, 2e-12]).is_stalled(1e-11)
    assert not RichardsonEstimator([5, 5], [1e-4, 2e-4]).is_stalled(1e-11)
    assert not RichardsonEstimator([5, 5], [5e-12, 1e-12]).is_stalled(1e-11)


def test_the_budget_buys_the_largest_gain_that_it_can():
    assert Budget(100).affordable_gain(50, 0, 1, lambda gain: gain) == 50
    assert 6 < Budget(20).affordable_gain(50, 10, 1, lambda gain: gain) <= 8
    assert Budget(11).affordable_gain(50, 10, 1, lambda gain: gain) is None


def test_a_gauge_that_sees_little_is_held_to_a_floor():
    reference = np.ones((5, 1, 2)) * [1, 1e-6]
    coarse, fine = Traces(records=reference + 1e-5), Traces(records=reference)
    assert coarse.distance(fine, 0) == pytest.approx(1e-3)


@pytest.mark.parametrize("points", [21, 512, 5000])
def test_sketches_keep_the_distance_of_the_worst_frame(points):
    x = np.linspace(0, 1, points)
    frames = np.array([1, 0.1, 1e-9])[:, None, None] * np.sin(7 * x)
    error = 1e-6 * np.exp(-((x - 0.4) ** 2) / 0.01) * np.cos(64 * x)
    coarse, fine = (Traces(sketched(values, np.ones(3), 64)) for values in (frames + error, frames))
    right = np.linalg.norm(error) / np.linalg.norm(frames[0]) / 0.01
    assert coarse.distance(fine, 0) == pytest.approx(right, rel=0.2)
