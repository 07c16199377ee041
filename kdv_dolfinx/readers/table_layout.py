"""Find the data and the column names among a text table's titles, units and comments."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from kdv_dolfinx.readers.table_numbers import is_missing, is_number, parse_columns, resembles_number
from kdv_dolfinx.readers.table_rows import WHITESPACE, comment_text, split_line, split_rows

_UNIT = re.compile(r"[(\[].*[)\]]|[-1%]?|[mck]?m(/s)?|m?s|sec(onds?)?|met(er|re)s?|ft|m?V|units?")
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average", re.I)
_HEADER_LABEL = re.compile(r"^(columns?|fields|variables)\s*[:=]\s*", re.I)


@dataclass(frozen=True)
class Shape:
    """What a usual row of data looks like.

    Attributes:
        length: Its number of cells, empty ones included.
        numeric: The indices of its numbers.
    """

    length: int
    numeric: list[int]

    def is_complete(self, cells: Sequence[str]) -> bool:
        """Tell whether a row has a number wherever the usual row has."""
        return len(cells) > self.numeric[-1] and all(is_number(cells[i]) for i in self.numeric)

    def may_be_data(self, cells: Sequence[str]) -> bool:
        """Tell whether a row at the table's edge is data, even if damaged, or a title or footer."""
        if _SUMMARY.fullmatch(cells[0].rstrip(":")):
            return False
        used = [cells[index] for index in self.numeric if index < len(cells)]
        if all(map(is_missing, used)) and any(cell.strip("-") for cell in used):
            return True
        if len(cells) > self.length + 1:
            return self.is_complete(cells) and len(self.numeric) > 1
        if self.length == 1:
            return any(map(resembles_number, cells))
        if not any(map(is_number, used)):
            numbering = [f"({index + 1})" for index in self.numeric]
            return bool(used) and used != numbering and all(map(resembles_number, used))
        # 1 is a unit too, but only beside other units.
        return set(used) <= {"1", ""} or not all(map(_UNIT.fullmatch, used))


def find_shape(rows: Sequence[Sequence[str]]) -> Shape | None:
    """Return the shape of most rows with numbers, or None if no row has any."""
    rows = [cells for cells in rows if any(map(is_number, cells))]
    rows = rows[len(rows) // 2 :] if len(rows) > 8 else rows[::-1]  # Titles may hold numbers too.
    counts = Counter(i for cells in rows for i, cell in enumerate(cells) if is_number(cell))
    if not counts:
        return None
    most = max(counts.values())
    length = Counter(map(len, rows)).most_common(1)[0][0]
    return Shape(length, sorted(index for index, count in counts.items() if 2 * count > most))


def find_start(rows: Sequence[Sequence[str]], shape: Shape) -> int:
    """Return the position of the first row of data, which may have gaps."""
    if _starts_with_pandas_names(rows):
        return 1
    whole = (i for i, row in enumerate(rows) if shape.is_complete(row) and shape.may_be_data(row))
    first_whole = next(whole, 0)
    start = first_whole
    # Rows can lack a column that starts later, but text above a header is never data.
    while start and shape.may_be_data(rows[start - 1]):
        start -= 1
    if start and _is_all_names(rows[start - 1], shape):
        return start
    # Without a header above them, rows such as "Rate,100" and "Time,1,2" are not data.
    for index in range(first_whole, start, -1):
        used = [cell for i, cell in enumerate(rows[index - 1]) if i in shape.numeric]
        if shape.length > 1 and any(_is_word(cell) for cell in used):
            return index
    return start


def _starts_with_pandas_names(rows: Sequence[Sequence[str]]) -> bool:
    """Tell whether a first row 0,1,... is the names that pandas gives to unnamed columns."""
    has_index = not rows[0][0]
    names = list(rows[0][has_index:])
    if len(rows) < 3 or names != [str(index) for index in range(len(names))]:
        return False
    if has_index:
        return rows[1][0] == "0"
    # As data, the row would be the only one without decimals, and out of order.
    if not all("." in row[0] or "e" in row[0] for row in rows[1:]):
        return False
    first, second = parse_columns([[rows[1][0], rows[2][0]]])[0]
    return bool(first <= 0 and first < second)


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not any(map(resembles_number, cell.split()))


def _is_all_names(cells: Sequence[str], shape: Shape) -> bool:
    return len(cells) == shape.length and not any(map(is_number, cells)) and all(cells[:2])


def find_headers(lines: Sequence[str], delimiter: str, shape: Shape) -> list[list[str]]:
    """Return the rows above the data that may name its columns, the likeliest first."""
    ranked = []
    rows = dict(split_rows(lines, delimiter, 0))
    for index, line in enumerate(lines):
        comment = comment_text(line)
        if comment is not None:
            names = _split_names(comment, delimiter, shape)
        elif index not in rows:
            continue
        elif delimiter != WHITESPACE and len(rows[index]) > shape.numeric[-1]:
            names = rows[index]
        else:
            names = _split_names(line, delimiter, shape)
        if names:
            used = [names[column] for column in shape.numeric]
            units = sum(bool(_UNIT.fullmatch(name)) for name in used)
            ranked.append(((units, comment is not None, -index), names))
    return [names for _, names in sorted(ranked)]


def _split_names(line: str, delimiter: str, shape: Shape) -> list[str] | None:
    """Split a header whose delimiter may differ from the data's, or whose names hold spaces."""
    line = _HEADER_LABEL.sub("", line.strip())
    words: list[str] = []
    for word in split_line(line, WHITESPACE):
        if words and (word.startswith(("(", "[")) or words[-1].count("(") > words[-1].count(")")):
            words[-1] += f" {word}"
        else:
            words.append(word)
    splits = [split_line(line, mark) for mark in (delimiter, ",", ";", "\t") if mark != WHITESPACE]
    splits += [words, re.split(r"\s{2,}|\t", line)]
    for names in splits:
        if len(names) > shape.numeric[-1] and len(names) == shape.length:
            return names
    # Trailing delimiters, or remarks with spaces, make rows longer than their header.
    return next((names for names in splits if shape.numeric[-1] < len(names) < shape.length), None)
