"""The density of the water, from a formula or a cast: what is mended, warned of, and refused."""

import functools
from typing import Any

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.forms._vertical_mode import HIGHEST_MODE, Profile, WaterColumns

_LEVELS = 2**15  # at which one profile is looked at
_SECTION_LEVELS = 2**11  # likewise for each column of a density that varies in x
_SECTION_COLUMNS = 64  # that are checked, besides those at the density's features
# An inversion is an instrument's noise, or a small overturn, up to the lesser of these.
_NOISE = 1e-4  # of the reference density
_NOISE_SHARE = 0.05  # of the column's range
# Pressure adds about 0.0044 kg/m^3 a metre. It is suspected where it would be half of the weakest
# gradient or more, over stretches that are long enough to average out noise.
_COMPRESSION = (0.003, 0.009)
_STRETCHES = 16
_UNSAMPLED_SHARE = 0.05  # of the column's range: what a cast that stops short may leave out
_GRAMS = (0.99, 1.1)  # water's densities in g/cm^3
_SEA_WATER = {"temperature": (-5, 50, "degrees Celsius"), "salinity": (0, 70, "practical units")}
_LATITUDE = 45  # turns a depth into a pressure, to 0.3% at any other


def varies(p: Any) -> bool:
    """Return whether the stratification depends on x."""
    return bool(p.given_in_x)


def _density(p: Any, z: Any, x: Any) -> np.ndarray:
    if "density" in p.given:
        return p.density(z, x)
    if not {"temperature", "salinity"} <= p.given:
        raise InputError(
            "The form internal_waves needs equation.density, or else both equation.temperature "
            "and equation.salinity. Give it."
        )
    try:
        import gsw
    except ImportError:
        raise InputError(
            "A density from temperature and salinity needs the package gsw. Install it, with "
            "pip install gsw, or give equation.density."
        ) from None
    salinity = gsw.SR_from_SP(p.salinity(z, x))
    pressure = gsw.p_from_z(np.minimum(z, 0), _LATITUDE)
    return gsw.rho(salinity, gsw.CT_from_t(salinity, p.temperature(z, x), pressure), 0)


@functools.lru_cache(maxsize=1)
def _stable_density(p: Any, x: float, depth: float) -> Profile:
    depths = np.linspace(0, depth, _SECTION_LEVELS if varies(p) else _LEVELS)
    density = _density(p, -depths, x)
    if (density[1:] >= density[:-1]).all():
        return lambda z: _density(p, z, x)
    change = np.sort(density) - density
    return lambda z: _density(p, z, x) + np.interp(-z, depths, change, right=0)


def stable_densities(p: Any, x: np.ndarray, depths: np.ndarray) -> list[Profile]:
    """Return each column's density without its inversions, or one for all."""
    if varies(p):
        return list(map(functools.partial(_stable_density, p), x, depths))
    deepest = p.depth(np.linspace(p.interval[0], p.interval[1], _SECTION_LEVELS)).max()
    return [_stable_density(p, 0, deepest)]


def columns(p: Any, x: np.ndarray, depths: np.ndarray, fineness: int = 1) -> WaterColumns:
    """Return the mode at these places, whose x matters only if the density varies."""

    def buoyancy(density: Profile) -> Profile:
        surface = density(np.zeros(1))
        return lambda z: p.gravity * (density(z) - surface) / p.reference_density

    depths = np.where(np.isfinite(depths) & (depths > 0), depths, np.nan)
    profiles = list(map(buoyancy, stable_densities(p, x, depths)))
    return WaterColumns(profiles, depths, p.mode, fineness)


def _soundings(x: np.ndarray, p: Any) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the columns that show all of the water: their names, depths and densities."""
    name = "equation.density" if "density" in p.given else "The density from TEOS-10"
    if not varies(p):
        depths = np.linspace(0, p.depth(x).max(), _LEVELS)[None]
        return [name], depths, _density(p, -depths, 0)
    x = np.union1d(np.linspace(x[0], x[-1], _SECTION_COLUMNS), p.panels(x[0], x[-1]))
    depths = np.linspace(0, p.depth(x), _SECTION_LEVELS, axis=1)
    return [f"{name}, at x = {at:.6g}," for at in x], depths, _density(p, -depths, x[:, None])


def check(x: np.ndarray, p: Any) -> None:
    """Refuse water that is unstable, or that does not have the mode."""
    if not p.reference_density > 0:
        raise InputError("equation.reference_density must be positive, such as 1000.")
    if p.mode not in range(1, HIGHEST_MODE + 1):
        raise InputError(f"equation.mode is {p.mode}. Give one from 1 to {HIGHEST_MODE}.")
    if "density" in p.given and len(p.given) > 1:
        raise InputError("Give equation.density, or temperature and salinity, but not both.")
    _check_sea_water(x, p)
    for sounding in zip(*_soundings(x, p), strict=True):
        _check_stable(*sounding, p.reference_density)
    depth = p.depth(x)
    surface = _density(p, 0 * x, x)
    rise = _density(p, -depth, x) - surface
    worst = np.lexsort((depth, rise > ROUND_OFF * surface))[:1]
    with np.errstate(all="ignore"):
        coefficients = columns(p, x[worst], depth[worst]).coefficients(cubic=False)[:, 0]
    place = f"at x = {x[worst][0]:.6g}, where the depth is {depth[worst][0]:.4g}"
    if not rise[worst] > ROUND_OFF * surface[worst]:
        raise InputError(
            f"The water is not stratified {place}: the density is constant down to the bed, so no "
            "internal wave exists. Keep to deeper water, or check that z is negative below the "
            "surface."
        )
    if not np.isfinite(coefficients).all():
        raise InputError(
            f"The water has no distinct mode {p.mode} {place}: it has too few layers, or two modes "
            "with almost one speed. Lower equation.mode."
        )
    # This is the buoyancy frequency of a uniform stratification with that speed.
    frequency = np.pi * p.mode * coefficients[0] / depth[worst][0]
    if (coriolis := np.abs(p.coriolis(x[worst]))[0]) > frequency:
        raise InputError(
            f"equation.coriolis is {coriolis:.4g}, above the buoyancy frequency of about "
            f"{frequency:.2g} {place}, so no long internal wave exists. Give f in 1/s: on the "
            "Earth, 1.458e-4 times the sine of the latitude."
        )


def _check_sea_water(x: np.ndarray, p: Any) -> None:
    for name in sorted(p.given & _SEA_WATER.keys()):
        lowest, highest, unit = _SEA_WATER[name]
        values = getattr(p, name)(np.linspace(0, -p.depth(x), _STRETCHES), x)
        if (wrong := values[(values < lowest) | (values > highest)]).size:
            raise InputError(
                f"equation.{name} reaches {wrong[0]:.4g}, and TEOS-10 needs it from {lowest} to "
                f"{highest}. Give it in {unit}, or give equation.density."
            )


def _check_stable(name: str, depths: np.ndarray, density: np.ndarray, reference: float) -> None:
    if not np.isfinite(density).all():
        raise InputError(
            f"{name} is not finite at a depth of {depths[~np.isfinite(density)][0]:.4g}. "
            "Give it for z from 0 at the surface to -depth at the bed."
        )
    noise = min(_NOISE * reference, _NOISE_SHARE * np.ptp(density))
    deficit = np.maximum.accumulate(density) - density
    if deficit.max() > noise + ROUND_OFF * np.abs(density).max():
        bottom = deficit.argmax()
        raise InputError(
            f"{name} is unstable at a depth of {depths[density[:bottom].argmax()]:.4g}: it falls "
            f"by {deficit[bottom]:.3g} from there to a depth of {depths[bottom]:.4g}, which is too "
            "much for noise. It must grow downward, where z is negative. Sort or smooth a "
            "measured profile."
        )


def doubts(x: np.ndarray, p: Any) -> list[str]:
    """Return warnings of inversions that were removed, and of a density that is not the water's."""
    found = []
    names, depths, density = _soundings(x, p)
    deficit = np.maximum.accumulate(density, axis=1) - density
    worst = np.unravel_index(deficit.argmax(), deficit.shape)
    if deficit[worst] > ROUND_OFF * np.abs(density).max():
        found.append(
            f"{names[worst[0]]} has inversions of up to {deficit[worst]:.2g} kg/m^3, at a depth of "
            f"{depths[worst]:.4g}. They were taken for noise, and removed by sorting."
        )
    # The first stretch and the last are left out, since a cast may have no samples there.
    density = np.sort(density)
    stretch = depths.shape[1] // _STRETCHES
    inner = density[:, stretch:-stretch]
    weakest = ((inner[:, stretch:] - inner[:, :-stretch]).min(axis=1) / depths[:, stretch]).min()
    if "density" in p.given and _COMPRESSION[0] < weakest < _COMPRESSION[1]:
        found.append(
            f"equation.density grows by {weakest:.2g} kg/m^3 a metre or more throughout, as "
            "in-situ density does by compression alone. That drives no wave, and makes the speed "
            "too high. Give potential density (sigma-theta), or temperature and salinity."
        )
    deepest = depths[:, -1].argmax()
    reach = p.sampled_depth(depths[deepest])
    last = np.ptp(np.interp([reach - reach / _STRETCHES, reach], depths[deepest], density[deepest]))
    unsampled = last * _STRETCHES * (depths.max() / reach - 1) if reach else 0
    if unsampled > _UNSAMPLED_SHARE * np.ptp(density[deepest]):
        found.append(
            f"The cast stops at a depth of {reach:.4g}, where the density still grows, and the bed "
            f"lies as deep as {depths.max():.4g}. The water below was taken as uniform, which "
            "makes the speed too low. Extend the cast to the bed."
        )
    if _GRAMS[0] < density.min() and density.max() < _GRAMS[1] < p.reference_density / 2:
        found.append(
            f"equation.density is near 1, and equation.reference_density is "
            f"{p.reference_density:g}. If the density is in g/cm^3, give it in kg/m^3."
        )
    return found
