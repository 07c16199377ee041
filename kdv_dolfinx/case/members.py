"""An ensemble's table: a column for each entry that varies, and a row for each member."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from kdv_dolfinx.case.loading import parse_value
from kdv_dolfinx.case.section import KEYS
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.cells import (
    WHITESPACE,
    comment_text,
    is_ambiguous,
    is_footer,
    is_missing,
    is_number,
    parse_columns,
    split_line,
    split_rows,
)
from kdv_dolfinx.readers.lines import Lines, table_lines
from kdv_dolfinx.readers.text import read_content

_UNIT = r"\s*(\([^()]*\)|\[[^\[\]]*\])"
_NAME = re.compile(rf"([^\W\d]\w*(?:\.\w+)*)(?:{_UNIT})?")
_INDEX = re.compile(r"|Unnamed: \d+")  # what pandas calls its row numbers
_BOOKKEEPERS_MINUS = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_PATH_KEYS = ("file", "mesh", "form", "initial")
_REMARKS = "Remove a column that only holds remarks."
_WORDS = {"true": True, "false": False, "none": "none"}


def read_members(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Return each member's entries, by the names in the header and in the table's order.

    A value is a number, a flag, a list or a text. A path is taken from the table's folder.

    Raises:
        InputError: The file is unreadable, or a row is incomplete or ambiguous.
    """
    path = Path(path)
    table, start, header = _find_header(table_lines(read_content(path), path))
    names = {i: match[1] for i, cell in enumerate(header) if (match := _NAME.fullmatch(cell))}
    if repeated := [name for name in names.values() if list(names.values()).count(name) > 1]:
        raise InputError(f"{table.source} has two columns {repeated[0]!r}. Remove one.")
    rows = _member_rows(table, start, header)
    cells = [[row[index] for _, row in rows] for index in names]
    numbers = parse_columns([[cell * is_number(cell) for cell in column] for column in cells])
    members: list[dict[str, Any]] = [{} for _ in rows]
    for name, column, values in zip(names.values(), cells, numbers, strict=True):
        for member, (line, _), cell, value in zip(members, rows, column, values, strict=True):
            try:
                member[name] = _located(name, _value(cell, value), path.parent)
            except ValueError as error:
                raise InputError(f"{table.place(line)}: {name} {error}") from None
    return members


def _find_header(table: Lines) -> tuple[Lines, int, list[str]]:
    """Return the table with its header's delimiter, and that header's line and cells."""
    found = []
    for line, text in enumerate(table.probe):
        comment = comment_text(text)
        for delimiter in _DELIMITERS:
            cells = split_line(text if comment is None else comment, delimiter)
            names = [cell for cell in cells if not _INDEX.fullmatch(cell)]
            if names and all(map(_NAME.fullmatch, names)):
                if len(cells) == 1:  # Only a quoted comma may be a decimal mark.
                    delimiter = table.delimiter if table.delimiter == "\t" else ";"
                entries = sum(name.partition(".")[0] in KEYS and "." in name for name in names)
                below = next(split_rows(table.lines, delimiter, line + 1), (0, []))[1]
                fits = len(below) == len(cells) and any(map(is_number, below))
                found.append(((-entries, not fits, comment is not None, line), delimiter, cells))
                break
        if comment is None and all(map(is_number, re.split(r"[\s,;|]+", text.strip()))):
            break
    if not found:
        raise InputError(
            f"{table.source} has no row of names above its values. Name each column after the "
            "entry that it sets, such as constants.h. " + _REMARKS
        )
    rank, delimiter, cells = min(found)
    return replace(table, delimiter=delimiter), rank[-1], cells


def _member_rows(table: Lines, start: int, header: Sequence[str]) -> list[tuple[int, list[str]]]:
    rows = [row for row in table.rows(start + 1) if row[1] != header]
    if rows and all(re.fullmatch(r"|-|[(\[][^\d,]*[)\]]", cell) for cell in rows[0][1]):
        del rows[0]  # units
    while rows and is_footer(rows[-1][1][0]):
        del rows[-1]
    if not rows:
        raise InputError(f"{table.source} has no members. Give each a row below the names.")
    width = max(index + 1 for index, cell in enumerate(header) if cell)
    for line, cells in rows:
        if any(cells[width:]) or (len(cells) < width and table.delimiter == WHITESPACE):
            raise InputError(
                f"{table.place(line)} has {len(cells)} cells for {width} names. "
                "Give each column a name and a value, and quote a cell that holds the delimiter."
            )
        cells += [""] * (width - len(cells))
    if width == 1:  # There an empty cell is an empty line.
        lines = [line for line, _ in rows]
        blanks = [i for i in range(lines[0], lines[-1]) if not table.lines[i].strip(' \t"')]
        if (marked := table.empty_cell()) or 0 < len(blanks) < len(rows) - 1:
            raise InputError(
                f"{table.place(marked or blanks[0])} is empty, so a member may be "
                "missing. Fill it in or remove the row."
            )
    return rows


def _value(cell: str, number: float) -> Any:
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    if is_missing(cell):
        raise ValueError(
            f"{f'is {cell!r}' if cell else 'is empty'}. Give every member a value. {_REMARKS}"
        )
    if math.isfinite(number):
        return int(cell) if re.fullmatch(r"[+-]?[0-9]{1,30}", cell) else float(number)
    if _BOOKKEEPERS_MINUS.fullmatch(cell):
        raise ValueError(f"is {cell!r}. Write a negative number with a minus sign before it.")
    if is_ambiguous(cell):
        raise ValueError(
            f"is {cell!r}, whose mark may be decimal or group thousands. Save the file with "
            "decimal points and no thousands separators."
        )
    return parse_value(cell) if cell.startswith("[") and "," in cell else cell


def _located(name: str, value: Any, folder: Path) -> Any:
    is_path = name.rpartition(".")[2] in _PATH_KEYS or re.fullmatch(r"data\.\w+", name)
    if is_path and isinstance(value, str) and os.path.isfile(folder / value):  # noqa: PTH113
        return str((folder / value).absolute())
    return value
