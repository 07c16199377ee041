"""What surface and internal waves share: their weak form, and the limits of KdV as their model.

`local` holds KdV's advection c, nonlinearity and dispersion beta at each place. A linear wave has
the frequency c k - beta k^3, which is at most the *cutoff* (2/3) c sqrt(c / (3 beta)).
"""

from typing import Any

import numpy as np
from ufl import Form, dx
from ufl.core.expr import Expr

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError

# beta k^2 / c at the shortest fair wave. On the surface that is k h = 1, where KdV's phase speed is
# 5% too low and its group speed 26%.
SHORTEST = 1 / 6
SHORT_SHARE, TURNED_SHARE = 0.1, 0.03  # of the energy, above which there is a warning
_DEEPER = 0.9  # water ahead counts as deeper where its cutoff is below this share of the local one
_FAINT = 0.1  # a frame with less than this share of the largest energy is not judged
_BANDS = 12  # of frequency, into which a threshold that varies in x is rounded


def residual(u: Expr, u_t: Expr, v: Expr, local: Any, shoaling: Expr) -> Form:
    """The weak form of u_t + c u_x + shoaling u + nonlinearity u u_x + dispersion u_xxx = 0."""
    return (
        (u_t + local.advection * u.dx(0) + shoaling * u) * v
        - u**2 / 2 * (local.nonlinearity * v).dx(0)
        + u.dx(0) * (local.dispersion * v).dx(0).dx(0)
    ) * dx


def optional(p: Any, name: str) -> Any:
    """Return a term's coefficient; 0 if an extension of the form lacks it, or uses it itself."""
    return 0 if name in getattr(p, "read_by_extension", ()) else getattr(p, name, 0)


def checked_depth(x: np.ndarray, p: Any) -> np.ndarray:
    """Return the depth at these points, having refused dry land."""
    if not p.gravity > 0:
        raise InputError("equation.gravity must be positive, such as 9.81.")
    depth = p.depth(x)
    if (dry := ~(np.isfinite(depth) & (depth > 0))).any():
        raise InputError(
            f"equation.depth is {depth[dry][0]:.4g} at x = {x[dry][0]:.6g}. It is measured "
            "downward, and must be positive wherever the waves go: end the slope on a shallow "
            "shelf, with max(depth, least)."
        )
    return depth


def doubts(waves: Any, local: Any, depth: np.ndarray, highest: np.ndarray) -> list[str]:
    """Return warnings if the waves are above `highest`, are short, or are turned back."""
    x, c, beta = waves.x, local.advection, local.dispersion
    shortest = np.sqrt(SHORTEST * c / beta)
    short = too_short(waves, depth, c, shortest, 1 - SHORTEST, "KdV", "makes those too slow")
    found = [too_high(waves, depth, highest, "KdV"), short]
    cutoff = 2 / 3 * c * np.sqrt(c / (3 * beta))
    ahead = np.minimum.accumulate(cutoff[::-1])[::-1]
    # c k where the frequency is the cutoff ahead, by the trigonometric root of a cubic.
    passing = 3 * cutoff * np.sin(np.arcsin(ahead / cutoff) / 3)
    passing[ahead > _DEEPER * cutoff] = np.inf
    share, place = largest_share(waves, c, passing, ahead)
    if share > TURNED_SHARE:
        limit = place + np.argmin(cutoff[place:])
        deepens = cutoff[limit] < _DEEPER * cutoff[: limit + 1].max()
        shorter = ", or end the interval before the deeper water" if deepens else ""
        found.append(
            f"Near x = {x[place]:.4g}, {share:.0%} of the waves' energy is at frequencies above "
            f"{cutoff[limit] / (2 * np.pi):.3g} Hz, the highest that KdV carries in the depth of "
            f"{depth[limit]:.3g} at x = {x[limit]:.4g}. The equation turns them back as short "
            "waves, which real water does not, so it is no fair model there. Take a fully "
            f"dispersive model{shorter}."
        )
    return [text for text in found if text]


def envelope(waves: Any, size: np.ufunc) -> np.ndarray:
    """Return the largest size at each point, over the frames and the records."""
    sizes = size(waves.u).max(axis=0)
    for record in waves.records:
        place = np.abs(waves.x - record.x).argmin()
        sizes[place] = max(sizes[place], size(record.values).max())
    return sizes


def too_high(waves: Any, depth: np.ndarray, highest: np.ndarray, model: str) -> str:
    """Return a warning if the waves are above `highest`, or else nothing."""
    heights = envelope(waves, np.abs)
    if (heights <= highest).all():
        return ""
    worst, first = (heights / highest).argmax(), (heights > highest).argmax()
    return (
        f"The waves are too high for {model} to be a fair model from x = {waves.x[first]:.4g}: "
        f"at x = {waves.x[worst]:.4g} they reach {heights[worst]:.3g} in a depth of "
        f"{depth[worst]:.3g}, where it holds up to about {highest[worst]:.3g}. Expect real waves "
        "to be lower, or to break."
        + " Waves higher than the depth suggest data in other units, such as centimetres: give "
        "all lengths in metres, and heights from the still level."
        * bool(heights[worst] > depth[worst])
    )


def too_short(
    waves: Any, depth: Any, c: np.ndarray, k: np.ndarray, speed: float, model: str, fault: str
) -> str:
    """Return a warning if much is in wavenumbers above k, whose phase speed is `speed` times c."""
    share, place = largest_share(waves, c, c * k, speed * c * k)
    return (share > SHORT_SHARE) * (
        f"The waves are too short for {model} to be a fair model: near x = {waves.x[place]:.4g}, "
        f"{share:.0%} of their energy is in wavelengths below {2 * np.pi / k[place]:.3g}, in a "
        f"depth of {depth[place]:.3g}. {model} {fault}. Take a fully dispersive model."
    )


def largest_share(
    waves: Any, c: np.ndarray, in_frames: np.ndarray, in_records: np.ndarray
) -> tuple[float, int]:
    """Return the largest share of a frame's or record's energy above a threshold, and its place.

    The threshold at each point is one of c k for the frames, and of the frequency for the records.
    """
    shares = [_frames_share(waves, c, in_frames)]
    energies = [np.var(record.values) for record in waves.records]
    for record, energy in zip(waves.records, energies, strict=True):
        if energy > _FAINT * max(energies) and len(record.times) > 2:
            place = int(np.abs(waves.x - record.x).argmin())
            step = abs(record.times[1] - record.times[0])
            high = _high_pass(record.values, step, in_records[place])
            shares.append((float(np.mean(high**2) / np.mean(record.values**2)), place))
    return max(shares)


def _frames_share(waves: Any, c: np.ndarray, threshold: np.ndarray) -> tuple[float, int]:
    # Along the travel time, a long wave keeps its shape whatever the depth.
    delay = np.r_[0, np.cumsum(np.diff(waves.x) * (1 / c[1:] + 1 / c[:-1]) / 2)]
    even, step = np.linspace(0, delay[-1], 2 * len(delay) - 1, retstep=True)
    places = np.rint(np.interp(even, delay, np.arange(len(delay)))).astype(int)
    u = np.array([np.interp(even, delay, frame) for frame in waves.u]) * np.sqrt(c[places])
    if waves.periodic:
        u -= u.mean(axis=1, keepdims=True)
    energies = np.square(u).sum(axis=1)
    is_judged, limits = energies > _FAINT * energies.max(), threshold[places]
    if not (is_judged.any() and np.isfinite(limits).any()):
        return 0.0, 0
    u, high = u[is_judged], np.zeros(u[is_judged].shape)
    levels = np.unique(np.geomspace(limits.min(), limits[np.isfinite(limits)].max(), _BANDS))
    bands = np.searchsorted(levels, limits * (1 - SLACK))
    for band in np.unique(bands[bands < len(levels)]):
        high[:, bands == band] = _high_pass(u, float(step), float(levels[band]))[:, bands == band]
    shares = np.square(high).sum(axis=1) / energies[is_judged]
    return float(shares.max()), int(places[np.abs(high[shares.argmax()]).argmax()])


def _high_pass(values: np.ndarray, step: float, lowest: float) -> np.ndarray:
    """Return the part of evenly spaced values above an angular frequency, along the last axis."""
    mirrored = np.concatenate([values, values[..., -2:0:-1]], axis=-1)  # so that no end is a jump
    spectrum = np.fft.rfft(mirrored)
    spectrum[..., 2 * np.pi * np.fft.rfftfreq(mirrored.shape[-1], step) <= lowest] = 0
    return np.fft.irfft(spectrum)[..., : values.shape[-1]]
