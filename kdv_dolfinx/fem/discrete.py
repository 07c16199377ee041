"""An equation on a mesh: its residual, Jacobian and integrals."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import ufl

from kdv_dolfinx.fem.assembly import Assembler, BoundForm, on_listed_entities
from kdv_dolfinx.fem.constraints import Constraints, fix_rows
from kdv_dolfinx.fem.forms import forms_of
from kdv_dolfinx.fem.penalty import Penalty
from kdv_dolfinx.fem.projection import project
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.fem.spectrum import Spectrum
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.boundary_terms import boundary_vector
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
        self, problem: Problem, comm: MPI.Comm, mesh: Mesh, degree: int, error: float = 0.0
    ) -> None:
        """`error` is the one aimed at, if any, to which the layers beyond open ends are fitted."""
        equation = self.equation = problem.equation
        self.problem, self.mesh, self.field_count = problem, mesh, len(equation.fields)
        self._clock, self.direction = problem.case.time, problem.case.time.direction
        equation.check_degree(degree)
        continuities, penalised = equation.form.continuities, problem.is_penalised(mesh)
        space = self.space = Space(comm, mesh, continuities, degree, equation.has_facets, penalised)
        forms = self.forms = forms_of(problem.residual, equation.weak, space.basis)
        self._penalty = Penalty(problem, space) if penalised else None
        self._constraints = Constraints(problem, space) if problem.ends else None
        constants = [
            equation.constant,
            boundary_vector(len(problem.ends.places) if problem.ends else 0),
        ]
        self._numbers = np.r_[equation.numbers, np.zeros(constants[1].ufl_shape)]
        self._boundary = slice(
            len(equation.numbers),
            len(equation.numbers) + (3 * len(problem.ends.places) if problem.ends else 0),
        )
        line = problem.line.for_error(error)
        self._scales = space.scales.x.array if space.scales else np.empty(0)
        self._integrals: dict[str, BoundForm | None] = {}
        self._spectrum: tuple[np.ndarray, Spectrum] | None = None

        window, mine = mesh.cells_within(problem.line.window), space.cells
        self._window = slice(
            *np.clip([window.start, window.stop], mine.start, mine.stop) - mine.start
        )
        self._weights = space.widths * line.importance(mesh.centres[mine.start : mine.stop])
        functions = {forms.u: (space.function_space, 0)}
        functions[forms.u_t] = space.function_space, space.size
        if space.scales:
            functions[forms.scales] = space.scales.function_space, 2 * space.size
        in_window = range(len(mine))[self._window]
        self._assembler = Assembler(space, functions, constants, in_window, problem.evaluator(line))

        slots = np.zeros(space.basis.block)
        slots[np.concatenate(space.basis.field_offsets[: self.field_count]) % len(slots)] = 1
        self.evolving = slots[space.indices % len(slots)] if equation.form.auxiliary else None

        compiled = [
            forms.compiled(name, lambda: on_listed_entities(forms.residual), by)
            for name, by in (("residual", None), ("dF/du_t", "u_t"), ("dF/du", "u"))
        ]
        self._residual, *self._jacobians = map(self._assembler.bind, filter(None, compiled))
        groups = self._penalty.groups if self._penalty else []
        self.stiffness = space.matrix([bound.form for bound in self._jacobians], groups)
        self._penalty_entries = self._penalty and self._penalty.entries(self.stiffness)
        self.mass, self.stiffness_ratio = np.empty(0), 0.0
        self._constant_mass = equation.autonomous and {forms.u, forms.u_t}.isdisjoint(
            compiled[1].ufl_form.coefficients()
        )

    def new_points(self, count: int) -> np.ndarray:
        """Return points at which u and u_t are zero."""
        points = np.zeros((count, 2 * self.space.size + len(self._scales)))
        points[:, 2 * self.space.size :] = self._scales
        return points

    def stage_numbers(self, start: float, times: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Return the numbers that `residuals` needs at each stage of a step.

        `rates` maps the stages' changes since the start to their time derivatives.
        """
        numbers = np.tile(self._numbers, (len(times), 1))
        numbers[:, 0] = self._clock.at(times)
        if self._constraints:
            numbers[:, self._boundary] = self._constraints.numbers(start, times, rates)
            self._numbers[self._boundary] = numbers[len(times) // 2, self._boundary]
        return numbers

    def residuals(self, numbers: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
        """Assemble F at each stage."""
        out.fill(0)
        for stage in zip(numbers, points, out, strict=True):
            self._residual.add_to_vector(*stage)
        if self._penalty:
            self._penalty.add_residuals(points, out)
        if (constraints := self._constraints) and (rows := constraints.rows):
            out[:, rows] = points[:, rows] - constraints.unknowns(numbers[:, self._boundary])

    def linearise(self, time: float, point: np.ndarray) -> None:
        """Assemble `mass` and `stiffness`."""
        self._numbers[0] = self._clock.at(time)
        rows = self._constraints.rows if self._constraints else []
        if not (self._constant_mass and len(self.mass)):
            self._assemble(self._jacobians[:1], point)
            fix_rows(self.stiffness, rows, 0.0)
            self.mass = self.stiffness.data * self.direction
        self._assemble(self._jacobians[1:], point)
        if self._penalty_entries:
            places, values = self._penalty_entries
            self.stiffness.data[places] += values
        if not self.stiffness_ratio:
            sizes = np.array([np.ptp(self.stiffness.data), np.ptp(self.mass)])
            stiffness, mass = self.space.sum(sizes)
            self.stiffness_ratio = float(stiffness / mass) if mass else 0.0
        fix_rows(self.stiffness, rows)

    def _assemble(self, forms: list[BoundForm], point: np.ndarray) -> None:
        self.stiffness.data.fill(0)
        for bound in forms:
            bound.add_to_matrix(self._numbers, point, self.stiffness)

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
            self._integrals[name] = compiled and self._assembler.bind(compiled, in_window=True)
        result, point = np.zeros(len(times)), self.new_points(1)[0]
        if bound := self._integrals[name]:
            for index, time in enumerate(self._clock.at(times)):
                self._numbers[0], point[: self.space.size] = time, vectors[index]
                result[index] = bound.scalar(self._numbers, point)
        return self.space.sum(result)

    def _squares(self, vectors: np.ndarray) -> np.ndarray:
        return np.square(self.space.coefficients(vectors, self.field_count)).sum(axis=0)

    def spectrum(self, u: np.ndarray) -> Spectrum:
        """Return the fields' spectrum. That of the last vector asked for is kept. Collective."""
        if self._spectrum is None or self._spectrum[0] is not u:
            squares, space = self._squares(u), self.space
            energies = space.sum(self._weights @ squares)
            norm = self.norm(u) if self.problem.line.layers else float(energies.sum()) ** 0.5
            self._spectrum = u, Spectrum(self._weights[:, None] * squares, energies, norm)
        return self._spectrum[1]

    def norms(self, vectors: np.ndarray) -> np.ndarray:
        """Return the fields' L2 norm over the case's interval, for each vector. Collective."""
        squares = self._squares(vectors).sum(axis=-1)[:, self._window]
        return np.sqrt(self.space.sum(squares @ self.space.widths[self._window]))

    def norm(self, u: np.ndarray) -> float:
        return float(self.norms(u[None])[0])

    def error_norms(self, vectors: np.ndarray) -> np.ndarray:
        """Return each vector's L2 norm, weighted by where errors matter. Collective."""
        return np.sqrt(self.space.sum(self._squares(vectors).sum(axis=-1) @ self._weights))

    def piecewise(self, u: np.ndarray) -> Piecewise:
        """Return the fields on the whole mesh. Collective."""
        return self.space.piecewise(u, self.field_count)

    def vector(self, data: Piecewise, time: float) -> np.ndarray:
        """Return the fields' L2 projection that meets the essential conditions. Collective."""
        if constraints := self._constraints:
            return project(self.space, data, 1, (constraints.rows, constraints.unknowns_at(time)))[
                0
            ]
        return project(self.space, data)[0]

    def initial_vector(self) -> np.ndarray:
        return self.vector(self.problem.initial_on_line, 0.0)

    def transferred(
        self, source: "DiscreteEquation", vectors: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return another mesh's vectors on this one, and the norm that the first has lost."""
        count = len(self.space.basis.elements)
        parts = [source.space.piecewise(vector, count) for vector in vectors]
        data = Piecewise(source.mesh.nodes, np.concatenate([part.coefficients for part in parts]))
        projected = project(self.space, data, len(vectors))
        before = source.piecewise(vectors[0])
        return projected, self.piecewise(projected[0]).distance(before) * before.norm()
