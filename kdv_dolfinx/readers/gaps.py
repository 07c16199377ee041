"""Numbers with gaps: where those stand, instruments' codes for them, and which may be bridged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError, counted
from kdv_dolfinx.readers.options import Reading

SINGLE_PRECISION = 2e-7  # A number that was stored in 32 bits is off by up to this share.
_NINES = [(10**n - 1) / 10**point for n in range(2, 10) for point in range(n)]  # 9.9, 99, 999.9
_INTEGER_LIMITS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31]
_USUAL_CODES = np.sort([*_NINES, *_INTEGER_LIMITS])
_HUGE = 9e19  # 1e20, 1e30 and NetCDF's 9.96921e36 are codes too.
_FAR = 10  # How many times the others' size, range or largest step counts as far from them.
# Fewer samples than these say too little about the usual step, and about the usual range.
_FEWEST_FOR_STEPS = 8
_FEWEST_FOR_RANGE = 20
_LONE_SHARE = 0.1  # A level that more of the samples have is a feature of the data.
_JITTER = 0.1  # Of the usual step: how far a logger's clock or its rounding moves a sample.


@dataclass(frozen=True)
class Columns:
    """Numbers from a table, with the words that point a user to one of them."""

    source: str  # the file or argument that they come from
    numbers: np.ndarray  # a row for each column, the arguments first, with NaN in the gaps
    rows: np.ndarray  # the table's row that each sample comes from
    place: Callable[[int], str]  # names such a row
    fault: Callable[[int, int], str]  # the cause and remedy of a gap, given its column and row
    origin: datetime | None = None  # the moment at which the time is 0, if it came as stamps
    arguments: int = 1  # how many of the columns are arguments
    units: tuple[str, ...] = ()  # the unit that each column states, or ""

    def __getitem__(self, chosen: np.ndarray) -> "Columns":
        """Return the samples that a mask or indices choose."""
        if chosen.dtype == bool and chosen.all():
            return self
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return replace(self, numbers=self.numbers.take(chosen, axis=1), rows=self.rows[chosen])

    @property
    def x(self) -> np.ndarray:
        return self.numbers[0]

    @property
    def gaps(self) -> np.ndarray:
        return ~np.isfinite(self.numbers).all(axis=0)

    def error(self, sample: int | np.integer, cause: str = "", remedy: str = "") -> InputError:
        """Return the error for a sample: for its first gap, unless it has another cause."""
        row = self.rows[sample]
        cause = cause or self.fault(int(np.isfinite(self.numbers[:, sample]).argmin()), row)
        return InputError(f"{self.source}, {self.place(row)}: {cause} {remedy}".rstrip())

    def sorted_by_x(self) -> "Columns":
        """Return the samples in order of x, or raise `InputError` if an x repeats."""
        found = self[np.argsort(self.x, kind="stable")]
        for i in np.flatnonzero(found.x[1:] == found.x[:-1]):
            cause = f"x = {found.x[i]:.12g} repeats {self.place(found.rows[i])}."
            remedy = "Remove one, write x with more digits, or set average = true for their mean."
            raise found.error(i + 1, cause, remedy)
        return found

    def bridged(self, gaps: np.ndarray, reading: Reading) -> "Columns":
        """Return the samples that are no gaps, if the gaps are short enough to bridge."""
        for start, length in zip(*runs(gaps), strict=True):
            if length > reading.bridge:
                gap = f"this gap of {counted(length, 'sample')}"
                raise self.error(start, "", f"To interpolate across {gap}, set bridge = {length}.")
        return self[~gaps]


def refuse_dropout(argument: np.ndarray, reading: Reading, source: str) -> None:
    """Refuse an evenly sampled record that skips many rows, across which a spline would swing."""
    steps = np.diff(argument) / np.median(np.diff(argument))
    is_even = np.abs(steps - 1) < _JITTER
    if len(steps) < _FEWEST_FOR_RANGE or is_even.mean() < 1 - _LONE_SHARE:
        return
    skipped = np.round(steps[1:-1] - 1) * (is_even[:-2] & is_even[2:])
    if (longest := int(skipped.max())) > max(reading.bridge, _FAR):
        before, after = argument[skipped.argmax() + 1 :][:2]
        raise InputError(
            f"{source} is evenly sampled, but lacks {longest} samples between {before:.9g} and "
            f'{after:.9g}. Add them, or span the gap: set interpolation = "linear", or '
            f"bridge = {longest}."
        )


def refuse_codes(columns: Columns, reading: Reading) -> None:
    """Refuse a value in these sorted samples that looks like a code for a missing one."""
    if reading.missing == ():
        return
    columns = columns[~columns.gaps]
    for values in columns.numbers[columns.arguments :]:
        with np.errstate(over="ignore", invalid="ignore"):
            suspects = [*_usual_codes(values), *_lone_values(values)]
        if suspects:
            code = values[suspects[0]]
            raise columns.error(
                suspects[0],
                f"{code:g} looks like a code for a missing value, since it is far from the others.",
                f"Correct it, or set missing = {code:.9g} and bridge = true to interpolate across "
                "it. If it is data, set missing = [].",
            )


def _usual_codes(values: np.ndarray) -> list[int]:
    """Find the usual codes that dwarf the other values, or that they jump to."""
    size = np.abs(values)
    above = _USUAL_CODES.searchsorted(size * (1 - SINGLE_PRECISION))
    nearest = _USUAL_CODES[above.clip(max=len(_USUAL_CODES) - 1)]
    coded = np.isclose(size, nearest, rtol=SINGLE_PRECISION, atol=0) | (size > _HUGE)
    if coded.all() or not coded.any():
        return []
    others = np.flatnonzero(~coded)
    suspect = coded & (size > _FAR * size[others].max()) & (size[others].max() > 0)
    if len(others) >= _FEWEST_FOR_STEPS:
        index = np.arange(len(values))
        jumps = np.abs(values - np.interp(index, others, values[others]))
        # A record may start or end at such a level, as a density of 999.9 above one of 1025 does.
        level = ((index < others[0]) | (index > others[-1])) & (jumps < size / _FAR)
        suspect |= coded & ~level & (jumps > _FAR / 2 * np.abs(np.diff(values[others])).max())
    return list(np.flatnonzero(suspect))


def _lone_values(values: np.ndarray) -> list[int]:
    """Find values far outside the range of the rest, with nothing that leads up to them."""
    if len(values) < _FEWEST_FOR_RANGE:
        return []
    distance = np.abs(values - np.median(values))
    order = np.argsort(distance)
    low = np.minimum.accumulate(values[order])
    high = np.maximum.accumulate(values[order])
    beyond = np.maximum(low[:-1] - values[order[1:]], values[order[1:]] - high[:-1])
    spread = (high - low)[:-1]
    spread = np.where(spread > SLACK * beyond, spread, np.abs(high[:-1]))
    splits = np.flatnonzero((beyond > _FAR * spread) & (spread > SLACK * beyond))
    if not splits.size or len(values) - 1 - splits[-1] > _LONE_SHARE * len(values):
        return []
    far = np.sort(order[splits[-1] + 1 :])
    is_narrow_pulse = np.diff(values[far])[np.diff(far) == 1].any()
    return [] if is_narrow_pulse else list(far)


def runs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of true values starts, and its length."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]
