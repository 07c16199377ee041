"""Turn functions and samples into piecewise polynomials, which are then projected exactly."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kdv_dolfinx.constants import HUGE, ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule, legendre_values, to_legendre
from kdv_dolfinx.runtime.clock import off_the_clock

FIRST_PANELS = 128
_POINTS = 14  # of Gauss in a panel
_ACCURACY = 1e-13  # of one panel's L2 error, relative to the whole norm
_NARROWEST = 2.0**-90  # of the interval; reached only near x = 0, where floats are dense
_MOST_PANELS = 2**17  # that bisection may add
_MOST_BAD_POINTS = 3  # more of them, in a panel that is no point, are no mere singularity
_ROUNDINGS = 16
_FEWEST_FLOATS = 1024
_MOST_IN_A_POINT = 0.01  # of the squared norm, within a panel that cannot be halved
FEWEST_REGULAR_SAMPLES = 16
_REGULAR_SPACING = 1.1
SPLINE_DEGREE = 7
_WRAPPED = 80  # samples, over which the influence of a spline's end dies out


@dataclass(frozen=True)
class Approximation(Piecewise):
    """A fitted function, with the relative L2 size of what no polynomial would fit."""

    misfit: float


@functools.cache
def _panel_rule(probes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss points followed by the checks, and the polynomials at the checks."""
    # A jump could hide between a panel's end and its first Gauss point.
    checks = np.r_[SLACK, (np.arange(probes) + 0.5) / probes, 1 - SLACK]
    return np.r_[gauss_rule(_POINTS)[0], checks], legendre_values(checks, _POINTS - 1).T


def fit_function(
    function: Callable[[np.ndarray], np.ndarray],
    interval: tuple[float, float],
    *,
    where: str,
    panels: int | np.ndarray = FIRST_PANELS,
    probes: int = 1,
) -> Approximation:
    """Fit to round-off by bisection, which also closes in on jumps and singularities.

    Args:
        function: Maps points to values, indexed by field and point.
        interval: The ends.
        where: What messages call the function.
        panels: The edges to start from, or a number of equal panels. A feature that all their
            points miss is lost.
        probes: At how many even points each of those panels is checked, however it is halved.
    """
    edges = np.linspace(*interval, panels + 1) if isinstance(panels, int) else panels
    length = interval[1] - interval[0]
    left = edges[:-1]
    right = edges[1:]
    kept_left: list[np.ndarray] = []
    kept: list[np.ndarray] = []
    kept_energy = kept_misfit = 0.0
    while len(left):
        y, to_checks = _panel_rule(max(probes >> len(kept), 1))
        width = right - left
        x = np.einsum("p,y->py", width, y)
        x += left[:, None]
        values = function(x.ravel()).reshape(-1, *x.shape)
        has_bad_point: Any = False
        if not np.vdot(values, values) < HUGE**2:
            bad = ~(np.abs(values) < HUGE)
            _refuse_bad_stretch(x, bad.any(axis=0), width > SLACK * length, where)
            has_bad_point = bad[..., :_POINTS].any(axis=(0, 2))
            values = np.where(bad, 0.0, values)
        coefficients = values[..., :_POINTS] @ to_legendre(_POINTS)
        errors = coefficients @ to_checks
        errors -= values[..., _POINTS:]
        misfit = np.where(has_bad_point, np.inf, np.square(errors, errors).max(axis=2).sum(axis=0))
        energy = width * np.vecdot(coefficients, coefficients).sum(axis=0)
        total = kept_energy + energy.sum()

        spacing = np.spacing(np.maximum(-left, right))
        is_narrowest = width <= np.maximum(_FEWEST_FLOATS * spacing, _NARROWEST * length)
        if (in_points := energy * is_narrowest).max() > _MOST_IN_A_POINT * total:
            raise InputError(
                f"{where} is too singular near x = {left[in_points.argmax()]:.6g}: its square has "
                "no finite integral, or none that floats can resolve. Smooth it."
            )
        split = (width * misfit > _ACCURACY**2 * total) & ~is_narrowest
        if split.any():  # Rounding x alone moves the values by this noise.
            noise = _ROUNDINGS * spacing / width * np.ptp(values[..., :_POINTS], axis=2).max(axis=0)
            split &= misfit > noise**2
        if sum(map(len, kept_left)) + len(left) + split.sum() > _MOST_PANELS + len(edges):
            kept_misfit = float(width[split] @ np.minimum(misfit[split], total / length))
            split[:] = False  # noise, which no polynomial fits
        kept_left.append(left[~split])
        kept.append(coefficients[:, ~split])
        kept_energy += energy[~split].sum()
        middle = (left[split] + right[split]) / 2
        left = np.concatenate([left[split], middle])
        right = np.concatenate([middle, right[split]])
    starts = np.concatenate(kept_left)
    order = starts.argsort()
    coefficients = np.concatenate(kept, axis=1)[:, order]
    nodes = np.append(starts[order], interval[1])
    return Approximation(nodes, coefficients, (kept_misfit / (total or 1)) ** 0.5)


def _refuse_bad_stretch(x: np.ndarray, bad: np.ndarray, is_wide: np.ndarray, where: str) -> None:
    if (broken := (bad.sum(axis=1) > _MOST_BAD_POINTS) & is_wide).any():
        raise InputError(
            f"{where} is not finite near x = {x[bad & broken[:, None]][0]:.6g}. "
            "Look for a division by zero, an overflow or a root of a negative number; "
            "where(condition, a, b) confines a formula to a part of the interval."
        )


def fit_samples(
    x: np.ndarray, values: np.ndarray, interval: tuple[float, float], periodic: bool = True
) -> Piecewise:
    """Return the spline through samples; of a period they may hold one end or both.

    It has degree 7 on evenly spaced samples and degree 3, which overshoots less, on others.
    """
    left, right = interval
    period = right - left
    if periodic:
        if x[0] == left and x[-1] == right:
            x = x[:-1]
            values = values[:, :-1]
        x = np.r_[x, x[0] + period]
        values = np.c_[values, values[:, 0]]
    gaps = np.diff(x)
    is_regular = len(x) > FEWEST_REGULAR_SAMPLES and gaps.max() < _REGULAR_SPACING * gaps.min()
    degree = SPLINE_DEGREE if is_regular else 3
    nodes = np.union1d(interval, x[x < right])
    if periodic and is_regular and x[0] == left and np.ptp(gaps) <= ROUND_OFF * max(-left, right):
        at_knots, pieces = _b_spline_modes(len(x) - 1)  # which spares importing SciPy
        modes = (np.fft.fft(values[:, :-1]) / at_knots)[..., None] * pieces
        return Piecewise(np.r_[x[:-1], right], np.fft.ifft(modes, axis=1).real.copy())
    with off_the_clock():
        from scipy.interpolate import make_interp_spline

    if periodic:
        # Wrapped copies make it periodic to round-off, and keep the spline's matrix a plain band.
        laps, index = np.divmod(np.arange(-_WRAPPED, len(x) + _WRAPPED), len(x) - 1)
        x = x[index] + laps * period
        values = values[:, index]
    spline = make_interp_spline(x, values, degree, axis=1)
    at_points = spline(nodes[:-1, None] + np.diff(nodes)[:, None] * gauss_rule(degree + 1)[0])
    return Piecewise(nodes, at_points @ to_legendre(degree + 1))


@functools.lru_cache(maxsize=2)
def _b_spline_modes(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the transforms of the uniform B-spline's knot values and Legendre coefficients."""
    order = SPLINE_DEGREE + 1
    x = np.arange(order)[:, None] + np.r_[0, gauss_rule(order)[0]]
    values = (x < 1).astype(float)
    for degree in range(1, order):  # de Boor's recurrence, by piece and by place within it
        values = (x * values + (degree + 1 - x) * np.roll(values, 1, axis=0)) / degree
    offsets = np.arange(order) - order // 2
    modes = np.exp(-2j * np.pi / points * np.outer(np.arange(points), offsets)) @ values
    return modes[:, 0].real, modes[:, 1:] @ to_legendre(order)


def spline_modes(values: np.ndarray, count: int) -> np.ndarray:
    """Return the first Fourier modes of the spline through each row of a period's even samples."""
    points = values.shape[-1]
    k = np.arange(count)
    factors = np.sinc(k / points) ** (SPLINE_DEGREE + 1) / _b_spline_modes(points)[0][k % points]
    return np.fft.fft(values, norm="forward")[..., k % points] * factors
