"""Essential boundary conditions: an unknown's equation gives way to its value."""

from collections.abc import Sequence

import dolfinx


def fix_rows(matrix: dolfinx.la.MatrixCSR, rows: Sequence[int], diagonal: float = 1.0) -> None:
    """Leave nothing in some rows but the diagonal entry."""
    starts, columns, data = matrix.indptr, matrix.indices, matrix.data
    for row in rows:
        entries = slice(starts[row], starts[row + 1])
        data[entries] = diagonal * (columns[entries] == row)
