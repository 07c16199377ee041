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
    """A solution's first field in its frames, on evenly spaced points, and in its records."""

    x: np.ndarray
    times: np.ndarray
    u: np.ndarray  # by time and point
    periodic: bool
    records: Sequence[Record] = ()  # sampled finely enough to show their frequencies
