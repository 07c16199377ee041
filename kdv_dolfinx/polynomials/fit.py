"""Turn functions and samples into piecewise polynomials, which are then projected exactly."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule, legendre_values
from kdv_dolfinx.runtime.clock import off_the_clock

FIRST_PANELS = 128
_DEGREE = 13
_ACCURACY = 1e-13  # of one panel's L2 error, relative to the whole norm
_NARROWEST = 2.0**-90  # of the interval; reached only near x = 0, where floats are dense
_MOST_PANELS = 2**17  # that bisection may add
_LARGEST = 1e150  # its square does not overflow
_MOST_BAD_POINTS = 3  # more of them, in a panel that is no point, are no mere singularity
_ROUNDINGS = 16
_FEWEST_FLOATS = 1024
_MOST_IN_A_POINT = 0.01  # of the squared norm, within a panel that cannot be halved
FEWEST_REGULAR_SAMPLES = 16
_REGULAR_SPACING = 1.1
_SPLINE_DEGREE = 7
_WRAPPED = 80  # samples, over which the influence of a spline's end dies out


@dataclass(frozen=True)
class Approximation(Piecewise):
    """A fitted function, with the relative L2 size of what no polynomial would fit."""

    misfit: float


@functools.cache
def _panel_rule(probes: int) -> tuple[np.ndarray, ...]:
    """Return the Gauss points, those with the checks, and the maps to and from coefficients."""
    y, weights = gauss_rule(_DEGREE + 1)
    # A jump could hide between a panel's end and its first Gauss point.
    checks = np.r_[SLACK, (np.arange(probes) + 0.5) / probes, 1 - SLACK]
    to_coefficients = legendre_values(y, _DEGREE) * weights[:, None]
    return y, np.r_[y, checks], to_coefficients, legendre_values(checks, _DEGREE).T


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
        y, sampled, to_coefficients, to_checks = _panel_rule(max(probes >> len(kept), 1))
        width = right - left
        x = width[:, None] * sampled
        x += left[:, None]
        values = function(x.ravel()).reshape(-1, *x.shape)
        highest = values.max(axis=2)
        lowest = values.min(axis=2)
        has_bad_point = np.zeros(len(x), bool)
        if not (np.maximum(highest, -lowest) < _LARGEST).all():
            bad = ~(np.abs(values) < _LARGEST)
            _refuse_bad_stretch(x, bad.any(axis=0), width > SLACK * length, where)
            has_bad_point = bad[..., : len(y)].any(axis=(0, 2))
            values = np.where(bad, 0.0, values)
            highest = values.max(axis=2)
            lowest = values.min(axis=2)
        coefficients = values[..., : len(y)] @ to_coefficients
        errors = coefficients @ to_checks
        errors -= values[..., len(y) :]
        misfit = np.einsum("fpc,fpc->pc", errors, errors).max(axis=1)
        misfit[has_bad_point] = np.inf
        energy = width * np.square(coefficients).sum(axis=(0, 2))
        total = kept_energy + energy.sum()

        # Rounding x alone moves the values by this much.
        reach = np.maximum(np.abs(left), np.abs(right))
        noise = _ROUNDINGS * np.spacing(reach) / width * (highest - lowest).max(axis=0)
        rough = (width * misfit > _ACCURACY**2 * total) & (misfit > noise**2)
        narrowest = width <= np.maximum(_FEWEST_FLOATS * np.spacing(reach), _NARROWEST * length)
        if (energy[narrowest] > _MOST_IN_A_POINT * total).any():
            place = left[narrowest][energy[narrowest].argmax()]
            raise InputError(
                f"{where} is too singular near x = {place:.6g}: its square has no "
                "finite integral, or none that floats can resolve. Smooth it."
            )
        split = rough & ~narrowest
        if sum(map(len, kept_left)) + len(left) + split.sum() > _MOST_PANELS + len(edges):
            kept_misfit = float(width[split] @ np.minimum(misfit[split], total / length))
            split[:] = False  # noise, which no polynomial fits
        kept_left.append(left[~split])
        kept.append(coefficients[:, ~split])
        kept_energy += energy[~split].sum()
        middle = (left[split] + right[split]) / 2
        left = np.append(left[split], middle)
        right = np.append(middle, right[split])
    starts = np.concatenate(kept_left)
    order = np.argsort(starts)
    nodes = np.append(starts[order], interval[1])
    return Approximation(
        nodes, np.concatenate(kept, axis=1)[:, order], (kept_misfit / (total or 1)) ** 0.5
    )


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
    degree = _SPLINE_DEGREE if is_regular else 3
    nodes = np.union1d(interval, x[x < right])
    if periodic and is_regular and x[0] == left and np.ptp(gaps) <= ROUND_OFF * max(-left, right):
        return Piecewise(np.r_[x[:-1], right], _even_spline(values[:, :-1]))
    with off_the_clock():
        from scipy.interpolate import make_interp_spline

    if periodic:
        # Wrapped copies make it periodic to round-off, and keep the spline's matrix a plain band.
        laps, index = np.divmod(np.arange(-_WRAPPED, len(x) + _WRAPPED), len(x) - 1)
        x = x[index] + laps * period
        values = values[:, index]
    spline = make_interp_spline(x, values, degree, axis=1)
    y, weights = gauss_rule(degree + 1)
    at_points = spline(nodes[:-1, None] + np.diff(nodes)[:, None] * y)
    return Piecewise(nodes, at_points @ (legendre_values(y, degree) * weights[:, None]))


def _b_spline(y: np.ndarray) -> np.ndarray:
    """Return the uniform B-spline by piece and by place within it, from de Boor's recurrence."""
    pieces = np.zeros((_SPLINE_DEGREE + 1, len(y)))
    pieces[0] = 1
    x = np.arange(_SPLINE_DEGREE + 1)[:, None] + y
    for degree in range(1, _SPLINE_DEGREE + 1):
        pieces = (x * pieces + (degree + 1 - x) * np.roll(pieces, 1, axis=0)) / degree
    return pieces


@functools.lru_cache(maxsize=2)
def _b_spline_modes(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the transforms of its values at the knots, and of its Legendre coefficients."""
    y, weights = gauss_rule(_SPLINE_DEGREE + 1)
    pieces = _b_spline(y) @ (legendre_values(y, _SPLINE_DEGREE) * weights[:, None])
    offsets = np.arange(_SPLINE_DEGREE + 1) - (_SPLINE_DEGREE + 1) // 2
    waves = np.exp(-2j * np.pi / points * np.outer(np.arange(points), offsets))
    return (waves @ _b_spline(np.zeros(1)))[:, 0].real, waves @ pieces


def _even_spline(values: np.ndarray) -> np.ndarray:
    """Return that spline's coefficients for a period's even samples. It spares importing SciPy."""
    at_knots, pieces = _b_spline_modes(values.shape[1])
    return np.fft.ifft((np.fft.fft(values) / at_knots)[..., None] * pieces, axis=1).real.copy()


def spline_modes(values: np.ndarray, count: int) -> np.ndarray:
    """Return the first Fourier modes of the same spline, for samples along the last axis."""
    points = values.shape[-1]
    k = np.arange(count)
    factors = np.sinc(k / points) ** (_SPLINE_DEGREE + 1) / _b_spline_modes(points)[0][k % points]
    return np.fft.fft(values, norm="forward")[..., k % points] * factors
