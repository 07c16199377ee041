"""Missing values: instruments' codes for them, and short gaps that may be bridged."""

import numpy as np

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.packing import SINGLE_PRECISION
from kdv_dolfinx.readers.table_columns import Columns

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


def bridged(columns: Columns, rows: np.ndarray, gaps: np.ndarray, reading: Reading) -> np.ndarray:
    """Return those of these rows that are no gaps, if the gaps are short enough to bridge."""
    starts, lengths = runs(gaps)
    if (long := np.flatnonzero(lengths > reading.bridge)).size:
        length = lengths[long[0]]
        raise InputError(
            f"{columns.gap_error(rows[starts[long[0]]])} To interpolate across this gap of "
            f"{length} sample{'s' * int(length > 1)}, set bridge = {length}."
        )
    return rows[~gaps]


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


def refuse_codes(columns: Columns, rows: np.ndarray, reading: Reading) -> None:
    """Refuse a value in these complete, sorted rows that looks like a code for a missing one."""
    if reading.missing == ():
        return
    for values in columns.numbers[columns.arguments :, rows]:
        with np.errstate(over="ignore", invalid="ignore"):
            first = _first_code(values)
            first = _first_lone_value(values) if first is None else first
        if first is not None:
            raise InputError(
                f"{columns.source}, {columns.place(rows[first])}: {values[first]:g} looks like a "
                "code for a missing value, since it is far from the others. Correct it, or set "
                f"missing = {values[first]:.9g} and bridge = true to interpolate across it. If it "
                "is data, set missing = []."
            )


def _first_code(values: np.ndarray) -> int | None:
    """Find one of the usual codes that dwarfs the other values, or that they jump to."""
    size = np.abs(values)
    above = _USUAL_CODES.searchsorted(size * (1 - SINGLE_PRECISION))
    nearest = _USUAL_CODES[above.clip(max=len(_USUAL_CODES) - 1)]
    coded = np.isclose(size, nearest, rtol=SINGLE_PRECISION, atol=0) | (size > _HUGE)
    if coded.all() or not coded.any():
        return None
    others = np.flatnonzero(~coded)
    suspect = coded & (size > _FAR * size[others].max()) & (size[others].max() > 0)
    if len(others) >= _FEWEST_FOR_STEPS:
        index = np.arange(len(values))
        jumps = np.abs(values - np.interp(index, others, values[others]))
        # A record may start or end at such a level, as a density of 999.9 above one of 1025 does.
        level = ((index < others[0]) | (index > others[-1])) & (jumps < size / _FAR)
        suspect |= coded & ~level & (jumps > _FAR / 2 * np.abs(np.diff(values[others])).max())
    return int(suspect.argmax()) if suspect.any() else None


def _first_lone_value(values: np.ndarray) -> int | None:
    """Find a value far outside the range of the rest, with nothing that leads up to it."""
    if len(values) < _FEWEST_FOR_RANGE:
        return None
    distance = np.abs(values - np.median(values))
    order = np.argsort(distance)
    low = np.minimum.accumulate(values[order])
    high = np.maximum.accumulate(values[order])
    beyond = np.maximum(low[:-1] - values[order[1:]], values[order[1:]] - high[:-1])
    spread = (high - low)[:-1]
    spread = np.where(spread > SLACK * beyond, spread, np.abs(high[:-1]))
    splits = np.flatnonzero((beyond > _FAR * spread) & (spread > SLACK * beyond))
    if not splits.size or len(values) - 1 - splits[-1] > _LONE_SHARE * len(values):
        return None
    far = np.zeros(len(values), bool)
    far[order[splits[-1] + 1 :]] = True
    if (far[1:] & far[:-1] & (values[1:] != values[:-1])).any():  # a narrow pulse
        return None
    return int(far.argmax())


def runs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of true values starts, and its length."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]
