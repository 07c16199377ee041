"""Find the columns of a table that hold time stamps, each of which may stand in several."""

import re
from collections.abc import Sequence

from kdv_dolfinx.readers.stamps import DATE, full_year, is_clock, is_stamp

# A letter for each kind of column: these by name; d a date, c a clock and S both, by their cells.
_NAMES = {
    "Y": "y(y|yyy|r|ear)",
    "M": "m(m|o|on|onth)",  # mm is the minute after an hour
    "D": "d(d|y|ay)",
    "h": "h(h|r|our)s?",
    "m": "m(n|i|in|inute)s?",
    "s": "s(s|ec|econd)s?",
}
_STAMP = re.compile("(YMD|DMY|MDY|d)(c|h([mM]s?)?)?|cd|c|S")
_DAY = re.compile(rf"({DATE})([T ]0?0:00(:00(\.0*)?)?)?")  # A workbook's dates have a midnight.


class Stamps:
    """A table's columns of time stamps.

    Attributes:
        parts: For each column that stands for a stamp, all columns of that stamp.
    """

    def __init__(self, headers: Sequence[Sequence[str]], cells: Sequence[Sequence[str]]) -> None:
        """`cells` has some of each column's, or none if it holds no numbers."""
        self._cells = cells
        self._kinds = "".join(
            _kind([header[index] for header in headers if index < len(header)], column)
            for index, column in enumerate(cells)
        )
        self.parts: dict[int, range] = {}
        for found in _STAMP.finditer(self._kinds):
            for index in (columns := range(*found.span())):
                if index == columns[0] or self._kinds[index] in "dc":
                    self.parts[index] = columns

    def candidates(self, numeric: Sequence[int]) -> list[int]:
        """Return these columns with each stamp once, and first: it can only be an argument."""
        left = set(numeric)
        for columns in self.parts.values():
            # Hours beside a date may be all the time that a table needs.
            own = columns[:1] if self._kinds.startswith("dh", columns[0]) else columns
            left -= set(own[1:])
            if all(len(set(self._cells[index])) == 1 < len(self._cells[index]) for index in own):
                left.discard(own[0])  # The date of a survey is a remark.
        return sorted(left, key=lambda index: (index not in self.parts, index))

    def joined(self, index: int, cells: Sequence[Sequence[str]]) -> list[str]:
        """Return a column's whole stamps, given the cells of each of its `parts`."""
        kinds = "".join(self._kinds[part] for part in self.parts[index]).replace("hM", "hm")
        if len(kinds) == 1:
            return list(cells[0])
        return [_joined(dict(zip(kinds, row, strict=True))) for row in zip(*cells, strict=True)]


def _kind(names: Sequence[str], cells: Sequence[str]) -> str:
    if not cells:
        return " "
    if is_stamp(usual := cells[len(cells) // 2]):
        return "c" if is_clock(usual) else "d" if all(map(_DAY.fullmatch, cells)) else "S"
    words = [re.split(r"[(\[]", name)[0].strip("# ").casefold() for name in names]
    kinds = (kind for word in words for kind, name in _NAMES.items() if re.fullmatch(name, word))
    return next(kinds, " ")


def _joined(parts: dict[str, str]) -> str:
    try:
        n = {kind: float(parts.get(kind, "0").replace(",", ".")) for kind in _NAMES}
    except ValueError:
        return ""
    clock = parts.get("c", f"{n['h']:g}:{n['m']:02g}:{n['s']:09.6f}")
    if "d" not in parts:
        return f"{full_year(n['Y']):g}-{n['M']:g}-{n['D']:g} {clock}"
    return f"{day[1]} {clock}" if (day := _DAY.fullmatch(parts["d"])) else ""
