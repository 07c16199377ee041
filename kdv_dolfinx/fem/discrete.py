"""An equation on a mesh: its residual, Jacobian and integrals."""

import functools
import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import ufl

from kdv_dolfinx.fem.constraints import Constraints
from kdv_dolfinx.fem.pattern import fixing_rows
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
        stiffness: dF/du, after the calls of `first_linearising`, and later of `linearising`.
        mass: In the same sparsity pattern, dF/du_t.
        jacobian_point: Where those are taken.
        stiffness_ratio: An array that holds the size of the one over that of the other.
        spectrum: Measures vectors.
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
        self._integrals: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {}

        window = mesh.cells_within(problem.line.window)
        mine = space.cells
        in_window = range(*np.clip([window.start, window.stop], mine.start, mine.stop) - mine.start)
        weights = space.widths * line.importance(mesh.centres[mine.start : mine.stop])
        self.spectrum = Spectra(space, self.field_count, weights, in_window)
        evaluate = problem.evaluator(line)
        residual = in_moving_frame(problem.residual, equation.weak) if speed else problem.residual
        self._terms = Terms(problem, residual, space, constants, in_window, evaluate)
        self.stiffness = self._terms.matrix
        self.mass = np.empty(len(self.stiffness.data))
        self.stiffness_ratio = np.zeros(1)
        self.jacobian_point = self.new_points(1)[0]
        rows = self._constraints.rows if self._constraints else []
        if self._constraints:
            self._numbers[self._boundary][2 * conditions :] = self._constraints.penalties
        of_u_t, of_u = (
            self._terms.for_jacobian(by, self._numbers, self.jacobian_point) for by in ("u_t", "u")
        )
        keep_mass = functools.partial(np.copyto, self.mass, self.stiffness.data)
        of_u_t += [*fixing_rows(self.stiffness, rows, 0), keep_mass]
        fixing = fixing_rows(self.stiffness, rows)
        arrays = self.stiffness.data, self.mass, self.stiffness_ratio
        compare = functools.partial(_compare_sizes, space, *arrays)
        self.first_linearising: Calls = [*of_u_t, *of_u, compare, *fixing]
        self.linearising: Calls = [*(of_u_t if self._terms.mass_varies else []), *of_u, *fixing]

        slots = np.zeros(space.basis.block)
        slots[np.concatenate(space.basis.field_offsets[: self.field_count]) % len(slots)] = 1
        self.evolving = slots[space.indices % len(slots)]

    def new_points(self, count: int) -> np.ndarray:
        """Return points at which u and u_t are zero."""
        points = np.zeros((count, self.space.point_size))
        points[:, 2 * self.space.size :] = self.space.cell_scales.ravel()
        return points

    def stage_residuals(
        self, points: np.ndarray, out: np.ndarray
    ) -> tuple[Callable[[np.ndarray, np.ndarray, float], None], Calls]:
        """Return the function that begins a step, and the calls that add F at `points` to `out`.

        The function takes the times of the step's start and stages, the inverse Butcher matrix, and
        the step. Both arrays have a row for each stage.
        """
        numbers = self._numbers[None].repeat(len(points), axis=0)
        boundary = numbers[:, self._boundary]
        values, rates, _ = np.split(boundary, 3, axis=1)
        sampling, calls = self._terms.for_stages(numbers, points, out)
        if constraints := self._constraints:
            calls += constraints.for_stages(boundary, points, out)

        def begin(times: np.ndarray, to_rates: np.ndarray, step: float) -> None:
            numbers[:, 0] = self._clock.at(times[1:])
            if constraints:
                given = constraints.values(times)
                values[...] = given[1:]
                np.divide(to_rates @ (values - given[0]), self.direction * step, rates)
                self._numbers[self._boundary] = boundary[len(points) // 2]
            for call in sampling:
                call()

        return begin, calls

    def set_jacobian_time(self, time: float) -> None:
        self._numbers[0] = self._clock.at(time)

    def integrals(
        self, name: str, make: Callable[[], ufl.Form], times: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        """Integrate a form of u over the case's interval, for each vector. Collective.

        The form that `make` returns is compiled once for each name.
        """
        if name not in self._integrals:
            self._integrals[name] = self._terms.integral(name, make)
        numbers = self._numbers[None].repeat(len(times), axis=0)
        numbers[:, 0] = self._clock.at(times)
        points = self.new_points(len(times))
        points[:, : self.space.size] = vectors
        return self.space.sum(self._integrals[name](numbers, points))

    def norm(self, u: np.ndarray) -> float:
        """Return the fields' L2 norm over the case's interval. Collective."""
        return self.spectrum(u.copy()).norm

    def piecewise(self, u: np.ndarray) -> Piecewise:
        """Return the fields on the whole mesh. Collective."""
        return self.space.piecewise(u, self.field_count)

    def projection(self, data: Piecewise, time: float | None = None) -> tuple[np.ndarray, float]:
        """Return a function's L2 projection, and the norm that its fields lose. Collective.

        With a time, it meets the essential conditions then.
        """
        if time is not None and (constraints := self._constraints):
            u, lost = project(self.space, data, constraints.rows, constraints.unknowns_at(time))
        else:
            u, lost = project(self.space, data)
        return u, math.sqrt(lost[: self.field_count].sum())


def _compare_sizes(space: Space, stiffness: np.ndarray, mass: np.ndarray, out: np.ndarray) -> None:
    of_stiffness, of_mass = space.sum(np.array([np.ptp(stiffness), np.ptp(mass)]))
    out[0] = of_stiffness / of_mass if of_mass else 0.0
