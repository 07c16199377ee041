"""Find the columns of a table that hold time stamps, each of which may stand in several."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.stamps import (
    DATE,
    SERIAL_EPOCH,
    full_year,
    is_clock,
    is_stamp,
    stamp_seconds,
)

type Parts = dict[str, int]  # the column of each kind that a stamp has

# A letter for each kind of column: these by name; d a date, c a clock and S both, by their cells.
_NAMES = {
    "Y": "y(y|yyy|r|ear)",
    "M": "m(m|o|on|onth)",  # mm is the minute after an hour
    "D": "d(d|y|ay)",
    "h": "h(h|r|our)s?",
    "m": "m(n|i|in|inute)s?",
    "s": "s(s|ec|econd)s?",
    "n": "date",  # in numbers, which may count a spreadsheet's days
    "f": "time",  # in numbers, which may be fractions of a day
}
_STAMP = re.compile("(YMD|DMY|MDY|d)(c|h([mM]s?)?)?|cd|c|S")
_DAY = re.compile(rf"({DATE})([T ]0?0:00(:00(\.0*)?)?)?")  # A workbook's dates have a midnight.
_PACKED_DAY = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)([.,]0*)?")
_WHOLE = re.compile(r"(\d{1,6})([.,]0*)?")
_MILLISECONDS_A_DAY = 86_400_000


class Stamps:
    """A table's columns of time stamps.

    Attributes:
        columns: For each column that stands for a stamp, that stamp's neighbouring columns.
    """

    def __init__(self, headers: Sequence[Sequence[str]], cells: Sequence[Sequence[str]]) -> None:
        """`cells` has some of each column's, or none if it holds no numbers."""
        self._cells = cells
        names = [[row[i] for row in headers if i < len(row)] for i in range(len(cells))]
        self._named = list(map(_kind_by_name, names))
        self._kinds = "".join(map(_kind, self._named, cells))
        self.columns = _stamps(self._kinds)

    def candidates(self, numeric: Sequence[int]) -> list[int]:
        """Return these columns with each stamp once, and first: it can only be an argument."""
        left = set(numeric)
        for parts in self.columns.values():
            own = list(parts.values())
            if list(parts)[:2] == ["d", "h"]:  # The hours may be all the time that a table needs.
                own = own[:1]
            left -= set(own[1:])
            if all(len(set(self._cells[index])) == 1 < len(self._cells[index]) for index in own):
                left.discard(own[0])  # The date of a survey is a remark.
        return sorted(left, key=lambda index: (index not in self.columns, index))

    def parts(self, index: int, others: Sequence[int], reading: Reading, source: str) -> Parts:
        """Return all columns of the stamp that this one stands for; none for plain numbers.

        A day is joined with the column named time, and a clock with that named date, wherever
        those stand. `others` are the columns that are read with it.
        """
        kinds = list(self._kinds)
        is_serial = reading.dates == "serial"
        if is_serial and kinds[index] == " " and all(map(_WHOLE.fullmatch, self._cells[index])):
            kinds[index] = "n"
        as_stamps = {"n": "d", "f": "c"} if is_serial or kinds[index] in "dnYMD" else {}
        kinds = [as_stamps.get(kind, kind) for kind in kinds]
        parts = _stamps("".join(kinds)).get(index, {})
        if parts and parts.keys() <= set("dYMD"):
            parts |= self._named_part(kinds, "c", "f")
        elif parts.keys() == {"c"}:
            parts |= self._named_part(kinds, "d", "n")
        if is_serial and parts.keys() == {"d"} and "f" in self._named:
            raise InputError(
                f"{source} has whole days, and a column of times that holds no times of day. "
                "Write those as hh:mm:ss or as fractions of a day, or remove that column."
            )
        if shared := [other for other in others if other in (*parts.values(), *self.columns)]:
            raise InputError(
                f"{source}: column {shared[0] + 1} holds time stamps, which cannot be values. "
                "List the argument and then a column of values, as in columns = [1, 2]."
            )
        return parts if len(parts) > 1 or index in self.columns else {}

    def _named_part(self, kinds: Sequence[str], kind: str, name: str) -> Parts:
        found = [i for i, each in enumerate(kinds) if each == kind and self._named[i] == name]
        return {kind: found[0]} if len(found) == 1 else {}

    def seconds(
        self, parts: Parts, cells: Sequence[Sequence[str]], reading: Reading, source: str
    ) -> tuple[np.ndarray, datetime | None]:
        """Return what `stamp_seconds` does, given the cells of each of a stamp's parts."""
        if len(parts) == 1 and not _PACKED_DAY.fullmatch(self._cells[min(parts.values())][0]):
            return stamp_seconds(cells[0], reading, source)
        if "d" in parts and self._kinds[parts["d"]] != "d":
            if reading.dates != "serial":
                raise InputError(
                    f"{source} has dates such as {self._cells[parts['d']][0]} beside times of "
                    'day. If they are a spreadsheet\'s days, set dates = "serial".'
                )
            reading = replace(reading, dates=None)
        rows = (dict(zip(parts, row, strict=True)) for row in zip(*cells, strict=True))
        return stamp_seconds(list(map(_joined, rows)), reading, source)


def _stamps(kinds: str) -> dict[int, Parts]:
    stamps: dict[int, Parts] = {}
    for found in _STAMP.finditer(kinds):
        parts = dict(zip(found[0].replace("hM", "hm"), range(*found.span()), strict=True))
        stamps |= {i: parts for kind, i in parts.items() if i == found.start() or kind in "dc"}
    return stamps


def _kind_by_name(names: Sequence[str]) -> str:
    words = [re.split(r"[(\[]", name)[0].strip("# ").casefold() for name in names]
    kinds = (kind for word in words for kind, name in _NAMES.items() if re.fullmatch(name, word))
    return next(kinds, " ")


def _kind(named: str, cells: Sequence[str]) -> str:
    if not cells:
        return " "
    if is_stamp(usual := cells[len(cells) // 2]):
        return "c" if is_clock(usual) else "d" if all(map(_DAY.fullmatch, cells)) else "S"
    if named == "n" and not all(map(_WHOLE.fullmatch, cells)):
        return "d" if all(map(_PACKED_DAY.fullmatch, cells)) else " "
    return named if named != "f" or all(map(_clock, cells)) else " "


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _clock(cell: str) -> str:
    """Return a time of day that may be given as a fraction of the day, or else ""."""
    if not 0 <= (fraction := _number(cell)) <= 1:
        return cell if is_clock(cell) else ""
    minutes, milliseconds = divmod(round(fraction * _MILLISECONDS_A_DAY), 60_000)
    return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _day(cell: str) -> str:
    if found := _DAY.fullmatch(cell):
        return found[1]
    if found := _PACKED_DAY.fullmatch(cell):
        return "-".join(found.group(1, 2, 3))
    found = _WHOLE.fullmatch(cell)
    return str(date.fromisoformat(SERIAL_EPOCH) + timedelta(int(found[1]))) if found else ""


def _joined(parts: dict[str, str]) -> str:
    n = {kind: _number(parts.get(kind, "0")) for kind in "YMDhms"}
    day = _day(parts["d"]) if "d" in parts else f"{full_year(n['Y']):g}-{n['M']:g}-{n['D']:g}"
    clock = _clock(parts["c"]) if "c" in parts else f"{n['h']:g}:{n['m']:02g}:{n['s']:09.6f}"
    return f"{day} {clock}" if day and clock else ""
