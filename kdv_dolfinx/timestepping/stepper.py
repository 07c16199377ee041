"""Single steps of an implicit Runge-Kutta scheme."""

import functools
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.constants import LAST_DIGITS
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.timestepping.newton import FixedPoint, Newton
from kdv_dolfinx.timestepping.options import has_user_options
from kdv_dolfinx.timestepping.runge_kutta import Collocation
from kdv_dolfinx.timestepping.snes import Snes
from kdv_dolfinx.timestepping.stages import Diverged, StageSystem

_FARTHEST_EXTRAPOLATION = 3.1  # in steps, from the start of the step that is extrapolated
_SNES_TOLERANCES = (1e-9, 1e-11)  # for implicit Euler, and for higher orders
_GUESS_DIGITS = 9  # to which steps agree that share a predictor


@dataclass(frozen=True)
class State:
    """The solution at a time, with the length and increments of the step that led there."""

    time: float
    u: np.ndarray
    step: float = 0.0
    increments: np.ndarray | None = None


class Stepper:
    """Takes steps on one mesh.

    Attributes:
        iterations: How many the last step took.
    """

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
        self.iterations = 0
        self.clock = discrete.problem.case.time
        self.system = StageSystem(discrete, scheme)
        self._solver: FixedPoint | Snes | Newton
        if iteration == "fixed-point":
            dx = discrete.mesh.widths.min()
            self._solver = FixedPoint(
                self.system, tolerance or (dx**2 if scheme.order == 1 else None)
            )
        elif scheme.order == 1 or has_user_options():
            self._solver = Snes(self.system, tolerance or _SNES_TOLERANCES[scheme.order > 1])
        else:
            # By default to the last digits, so that Gauss steps conserve to round-off.
            self._solver = Newton(self.system, tolerance or LAST_DIGITS, span)

    def step(self, state: State, step: float, guide: State | None = None) -> State:
        """Return the state one step later, or raise `Diverged`.

        The first guess continues the collocation polynomial of `guide`, by default `state`.
        """
        system = self.system
        scheme = self.scheme
        guide = guide or state
        system.begin(state.time, state.u, step)
        with np.errstate(all="ignore"):
            guessed = self._guess(state, step, guide)
            try:
                self.iterations = self._solver.solve()
            except Diverged:
                if not guessed:
                    raise
                system.increments.fill(0)
                system.linearise(at_zero=isinstance(self._solver, FixedPoint))
                self.iterations = self._solver.solve()
        change = scheme.to_end @ system.increments
        if (evolving := self.discrete.evolving) is not None:
            change = np.where(evolving, change, scheme.stages_to_end @ system.increments)
        return State(state.time + step, state.u + change, step, system.increments.copy())

    def _guess(self, state: State, step: float, guide: State) -> bool:
        if guide.increments is not None:
            start = round(1 + (state.time - guide.time) / guide.step, _GUESS_DIGITS)
            length = round(step / guide.step, _GUESS_DIGITS)
            if start + length <= _FARTHEST_EXTRAPOLATION:
                predictor = _predictor(self.scheme, start, length)
                np.dot(predictor, guide.increments, self.system.increments)
                return True
        self.system.increments.fill(0)
        return False

    def response(self, time: float, u: np.ndarray, step: float) -> float:
        """Return the norm of the change over a step from u, by the linearised equation."""
        system = self.system
        system.begin(time, u, step)
        system.increments.fill(0)
        with np.errstate(all="ignore"):
            system.update_jacobian()
            system.evaluate()
            return float(np.nan_to_num(self.discrete.norm(self.scheme.to_end @ system.solve())))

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


@functools.lru_cache(maxsize=64)
def _predictor(scheme: Collocation, start: float, length: float) -> np.ndarray:
    rows = scheme.interpolation(start + length * np.r_[0, scheme.nodes])
    return rows[1:] - rows[0]
