"""A solution's Legendre spectrum, which the error indicators and the warnings read."""

from typing import NamedTuple

import numpy as np


class Spectrum(NamedTuple):
    """Squared L2 norms of the Legendre modes, weighted by where errors matter.

    Attributes:
        cell_energies: By this rank's cell, and degree.
        energies: By degree, over all ranks.
        norm: The plain L2 norm over the case's interval.
    """

    cell_energies: np.ndarray
    energies: np.ndarray
    norm: float
