"""The lines of a table, from a text file or from a workbook's sheet."""

import csv
import functools
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.readers.cells import find_delimiter, split_rows
from kdv_dolfinx.readers.stamps import with_numbered_months
from kdv_dolfinx.readers.text import MAX_TEXT_BYTES, as_text, check_size, library_errors, members

_MAX_LINES = 10_000_000
_MAX_LINE_LENGTH = 100_000
FEW_LINES = 100  # A table along rows has at most this many, and they may be of any length.
_END_OF_DAY = (datetime(1900, 1, 1), timedelta(1))  # the number 1, which a workbook holds for 24:00
_PROBE_LINES = 4000
_PROBE_CHARACTERS = 500_000
_LAST_LINES = 20  # Some of these are data, whatever footer a table has.


@dataclass(frozen=True)
class Lines:
    """A table as text."""

    source: str  # what messages call it
    lines: list[str]
    delimiter: str
    noun: str = "row"  # what a line is in the user's file

    def place(self, line: int) -> str:
        return f"{self.source}, {self.noun} {line + 1}"

    def rows(self, start: int = 0) -> Iterator[tuple[int, list[str]]]:
        return split_rows(self.lines, self.delimiter, start)

    def empty_cell(self, start: int = 0) -> int | None:
        """Find a line that is "", as CSV writers mark an empty cell in a table of one column."""
        lines = enumerate(self.lines[start:], start)
        return next((index for index, line in lines if line.strip() == '""'), None)

    @functools.cached_property
    def probe(self) -> list[str]:
        """The first lines, from which the layout is told."""
        return _probe(self.lines)

    @functools.cached_property
    def first_rows(self) -> dict[int, list[str]]:
        """The cells of each row among those, by its line."""
        return dict(split_rows(self.probe, self.delimiter, 0))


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
    if "xl/workbook.xml" in members(content, path):
        with library_errors(path):
            return _sheet_lines(content, path, sheet)
    if sheet is not None:
        raise InputError(f"{path} is no .xlsx workbook, so it has no sheets. Remove sheet.")
    check_size(len(content), path, MAX_TEXT_BYTES)
    text = as_text(content, path)
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Export the table again.")
    if text.count("\n") > _MAX_LINES:
        raise InputError(f"{path} has over {_MAX_LINES:,} lines. Keep only those that are needed.")
    lines = text.split("\n")
    if len(lines) > FEW_LINES and max(map(len, lines)) > _MAX_LINE_LENGTH:
        raise InputError(
            f"{path} has a line of over {_MAX_LINE_LENGTH:,} characters. "
            "Save it with one row for each x."
        )
    lines = _with_plain_dates(lines)
    return Lines(str(path), lines, find_delimiter(_probe(lines)))


def _with_plain_dates(lines: list[str]) -> list[str]:
    last = "\n".join([line for line in _probe(lines) if line.strip()][-_LAST_LINES:])
    return lines if with_numbered_months(last) == last else list(map(with_numbered_months, lines))


def _sheet_lines(content: bytes, path: Path, sheet: str | int | None) -> Lines:
    import openpyxl

    pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    for page in pages:
        page.reset_dimensions()  # Some programs state too small a size.
    if sheet is None:
        chosen = [p for p in pages if any({int, float} & set(map(type, row)) for row in p.values)]
        chosen = chosen or pages[:1]
    else:  # A workbook's names differ by more than their case.
        chosen = [page for number, page in enumerate(pages, 1) if number == sheet]
        chosen = chosen or [p for p in pages if p.title.casefold() == str(sheet).casefold()]
    if not chosen:
        raise InputError(f"{path}: {unknown_name('sheet', sheet, [page.title for page in pages])}")
    page, *others = chosen
    if others:
        raise InputError(
            f"{path} has numbers in the sheets {', '.join(repr(each.title) for each in chosen)}. "
            f'Keep one, or in [initial] and [data] name it, as in sheet = "{page.title}".'
        )
    lines = tabbed(map(_cell, row, (None, *row)) for row in page.values)
    if not any(line.strip('\t"') for line in lines):
        raise InputError(
            f"{path}, sheet {page.title!r} is empty. If it holds formulas, open it in a "
            "spreadsheet program and save it, so that it holds their values too."
        )
    return Lines(f"{path}, sheet {page.title!r}", _with_plain_dates(lines), "\t")


def _cell(value: Any, before: Any) -> Any:
    if isinstance(before, datetime):  # A duration that follows a date is a time of that day.
        value = "24:00:00" if value in _END_OF_DAY else value
    elif isinstance(value, timedelta):
        value = value.total_seconds()
    return str(value).lower() if isinstance(value, bool) else value
