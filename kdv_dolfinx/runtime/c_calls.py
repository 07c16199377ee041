"""Call C on NumPy's arrays, with the arguments converted once and not at each call."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

type Calls = list[Callable[[], None]]


def address(array: np.ndarray | None) -> ctypes.c_void_p:
    """Return where an array's data lies, or NULL. The caller keeps the array alive."""
    if array is None:
        return ctypes.c_void_p()
    try:
        return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(array)))
    except (TypeError, ValueError):  # that is quicker, but takes no read-only or empty array
        return ctypes.c_void_p(array.ctypes.data)


def members(kind: type, names: str) -> list[tuple[str, type]]:
    """Return the fields of a structure that have one type."""
    return [(name, kind) for name in names.split()]


def aligned(*shape: int) -> np.ndarray:
    """Return zeros that start on a cache line of 64 bytes."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    first = -(address(room).value or 0) % 64 // 8
    return room[first : first + size].reshape(shape)


class BoundCall(functools.partial[None]):
    """A C function bound to whole numbers, arrays and structures, which it keeps alive."""

    def __new__(cls, function: Any, *arguments: int | np.ndarray | ctypes.Structure) -> Any:
        call = super().__new__(cls, function, *map(_converted, arguments))
        vars(call)["kept"] = arguments
        return call


def _converted(argument: int | np.ndarray | ctypes.Structure) -> object:
    if isinstance(argument, np.ndarray):
        return address(argument)
    return ctypes.c_int64(argument) if isinstance(argument, int) else ctypes.byref(argument)
