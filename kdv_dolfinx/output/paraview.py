"""Frames as a ParaView collection (.pvd) of VTK XML files, which need no optional reader."""

import base64
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.netcdf import release
from kdv_dolfinx.output.writing import replacing, replacing_folder

_TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8")}


def drawn_points(frames: Frames) -> np.ndarray:
    """Return the output points with both ends: a period's right end repeats its left."""
    return np.append(frames.x, frames.interval[1]) if frames.periodic else np.array(frames.x)


def drawn_frames(frames: Frames) -> Iterator[tuple[float, np.ndarray]]:
    """Yield each time, rising as ParaView needs it, and the fields at `drawn_points`."""
    points = np.arange(len(frames.x) + frames.periodic) % len(frames.x)
    for index in np.argsort(frames.times):
        values = np.array([field[index, points] for field in frames.fields.values()], float)
        for field in frames.fields.values():
            release(field)
        yield float(frames.times[index]), values


def write_paraview(frames: Frames, path: str | Path) -> None:
    """Write NAME.pvd, and beside it the folder NAME-frames with a file for each time."""
    path = Path(path)
    folder = path.with_name(f"{path.stem}-frames")
    x = drawn_points(frames)
    index = Element("VTKFile", type="Collection", version="0.1")
    collection = SubElement(index, "Collection")
    with replacing_folder(folder) as partial:
        for number, (time, values) in enumerate(drawn_frames(frames)):
            name = f"frame-{number:06}.vtp"
            _write(partial / name, _line(x, dict(zip(frames.fields, values, strict=True))))
            SubElement(collection, "DataSet", timestep=repr(time), file=f"{folder.name}/{name}")
    with replacing(path) as partial:
        _write(partial, index)


def _line(x: np.ndarray, fields: dict[str, np.ndarray]) -> Element:
    root = Element("VTKFile", type="PolyData", version="0.1", byte_order="LittleEndian")
    sizes = {"NumberOfPoints": str(len(x)), "NumberOfLines": "1"}
    piece = SubElement(SubElement(root, "PolyData"), "Piece", sizes)
    data = SubElement(piece, "PointData", Scalars=next(iter(fields)))
    for name, values in fields.items():
        _add_array(data, values, Name=name)
    _add_array(SubElement(piece, "Points"), np.outer(x, [1.0, 0, 0]), NumberOfComponents="3")
    lines = SubElement(piece, "Lines")
    _add_array(lines, np.arange(len(x)), Name="connectivity")
    _add_array(lines, np.array([len(x)]), Name="offsets")
    return root


def _add_array(parent: Element, values: np.ndarray, **attributes: str) -> None:
    name, dtype = _TYPES[values.dtype.kind]
    data = values.astype(dtype).tobytes()
    array = SubElement(parent, "DataArray", attributes, type=name, format="binary")
    array.text = base64.b64encode(len(data).to_bytes(4, "little") + data).decode()


def _write(path: Path, root: Element) -> None:
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
