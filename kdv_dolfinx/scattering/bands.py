"""The band spectrum of -psi'' - V psi for a periodic V, by Hill's method.

Its edges are the eigenvalues for periodic and for antiperiodic psi. Gap j lies between the edges
2j - 1 and 2j, and belongs to the cnoidal mode with j crests in the period.
"""

from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, TINY
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.spectral.series import Expansion

_SOLITON_MODULUS = 0.99  # as in Osborne's nonlinear Fourier analysis
_FEWEST_MODES = 32
_MOST_MODES = 512  # the matrices have up to four times as many rows
_LISTED = 1e-6  # of the norm of V: what the Fourier modes beyond the listed ones may hold
_EXPANDED = 1e-12  # likewise, beyond those that the matrices are made from


@dataclass(frozen=True)
class Bands:
    """The rising edges, their estimated error, and the share of V's norm in unlisted modes."""

    edges: np.ndarray
    error: float
    unlisted: float

    @property
    def gaps(self) -> np.ndarray:
        widths = self.edges[2::2] - self.edges[1::2]
        return np.where(widths > ROUND_OFF * np.abs(self.edges).max(), widths, 0)

    @property
    def moduli(self) -> np.ndarray:
        return self.gaps / np.maximum(np.diff(self.edges[::2]), TINY)

    @property
    def solitons(self) -> int:
        """Count the modes up to the last whose modulus is near 1, while gaps fill the spectrum.

        Without the second condition, a long enough record of a mild wave would count as solitons.
        """
        filled = self.gaps.cumsum() / np.maximum(self.edges[2::2] - self.edges[0], TINY)
        found = np.flatnonzero(np.minimum(self.moduli, filled) > _SOLITON_MODULUS)
        return int(found.max(initial=-1)) + 1

    @property
    def heights(self) -> np.ndarray:
        """Each mode's height in V. Solitons stand on the level of the edge above the last."""
        count = self.solitons
        return 2 * np.r_[self.edges[2 * count] - self.edges[1::2][:count], self.gaps[count:]]


def bands(potential: Piecewise, tolerance: float) -> Bands:
    """Return the bands, with edges within `tolerance` of the potential's range if that can be."""
    period = np.ptp(potential.nodes)
    coefficients = Expansion.of(potential, _EXPANDED, 8 * _MOST_MODES).first(8 * _MOST_MODES)[0]
    tails = np.cumsum(np.abs(coefficients[:0:-1]) ** 2)[::-1] ** 0.5
    tails /= max(tails[0], _LISTED * abs(coefficients[0]), TINY)  # a level's ripples are round-off
    values = np.fft.irfft(coefficients, norm="forward")
    # Weyl's law counts the bands that lie within the wells.
    trapped = period / np.pi * np.sqrt(values - values.min()).mean()
    if trapped > _MOST_MODES:
        raise InputError(
            f"The data needs about {trapped:,.0f} modes, over the limit of {_MOST_MODES}. "
            "Check the units of the data and of the dispersion, or take a part of the data."
        )
    count = int(np.clip(max(2 * trapped, np.sum(tails > _LISTED)), _FEWEST_MODES, _MOST_MODES))
    allowed = tolerance * np.ptp(values)
    size = count
    edges = _edges(coefficients, period, size)[: 2 * count + 1]
    while True:
        coarse = edges
        size = min(2 * size, 2 * _MOST_MODES)
        edges = _edges(coefficients, period, size)[: 2 * count + 1]
        error = max(np.abs(edges - coarse).max() - ROUND_OFF * np.abs(edges).max(), 0)
        if error <= allowed or size == 2 * _MOST_MODES:
            return Bands(edges, error / (np.ptp(values) or 1), float(tails[count]))


def _edges(coefficients: np.ndarray, period: float, size: int) -> np.ndarray:
    """Return the eigenvalues in Hartley's basis cos kx + sin kx, in which the matrices are real."""
    two_sided = np.r_[coefficients, coefficients[:0:-1].conj()]
    found = []
    for turns in np.arange(-size, size + 1.0), np.arange(-size, size) + 0.5:
        matrix = two_sided.imag[np.add.outer(turns, turns).astype(int)]
        matrix -= two_sided.real[np.subtract.outer(turns, turns).astype(int)]
        found.append(np.linalg.eigvalsh(matrix + np.diag((2 * np.pi / period * turns) ** 2)))
    return np.sort(np.concatenate(found))
