"""Read the nodes of an interval mesh from a node list or a Gmsh file.

Gmsh's format is parsed here, since the library meshio refuses parametric nodes.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise, repeat
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.arrays import real_array
from kdv_dolfinx.readers.gaps import Columns
from kdv_dolfinx.readers.options import PLAIN
from kdv_dolfinx.readers.tables import default_columns, open_table
from kdv_dolfinx.readers.text import MAX_TEXT_BYTES, read_content, read_text
from kdv_dolfinx.readers.text_table import TextTable

_MOST_GROWTH = 1.1  # Of a cell over its neighbours; two cells taken as one have about 2.
_POINT_TYPE = 15
_LINE_TYPES = {1, 8, 26, 27, 28, 62, 63, 64, 65, 66}  # Orders 1 to 10; the end nodes come first.
_SAVE_AGAIN = "Save it with `gmsh -1 -format msh41 line.geo`, without -bin."

type _Element = tuple[int, list[int]]  # its type, and the tags of its nodes


def read_nodes(path: Path) -> np.ndarray:
    """Return the strictly increasing nodes of a mesh, both ends included, or raise `InputError`.

    The file is a table with one column or a column named x, or a Gmsh line mesh (ASCII 2.2 or 4.1).
    """
    start = read_content(path)[:256]
    if re.match(rb"\$MeshFormat\s+\S+\s+1\s", start):
        raise InputError(f"{path} is a binary Gmsh mesh. {_SAVE_AGAIN}")
    if path.suffix.lower() == ".geo":
        raise InputError(f"{path} is a Gmsh geometry. Mesh it with `gmsh -1`, and name the .msh.")
    if path.suffix.lower() == ".msh" or b"$MeshFormat" in start:
        return _read_gmsh(path)
    table = open_table(path)
    if not (indices := default_columns(table, ["x"])):
        raise InputError(
            f"{path} has {table}. A node list has one node in each row: keep one column, with "
            "decimal points, or put the name x above the column of nodes."
        )
    columns = table.read(indices, PLAIN)
    x = columns.x
    if len(x) > 3 and len(x) - x[0] in (1, 2) and x[0] >= x[1] and (x[2:] > x[1:-1]).all():
        cause = f"{x[0]:.0f} looks like the number of nodes or cells."
        raise columns.error(0, cause, "Remove it; if it is a node, put it in its place in order.")
    nodes = _sorted_nodes(columns)
    if isinstance(table, TextTable):
        _refuse_blank_cells(table, np.abs(np.diff(x)))
    return nodes


def clean_nodes(nodes: ArrayLike, *, source: str) -> np.ndarray:
    """Sort and check an array as `read_nodes` does a file; messages call it `source`."""
    nodes = real_array(nodes, source)
    if nodes.ndim != 1:
        raise InputError(f"{source} has shape {nodes.shape}. Give the nodes as a 1-D array.")
    fault = "the node is missing or infinite. Fill it in or remove the entry."
    rows = np.arange(len(nodes))
    return _sorted_nodes(Columns(source, nodes[None], rows, "index {}".format, lambda *_: fault))


def _refuse_blank_cells(table: TextTable, steps: np.ndarray) -> None:
    """Refuse an empty row between nodes, unless their even grading shows that it hides none."""
    between = (range(above + 1, below) for above, below in pairwise(table.lines))
    blanks = [[i for i in lines if not table.text.lines[i].strip(' \t",;|')] for lines in between]
    is_double_spaced = len(steps) > 1 and all(blanks)
    is_smooth = len(steps) > 1 and np.abs(np.diff(np.log(steps))).max() < np.log(_MOST_GROWTH)
    if any(blanks) and not (is_double_spaced or is_smooth):
        raise InputError(
            f"{table.text.place(next(filter(None, blanks))[-1])} is empty, so a "
            "node may be missing. Fill it in or remove the row."
        )


def _sorted_nodes(columns: Columns) -> np.ndarray:
    if columns.gaps.any():
        raise columns.error(columns.gaps.argmax())
    if len(columns.x) < 2:
        raise InputError(f"{columns.source} has fewer than 2 nodes. List all, with both ends.")
    return columns.sorted_by_x().x


def _read_gmsh(path: Path) -> np.ndarray:
    lines = [line.strip() for line in read_text(path, limit=MAX_TEXT_BYTES).split("\n")]
    row = 0  # the last that was read

    def section(name: str) -> Iterator[list[str]]:
        """Yield the words of each row between $Name and $EndName, and then empty rows."""
        nonlocal row
        if f"${name}" not in lines or f"$End{name}" not in lines:
            raise InputError(
                f"{path} has no complete ${name} section, so it is cut short or is not a Gmsh "
                f"mesh. {_SAVE_AGAIN}"
            )
        for row in range(lines.index(f"${name}") + 2, lines.index(f"$End{name}") + 1):
            yield from filter(None, [lines[row - 1].split()])
        yield from repeat([])

    version = "".join(next(section("MeshFormat"))[:1]) or "missing"
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"{path} has Gmsh format {version[:20]}, not 2.2 or 4.1. {_SAVE_AGAIN}")
    nodes = section("ParametricNodes" if "$ParametricNodes" in lines else "Nodes")
    try:
        points = dict(_points(nodes, in_blocks=version == "4.1"))
        elements = list(_elements(section("Elements"), in_blocks=version == "4.1"))
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{path}, row {row}: this does not fit Gmsh format {version}, or the counts above it. "
            + _SAVE_AGAIN
        ) from None
    return _chain(path, points, elements)


def _announced(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    """Yield the first row of each entry or block that a section's count announces."""
    count, *_ = map(int, next(rows))
    yield from islice(rows, count)
    if next(rows):
        raise ValueError("more rows than announced")


def _points(rows: Iterator[list[str]], in_blocks: bool) -> Iterator[tuple[int, list[float]]]:
    for words in _announced(rows):
        listed: Iterable[list[str]] = [words]
        if in_blocks:
            _dimension, _entity, _parametric, count = map(int, words)
            tags = [str(int(tag)) for (tag,) in islice(rows, count)]
            listed = ([tag, *next(rows)] for tag in tags)
        for tag, x, y, z, *_parameters in listed:
            yield int(tag), [float(x), float(y), float(z)]


def _elements(rows: Iterator[list[str]], in_blocks: bool) -> Iterator[_Element]:
    for words in _announced(rows):
        if in_blocks:
            _dimension, _entity, kind, count = map(int, words)
            yield from ((kind, list(map(int, tags))) for _tag, *tags in islice(rows, count))
        else:
            _tag, kind, tag_count, *rest = map(int, words)
            yield kind, rest[tag_count:]


def _chain(path: Path, points: dict[int, list[float]], elements: list[_Element]) -> np.ndarray:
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
    slack = SLACK * np.ptp(ends[..., 0])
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
