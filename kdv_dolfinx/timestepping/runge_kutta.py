"""Implicit Runge-Kutta schemes: Gauss-Legendre and Radau IIA collocation.

Implicit Euler is Radau IIA with one stage. The unknowns of a step are its *increments*: the stage
values less the value at its start.
"""

import functools

import numpy as np
from numpy.polynomial import legendre

from kdv_dolfinx.limits import MOST_STAGES
from kdv_dolfinx.polynomials.piecewise import legendre_values

# With this many stages, stiff dispersion leaves no more accuracy at a step's end than inside it.
DENSE_STAGES = 6


class Collocation:
    """A scheme's Butcher tableau, in the forms that a step of length 1 needs.

    Attributes:
        nodes: The stages' times.
        knots: The same after a 0.
        to_middle, to_end: Map increments to the change up to the Jacobian's point, and to the end.
        rates: Maps increments to the stages' time derivatives: the inverse Butcher matrix.
        shifts: Its eigenvalues, one of each conjugate pair.
        order: The order for ordinary differential equations.
        reliable_order: The order to count on when they are stiff.
        to_modes: Maps increments to the collocation polynomial's Legendre coefficients.
    """

    def __init__(self, name: str, stages: int) -> None:
        self.name = name
        self.stages = stages
        self.is_gauss = name == "gauss"
        self.order = 2 * stages if self.is_gauss else 2 * stages - 1
        self.reliable_order = min(self.order, max(stages, DENSE_STAGES))
        series = np.r_[np.zeros(stages - 1), 0 if self.is_gauss else -1, 1]
        roots = legendre.legroots(series).real
        roots -= legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series))
        self.nodes = (roots + 1) / 2
        self.mean_node = float(self.nodes.mean())

        # Barycentric formulas keep every digit, which conservation to round-off needs.
        self.knots = np.r_[0, self.nodes]
        gaps = self.knots[:, None] - self.knots + np.eye(stages + 1)
        self._products = gaps.prod(axis=1)
        derivative = self._products[:, None] / (self._products * gaps) - np.eye(stages + 1)
        self.rates = (derivative - np.diag(derivative.sum(axis=1)))[1:, 1:].copy()
        self.to_end = self.interpolation(np.ones(1))[0]
        self.to_middle = self.interpolation(np.full(1, 0.5))[0] if stages > 1 else np.ones(1)
        self.to_modes = np.linalg.inv(legendre_values(self.knots, stages))[:, 1:]
        # Auxiliary fields obey no evolution law, so their start value must not be carried along.
        self.stages_to_end = self.to_end * self.nodes

        values, vectors = np.linalg.eig(self.rates)
        if stages == 1:
            values = values.real
            vectors = vectors.real
        kept = values.imag >= 0
        self.shifts = values[kept]
        self._to_eigenvectors = np.linalg.inv(vectors)[kept]
        self._from_eigenvectors = vectors[:, kept] * np.where(self.shifts.imag > 0, 2, 1)

    def interpolation(self, times: np.ndarray) -> np.ndarray:
        """Return the matrix from increments to the collocation polynomial's at these times."""
        factors = np.where(np.eye(self.stages + 1), 1, times[:, None, None] - self.knots)
        return (factors.prod(axis=2) / self._products)[:, 1:]

    @functools.cache  # noqa: B019 (there is one scheme of each kind, and it is kept anyway)
    def transforms(self, lanes: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices to a band solver's columns, by stage, and back, by column."""
        padding = ((0, 0), (0, lanes - len(self.shifts)))
        to = np.pad(self._to_eigenvectors.T, padding)
        back = np.pad(self._from_eigenvectors, padding)
        if np.iscomplexobj(self.shifts):
            to = np.hstack([to.real, to.imag])
            back = np.hstack([back.real, -back.imag])
        back = np.pad(back.T, ((0, 0), (0, MOST_STAGES - self.stages)))
        return np.ascontiguousarray(to), np.ascontiguousarray(back)


collocation = functools.cache(Collocation)
