"""The sizes of grids, and the tables of the transforms in fft.h."""

import bisect
import functools
import math
from typing import Any

import numpy as np

from kdv_dolfinx.runtime.c_calls import aligned, structure

_RADICES = (8, 7, 6, 5, 4, 3, 2)
_GOOD_SIZES = sorted(odd << power for odd in (1, 3, 5, 7, 9, 15, 25) for power in range(3, 28))
_LARGEST_KEPT = 2**14


def good_size(points: float) -> int:
    """Return the least number of points from this on that transforms fast."""
    return _GOOD_SIZES[bisect.bisect_left(_GOOD_SIZES, points)]


def _tables(points: int, width: int) -> tuple[Any, np.ndarray]:
    blocks = points // width
    radices = _factors(blocks)
    places = _digit_reversed(radices)[:, None]
    angles = 2 * np.pi / points * places * np.arange(width)
    twiddles = aligned(blocks, 2, width)
    twiddles[:, 0] = np.cos(angles)
    twiddles[:, 1] = np.sin(angles)
    tables = structure(
        points=points,
        radices=np.array(radices, np.int64),
        roots=np.exp(2j * np.pi / blocks * np.arange(blocks)),
        twiddles=twiddles,
        shifts=np.exp(1j * np.pi / points * np.arange(points // 2 + width)),
    )
    return tables, places + blocks * _digit_reversed([2] * (width.bit_length() - 1))


_kept = functools.lru_cache(maxsize=64)(_tables)


def transform(points: int, width: int) -> tuple[Any, np.ndarray]:
    """Return fft.h's Transform, and the place on the grid of each value, by block and lane."""
    return (_kept if points <= _LARGEST_KEPT else _tables)(points, width)


def _factors(count: int) -> list[int]:
    """Return few radices with this product, the largest last."""
    radices: list[int] = []
    while count > 1:
        radices.insert(0, next(radix for radix in _RADICES if count % radix == 0))
        count //= radices[0]
    return radices


def _digit_reversed(radices: list[int]) -> np.ndarray:
    return np.arange(math.prod(radices)).reshape(radices[::-1]).T.ravel()
