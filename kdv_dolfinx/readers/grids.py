"""Where values lie that come without their points."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SINGLE_ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.arrays import real_array
from kdv_dolfinx.readers.objects import has_row_numbers

_ORDER = 6  # Of the differences that measure how smoothly the ends join.
_DIFFERENCES = np.diff(np.eye(2 * _ORDER), _ORDER)
_CLEARLY = 10  # One way of joining them wins if it is this many times smoother.
_TAIL = 1e-3  # Of the range. Ends that differ by more cannot be one point.


def bare_values(given: Any, fields: Sequence[str]) -> np.ndarray | None:
    """Return initial data as rows if it comes without its points, and else None."""
    if isinstance(given, Path | Mapping) or (isinstance(given, tuple) and len(given) == 2):
        return None
    if any(coordinate.ndim for coordinate in getattr(given, "coords", {}).values()):
        return None
    if hasattr(given, "iloc") and not has_row_numbers(given):
        return None
    if hasattr(given, "columns"):
        if given.shape[1] != len(fields) or "x" in given.columns:
            return None
        given = (given[list(fields)] if set(fields) == set(given.columns) else given).T
    rows = _rows(given)
    return rows.T if len(rows) > rows.shape[1] == len(fields) else rows


def implied_points(values: object, interval: tuple[float, float], periodic: bool) -> np.ndarray:
    """Return equally spaced points, with the right end unless a period's values lack it."""
    rows = _rows(values)
    return np.linspace(*interval, rows.shape[1], endpoint=not periodic or bool(holds_end(rows)))


def holds_end(values: object) -> bool | None:
    """Tell whether values over a period include its right end, or None if they do not show it."""
    rows = _rows(values)
    size = np.abs(rows).max(initial=0)
    if rows.shape[1] <= _ORDER or not np.isfinite(size) or not np.ptp(rows, axis=1).any():
        return False
    if clearly_lacks_end(rows):
        return False
    apart = np.abs(rows[:, 0] - rows[:, -1]).max()
    if apart <= SINGLE_ROUND_OFF * size and _CLEARLY * _roughness(rows[:, :-1]) < _roughness(rows):
        return True
    # The ends are flat or rough. A pulse that is even or odd about the middle still tells.
    for part, answer in ((rows, True), (rows[:, 1:], False)):
        mirrored = np.minimum(
            *(np.abs(part + sign * part[:, ::-1]).max(axis=1) for sign in (1, -1))
        )
        if mirrored.max() <= SINGLE_ROUND_OFF * size:
            return answer
    # Values over a period would repeat, but a pulse's tails need not.
    return None if apart <= _TAIL * np.ptp(rows, axis=1).max() else False


def clearly_lacks_end(rows: np.ndarray) -> np.ndarray:
    """Tell the usual case of `holds_end`, for any number of tables by field and point."""
    return _CLEARLY * _roughness(rows) < _roughness(rows[..., :-1])


def _roughness(rows: np.ndarray) -> np.ndarray:
    across = np.concatenate([rows[..., -_ORDER:], rows[..., :_ORDER]], -1) @ _DIFFERENCES
    return np.maximum(
        np.abs(across).max(axis=(-2, -1)), ROUND_OFF * np.abs(rows).max(axis=(-2, -1))
    )


def _rows(values: Any) -> np.ndarray:
    is_plain = type(values) is np.ndarray and values.dtype == float
    rows = values if is_plain else real_array(values, "The initial data")
    if rows.ndim not in (1, 2):
        raise InputError("Give the initial data as values, or as a pair (x, values).")
    return np.atleast_2d(rows)
