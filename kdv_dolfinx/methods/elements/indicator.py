"""The error indicator in space: what each cell's Legendre series says of its missing modes."""

import numpy as np

from kdv_dolfinx.constants import TINY
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise

_CANCELLATION = 1e-13  # a difference of squared norms below this share of them is round-off


def missing_energy(energies: np.ndarray) -> np.ndarray:
    """Return the squared norm of the first missing mode, from a cell's energies by degree.

    The decay is taken from two modes at a time, since symmetry can make every other one vanish.
    """
    if energies.shape[-1] <= 4:  # the lowest modes hold the level, which says nothing of decay
        last = energies[..., -1]
        before = energies[..., -2]
        return last * (last / (np.maximum(last, before) + TINY))
    last = energies[..., -1] + energies[..., -2]
    before = energies[..., -3] + energies[..., -4]
    decay = last / (np.maximum(last, before) + TINY)
    return last * decay / (1 + np.sqrt(decay))


def missed_energy(function: Piecewise, mesh: Mesh, degree: int) -> np.ndarray:
    """Return the squared norm that each cell misses of a known function.

    Waves much shorter than a cell leave no trace in its modes, but do in its norm.
    """
    projected = function.projected(mesh.nodes, degree + 2).coefficients
    energies = mesh.widths[:, None] * np.square(projected).sum(axis=0)
    beyond = (1 - _CANCELLATION) * function.squares(mesh.nodes) - energies.sum(axis=1)
    return energies[:, degree + 1 :].sum(axis=1) + np.maximum(beyond, 0)
