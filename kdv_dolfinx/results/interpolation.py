"""Interpolate the frames of a run that cannot be repeated, with an estimate from them alone."""

from collections.abc import Callable

import numpy as np

from kdv_dolfinx.constants import NORM_FLOOR, SLACK, USELESS_ERROR
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.polynomials.fit import SPLINE_DEGREE, fit_samples
from kdv_dolfinx.readers.samples import MIN_SAMPLES
from kdv_dolfinx.runtime.reporter import PythonReporter

Function = Callable[[np.ndarray], np.ndarray]  # from points to values by field and point
_STENCILS = 9, 5  # frames; the shorter one amplifies less noise near the run's ends
_ORDER = SPLINE_DEGREE + 1  # of the splines in x


def from_frames(frames: Frames, times: np.ndarray, reason: InputError) -> tuple[tuple, np.ndarray]:
    """Return the `interpolated` functions and their errors, with a warning that says why."""
    functions, errors = zip(*(interpolated(frames, time) for time in times), strict=True)
    cause = f"The run cannot be repeated. {reason}"
    for time, error in zip(times, errors, strict=True):
        if error > USELESS_ERROR and frame_at(frames, time) is None:
            remedy = "Solve with more frames or points."
            raise InputError(f"The frames do not tell u at t = {time:g}. {cause} {remedy}")
    size = f"about {max(errors):.0e}" if max(errors) < np.inf else "an unknown amount"
    PythonReporter().warn(
        f"These values are interpolated, and seem off by {size}, but frames and points cannot "
        f"show what lies between them. {cause} Solve again to be sure."
    )
    return functions, np.array(errors)


def frame_at(frames: Frames, time: float) -> int | None:
    """Return the index of the frame that has this time, if any."""
    nearest = int(np.abs(frames.times - time).argmin())
    slack = max(SLACK * np.ptp(frames.times), 4 * np.spacing(abs(time)))
    return nearest if abs(frames.times[nearest] - time) <= slack else None


def interpolated(frames: Frames, time: float) -> tuple[Function, float]:
    """Return the spline in x through the polynomial in t, and its estimated relative error."""
    values, error = min((_in_time(frames, time, n) for n in _STENCILS), key=lambda pair: pair[1])
    x = frames.x
    if len(x) < MIN_SAMPLES and not frames.periodic:
        return lambda points: np.array([np.interp(points, x, row) for row in values]), np.inf

    def spline(stride: int) -> Function:
        kept = np.arange(0, len(x), stride)
        kept[-1] = kept[-1] if frames.periodic else len(x) - 1
        return fit_samples(x[kept], values[:, kept], frames.interval, frames.periodic)

    if len(x) < 4 * _ORDER:
        return spline(1), np.inf
    # Extrapolate from every fourth and second point, as far as the order allows, and double that.
    coarse, fine = (np.linalg.norm(spline(stride)(x) - values) for stride in (4, 2))
    in_x = fine and 2 * fine * max(fine / max(coarse, fine), 2**-_ORDER) / np.linalg.norm(values)
    return spline(1), float(error + in_x)


def _in_time(frames: Frames, time: float, stencil: int) -> tuple[np.ndarray, float]:
    """The estimate is how badly the others predict a frame nearby, which also sees fast waves."""
    row = frame_at(frames, time)
    rows = np.sort(np.argsort(np.abs(frames.times - time))[:stencil]) if row is None else [row]
    times = frames.times[rows]
    values = np.stack([field[rows] for field in frames.fields.values()], axis=1).astype(float)
    result = _lagrange(times, values, time)
    if len(rows) < min(_STENCILS) or not times.min() < time < times.max():
        return result, np.inf if row is None else 0.0
    left_out = 1 + int(np.abs(times[1:-1] - time).argmin())
    others = np.arange(len(rows)) != left_out
    miss = _lagrange(times[others], values[others], times[left_out]) - values[left_out]
    # Where the frames are uneven, the gap that holds the time may be the harder one.
    harder = np.abs(time - times[others]).prod() / np.abs(times[left_out] - times[others]).prod()
    norm = max(np.linalg.norm(result), NORM_FLOOR * np.linalg.norm(values, axis=(1, 2)).max())
    return result, float(np.linalg.norm(miss) * max(harder, 1) / (norm or 1))


def _lagrange(nodes: np.ndarray, values: np.ndarray, at: float) -> np.ndarray:
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    weights = np.where(np.eye(len(nodes)), 1, (at - nodes) / gaps).prod(axis=1)
    return np.tensordot(weights, values, 1)
