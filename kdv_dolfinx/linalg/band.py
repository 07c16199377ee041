"""A direct solver for periodic band matrices, by substructuring.

Each rank eliminates the inside of its stretch (band.c). The Schur complement couples only the
unknowns where stretches meet; every rank gathers and solves that small system. A solve costs one
allgather, takes each rank's own contributions unsummed, and returns up-to-date ghosts.
"""

import functools
from pathlib import Path
from typing import Protocol

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.runtime.c_calls import BoundCall, Calls, aligned, structure
from kdv_dolfinx.runtime.jit import compile_library

_SOURCE = Path(__file__).with_name("band.c")


class SparseRows(Protocol):
    """A matrix in compressed sparse rows, with 64-bit row starts and 32-bit columns."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


class BandSolver:
    """Solves (shift * mass + stiffness) x = b for up to four shifts at once.

    Attributes:
        work: The right-hand sides, a row for each unknown. Its columns are the real parts, one for
            each lane, then the imaginary parts.
        solving: The calls that solve in place there. A singular matrix gives infinities or NaN.
        scale: An array that holds the factor on all shifts.
        lanes: The number of shifts, rounded up to a power of two.
    """

    def __init__(
        self, comm: MPI.Comm, owned: int, overlap: int, width: int, shifts: np.ndarray
    ) -> None:
        """Reserve memory.

        Args:
            comm: The ranks, whose stretches follow each other round the ring.
            owned: This rank's unknowns.
            overlap: How many of the next rank's unknowns they are coupled to; 0 without a ring.
            width: The diagonals on each side of the main one.
            shifts: Real or complex shifts.
        """
        self._comm = comm
        is_complex = np.iscomplexobj(shifts)
        self.lanes = 1 << (len(shifts) - 1).bit_length()
        shifts = np.resize(shifts, self.lanes)
        shifts = np.concatenate([shifts.real, shifts.imag][: 1 + is_complex], dtype=float)
        self.scale = np.ones(1)
        self._library = library = compile_library(
            _SOURCE, f"LANES={self.lanes}", f"COMPLEX={is_complex:d}"
        )
        rows = owned + overlap
        columns = len(shifts)
        self.work = aligned(rows, columns)
        window_rows = 1 << (width + 1).bit_length()
        joined = overlap * comm.size
        # There is room for the worst pivots; what is never written takes no memory.
        self._stretch = structure(
            owned=owned,
            overlap=overlap,
            width=width,
            window_rows=window_rows,
            rank=comm.rank,
            ranks=comm.size,
            reach=0,
            upper_size=0,
            shifts=shifts,
            scale=self.scale,
            window=aligned(window_rows * (3 * width + 1), columns),
            lower=aligned(rows * width, columns, make=np.empty),
            upper=aligned(rows * (2 * width + 1), columns, make=np.empty),
            border=aligned(rows * 2 * overlap, columns),
            joined=aligned(joined**2 + joined, columns),
            joined_pivots=np.empty(joined, dtype=np.int64),
            extents=np.empty((rows, 3), dtype=np.int16),
            row_sizes=np.empty(window_rows),
        )
        ends, gathering, all_ends = self._gathered(2 * overlap, columns)
        self.solving: Calls = [
            BoundCall(library.forward, self._stretch, self.work, ends),
            *gathering,
            BoundCall(library.backward, self._stretch, self.work, all_ends),
        ]

    def _gathered(self, *shape: int) -> tuple[np.ndarray, Calls, np.ndarray]:
        """Return an array for this rank, the calls that gather it, and the array for all ranks."""
        mine = np.empty(shape)
        if self._comm.size == 1:
            return mine, [], mine
        everyone = np.empty((self._comm.size, *shape))
        return mine, [functools.partial(self._comm.Allgather, mine, everyone)], everyone

    def factorising(self, mass: np.ndarray, stiffness: SparseRows) -> Calls:
        """Return the calls that factorise. `mass` holds entries in the other's pattern."""
        side = 2 * self._stretch.overlap
        corner, gathering, corners = self._gathered(side, side, self.work.shape[1])
        rows = min(len(stiffness.indptr) - 1, len(self.work))
        arrays = stiffness.indptr, stiffness.indices, mass, stiffness.data
        return [
            BoundCall(self._library.factorise, self._stretch, rows, *arrays, corner),
            *gathering,
            BoundCall(self._library.join, self._stretch, corners),
        ]
