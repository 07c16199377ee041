"""A sparse matrix for a space, in NumPy: far quicker to make than one that DOLFINx can fill."""

import ctypes
import functools
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.linalg.band import SparseRows
from kdv_dolfinx.runtime.c_calls import BoundCall, Calls
from kdv_dolfinx.runtime.jit import compile_library


@functools.cache
def row_library() -> ctypes.CDLL:
    return compile_library(Path(__file__).with_name("rows.c"))


def fixing_rows(matrix: SparseRows, rows: Iterable[int], diagonal: int = 1) -> Calls:
    """Return the calls that leave nothing in some rows but the diagonal entry."""
    arrays = matrix.indptr, matrix.indices, matrix.data
    return [BoundCall(row_library().fix_row, row, diagonal, *arrays) for row in rows]


class RingMatrix:
    """Compressed sparse rows, each of which holds a run of neighbouring unknowns round the ring."""

    def __init__(self, space: Space, groups: Iterable[np.ndarray] = ()) -> None:
        """Couple each cell's unknowns, and each group's along with its like in every cell."""
        self._space = space
        basis = space.basis
        coupled = tuple(tuple(group.tolist()) for group in (basis.offsets, *groups))
        self._first, counts = _runs(basis.block, coupled)
        rows = np.arange(space.size)
        counts = counts[rows % basis.block]
        self.indptr = np.concatenate([[0], counts.cumsum()])
        shifts = rows + self._first[rows % basis.block] - self.indptr[:-1]
        columns = np.arange(self.indptr[-1]) + shifts.repeat(counts)
        self.indices = (columns % space.size).astype(np.int32)
        self.data = np.zeros(len(columns))

    def add(self, blocks: np.ndarray, shapes: slice) -> None:
        """Add each of this rank's cells' matrix among some of its shape functions."""
        basis = self._space.basis
        offsets = basis.offsets[shapes]
        within = offsets - offsets[:, None] - self._first[offsets % basis.block, None]
        places = self.indptr[self._space.dofs[: len(blocks), shapes, None]] + within
        self.data += np.bincount(places.ravel(), blocks.ravel(), len(self.data))


@functools.cache
def _runs(block: int, groups: tuple[tuple[int, ...], ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return for each unknown of a cell where its run starts, from itself, and its length."""
    first = np.zeros(block, int)
    last = np.zeros(block, int)
    for group in map(np.array, groups):
        np.minimum.at(first, group % block, group.min() - group)
        np.maximum.at(last, group % block, group.max() - group)
    return first, last - first + 1
