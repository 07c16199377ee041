"""A mesh of an interval, as a value."""

import functools
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.constants import EPSILON


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells between increasing nodes. On a periodic mesh the first and the last are one point."""

    nodes: np.ndarray
    periodic: bool = True

    @property
    def cells(self) -> int:
        return len(self.nodes) - 1

    @property
    def interval(self) -> tuple[float, float]:
        return float(self.nodes[0]), float(self.nodes[-1])

    @functools.cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.nodes)

    @functools.cached_property
    def is_uniform(self) -> bool:
        return bool(np.ptp(self.widths) <= 8 * EPSILON * np.abs(self.interval).max())

    @property
    def centres(self) -> np.ndarray:
        return self.nodes[:-1] + self.widths / 2

    def cells_within(self, interval: tuple[float, float]) -> range:
        """Return the cells of a part of the mesh whose ends are nodes."""
        return range(*self.centres.searchsorted(interval).tolist())

    def resampled(self, cells: int) -> "Mesh":
        """Return the mesh of this many cells whose widths vary in the same proportions."""
        places = np.arange(cells + 1) * self.cells / cells
        return Mesh(np.interp(places, range(self.cells + 1), self.nodes), self.periodic)


type MeshHistory = tuple[tuple[float, np.ndarray], ...]
"""Meshes in the order used, each as its first time and its nodes."""


def pack_meshes(meshes: MeshHistory) -> dict[str, np.ndarray]:
    """Return a history as three arrays, for storing."""
    return {
        "times": np.array([time for time, _ in meshes], float),
        "counts": np.array([len(nodes) for _, nodes in meshes], int),
        "nodes": np.concatenate([np.empty(0), *(nodes for _, nodes in meshes)]),
    }


def unpack_meshes(packed: dict[str, np.ndarray]) -> MeshHistory:
    parts = np.split(packed["nodes"], np.cumsum(packed["counts"]))
    return tuple(zip(np.asarray(packed["times"]).tolist(), parts, strict=False))
