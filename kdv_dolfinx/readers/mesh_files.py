"""Read the nodes of an interval mesh from a node list or a Gmsh file."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.gmsh import SAVE_AGAIN, read_gmsh
from kdv_dolfinx.readers.options import PLAIN
from kdv_dolfinx.readers.table_arrays import array_columns, real_array
from kdv_dolfinx.readers.table_columns import Columns, default_columns, list_columns
from kdv_dolfinx.readers.tables import open_table
from kdv_dolfinx.readers.text import read_content

_MOST_GROWTH = 1.1  # Of a cell over its neighbours; two cells taken as one have about 2.


def read_nodes(path: Path) -> np.ndarray:
    """Return the strictly increasing nodes of a mesh, both ends included.

    Args:
        path: A table with one column or a column named x, or a Gmsh line mesh (ASCII 2.2 or 4.1).

    Raises:
        InputError: The file is unreadable, or is not a mesh of an interval.
    """
    start = read_content(path)[:256]
    if re.match(rb"\$MeshFormat\s+\S+\s+1\s", start):
        raise InputError(f"{path} is a binary Gmsh mesh. {SAVE_AGAIN}")
    if path.suffix.lower() == ".geo":
        raise InputError(f"{path} is a Gmsh geometry. Mesh it with `gmsh -1`, and name the .msh.")
    if path.suffix.lower() == ".msh" or b"$MeshFormat" in start:
        return read_gmsh(path)
    table = open_table(path)
    if not (indices := default_columns(table, ["x"])):
        raise InputError(
            f"{path} has {list_columns(table)}. A node list has one node in each row: keep one "
            "column, with decimal points, or put the name x above the column of nodes."
        )
    columns = table.read(indices, PLAIN)
    if _starts_with_count(columns.numbers[0]):
        raise InputError(
            f"{path}, {columns.place(0)}: {columns.numbers[0, 0]:.0f} looks like the number of "
            "nodes or cells. Remove it; if it is a node, move it to its place in the order."
        )
    nodes = _sorted_nodes(columns)
    _refuse_blank_cells(columns)
    return nodes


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


def _refuse_blank_cells(columns: Columns) -> None:
    """Refuse an empty row between nodes, unless their even grading shows that it hides none."""
    steps = np.abs(np.diff(columns.numbers[0]))
    blanks = columns.blanks()
    is_double_spaced = len(blanks) == len(steps) > 1
    is_smooth = len(steps) > 1 and np.abs(np.diff(np.log(steps))).max() < np.log(_MOST_GROWTH)
    if blanks and not (is_double_spaced or is_smooth):
        raise InputError(
            f"{columns.source}, {next(iter(blanks.values()))} is empty, so a node may be missing. "
            "Fill it in or remove the row."
        )


def _sorted_nodes(columns: Columns) -> np.ndarray:
    nodes = columns.numbers[0]
    if not (finite := np.isfinite(nodes)).all():
        raise columns.gap_error(int(finite.argmin()))
    if len(nodes) < 2:
        raise InputError(f"{columns.source} has fewer than 2 nodes. List all, with both ends.")
    return nodes[columns.sorted_by_x(np.arange(len(nodes)))]
