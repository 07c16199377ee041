"""Find the data and the column names among a text table's titles, units and comments."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.cells import (
    WHITESPACE,
    comment_text,
    is_footer,
    is_missing,
    is_number,
    parse_columns,
    resembles_number,
    split_line,
)
from kdv_dolfinx.readers.lines import FEW_LINES, Lines, tabbed
from kdv_dolfinx.readers.samples import MIN_SAMPLES, is_monotone
from kdv_dolfinx.readers.stamps import CLOCK, DATE, is_stamp

_UNIT = re.compile(r"[(\[].*[)\]]|[-1%]?|[mck]?m(/s)?|m?s|sec(onds?)?|met(er|re)s?|ft|m?V|units?")
_SPLIT_STAMP = re.compile(rf"(?<!\S)({DATE}) +(?={CLOCK})")
_SPLIT_CLOCK = re.compile(rf"({CLOCK}) +(?=([AaPp][Mm]|UTC|GMT)\b)")
_WIDE = 2 * MIN_SAMPLES  # This many columns, and fewer rows, are a table along rows.
_UNEVEN = 2  # A step this many times longer or shorter than the next does not belong to a grid.


class Layout:
    """Where a table's data and names stand, and the length and the numbers of a usual row."""

    def __init__(self, text: Lines) -> None:
        self.text = text
        rows = list(text.first_rows.values())
        usual = [cells for cells in rows if any(map(is_number, cells))]
        if not usual:
            raise InputError(
                f"{text.source} has no rows of numbers. Save it as a table, with commas, "
                "semicolons, tabs or spaces between the columns."
            )
        # Titles may hold numbers too, so the later rows decide.
        usual = usual[len(usual) // 2 :] if len(usual) > 8 else usual[::-1]
        counts = Counter(i for cells in usual for i, cell in enumerate(cells) if is_number(cell))
        most = max(counts.values())
        self.length = Counter(map(len, usual)).most_common(1)[0][0]  # with its empty cells
        self.numeric = sorted(i for i, count in counts.items() if 2 * count > most)
        self.start = list(text.first_rows)[self._first_data(rows)]  # the first line of data
        self.headers = self._headers()  # the rows that may name the columns, the likeliest first

    def is_complete(self, cells: Sequence[str]) -> bool:
        """Tell whether a row has a number wherever the usual row has."""
        return len(cells) > self.numeric[-1] and all(is_number(cells[i]) for i in self.numeric)

    def may_be_data(self, cells: Sequence[str]) -> bool:
        """Tell whether a row at the table's edge is data, even if damaged, or a title or footer."""
        if is_footer(cells[0]):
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

    def _first_data(self, rows: Sequence[Sequence[str]]) -> int:
        """Return the position of the first row of data, which may have gaps."""
        if _starts_with_pandas_names(rows):
            return 1
        whole = (i for i, row in enumerate(rows) if self.is_complete(row) and self.may_be_data(row))
        start = first_whole = next(whole, 0)
        # Rows can lack a column that starts later, but text above a header is never data.
        while start and self.may_be_data(rows[start - 1]):
            start -= 1
        above = rows[start - 1] if start else []
        if len(above) == self.length and all(above[:2]) and not any(map(is_number, above)):
            return start
        # Without a header above them, rows such as "Rate,100" and "Time,1,2" are not data.
        for index in range(first_whole, start, -1):
            used = [cell for i, cell in enumerate(rows[index - 1]) if i in self.numeric]
            words = [cell for cell in used if not any(map(resembles_number, cell.split()))]
            if self.length > 1 and not all(map(is_missing, words)):
                return index
        return start

    def _headers(self) -> list[list[str]]:
        ranked = []
        for index, line in enumerate(self.text.probe[: self.start]):
            comment = comment_text(line)
            names = self.text.first_rows.get(index, [])
            if comment is not None:
                names = self._split_names(comment)
            elif names and (self.text.delimiter == WHITESPACE or len(names) <= self.numeric[-1]):
                names = self._split_names(line)
            if names:
                units = sum(bool(_UNIT.fullmatch(names[column])) for column in self.numeric)
                ranked.append((units, comment is not None, -index, names))
        return [names for *_, names in sorted(ranked)]

    def _split_names(self, line: str) -> list[str]:
        """Split a header whose delimiter may differ from the data's, or whose names hold spaces."""
        line = re.sub(r"(?i)^(columns?|fields|variables)\s*[:=]\s*", "", line.strip())
        words: list[str] = []
        for word in split_line(line, WHITESPACE):
            if words and (word[:1] in ("(", "[") or words[-1].count("(") > words[-1].count(")")):
                word = f"{words.pop()} {word}"
            words.append(word)
        splits = [split_line(line, mark) for mark in f"{self.text.delimiter},;\t".strip(WHITESPACE)]
        splits += [words, re.split(r"\s{2,}|\t", line)]
        # Trailing delimiters, or remarks with spaces, make rows longer than their header.
        fitting = [names for names in splits if self.numeric[-1] < len(names) <= self.length]
        return max(fitting, key=lambda names: len(names) == self.length, default=[])


def _starts_with_pandas_names(rows: Sequence[Sequence[str]]) -> bool:
    """Tell whether a first row 0,1,... is the names that pandas gives to unnamed columns."""
    has_index = not rows[0][0]
    names = list(rows[0][has_index:])
    if len(rows) < 3 or names != [str(index) for index in range(len(names))]:
        return False
    if has_index:
        return rows[1][0] == "0"
    # As data, the row would be the only one without decimals, and out of order.
    first, second = parse_columns([[rows[1][0], rows[2][0]]])[0]
    return first <= 0 and first < second and all("." in row[0] or "e" in row[0] for row in rows[1:])


def find_layout(text: Lines) -> Layout:
    """Return the layout, once each quantity has one column and no row gives the table's size."""
    if (line := _size_line(text)) is not None:
        text = replace(text, lines=[*text.lines[:line], "", *text.lines[line + 1 :]])
    text = _in_columns(text)
    if text.delimiter != WHITESPACE:
        return Layout(text)
    # The words of a stamp are one cell, unless the header names the date and the time apart.
    if any(map(_SPLIT_CLOCK.search, text.probe)):
        text = replace(text, lines=[_SPLIT_CLOCK.sub(r"\1", line) for line in text.lines])
    apart = Layout(text)
    if apart.headers or not any(map(_SPLIT_STAMP.search, text.probe)):
        return apart
    joined = Layout(replace(text, lines=[_SPLIT_STAMP.sub(r"\1T", line) for line in text.lines]))
    return joined if joined.headers else apart


def _size_line(text: Lines) -> int | None:
    """Find a first row such as "81 2" that counts the rows, as Fortran programs write it."""
    rows = [(line, cells) for line, cells in text.first_rows.items() if any(map(is_number, cells))]
    if len(rows) < 3:
        return None
    line, first = rows[0]
    width = sum(map(is_number, rows[-1][1]))
    first = list(filter(None, first))
    sizes = sorted(int(cell) for cell in first if re.fullmatch(r"[0-9]{1,9}", cell))
    if width < 2 or not sizes or not all(map(is_number, first)):  # A node list has its own check.
        return None
    if len(rows) <= _WIDE <= width and len(first) == 2 and sizes == [len(rows) - 1, width]:
        return line  # of a table along rows
    if not MIN_SAMPLES <= sizes[-1] <= len(text.lines) or len(first) > width:
        return None
    x = [c[0] for _, c in text.rows(line) if any(map(is_number, c))]
    count = len(x) - 1
    is_size = len(sizes) == len(first) and sizes in ([count], sorted([count, width]))
    if not (is_size or first[0] == str(count)):
        return None
    values = parse_columns([x])[0]
    step, following = np.diff(values[:3])
    is_uneven = not (following and 1 / _UNEVEN <= step / following <= _UNEVEN)
    is_stray = is_uneven and is_monotone(values[1:]) and not is_monotone(values)
    if is_size and (is_stray or len(first) < width):
        return line
    if is_stray or (is_size and is_uneven):
        raise InputError(
            f"{text.place(line)}: {' '.join(first)} looks like the table's size. "
            f"Start the row with #; if it is a sample, write {count} as {count}.0."
        )
    return None


def _in_columns(text: Lines) -> Lines:
    """Transpose a table that has x along one row, and values along the others."""
    if len(text.first_rows) > FEW_LINES or any(text.lines[2 * FEW_LINES :]):
        return text
    rows = [cells for _, cells in text.rows()]
    counts = [sum(map(is_number, cells[:FEW_LINES])) for cells in rows]
    long = [i for i, count in enumerate(counts) if count >= max(MIN_SAMPLES, max(counts) / 2)]
    if not long:
        return text
    data = [rows[index] for index in long]
    starts = [next(i for i, c in enumerate(row) if is_number(c) or is_missing(c)) for row in data]
    if text.delimiter == WHITESPACE and any(starts):  # Words such as "x (m)" are one name.
        data = [[" ".join(r[:i]).rstrip(" :="), *r[i:]] for i, r in zip(starts, data, strict=True)]
    length = max(map(len, data))
    has_header = any(2 * sum(map(bool, cells)) > length <= len(cells) for cells in rows[: long[0]])
    first_column = [cells[0] for cells in data]
    is_named = not any(map(is_number, first_column))
    has_x = any(map(_may_be_x, data if is_named or len(data) == 2 else data[:1]))
    may_be_either = len(data) >= MIN_SAMPLES and _may_be_x(first_column)  # Columns are the rule.
    if has_header or length < 2 * len(data) or not has_x or may_be_either:
        return text
    if text.delimiter == WHITESPACE and (short := min(map(len, data))) < length:
        raise InputError(
            f"{text.source} has rows of {short} and of {length} cells, so it is unclear which "
            "belong together. Write NaN in each empty cell."
        )
    return Lines(text.source, tabbed(zip_longest(*data)), "\t", "column")


def _may_be_x(cells: Sequence[str]) -> bool:
    return is_stamp(cells[-1]) or is_monotone(parse_columns([cells])[0])
