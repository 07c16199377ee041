"""A finished solution as DOLFINx objects on one rank, for post-processing and for VTX files."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from mpi4py import MPI  # before dolfinx, so that mpi4py starts and ends MPI

# isort: split
import dolfinx
import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.fem.mesh import interval_domain, periodic_mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise, legendre_values


def _mesh_with_ends(nodes: np.ndarray) -> dolfinx.mesh.Mesh:
    cells = np.arange(len(nodes) - 1, dtype=np.int64)[:, None] + [0, 1]
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, interval_domain(), nodes[:, None])


def as_dolfinx_function(u: Piecewise, name: str, periodic: bool) -> dolfinx.fem.Function:
    """Return the fields in discontinuous Lagrange elements, which hold them exactly."""
    fields = len(u.coefficients)
    mesh = periodic_mesh(MPI.COMM_SELF, u.nodes) if periodic else _mesh_with_ends(u.nodes)
    space = dolfinx.fem.functionspace(mesh, ("DG", u.degree, (fields,) if fields > 1 else None))
    function = dolfinx.fem.Function(space, name=name)
    polynomials = legendre_values(space.element.interpolation_points[:, 0], u.degree)
    values = np.moveaxis(
        u.coefficients[:, mesh.topology.original_cell_index] @ polynomials.T, 0, -1
    )
    function.x.array.reshape(-1, fields)[space.dofmap.list] = values
    return function


def write_series(
    path: Path, nodes: np.ndarray, names: Sequence[str], frames: Iterable[tuple[float, np.ndarray]]
) -> None:
    """Write piecewise linear functions. A frame is a time, and values by name and node."""
    if not dolfinx.has_adios2:
        raise InputError(
            "This DOLFINx has no ADIOS2, which VTX needs. Ask for the ParaView output instead "
            "(output.paraview, or plot --paraview), or install a build that has."
        )
    mesh = _mesh_with_ends(nodes)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    node_of_dof = np.empty(len(nodes), np.int64)
    node_of_dof[space.dofmap.list] = mesh.topology.original_cell_index[:, None] + [0, 1]
    functions = [dolfinx.fem.Function(space, name=name, dtype=np.float64) for name in names]
    # ParaView before 5.12 reads neither BP5 nor a mesh that is stored only once.
    with dolfinx.io.VTXWriter(MPI.COMM_SELF, path, functions, engine="BP4") as writer:
        for time, fields in frames:
            for function, values in zip(functions, fields, strict=True):
                function.x.array[:] = values[node_of_dof]
            writer.write(time)
