"""Sort samples, cut them to the interval and check that they cover it."""

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.table_columns import Columns

MIN_SAMPLES = 4
END_SLACK = 1e-5  # Of the interval's length: the round-off of six printed digits.
_GAP_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -32768, 999, 9999, 99999)


def samples_in_interval(
    columns: Columns, interval: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return x ascending in the closed interval, and a row of values for each field."""
    left, right = interval
    x, values = columns.numbers[0], columns.numbers[1:]
    with np.errstate(over="ignore"):
        x = _snap_to_ends(x, interval)
    inside = (left <= x) & (x <= right)
    gaps = (inside & ~np.isfinite(values).all(axis=0)) | _unknown_but_may_be_inside(x, interval)
    if gaps.any():
        raise columns.gap_error(int(gaps.argmax()))
    rows = columns.sorted_by_x(np.flatnonzero(inside))
    if len(rows) < MIN_SAMPLES:
        known = x[np.isfinite(x)]
        extent = f" Its x runs from {known.min():.9g} to {known.max():.9g}." if known.size else ""
        raise InputError(
            f"{columns.source} has {len(rows)} samples in [{left:.9g}, {right:.9g}], and at least "
            f"{MIN_SAMPLES} are needed.{extent} Check the interval, the columns and x's unit."
        )
    if hole := _uncovered_part(x[rows], interval):
        raise InputError(
            f"{columns.source} has no samples between x = {hole[0]:.9g} and {hole[1]:.9g}, "
            f"{(hole[1] - hole[0]) / (right - left):.0%} of the interval "
            f"[{left:.9g}, {right:.9g}]. Add samples there or change the interval."
        )
    _refuse_gap_codes(columns, rows)
    return x[rows], np.ascontiguousarray(values[:, rows])


def _refuse_gap_codes(columns: Columns, rows: np.ndarray) -> None:
    """Refuse a logger's code for a missing value, where it dwarfs all other values."""
    for values in columns.numbers[1:, rows]:
        coded = np.isin(values, _GAP_CODES)
        if coded.any() and 0 < abs(values[~coded]).max(initial=0) < abs(values[coded]).min() / 10:
            first = coded.argmax()
            raise InputError(
                f"{columns.source}, {columns.place(rows[first])}: {values[first]:g} looks like "
                "a code for a missing value. Fill in the value or remove the row."
            )


def _snap_to_ends(x: np.ndarray, interval: tuple[float, float]) -> np.ndarray:
    """Move a sample that misses an end only by round-off onto it."""
    distinct = np.unique(x[np.isfinite(x)])
    if len(distinct) < 2:
        return x
    for end in interval:
        distance = np.abs(distinct - end)
        nearest, second = np.argpartition(distance, 1)[:2]
        if distance[nearest] <= min(END_SLACK * (interval[1] - interval[0]), distance[second] / 4):
            x = np.where(x == distinct[nearest], end, x)
    return x


def _unknown_but_may_be_inside(x: np.ndarray, interval: tuple[float, float]) -> np.ndarray:
    """Mark the rows without an x, unless their neighbours in an ordered table lie outside."""
    unknown = ~np.isfinite(x)
    known = x[~unknown]
    if len(known) < 2:
        return unknown
    left, right = interval
    if known[0] > known[-1]:
        known, left, right = -known, -right, -left
    if (known[1:] < known[:-1]).any():
        return unknown
    bounds = np.concatenate([[-np.inf], known, [np.inf]])
    before = np.cumsum(~unknown)
    return unknown & (bounds[before] < right) & (bounds[before + 1] > left)


def _uncovered_part(x: np.ndarray, interval: tuple[float, float]) -> tuple[float, float] | None:
    """Find a stretch without samples that is wide both for the interval and for their spacing."""
    left, right = interval
    steps = np.diff(x)
    for index in np.flatnonzero(steps > 0.1 * (right - left)):
        nearby = np.concatenate([steps[max(index - 3, 0) : index], steps[index + 1 : index + 4]])
        if steps[index] > 10 * nearby.max():
            return x[index], x[index + 1]
    allowed = max(1.5 * steps.max(), 0.01 * (right - left))
    return next(((a, b) for a, b in [(left, x[0]), (x[-1], right)] if b - a > allowed), None)
