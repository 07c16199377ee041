"""Step size controllers: constant steps, or adaptive ones."""

import abc
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kdv_dolfinx.constants import GOLDEN
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import unresolved_part
from kdv_dolfinx.timestepping.fast_waves import MODES_SEEN, damped_part, frozen_part
from kdv_dolfinx.timestepping.runge_kutta import DENSE_STAGES, Collocation
from kdv_dolfinx.timestepping.stages import SAME_STEP, Diverged
from kdv_dolfinx.timestepping.stepper import State, Stepper

# A probe costs two steps
_STEPS_A_PROBE = 50
_MOST_PROBES = 4

# Shares of the duration.
_FIRST_STEP = 1 / 100
_LONGEST_STEP = 1 / 8
_SHORTEST_STEP = 1e-13
# The elementary controller and its limiters (Hairer and Wanner, Solving ODEs II, IV.8).
REJECTED_EXCESS = 3.0  # a milder one is cheaper to keep than to redo
_LEAST_FACTOR = 0.05
_MOST_FACTOR = 2.0
_DEAD_ZONE = (0.95, 1.05)  # an unchanged step keeps its factorisation
_AFTER_DIVERGENCE = 1 / 3
# Bounds on the last two modes, as multiples of the aim and of the mesh's noise. The noise shows
# in the last mode, and hardly in the one before it.
_MODE_BOUNDS = ((1.0, 0.3), (0.5, 1.0))
_FEW_STAGES_BOUND = (0.1, 0.5)
_MOST_NOISE = 0.1
_NOISE_PER_ROUND_OFF = 0.01


@dataclass
class ErrorScale:
    """What local errors are relative to: the norm, unless it was or will be far larger.

    Attributes:
        floor: The share of the largest norm below which the reference does not fall.
        least: A norm that forcing will bring u to.
        from_rest: Whether u starts at 0. No step then changes it by a small part of itself, so
            the first norm that is seen becomes `least`, if that is unknown.
        largest: The largest norm so far.
    """

    floor: float
    least: float = 0.0
    from_rest: bool = False
    largest: float = 0.0

    def reference(self, norm: float) -> float:
        if self.from_rest and not self.least:
            self.least = norm
        return max(norm, self.least, self.floor * self.largest)

    def note(self, norm: float) -> None:
        self.largest = max(self.largest, norm)


class StepController(abc.ABC):
    """Chooses the steps of one integration. Methods that take a stepper are collective.

    Attributes:
        indicator: The last step's error indicator relative to the norm, or 0 without one.
        stiff_error: Likewise the size of the waves that were too fast for the steps to follow.
        ceiling: Rows of a time, and the longest step that may be chosen from then on.
    """

    indicator = 0.0
    stiff_error = 0.0
    ceiling: np.ndarray | None = None

    @abc.abstractmethod
    def take(self, stepper: Stepper, state: State, mark: float, frame: float) -> State:
        """Return the next state. `mark` is the next time not to step over, at most the end."""

    @abc.abstractmethod
    def accept(self) -> None:
        """Note that the last state taken is kept."""

    def remeshed(self, time: float, mesh: Mesh) -> None:
        return None

    def dense_output(self, stepper: Stepper, previous: State, state: State, time: float) -> Any:
        """Return u at a time within the step from `previous` to `state`."""
        return stepper.interpolate(previous, state, time)

    def probe_times(self) -> list[float]:
        """Return when to measure the local error, if nothing else controls it."""
        return []

    @abc.abstractmethod
    def snapshot(self) -> dict[str, Any]: ...

    @abc.abstractmethod
    def restore(self, saved: dict[str, Any], is_extended: bool) -> None:
        """Take up a snapshot. That of a run which is extended may follow a step cut short."""


class ConstantSteps(StepController):
    """Equal steps, of a length that may depend on the mesh; only the last may be shorter."""

    def __init__(
        self, length: Callable[[Mesh], float], mesh: Mesh, start: float, duration: float
    ) -> None:
        self._length = length
        self._duration = duration
        self.remeshed(start, mesh)

    def take(self, stepper: Stepper, state: State, mark: float, frame: float) -> State:
        time = self._origin + (self._count + 1) * self._step
        step = self._step
        if time > self._duration - SAME_STEP * step:
            time = self._duration
            step = self._duration - state.time
        try:
            return stepper.step(state, step)._replace(time=time)
        except Diverged as failure:
            raise SolverError(
                f"The step from t = {stepper.clock.at(state.time):.6g} diverged: {failure}. Take a "
                f"smaller time.step than {self._step:.3g} or more domain.cells, or leave both out "
                "to have them chosen."
            ) from None

    def accept(self) -> None:
        self._count += 1

    def remeshed(self, time: float, mesh: Mesh) -> None:
        self._step = self._length(mesh)
        self._origin = time
        self._count = 0

    def dense_output(self, stepper: Stepper, previous: State, state: State, time: float) -> Any:
        # Inside a step the collocation polynomial has only the order stages + 1.
        if stepper.scheme.stages > 1:
            try:
                return stepper.step(previous, time - previous.time, state).u
            except Diverged:
                pass
        return stepper.interpolate(previous, state, time)

    def probe_times(self) -> list[float]:
        count = min(math.ceil(self._duration / self._step / _STEPS_A_PROBE), _MOST_PROBES)
        # They lie off the middle, where a symmetric problem is least typical.
        return [(index + 1 - GOLDEN) * self._duration / count for index in range(count)]

    def snapshot(self) -> dict[str, Any]:
        return {"step": self._step, "origin": self._origin, "count": self._count}

    def restore(self, saved: dict[str, Any], is_extended: bool) -> None:
        if not is_extended:
            self._step = saved["step"]
            self._origin = saved["origin"]
            self._count = saved["count"]


class AdaptiveSteps(StepController):
    """Steps whose collocation polynomial has highest Legendre modes that suit an error `aim`.

    The modes are an error indicator that costs no further solve. What the mesh leaves unresolved
    oscillates faster than any step can follow, but does not add up; it sets a floor, or the steps
    would chase it.
    """

    def __init__(
        self, aim: float, duration: float, scale: ErrorScale, ceiling: np.ndarray | None = None
    ) -> None:
        self._aim = aim
        self._duration = duration
        self._scale = scale
        self.ceiling = ceiling
        self._step = _FIRST_STEP * duration if ceiling is None else float(ceiling[0, 1])
        self._noise = self._new_noise = self._damped = 0.0

    def take(self, stepper: Stepper, state: State, mark: float, frame: float) -> State:
        scheme = stepper.scheme
        needs_landing = scheme.order > 1 and scheme.stages < DENSE_STAGES
        limit = min(mark, frame) if needs_landing else mark
        while True:
            step = min(self._step, self._longest(state.time))
            try:
                new = _step_towards(stepper, state, limit, step)
            except Diverged:
                self._step = min(step, limit - state.time) * _AFTER_DIVERGENCE
                continue
            excess = self._excess(stepper, new)
            if math.isnan(excess):
                raise SolverError(
                    f"The solution's norm overflows after t = {stepper.clock.at(state.time):.6g}. "
                    "Check the equation's signs, or end the run earlier."
                )
            self._step = next_step(step, new.step, excess, scheme.stages)
            if excess < REJECTED_EXCESS:
                return new

    def _longest(self, time: float) -> float:
        longest = _LONGEST_STEP * self._duration
        if self.ceiling is None:
            return longest
        middle = (time + min(time + self._step, self._duration)) / 2
        row = self.ceiling[:, 0].searchsorted(middle, "right") - 1
        return min(self.ceiling.item(row, 1), longest)

    def _excess(self, stepper: Stepper, new: State) -> float:
        discrete = stepper.discrete
        scheme = stepper.scheme
        spectrum = discrete.spectrum(new.u)
        reference = self._scale.reference(spectrum.norm)
        self._new_noise = min(unresolved_part(spectrum.energies, reference), _MOST_NOISE)
        round_off = _NOISE_PER_ROUND_OFF * stepper.system.round_off()
        bounds = mode_bounds(scheme, self._aim, max(self._noise, self._new_noise, round_off))
        highest = scheme.to_modes[1:][-MODES_SEEN:] @ new.increments
        self._products = discrete.spectrum.products(highest / (reference or 1))
        self._scheme = scheme
        modes = [math.sqrt(self._products[i, i]) for i in range(-len(bounds), 0)]
        self.indicator = modes[-1]
        return max(map(operator.truediv, modes, bounds)) if math.isfinite(reference) else math.nan

    def accept(self) -> None:
        self._noise = max(self._noise, self._new_noise)
        scheme = self._scheme
        if scheme.stages < DENSE_STAGES:
            return
        if not scheme.is_gauss:
            self._damped = damped_part(scheme, self._products, self._damped)
        frozen = frozen_part(scheme, self._products) if scheme.is_gauss else 0.0
        self.stiff_error = math.hypot(self._damped, frozen)

    def snapshot(self) -> dict[str, Any]:
        return {"step": self._step, "noise": self._noise, "damped": self._damped}

    def restore(self, saved: dict[str, Any], is_extended: bool) -> None:
        self._step = saved["step"]
        self._noise = saved["noise"]
        self.stiff_error = self._damped = saved["damped"]


def mode_bounds(scheme: Collocation, aim: float, noise: float) -> list[float]:
    """Return how large the highest modes in time may be, relative to the solution's norm."""
    if scheme.stages >= DENSE_STAGES:
        return [max(of_aim * aim, of_noise * noise) for of_aim, of_noise in _MODE_BOUNDS]
    of_aim, of_noise = _FEW_STAGES_BOUND
    # The last mode goes as step^stages, and the error at the end as step^order.
    bound = (of_aim * aim) ** (scheme.stages / scheme.reliable_order)
    return [max(bound, of_noise * noise * scheme.is_gauss)]


def next_step(planned: float, taken: float, excess: float, order: int) -> float:
    """Return the step after one whose error indicator was `excess` times its bound."""
    factor = (
        min(max(excess ** (-1 / order), _LEAST_FACTOR), _MOST_FACTOR) if excess else _MOST_FACTOR
    )
    if _DEAD_ZONE[0] < factor < _DEAD_ZONE[1]:
        return planned
    # A step that was cut short to land on a time says little about longer ones.
    return max(taken * factor, planned) if factor > 1 else taken * factor


def _step_towards(stepper: Stepper, state: State, limit: float, longest: float) -> State:
    """Take the first of the equal steps, none over `longest`, that lead to `limit`."""
    if longest < _SHORTEST_STEP * limit:
        raise SolverError(
            f"No step from t = {stepper.clock.at(state.time):.6g} converges, however short. The "
            "solution may blow up there, a coefficient be infinite, or the equation be ill-posed: "
            "check its signs, or keep the run away from that time."
        )
    count = math.ceil((limit - state.time) / longest - SAME_STEP)
    if count > 1:
        return stepper.step(state, (limit - state.time) / count)
    return stepper.step(state, limit - state.time)._replace(time=limit)
