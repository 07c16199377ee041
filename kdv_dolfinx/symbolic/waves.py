"""What a form file's `doubts` is shown of a solution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Record(NamedTuple):
    """The first field at one place, at evenly spaced times: an inflow or a gauge."""

    x: float
    times: np.ndarray
    values: np.ndarray


class Waves(NamedTuple):
    """A solution's first field.

    Attributes:
        x: Evenly spaced points of the interval.
        times: The times of the frames.
        u: The values, by time and point.
        periodic: Whether the interval is a period.
        records: Its values at single places, sampled finely enough to show their frequencies.
    """

    x: np.ndarray
    times: np.ndarray
    u: np.ndarray
    periodic: bool
    records: Sequence[Record] = ()
