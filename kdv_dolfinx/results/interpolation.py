"""Interpolate the frames of a run that cannot be repeated, with an estimate from them alone."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from kdv_dolfinx.constants import NORM_FLOOR, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.polynomials.fit import fit_samples
from kdv_dolfinx.readers.samples import MIN_SAMPLES
from kdv_dolfinx.runtime.reporter import PythonReporter

Function = Callable[[np.ndarray], np.ndarray]  # from points to values by field and point
_STENCILS = 9, 5  # frames; the shorter one amplifies less noise near the run's ends
_FEWEST_POINTS = 32  # every fourth of which still makes a spline of full degree
_USELESS = 0.2  # an error at which the frames say nothing of the time between them


def from_frames(
    frames: Frames, times: Sequence[float], reason: InputError
) -> list[tuple[Function, float]]:
    """Return `interpolated` at each time, with a warning that gives the reason for doing so."""
    found = [interpolated(frames, time) for time in times]
    cause = f"The run cannot be repeated. {reason}"
    for time, (_, error) in zip(times, found, strict=True):
        if error > _USELESS and frame_at(frames, time) is None:
            raise InputError(
                f"The frames do not tell u at t = {time:g}. {cause} Solve with more frames or "
                "points."
            ) from None
    worst = max(error for _, error in found)
    size = f"about {worst:.0e}" if math.isfinite(worst) else "an unknown amount"
    PythonReporter().warn(
        f"These values are interpolated, and seem off by {size}, but frames and points cannot "
        f"show what lies between them. {cause} Solve again to be sure."
    )
    return found


def frame_at(frames: Frames, time: float) -> int | None:
    """Return the index of the frame that has this time, if any."""
    nearest = int(np.abs(frames.times - time).argmin())
    slack = max(SLACK * np.ptp(frames.times), 4 * np.spacing(abs(time)))
    return nearest if abs(frames.times[nearest] - time) <= slack else None


def interpolated(frames: Frames, time: float) -> tuple[Function, float]:
    """Return the spline in x through the polynomial in t, and its estimated relative error."""
    row = frame_at(frames, time)
    if row is None:
        values, error = min((_between(frames, time, n) for n in _STENCILS), key=lambda b: b[1])
    else:
        values = _rows(frames, [row])[0]
        error = 0.0
    return _spline(frames, values, 1), error + _error_in_x(frames, values)


def _rows(frames: Frames, rows: list[int] | np.ndarray) -> np.ndarray:
    return np.stack([field[rows] for field in frames.fields.values()], axis=1).astype(float)


def _between(frames: Frames, time: float, stencil: int) -> tuple[np.ndarray, float]:
    """The estimate is how badly the others predict a frame nearby, which also sees fast waves."""
    rows = np.sort(np.argsort(np.abs(frames.times - time))[:stencil])
    times = frames.times[rows]
    values = _rows(frames, rows)
    result = np.tensordot(_lagrange(times, time), values, 1)
    if len(rows) < min(_STENCILS) or not times.min() < time < times.max():
        return result, math.inf
    left_out = 1 + int(np.abs(times[1:-1] - time).argmin())
    others = np.arange(len(rows)) != left_out
    weights = _lagrange(times[others], times[left_out])
    miss = np.linalg.norm(np.tensordot(weights, values[others], 1) - values[left_out])
    # Where the frames are uneven, the gap that holds the time may be the harder one.
    harder = np.abs(time - times[others]).prod() / np.abs(times[left_out] - times[others]).prod()
    norm = max(np.linalg.norm(result), NORM_FLOOR * np.linalg.norm(values, axis=(1, 2)).max())
    return result, float(miss * max(harder, 1) / (norm or 1))


def _lagrange(nodes: np.ndarray, at: float) -> np.ndarray:
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    return np.where(np.eye(len(nodes)), 1, (at - nodes) / gaps).prod(axis=1)


def _spline(frames: Frames, values: np.ndarray, stride: int) -> Function:
    count = len(frames.x)
    if count < MIN_SAMPLES and not frames.periodic:
        return lambda x: np.array([np.interp(x, frames.x, row) for row in values])
    kept = np.arange(0, count, stride)
    if not frames.periodic:
        kept[-1] = count - 1
    return fit_samples(frames.x[kept], values[:, kept], frames.interval, frames.periodic)


def _error_in_x(frames: Frames, values: np.ndarray) -> float:
    """Extrapolate from the splines through every fourth and every second point, and double that.

    The splines' order, 8, bounds what one more halving can gain.
    """
    if len(frames.x) < _FEWEST_POINTS:
        return math.inf
    coarse, fine = (np.linalg.norm(_spline(frames, values, n)(frames.x) - values) for n in (4, 2))
    if not fine:
        return 0.0
    next_error = fine * fine / max(coarse, fine)
    return float(2 * max(next_error, fine / 2**8) / np.linalg.norm(values))
