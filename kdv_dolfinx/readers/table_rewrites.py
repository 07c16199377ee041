"""Bring a text table into the usual shape: a column a quantity, and nothing but data in it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.samples import MIN_SAMPLES
from kdv_dolfinx.readers.stamps import CLOCK, DATE, is_stamp
from kdv_dolfinx.readers.table_layout import find_headers, find_shape, find_start
from kdv_dolfinx.readers.table_lines import FEW_LINES, Lines, tabbed
from kdv_dolfinx.readers.table_numbers import is_missing, is_number, parse_columns
from kdv_dolfinx.readers.table_rows import WHITESPACE, split_rows

_SPLIT_STAMP = re.compile(rf"(?<!\S)({DATE}) +(?={CLOCK})")
_SPLIT_CLOCK = re.compile(rf"({CLOCK}) +(?=([AaPp][Mm]|UTC|GMT)\b)")
_WIDE = 2 * MIN_SAMPLES  # More columns than this, and fewer rows, are a table along rows.
_UNEVEN = 2  # A step this many times longer or shorter than the next does not belong to a grid.


def without_size(table: Lines) -> Lines:
    """Blank a first row such as "81 2" that counts the rows, as Fortran programs write it."""
    rows = [(line, cells) for line, cells in table.first_rows if any(map(is_number, cells))]
    if len(rows) < 3:
        return table
    line, first = rows[0]
    width = sum(map(is_number, rows[-1][1]))
    first = list(filter(None, first))
    sizes = [int(cell) for cell in first if re.fullmatch(r"[0-9]{1,9}", cell)]
    if width < 2 or not sizes or not all(map(is_number, first)):  # A node list has its own check.
        return table
    following_rows = len(rows) - 1
    is_wide = following_rows < _WIDE <= width
    if is_wide and len(first) == 2 and sorted(sizes) == [following_rows, width]:
        return _blanked(table, line)  # of a table along rows
    if not MIN_SAMPLES <= max(sizes) <= len(table.lines) or len(first) > max(width, 2):
        return table
    x = [c[0] for _, c in split_rows(table.lines, table.delimiter, line) if any(map(is_number, c))]
    count = len(x) - 1
    is_size = len(sizes) == len(first) and sorted(sizes) in ([count], sorted([count, width]))
    if is_size and len(first) < width:
        return _blanked(table, line)
    if not is_size and first[0] != str(count):
        return table
    values = parse_columns([x])[0]
    step, following = np.diff(values[:3])
    if following and 1 / _UNEVEN <= step / following <= _UNEVEN:
        return table
    is_sorted = _is_monotone(values[1:])
    is_in_order = _is_monotone(values)
    if is_size and is_sorted and not is_in_order:
        return _blanked(table, line)
    if is_size or (is_sorted and not is_in_order):
        raise InputError(
            f"{table.source}, {table.place(line)}: {' '.join(first)} looks like the table's size. "
            f"Start the row with #; if it is a sample, write {count} as {count}.0."
        )
    return table


def _blanked(table: Lines, line: int) -> Lines:
    return replace(table, lines=[*table.lines[:line], "", *table.lines[line + 1 :]])


def _is_monotone(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(steps.size and ((steps > 0).all() or (steps < 0).all()))


def in_columns(table: Lines) -> Lines:
    """Transpose a table that has x along one row, and values along the others."""
    if len(table.first_rows) > FEW_LINES:
        return table
    rows = [cells for _, cells in split_rows(table.lines[: 2 * FEW_LINES], table.delimiter, 0)]
    counts = [sum(map(is_number, cells[:FEW_LINES])) for cells in rows]
    long = [i for i, count in enumerate(counts) if count >= max(MIN_SAMPLES, max(counts) / 2)]
    if not long or any(table.lines[2 * FEW_LINES :]):
        return table
    data = _with_single_names([rows[index] for index in long], table.delimiter)
    length = max(map(len, data))
    has_header = any(2 * sum(map(bool, cells)) > length <= len(cells) for cells in rows[: long[0]])
    is_named = not any(is_number(cells[0]) for cells in data)
    if has_header or length < 2 * len(data):
        return table
    if not any(map(_may_be_x, data if is_named or len(data) == 2 else data[:1])):
        return table
    if len(data) >= MIN_SAMPLES and _may_be_x([cells[0] for cells in data]):
        return table  # A wide table may be either, and columns are the rule.
    if table.delimiter == WHITESPACE and (short := min(map(len, data))) < length:
        raise InputError(
            f"{table.source} has rows of {short} and of {length} cells, so it is unclear which "
            "belong together. Write NaN in each empty cell."
        )
    return Lines(table.source, tabbed(zip_longest(*data)), "\t", "column")


def _with_single_names(rows: list[list[str]], delimiter: str) -> list[list[str]]:
    """Make one cell of the words that start each row, such as "x (m)"."""
    if delimiter != WHITESPACE:
        return rows
    starts = [next(i for i, c in enumerate(row) if is_number(c) or is_missing(c)) for row in rows]
    if not any(starts):
        return rows
    return [
        [" ".join(row[:i]).rstrip(" :="), *row[i:]] for i, row in zip(starts, rows, strict=True)
    ]


def _may_be_x(cells: Sequence[str]) -> bool:
    return is_stamp(cells[-1]) or _is_monotone(parse_columns([cells])[0])


def with_whole_stamps(table: Lines) -> Lines:
    """Join the words of a time stamp, unless the header names the date and the time apart."""
    if table.delimiter != WHITESPACE:
        return table
    if any(map(_SPLIT_CLOCK.search, table.probe)):
        table = replace(table, lines=[_SPLIT_CLOCK.sub(r"\1", line) for line in table.lines])
    if not any(map(_SPLIT_STAMP.search, table.probe)) or _has_header(table):
        return table
    joined = replace(table, lines=[_SPLIT_STAMP.sub(r"\1T", line) for line in table.lines])
    return joined if _has_header(joined) else table


def _has_header(table: Lines) -> bool:
    cells = [row for _, row in table.first_rows]
    if not (shape := find_shape(cells)):
        return False
    start = table.first_rows[find_start(cells, shape)][0]
    return bool(find_headers(table.probe[:start], table.delimiter, shape))
