"""An equation on a mesh: its residual, Jacobian and integrals."""

import functools
from collections.abc import Callable
from typing import Literal

from mpi4py import MPI

import numpy as np
import ufl

from kdv_dolfinx.fem.assembly import BoundForm, on_listed_entities
from kdv_dolfinx.fem.constraints import Constraints, fixing_rows
from kdv_dolfinx.fem.projection import project
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.fem.spectrum import Spectra
from kdv_dolfinx.fem.terms import Terms
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.boundaries.terms import boundary_vector
from kdv_dolfinx.problem.constraint import check_constraints
from kdv_dolfinx.problem.moving_frame import SPEED, in_moving_frame
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.c_calls import Calls


class DiscreteEquation:
    """The system F(t, u, u_t) = 0. Times that it is given are elapsed times.

    It is evaluated at *points*: arrays that hold the vector u, the vector u_t, and the mesh's
    scales. Results are this rank's contributions, not summed with its neighbours'.

    Attributes:
        stiffness: dF/du, as of the last `linearise`.
        jacobian_point: Where that is taken.
        spectrum: Measures vectors.
        mass: In the same sparsity pattern, the derivative by u's rate in elapsed time.
        stiffness_ratio: The size of the one over that of the other.
        evolving: 1 for the unknowns of the fields and 0 for those of auxiliary fields.
    """

    def __init__(
        self,
        problem: Problem,
        comm: MPI.Comm,
        mesh: Mesh,
        degree: int,
        penalised: bool,
        error: float = 0.0,
        speed: float = 0.0,
    ) -> None:
        """`error` is the one aimed at, if any, to which the layers beyond open ends are fitted.

        `speed` is that of the mesh, in elapsed time.
        """
        equation = self.equation = problem.equation
        self.problem = problem
        self.mesh = mesh
        self.field_count = len(equation.fields)
        self._clock = problem.case.time
        self.direction = problem.case.time.direction
        equation.check_degree(degree)
        if not problem.ends:
            check_constraints(equation, problem.initial, self._clock.start, problem.case.tolerance)
        continuities = equation.form.continuities
        space = self.space = Space(comm, mesh, continuities, degree, equation.has_facets, penalised)
        self._constraints = Constraints(problem, space, error) if problem.ends else None
        conditions = problem.ends.size if problem.ends else 0
        constants = [equation.constant, boundary_vector(conditions), SPEED]
        self._numbers = np.r_[
            equation.numbers, np.zeros(constants[1].ufl_shape), self.direction * speed
        ]
        self._boundary = slice(len(equation.numbers), len(equation.numbers) + 3 * conditions)
        line = problem.line.for_error(error)
        self._integrals: dict[str, BoundForm | None] = {}

        window = mesh.cells_within(problem.line.window)
        mine = space.cells
        in_window = range(*np.clip([window.start, window.stop], mine.start, mine.stop) - mine.start)
        weights = space.widths * line.importance(mesh.centres[mine.start : mine.stop])
        self.spectrum = Spectra(space, self.field_count, weights, in_window)
        evaluate = problem.evaluator(line)
        residual = in_moving_frame(problem.residual, equation.weak) if speed else problem.residual
        self._terms = Terms(problem, residual, space, constants, in_window, evaluate)
        self.forms = self._terms.forms
        self.stiffness = self._terms.matrix
        self.mass = np.empty(len(self.stiffness.data))
        self.stiffness_ratio = 0.0
        self.jacobian_point = self.new_points(1)[0]
        self._rows = self._constraints.rows if self._constraints else []
        self._jacobians: dict[str, tuple[Calls, Callable[[], None]]] = {}

        slots = np.zeros(space.basis.block)
        slots[np.concatenate(space.basis.field_offsets[: self.field_count]) % len(slots)] = 1
        self.evolving = slots[space.indices % len(slots)] if equation.form.auxiliary else None

    def new_points(self, count: int) -> np.ndarray:
        """Return points at which u and u_t are zero."""
        points = np.zeros((count, self.space.point_size))
        points[:, 2 * self.space.size :] = self.space.cell_scales.ravel()
        return points

    def stage_residuals(
        self, points: np.ndarray, out: np.ndarray
    ) -> tuple[Callable[[np.ndarray, np.ndarray], None], Calls]:
        """Return the function that begins a step, and the calls that add F at `points` to `out`.

        The function takes the times of the step's start and stages, and the matrix from the stages'
        changes since the start to their derivatives in t. Both arrays have a row for each stage.
        """
        numbers = self._numbers[None].repeat(len(points), axis=0)
        boundary = numbers[:, self._boundary]
        fixed = np.empty((len(points), len(self._rows)))
        sampling, calls = self._terms.for_stages(numbers, points, out)
        for row, values in zip(self._rows, fixed.T, strict=True):
            calls.append(functools.partial(np.subtract, points[:, row], values, out[:, row]))

        def begin(times: np.ndarray, rates: np.ndarray) -> None:
            numbers[:, 0] = self._clock.at(times[1:])
            if constraints := self._constraints:
                constraints.fill(times, rates, boundary)
                self._numbers[self._boundary] = boundary[len(points) // 2]
                fixed[...] = constraints.unknowns(boundary)
            for call in sampling:
                call()

        return begin, calls

    def linearise(self, time: float) -> None:
        """Assemble `mass` and `stiffness`."""
        self._numbers[0] = self._clock.at(time)
        if self._terms.mass_varies or not self._jacobians:
            self._assemble("u_t")
            np.multiply(self.stiffness.data, self.direction, self.mass)
        self._assemble("u")

    def _assemble(self, by: Literal["u", "u_t"]) -> None:
        if by not in self._jacobians:
            calls = self._terms.for_jacobian(by, self._numbers, self.jacobian_point)
            self._jacobians[by] = calls, fixing_rows(self.stiffness, self._rows, by == "u")
        calls, fix_rows = self._jacobians[by]
        for call in calls:
            call()
        if by == "u" and not self.stiffness_ratio:
            stiffness, mass = self.space.sum(np.ptp([self.stiffness.data, self.mass], axis=1))
            self.stiffness_ratio = float(stiffness / mass) if mass else 0.0
        fix_rows()

    def integrals(
        self, name: str, make: Callable[[], ufl.Form], times: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        """Integrate a form of u over the case's interval, for each vector. Collective.

        The form that `make` returns is compiled once for each name.
        """
        if name not in self._integrals:
            compiled = self.forms.compiled(
                f"integral {name}", lambda: on_listed_entities(make(), in_window=True)
            )
            self._integrals[name] = compiled and self._terms.assembler.bind(
                compiled, in_window=True
            )
        result = np.zeros(len(times))
        point = self.new_points(1)[0]
        if bound := self._integrals[name]:
            for index, time in enumerate(self._clock.at(times)):
                self._numbers[0] = time
                point[: self.space.size] = vectors[index]
                result[index] = bound.scalar(self._numbers, point)
        return self.space.sum(result)

    def norm(self, u: np.ndarray) -> float:
        """Return the fields' L2 norm over the case's interval. Collective."""
        return self.spectrum(u.copy()).norm

    def piecewise(self, u: np.ndarray) -> Piecewise:
        """Return the fields on the whole mesh. Collective."""
        return self.space.piecewise(u, self.field_count)

    def vector(self, data: Piecewise, time: float) -> np.ndarray:
        """Return the fields' L2 projection that meets the essential conditions. Collective."""
        if constraints := self._constraints:
            return project(self.space, data, 1, constraints.rows, constraints.unknowns_at(time))[0]
        return project(self.space, data)[0]

    def initial_vector(self) -> np.ndarray:
        return self.vector(self.problem.initial_on_line, 0.0)

    def transferred(
        self, source: "DiscreteEquation", vectors: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return another mesh's vectors on this one, and the norm that the first has lost."""
        count = len(self.space.basis.elements)
        series = source.space.piecewise(vectors, count).coefficients
        data = Piecewise(source.mesh.nodes, np.concatenate(series.swapaxes(0, 1)))
        projected = project(self.space, data, len(vectors))
        before = Piecewise(source.mesh.nodes, series[: self.field_count, 0])
        return projected, self.piecewise(projected[0]).distance(before) * before.norm()
