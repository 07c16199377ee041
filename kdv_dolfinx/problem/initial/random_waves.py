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
        factors = random_amplitudes(mode_variances(spectrum, first, modes), fields, seed, rms)
        wave = np.exp(1j * first * x)
        total = np.zeros((fields, len(x)), complex)
        for factor in factors[::-1]:  # Horner's rule
            total += factor[:, None]
            total *= wave
        return mean + total.real

    return random


def random_amplitudes(
    variances: np.ndarray, fields: int, seed: float, rms: float | None
) -> np.ndarray:
    """Return the complex amplitude of exp(i k x), by mode from the first and by field."""
    factors = _normal_pairs(_whole("seed", seed, 0, 2**_FLOAT_BITS), len(variances), fields)
    factors *= np.sqrt(variances)[:, None]
    if rms is not None:
        if not (isinstance(rms, float) and rms >= 0):
            raise InputError(f"rms is {rms}. Give one number that is not negative.")
        factors *= rms / np.sqrt(np.square(np.abs(factors)).sum(axis=0) / 2)
    return factors


def _whole(name: str, value: object, least: int, most: int) -> int:
    if not (isinstance(value, float | int) and least <= value <= most and value == int(value)):
        raise InputError(f"{name} is {value}. Give a whole number from {least} to {most:,}.")
    return int(value)


def mode_variances(
    spectrum: Expression | float | list[float], first: float, modes: object
) -> np.ndarray:
    """Return the variance of each mode from the first, without a negligible rest."""
    count = _MOST_MODES if modes is None else _whole("modes", modes, 1, _MOST_MODES)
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


def _normal_pairs(seed: int, modes: int, fields: int) -> np.ndarray:
    """Return complex numbers with standard normal parts, by mode and field.

    NumPy promises a generator's raw bits for all versions, but not its distributions.
    """
    bits = np.random.PCG64(seed).random_raw((modes, fields, 2)) >> np.uint64(64 - _FLOAT_BITS)
    uniform = (bits + 0.5) / 2**_FLOAT_BITS
    return np.sqrt(-2 * np.log(uniform[..., 0])) * np.exp(2j * np.pi * uniform[..., 1])
