"""A DOLFINx function space whose unknowns are numbered round the ring.

An interval with ends is the same ring, cut at the seam: its right end has unknowns of its own.
"""

import functools
from collections.abc import Iterable

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.fem.elements import basis, cell_scales
from kdv_dolfinx.fem.mesh import owned_cells, periodic_mesh, ring_index_map
from kdv_dolfinx.linalg.band import BandSolver
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.runtime.c_calls import Calls


class Space:
    """All fields of an equation on one mesh.

    A *vector* is a NumPy array of this rank's `owned` unknowns, followed on several ranks by
    copies of the next rank's first `overlap`.

    Attributes:
        cells: This rank's cells.
        size: The length of a vector.
        dofs: The unknowns of each of this rank's cells, and of the next rank's first.
        cell_scales: For the same cells, what combines a C1 element's components, if anything.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        mesh: Mesh,
        continuities: tuple[str, ...],
        degree: int,
        facets: bool = False,
        penalised: bool = False,
    ) -> None:
        """Build the space, for forms that couple cells by dS or by a penalty if those say so."""
        self.comm = comm
        self.mesh = mesh
        self.cells = owned_cells(comm, mesh.cells)
        widths = mesh.widths
        self.widths = widths[self.cells.start : self.cells.stop]
        self.basis = basis(continuities, degree, mesh.is_uniform, penalised)

        block = self.basis.block
        reach = self._reach = int(self.basis.offsets.max()) + 1
        of_right_end = 0 if mesh.periodic else reach - block
        self.owned = len(self.cells) * block + of_right_end * (self.cells.stop == mesh.cells)
        self.overlap = max(reach if facets else reach - block, 1)
        if penalised:
            self.overlap = max(self.overlap, self.basis.curvature_reach)
        self.size = self.owned + (self.overlap if comm.size > 1 else 0)
        total = mesh.cells * block + of_right_end
        self.indices = (self.cells.start * block + np.arange(self.size)) % total

        local_cells = np.arange(len(self.cells) + (comm.size > 1), dtype=np.int32)
        dofs = (block * local_cells[:, None] + self.basis.offsets).astype(np.int32)
        if comm.size == 1:
            dofs %= self.owned
        else:
            dofs[-1] = self.owned + self.basis.offsets
        self.dofs = dofs
        self._dofs = dofs[: len(self.cells)]
        scales = cell_scales(degree, widths)[(self.cells.start + local_cells) % len(widths)]
        self.cell_scales = np.ascontiguousarray(scales[:, : self.basis.scale_count])

    @functools.cached_property
    def dolfinx_mesh(self) -> dolfinx.mesh.Mesh:
        """Collective, as are the next two. An adapted mesh may come and go without them."""
        return periodic_mesh(self.comm, self.mesh.nodes)

    @functools.cached_property
    def function_space(self) -> dolfinx.fem.FunctionSpace:
        index_map = ring_index_map(self.comm, self.owned, self._reach)
        return numbered_space(self.dolfinx_mesh, self.basis.ufl_element, self.dofs, index_map)

    @functools.cached_property
    def scale_space(self) -> dolfinx.fem.FunctionSpace:
        cells = np.arange(len(self.dofs), dtype=np.int32)[:, None]
        index_map = dolfinx.common.IndexMap(MPI.COMM_SELF, len(cells))
        return numbered_space(self.dolfinx_mesh, self.basis.scale_element(), cells, index_map)

    @property
    def point_size(self) -> int:
        """The length of an array that holds two vectors, u and u_t, and then the scales."""
        return 2 * self.size + self.cell_scales.size

    def facets(self, cells: range) -> np.ndarray:
        """Return the nodes to the right of some of this rank's cells, with the left cell as "+".

        DOLFINx's own list has the lower cell number first, which at the seam is the right cell on
        one rank and the left one on several.
        """
        left, right = self.neighbours()
        kept = (cells.start <= left) & (left < cells.stop)
        sides = [left, np.ones_like(left), right, np.zeros_like(left)]
        return np.column_stack(sides)[kept].ravel()

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells to the left and to the right of each of this rank's inner nodes."""
        count = len(self.cells)
        ends_here = not self.mesh.periodic and self.cells.stop == self.mesh.cells
        left = np.arange(count - ends_here, dtype=np.int32)
        return left, (left + 1) % (count + (self.comm.size > 1))

    def end_facet(self, side: int) -> np.ndarray:
        """Return the cell and the facet of the left (0) or right (1) end, if this rank has it."""
        is_mine = self.comm.rank == side * (self.comm.size - 1)
        return np.array([side * (len(self.cells) - 1), side] if is_mine else [], np.int32)

    def end_derivative(
        self, field: int, order: int, end: int, cells: np.ndarray, widths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return for each cell the unknowns and weights that give a derivative at one end of it."""
        table = self.basis.end_derivatives(field, order)[end]
        used = np.flatnonzero(table.any(axis=0))
        first, *further = table[:, used]
        weights = first + sum(
            self.cell_scales[cells, k, None] * row for k, row in enumerate(further)
        )
        unknowns = self.dofs[cells][:, self.basis.columns(field)][:, used]
        return unknowns, weights / widths[:, None] ** order

    def band_solver(self, shifts: np.ndarray) -> BandSolver:
        """Return a solver for the matrices of this space."""
        width = self.overlap + self.basis.block - 1
        is_ring = self.mesh.periodic or self.comm.size > 1
        return BandSolver(self.comm, self.owned, self.overlap * is_ring, width, shifts)

    def matrix(
        self, forms: list[dolfinx.fem.Form], groups: Iterable[np.ndarray] = ()
    ) -> dolfinx.la.MatrixCSR:
        """Return a matrix that suits each bilinear form, and couples each group of unknowns."""
        facets = dolfinx.fem.IntegralType.interior_facet  # whose pattern holds that of the cells
        pattern = dolfinx.fem.create_sparsity_pattern(
            max(forms, key=lambda form: facets in form.integral_types)
        )
        for group in groups:
            pattern.insert(group, group)
        pattern.finalize()
        return dolfinx.la.matrix_csr(pattern)

    def coefficients(
        self, vector: np.ndarray, fields: int, cells: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Return the first fields' Legendre coefficients on this rank's cells, or some of them.

        They are indexed by field, cell and degree, and by vector after the field if given several.
        """
        unknowns = vector.take(self._dofs[cells], -1)
        result = np.empty((fields, *unknowns.shape[:-1], self.basis.degree + 1))
        for field, element in enumerate(self.basis.elements[:fields]):
            mine = unknowns[..., self.basis.columns(field)]
            np.matmul(mine, element.shapes[0], out=result[field])
            for k, shapes in enumerate(element.shapes[1:]):
                result[field] += self.cell_scales[: len(self.cells)][cells, k, None] * (
                    mine @ shapes
                )
        return result

    def piecewise(self, vector: np.ndarray, fields: int = 0) -> Piecewise:
        """Return the first fields, or all, on the whole interval. Collective."""
        parts = self.coefficients(vector, fields or len(self.basis.elements))
        if self.comm.size > 1:
            parts = np.concatenate(self.comm.allgather(parts), axis=-2)
        return Piecewise(self.mesh.nodes, parts)

    def sum(self, mine: np.ndarray) -> np.ndarray:
        """Sum an array over the ranks."""
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, mine)
        return mine

    def summing(self, mine: np.ndarray) -> Calls:
        """Return the calls that do so in place."""
        return [functools.partial(self.comm.Allreduce, MPI.IN_PLACE, mine)] * (self.comm.size > 1)

    def add_overlap(self, vectors: np.ndarray) -> None:
        """Add each rank's contributions to the next rank's unknowns, to those. Collective."""
        if self.comm.size > 1:
            vectors[:, : self.overlap] += self._shift(vectors[:, self.owned :], 1)

    def copy_overlap(self, vectors: np.ndarray) -> None:
        """Bring the copies of the next rank's unknowns up to date. Collective."""
        if self.comm.size > 1:
            vectors[:, self.owned :] = self._shift(vectors[:, : self.overlap], -1)

    def _shift(self, values: np.ndarray, direction: int) -> np.ndarray:
        values = values.copy()
        rank = self.comm.rank
        size = self.comm.size
        self.comm.Sendrecv_replace(
            values, (rank + direction) % size, source=(rank - direction) % size
        )
        return values

    def gather(self, vectors: np.ndarray) -> np.ndarray:
        """Join the ranks' vectors (along the last axis); `indices` splits them again."""
        if self.comm.size == 1:
            return vectors
        return np.concatenate(self.comm.allgather(vectors[..., : self.owned]), axis=-1)


def numbered_space(
    mesh: dolfinx.mesh.Mesh, element: ufl.AbstractFiniteElement, dofs: np.ndarray, index_map: object
) -> dolfinx.fem.FunctionSpace:
    """Return a space with these unknowns for each cell. DOLFINx's own takes far longer."""
    cpp = dolfinx.cpp
    size = element.block_size
    inside = [[[], []], [list(range(dofs.shape[1]))]]
    layout = cpp.fem.ElementDofLayout(size, inside, inside, [], [])
    dofmap = cpp.fem.DofMap(layout, index_map, size, cpp.graph.AdjacencyList_int32(dofs), size)
    space = cpp.fem.FunctionSpace_float64(mesh._cpp_object, _cpp_element(element), dofmap)
    return dolfinx.fem.FunctionSpace(mesh, element, space)


@functools.cache
def _cpp_element(element: ufl.AbstractFiniteElement) -> object:
    interval = dolfinx.mesh.CellType.interval
    return dolfinx.fem.finiteelement(interval, element, np.float64)._cpp_object
