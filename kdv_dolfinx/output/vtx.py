"""Frames as a VTX (ADIOS2 .bp) folder, for ParaView."""

import re
import shutil
from pathlib import Path

from mpi4py import MPI  # before dolfinx, so that mpi4py starts and ends MPI

# isort: split
import basix.ufl
import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.netcdf import release
from kdv_dolfinx.output.writing import write_error

# VTX's own variables. A field of the same name would silently overwrite one.
_RESERVED = {"step", "TIME", "geometry", "connectivity", "types"}


def write_vtx(frames: Frames, path: str | Path) -> None:
    """Write the fields as piecewise linear functions on the output points, from this rank alone.

    ParaView picks its reader by the suffix, so `path` should end in .bp.
    """
    if not dolfinx.has_adios2:
        raise InputError("This DOLFINx has no ADIOS2, which VTX needs. Install a build that has.")
    path = Path(path)
    if clashes := _RESERVED & frames.fields.keys():
        raise InputError(f"VTX cannot store a field named {min(clashes)!r}. Rename it.")
    _prepare_folder(path, frames)

    # A periodic mesh has no picture: repeat the first point at the right end.
    points = len(frames.x)
    nodes = np.append(frames.x, frames.interval[1])
    cells = np.arange(points, dtype=np.int64)[:, None] + [0, 1]
    element = basix.ufl.element("Lagrange", "interval", 1, shape=(1,))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(element), nodes[:, None])
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    point_of_dof = np.empty(points + 1, np.int64)
    point_of_dof[space.dofmap.list] = cells[mesh.topology.original_cell_index] % points
    functions = [dolfinx.fem.Function(space, name=name, dtype=np.float64) for name in frames.fields]

    try:
        # ParaView before 5.12 reads neither BP5 nor a mesh that is stored only once.
        with dolfinx.io.VTXWriter(MPI.COMM_SELF, path, functions, engine="BP4") as writer:
            for i, time in enumerate(frames.times):
                for function, values in zip(functions, frames.fields.values(), strict=True):
                    function.x.array[:] = values[i, point_of_dof]
                    release(values)
                writer.write(time)
    except RuntimeError as error:
        cause = " ".join(re.sub(r"\x1b\[[\d;]*m", "", str(error)).split())  # without its colours
        raise SolverError(f"Cannot write {path}. Is the disk full? {cause}") from None


def _prepare_folder(path: Path, frames: Frames) -> None:
    """Find what would stop the writing beforehand: after a failure ADIOS2 aborts the process."""
    try:
        path.mkdir(exist_ok=True)
        data = path / "data.0"
        data.touch()
        free = shutil.disk_usage(path).free + data.stat().st_size  # ADIOS2 replaces this file
    except OSError as error:
        raise write_error(path, error) from None
    # Each frame has 57 bytes of mesh a node, and a few kilobytes of metadata.
    size = len(frames.times) * ((57 + 8 * len(frames.fields)) * (len(frames.x) + 1) + 4096)
    if size > free:
        raise SolverError(
            f"{path} needs {size / 1e6:,.1f} MB, and its disk has {free / 1e6:,.1f} MB free. "
            "Free some space, or write to another disk."
        )
