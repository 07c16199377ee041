"""Three ways to choose the next step: by a rule, by its smoothness, or from a schedule.

Each is a dataclass of plain values, so that a checkpoint can hold it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.polynomials.piecewise import unresolved_part
from kdv_dolfinx.timestepping.runge_kutta import DENSE_STAGES
from kdv_dolfinx.timestepping.stages import Diverged
from kdv_dolfinx.timestepping.stepper import State, Stepper

_SHORTEST = 1e-13  # of the end time
_SLOW_ITERATIONS = 10


@dataclass
class FixedSteps:
    """Equal steps from `origin`; only the last may be shorter."""

    step: float
    origin: float = 0.0
    count: int = 0

    def take(self, stepper: Stepper, state: State, limit: float) -> State:
        time, step = self.origin + (self.count + 1) * self.step, self.step
        if time > limit - 1e-6 * step:
            time, step = limit, limit - state.time
        try:
            return replace(stepper.step(state, step), time=time)
        except Diverged as failure:
            raise SolverError(
                f"The step from t = {state.time:.6g} diverged: {failure}. Take a smaller time.step "
                f"than {self.step:.3g} or more domain.cells, or leave both out to have them chosen."
            ) from None

    def accept(self) -> None:
        self.count += 1


@dataclass
class ScheduledSteps:
    """Steps no longer than a schedule's, which divide the way to `limit` evenly."""

    times: np.ndarray
    steps: np.ndarray
    caution: float = 1.0

    def take(self, stepper: Stepper, state: State, limit: float) -> State:
        first = self.times.searchsorted(state.time, "right") - 1
        last = self.times.searchsorted(state.time + self.steps[first] / 2, "right")
        longest = self.steps[first:last].min()
        while True:
            try:
                return _step_towards(stepper, state, limit, longest * self.caution)
            except Diverged:
                self.caution /= 2

    def accept(self) -> None:
        self.caution = min(1.05 * self.caution, 1.0)


@dataclass
class ControlledSteps:
    """Steps whose collocation polynomial has highest Legendre modes that suit an error `aim`.

    The modes cost no further solve. What the mesh leaves unresolved oscillates faster than any
    step can follow, but does not add up; it sets a floor, or the steps would chase it.
    """

    aim: float
    step: float
    longest: float
    from_rest: bool
    least_norm: float = 0.0
    unresolved: float = 0.0
    newly_unresolved: float = 0.0

    def take(self, stepper: Stepper, state: State, limit: float) -> State:
        while True:
            try:
                new = _step_towards(stepper, state, limit, self.step)
            except Diverged:
                self.step = min(self.step, limit - state.time) / 3
                continue
            with np.errstate(all="ignore"):
                excess = self._excess(stepper, new)
            if math.isnan(excess):
                raise SolverError(
                    f"The solution's norm overflows after t = {state.time:.6g}. Check the "
                    "equation's signs, or end the run earlier."
                )
            most = 2 if stepper.iterations <= _SLOW_ITERATIONS else 0.9
            factor = min(max(excess ** (-1 / stepper.scheme.stages), 0.05), most)
            # An unchanged step keeps its factorisation.
            if not 0.95 < factor < 1.05:
                self.step = min(new.step * factor, self.longest)
            if excess < 3:
                return new

    def _excess(self, stepper: Stepper, new: State) -> float:
        discrete, scheme = stepper.discrete, stepper.scheme
        energies = discrete.space.energies(new.u, discrete.field_count)
        self.newly_unresolved = min(unresolved_part(energies, self.least_norm), 0.1)
        noise = max(self.unresolved, self.newly_unresolved, stepper.system.round_off() / 100)
        if scheme.stages >= DENSE_STAGES:
            # The noise shows in the last mode, and hardly in the one before it.
            targets = [max(self.aim, 0.3 * noise), max(0.5 * self.aim, noise)]
        else:
            target = (0.1 * self.aim) ** (scheme.stages / scheme.reliable_order)
            targets = [max(target, 0.5 * noise * scheme.is_gauss)]
        modes = scheme.to_modes[-len(targets) :] @ new.increments
        norm = math.sqrt(energies.sum())
        # Where u grows from nothing, no step changes it by a small part of itself.
        self.least_norm = self.least_norm or norm * self.from_rest
        excess = max(discrete.norm(m) / target for m, target in zip(modes, targets, strict=True))
        return excess / (max(norm, self.least_norm) or 1) + 1e-30

    def accept(self) -> None:
        self.unresolved = max(self.unresolved, self.newly_unresolved)


def _step_towards(stepper: Stepper, state: State, limit: float, longest: float) -> State:
    if longest < _SHORTEST * limit:
        raise SolverError(
            f"No step from t = {state.time:.6g} converges, however short. The solution may blow "
            "up there, or the equation be ill-posed: check its signs, or end the run earlier."
        )
    count = math.ceil((limit - state.time) / longest - 1e-6)
    if count > 1:
        return stepper.step(state, (limit - state.time) / count)
    return replace(stepper.step(state, limit - state.time), time=limit)
