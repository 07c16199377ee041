"""Rows between the frames of a space-time map, by motion-compensated interpolation.

A crest that moves by more than its width from frame to frame would draw as stairs, and as beads
if the frames were blended. So each point is blended along the shift that best maps its
surroundings onto the next frame. This is for the eye alone: the frames' own rows stay as they are.
"""

import numpy as np

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.plots.style import FEW_POINTS

_FARTHEST = 1 / 20  # of the interval, from one frame to the next
_WINDOW = 1 / 40  # of the interval, on each side of a point
_SHIFTS = 12  # tried in each direction
_FAINT = 1e-3  # a sum of squares, in the field's range, that the eye does not see
_BETTER = 0.5  # a shift must cut the mismatch to this share, or the plain blend is kept


def even_rows(image: np.ndarray, times: np.ndarray, periodic: bool, most: int) -> np.ndarray:
    """Return up to `most` rows at evenly spaced times, from those at any monotone `times`."""
    gaps = len(times) - 1
    if not gaps or times[0] == times[-1]:
        return image
    progress = (times - times[0]) / (times[-1] - times[0])
    is_even = np.allclose(np.diff(progress), 1 / gaps)
    if is_even and len(times) < FEW_POINTS:
        return image
    count = gaps * max((most - 1) // gaps, 1) + 1 if is_even else most
    if gaps > most // 3 and np.ptp(np.diff(progress)[:-1]) < SLACK:
        return image  # the rows are as fine as the pixels, and only the last gap may differ
    place = np.interp(np.linspace(0, 1, count), progress, np.arange(len(times)))
    if len(times) < FEW_POINTS or count == len(times) or not np.isfinite(image).all():
        return image[place.round().astype(int)]
    row = np.minimum(place.astype(int), gaps - 1)
    part = (place - row)[:, None]
    shift = _shifts(image, periodic)[row]
    before = _displaced(image[row], -part * shift, periodic)
    after = _displaced(image[row + 1], (1 - part) * shift, periodic)
    return (1 - part) * before + part * after


def _shifts(image: np.ndarray, periodic: bool) -> np.ndarray:
    """Return how many columns the pattern moves in each gap, at each point halfway through it."""
    columns = image.shape[1]
    reach = int(_FARTHEST * columns / 2)
    window = max(int(_WINDOW * columns), 1)
    margin = reach + window
    scaled = ((image - np.median(image)) / (np.ptp(image) or 1)).astype(np.float32)
    padded = np.pad(scaled, ((0, 0), (margin, margin)), "wrap" if periodic else "edge")
    width = columns + 2 * window

    def windowed(values: np.ndarray) -> np.ndarray:
        sums = np.square(values[:, :width]).cumsum(axis=1, dtype=float)
        return sums[:, 2 * window :] - sums[:, : -2 * window] + _FAINT

    def mismatch(half: int) -> np.ndarray:
        """The difference is relative, since any shift matches still water with still water."""
        before = padded[:-1, reach - half :][:, :width]
        after = padded[1:, reach + half :][:, :width]
        return windowed(after - before) / windowed(after + before)

    least = _BETTER * mismatch(0)
    best = np.zeros((len(image) - 1, columns))
    halves = np.unique(np.geomspace(1, reach or 1, _SHIFTS).round().astype(int))[:reach]
    for half in (sign * size for size in halves for sign in (1, -1)):
        found = mismatch(half)
        best[found < least] = 2 * half
        least = np.minimum(least, found)
    return best


def _displaced(rows: np.ndarray, by: np.ndarray, periodic: bool) -> np.ndarray:
    columns = rows.shape[1]
    index = np.arange(columns) + by.round().astype(int)
    return np.take_along_axis(rows, index % columns if periodic else index.clip(0, columns - 1), 1)
