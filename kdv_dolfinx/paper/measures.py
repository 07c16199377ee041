"""What the tables measure, beyond a run's own error."""

import math

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.fem.projection import project
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule

LONG_WAVES = 5


def long_waves(u: Piecewise) -> np.ndarray:
    """Return the Fourier coefficients c_0 to c_4, with phases counted from the left end."""
    y, weights = gauss_rule(u.degree + 6)
    widths = np.diff(u.nodes)[:, None]
    period = u.nodes[-1] - u.nodes[0]
    x = (u.nodes[:-1, None] + widths * y).ravel()
    waves = np.exp(-2j * np.pi * np.outer(np.arange(LONG_WAVES), x - u.nodes[0]) / period)
    return waves @ ((widths * weights).ravel() * u(x)[0]) / period


def long_wave_error(u: Piecewise, reference: Piecewise) -> float:
    """Return the relative Euclidean distance between the two functions' `long_waves`."""
    wanted = long_waves(reference)
    return float(np.linalg.norm(long_waves(u) - wanted) / np.linalg.norm(wanted))


def projected_h1_norm(data: Piecewise, nodes: np.ndarray) -> float:
    """Return the H1 norm of the data's L2 projection onto C1 cubics."""
    space = Space(MPI.COMM_SELF, Mesh(nodes, periodic=True), ("C1",), 3)
    projection = space.piecewise(project(space, data)[0], 1)
    return math.hypot(projection.norm(), projection.derivative().norm())


def rates(errors: list[float | None]) -> list[float | None]:
    """Return the orders of convergence, where each mesh is twice as fine as the one before."""
    pairs = zip([None, *errors], errors, strict=False)
    return [math.log2(coarse / fine) if coarse and fine else None for coarse, fine in pairs]
