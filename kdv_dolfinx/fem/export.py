"""A finished solution as DOLFINx objects on one rank, for the user's own post-processing."""

from mpi4py import MPI

import dolfinx
import numpy as np

from kdv_dolfinx.fem.mesh import mesh_with_ends, periodic_mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise, legendre_values


def as_dolfinx_function(u: Piecewise, name: str, periodic: bool) -> dolfinx.fem.Function:
    """Return the fields in discontinuous Lagrange elements, which hold them exactly."""
    fields = len(u.coefficients)
    mesh = periodic_mesh(MPI.COMM_SELF, u.nodes) if periodic else mesh_with_ends(u.nodes)
    space = dolfinx.fem.functionspace(mesh, ("DG", u.degree, (fields,) if fields > 1 else None))
    function = dolfinx.fem.Function(space, name=name)
    polynomials = legendre_values(space.element.interpolation_points[:, 0], u.degree)
    values = np.moveaxis(
        u.coefficients[:, mesh.topology.original_cell_index] @ polynomials.T, 0, -1
    )
    function.x.array.reshape(-1, fields)[space.dofmap.list] = values
    return function
