"""Time stamps as seconds from the earliest, or from a stated origin."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from kdv_dolfinx.constants import SECONDS_IN
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.options import Reading

type Times = tuple[np.ndarray, datetime | None]  # seconds, and the moment that they count from

DATE_STYLES = ("dmy", "mdy", "ymd", "serial")
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}"
    r"|\d\d?/\d\d?/\d\d|\d\d?\.\d\d?\.\d\d|\d\d-\d\d-\d\d)"
)
CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?"
_REST = r"(?: ?(?P<half>[AaPp][Mm]))? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
_STAMP = re.compile(rf"(?P<date>{DATE})?(?:(?:^|[T_]|,? +)(?P<clock>{CLOCK}){_REST})?")
_COMPACT = re.compile(r"\d{8}T\d{4}(\d\d(\.\d+)?)?(Z|[+-]\d{2,4})?")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_WORDED_DATES = [
    re.compile(rf"\b(?P<day>\d\d?)[- ]{_MONTH}[- ](?P<year>\d{{4}})\b", re.I),
    re.compile(rf"\b{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})\b", re.I),
]
_ANY_DAY = "2000-01-01"  # for times of day without a date
SERIAL_EPOCH = datetime(1899, 12, 30)  # a spreadsheet's day 0
_FIRST_SHORT_YEAR = 1969  # as POSIX reads a year of two digits
DAY = SECONDS_IN["d"]
_CF_UNITS = {
    **dict.fromkeys(("day", "d"), DAY),
    **dict.fromkeys(("hour", "hr", "h"), SECONDS_IN["h"]),
    **dict.fromkeys(("minute", "min"), SECONDS_IN["min"]),
    **dict.fromkeys(("second", "sec", ""), 1.0),
    **{"millisecond": 1e-3, "m": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9},
}
is_clock = re.compile(CLOCK + _REST).fullmatch


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day, or both."""
    return cell[:1].isdigit() and bool(_STAMP.fullmatch(cell) or _COMPACT.fullmatch(cell))


def with_numbered_months(line: str) -> str:
    """Write dates such as 13-Mar-2020, MATLAB's default, as 2020-3-13."""
    for pattern in _WORDED_DATES:
        line = pattern.sub(
            lambda m: f"{m['year']}-{_MONTHS.index(m['month'].casefold()) + 1}-{m['day']}", line
        )
    return line


def as_cells(array: np.ndarray) -> list[str]:
    """Return the entries as text. Durations are in days, as a spreadsheet has them."""
    items = (array / np.timedelta64(1, "D") if array.dtype.kind == "m" else array).flat
    return [i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in items]


def to_seconds(
    array: np.ndarray, attributes: Mapping[str, Any], reading: Reading, source: str
) -> Times:
    """Convert stamps, NumPy's times, CF's time axes and serial dates. Other numbers stay."""
    unit, since, epoch = str(attributes.get("units", "")).partition(" since ")
    if array.dtype.kind == "M" and not np.isnat(array).all():
        first = np.nanmin(array).astype("datetime64[us]")
        seconds = (array - first) / np.timedelta64(1, "s")
        return _from_origin(seconds, _moment(str(first)), reading.origin, source)
    if array.dtype.kind in "MOSU":
        seconds, start = _stamp_seconds(as_cells(array), reading, source)
        return seconds.reshape(array.shape), start
    if since or str(attributes.get("dtype")).startswith("timedelta"):  # as xarray stores a duration
        if not (scale := _CF_UNITS.get(unit.strip().lower().removesuffix("s"))):
            raise InputError(f"{source} counts time in {unit!r}. Save it in seconds or days.")
        array = array * scale
    if since:
        zero = _moment(re.sub(r":(\d)\b", r":0\1", epoch.strip()))
        return _from_origin(array, zero, reading.origin, source)
    if reading.dates == "serial" and array.dtype.kind != "m":  # held to the millisecond
        return _from_origin(np.round(array * DAY, 3), SERIAL_EPOCH, reading.origin, source)
    if reading.origin is not None or reading.dates:
        raise InputError(
            f"{source} has no time stamps as its argument. Remove "
            f"{'dates' if reading.dates else 'origin'}; or, if its numbers are a spreadsheet's "
            'days, set dates = "serial".'
        )
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array, None


def _from_origin(
    seconds: np.ndarray, zero: datetime | None, origin: str | None, source: str
) -> Times:
    """Count seconds since `zero` from the origin instead, or else from the earliest of them."""
    earliest = np.fmin.reduce(seconds, None, initial=np.inf)
    seconds = seconds - earliest
    try:
        start = zero and zero + timedelta(seconds=earliest)
    except OverflowError:
        start = None
    if origin is not None:
        if not start:
            raise InputError(f"{source} counts time since a moment that is no date. Remove origin.")
        if not (origin[:4].isdigit() and (stated := _moment(origin))):
            raise InputError(
                f'origin is {origin!r}, for {source}. Give a date and time, as in "{start}".'
            )
        if stated.utcoffset() and not start.tzinfo:
            raise InputError(f"The stamps of {source} have no time zone. Give origin without one.")
        stated = stated.replace(tzinfo=start.tzinfo and (stated.tzinfo or start.tzinfo))
        seconds += (start - stated).total_seconds()
        start = stated
    return seconds, start.astimezone(UTC).replace(tzinfo=None) if start and start.tzinfo else start


def _stamp_seconds(cells: Sequence[str], reading: Reading, source: str) -> Times:
    """Count stamps in text, with NaN for a cell that is none or is unlike the first."""
    if reading.dates == "serial":
        raise InputError(f"{source} has time stamps, and no serial numbers. Remove dates.")
    first = next(filter(is_stamp, cells), "")
    if is_clock(first):
        return _clock_seconds(cells, reading.origin, source)
    order = reading.dates or "ymd"
    if first and not (reading.dates or first[:4].isdigit()):
        order = _date_order(cells, reading.origin, source)
    seconds, zero = _elapsed([None if is_clock(cell) else _moment(cell, order) for cell in cells])
    if zero:
        seconds, zero = _from_origin(seconds, zero, reading.origin, source)
    return np.round(seconds, 6), zero  # Stamps hold whole microseconds.


def _clock_seconds(cells: Sequence[str], origin: str | None, source: str) -> Times:
    """Count times of day, which may pass midnight."""
    if not any(re.match(r"\d+:\d+(:|[.,]\d| ?[AaPp])", cell) for cell in cells):
        raise InputError(
            f"{source} has times such as {next(filter(is_clock, cells))}, which may be hours and "
            "minutes or minutes and seconds. Write them as hh:mm:ss."
        )
    if origin is not None and not (is_clock(origin) and _moment(origin)):
        raise InputError(f'{source} has times without dates. Give origin as "hh:mm:ss".')
    clocks = [origin or "", *cells]
    seconds, zero = _elapsed([_moment(cell) if is_clock(cell) else None for cell in clocks])
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=DAY)
    if origin or not zero:
        return seconds[1:] - seconds[0], None
    earliest = np.nanmin(seconds)
    seconds, start = _from_origin(seconds[1:], zero, None, source)
    return seconds, start and start - timedelta(earliest // DAY)


def _elapsed(moments: Sequence[datetime | None]) -> Times:
    """Count from the earliest. A moment without a zone cannot be compared with one that has it."""
    first = next(filter(None, moments), datetime.min)
    moments = [m if m and (m.tzinfo is None) == (first.tzinfo is None) else None for m in moments]
    zero = min(filter(None, moments), default=None)
    return np.array([(m - zero).total_seconds() if m and zero else np.nan for m in moments]), zero


def _date_order(cells: Sequence[str], origin: str | None, source: str) -> str:
    """Tell 01/02/2024 in Europe from the same in America, if the dates or their marks do."""
    found = (re.match(r"(\d\d?)(\D)(\d\d?)\2\d\d(\d\d)?", cell) for cell in cells)
    dates = {match[0]: match for match in found if match}
    if any(int(match[3]) > len(_MONTHS) for match in dates.values()):
        return "mdy"
    is_clear = any(int(match[1]) > len(_MONTHS) or match[2] == "." for match in dates.values())
    # Within one day the order makes no difference.
    is_clear = is_clear or (len(dates) <= 1 and origin is None)

    def span(order: str) -> float:
        seconds, _ = _elapsed([_moment(date, order) for date in dates])
        return np.nan_to_num(seconds.max(initial=0), nan=np.inf)

    if is_clear and span("dmy") <= span("ymd"):  # 21/03/14 and 21/03/15 are a year apart, or a day.
        return "dmy"
    raise InputError(
        f"{source} has dates such as {next(filter(is_stamp, cells))!r}, in which the day or the "
        'month or the year may come first. Say which, with dates = "dmy", "mdy" or "ymd".'
    )


def _moment(cell: str, order: str = "dmy") -> datetime | None:
    with suppress(ValueError, OverflowError):
        if not (cell and (parts := _STAMP.fullmatch(cell))):
            return datetime.fromisoformat(cell) if _COMPACT.fullmatch(cell) else None
        numbers = re.split(r"\D", parts["date"] or _ANY_DAY)
        order = "ymd" if len(numbers[0]) == 4 else order
        year, month, day = (numbers[order.index(letter)] for letter in "ymd")
        year = year if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
        hour, _, rest = (parts["clock"] or "0:00").partition(":")
        if re.match(r"\d+[.,]", rest):  # a spreadsheet's mm:ss.0
            rest = f"{hour:0>2}:{rest}"
            hour = "0"
        hours = int(hour) % 12 + 12 * (parts["half"][0] in "Pp") if parts["half"] else int(hour)
        days = int(hours == 24 and not rest.strip("0:.,"))  # 24:00 ends its day
        zone = re.sub("UTC|GMT", "Z", parts["zone"] or "")
        text = f"{year}-{month:0>2}-{day:0>2}T{hours - 24 * days:02}:{rest}{zone}"
        return datetime.fromisoformat(text) + timedelta(days)
    return None
