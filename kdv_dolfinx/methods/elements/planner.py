"""Choose what a case leaves open on elements: a first resolution, and finer ones after it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kdv_dolfinx import limits
from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.adaptivity.search import FEWEST_CHOSEN_CELLS
from kdv_dolfinx.constants import LAST_DIGITS, ROUND_OFF
from kdv_dolfinx.discretisation import Outcome, Stored
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.fem.defaults import adapts_locally, is_penalised
from kdv_dolfinx.methods.elements.mesh_controllers import AdaptiveMesh
from kdv_dolfinx.methods.elements.mesh_design import MeshDesigner
from kdv_dolfinx.methods.elements.plan import ElementPlan
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import unresolved_part
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.controllers import ErrorScale
from kdv_dolfinx.timestepping.runge_kutta import DENSE_STAGES, collocation
from kdv_dolfinx.timestepping.time_loop import MeshController

# The first attempt's local bounds, as multiples of the error that the second aims at.
_SPACE_SHARE = 0.1
_TIME_SHARE = 0.5
_NEWTON_SHARE = 0.002
# Forcing on a period rings a few free waves. One that the steps barely follow ends with any phase,
# so that two attempts may agree by chance; the indicator shows only a few percent of its size.
_FORCED_CAUTION = 5.0
_STRICTEST_AIM = 1e-12
_DEGREE = 10  # high orders win even at loose tolerances; even degrees have no spurious null vector
_DEGREES_ON_GIVEN_CELLS = range(4, 15, 2)
_STAGES_WITH_GIVEN_STEP = 4
_STAGES_WITHOUT_TOLERANCE = 3
_RAISE = 2  # by which a degree or the stages go up
_LEAST_ROUGH_RATIOS = 1.5, 2.5  # of the cells and the steps, as errors then fall at a low order


def scheme_for(mesh: Mesh) -> str:
    """Gauss steps conserve; Radau steps damp what an end or a change of width stirs up."""
    return "gauss" if mesh.periodic and mesh.is_uniform else "radau"


class Planner:
    """Plans the attempts on elements.

    Attributes:
        is_adaptive: Whether both the mesh and the steps are its own to choose.
        is_forced_ring: Whether the problem is periodic and driven.
    """

    def __init__(self, problem: Problem, goal: Goal, ranks: int) -> None:
        self.problem = problem
        self.goal = goal
        case = problem.case
        self._fewest_cells = max(FEWEST_CHOSEN_CELLS, (limits.FEWEST_CELLS + 1) * ranks)
        scheme, self._stages = case.time.runge_kutta()
        self.is_adaptive = adapts_locally(problem) and goal.open_step
        self.is_forced_ring = case.domain.periodic and problem.is_driven
        usual = "gauss" if case.domain.periodic else "radau"
        self._scheme = scheme or (None if self.is_adaptive else usual)
        self._open_degree = bool(goal.tolerance) and not (goal.open_cells or case.domain.degree)
        self._open_stages = bool(goal.tolerance) and not (goal.open_step or self._stages)

    def can_serve(self) -> bool:
        """A form may have more derivatives than elements can take."""
        try:
            return self.problem.residual is not None
        except InputError:
            return False

    def sees_inputs(self, outcome: Outcome[ElementPlan]) -> bool:
        unseen = self.problem.unseen_by(outcome.meshes[-1][1], outcome.plan.degree)
        return bool(outcome.plan.cells) or unseen <= self.problem.input_error

    def first_plan(self, aim: float, most_size: int, refinement: int = 1) -> ElementPlan:
        goal = self.goal
        case = self.problem.case
        cells = case.domain.cells
        degree = case.usual_degree
        stages = self._stages
        newton_tolerance = case.time.newton_tolerance
        penalised = is_penalised(self.problem)
        if goal.is_fixed:
            stages = stages or _STAGES_WITHOUT_TOLERANCE
            return ElementPlan(cells, degree, self._scheme, stages, penalised, newton_tolerance)
        aim = max(aim, _STRICTEST_AIM)
        if cells is None:
            degree = case.domain.degree or _DEGREE
        elif self._open_degree:
            degree = self._degree_for_data(cells, _SPACE_SHARE * aim)
        if goal.open_step:
            stages = stages or (limits.MOST_STAGES if self.is_adaptive else DENSE_STAGES)
        stages = stages or (
            _STAGES_WITH_GIVEN_STEP if goal.tolerance else _STAGES_WITHOUT_TOLERANCE
        )
        if not (newton_tolerance or case.time.iteration == "fixed-point" or stages == 1):
            # The many small steps of those keep the solver's own default.
            newton_tolerance = max(_NEWTON_SHARE * aim, LAST_DIGITS)
        return ElementPlan(
            cells,
            degree,
            self._scheme,
            stages,
            penalised,
            newton_tolerance,
            aim=aim,
            step_bound=_TIME_SHARE * aim / (_FORCED_CAUTION if self.is_forced_ring else 1),
            mesh_bound=_SPACE_SHARE * aim,
            most_cells=most_size,
            fewest_cells=refinement * FEWEST_CHOSEN_CELLS,
        )

    def _degree_for_data(self, cells: int, bound: float) -> int:
        data = self.problem.initial_on_line
        nodes = self.problem.mesh(cells).nodes
        for degree in _DEGREES_ON_GIVEN_CELLS:
            projected = data.projected(nodes, degree)
            if max(projected.distance(data), unresolved_part(projected.energies())) < bound:
                break
        return degree

    def mesh_controller(self, plan: ElementPlan, scale: ErrorScale) -> MeshController:
        if plan.cells:
            return MeshController(partial(self.problem.mesh, plan.cells))
        periodic = self.problem.case.domain.periodic
        designer = self._designer(plan)
        guides = []
        for time, nodes in plan.guide_meshes:
            guide = Mesh(nodes, periodic)
            ratio = self._fewest_cells / guide.cells  # a resumed run may have more ranks
            guides.append((time, designer.refined(guide, ratio) if ratio > 1 else guide))
        return AdaptiveMesh(designer, plan.mesh_bound, scale, guides, plan.guided_until)

    def _designer(self, plan: ElementPlan) -> MeshDesigner:
        fewest = max(self._fewest_cells, plan.fewest_cells)
        return MeshDesigner(self.problem, plan.degree, fewest, plan.most_cells)

    def refinable(self, plan: ElementPlan) -> tuple[bool, bool]:
        higher_degree = self._open_degree and plan.degree + _RAISE <= limits.HIGHEST_DEGREE
        more_stages = self._open_stages and plan.stages + _RAISE <= limits.MOST_STAGES
        return self.goal.open_cells or higher_degree, self.goal.open_step or more_stages

    def _ratios(self, plan: ElementPlan, gain: float) -> tuple[float, float]:
        """Return the factors on the cells and the steps that divide the error by `gain`."""
        order = collocation(plan.scheme or "radau", plan.stages).reliable_order
        space, time = (gain ** (1 / q) for q in (plan.degree, order))
        if self.goal.is_rough:
            space, time = np.maximum((space, time), _LEAST_ROUGH_RATIOS).tolist()
        return space if self.goal.open_cells else 1, time if self.goal.open_step else 1

    def cost_ratio(self, outcome: Outcome[ElementPlan], gain: float) -> float:
        return math.prod(self._ratios(outcome.plan, gain))

    def finer_plan(self, outcome: Outcome[ElementPlan], gain: float) -> ElementPlan:
        plan = outcome.plan
        in_space, in_time = self.refinable(plan)
        tolerance = plan.newton_tolerance
        if tolerance and not self.problem.case.time.newton_tolerance:
            tolerance = max(tolerance / gain, LAST_DIGITS)
        return replace(
            self._scaled(outcome, *self._ratios(plan, gain)),
            degree=plan.degree + _RAISE * (in_space and self._open_degree),
            stages=plan.stages + _RAISE * (in_time and self._open_stages),
            newton_tolerance=tolerance,
            penalised=is_penalised(self.problem),
            aim=plan.aim / gain,
            time_error=plan.time_error / gain,
            step_bound=max(plan.step_bound / gain, LAST_DIGITS),
            mesh_bound=max(plan.mesh_bound / gain, 4 * ROUND_OFF),
        )

    def checking_plan(
        self, outcome: Outcome[ElementPlan], space: bool, time: bool
    ) -> ElementPlan | None:
        return None if space and time else self._scaled(outcome, 2 - space, 2 - time)

    def _scaled(self, outcome: Outcome[ElementPlan], cells: float, steps: float) -> ElementPlan:
        """Return a finished attempt's plan with that many times its cells and its steps."""
        plan = outcome.plan
        time = self.problem.case.time
        assert plan.steps_taken is not None
        ceiling = np.r_[plan.steps_taken / [1, steps], [[time.duration, np.inf]]]
        largest = max(len(nodes) - 1 for _, nodes in outcome.meshes)
        plan = replace(
            plan,
            cells=plan.cells and (plan.cells if cells == 1 else int(cells * plan.cells) | 1),
            step_factor=plan.step_factor / steps,
            most_cells=math.ceil(max(plan.most_cells, largest) * cells),
            step_ceiling=ceiling,
            guided_until=time.duration,
            steps_taken=None,
        )
        if plan.cells:
            return plan
        periodic = self.problem.case.domain.periodic
        designer = self._designer(plan)
        starts = [abs(t - time.start) for t, _ in outcome.meshes]
        meshes = [designer.refined(Mesh(nodes, periodic), cells) for _, nodes in outcome.meshes]
        times, lengths = ceiling.T
        counts = np.r_[0, np.cumsum(np.diff(times) / lengths[:-1])]
        taken = np.diff(np.interp([*starts, time.duration], times, counts))
        guides = designer.joined(meshes, taken.tolist())
        return replace(plan, guide_meshes=tuple((starts[i], guides[i].nodes) for i in guides))

    def read_plan(self, stored: Stored) -> ElementPlan:
        return ElementPlan.read(stored)
