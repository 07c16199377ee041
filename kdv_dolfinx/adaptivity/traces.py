"""What is kept of an attempt's frames and gauges, to compare them with another attempt's."""

import functools
from typing import Any, NamedTuple

import numpy as np

from kdv_dolfinx.constants import NORM_FLOOR, TINY

_SKETCH_SIZE = 64  # gives a distance to within about 9%
_MOST_SKETCH_VALUES = 2**22  # of all frames together, which checkpoints hold


class Traces(NamedTuple):
    """An attempt's history, in few numbers.

    Attributes:
        sketches: A row from `sketched` for each frame. It is NaN if an earlier release made it.
        records: The gauges' records, thinned, by time, field and gauge.
    """

    sketches: np.ndarray | None = None
    records: np.ndarray | None = None

    def distance(self, reference: "Traces", largest: float) -> float:
        """Return the largest relative distance of any frame or record.

        `largest` is the largest root mean square that the run had.
        """
        distances = [0.0]
        if self.sketches is not None and reference.sketches is not None:
            errors = np.linalg.norm(self.sketches[:, 2:] - reference.sketches[:, 2:], axis=1)
            known = np.nan_to_num([errors, reference.sketches[:, 1]])
            distances.append(largest_relative(known[0], known[1], largest))
        if self.records is not None and reference.records is not None:
            errors = _levels(self.records - reference.records)
            distances.append(largest_relative(errors, _levels(reference.records), largest))
        return float(max(distances))

    def magnification(self, largest: float) -> float:
        """Return how many times smaller a frame or a record is than the solution has been.

        A wave that is faint beside the solution counts that much more where it is left alone.
        """
        ratios = [1.0]
        if self.sketches is not None:
            sizes = np.nan_to_num(self.sketches[:, 0])
            ratios.append(largest_relative(np.maximum.accumulate(sizes), sizes, largest))
        if self.records is not None:
            ratios.append(largest_relative(np.array(largest), _levels(self.records), largest))
        return float(max(ratios))


def largest_relative(errors: np.ndarray, sizes: np.ndarray, largest: Any) -> Any:
    """Return the last axis's largest error over its size, or over the floor that sizes have."""
    floor = NORM_FLOOR * np.maximum(sizes.max(axis=-1, initial=0), largest) + TINY
    return (errors / np.maximum(sizes, floor[..., None])).max(axis=-1, initial=0)


def sketch_size(frames: int) -> int:
    return min(_SKETCH_SIZE, _MOST_SKETCH_VALUES // frames)


def sketched(values: np.ndarray, levels: np.ndarray, size: int) -> np.ndarray:
    """Return each frame's level, its root mean square on the points, and so many sums of them.

    The sums preserve distances. They are the count sketch of Charikar, Chen and Farach-Colton: each
    value goes into one, with a random sign. `values` is indexed by frame, field and point.
    """
    flat = values.reshape(len(values), -1) / np.sqrt(values.shape[-1])
    signed = np.zeros((len(flat), -(-flat.shape[1] // size) * size))
    signed[:, : flat.shape[1]] = flat * _signs(flat.shape[1])
    sums = signed.reshape(len(flat), -1, size).sum(axis=1)
    return np.column_stack([levels, np.linalg.norm(flat, axis=1), sums])


@functools.lru_cache(maxsize=4)
def _signs(count: int) -> np.ndarray:
    # NumPy keeps this generator's stream fixed, which a resumed run relies on.
    return 2.0 * np.random.RandomState(0).randint(2, size=count) - 1


def _levels(records: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(records).mean(axis=0).sum(axis=0))
