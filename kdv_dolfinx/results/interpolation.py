"""Interpolate a run's frames in x and t, with an estimate of the error of doing so."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.polynomials.fit import fit_samples

_STENCILS = 9, 5  # frames; the shorter one amplifies less noise near the run's ends
_FEWEST_FRAMES, _FEWEST_POINTS = 5, 32  # with which an error can be estimated
_CUBIC, _DEGREE = 3, 7  # of the splines
_SAFETY = 2
_SAME_TIME = 1e-9  # of the run's duration
_LEAST_NORM = 0.01  # of the largest norm nearby, so that a start from rest has a finite error


class Snapshot(NamedTuple):
    """The fields at one time, as a map from points to values by field and point.

    `error` estimates the relative L2 error that they have beyond the run's own.
    """

    function: Callable[[np.ndarray], np.ndarray]
    error: float


def frame_at(frames: Frames, time: float) -> int | None:
    """Return the index of the frame that has this time, if any."""
    nearest = int(np.abs(frames.times - time).argmin())
    slack = max(_SAME_TIME * np.ptp(frames.times), 4 * np.spacing(abs(time)))
    return nearest if abs(frames.times[nearest] - time) <= slack else None


def interpolated(frames: Frames, time: float) -> Snapshot:
    """Return the spline in x through the polynomial in t through the nearest frames."""
    row = frame_at(frames, time)
    if row is None:
        values, error = min((_between(frames, time, n) for n in _STENCILS), key=lambda b: b[1])
    else:
        values, error = _rows(frames, [row])[0], 0.0
    return Snapshot(_spline(frames, values, 1), error + _error_in_x(frames, values))


def _rows(frames: Frames, rows: list[int] | np.ndarray) -> np.ndarray:
    return np.stack([field[rows] for field in frames.fields.values()], axis=1).astype(float)


def _between(frames: Frames, time: float, stencil: int) -> tuple[np.ndarray, float]:
    """The estimate is how badly the others predict a frame nearby, which also sees fast waves."""
    rows = np.sort(np.argsort(np.abs(frames.times - time))[:stencil])
    times, values = frames.times[rows], _rows(frames, rows)
    result = np.tensordot(_lagrange(times, time), values, 1)
    if len(rows) < _FEWEST_FRAMES or not times.min() < time < times.max():
        return result, math.inf
    left_out = 1 + int(np.abs(times[1:-1] - time).argmin())
    others = np.arange(len(rows)) != left_out
    weights = _lagrange(times[others], times[left_out])
    miss = np.linalg.norm(np.tensordot(weights, values[others], 1) - values[left_out])
    # Where the frames are uneven, the gap that holds the time may be the harder one.
    harder = np.abs(time - times[others]).prod() / np.abs(times[left_out] - times[others]).prod()
    norm = max(np.linalg.norm(result), _LEAST_NORM * np.linalg.norm(values, axis=(1, 2)).max())
    return result, float(miss * max(harder, 1) / (norm or 1))


def _lagrange(nodes: np.ndarray, at: float) -> np.ndarray:
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    return np.where(np.eye(len(nodes)), 1, (at - nodes) / gaps).prod(axis=1)


def _spline(frames: Frames, values: np.ndarray, stride: int) -> Callable[[np.ndarray], np.ndarray]:
    count = len(frames.x)
    if count <= _CUBIC and not frames.periodic:
        return lambda x: np.array([np.interp(x, frames.x, row) for row in values])
    kept = np.arange(0, count, stride)
    if not frames.periodic:
        kept[-1] = count - 1
    return fit_samples(frames.x[kept], values[:, kept], frames.interval, frames.periodic)


def _error_in_x(frames: Frames, values: np.ndarray) -> float:
    """Extrapolate from the errors of the splines through every fourth and every second point."""
    if len(frames.x) < _FEWEST_POINTS:
        return math.inf
    coarse, fine = (np.linalg.norm(_spline(frames, values, n)(frames.x) - values) for n in (4, 2))
    gain = max(fine / max(coarse, fine), 2.0 ** -(_DEGREE + 1)) if fine else 0.0
    return float(_SAFETY * gain * fine / (np.linalg.norm(values) or 1))
