"""Time stamps as seconds from the earliest, or from a stated origin."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError

DATE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)"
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


def is_date(cell: str) -> bool:
    return bool(re.fullmatch(DATE, cell))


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


def no_stamps(source: str) -> InputError:
    return InputError(f"{source} has no time stamps in its first column. Remove origin.")


def stamp_seconds(
    cells: Sequence[str], origin: str | None, source: str
) -> tuple[np.ndarray, datetime | None]:
    """Return seconds, with NaN for a cell that is no stamp, and the moment they count from."""
    if not (first := next(filter(is_stamp, cells), "")):
        return np.full(len(cells), np.nan), None
    if is_clock(first):
        return _clock_seconds(cells, origin, source)
    day_first = first[:4].isdigit() or _is_day_first(cells, origin, source)
    moments = [None if is_clock(cell) else _moment(cell, day_first) for cell in cells]
    return _seconds(moments, origin, source)


def array_seconds(
    values: Any, attributes: Mapping[str, Any], origin: str | None, source: str
) -> tuple[Any, datetime | None]:
    """Convert NumPy's or Python's times and CF's time axes. Other values stay as they are."""
    array = np.asarray(values) if hasattr(values, "dtype") else np.array(values, object)
    unit, since, epoch = str(attributes.get("units", "")).partition(" since ")
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]").astype(object)
    sample = next((item for item in array.flat if item is not None), None)
    if array.ndim == 1 and isinstance(sample, date | bytes):
        cells = [i.decode(errors="replace") if isinstance(i, bytes) else str(i) for i in array]
        return stamp_seconds(cells, origin, source)
    if array.ndim == 1 and isinstance(sample, str) and is_stamp(sample):
        return stamp_seconds(list(map(str, array)), origin, source)
    if since:
        return _cf_seconds(array * _seconds_in(unit, source), epoch, origin, source)
    if origin is not None:
        raise no_stamps(source)
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s"), None
    if str(attributes.get("dtype")).startswith("timedelta"):  # as xarray stores one
        return array * _seconds_in(unit, source), None
    return values, None


def _seconds_in(unit: str, source: str) -> float:
    if (seconds := _SECONDS_IN.get(unit.strip().lower().removesuffix("s"))) is None:
        raise InputError(f"{source} counts time in {unit!r}. Save it in seconds, hours or days.")
    return seconds


def _cf_seconds(
    seconds: np.ndarray, epoch: str, origin: str | None, source: str
) -> tuple[np.ndarray, datetime | None]:
    earliest = np.fmin.reduce(seconds, initial=np.inf)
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


def _is_day_first(cells: Sequence[str], origin: str | None, source: str) -> bool:
    """Tell 01/02/2024 in Europe from the same in America, if the dates or their marks do."""
    dates = {m.groups() for cell in cells if (m := re.match(r"(\d\d?)(\D)(\d\d?)\2\d\d", cell))}
    if any(int(second) > _MONTHS for _, _, second in dates):
        return False
    if any(int(first) > _MONTHS or mark == "." for first, mark, _ in dates):
        return True
    if len(dates) > 1 or origin is not None:
        raise InputError(
            f"{source} has dates such as {next(filter(is_stamp, cells))!r}, in which the day or "
            "the month may come first. Write them as year-month-day."
        )
    return True  # Within one day it makes no difference.


def _moment(cell: str, day_first: bool = True) -> datetime | None:
    try:
        if _COMPACT.fullmatch(cell):
            return datetime.fromisoformat(cell)
        if not (cell and (parts := _STAMP.fullmatch(cell))):
            return None
        first, second, third = re.split(r"\D", parts["date"] or _ANY_DAY)
        if len(first) == 4:
            year, month, day = first, second, third
        else:
            year = third if len(third) == 4 else f"20{third}"
            day, month = (first, second) if day_first else (second, first)
        clock = parts["clock"] or "0:00"
        if re.fullmatch(r"\d+:\d+[.,]\d+", clock):  # a spreadsheet's mm:ss.0
            clock = f"0:0{clock}" if clock[1] == ":" else f"0:{clock}"
        hour, _, rest = clock.partition(":")
        if parts["half"]:
            hour = str(int(hour) % 12 + 12 * (parts["half"].lower() == "pm"))
        zone = re.sub("UTC|GMT", "Z", parts["zone"] or "")
        return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{rest}{zone}")
    except ValueError:
        return None
