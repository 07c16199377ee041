"""A solution's Legendre spectrum, which the error indicators and the warnings read."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.runtime.c_calls import BoundCall, structure
from kdv_dolfinx.runtime.jit import compile_library

_SOURCE = Path(__file__).with_name("spectrum.c")
_MOST_VECTORS = 4


class ModalEnergies(NamedTuple):
    """Squared L2 norms of the Legendre modes, weighted by where errors matter.

    Attributes:
        missing: By this rank's cell, that of the first mode beyond its degree.
        all_missing: Their sum over all ranks, which is the square of the error indicator.
        energies: By degree, over all ranks.
        norm: The plain L2 norm over the case's interval.
    """

    missing: np.ndarray
    all_missing: float
    energies: np.ndarray
    norm: float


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
        layout = structure(
            cells=len(space.cells),
            fields=fields,
            dofs_a_cell=space.dofs.shape[1],
            components=components,
            size=space.size,
            first_inside=window.start,
            first_beyond=window.stop,
            dofs=space.dofs,
            shapes=shapes,
            scales=space.cell_scales,
            weights=weights,
            widths=space.widths,
        )
        library = compile_library(_SOURCE, f"SHAPES={count}", level=3)
        self._vectors = np.zeros((_MOST_VECTORS, space.size))
        self._missing = np.empty(len(space.cells))
        self._sums = np.empty(count + 2)
        self._gram = np.empty((_MOST_VECTORS, _MOST_VECTORS))
        self._energies = BoundCall(
            library.energies, layout, self._vectors, self._missing, self._sums
        )
        self._products = BoundCall(library.products, layout, self._vectors, self._gram)
        self._last: tuple[np.ndarray, ModalEnergies] | None = None

    def __call__(self, u: np.ndarray) -> ModalEnergies:
        """Return a vector's spectrum. That of the last one asked for is kept."""
        if self._last is None or self._last[0] is not u:
            self._vectors[0] = u
            self._energies()
            sums = self._space.sum(self._sums.copy())
            norm = math.sqrt(sums[-1])
            self._last = u, ModalEnergies(self._missing.copy(), float(sums[-2]), sums[:-2], norm)
        return self._last[1]

    def products(self, vectors: np.ndarray) -> np.ndarray:
        """Return the Gram matrix of up to four vectors, weighted by where errors matter."""
        count = len(vectors)
        self._vectors[:count] = vectors
        self._products()
        return self._space.sum(self._gram[:count, :count].copy())
