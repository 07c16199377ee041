"""Frames for ParaView: a collection of VTK XML files, or a VTX folder, which needs ADIOS2."""

import base64
import re
import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.datasets import release
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.writing import DiskError, replacing

_VTX_BYTES_A_NODE = 57  # of the mesh, in every frame
_VTX_METADATA_BYTES = 4096  # of a frame, at most
# A field named like one of VTX's own variables would silently overwrite it.
_VTX_NAMES = {"step", "TIME", "geometry", "connectivity", "types"}


def write_paraview(frames: Frames, path: Path) -> None:
    """Write NAME.pvd, and beside it the folder NAME-frames with a file for each time."""
    folder = path.with_name(f"{path.stem}-frames")
    x = _points(frames)
    points = _array(np.outer(x, [1.0, 0, 0]), "Points", components=3)
    line = _array(np.arange(len(x)), "connectivity") + _array(np.array([len(x)]), "offsets")
    index = []
    with replacing(folder) as partial:
        partial.mkdir()
        for number, (time, values) in enumerate(_rising(frames)):
            name = f"frame-{number:06}.vtp"
            piece = (
                f'<Piece NumberOfPoints="{len(x)}" NumberOfLines="1">'
                f'<PointData Scalars="{escape(next(iter(frames.fields)))}">'
                f"{''.join(map(_array, values, frames.fields))}</PointData>"
                f"<Points>{points}</Points><Lines>{line}</Lines></Piece>"
            )
            _write_vtk(partial / name, "PolyData", piece)
            index.append(f'<DataSet timestep="{time}" file="{escape(folder.name)}/{name}"/>')
    with replacing(path) as partial:
        _write_vtk(partial, "Collection", "".join(index))


def _array(values: np.ndarray, name: str, components: int = 1) -> str:
    kind, dtype = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int64", "<i8")
    data = values.astype(dtype).tobytes()
    text = base64.b64encode(len(data).to_bytes(4, "little") + data).decode()
    about = f'Name="{escape(name)}" NumberOfComponents="{components}" type="{kind}"'
    return f'<DataArray {about} format="binary">{text}</DataArray>'


def _write_vtk(path: Path, kind: str, content: str) -> None:
    head = f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="0.1" byte_order="LittleEndian">'
    path.write_text(f"{head}<{kind}>{content}</{kind}></VTKFile>", "utf-8")


def write_vtx(frames: Frames, path: Path) -> None:
    """Write NAME.bp, with the fields piecewise linear on the output points, from this rank."""
    from kdv_dolfinx.fem.export import write_series

    if clashes := _VTX_NAMES & frames.fields.keys():
        raise InputError(f"VTX cannot store a field named {min(clashes)!r}. Rename it.")
    node = _VTX_BYTES_A_NODE + 8 * len(frames.fields)
    size = len(frames.times) * (node * (len(frames.x) + 1) + _VTX_METADATA_BYTES)
    with replacing(path) as partial:
        partial.mkdir()
        free = shutil.disk_usage(partial).free
        if size > free:  # after a failure ADIOS2 aborts the process
            raise DiskError(
                f"{path} needs {size / 1e6:,.1f} MB, and its disk has {free / 1e6:,.1f} MB free. "
                "Free some space, or write to another disk."
            )
        try:
            write_series(partial, _points(frames), list(frames.fields), _rising(frames))
        except RuntimeError as error:
            cause = " ".join(re.sub(r"\x1b\[[\d;]*m", "", str(error)).split())  # without colours
            raise DiskError(f"Cannot write {path}. Is the disk full? {cause}") from None


def _points(frames: Frames) -> np.ndarray:
    """Return the output points with both ends: a period's right end repeats its left."""
    return np.append(frames.x, frames.interval[1]) if frames.periodic else np.array(frames.x)


def _rising(frames: Frames) -> Iterator[tuple[float, np.ndarray]]:
    """Yield each time, rising as ParaView needs it, and the fields at `_points`."""
    points = np.arange(len(frames.x) + frames.periodic) % len(frames.x)
    for index in np.argsort(frames.times):
        values = np.array([field[index, points] for field in frames.fields.values()], float)
        release(*frames.fields.values())
        yield float(frames.times[index]), values
