"""An equation on a mesh: its residual, Jacobian and integrals, assembled by DOLFINx."""

from collections.abc import Callable

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.fem.forms import forms_of
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.problem.equation import Equation

_cpp = dolfinx.cpp.fem
_Take = tuple[np.ndarray, np.ndarray]  # indices into a point, and the buffer that they fill
_FACETS = 1  # the subdomain of all facets; only a subdomain can say which side is "+"


def _on_listed_facets(form: ufl.Form) -> ufl.Form:
    return ufl.Form(
        [
            i if i.integral_type() == "cell" else i.reconstruct(subdomain_id=_FACETS)
            for i in form.integrals()
        ]
    )


class _BoundForm:
    """A compiled form on a mesh, whose coefficients are packed from a point by one `take`."""

    def __init__(self, form: dolfinx.fem.Form, numbers: np.ndarray, pool: list[_Take]) -> None:
        """Bind the form; forms that pack alike share their buffers through the pool."""
        self.form, self.cpp = form, form._cpp_object
        self.constants = numbers[: len(dolfinx.fem.pack_constants(form))]
        # The functions hold their own positions in a point, so packing them yields the indices.
        self.packed = dolfinx.fem.pack_coefficients(form)
        self._takes = []
        for key, values in self.packed.items():
            take = next((take for take in pool if np.array_equal(take[0], values)), None)
            if take is None:
                pool.append(take := (values.astype(np.intp), values))
            self.packed[key] = take[1]
            self._takes.append(take)

    def pack(self, point: np.ndarray) -> None:
        for indices, values in self._takes:
            point.take(indices, None, values, "clip")


class DiscreteEquation:
    """The system F(t, u, u_t) = 0.

    It is evaluated at *points*: arrays that hold the vector u, the vector u_t, and the mesh's
    scales. Results are this rank's contributions, not summed with its neighbours'.

    Attributes:
        stiffness: dF/du, as of the last `linearise`.
        mass: The entries of dF/du_t in the same sparsity pattern.
        evolving: 1 for the unknowns of the fields and 0 for those of auxiliary fields.
    """

    def __init__(self, equation: Equation, comm: MPI.Comm, nodes: np.ndarray, degree: int) -> None:
        self.equation, self.field_count = equation, len(equation.fields)
        space = Space(comm, nodes, equation.form.continuities, degree, equation.has_facets)
        self.space = space
        forms = self.forms = forms_of(equation.residual, equation.weak, space.basis)
        self._numbers = np.array(equation.numbers)
        self._scales = space.scales.x.array if space.scales else np.empty(0)
        self._integrals: dict[str, _BoundForm] = {}
        self._functions, self._takes = self._position_functions(), list[_Take]()

        slots = np.zeros(space.basis.block)
        slots[np.concatenate(space.basis.field_offsets[: self.field_count]) % len(slots)] = 1
        self.evolving = np.resize(slots, space.size) if equation.form.auxiliary else None

        compiled = [
            forms.compiled("residual", lambda: _on_listed_facets(forms.residual)),
            forms.compiled("dF/du_t", lambda: _on_listed_facets(forms.residual), "u_t"),
            forms.compiled("dF/du", lambda: _on_listed_facets(forms.residual), "u"),
        ]
        self._residual, *self._jacobians = map(self._bind, filter(None, compiled))
        self.stiffness = space.matrix([bound.form for bound in self._jacobians])
        self.mass = np.empty(0)
        self._constant_mass = equation.autonomous and {forms.u, forms.u_t}.isdisjoint(
            compiled[1].ufl_form.coefficients()
        )

    def _position_functions(self) -> dict[ufl.Coefficient, dolfinx.fem.Function]:
        space, forms = self.space, self.forms
        spaces = {forms.u: space.function_space, forms.u_t: space.function_space}
        if space.scales:
            spaces[forms.scales] = space.scales.function_space
        functions = {symbol: dolfinx.fem.Function(V) for symbol, V in spaces.items()}
        for place, function in enumerate(functions.values()):
            function.x.array[:] = place * space.size + np.arange(len(function.x.array))
        return functions

    def _bind(self, compiled: dolfinx.fem.forms.CompiledForm) -> _BoundForm:
        mesh, arguments = self.space.mesh, [self.space.function_space] * compiled.ufcx_form.rank
        constants = {self.equation.constant: dolfinx.fem.Constant(mesh, self._numbers)}
        domains = {}
        if compiled.ufl_form.integrals_by_type("interior_facet"):
            domains[dolfinx.fem.IntegralType.interior_facet] = [(_FACETS, self.space.facets())]
        functions = self._functions
        form = dolfinx.fem.create_form(compiled, arguments, mesh, domains, functions, constants)
        return _BoundForm(form, self._numbers, self._takes)

    def new_points(self, count: int) -> np.ndarray:
        """Return points at which u and u_t are zero."""
        points = np.zeros((count, 2 * self.space.size + len(self._scales)))
        points[:, 2 * self.space.size :] = self._scales
        return points

    def add_residual(self, time: float, point: np.ndarray, vector: np.ndarray) -> None:
        """Add F to a vector."""
        self._numbers[0] = time
        bound = self._residual
        bound.pack(point)
        _cpp.assemble_vector(vector, bound.cpp, bound.constants, bound.packed)

    def linearise(self, time: float, point: np.ndarray) -> None:
        """Assemble `mass` and `stiffness`."""
        self._numbers[0] = time
        if not (self._constant_mass and len(self.mass)):
            self._assemble(self._jacobians[:1], point)
            self.mass = self.stiffness.data.copy()
        self._assemble(self._jacobians[1:], point)

    def _assemble(self, forms: list[_BoundForm], point: np.ndarray) -> None:
        matrix = self.stiffness._cpp_object
        matrix.data.fill(0)
        for bound in forms:
            bound.pack(point)
            _cpp.assemble_matrix(matrix, bound.cpp, bound.constants, bound.packed, [])

    def integral(
        self, name: str, make: Callable[[], ufl.Form], time: float, u: np.ndarray
    ) -> float:
        """Integrate the form of u that `make` returns, compiled once for each name. Collective."""
        if name not in self._integrals:
            compiled = self.forms.compiled(f"integral {name}", lambda: _on_listed_facets(make()))
            if compiled is None:
                return 0.0
            self._integrals[name] = self._bind(compiled)
        self._numbers[0] = time
        bound = self._integrals[name]
        bound.pack(np.concatenate([u, u, self._scales]) if len(self._scales) else u)
        mine = _cpp.assemble_scalar(bound.cpp, bound.constants, bound.packed)
        return float(self.space.sum(np.array(mine)))

    def norm(self, u: np.ndarray) -> float:
        """Return the fields' L2 norm. Collective."""
        return float(np.sqrt(self.space.energies(u, self.field_count).sum()))
