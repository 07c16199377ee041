"""Frames as a VTX (ADIOS2 .bp) folder, for ParaView."""

import re
import shutil
from pathlib import Path

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.paraview import drawn_frames, drawn_points
from kdv_dolfinx.output.writing import DiskError, replacing_folder

_MESH_BYTES_A_NODE = 57  # in every frame
_METADATA_BYTES = 4096  # of a frame, at most
# VTX's own variables. A field of the same name would silently overwrite one.
_RESERVED = {"step", "TIME", "geometry", "connectivity", "types"}


def write_vtx(frames: Frames, path: str | Path) -> None:
    """Write the fields as piecewise linear functions on the output points, from this rank alone.

    ParaView picks its reader by the suffix, so `path` should end in .bp.
    """
    from kdv_dolfinx.fem.vtx import write_series

    path = Path(path)
    if clashes := _RESERVED & frames.fields.keys():
        raise InputError(f"VTX cannot store a field named {min(clashes)!r}. Rename it.")
    with replacing_folder(path) as partial:
        _check_room(partial, path, frames)
        try:
            write_series(partial, drawn_points(frames), list(frames.fields), drawn_frames(frames))
        except RuntimeError as error:
            cause = " ".join(re.sub(r"\x1b\[[\d;]*m", "", str(error)).split())  # without colours
            raise DiskError(f"Cannot write {path}. Is the disk full? {cause}") from None


def _check_room(folder: Path, path: Path, frames: Frames) -> None:
    """Find a full disk beforehand: after a failure ADIOS2 aborts the process."""
    free = shutil.disk_usage(folder).free
    node = _MESH_BYTES_A_NODE + 8 * len(frames.fields)
    size = len(frames.times) * (node * (len(frames.x) + 1) + _METADATA_BYTES)
    if size > free:
        raise DiskError(
            f"{path} needs {size / 1e6:,.1f} MB, and its disk has {free / 1e6:,.1f} MB free. "
            "Free some space, or write to another disk."
        )
