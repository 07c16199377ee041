"""Sort and check samples: a whole record, or those that must cover an interval."""

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.gaps import complete_rows, without_codes
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.table_columns import Columns

MIN_SAMPLES = 4
END_SLACK = 1e-5  # Of the interval's length: the round-off of six printed digits.
_WIDE_SHARE = 0.1  # A stretch without samples is wide if it has this share of the interval,
_WIDE_STEPS = 10  # and this many of the nearby steps.
_NEARBY = 3  # How many steps on each side are nearby.
# Samples may stop short of an end by this many of their longest steps, or this share of the length.
_END_STEPS, _END_SHARE = 1.5, 0.01


def all_samples(columns: Columns, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole of x, ascending, and a row of values for each field."""
    columns = without_codes(columns, reading)
    x, values = columns.numbers[0], columns.numbers[1:]
    # Other columns of the table may be longer than these.
    used = np.flatnonzero(np.isfinite(columns.numbers).any(axis=0))
    rows = np.arange(used[0], used[-1] + 1) if used.size else used
    if (unknown := ~np.isfinite(x[rows])).any():
        raise columns.gap_error(rows[unknown.argmax()])
    rows = complete_rows(columns, columns.sorted_by_x(rows), reading)
    return x[rows], np.ascontiguousarray(values[:, rows])


def samples_in_interval(
    columns: Columns, interval: tuple[float, float], reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Return x ascending in the closed interval, and a row of values for each field."""
    left, right = interval
    columns = without_codes(columns, reading)
    x, values = columns.numbers[0], columns.numbers[1:]
    with np.errstate(over="ignore"):
        x = _snap_to_ends(x, interval)
    inside = (left <= x) & (x <= right)
    if (unknown := _unknown_but_may_be_inside(x, interval)).any():
        raise columns.gap_error(int(unknown.argmax()))
    listed = columns.sorted_by_x(np.flatnonzero(inside))
    rows = complete_rows(columns, listed, reading)
    if len(rows) < MIN_SAMPLES:
        known = x[np.isfinite(x)]
        extent = f" Its x runs from {known.min():.9g} to {known.max():.9g}." if known.size else ""
        raise InputError(
            f"{columns.source} has {len(rows)} samples in [{left:.9g}, {right:.9g}], and at least "
            f"{MIN_SAMPLES} are needed.{extent} Check the interval, the columns and x's unit."
        )
    if hole := _uncovered_part(x[listed], interval):
        raise InputError(
            f"{columns.source} has no samples between x = {hole[0]:.9g} and {hole[1]:.9g}, "
            f"{(hole[1] - hole[0]) / (right - left):.0%} of the interval "
            f"[{left:.9g}, {right:.9g}]. Add samples there or change the interval."
        )
    return x[rows], np.ascontiguousarray(values[:, rows])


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
    for index in np.flatnonzero(steps > _WIDE_SHARE * (right - left)):
        nearby = np.append(steps[max(index - _NEARBY, 0) : index], steps[index + 1 :][:_NEARBY])
        if steps[index] > _WIDE_STEPS * nearby.max():
            return x[index], x[index + 1]
    allowed = max(_END_STEPS * steps.max(), _END_SHARE * (right - left))
    return next(((a, b) for a, b in [(left, x[0]), (x[-1], right)] if b - a > allowed), None)
