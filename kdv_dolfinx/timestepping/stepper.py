"""Single steps of an implicit Runge-Kutta scheme."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import LAST_DIGITS
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.timestepping.options import has_user_options
from kdv_dolfinx.timestepping.runge_kutta import Collocation
from kdv_dolfinx.timestepping.snes import Snes
from kdv_dolfinx.timestepping.stages import Diverged, StageSystem

_SNES_TOLERANCES = (1e-9, 1e-11)  # for implicit Euler, and for higher orders
_MOST_FIXED_POINT_ITERATIONS = 200


class State(NamedTuple):
    """The solution at a time, with the length and increments of the step that led there."""

    time: float
    u: np.ndarray
    step: float = 0.0
    increments: np.ndarray | None = None


class Stepper:
    """Takes steps on one mesh. Methods are collective."""

    def __init__(
        self,
        discrete: DiscreteEquation,
        scheme: Collocation,
        iteration: str,
        tolerance: float | None,
        span: float = 0.0,
    ) -> None:
        """Choose the nonlinear solver; a `tolerance` of None is that solver's default.

        Newton's errors add up, so steps shorter than `span` get their share of the tolerance.
        """
        self.discrete = discrete
        self.scheme = scheme
        self.clock = discrete.problem.case.time
        system = self.system = StageSystem(discrete, scheme)
        self._is_fixed_point = iteration == "fixed-point"
        self._solve: Callable[[], None]
        if self._is_fixed_point:
            usual = discrete.mesh.widths.min() ** 2 if scheme.order == 1 else None
            self._solve = _FixedPoint(system, tolerance or usual).solve
        elif scheme.order == 1 or has_user_options():
            self._solve = Snes(system, tolerance or _SNES_TOLERANCES[scheme.order > 1]).solve
        else:
            # By default to the last digits, so that Gauss steps conserve to round-off.
            self._solve = lambda: system.newton(
                max((tolerance or 0) * system.step / max(span, system.step), LAST_DIGITS)
            )

    def step(self, state: State, step: float, guide: State | None = None) -> State:
        """Return the state one step later, or raise `Diverged`.

        The first guess continues the collocation polynomial of `guide`, by default `state`.
        """
        system = self.system
        guide = guide or state
        system.begin(state.time, state.u, step)
        if guide.increments is None or self._is_fixed_point:
            system.increments.fill(0)
            self._solve()
        else:
            system.increments[...] = guide.increments
            system.predict(1 + (state.time - guide.time) / guide.step, step / guide.step)
            try:
                self._solve()
            except Diverged:
                system.increments.fill(0)
                system.linearise()
                self._solve()
        return State(state.time + step, system.end_value(), step, system.increments.copy())

    def response(self, time: float, u: np.ndarray, step: float) -> float:
        """Return the norm of the change over a step from u, by the linearised equation."""
        system = self.system
        system.begin(time, u, step)
        system.increments.fill(0)
        system.update_jacobian()
        system.iterate()
        norm = self.discrete.norm(system.end_value() - u)
        return 0.0 if math.isnan(norm) else norm

    def halves(self, state: State, whole: State) -> tuple[State, State]:
        """Return the middle and the end of the step from `state` to `whole`, taken in halves."""
        middle = self.step(state, whole.step / 2, whole)
        return middle, self.step(State(middle.time, middle.u), whole.step / 2, whole)

    def interpolate(self, state: State, end: State, time: float) -> np.ndarray:
        """Return the collocation polynomial of the step from `state` to `end`, at a time.

        For implicit Euler this is the paper's linear interpolant.
        """
        weights = self.scheme.interpolation(np.array([(time - state.time) / end.step]))[0]
        return state.u + weights @ end.increments


class _FixedPoint:
    """The paper's iteration: from w = u, with the Jacobian at 0, until ||change|| <= bound.

    Without a bound it goes on to round-off.
    """

    def __init__(self, system: StageSystem, bound: float | None) -> None:
        self._system = system
        self._bound = bound
        self._step = 0.0

    def solve(self) -> None:
        system = self._system
        discrete = system.discrete
        if system.step != self._step or not discrete.equation.autonomous:
            system.linearise_at_zero()
            self._step = system.step
        bound = self._bound
        for _ in range(_MOST_FIXED_POINT_ITERATIONS):
            system.iterate()
            change = max(map(discrete.norm, system.residuals))
            bound = bound or system.round_off() * max(change, discrete.norm(system.u))
            if change <= bound:
                return
            if not math.isfinite(change):
                break
        raise Diverged("the fixed-point iteration does not contract")
