"""Iterations that solve a step's stage equations without SNES."""

import math

from kdv_dolfinx.constants import LAST_DIGITS
from kdv_dolfinx.timestepping.stages import NEGLIGIBLE, Diverged, StageSystem

_MOST_ITERATIONS = 50
_MOST_FIXED_POINT_ITERATIONS = 200
_MOST_LINEARISATIONS = 4
_RUNAWAY = 100.0  # a correction this many times the solution
# Rates of contraction (Hairer and Wanner, Solving ODEs II, IV.8).
_SLOW_RATE = 0.3  # worth one new Jacobian, unless it is round-off that stalls
_TRUSTED_RATE = 0.5  # below it, the rate predicts the error that is left
_STALLED_RATE = 0.9


class Newton:
    """Simplified Newton iteration, until the estimated relative error is below a tolerance."""

    def __init__(self, system: StageSystem, tolerance: float, span: float = 0.0) -> None:
        self._system = system
        self._tolerance = tolerance
        self._span = span

    def solve(self) -> int:
        """Solve for the increments, and return the number of iterations."""
        system = self._system
        system.update_jacobian()
        scale = max(system.size(system.u) * math.sqrt(system.scheme.stages), NEGLIGIBLE)
        previous = math.inf
        linearisations = 0
        tolerance = self._tolerance
        if system.step < self._span:
            tolerance = max(tolerance * system.step / self._span, LAST_DIGITS)
        for count in range(1, _MOST_ITERATIONS + 1):
            size = system.iterate()
            if count == 1:
                scale = max(scale, system.size(system.increments))
            rate = size / previous
            if not size < _RUNAWAY * scale:
                raise Diverged("its corrections grow")
            left = size * rate / (1 - rate) if 0 < rate < _TRUSTED_RATE else size
            if left <= tolerance * scale or (
                rate > _SLOW_RATE and size < system.round_off() * scale
            ):
                system.note_iterations(count)
                return count
            previous = size
            if rate > _STALLED_RATE or (rate > _SLOW_RATE and not linearisations):
                if (linearisations := linearisations + 1) > _MOST_LINEARISATIONS:
                    raise Diverged("its corrections do not shrink")
                system.linearise()
                previous = math.inf
        raise Diverged(f"{_MOST_ITERATIONS} iterations are not enough")


class FixedPoint:
    """The paper's iteration: from w = u, with the Jacobian at 0, until ||change|| <= bound.

    Without a bound it goes on to round-off.
    """

    def __init__(self, system: StageSystem, bound: float | None) -> None:
        self._system = system
        self._bound = bound
        self._step = 0.0

    def solve(self) -> int:
        """Solve for the increments, and return the number of iterations."""
        system = self._system
        discrete = self._system.discrete
        if system.step != self._step or not discrete.equation.autonomous:
            system.linearise(at_zero=True)
            self._step = system.step
        system.increments.fill(0)
        bound = self._bound
        for count in range(1, _MOST_FIXED_POINT_ITERATIONS + 1):
            system.iterate()
            change = max(map(discrete.norm, system.residuals))
            bound = bound or system.round_off() * max(change, discrete.norm(system.u))
            if change <= bound:
                return count
            if not math.isfinite(change):
                break
        raise Diverged("the fixed-point iteration does not contract")
