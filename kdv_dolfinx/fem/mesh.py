"""A periodic DOLFINx interval mesh.

The topology is a ring, so the seam is an interior facet like any other and no constraint is
needed. The geometry gives each cell two nodes of its own, so the ring lies flat on the interval.
"""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import FEWEST_CELLS


def interval_domain() -> ufl.Mesh:
    """Return a UFL domain of straight one-dimensional cells."""
    return ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))


def owned_cells(comm: MPI.Comm, cells: int) -> range:
    """Return this rank's cells: ranks hold consecutive stretches of the interval."""
    if cells < FEWEST_CELLS * comm.size:
        raise InputError(
            f"{cells} cells are too few for {comm.size} rank(s): each needs {FEWEST_CELLS}. "
            "Use more cells or fewer ranks."
        )
    return range(cells * comm.rank // comm.size, cells * (comm.rank + 1) // comm.size)


def ring_index_map(comm: MPI.Comm, owned: int, ahead: int, behind: int = 0) -> object:
    """Return an index map whose ghosts are the next rank's first and the previous rank's last."""
    if comm.size == 1:
        return dolfinx.common.IndexMap(comm, owned)
    ends = np.cumsum(comm.allgather(owned))
    stop = ends[comm.rank]
    ghosts = np.r_[stop : stop + ahead, stop - owned - behind : stop - owned] % ends[-1]
    owners = np.searchsorted(ends, ghosts, side="right").astype(np.int32)
    return dolfinx.common.IndexMap(comm, owned, ghosts.astype(np.int64), owners, tag=1)


def periodic_mesh(comm: MPI.Comm, nodes: np.ndarray) -> dolfinx.mesh.Mesh:
    """Return the mesh with the given increasing nodes, whose first and last are one point.

    A rank owns its cells, in order, and the right end of each. Its one ghost cell is the next on
    the right, which is what integrals over its own facets need.
    """
    cells = len(nodes) - 1
    owned = owned_cells(comm, cells)
    ghosts = int(comm.size > 1)
    indices = np.arange(owned.start, owned.stop + ghosts) % cells

    right_ends = np.arange(len(indices), dtype=np.int32)
    left_ends = right_ends - 1
    left_ends[0] = len(indices) - 1 + ghosts
    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.CellType.interval,
        ring_index_map(comm, len(owned), ghosts, ghosts),
        ring_index_map(comm, len(owned), ghosts),
        dolfinx.cpp.graph.AdjacencyList_int32(np.column_stack([left_ends, right_ends])),
        indices,
    )
    ends = np.column_stack([indices, indices + 1])
    domain = interval_domain()
    geometry = dolfinx.mesh.create_geometry(
        ring_index_map(comm, 2 * len(owned), 2 * ghosts),
        np.arange(ends.size, dtype=np.int32).reshape(-1, 2),
        dolfinx.fem.coordinate_element(domain.ufl_coordinate_element().basix_element),
        np.asarray(nodes, dtype=np.float64)[ends].reshape(-1, 1),
        (2 * indices[:, None] + [0, 1]).ravel(),
    )
    return dolfinx.mesh.Mesh(
        dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), domain
    )
