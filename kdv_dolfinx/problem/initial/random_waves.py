"""The family "random": a Gaussian process on the period, with a given spectrum and seed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression

_MOST_MODES = 4096
_FLOAT_BITS = 53


def random_family(fields: int) -> Callable[..., np.ndarray]:
    """Return the family for a form with so many fields, which are independent."""

    def random(
        x: np.ndarray,
        t: float,
        p: Any,
        spectrum: Expression | float | list[float],
        seed: float,
        modes: float | None = None,
        rms: float | None = None,
        mean: float = 0.0,
    ) -> np.ndarray:
        first = 2 * np.pi / p.period
        variances = mode_variances(spectrum, first, modes)
        if not (isinstance(seed, float | int) and are_seeds(np.array(seed))):
            raise InputError(f"seed is {seed}. Give a whole number from 0 to {2**_FLOAT_BITS:,}.")
        if not (rms is None or (isinstance(rms, float) and rms >= 0)):
            raise InputError(f"rms is {rms}. Give one number that is not negative.")
        factors = random_amplitudes(variances, fields, np.array([seed]), rms)[0].T
        wave = np.exp(1j * first * x)
        total = np.zeros((fields, len(x)), complex)
        for factor in factors[::-1]:  # Horner's rule
            total += factor[:, None]
            total *= wave
        return mean + total.real

    return random


def are_seeds(numbers: np.ndarray) -> np.ndarray:
    return (numbers >= 0) & (numbers <= 2**_FLOAT_BITS) & (numbers == np.floor(numbers))


def random_amplitudes(
    variances: np.ndarray, fields: int, seeds: np.ndarray, rms: Any
) -> np.ndarray:
    """Return the complex amplitude of exp(i k x), by seed, field and mode from the first.

    NumPy promises a generator's raw bits for all versions, but not its distributions.
    """
    bits = np.empty((len(seeds), len(variances), fields, 2), np.uint64)
    for row, seed in zip(bits, seeds, strict=True):
        row[:] = np.random.PCG64(int(seed)).random_raw(row.shape)
    uniform = ((bits >> np.uint64(64 - _FLOAT_BITS)) + 0.5).swapaxes(1, 2) / 2**_FLOAT_BITS
    normals = np.sqrt(-2 * np.log(uniform[..., 0])) * np.exp(2j * np.pi * uniform[..., 1])
    factors = normals * np.sqrt(variances)
    if rms is None:
        return factors
    sizes = np.sqrt(np.square(np.abs(factors)).sum(axis=2, keepdims=True) / 2)
    return factors * (np.reshape(rms, (-1, 1, 1)) / sizes)


def mode_variances(
    spectrum: Expression | float | list[float], first: float, modes: float | None
) -> np.ndarray:
    """Return the variance of each mode from the first, without a negligible rest."""
    if modes is not None and modes not in range(1, _MOST_MODES + 1):
        raise InputError(f"modes is {modes}. Give a whole number from 1 to {_MOST_MODES:,}.")
    count = int(modes or _MOST_MODES)
    k = first * np.arange(1, count + 1)
    if isinstance(spectrum, list):
        variances = np.array(spectrum[:count], float)
    else:
        density = spectrum(k=k) if isinstance(spectrum, Expression) else spectrum
        variances = first * np.broadcast_to(density, k.shape)
    if not (is_good := np.isfinite(variances) & (variances >= 0)).all():
        raise InputError(
            f"spectrum is negative or not finite at k = {k[is_good.argmin()]:.6g}. Correct it."
        )
    if not variances.any():
        raise InputError(
            f"spectrum is zero at every wavenumber of the interval, the multiples of {first:.6g}. "
            "Widen it, or take a longer interval."
        )
    needed = np.flatnonzero(variances > ROUND_OFF**2 * variances.sum())[-1] + 1
    if modes is None and needed == _MOST_MODES:
        raise InputError(
            f"spectrum has not died away by mode {_MOST_MODES:,}, at k = {k[-1]:.6g}. "
            "Say in `modes` how many to keep."
        )
    return variances[:needed]
