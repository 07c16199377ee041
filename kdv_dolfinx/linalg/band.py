"""A direct solver for periodic band matrices, by substructuring.

Each rank eliminates the inside of its stretch (band.c). The Schur complement couples only the
unknowns where stretches meet; every rank gathers and solves that small system. A solve costs one
allgather, takes each rank's own contributions unsummed, and returns up-to-date ghosts.
"""

import ctypes
import functools
from pathlib import Path
from typing import Protocol

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.runtime.c_calls import BoundCall, Calls, address, aligned, members
from kdv_dolfinx.runtime.jit import compile_library

_SOURCE = Path(__file__).with_name("band.c")


class SparseRows(Protocol):
    """A matrix in compressed sparse rows, with 64-bit row starts and 32-bit columns."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


class _Stretch(ctypes.Structure):
    _fields_ = (
        *members(ctypes.c_int64, "owned overlap width window_rows rank ranks reach upper_size"),
        *members(
            ctypes.c_void_p, "window lower upper border joined joined_pivots extents row_sizes"
        ),
    )


class BandSolver:
    """Solves (shift * mass + stiffness) x = b for up to four shifts at once.

    Attributes:
        work: The right-hand sides before `solve` and the solutions after it, a row for each
            unknown. Its columns are the real parts, one for each lane, then the imaginary parts.
        solving: The calls that `solve` makes.
        lanes: The number of shifts, rounded up to a power of two.
    """

    def __init__(
        self, comm: MPI.Comm, owned: int, overlap: int, width: int, shifts: np.ndarray
    ) -> None:
        """Reserve memory.

        Args:
            comm: The ranks, whose stretches follow each other round the ring.
            owned: This rank's unknowns.
            overlap: How many of the next rank's unknowns they are coupled to.
            width: The diagonals on each side of the main one.
            shifts: Real or complex shifts, which `factorise` scales.
        """
        self._comm = comm
        is_complex = np.iscomplexobj(shifts)
        self.lanes = 1 << (len(shifts) - 1).bit_length()
        shifts = np.resize(shifts, self.lanes)
        self._shifts = np.concatenate([shifts.real, shifts.imag][: 1 + is_complex], dtype=float)
        self._scaled_shifts = self._shifts.copy()
        self._library = library = compile_library(
            _SOURCE, f"LANES={self.lanes}", f"COMPLEX={is_complex:d}"
        )
        rows = owned + overlap
        columns = len(self._shifts)
        self.work = aligned(rows, columns)
        window_rows = 1 << (width + 1).bit_length()
        joined = overlap * comm.size
        # There is room for the worst pivots; what is never written takes no memory.
        sizes = (window_rows * (3 * width + 1), rows * width, rows * (2 * width + 1))
        self._storage = (
            *(aligned(size, columns) for size in (*sizes, rows * 2 * overlap, joined**2 + joined)),
            np.empty(joined, dtype=np.int64),
            np.empty((rows, 3), dtype=np.int16),
            np.empty(window_rows),
        )
        layout = owned, overlap, width, window_rows, comm.rank, comm.size
        self._stretch = _Stretch(*layout, 0, 0, *map(address, self._storage))
        ends, gathering, all_ends = self._gathered(2 * overlap, columns)
        self.solving: Calls = [
            BoundCall(library.forward, self._stretch, self.work, ends),
            *gathering,
            BoundCall(library.backward, self._stretch, self.work, all_ends),
        ]
        self._factorising: Calls = []
        self._matrices: tuple[object, object] = (None, None)

    def _gathered(self, *shape: int) -> tuple[np.ndarray, Calls, np.ndarray]:
        """Return an array for this rank, the calls that gather it, and the array for all ranks."""
        mine = np.empty(shape)
        if self._comm.size == 1:
            return mine, [], mine
        everyone = np.empty((self._comm.size, *shape))
        return mine, [functools.partial(self._comm.Allgather, mine, everyone)], everyone

    def factorise(self, mass: np.ndarray, stiffness: SparseRows, scale: float) -> None:
        """Factorise for the shifts times `scale`. `mass` holds entries in the other's pattern."""
        if self._matrices[0] is not mass or self._matrices[1] is not stiffness:
            self._matrices = mass, stiffness
            side = 2 * self._stretch.overlap
            corner, gathering, corners = self._gathered(side, side, len(self._shifts))
            rows = min(len(stiffness.indptr) - 1, len(self.work))
            arrays = stiffness.indptr, stiffness.indices, mass, stiffness.data, self._scaled_shifts
            self._factorising = [
                BoundCall(self._library.factorise, self._stretch, rows, *arrays, corner),
                *gathering,
                BoundCall(self._library.join, self._stretch, corners),
            ]
        np.multiply(self._shifts, scale, self._scaled_shifts)
        for call in self._factorising:
            call()

    def solve(self) -> None:
        """Solve in place in `work`. A singular matrix gives values that are not finite."""
        for call in self.solving:
            call()
