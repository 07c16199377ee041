"""The sizes of grids, and the tables of the transforms in fft.h."""

import bisect
import ctypes
import functools
import math
from typing import ClassVar

import numpy as np

from kdv_dolfinx.runtime.c_calls import address, aligned, members

_RADICES = (8, 7, 6, 5, 4, 3, 2)
_GOOD_SIZES = sorted(odd << power for odd in (1, 3, 5, 7, 9, 15, 25) for power in range(3, 28))
_LARGEST_KEPT = 2**14


def good_size(points: float) -> int:
    """Return the least number of points from this on that transforms fast."""
    return _GOOD_SIZES[bisect.bisect_left(_GOOD_SIZES, points)]


class Transform(ctypes.Structure):
    """The tables for so many points, in blocks of `width`.

    Attributes:
        order: The place on the grid of each transformed value, by block and lane.
    """

    _fields_: ClassVar = [
        ("points", ctypes.c_int64),
        *members(ctypes.c_void_p, "radices roots twiddles shifts"),
    ]

    def __init__(self, points: int, width: int) -> None:
        blocks = points // width
        radices = _factors(blocks)
        places = _digit_reversed(radices)
        lanes = _digit_reversed([2] * (width.bit_length() - 1))
        self.order = places[:, None] + blocks * lanes
        angles = 2 * np.pi / points * places[:, None] * np.arange(width)
        twiddles = aligned(blocks, 2, width)
        twiddles[:, 0] = np.cos(angles)
        twiddles[:, 1] = np.sin(angles)
        roots = np.exp(2j * np.pi / blocks * np.arange(blocks))
        shifts = np.exp(1j * np.pi / points * np.arange(points // 2 + width))
        self._tables = np.array(radices, np.int64), roots, twiddles, shifts
        super().__init__(points, *map(address, self._tables))


_kept = functools.lru_cache(maxsize=64)(Transform)


def transform(points: int, width: int) -> Transform:
    return _kept(points, width) if points <= _LARGEST_KEPT else Transform(points, width)


def _factors(count: int) -> list[int]:
    """Return few radices with this product, the largest last."""
    radices: list[int] = []
    while count > 1:
        radices.insert(0, next(radix for radix in _RADICES if count % radix == 0))
        count //= radices[0]
    return radices


def _digit_reversed(radices: list[int]) -> np.ndarray:
    return np.arange(math.prod(radices)).reshape(radices[::-1]).T.ravel()
