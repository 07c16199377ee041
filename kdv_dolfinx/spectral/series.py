"""Fourier series on a period: from and to piecewise polynomials, and their values and norms.

Modes k >= 0 are the last axis, and mode j is the factor of exp(i k_j (x - left end)).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from kdv_dolfinx.constants import ROUND_OFF, SLACK, TINY
from kdv_dolfinx.limits import CACHED_VALUES
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule, to_legendre
from kdv_dolfinx.spectral.fft import good_size

DEGREE = 11
# The first missing Legendre mode of a wave that turns by 1 in half a cell
_LAST_MODE = math.sqrt(2 * DEGREE + 3) / math.prod(range(1, 2 * DEGREE + 4, 2))
_FEWEST_POINTS = 256
_COEFFICIENTS_A_POINT = 4  # a cell that is exact to round-off holds under a wavelength
_ALIASED_PART = 8  # the last modes, from whose fall those beyond them are foreseen


def energies(modes: np.ndarray) -> np.ndarray:
    """Return each mode's part of the mean square of all fields, which are the axis before."""
    result = 2 * (np.square(modes.real) + np.square(modes.imag)).sum(axis=-2)
    result[..., 0] /= 2
    return result


@dataclass(slots=True)
class Expansion:
    """A function's modes, by field, from its values on equally spaced points.

    Those of several members are stacked along a first axis, which an index selects from.

    Attributes:
        tails: The root mean square of the modes from each on, and of what the points missed.
    """

    modes: np.ndarray
    tails: np.ndarray

    @classmethod
    def of(cls, function: Piecewise, accuracy: float, most_modes: int) -> "Expansion":
        """Sample every cell that matters, and on until the upper half of the modes does not."""
        left = function.nodes[0]
        period = function.nodes[-1] - function.nodes[0]
        square = function.norm() ** 2 / period
        densities, details, has_jumps = _details(function)
        needed = densities[details > accuracy**2 * square].max(initial=0)
        most = 4 * max(most_modes, len(densities))  # dense samples have cost as much to read
        points = 2 ** math.ceil(math.log2(max(min(needed, most), _FEWEST_POINTS)))
        # A sample may fall on a singularity, and jumps alias badly: their integral does neither.
        if is_sharp := has_jumps or densities[0] > 1 / SLACK:
            function, mean = _periodic_integral(function)
        values = _sampled(function, left + period / points * np.arange(points))
        while True:
            modes = np.fft.rfft(values, norm="forward")[:, :-1]
            if is_sharp:
                modes *= 2j * np.pi / period * np.arange(points // 2)
                modes[:, 0] = mean
            squares = np.cumsum(energies(modes)[::-1])[::-1]
            # What lies between the points is lost, or aliased: then the energy does not show it.
            missed = details[densities > points].max(initial=0)
            if is_sharp:
                missed = max(missed, abs(square - squares[0]) - ROUND_OFF * square)
            if squares[points // 4] + missed <= accuracy**2 * square or points >= 4 * most_modes:
                return cls(modes[:, : 4 * most_modes], np.sqrt(squares + missed)[: 4 * most_modes])
            between = _sampled(function, left + period / points * (np.arange(points) + 0.5))
            values = np.stack([values, between], axis=2).reshape(len(values), -1)
            points *= 2

    @classmethod
    def of_modes(cls, modes: np.ndarray) -> "Expansion":
        """Return that of functions whose modes are all known."""
        return cls(modes, np.sqrt(np.cumsum(energies(modes)[..., ::-1], axis=-1)[..., ::-1]))

    def __getitem__(self, members: int | np.ndarray | None) -> "Expansion":
        return Expansion(self.modes[members], self.tails[members])

    def count(self, accuracy: float | np.ndarray) -> Any:
        """Return how many modes leave out no more than this share of the norm."""
        return (self.tails > (accuracy * self.tails[..., 0])[..., None]).sum(axis=-1)

    def first(self, count: int) -> np.ndarray:
        """Return so many modes."""
        result = np.zeros((*self.modes.shape[:-1], count), complex)
        result[..., : self.modes.shape[-1]] = self.modes[..., :count]
        return result

    def errors(self, count: int) -> tuple[float, float]:
        """Return the size of what so many modes leave out, and of what aliasing puts in them."""
        last = len(self.tails) - 1
        part = min(count, last // _ALIASED_PART)
        top = self.tails[last - part]
        below = self.tails[last - 2 * part]
        return float(self.tails[min(count, last)]), float(top * top / below if below else 0)


def _details(function: Piecewise) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return what the cells hold, from the narrowest on, and whether the function jumps.

    For each cell that is the points on a period that see it, and the mean square of the variation
    in it and in all narrower ones.
    """
    shares = function.widths / (function.nodes[-1] - function.nodes[0])
    ends = function.ends()
    jumps = np.square(ends[..., 0] - np.roll(ends[..., 1], 1, axis=1)).sum(axis=0)
    variations = np.square(function.coefficients[..., 1:]).sum(axis=(0, 2))
    variations += np.minimum(jumps, np.roll(jumps, -1))
    order = np.argsort(shares)
    densities = (function.degree + 1) // _COEFFICIENTS_A_POINT / shares[order] * (1 - SLACK)
    has_jumps = jumps.max() > ROUND_OFF * np.square(ends).max()
    return densities, np.cumsum((shares * variations)[order]), bool(has_jumps)


def _periodic_integral(function: Piecewise) -> tuple[Piecewise, np.ndarray]:
    """Return an antiderivative of the fields less their means, and those means."""
    widths = function.widths
    waves = function.coefficients.copy()
    mean = waves[:, :, 0] @ widths / widths.sum()
    waves[:, :, 0] -= mean[:, None]
    scale = np.sqrt(2 * np.arange(function.degree + 2) + 1)
    integral = legendre.legint(waves * scale[:-1], lbnd=-1, axis=2) * widths[:, None] / (2 * scale)
    integral[:, 1:, 0] += np.cumsum(waves[:, :, 0] * widths, axis=1)[:, :-1]
    return Piecewise(function.nodes, integral), mean


def _sampled(function: Piecewise, x: np.ndarray) -> np.ndarray:
    return np.hstack([function(part) for part in np.array_split(x, 1 + len(x) // CACHED_VALUES)])


def on_points(modes: np.ndarray, points: int) -> np.ndarray:
    """Return the values on equally spaced points, however few."""
    stride = math.ceil(2 * modes.shape[-1] / points)
    values = np.fft.irfft(modes, stride * points, norm="forward")
    return np.ascontiguousarray(values[..., ::stride])


def as_piecewise(modes: np.ndarray, interval: tuple[float, float]) -> Piecewise:
    """Return the fields as polynomials on a uniform mesh, to round-off."""
    count = modes.shape[1]
    spectrum = energies(modes)
    turns = np.pi * np.arange(count) / count  # in half a cell, with a cell for each mode
    lost = _LAST_MODE * math.sqrt(spectrum @ turns ** (2 * DEGREE + 2) / (spectrum.sum() + TINY))
    cells = good_size(math.ceil(count * max(lost / ROUND_OFF, 1) ** (1 / (DEGREE + 1))))
    y, _ = gauss_rule(DEGREE + 1)
    shifts = np.exp(2j * np.pi / cells * np.outer(y, np.arange(count)))
    values = 2 * np.fft.ifft(modes[:, None] * shifts, cells, norm="forward").real
    coefficients = values.transpose(0, 2, 1) @ to_legendre(DEGREE + 1)
    coefficients[:, :, 0] -= modes[:, :1].real
    return Piecewise(np.linspace(*interval, cells + 1), coefficients)
