"""Sort and check samples: a whole record, those that must cover an interval, or a grid."""

from dataclasses import replace

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.gaps import bridged, refuse_codes, runs
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.table_columns import Columns

MIN_SAMPLES = 4
_END_SLACK = 1e-5  # Of the interval's length: the round-off of six printed digits.
_WIDE_SHARE = 0.1  # A stretch without samples is wide if it has this share of the interval,
_WIDE_STEPS = 10  # and this many of the nearby steps.
_NEARBY = 3  # How many steps on each side are nearby.
# Samples may stop short of an end by this many of their longest steps, or this share of the length.
_END_STEPS = 1.5
_END_SHARE = 0.01
_LEAST_FILL = 0.25  # Of a grid's points. Fewer samples than that are scattered.


def all_samples(columns: Columns, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole of x, ascending, and a row of values for each field."""
    columns = _averaged(columns.without(reading.missing), reading)
    x = columns.numbers[0]
    # Other columns of the table may be longer than these.
    used = np.flatnonzero(np.isfinite(columns.numbers).any(axis=0))
    rows = np.arange(used[0], used[-1] + 1) if used.size else used
    rows = bridged(columns, rows, ~np.isfinite(x[rows]), reading)
    rows = _complete(columns, columns.sorted_by_x(rows), reading)
    return x[rows], np.ascontiguousarray(columns.numbers[1:, rows])


def samples_in_interval(
    columns: Columns, interval: tuple[float, float], reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Return x ascending in the closed interval, and a row of values for each field."""
    left, right = interval
    columns = _averaged(columns.without(reading.missing), reading)
    with np.errstate(over="ignore"):
        x = _snap_to_ends(columns.numbers[0], interval)
    inside = (left <= x) & (x <= right)
    bridged(columns, np.arange(len(x)), _unknown_but_may_be_inside(x, interval), reading)
    listed = columns.sorted_by_x(np.flatnonzero(inside))
    rows = _complete(columns, listed, reading)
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
    return x[rows], np.ascontiguousarray(columns.numbers[1:, rows])


def samples_on_grid(
    columns: Columns, reading: Reading
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return two rising arguments, and the values over both. Gaps are filled along the second."""
    columns = columns.without(reading.missing)
    if reading.average:
        raise InputError(f"{columns.source} has two arguments, so no bins. Set average = true.")
    if reading.trim:
        raise InputError(f"{columns.source} has two arguments. Set bridge in place of trim.")
    if (unknown := ~np.isfinite(columns.numbers[:2]).all(axis=0)).any():
        raise columns.gap_error(int(unknown.argmax()))
    first, i = np.unique(columns.numbers[0], return_inverse=True)
    second, j = np.unique(columns.numbers[1], return_inverse=True)
    size = len(first) * len(second)
    if min(len(first), len(second)) < 2 or len(i) < _LEAST_FILL * size:
        raise InputError(
            f"{columns.source} has {len(i)} samples at {len(first)} and {len(second)} values of "
            "its two arguments, so they form no grid. Give a value for each pair of those; or, "
            "for a function of one argument, name two columns, as in columns = [1, 3]."
        )
    rows = np.flatnonzero(np.isfinite(columns.numbers[2]))
    places = (i * len(second) + j)[rows]
    counts = np.bincount(places, minlength=size)
    if counts.max() > 1 and reading.average is None:
        one, other = rows[places == counts.argmax()][:2]
        raise InputError(
            f"{columns.source}, {columns.place(other)}: both arguments repeat "
            f"{columns.place(one)}. Remove one of the two, or set average = true."
        )
    refuse_codes(columns, rows[np.argsort(places, kind="stable")], reading)
    values = np.bincount(places, columns.numbers[2, rows], size) / np.maximum(counts, 1)
    values = values.reshape(len(first), -1)
    gaps = counts.reshape(values.shape) == 0
    for index in np.flatnonzero(gaps.any(axis=1)):
        known = ~gaps[index]
        starts, lengths = runs(gaps[index])
        if lengths.max() > reading.bridge or not known.any():
            longest = max(runs(line)[1].max(initial=0) for line in gaps)
            remedy = f" To fill gaps along the second argument, set bridge = {longest}."
            start = starts[lengths.argmax()]
            cause = f"{columns.source} has no value at ({first[index]:.9g}, {second[start]:.9g})."
            if (listed := np.flatnonzero((i == index) & (j == start))).size:
                cause += f" {columns.place(listed[0]).capitalize()}: {columns.fault(2, listed[0])}"
            raise InputError(cause + remedy * bool(known.any()))
        values[index] = np.interp(second, second[known], values[index, known])
    return (first, second), values


def _complete(columns: Columns, rows: np.ndarray, reading: Reading) -> np.ndarray:
    """Return those of these sorted rows that have all values."""
    gaps = ~np.isfinite(columns.numbers[:, rows]).all(axis=0)
    if reading.trim and (known := np.flatnonzero(~gaps)).size:
        rows = rows[known[0] : known[-1] + 1]
        gaps = gaps[known[0] : known[-1] + 1]
    rows = bridged(columns, rows, gaps, reading)
    refuse_codes(columns, rows, reading)
    return rows


def _averaged(columns: Columns, reading: Reading) -> Columns:
    """Return the mean of the complete rows in each bin of x. A bin without any is a gap."""
    if reading.average is None:
        return columns
    x = columns.numbers[0]
    rows = np.flatnonzero(np.isfinite(x))
    rows = rows[np.argsort(x[rows], kind="stable")]
    is_whole = np.isfinite(columns.numbers[:, rows]).all(axis=0)
    refuse_codes(columns, rows[is_whole], reading)  # before a mean hides them
    keys = np.round(x[rows] / reading.average) if reading.average else x[rows]
    _, starts, bins = np.unique(keys, return_index=True, return_inverse=True)
    firsts = rows[starts]
    means = columns.numbers[:, firsts]
    counts = np.bincount(bins[is_whole], minlength=len(starts))
    for column in range(0 if reading.average else 1, len(means)):
        sums = np.bincount(bins[is_whole], columns.numbers[column, rows[is_whole]], len(starts))
        np.divide(sums, counts, out=means[column], where=counts > 0)
    return replace(
        columns,
        numbers=means,
        place=lambda row: columns.place(firsts[row]),
        fault=lambda column, row: columns.fault(column, firsts[row]),
    )


def _snap_to_ends(x: np.ndarray, interval: tuple[float, float]) -> np.ndarray:
    """Move a sample that misses an end only by round-off onto it."""
    distinct = np.unique(x[np.isfinite(x)])
    if len(distinct) < 2:
        return x
    for end in interval:
        distance = np.abs(distinct - end)
        nearest, second = np.argpartition(distance, 1)[:2]
        if distance[nearest] <= min(_END_SLACK * (interval[1] - interval[0]), distance[second] / 4):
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
        known = -known
        left, right = -right, -left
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
