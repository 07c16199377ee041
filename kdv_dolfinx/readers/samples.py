"""Sort and check samples: a whole record, those that must cover an interval, or a grid."""

from dataclasses import replace

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.gaps import Columns, refuse_codes, runs
from kdv_dolfinx.readers.options import Reading

MIN_SAMPLES = 4
_END_SLACK = 1e-5  # Of the interval's length: the round-off of six printed digits.
_WIDE_SHARE = 0.1  # A stretch without samples is wide if it has this share of the interval,
_WIDE_STEPS = 10  # and this many of the nearby steps.
_NEARBY = 3  # How many steps on each side are nearby.
# Samples may stop short of an end by this many of their longest steps, or this share of the length.
_END_STEPS = 1.5
_END_SHARE = 0.01
_LEAST_FILL = 0.25  # Of a grid's points. Fewer samples than that are scattered.


def is_monotone(values: np.ndarray) -> bool:
    """Tell whether the finite values are several, and rise or fall throughout."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.size and ((steps > 0).all() or (steps < 0).all()))


def all_samples(columns: Columns, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole of x, ascending, and a row of values for each field."""
    columns = _averaged(columns, reading)
    # Other columns of the table may be longer than these.
    columns = _trimmed(columns, np.isfinite(columns.numbers).any(axis=0))
    return _complete(columns.bridged(~np.isfinite(columns.x), reading).sorted_by_x(), reading)


def samples_in_interval(
    columns: Columns, interval: tuple[float, float], reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Return x ascending in the closed interval, and a row of values for each field."""
    left, right = interval
    columns = _averaged(columns, reading)
    with np.errstate(over="ignore"):
        every = _snap_to_ends(columns.x, interval)
    columns = replace(columns, numbers=np.vstack([every, columns.numbers[1:]]))
    columns.bridged(_unknown_but_may_be_inside(every, interval), reading)
    inside = columns[(left <= every) & (every <= right)].sorted_by_x()
    x, values = _complete(inside, reading)
    if len(x) < MIN_SAMPLES:
        known = every[np.isfinite(every)]
        extent = f" Its x runs from {known.min():.9g} to {known.max():.9g}." if known.size else ""
        raise InputError(
            f"{columns.source} has {len(x)} samples in [{left:.9g}, {right:.9g}], and at least "
            f"{MIN_SAMPLES} are needed.{extent} Check the interval, the columns and x's unit."
        )
    if hole := _uncovered_part(inside.x, interval):
        raise InputError(
            f"{columns.source} has no samples between x = {hole[0]:.9g} and {hole[1]:.9g}, "
            f"{(hole[1] - hole[0]) / (right - left):.0%} of the interval "
            f"[{left:.9g}, {right:.9g}]. Add samples there or change the interval."
        )
    return x, values


def samples_on_grid(columns: Columns, reading: Reading) -> tuple[np.ndarray, ...]:
    """Return two rising arguments, and the values over both. Gaps are filled along the second."""
    if reading.average:
        raise InputError(f"{columns.source} has two arguments, so no bins. Set average = true.")
    if reading.trim:
        raise InputError(f"{columns.source} has two arguments. Set bridge in place of trim.")
    if (unknown := ~np.isfinite(columns.numbers[:2]).all(axis=0)).any():
        raise columns.error(unknown.argmax())
    first, i = np.unique(columns.numbers[0], return_inverse=True)
    second, j = np.unique(columns.numbers[1], return_inverse=True)
    size = len(first) * len(second)
    if min(len(first), len(second)) < 2 or len(i) < _LEAST_FILL * size:
        raise InputError(
            f"{columns.source} has {len(i)} samples at {len(first)} and {len(second)} values of "
            "its two arguments, so they form no grid. Give a value for each pair of those; or, "
            "for a function of one argument, name two columns, as in columns = [1, 3]."
        )
    known = columns[~columns.gaps]
    places = (i * len(second) + j)[~columns.gaps]
    counts = np.bincount(places, minlength=size)
    if counts.max() > 1 and reading.average is None:
        one, other = np.flatnonzero(places == counts.argmax())[:2]
        cause = f"both arguments repeat {known.place(known.rows[one])}."
        raise known.error(other, cause, "Remove one of the two, or set average = true.")
    refuse_codes(known[np.argsort(places, kind="stable")], reading)
    values = np.bincount(places, known.numbers[2], size) / np.maximum(counts, 1)
    values = values.reshape(len(first), -1)
    gaps = counts.reshape(values.shape) == 0
    for index in np.flatnonzero(gaps.any(axis=1)):
        filled = ~gaps[index]
        starts, lengths = runs(gaps[index])
        if lengths.max() > reading.bridge or not filled.any():
            longest = max(runs(line)[1].max(initial=0) for line in gaps)
            remedy = f" To fill gaps along the second argument, set bridge = {longest}."
            start = starts[lengths.argmax()]
            cause = f"{columns.source} has no value at ({first[index]:.9g}, {second[start]:.9g})."
            for row in columns.rows[(i == index) & (j == start)][:1]:
                cause += f" {columns.place(row).capitalize()}: {columns.fault(2, row)}"
            raise InputError(cause + remedy * bool(filled.any()))
        values[index] = np.interp(second, second[filled], values[index, filled])
    return first, second, values


def _trimmed(columns: Columns, wanted: np.ndarray) -> Columns:
    """Return the samples from the first that is wanted to the last."""
    return columns[np.maximum.accumulate(wanted) & np.maximum.accumulate(wanted[::-1])[::-1]]


def _complete(columns: Columns, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Return x and the values of those of these sorted samples that have no gap."""
    if reading.trim and not columns.gaps.all():
        columns = _trimmed(columns, ~columns.gaps)
    columns = columns.bridged(columns.gaps, reading)
    refuse_codes(columns, reading)
    return columns.x, columns.numbers[1:]


def _averaged(columns: Columns, reading: Reading) -> Columns:
    """Return the mean of the complete samples in each bin of x. A bin without any is a gap."""
    if reading.average is None:
        return columns
    columns = columns[np.isfinite(columns.x)]
    columns = columns[np.argsort(columns.x, kind="stable")]
    refuse_codes(columns, reading)  # before a mean hides them
    keys = np.round(columns.x / reading.average) if reading.average else columns.x
    _, starts, bins = np.unique(keys, return_index=True, return_inverse=True)
    means = columns[starts]
    is_whole = ~columns.gaps
    counts = np.bincount(bins[is_whole], minlength=len(starts))
    for column in range(0 if reading.average else 1, len(columns.numbers)):
        sums = np.bincount(bins[is_whole], columns.numbers[column, is_whole], len(starts))
        np.divide(sums, counts, out=means.numbers[column], where=counts > 0)
    return means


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
