"""A solution's Legendre spectrum, which the error indicators and the warnings read."""

import ctypes
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.runtime.c_calls import BoundCall, address, members
from kdv_dolfinx.runtime.jit import compile_library

_MOST_VECTORS = 4


class ModalEnergies(NamedTuple):
    """Squared L2 norms of the Legendre modes, weighted by where errors matter.

    Attributes:
        cell_energies: By this rank's cell, and degree.
        energies: By degree, over all ranks.
        norm: The plain L2 norm over the case's interval.
    """

    cell_energies: np.ndarray
    energies: np.ndarray
    norm: float


class _Layout(ctypes.Structure):
    _fields_ = (
        *members(
            ctypes.c_int64, "cells fields dofs_a_cell components size first_inside first_beyond"
        ),
        *members(ctypes.c_void_p, "dofs shapes scales weights widths"),
    )


class Spectra:
    """Measures the first fields of a space's vectors. Every method is collective."""

    def __init__(self, space: Space, fields: int, weights: np.ndarray, window: range) -> None:
        """`weights` are for this rank's cells, and `window` holds those in the case's interval."""
        self._space = space
        count = space.basis.degree + 1
        components = 1 + space.basis.scale_count
        shapes = np.zeros((fields, components, count, count + -count % 4))
        for table, element in zip(shapes, space.basis.elements, strict=False):
            table[: len(element.shapes), :, :count] = element.shapes
        self._arrays: list[np.ndarray] = [
            space.dofs,
            shapes,
            space.cell_scales,
            weights,
            space.widths,
        ]
        sizes = len(space.cells), fields, space.dofs.shape[1], components, space.size
        layout = _Layout(*sizes, window.start, window.stop, *map(address, self._arrays))
        library = compile_library(Path(__file__).with_name("spectrum.c"), f"SHAPES={count}")
        self._vectors = np.zeros((_MOST_VECTORS, space.size))
        self._by_cell = np.empty((len(space.cells), count))
        self._sums = np.empty(count + 1)
        self._gram = np.empty((_MOST_VECTORS, _MOST_VECTORS))
        self._energies = BoundCall(
            library.energies, layout, self._vectors, self._by_cell, self._sums
        )
        self._products = BoundCall(
            library.products, layout, _MOST_VECTORS, self._vectors, self._gram
        )
        self._last: tuple[np.ndarray, ModalEnergies] | None = None

    def __call__(self, u: np.ndarray) -> ModalEnergies:
        """Return a vector's spectrum. That of the last one asked for is kept."""
        if self._last is None or self._last[0] is not u:
            self._vectors[0] = u
            self._energies()
            sums = self._space.sum(self._sums.copy())
            self._last = u, ModalEnergies(self._by_cell.copy(), sums[:-1], math.sqrt(sums[-1]))
        return self._last[1]

    def products(self, vectors: np.ndarray) -> np.ndarray:
        """Return the Gram matrix of up to four vectors, weighted by where errors matter."""
        count = len(vectors)
        self._vectors[:count] = vectors
        self._products()
        return self._space.sum(self._gram[:count, :count].copy())
