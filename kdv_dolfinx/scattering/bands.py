"""The band spectrum of -psi'' - V psi for a periodic V, by Hill's method.

Its edges are the eigenvalues for periodic and for antiperiodic psi. Gap j lies between the edges
2j - 1 and 2j, and belongs to the cnoidal mode with j crests in the period.
"""

import numpy as np

from kdv_dolfinx.constants import DEFAULT_TOLERANCE, ROUND_OFF, TINY
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.spectral.series import Expansion

_SOLITON_MODULUS = 0.99  # as in Osborne's nonlinear Fourier analysis
_FEWEST_MODES = 32
_MOST_MODES = 512  # the matrices have up to four times as many rows


def band_edges(potential: Piecewise, tolerance: float) -> tuple[np.ndarray, float, float]:
    """Return the rising edges, their error over V's range, and V's share in unlisted modes."""
    period = np.ptp(potential.nodes)
    negligible = DEFAULT_TOLERANCE  # of V's norm, in the modes that are not listed
    coefficients = Expansion.of(potential, negligible**2, 8 * _MOST_MODES).first(8 * _MOST_MODES)[0]
    tails = np.cumsum(np.abs(coefficients[:0:-1]) ** 2)[::-1] ** 0.5
    tails /= max(tails[0], negligible * abs(coefficients[0]), TINY)  # a level has only round-off
    values = np.fft.irfft(coefficients, norm="forward")
    # Weyl's law counts the bands that lie within the wells.
    trapped = period / np.pi * np.sqrt(values - values.min()).mean()
    if trapped > _MOST_MODES:
        raise InputError(
            f"The data needs about {trapped:,.0f} modes, over the limit of {_MOST_MODES}. "
            "Check the units of the data and of the dispersion, or take a part of the data."
        )
    count = int(np.clip(max(2 * trapped, np.sum(tails > negligible)), _FEWEST_MODES, _MOST_MODES))
    size = count
    edges = _eigenvalues(coefficients, period, size)[: 2 * count + 1]
    while True:
        coarse = edges
        size = min(2 * size, 2 * _MOST_MODES)
        edges = _eigenvalues(coefficients, period, size)[: 2 * count + 1]
        error = max(np.abs(edges - coarse).max() - ROUND_OFF * np.abs(edges).max(), 0)
        if error <= tolerance * np.ptp(values) or size == 2 * _MOST_MODES:
            return edges, error / (np.ptp(values) or 1), float(tails[count])


def _eigenvalues(coefficients: np.ndarray, period: float, size: int) -> np.ndarray:
    """In Hartley's basis cos kx + sin kx, the matrices are real."""
    two_sided = np.r_[coefficients, coefficients[:0:-1].conj()]
    found = []
    for turns in np.arange(-size, size + 1.0), np.arange(-size, size) + 0.5:
        matrix = two_sided.imag[np.add.outer(turns, turns).astype(int)]
        matrix -= two_sided.real[np.subtract.outer(turns, turns).astype(int)]
        found.append(np.linalg.eigvalsh(matrix + np.diag((2 * np.pi / period * turns) ** 2)))
    return np.sort(np.concatenate(found))


def cnoidal_modes(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each mode's modulus and its height in V, and how many of them are solitons."""
    gaps = edges[2::2] - edges[1::2]
    gaps[gaps <= ROUND_OFF * np.abs(edges).max()] = 0
    moduli = gaps / np.maximum(np.diff(edges[::2]), TINY)
    # Gaps must also fill the spectrum, or a long record of a mild wave would count as solitons.
    filled = gaps.cumsum() / np.maximum(edges[2::2] - edges[0], TINY)
    count = int(np.flatnonzero(np.minimum(moduli, filled) > _SOLITON_MODULUS).max(initial=-1)) + 1
    # Solitons stand on the level of the edge above the last.
    return moduli, 2 * np.r_[edges[2 * count] - edges[1::2][:count], gaps[count:]], count
