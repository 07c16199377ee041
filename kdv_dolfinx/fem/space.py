"""A periodic DOLFINx function space whose unknowns are numbered round the ring."""

import functools

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.fem.compilation import compile_form
from kdv_dolfinx.fem.elements import Basis, basis, cell_scales
from kdv_dolfinx.fem.mesh import interval_domain, owned_cells, periodic_mesh, ring_index_map
from kdv_dolfinx.linalg.band import BandSolver
from kdv_dolfinx.polynomials.piecewise import Piecewise


class Space:
    """All fields of an equation on one mesh.

    A *vector* is a NumPy array of this rank's `owned` unknowns, followed on several ranks by
    copies of the next rank's first `overlap`.

    Attributes:
        cells: This rank's cells.
        size: The length of a vector.
        scales: The function that combines a C1 element's components; see `cell_scales`.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        nodes: np.ndarray,
        continuities: tuple[str, ...],
        degree: int,
        facets: bool = False,
    ) -> None:
        """Build the space; `facets` says whether forms will couple neighbouring cells by dS."""
        self.comm, self.nodes = comm, nodes
        self.mesh = periodic_mesh(comm, nodes)
        self.cells = owned_cells(comm, len(nodes) - 1)
        widths = np.diff(nodes)
        self.widths = widths[self.cells.start : self.cells.stop]
        even = np.ptp(widths) <= 8 * np.finfo(float).eps * np.abs(nodes[[0, -1]]).max()
        self.basis = basis(continuities, degree, bool(even))

        block = self.basis.block
        reach = int(self.basis.offsets.max()) + 1
        self.owned = len(self.cells) * block
        self.overlap = max(reach if facets else reach - block, 1)
        self.size = self.owned + (self.overlap if comm.size > 1 else 0)
        self.indices = (self.cells.start * block + np.arange(self.size)) % (len(widths) * block)

        local_cells = np.arange(len(self.cells) + (comm.size > 1), dtype=np.int32)
        dofs = (block * local_cells[:, None] + self.basis.offsets).astype(np.int32)
        if comm.size == 1:
            dofs %= self.owned
        self.function_space = self._function_space(self.basis.ufl_element, dofs, block, reach)
        self._dofs = self.function_space.dofmap.list[: len(self.cells)]

        self.scales = None
        if count := self.basis.scale_count:
            space = dolfinx.fem.functionspace(self.mesh, self.basis.scale_element())
            self.scales = dolfinx.fem.Function(space)
            scales = cell_scales(degree, widths)[(self.cells.start + local_cells) % len(widths)]
            self.scales.x.array.reshape(-1, count)[space.dofmap.list[:, 0]] = scales
            self._cell_scales = scales[: len(self.cells)]

    def _function_space(
        self, element: ufl.AbstractFiniteElement, dofs: np.ndarray, block: int, ghosts: int
    ) -> dolfinx.fem.FunctionSpace:
        cpp = dolfinx.cpp
        inside = [[[], []], [list(range(dofs.shape[1]))]]
        dofmap = cpp.fem.DofMap(
            cpp.fem.ElementDofLayout(1, inside, inside, [], []),
            ring_index_map(self.comm, len(self.cells) * block, ghosts),
            1,
            cpp.graph.AdjacencyList_int32(dofs),
            1,
        )
        space = cpp.fem.FunctionSpace_float64(self.mesh._cpp_object, _cpp_element(element), dofmap)
        return dolfinx.fem.FunctionSpace(self.mesh, element, space)

    def facets(self) -> np.ndarray:
        """Return this rank's nodes as DOLFINx integrates over them, with the left cell as "+".

        DOLFINx's own list has the lower cell number first, which at the seam is the right cell on
        one rank and the left one on several.
        """
        left = np.arange(len(self.cells), dtype=np.int32)
        right = (left + 1) % (len(left) + (self.comm.size > 1))
        return np.column_stack([left, np.ones_like(left), right, np.zeros_like(left)]).ravel()

    def band_solver(self, shifts: np.ndarray) -> BandSolver:
        """Return a solver for the matrices of this space."""
        width = self.overlap + self.basis.block - 1
        return BandSolver(self.comm, self.owned, self.overlap, width, shifts)

    def matrix(self, forms: list[dolfinx.fem.Form]) -> dolfinx.la.MatrixCSR:
        """Return a matrix whose sparsity pattern suits each of the bilinear forms."""
        facets = dolfinx.fem.IntegralType.interior_facet  # whose pattern holds that of the cells
        pattern = dolfinx.fem.create_sparsity_pattern(
            max(forms, key=lambda form: facets in form.integral_types)
        )
        pattern.finalize()
        return dolfinx.la.matrix_csr(pattern)

    def _field_columns(self, field: int) -> slice:
        first = sum(map(len, self.basis.field_offsets[:field]))
        return slice(first, first + len(self.basis.field_offsets[field]))

    def coefficients(
        self, vector: np.ndarray, fields: int, cells: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return the first fields' Legendre coefficients on this rank's cells, or some of them."""
        unknowns = vector.take(self._dofs[cells])
        result = np.empty((fields, len(unknowns), self.basis.degree + 1))
        for field, element in enumerate(self.basis.elements[:fields]):
            mine = unknowns[:, self._field_columns(field)]
            np.matmul(mine, element.shapes[0], out=result[field])
            for k, shapes in enumerate(element.shapes[1:]):
                result[field] += self._cell_scales[cells, k, None] * (mine @ shapes)
        return result

    def energies(self, vector: np.ndarray, fields: int) -> np.ndarray:
        """Return each degree's part of the first fields' squared L2 norm. Collective."""
        return self.sum((self.widths @ np.square(self.coefficients(vector, fields))).sum(axis=0))

    def piecewise(self, vector: np.ndarray, fields: int) -> Piecewise:
        """Return the first fields on the whole interval. Collective."""
        parts = self.coefficients(vector, fields)
        if self.comm.size > 1:
            parts = np.concatenate(self.comm.allgather(parts), axis=1)
        return Piecewise(self.nodes, parts)

    def sum(self, mine: np.ndarray) -> np.ndarray:
        """Sum an array over the ranks."""
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, mine)
        return mine

    def add_overlap(self, vectors: np.ndarray) -> None:
        """Add each rank's contributions to the next rank's unknowns, to those. Collective."""
        if self.comm.size > 1:
            vectors[:, : self.overlap] += self._shift(vectors[:, self.owned :], 1)

    def copy_overlap(self, vectors: np.ndarray) -> None:
        """Bring the copies of the next rank's unknowns up to date. Collective."""
        if self.comm.size > 1:
            vectors[:, self.owned :] = self._shift(vectors[:, : self.overlap], -1)

    def _shift(self, values: np.ndarray, direction: int) -> np.ndarray:
        values, rank, size = values.copy(), self.comm.rank, self.comm.size
        self.comm.Sendrecv_replace(
            values, (rank + direction) % size, source=(rank - direction) % size
        )
        return values

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        """Join the ranks' vectors (along the last axis); `indices` splits them again."""
        if self.comm.size == 1:
            return vectors
        return np.concatenate(self.comm.allgather(vectors[..., : self.owned]), axis=-1)

    def project(self, data: Piecewise) -> np.ndarray:
        """Return the L2 projection of the data. Fields beyond the data's are zero. Collective."""
        nodes = self.nodes[self.cells.start : self.cells.stop + 1]
        moments = data.projected(nodes, self.basis.degree).coefficients * self.widths[:, None]
        load = np.zeros(self.size)
        for field, (moment, element) in enumerate(zip(moments, self.basis.elements, strict=False)):
            parts = moment @ element.shapes[0].T
            for k, shapes in enumerate(element.shapes[1:]):
                parts += self._cell_scales[:, k, None] * (moment @ shapes.T)
            dofs = self._dofs[:, self._field_columns(field)]
            load += np.bincount(dofs.ravel(), parts.ravel(), self.size)

        compiled, scales = _gram_form(self.basis)
        spaces = [self.function_space] * 2
        form = dolfinx.fem.create_form(compiled, spaces, self.mesh, {}, {scales: self.scales}, {})
        gram = self.matrix([form])
        dolfinx.fem.assemble_matrix(gram, form)
        solver = self.band_solver(np.zeros(1))
        solver.factorise(gram.data, gram, 1.0)
        solver.work[: self.size, 0] = load
        solver.solve()
        return solver.work[: self.size, 0].copy()


@functools.cache
def _cpp_element(element: ufl.AbstractFiniteElement) -> object:
    interval = dolfinx.mesh.CellType.interval
    return dolfinx.fem.finiteelement(interval, element, np.float64)._cpp_object


@functools.cache
def _gram_form(basis: Basis) -> tuple[dolfinx.fem.forms.CompiledForm, ufl.Coefficient]:
    domain = interval_domain()
    space = ufl.FunctionSpace(domain, basis.ufl_element)
    scales = ufl.Coefficient(ufl.FunctionSpace(domain, basis.scale_element()))
    trial, test = (basis.fields(w(space), scales) for w in (ufl.TrialFunction, ufl.TestFunction))
    return compile_form(sum(u * v for u, v in zip(trial, test, strict=True)) * ufl.dx), scales
