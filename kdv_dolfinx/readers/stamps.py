"""Time stamps as seconds from the earliest, or from a stated origin."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.options import Reading

DATE_STYLES = ("dmy", "mdy", "ymd", "serial")
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}"
    r"|\d\d?/\d\d?/\d\d|\d\d?\.\d\d?\.\d\d|\d\d-\d\d-\d\d)"
)
CLOCK = r"\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)?"
_REST = r"(?: ?(?P<half>[AaPp][Mm]))? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
_STAMP = re.compile(rf"(?P<date>{DATE})?(?:(?:^|[T_]|,? +)(?P<clock>{CLOCK}){_REST})?")
_COMPACT = re.compile(r"\d{8}T\d{4}(\d\d(\.\d+)?)?(Z|[+-]\d{2,4})?")
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?P<month>{'|'.join(_MONTH_NAMES)})[a-z]*\.?"
_WORDED_DATES = [
    re.compile(rf"\b(?P<day>\d\d?)[- ]{_MONTH}[- ](?P<year>\d{{4}})\b", re.I),
    re.compile(rf"\b{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})\b", re.I),
]
_ANY_DAY = "2000-01-01"  # for times of day without a date
SERIAL_EPOCH = "1899-12-30"  # a spreadsheet's day 0
_FIRST_SHORT_YEAR = 1969  # as POSIX reads a year of two digits
_DAY = 86400.0
_MONTHS = len(_MONTH_NAMES)
_SECONDS_IN = {
    **dict.fromkeys(("day", "d"), _DAY),
    **dict.fromkeys(("hour", "hr", "h"), 3600.0),
    **dict.fromkeys(("minute", "min"), 60.0),
    **dict.fromkeys(("second", "sec", ""), 1.0),
    **{"millisecond": 1e-3, "m": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9},
}


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day, or both."""
    return cell[:1].isdigit() and bool(_STAMP.fullmatch(cell) or _COMPACT.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(re.fullmatch(CLOCK + _REST, cell))


def with_numbered_months(line: str) -> str:
    """Write dates such as 13-Mar-2020, MATLAB's default, as 2020-3-13."""
    for pattern in _WORDED_DATES:
        line = pattern.sub(
            lambda m: f"{m['year']}-{_MONTH_NAMES.index(m['month'].casefold()) + 1}-{m['day']}",
            line,
        )
    return line


def full_year(year: float) -> float:
    return year if year >= 100 else _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100


def as_cell(item: Any) -> str:
    """Return an array's entry as the text of a table's cell."""
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def stamp_seconds(
    cells: Sequence[str], reading: Reading, source: str
) -> tuple[np.ndarray, datetime | None]:
    """Return seconds, with NaN for a cell that is no stamp, and the moment they count from."""
    if reading.dates == "serial":
        raise InputError(f"{source} has time stamps, and no serial numbers. Remove dates.")
    if not (first := next(filter(is_stamp, cells), "")):
        return np.full(len(cells), np.nan), None
    if is_clock(first):
        return _clock_seconds(cells, reading.origin, source)
    order = "ymd" if first[:4].isdigit() else reading.dates or _date_order(cells, reading, source)
    moments = [None if is_clock(cell) else _moment(cell, order) for cell in cells]
    return _seconds(moments, reading.origin, source)


def array_seconds(
    array: np.ndarray, attributes: Mapping[str, Any], reading: Reading, source: str
) -> tuple[np.ndarray, datetime | None]:
    """Convert stamps, NumPy's times, CF's time axes and serial dates. Other numbers stay."""
    unit, since, epoch = str(attributes.get("units", "")).partition(" since ")
    if array.dtype.kind == "M" and not np.isnat(array).all():
        first = np.nanmin(array).astype("datetime64[us]")
        seconds = (array - first) / np.timedelta64(1, "s")
        return _cf_seconds(seconds, str(first), reading.origin, source)
    if array.dtype.kind in "MOSU":
        seconds, start = stamp_seconds(list(map(as_cell, array.flat)), reading, source)
        return seconds.reshape(array.shape), start
    if since:
        return _cf_seconds(array * _seconds_in(unit, source), epoch, reading.origin, source)
    if reading.dates == "serial":  # which a spreadsheet holds to the millisecond
        return _cf_seconds(np.round(array * _DAY, 3), SERIAL_EPOCH, reading.origin, source)
    if reading.origin is not None or reading.dates:
        raise InputError(
            f"{source} has no time stamps as its argument. Remove "
            f"{'dates' if reading.dates else 'origin'}; or, if its numbers are a spreadsheet's "
            'days, set dates = "serial".'
        )
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s"), None
    if str(attributes.get("dtype")).startswith("timedelta"):  # as xarray stores one
        return array * _seconds_in(unit, source), None
    return array, None


def _seconds_in(unit: str, source: str) -> float:
    if (seconds := _SECONDS_IN.get(unit.strip().lower().removesuffix("s"))) is None:
        raise InputError(f"{source} counts time in {unit!r}. Save it in seconds, hours or days.")
    return seconds


def _cf_seconds(
    seconds: np.ndarray, epoch: str, origin: str | None, source: str
) -> tuple[np.ndarray, datetime | None]:
    earliest = np.fmin.reduce(seconds, None, initial=np.inf)
    zero = _moment(re.sub(r":(\d)\b", r":0\1", epoch.strip()))
    try:
        first = zero and zero + timedelta(seconds=earliest)
    except OverflowError:
        first = None
    if origin is None:
        return seconds - earliest, first
    if not first:
        raise InputError(f"{source} counts time since {epoch!r}, which is no date. Remove origin.")
    (offset,), start = _seconds([first], origin, source)
    return seconds - earliest + offset, start


def _seconds(
    moments: Sequence[datetime | None], origin: str | None, source: str
) -> tuple[np.ndarray, datetime | None]:
    first = next(filter(None, moments), None)
    if not first:
        return np.full(len(moments), np.nan), None
    # A stamp without a zone cannot be compared with one that has it.
    moments = [m if m and (m.tzinfo is None) == (first.tzinfo is None) else None for m in moments]
    start = min(filter(None, moments))
    if origin is not None:
        if is_clock(origin) or not origin[:4].isdigit() or not (stated := _moment(origin)):
            raise InputError(
                f'origin is {origin!r}, for {source}. Give a date and time, as in "{start}".'
            )
        start = stated.replace(tzinfo=first.tzinfo and (stated.tzinfo or first.tzinfo))
        if stated.utcoffset() and not first.tzinfo:
            raise InputError(f"The stamps of {source} have no time zone. Give origin without one.")
    seconds = np.array([(m - start).total_seconds() if m else np.nan for m in moments])
    return seconds, start.astimezone(UTC).replace(tzinfo=None) if start.tzinfo else start


def _clock_seconds(
    cells: Sequence[str], origin: str | None, source: str
) -> tuple[np.ndarray, datetime | None]:
    """Count times of day, which may pass midnight."""
    if not any(re.match(r"\d+:\d+(:|[.,]\d| ?[AaPp])", cell) for cell in cells):
        raise InputError(
            f"{source} has times such as {next(filter(is_clock, cells))}, which may be hours and "
            "minutes or minutes and seconds. Write them as hh:mm:ss."
        )
    if origin is not None and not (is_clock(origin) and _moment(origin)):
        raise InputError(f'{source} has times without dates. Give origin as "hh:mm:ss".')
    clocks = [*([origin] if origin else []), *cells]
    seconds, first = _seconds([_moment(c) if is_clock(c) else None for c in clocks], None, source)
    if not first:
        return seconds[-len(cells) :], None
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=_DAY)
    if origin:
        return seconds[1:] - seconds[0], None
    zero = np.nanmin(seconds)
    return seconds - zero, first + timedelta(seconds=zero % _DAY)


def _date_order(cells: Sequence[str], reading: Reading, source: str) -> str:
    """Tell 01/02/2024 in Europe from the same in America, if the dates or their marks do."""
    found = (re.match(r"(\d\d?)(\D)(\d\d?)\2\d\d(\d\d)?", cell) for cell in cells)
    dates = {match[0]: match for match in found if match}
    if any(int(match[3]) > _MONTHS for match in dates.values()):
        return "mdy"
    is_clear = any(int(match[1]) > _MONTHS or match[2] == "." for match in dates.values())
    # Within one day the order makes no difference.
    is_clear = is_clear or (len(dates) <= 1 and reading.origin is None)
    # 21/03/14 and 21/03/15 are a year apart, or a day.
    if is_clear and not _span(list(dates), "ymd") < _span(list(dates), "dmy"):
        return "dmy"
    raise InputError(
        f"{source} has dates such as {next(filter(is_stamp, cells))!r}, in which the day or the "
        'month or the year may come first. Say which, with dates = "dmy", "mdy" or "ymd".'
    )


def _span(dates: Sequence[str], order: str) -> float:
    seconds, _ = _seconds([_moment(each, order) for each in dates], None, "")
    return float(np.nan_to_num(seconds.max(initial=0), nan=np.inf))


def _moment(cell: str, order: str = "dmy") -> datetime | None:
    try:
        if _COMPACT.fullmatch(cell):
            return datetime.fromisoformat(cell)
        if not (cell and (parts := _STAMP.fullmatch(cell))):
            return None
        numbers = re.split(r"\D", parts["date"] or _ANY_DAY)
        order = "ymd" if len(numbers[0]) == 4 else order
        year, month, day = (numbers[order.index(letter)] for letter in "ymd")
        year = year if len(year) == 4 else str(full_year(int(year)))
        clock = parts["clock"] or "0:00"
        if re.fullmatch(r"\d+:\d+[.,]\d+", clock):  # a spreadsheet's mm:ss.0
            clock = f"0:0{clock}" if clock[1] == ":" else f"0:{clock}"
        hour, _, rest = clock.partition(":")
        if parts["half"]:
            hour = str(int(hour) % 12 + 12 * (parts["half"].lower() == "pm"))
        zone = re.sub("UTC|GMT", "Z", parts["zone"] or "")
        days = int(hour == "24" and not rest.strip("0:.,"))  # 24:00 ends its day
        hour = "0" if days else hour
        text = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{rest}{zone}"
        return datetime.fromisoformat(text) + timedelta(days)
    except (ValueError, OverflowError):
        return None
