"""Read a line mesh from a Gmsh file. The library meshio refuses those with parametric nodes."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.table_lines import MAX_TEXT_BYTES
from kdv_dolfinx.readers.text import read_text

_POINT_TYPE = 15
_LINE_TYPES = {1, 8, 26, 27, 28, 62, 63, 64, 65, 66}  # Orders 1 to 10; the end nodes come first.
_OFF_AXIS_SLACK = 1e-9  # Of the mesh's length.
SAVE_AGAIN = "Save it with `gmsh -1 -format msh41 line.geo`, without -bin."

type _Points = dict[int, tuple[float, float, float]]
type _Element = tuple[int, list[int]]  # Gmsh's type number and the node tags.


class _Section:
    """The rows between $Name and $EndName, read one after the other."""

    def __init__(self, path: Path, lines: list[str], name: str) -> None:
        try:
            self.row = lines.index(f"${name}") + 1
            self._end = lines.index(f"$End{name}", self.row)
        except ValueError:
            raise InputError(
                f"{path} has no complete ${name} section, so it is cut short or is not a Gmsh "
                f"mesh. {SAVE_AGAIN}"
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


def read_gmsh(path: Path) -> np.ndarray:
    """Return the rising nodes of an ASCII mesh of format 2.2 or 4.1."""
    lines = [line.strip() for line in read_text(path, limit=MAX_TEXT_BYTES).split("\n")]
    section = _Section(path, lines, "MeshFormat")
    version = next(iter(section), ["missing"])[0]
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"{path} has Gmsh format {version[:20]}, not 2.2 or 4.1. {SAVE_AGAIN}")
    name = "ParametricNodes" if "$ParametricNodes" in lines else "Nodes"
    nodes = _Section(path, lines, name)
    elements = _Section(path, lines, "Elements")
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
            f"above it. {SAVE_AGAIN}"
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
        raise InputError(f"{path} has a line element whose nodes are not listed. {SAVE_AGAIN}")
    ends = np.array([(points[first], points[second]) for first, second in lines])
    if not np.isfinite(ends).all():
        raise InputError(f"{path} has a coordinate that is not finite. {SAVE_AGAIN}")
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
