"""DOLFINx's VTX writer, for values at the nodes of a line."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from mpi4py import MPI  # before dolfinx, so that mpi4py starts and ends MPI

# isort: split
import dolfinx
import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.fem.mesh import mesh_with_ends


def write_series(
    path: Path, nodes: np.ndarray, names: Sequence[str], frames: Iterable[tuple[float, np.ndarray]]
) -> None:
    """Write piecewise linear functions. A frame is a time, and values by name and node."""
    if not dolfinx.has_adios2:
        raise InputError(
            "This DOLFINx has no ADIOS2, which VTX needs. Ask for the ParaView output instead "
            "(output.paraview, or plot --paraview), or install a build that has."
        )
    mesh = mesh_with_ends(nodes)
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
