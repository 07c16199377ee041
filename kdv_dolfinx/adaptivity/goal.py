"""The accuracy that a case asks for, and the norm that errors are measured in."""

import functools

import numpy as np

from kdv_dolfinx.constants import DEFAULT_TOLERANCE, NORM_FLOOR
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.runge_kutta import collocation

DIED_AWAY = 1e-12  # of the largest norm: what is left of a wave is round-off
# Without a tolerance the open part should not limit the accuracy. By the scheme's order, from 1:
_OPEN_GOALS = (1e-3, 1e-5, 1e-6, 1e-8)
_LEAST_WAVE_SHARE = 1 / 3
_STRICTEST_FOR_A_LEVEL = 1e-10
# On which samples are tried
_FEWEST_CELLS = 17
_MOST_CELLS = 5000
_DEGREE = 6
_SMOOTH_REDUCTION = 8  # of their projection's error, on twice the cells
_HARMLESS = 0.02  # of the goal


def goal_for_waves(tolerance: float, wave_share: float) -> float:
    """Return the error to aim at: a high mean level would meet the tolerance under any wave."""
    return min(tolerance, max(tolerance * wave_share / _LEAST_WAVE_SHARE, _STRICTEST_FOR_A_LEVEL))


class Goal:
    """What the case leaves to the solver, and how accurate that must be.

    Attributes:
        tolerance: The accuracy that the result must have, or None.
        error: The accuracy that the open parts aim at.
    """

    def __init__(self, problem: Problem) -> None:
        case = problem.case
        time = problem.case.time
        self._problem = problem
        self._periodic = case.domain.periodic
        self.open_cells = case.domain.cells is None
        self.open_step = time.step is None
        all_open = self.open_cells and self.open_step
        self.tolerance = case.tolerance or (DEFAULT_TOLERANCE if all_open else None)
        if self.tolerance:
            self.error = goal_for_waves(self.tolerance, problem.initial.wave_share())
        else:
            scheme, stages = time.runge_kutta()
            order = collocation(scheme or "gauss", stages).order if stages else len(_OPEN_GOALS)
            self.error = _OPEN_GOALS[min(order, len(_OPEN_GOALS)) - 1]

    @property
    def is_fixed(self) -> bool:
        """Whether one run, as the case states it, is all there is to do."""
        return not (self.tolerance or self.open_cells or self.open_step)

    @functools.cached_property
    def is_rough(self) -> bool:
        """Whether the initial data has a kink, a jump, or noise that matters."""
        return self._problem.has_kinks_or_samples and (
            not self._problem.samples or self._noise_matters()
        )

    def _noise_matters(self) -> bool:
        """Return whether the samples' projections converge slowly near the goal."""
        data = self._problem.initial
        cells = _FEWEST_CELLS

        def missed(cells: int) -> float:
            nodes = np.linspace(data.nodes[0], data.nodes[-1], cells + 1)
            return data.projected(nodes, _DEGREE).distance(data)

        coarse = missed(cells)
        while coarse > _HARMLESS * self.error and cells < _MOST_CELLS:
            cells = 2 * cells + 1
            fine = missed(cells)
            if coarse < _SMOOTH_REDUCTION * fine and fine < _SMOOTH_REDUCTION * self.error:
                return True
            coarse = fine
        return coarse > self.error

    def has_died_away(self, end: Piecewise, largest_norm: float) -> bool:
        return self._periodic and end.norm() < DIED_AWAY * largest_norm

    def distance(self, u: Piecewise, reference: Piecewise, largest_norm: float) -> float:
        """Return the relative L2 distance at the end time, as the tolerance means it."""
        if self.has_died_away(reference, largest_norm):
            return u.distance(reference, least_norm=largest_norm)
        return u.distance(reference, 0.0 if self._periodic else NORM_FLOOR * largest_norm)
