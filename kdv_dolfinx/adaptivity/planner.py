"""Choose what a case leaves open: a first resolution, and finer ones after it."""

import math
from dataclasses import replace

import numpy as np

from kdv_dolfinx import limits
from kdv_dolfinx.polynomials.piecewise import Piecewise, unresolved_part
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.integrator import Plan, odd
from kdv_dolfinx.timestepping.runge_kutta import DENSE_STAGES, collocation

DEFAULT_TOLERANCE = 1e-6
FEWEST_CHOSEN_CELLS = 16
# The first attempt's local targets, as fractions of the error that it aims at.
_SPACE_SHARE = 0.8
_NEWTON_SHARE = 0.003
_LEAST_RATIO = 1.15
_UNSEEN = 0.1


class Planner:
    """Knows which parts of the resolution are the solver's to choose.

    Attributes:
        tolerance: The accuracy that the result must have, or None.
        goal: The accuracy that the open parts aim at.
    """

    def __init__(self, problem: Problem, ranks: int) -> None:
        self._problem, case = problem, problem.case
        self._fewest_cells = max(FEWEST_CHOSEN_CELLS, limits.FEWEST_CELLS * ranks)
        self.open_cells, self.open_step = case.domain.cells is None, case.time.step is None
        all_open = self.open_cells and self.open_step
        self.tolerance = case.tolerance or (DEFAULT_TOLERANCE if all_open else None)
        self._scheme = "gauss" if case.time.scheme in (None, "gauss") else "radau"
        self._stages = 1 if case.time.scheme == "implicit-euler" else case.time.stages
        if case.time.iteration == "fixed-point" and not case.time.scheme and not self._stages:
            self._scheme, self._stages = "radau", 1
        # Odd degrees lose one order, and two more where the mesh or a coefficient varies.
        varies = any("x" in value.names for value in problem.equation.coefficients.values())
        self._degree = 4 if varies or case.domain.pattern is not None else 3
        self._open_degree = bool(self.tolerance) and not (self.open_cells or case.domain.degree)
        self._open_stages = bool(self.tolerance) and not (self.open_step or self._stages)
        # Without a tolerance, the open part should not be what limits the accuracy.
        order = collocation(self._scheme, self._stages or 4).order
        self.goal = self.tolerance or {1: 1e-3, 2: 1e-5, 3: 1e-6}.get(order, 1e-8)
        if self.tolerance:
            # A high mean level would meet the tolerance with any wave on top of it.
            strict = self.tolerance * 3 * problem.initial.wave_share()
            self.goal = min(self.tolerance, max(strict, 1e-10))

    @property
    def is_fixed(self) -> bool:
        """Whether one run, as the case states it, is all there is to do."""
        return not (self.tolerance or self.open_cells or self.open_step)

    def first(self, aim: float, most_cells: int) -> Plan:
        """Return the plan that adapts as it goes, for an error near `aim`."""
        case = self._problem.case
        cells, degree, given_tolerance = (
            case.domain.cells,
            case.domain.degree,
            case.time.newton_tolerance,
        )
        if cells and self.is_fixed:
            return Plan(
                cells, degree or self._degree, self._scheme, self._stages or 3, given_tolerance
            )
        aim = max(aim, 1e-12)
        unresolved, most_cells = _SPACE_SHARE * aim, max(most_cells, self._fewest_cells)
        if cells is None:
            degree = degree or (6 if self.goal > 2e-3 else 10)
            cells = self._enough_cells(degree, unresolved, most_cells)
        elif self._open_degree:
            enough = (p for p in range(4, 14, 2) if self._data_error(cells, p) < unresolved)
            degree = next(enough, 14)
        stages = self._stages or (DENSE_STAGES if self.open_step else 4 if self.tolerance else 3)
        newton_tolerance = max(_NEWTON_SHARE * min(aim, 1e-4), 1e-15)
        if case.time.iteration == "fixed-point" or stages == 1:
            newton_tolerance = 0  # their many small steps keep the solver's own default
        return Plan(
            cells,
            degree or self._degree,
            self._scheme,
            stages,
            given_tolerance or newton_tolerance or None,
            aim=aim,
            unresolved=unresolved,
            most_cells=odd(most_cells) if self.open_cells else 0,
        )

    def _data_error(self, cells: int, degree: int) -> float:
        data = self._problem.initial
        projected = data.projected(self._problem.case.domain.nodes(cells), degree)
        return max(projected.distance(data), unresolved_part(projected.energies()))

    def _enough_cells(self, degree: int, target: float, most: int) -> int:
        cells = self._fewest_cells
        while cells < most and (excess := 2 * self._data_error(cells, degree) / target) > 1:
            cells = math.ceil(cells * np.clip(excess ** (1 / degree), _LEAST_RATIO, 4))
        # Quadrature must at least see each feature of the coefficients.
        for profile in self._problem.profiles:
            while cells < most and self._missed(profile, cells, degree) > _UNSEEN:
                cells *= 2
        return odd(min(cells, most))

    def _missed(self, function: Piecewise, cells: int, degree: int) -> float:
        return function.projection_error(self._problem.case.domain.nodes(cells), degree)

    def data_miss(self, plan: Plan) -> tuple[float, bool]:
        """Return how much of the data a plan's first mesh misses, and whether it is rough."""
        coarse, fine = (
            self._missed(self._problem.initial, cells, plan.degree)
            for cells in (plan.cells, odd(4 * plan.cells))
        )
        return coarse, fine > max(coarse / 4 ** min(3.5, plan.degree), 1e-11)

    def can_refine(self, plan: Plan) -> tuple[bool, bool]:
        """Return whether `finer` would refine in space, and in time."""
        return (
            self.open_cells or (self._open_degree and plan.degree + 2 <= limits.HIGHEST_DEGREE),
            self.open_step or (self._open_stages and plan.stages + 2 <= limits.MOST_STAGES),
        )

    def ratios(self, plan: Plan, gain: float) -> tuple[float, float]:
        """Return the factors on the cells and the steps that divide the error by `gain`."""
        order = collocation(plan.scheme, plan.stages).reliable_order
        space, time = (max(gain ** (1 / q), _LEAST_RATIO) for q in (plan.degree, order))
        return space if self.open_cells else 1, time if self.open_step else 1

    def finer(self, plan: Plan, gain: float) -> Plan:
        """Return a finished attempt's plan, refined throughout in all that is open."""
        in_space, in_time = self.can_refine(plan)
        finer = scaled(plan, *self.ratios(plan, gain))
        tolerance = plan.newton_tolerance
        if tolerance and not self._problem.case.time.newton_tolerance:
            tolerance = max(tolerance / gain, 1e-15)
        return replace(
            finer,
            degree=plan.degree + 2 * (in_space and self._open_degree),
            stages=plan.stages + 2 * (in_time and self._open_stages),
            newton_tolerance=tolerance,
        )


def scaled(plan: Plan, cells_ratio: float, steps_ratio: float) -> Plan:
    """Return a finished attempt's plan with that many times its cells and its steps."""
    assert plan.schedule is not None
    times, steps, cells = plan.schedule.T
    if plan.most_cells:
        # Each change of mesh adds an error, and early errors grow: so make few changes, and early.
        cells = cells[-1] / 2 ** np.floor(0.6 * np.log2(cells[-1] / cells))
    if cells_ratio > 1:
        cells = [odd(count * cells_ratio) for count in cells]
    return replace(
        plan,
        cells=int(cells[0]),
        most_cells=0,
        step_factor=plan.step_factor / steps_ratio,
        schedule=np.column_stack([times, steps / steps_ratio, cells]),
    )
