"""An equation on a mesh: its residual, Jacobian and integrals."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import ufl

from kdv_dolfinx.fem.assembly import BoundForm, on_listed_entities
from kdv_dolfinx.fem.constraints import Constraints, fix_rows
from kdv_dolfinx.fem.projection import Projector
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.fem.spectrum import Spectrum
from kdv_dolfinx.fem.terms import Terms
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.boundaries.terms import boundary_vector
from kdv_dolfinx.problem.constraint import check_constraints
from kdv_dolfinx.problem.problem import Problem


class DiscreteEquation:
    """The system F(t, u, u_t) = 0. Times that it is given are elapsed times.

    It is evaluated at *points*: arrays that hold the vector u, the vector u_t, and the mesh's
    scales. Results are this rank's contributions, not summed with its neighbours'.

    Attributes:
        stiffness: dF/du, as of the last `linearise`.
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
    ) -> None:
        """`error` is the one aimed at, if any, to which the layers beyond open ends are fitted."""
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
        self._project = Projector(space)
        self._constraints = Constraints(problem, space, error) if problem.ends else None
        conditions = len(problem.ends.places) if problem.ends else 0
        constants = [equation.constant, boundary_vector(conditions)]
        self._numbers = np.r_[equation.numbers, np.zeros(constants[1].ufl_shape)]
        self._boundary = slice(len(equation.numbers), len(equation.numbers) + 3 * conditions)
        line = problem.line.for_error(error)
        self._scales = space.scales.x.array if space.scales else np.empty(0)
        self._integrals: dict[str, BoundForm | None] = {}
        self._spectrum: tuple[np.ndarray, Spectrum] | None = None

        window = mesh.cells_within(problem.line.window)
        mine = space.cells
        self._window = slice(
            *np.clip([window.start, window.stop], mine.start, mine.stop) - mine.start
        )
        self._weights = space.widths * line.importance(mesh.centres[mine.start : mine.stop])
        in_window = range(len(mine))[self._window]
        evaluate = problem.evaluator(line)
        self._terms = Terms(problem, space, self._project, constants, in_window, evaluate)
        self.forms = self._terms.forms
        self.stiffness = self._terms.matrix
        self.mass = np.empty(0)
        self.stiffness_ratio = 0.0

        slots = np.zeros(space.basis.block)
        slots[np.concatenate(space.basis.field_offsets[: self.field_count]) % len(slots)] = 1
        self.evolving = slots[space.indices % len(slots)] if equation.form.auxiliary else None

    def new_points(self, count: int) -> np.ndarray:
        """Return points at which u and u_t are zero."""
        points = np.zeros((count, self.space.point_size))
        points[:, 2 * self.space.size :] = self._scales
        return points

    def stage_residuals(
        self,
        start: float,
        times: np.ndarray,
        rates: np.ndarray,
        points: np.ndarray,
        out: np.ndarray,
    ) -> Callable[[], None]:
        """Return the function that fills each row of `out` with F at that row of `points`.

        Args:
            start: The time at which a step starts.
            times: Those of its stages.
            rates: Maps the stages' changes since the start to their time derivatives.
            points: The stages' points, which the caller changes between calls.
            out: A vector for each stage.
        """
        numbers = self._numbers[None].repeat(len(times), axis=0)
        numbers[:, 0] = self._clock.at(times)
        rows: list[int] = []
        if constraints := self._constraints:
            numbers[:, self._boundary] = constraints.numbers(start, times, rates)
            self._numbers[self._boundary] = numbers[len(times) // 2, self._boundary]
            rows = constraints.rows
            values = constraints.unknowns(numbers[:, self._boundary]).T
        calls = self._terms.for_stages(numbers, points, out)
        fixed = [(points[:, row], values[i], out[:, row]) for i, row in enumerate(rows)]

        def evaluate() -> None:
            out.fill(0)
            for call in calls:
                call()
            for arguments in fixed:
                np.subtract(*arguments)

        return evaluate

    def linearise(self, time: float, point: np.ndarray) -> None:
        """Assemble `mass` and `stiffness`."""
        self._numbers[0] = self._clock.at(time)
        terms = self._terms
        rows = self._constraints.rows if self._constraints else []
        if terms.mass_varies or not len(self.mass):
            fix_rows(terms.assemble_jacobian("u_t", self._numbers, point), rows, 0.0)
            self.mass = self.stiffness.data * self.direction
        terms.assemble_jacobian("u", self._numbers, point)
        if not self.stiffness_ratio:
            sizes = np.array([np.ptp(self.stiffness.data), np.ptp(self.mass)])
            stiffness, mass = self.space.sum(sizes)
            self.stiffness_ratio = float(stiffness / mass) if mass else 0.0
        fix_rows(self.stiffness, rows)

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

    def _squares(self, vectors: np.ndarray) -> np.ndarray:
        return np.square(self.space.coefficients(vectors, self.field_count)).sum(axis=0)

    def spectrum(self, u: np.ndarray) -> Spectrum:
        """Return the fields' spectrum. That of the last vector asked for is kept. Collective."""
        if self._spectrum is None or self._spectrum[0] is not u:
            squares = self._squares(u)
            space = self.space
            energies = space.sum(self._weights @ squares)
            if self.problem.line.layers:
                norm = float(self._window_norms(squares[None])[0])
            else:
                norm = float(energies.sum()) ** 0.5
            self._spectrum = u, Spectrum(self._weights[:, None] * squares, energies, norm)
        return self._spectrum[1]

    def norms(self, vectors: np.ndarray) -> np.ndarray:
        """Return the fields' L2 norm over the case's interval, for each vector. Collective."""
        return self._window_norms(self._squares(vectors))

    def _window_norms(self, squares: np.ndarray) -> np.ndarray:
        by_cell = squares.sum(axis=-1)[:, self._window]
        return np.sqrt(self.space.sum(by_cell @ self.space.widths[self._window]))

    def norm(self, u: np.ndarray) -> float:
        return float(self.norms(u[None])[0])

    def error_products(self, vectors: np.ndarray) -> np.ndarray:
        """Return the vectors' Gram matrix in L2, weighted by where errors matter. Collective."""
        series = self.space.coefficients(vectors, self.field_count).swapaxes(0, 1)
        rows = (series * np.sqrt(self._weights)[:, None]).reshape(len(vectors), -1)
        return self.space.sum(rows @ rows.T)

    def piecewise(self, u: np.ndarray) -> Piecewise:
        """Return the fields on the whole mesh. Collective."""
        return self.space.piecewise(u, self.field_count)

    def vector(self, data: Piecewise, time: float) -> np.ndarray:
        """Return the fields' L2 projection that meets the essential conditions. Collective."""
        if constraints := self._constraints:
            return self._project(data, 1, (constraints.rows, constraints.unknowns_at(time)))[0]
        return self._project(data)[0]

    def initial_vector(self) -> np.ndarray:
        return self.vector(self.problem.initial_on_line, 0.0)

    def transferred(
        self, source: "DiscreteEquation", vectors: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return another mesh's vectors on this one, and the norm that the first has lost."""
        count = len(self.space.basis.elements)
        parts = [source.space.piecewise(vector, count) for vector in vectors]
        data = Piecewise(source.mesh.nodes, np.concatenate([part.coefficients for part in parts]))
        projected = self._project(data, len(vectors))
        before = Piecewise(source.mesh.nodes, parts[0].coefficients[: self.field_count])
        return projected, self.piecewise(projected[0]).distance(before) * before.norm()
