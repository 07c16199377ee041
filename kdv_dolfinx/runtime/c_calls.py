"""Call C on NumPy's arrays, with the arguments converted once and not at each call."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

type Calls = list[Callable[[], None]]

_TABLE_WIDTH = 8  # a function and up to seven arguments


def address(array: np.ndarray | None) -> ctypes.c_void_p:
    """Return where an array's data lies, or NULL. The caller keeps the array alive."""
    if array is None:
        return ctypes.c_void_p()
    assert array.flags.c_contiguous
    try:
        return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(array)))
    except (TypeError, ValueError):  # that is quicker, but takes no read-only or empty array
        return ctypes.c_void_p(array.ctypes.data)


def members(kind: type, names: str) -> list[tuple[str, type]]:
    """Return the fields of a structure that have one type."""
    return [(name, kind) for name in names.split()]


def aligned(*shape: int, make: Callable[[int], np.ndarray] = np.zeros) -> np.ndarray:
    """Return an array, by default of zeros, that starts on a cache line of 64 bytes."""
    size = math.prod(shape)
    room = make(size + 8)
    first = -(address(room).value or 0) % 64 // 8
    return room[first : first + size].reshape(shape)


def structure(**members: Any) -> Any:
    """Return a C structure of these whole numbers, floats and pointers, which it keeps alive."""
    kinds = tuple(
        ctypes.c_double if isinstance(v, float) else ctypes.c_int64 for v in members.values()
    )
    values = [v if isinstance(v, float) else _word(v) for v in members.values()]
    result = _structure_type(tuple(members), kinds)(*values)
    result.kept = members
    return result


@functools.cache
def _structure_type(names: tuple[str, ...], kinds: tuple[type, ...]) -> type:
    return type("Structure", (ctypes.Structure,), {"_fields_": [*zip(names, kinds, strict=True)]})


class BoundCall(functools.partial[None]):
    """A C function bound to whole numbers, arrays and structures, which it keeps alive."""

    def __new__(cls, function: Any, *arguments: int | np.ndarray | ctypes.Structure) -> Any:
        words = (ctypes.c_void_p(_word(argument)) for argument in arguments)
        call = super().__new__(cls, function, *words)
        vars(call)["kept"] = arguments
        return call


def call_table(calls: Calls) -> ctypes.Array[ctypes.c_void_p]:
    """Return calls as C can make them: rows of a function and its arguments, and then a NULL.

    What is not a C function is called through `CALL_PYTHON`, and must return None.
    """
    table = (ctypes.c_void_p * (_TABLE_WIDTH * len(calls) + 1))()
    for first, call in zip(range(0, len(table), _TABLE_WIDTH), calls, strict=False):
        row: list[Any] = [CALL_PYTHON, id(call)]
        if isinstance(call, BoundCall):
            row = [_entry(call.func), *call.args]
        table[first : first + len(row)] = row
    vars(table)["kept"] = calls
    return table


def _word(value: int | np.ndarray | ctypes.Structure | ctypes.Array[Any]) -> int:
    if isinstance(value, np.ndarray):
        return address(value).value or 0
    return int(value) if isinstance(value, int | np.integer) else ctypes.addressof(value)


def _entry(function: Any) -> int:
    """Return the address of a C function."""
    return ctypes.c_int64.from_buffer(function).value


CALL_PYTHON = _entry(ctypes.pythonapi.PyObject_CallNoArgs)
