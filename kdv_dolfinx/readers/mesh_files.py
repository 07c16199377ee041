"""Read the nodes of an interval mesh from a node list or a Gmsh file."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.table_arrays import MAX_ARRAY_BYTES, array_columns, real_array
from kdv_dolfinx.readers.table_columns import Columns, default_columns, list_columns
from kdv_dolfinx.readers.table_text import MAX_TEXT_BYTES
from kdv_dolfinx.readers.tables import open_table
from kdv_dolfinx.readers.text import open_file, read_text

_POINT_TYPE = 15
_LINE_TYPES = {1, 8, 26, 27, 28, 62, 63, 64, 65, 66}  # Orders 1 to 10; the end nodes come first.
_OFF_AXIS_SLACK = 1e-9  # Of the mesh's length.
_SAVE_AGAIN = "Save it with `gmsh -1 -format msh41 line.geo`, without -bin."

type _Points = dict[int, tuple[float, float, float]]
type _Element = tuple[int, list[int]]  # Gmsh's type number and the node tags.


def read_nodes(path: Path) -> np.ndarray:
    """Return the strictly increasing nodes of a mesh, both ends included.

    Args:
        path: A table with one column or a column named x, or a Gmsh line mesh (ASCII 2.2 or 4.1).

    Raises:
        InputError: The file is unreadable, or is not a mesh of an interval.
    """
    with open_file(path, limit=MAX_ARRAY_BYTES) as file:
        start = file.read(256)
    if re.match(rb"\$MeshFormat\s+\S+\s+1\s", start):
        raise InputError(f"{path} is a binary Gmsh mesh. {_SAVE_AGAIN}")
    if path.suffix.lower() == ".geo":
        raise InputError(f"{path} is a Gmsh geometry. Mesh it with `gmsh -1`, and name the .msh.")
    if path.suffix.lower() == ".msh" or b"$MeshFormat" in start:
        return _read_gmsh(path)
    table = open_table(path)
    if not (indices := default_columns(table, ["x"])):
        raise InputError(
            f"{path} has {list_columns(table)}. A node list has one node in each row: keep one "
            "column, with decimal points, or put the name x above the column of nodes."
        )
    columns = table.read(indices)
    if _starts_with_count(columns.numbers[0]):
        raise InputError(
            f"{path}, {columns.place(0)}: {columns.numbers[0, 0]:.0f} looks like the number of "
            "nodes or cells. Remove it; if it is a node, move it to its place in the order."
        )
    return _sorted_nodes(columns)


def clean_nodes(nodes: ArrayLike, *, source: str) -> np.ndarray:
    """Sort and check an array as `read_nodes` does a file; messages call it `source`."""
    nodes = real_array(nodes, source)
    if nodes.ndim != 1:
        raise InputError(f"{source} has shape {nodes.shape}. Give the nodes as a 1-D array.")
    return _sorted_nodes(array_columns(source, nodes[np.newaxis], ["the node"]))


def _starts_with_count(nodes: np.ndarray) -> bool:
    if len(nodes) < 4 or nodes[0] not in (len(nodes) - 1, len(nodes) - 2):
        return False
    return bool((nodes[2:] > nodes[1:-1]).all() and nodes[0] >= nodes[1])


def _sorted_nodes(columns: Columns) -> np.ndarray:
    nodes = columns.numbers[0]
    if not (finite := np.isfinite(nodes)).all():
        raise columns.gap_error(int(finite.argmin()))
    if len(nodes) < 2:
        raise InputError(f"{columns.source} has fewer than 2 nodes. List all, with both ends.")
    return nodes[columns.sorted_by_x(np.arange(len(nodes)))]


class _Section:
    """The rows between $Name and $EndName, read one after the other."""

    def __init__(self, path: Path, lines: list[str], name: str) -> None:
        try:
            self.row = lines.index(f"${name}") + 1
            self._end = lines.index(f"$End{name}", self.row)
        except ValueError:
            raise InputError(
                f"{path} has no complete ${name} section, so it is cut short or is not a Gmsh "
                f"mesh. {_SAVE_AGAIN}"
            ) from None
        self._lines = lines

    def __iter__(self) -> Iterator[list[str]]:
        while self.row < self._end:
            self.row += 1
            if words := self._lines[self.row - 1].split():
                yield words

    def take(self, count: int = 1) -> Iterator[list[str]]:
        """Yield exactly `count` rows."""
        for _, words in zip(range(count), islice(self, count), strict=True):
            yield words

    def integers(self) -> list[int]:
        """Return the next row as whole numbers."""
        (words,) = self.take()
        return list(map(int, words))


def _read_gmsh(path: Path) -> np.ndarray:
    lines = [line.strip() for line in read_text(path, limit=MAX_TEXT_BYTES).split("\n")]
    section = _Section(path, lines, "MeshFormat")
    version = next(iter(section), ["missing"])[0]
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"{path} has Gmsh format {version[:20]}, not 2.2 or 4.1. {_SAVE_AGAIN}")
    nodes, elements = _Section(path, lines, "Nodes"), _Section(path, lines, "Elements")
    try:
        section = nodes
        points = dict(_nodes_v4(nodes) if version == "4.1" else _nodes_v2(nodes))
        _expect_end(nodes)
        section = elements
        cells = list(_elements_v4(elements) if version == "4.1" else _elements_v2(elements))
        _expect_end(elements)
    except (ValueError, IndexError, OverflowError):
        raise InputError(
            f"{path}, row {section.row}: this does not fit Gmsh format {version}, or the counts "
            f"above it. {_SAVE_AGAIN}"
        ) from None
    return _chain(path, points, cells)


def _expect_end(section: _Section) -> None:
    if next(iter(section), None):
        raise ValueError("more rows than announced")


def _point(words: list[str]) -> tuple[float, float, float]:
    x, y, z = map(float, words[:3])  # Parametric coordinates may follow.
    return x, y, z


def _nodes_v2(section: _Section) -> Iterator[tuple[int, tuple[float, float, float]]]:
    for tag, *coordinates in section.take(section.integers()[0]):
        yield int(tag), _point(coordinates)


def _nodes_v4(section: _Section) -> Iterator[tuple[int, tuple[float, float, float]]]:
    for _ in range(section.integers()[0]):
        _dimension, _entity, _parametric, count = section.integers()
        tags = [int(tag) for (tag,) in section.take(count)]
        yield from zip(tags, map(_point, section.take(count)), strict=True)


def _elements_v2(section: _Section) -> Iterator[_Element]:
    for words in section.take(section.integers()[0]):
        _tag, kind, tag_count, *rest = map(int, words)
        yield kind, rest[tag_count:]


def _elements_v4(section: _Section) -> Iterator[_Element]:
    for _ in range(section.integers()[0]):
        _dimension, _entity, kind, count = section.integers()
        for words in section.take(count):
            yield kind, list(map(int, words[1:]))


def _chain(path: Path, points: _Points, elements: list[_Element]) -> np.ndarray:
    """Return the ends of line elements that follow each other along the x axis."""
    if any(kind != _POINT_TYPE and kind not in _LINE_TYPES for kind, _ in elements):
        raise InputError(
            f"{path} has 2-D or 3-D elements. Mesh one line along the x axis, with `gmsh -1`."
        )
    # Format 2.2 repeats an element for each physical group that it is in.
    lines = {tuple(sorted(tags[:2])) for kind, tags in elements if kind in _LINE_TYPES}
    if not lines:
        raise InputError(
            f"{path} has no line elements. Mesh it with `gmsh -1`; if it has physical groups, "
            "put the line in a Physical Curve."
        )
    if any(len(tags) < 2 or tags[0] not in points or tags[1] not in points for tags in lines):
        raise InputError(f"{path} has a line element whose nodes are not listed. {_SAVE_AGAIN}")
    ends = np.array([(points[first], points[second]) for first, second in lines])
    if not np.isfinite(ends).all():
        raise InputError(f"{path} has a coordinate that is not finite. {_SAVE_AGAIN}")
    slack = _OFF_AXIS_SLACK * np.ptp(ends[..., 0])
    if np.ptp(ends[..., 1:], axis=(0, 1)).max() > slack:
        raise InputError(f"{path} does not lie along the x axis. Give all points y = z = 0.")
    cells = np.sort(ends[..., 0], axis=1)
    left, right = cells[np.lexsort(cells.T[::-1])].T
    if (empty := left == right).any():
        raise InputError(
            f"{path} has an element of length 0 at x = {left[empty][0]:.12g}. "
            "Merge duplicate points with `Coherence;` and mesh it again."
        )
    if (breaks := np.flatnonzero(left[1:] != right[:-1])).size:
        raise InputError(
            f"{path} is not one chain: an element ends at x = {right[breaks[0]]:.12g} and the "
            f"next starts at {left[breaks[0] + 1]:.12g}. Mesh lines that join end to end, and "
            "put all of them in a Physical Curve."
        )
    return np.append(left, right[-1])
