"""Cut data of any size down to what a picture can show, without losing narrow peaks."""

import numpy as np

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.datasets import release
from kdv_dolfinx.output.frames import Frames

_BINS = 1000  # more than a panel has pixels
LARGEST = 1e150  # Matplotlib's own arithmetic overflows on the last values of a blow-up


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spread indices below `count`, the first and last included."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def chosen_frames(frames: Frames, most: int) -> np.ndarray:
    """The indices of at most `most` frames to draw, the first and last included."""
    count = len(frames.times)
    if not count:
        raise InputError("There are no frames to draw: the run stopped before its first.")
    # A whole stride, since uneven gaps would look like structure in the solution.
    stride = max(1, -(-(count - 1) // (most - 1)))
    return np.append(np.arange(0, count - 1, stride), count - 1)


def drawable(values: np.ndarray) -> np.ndarray:
    """A copy with NaN, which is drawn as a gap, for whatever cannot be drawn."""
    result = np.array(values, float)
    release(values)
    result[~(np.abs(result) < LARGEST)] = np.nan
    return result


def curve(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points of a curve, or for a long one the lowest and highest of each bin."""
    y = drawable(y)
    if len(y) <= 2 * _BINS:
        return x, y
    width = -(-len(y) // _BINS)
    groups = np.pad(y, (0, -len(y) % width), "edge").reshape(-1, width)
    starts = np.arange(0, len(y), width)
    lowest, highest = starts + groups.argmin(axis=1), starts + groups.argmax(axis=1)
    kept = np.unique(np.r_[0, lowest, highest, len(y) - 1])
    return x[kept], y[kept]


def profile(frames: Frames, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve of values at the output points; on a period, continued to the right end."""
    x, y = curve(frames.x, values)
    return (np.append(x, frames.interval[1]), np.append(y, y[0])) if frames.periodic else (x, y)


def limits(*arrays: np.ndarray) -> tuple[float, float]:
    """The range of the finite values, widened if they are constant but for round-off."""
    finite = np.concatenate([array[np.isfinite(array)] for array in arrays])
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if high - low <= SLACK * max(abs(low), abs(high), 1 / LARGEST):
        margin = abs(high) / 10 if abs(high) > 1 / LARGEST else 1.0
        return low - margin, high + margin
    return low, high
