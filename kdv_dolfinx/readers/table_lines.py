"""The lines of a table, from a text file or from a workbook's sheet."""

import csv
import functools
import io
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.readers.array_formats import check_size, library_errors
from kdv_dolfinx.readers.stamps import with_numbered_months
from kdv_dolfinx.readers.table_rows import find_delimiter, split_rows
from kdv_dolfinx.readers.text import as_text

MAX_TEXT_BYTES = 512 * 2**20
MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 100_000
FEW_LINES = 100  # A table along rows has at most this many, and they may be of any length.
_END_OF_DAY = datetime(1900, 1, 1)  # the number 1, which a workbook holds for 24:00
_PROBE_LINES = 4000
_LAST_LINES = 20  # Some of these are data, whatever footer a table has.
_PROBE_CHARACTERS = 500_000


@dataclass(frozen=True)
class Lines:
    """A table as text.

    Attributes:
        source: What messages call it.
        lines: Its lines.
        delimiter: What parts their cells.
        noun: What a line is in the user's file.
    """

    source: str
    lines: list[str]
    delimiter: str
    noun: str = "row"

    def place(self, line: int) -> str:
        return f"{self.noun} {line + 1}"

    @functools.cached_property
    def probe(self) -> list[str]:
        """The first lines, from which the layout is told."""
        return _probe(self.lines)

    @functools.cached_property
    def first_rows(self) -> list[tuple[int, list[str]]]:
        """The index and the cells of each row among those."""
        return list(split_rows(self.probe, self.delimiter, 0))


def _probe(lines: list[str]) -> list[str]:
    lengths = np.cumsum(list(map(len, lines[:_PROBE_LINES])))
    return lines[: min(int(lengths.searchsorted(_PROBE_CHARACTERS)) + 1, _PROBE_LINES)]


def tabbed(rows: Iterable[Iterable[object]]) -> list[str]:
    """Return a line for each row, with tabs between its cells."""
    text = io.StringIO()
    cells = (["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    return ["" if line == '""' else line for line in text.getvalue().split("\n")]


def table_lines(content: bytes, path: Path, sheet: str | int | None = None) -> Lines:
    """Return the lines of a file with this content."""
    if content.startswith(b"PK\x03\x04") and (lines := _workbook_lines(content, path, sheet)):
        return lines
    if sheet is not None:
        raise InputError(f"{path} is no .xlsx workbook, so it has no sheets. Remove sheet.")
    rows = _with_plain_dates(text_lines(content, path))
    return Lines(str(path), rows, find_delimiter(_probe(rows)))


def text_lines(content: bytes, path: Path) -> list[str]:
    """Decode a text table that is within the limits."""
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(f"{path} has over {MAX_TEXT_BYTES:,} bytes. Keep only the part needed.")
    text = as_text(content, path)
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Export the table again.")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has over {MAX_LINES:,} lines. Keep only those that are needed.")
    rows = text.split("\n")
    if len(rows) > FEW_LINES and max(map(len, rows)) > MAX_LINE_LENGTH:
        raise InputError(
            f"{path} has a line of over {MAX_LINE_LENGTH:,} characters. "
            "Save it with one row for each x."
        )
    return rows


def _with_plain_dates(lines: list[str]) -> list[str]:
    last = [line for line in _probe(lines) if line.strip()][-_LAST_LINES:]
    if all(with_numbered_months(line) == line for line in last):
        return lines
    return list(map(with_numbered_months, lines))


def _workbook_lines(content: bytes, path: Path, sheet: str | int | None) -> Lines | None:
    with library_errors(path):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "xl/workbook.xml" not in archive.namelist():
            return None
        check_size(sum(member.file_size for member in archive.infolist()), str(path))
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        page = _choose_sheet({page.title: page for page in book.worksheets}, sheet, path)
        lines = tabbed(map(_cell, row, (None, *row)) for row in _rows(page))
    if not any(line.strip('\t"') for line in lines):
        raise InputError(
            f"{path}, sheet {page.title!r} is empty. If it holds formulas, open it in a "
            "spreadsheet program and save it, so that it holds their values too."
        )
    return Lines(f"{path}, sheet {page.title!r}", _with_plain_dates(lines), "\t")


def _rows(page: Any) -> Iterable[tuple[Any, ...]]:
    page.reset_dimensions()  # Some programs state too small a size.
    return page.iter_rows(values_only=True)


def _cell(value: Any, before: Any) -> Any:
    if isinstance(before, datetime) and (value == _END_OF_DAY or isinstance(value, timedelta)):
        return "24:00:00" if value in (_END_OF_DAY, timedelta(1)) else value  # a time of that day
    if isinstance(value, timedelta):
        return value.total_seconds()
    return str(value).lower() if isinstance(value, bool) else value


def _choose_sheet(pages: dict[str, Any], sheet: str | int | None, path: Path) -> Any:
    names = list(pages)
    if sheet is None:
        filled = [
            name
            for name, page in pages.items()
            if any(sum(isinstance(cell, int | float) for cell in row) for row in _rows(page))
        ]
        if len(filled) > 1:
            raise InputError(
                f"{path} has numbers in the sheets {', '.join(map(repr, filled))}. Keep one, or "
                f'in [initial] and [data] name it, as in sheet = "{filled[0]}".'
            )
        return pages[(filled or names)[0]]
    if isinstance(sheet, int) and sheet <= len(names):
        return pages[names[sheet - 1]]
    for name in names:  # A workbook's names differ by more than their case.
        if name.casefold() == str(sheet).casefold():
            return pages[name]
    raise InputError(f"{path}: {unknown_name('sheet', sheet, names)}")
