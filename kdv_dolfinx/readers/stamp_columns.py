"""Find the columns of a table that hold time stamps, each of which may stand in several."""

import re
from collections.abc import Iterable, Sequence
from datetime import timedelta

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.cells import to_float
from kdv_dolfinx.readers.stamps import DATE, DAY, SERIAL_EPOCH, as_cells, is_clock, is_stamp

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


class Stamps:
    """A table's time stamps, as its headers and some numbers or stamps of each column show them."""

    def __init__(self, headers: list[list[str]], cells: list[list[str]], source: str) -> None:
        self._source = source
        self._cells = cells
        names = [[row[i] for row in headers if i < len(row)] for i in range(len(cells))]
        self._named = list(map(_kind_by_name, names))
        self._kinds = "".join(map(_kind, self._named, cells))
        self.columns = _stamps(self._kinds)  # each column that stands for a stamp, and its parts

    def candidates(self, numeric: Iterable[int]) -> list[int]:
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

    def parts(self, index: int, others: Sequence[int], is_serial: bool) -> Parts:
        """Return all columns of the stamp that this one stands for; none for plain numbers.

        A day is joined with the column named time, and a clock with that named date, wherever
        those stand. `others` are the columns that are read with it.
        """
        kinds = self._kinds
        if is_serial and kinds[index] == " " and all(map(_WHOLE.fullmatch, self._cells[index])):
            kinds = kinds[:index] + "n" + kinds[index + 1 :]
        if is_serial or kinds[index] in "dnYMD":
            kinds = kinds.replace("n", "d").replace("f", "c")
        parts = _stamps(kinds).get(index, {})
        lacking = "cf" if parts.keys() <= set("dYMD") else "dn"
        found = [i for i, kind in enumerate(kinds) if kind + self._named[i] == lacking]
        if len(found) == 1 and re.fullmatch("[dYMD]+|c", "".join(parts)):
            parts[lacking[0]] = found[0]
        if is_serial and parts.keys() == {"d"} and "f" in self._named:
            raise InputError(
                f"{self._source} has whole days, and a column of times that holds no times of day. "
                "Write those as hh:mm:ss or as fractions of a day, or remove that column."
            )
        if shared := [other for other in others if other in (*parts.values(), *self.columns)]:
            raise InputError(
                f"{self._source}: column {shared[0] + 1} holds time stamps, which cannot be "
                "values. List the argument and then a column of values, as in columns = [1, 2]."
            )
        if len(parts) > 1 and "d" in parts and self._kinds[parts["d"]] != "d" and not is_serial:
            raise InputError(
                f"{self._source} has dates such as {self._cells[parts['d']][0]} beside times of "
                'day. If they are a spreadsheet\'s days, set dates = "serial".'
            )
        return parts if len(parts) > 1 or index in self.columns else {}

    def joined(
        self, parts: Parts, pieces: Sequence[np.ndarray], dates: str | None
    ) -> tuple[np.ndarray, str | None]:
        """Return the stamps in these parts' columns, and the style of their dates."""
        if len(parts) == 1 and not _PACKED_DAY.fullmatch(self._cells[min(parts.values())][0]):
            return pieces[0], dates
        rows = zip(*map(as_cells, pieces), strict=True)
        stamps = np.array([_joined(dict(zip(parts, row, strict=True))) for row in rows], object)
        is_counted = self._kinds[parts["d"]] != "d" if "d" in parts else dates != "serial"
        return stamps, "ymd" if is_counted else dates  # as `_joined` writes a date of numbers


def _joined(parts: dict[str, str]) -> str:
    """Return the stamp that has these cells of each kind, or "" if one is faulty."""
    n = {kind: to_float(parts.get(kind, "0").replace(",", ".")) for kind in "YMDhms"}
    day = _day(parts["d"]) if "d" in parts else f"{n['Y']:02g}/{n['M']:02g}/{n['D']:02g}"
    clock = _clock(parts["c"]) if "c" in parts else f"{n['h']:g}:{n['m']:02g}:{n['s']:09.6f}"
    return f"{day} {clock}" if day and clock else ""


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


def _clock(cell: str) -> str:
    """Return a time of day that may be given as a fraction of the day, or else ""."""
    if not 0 <= (fraction := to_float(cell.replace(",", "."))) <= 1:
        return cell if is_clock(cell) else ""
    minutes, milliseconds = divmod(round(fraction * (1000 * DAY)), 60_000)
    return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _day(cell: str) -> str:
    if found := _DAY.fullmatch(cell):
        return found[1]
    if found := _PACKED_DAY.fullmatch(cell):
        return "-".join(found.group(1, 2, 3))
    found = _WHOLE.fullmatch(cell)
    return str(SERIAL_EPOCH.date() + timedelta(int(found[1]))) if found else ""
