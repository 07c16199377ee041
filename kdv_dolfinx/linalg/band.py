"""A direct solver for periodic band matrices, by substructuring.

Each rank eliminates the inside of its stretch (band.c). The Schur complement couples only the
unknowns where stretches meet; every rank gathers and solves that small system. A solve costs one
allgather, takes each rank's own contributions unsummed, and returns up-to-date ghosts.
"""

import ctypes
from pathlib import Path
from typing import Protocol

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.runtime.c_calls import address, aligned
from kdv_dolfinx.runtime.jit import compile_library


class SparseRows(Protocol):
    """A matrix in compressed sparse rows, with 64-bit row starts and 32-bit columns."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


class _Stretch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("owned", "overlap", "width", "window_rows")),
        *((name, ctypes.c_int64) for name in ("reach", "upper_size")),
        *((name, ctypes.c_void_p) for name in ("window", "lower", "upper", "border")),
        *((name, ctypes.c_void_p) for name in ("extents", "row_sizes")),
    )


class BandSolver:
    """Solves (shift * mass + stiffness) x = b for up to four shifts at once.

    Attributes:
        work: The right-hand sides before `solve` and the solutions after it, a row for each
            unknown. Its columns are the real parts, one for each lane, then the imaginary parts.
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
        self._owned = owned
        self._overlap = overlap
        self._complex = np.iscomplexobj(shifts)
        self.lanes = 1 << (len(shifts) - 1).bit_length()
        self._shifts = self._split(np.resize(shifts, self.lanes))
        self._library = compile_library(
            Path(__file__).with_name("band.c"), f"LANES={self.lanes}", f"COMPLEX={self._complex:d}"
        )
        rows = owned + overlap
        columns = len(self._shifts)
        self.work = aligned(rows, columns)
        window_rows = 1 << (width + 1).bit_length()
        # There is room for the worst pivots; what is never written takes no memory.
        sizes = (window_rows * (3 * width + 1), rows * width, rows * (2 * width + 1))
        self._storage = (
            *(aligned(size, columns) for size in (*sizes, rows * 2 * overlap)),
            np.empty((rows, 3), dtype=np.int16),
            np.empty(window_rows),
        )
        pointers = map(address, self._storage)
        self._stretch = ctypes.byref(_Stretch(owned, overlap, width, window_rows, 0, 0, *pointers))
        self._work_pointer = address(self.work)
        self._ends = np.r_[:overlap, owned:rows]
        # The joined system has `overlap` unknowns for each rank, where its stretch starts.
        joints = overlap * np.arange(comm.size)[:, None] + np.arange(2 * overlap)
        self._joints = joints % (overlap * comm.size)
        entries = self._joints[:, :, None] * overlap * comm.size + self._joints[:, None, :]
        self._entries = (entries[..., None] * columns + np.arange(columns)).ravel()
        self._schur_complement = np.empty((2 * overlap, 2 * overlap, columns))
        # From every rank's two ends to this rank's, by (end, part, lane) on both sides.
        parts = columns // self.lanes
        dense = np.zeros((2 * overlap, parts, self.lanes, joints.size, parts, self.lanes))
        self._inverse = dense.reshape(2 * overlap * columns, -1)
        self._inverse_blocks = np.einsum("ipljql->pqlij", dense)

    def factorise(self, mass: np.ndarray, stiffness: SparseRows, scale: float) -> None:
        """Factorise for the shifts times `scale`. `mass` holds entries in the other's pattern."""
        shifts = self._shifts * scale
        rows = min(len(stiffness.indptr) - 1, len(self.work))
        matrices = stiffness.indptr, stiffness.indices, mass, stiffness.data
        pointers = map(address, (*matrices, shifts, self._schur_complement))
        self._library.factorise(self._stretch, ctypes.c_int64(rows), *pointers)

        size = self._overlap * self._comm.size
        joined = np.bincount(self._entries, self._gather(self._schur_complement).ravel())
        try:
            inverse = np.linalg.inv(self._join(joined.reshape(size, size, -1)).transpose(2, 0, 1))
        except np.linalg.LinAlgError:
            inverse = np.full((self.lanes, size, size), np.nan)
        inverse = inverse.take(self._joints[self._comm.rank], 1).take(self._joints.ravel(), 2)
        blocks = self._inverse_blocks
        blocks[0, 0] = blocks[-1, -1] = inverse.real
        if self._complex:
            blocks[0, 1], blocks[1, 0] = -inverse.imag, inverse.imag

    def solve(self) -> None:
        """Solve in place in `work`. A singular matrix gives values that are not finite."""
        self._library.forward(self._stretch, self._work_pointer)
        solved = self._inverse.dot(self._gather(self.work.take(self._ends, 0)).ravel())
        self.work[self._ends] = solved.reshape(len(self._ends), -1)
        self._library.backward(self._stretch, self._work_pointer)

    def _gather(self, mine: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return mine
        everyone = np.empty((self._comm.size, *mine.shape))
        self._comm.Allgather(mine, everyone)
        return everyone

    def _split(self, numbers: np.ndarray) -> np.ndarray:
        return np.r_[numbers.real, numbers.imag] if self._complex else numbers.astype(float)

    def _join(self, parts: np.ndarray) -> np.ndarray:
        return parts[..., : self.lanes] + 1j * parts[..., self.lanes :] if self._complex else parts
