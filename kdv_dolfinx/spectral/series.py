"""Fourier series on a period: from and to piecewise polynomials, and their values and norms.

Modes k >= 0 are the last axis, and mode j is the factor of exp(i k_j (x - left end)).
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule, legendre_values
from kdv_dolfinx.spectral.transforms import good_size

DEGREE = (
    11  # on a cell for each mode, which leaves 1e-6 of the last one and 1e-13 of those below K/4
)
_FIRST_POINTS = 512
_CHUNK = 2**15  # points evaluated at once
_MOST_MISSED_ENERGY = 1e-3  # of the waves' squared norm; more means that a feature went unseen
_ALIASED_PART = 8  # the last modes, from whose fall those beyond them are foreseen
_NARROW_CELL = 1e-9  # of the period: the fit has closed in on a jump or worse
_ROUND_OFF = 1e-14


def energies(modes: np.ndarray) -> np.ndarray:
    """Return each mode's part of the mean square of all fields, which are the axis before."""
    result = 2 * (np.square(modes.real) + np.square(modes.imag)).sum(axis=-2)
    result[..., 0] /= 2
    return result


def root_mean_square(modes: np.ndarray) -> float:
    return math.sqrt(energies(modes).sum())


@dataclass(frozen=True)
class Expansion:
    """A function's modes, by field, from its values on equally spaced points.

    Attributes:
        tails: The root mean square of the modes from each on, and of what the points missed.
    """

    modes: np.ndarray
    tails: np.ndarray

    @classmethod
    def of(cls, function: Piecewise, accuracy: float, most_modes: int) -> "Expansion":
        """Sample until the upper half of the modes holds less than this share of the norm."""
        left, period = function.nodes[0], function.nodes[-1] - function.nodes[0]
        square, points = function.norm() ** 2 / period, _FIRST_POINTS
        # A sample may fall on a singularity, and jumps alias badly: their integral does neither.
        is_sharp = np.diff(function.nodes).min() < _NARROW_CELL * period
        if is_sharp:
            function, mean = _periodic_integral(function)
        values = _sampled(function, left + period / points * np.arange(points))
        while True:
            modes = np.fft.rfft(values, norm="forward")[:, :-1]
            if is_sharp:
                modes *= 2j * np.pi / period * np.arange(points // 2)
                modes[:, 0] = mean
            squares = np.cumsum(energies(modes)[::-1])[::-1]
            missed = abs(square - squares[0])
            is_seen = missed <= _MOST_MISSED_ENERGY * squares[1] + _ROUND_OFF * square
            is_resolved = is_seen and squares[points // 4] <= accuracy**2 * square
            if is_resolved or points >= 4 * most_modes:
                return cls(modes, np.sqrt(squares + (0 if is_seen else missed)))
            between = _sampled(function, left + period / points * (np.arange(points) + 0.5))
            values, points = (
                np.stack([values, between], axis=2).reshape(len(values), -1),
                2 * points,
            )

    def count(self, accuracy: float) -> int:
        """Return how many modes leave out no more than this share of the norm."""
        return int(np.count_nonzero(self.tails > accuracy * self.tails[0]))

    def first(self, count: int) -> np.ndarray:
        """Return so many modes."""
        result = np.zeros((len(self.modes), count), complex)
        result[:, : self.modes.shape[1]] = self.modes[:, :count]
        return result

    def errors(self, count: int) -> tuple[float, float]:
        """Return the size of what so many modes leave out, and of what aliasing puts in them."""
        last = len(self.tails) - 1
        part = min(count, last // _ALIASED_PART)
        top, below = self.tails[last - part], self.tails[last - 2 * part]
        return float(self.tails[min(count, last)]), float(top * top / below if below else 0)


def _periodic_integral(function: Piecewise) -> tuple[Piecewise, np.ndarray]:
    """Return an antiderivative of the fields less their means, and those means."""
    widths, waves = np.diff(function.nodes), function.coefficients.copy()
    mean = waves[:, :, 0] @ widths / widths.sum()
    waves[:, :, 0] -= mean[:, None]
    scale = np.sqrt(2 * np.arange(function.degree + 2) + 1)
    integral = legendre.legint(waves * scale[:-1], lbnd=-1, axis=2) * widths[:, None] / (2 * scale)
    integral[:, 1:, 0] += np.cumsum(waves[:, :, 0] * widths, axis=1)[:, :-1]
    return Piecewise(function.nodes, integral), mean


def _sampled(function: Piecewise, x: np.ndarray) -> np.ndarray:
    return np.hstack([function(x[first : first + _CHUNK]) for first in range(0, len(x), _CHUNK)])


def on_points(modes: np.ndarray, points: int) -> np.ndarray:
    """Return the values on equally spaced points, however few."""
    count = modes.shape[-1]
    if 2 * count <= points:
        return np.fft.irfft(modes, points, norm="forward")
    padded = np.zeros((*modes.shape[:-1], math.ceil(count / points), points), complex)
    padded.reshape(*modes.shape[:-1], -1)[..., :count] = modes
    return 2 * np.fft.ifft(padded.sum(axis=-2), norm="forward").real - modes[..., :1].real


def at_phases(modes: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return the values at points that lie these shares of the period from its left end."""
    if not len(phases):
        return np.empty((*modes.shape[:-1], 0))
    waves = np.exp(2j * np.pi * np.outer(np.arange(modes.shape[-1]), phases))
    return 2 * (modes @ waves).real - modes[..., :1].real


def as_piecewise(modes: np.ndarray, interval: tuple[float, float]) -> Piecewise:
    """Return the fields' projection onto polynomials, on a uniform mesh."""
    count, cells = modes.shape[1], good_size(modes.shape[1])
    y, to_coefficients = _projection()
    shifts = np.exp(2j * np.pi / cells * np.outer(y, np.arange(count)))
    values = 2 * np.fft.ifft(modes[:, None] * shifts, cells, norm="forward").real
    coefficients = values.transpose(0, 2, 1) @ to_coefficients
    coefficients[:, :, 0] -= modes[:, :1].real
    return Piecewise(np.linspace(*interval, cells + 1), coefficients)


@functools.cache
def _projection() -> tuple[np.ndarray, np.ndarray]:
    y, weights = gauss_rule(DEGREE + 1)
    return y, legendre_values(y, DEGREE) * weights[:, None]
