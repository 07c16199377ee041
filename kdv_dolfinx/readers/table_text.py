"""Tables in CSV, TSV and whitespace-separated text."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.table_columns import Columns
from kdv_dolfinx.readers.table_layout import find_headers, find_shape, find_start
from kdv_dolfinx.readers.table_numbers import is_ambiguous, is_missing, is_number, parse_columns
from kdv_dolfinx.readers.table_rows import WHITESPACE, find_delimiter, split_rows
from kdv_dolfinx.readers.text import read_text

MAX_TEXT_BYTES = 512 * 2**20
MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 100_000
MAX_LINES_ABOVE_DATA = 1000
_MAX_PROBE_CHARACTERS = 500_000


class TextTable:
    """A text file's table. Its layout comes from its first lines."""

    def __init__(self, path: Path) -> None:
        self.source = str(path)
        self._lines = _read_lines(path)
        probe = self._lines[: 4 * MAX_LINES_ABOVE_DATA]
        probe = probe[: np.cumsum(list(map(len, probe))).searchsorted(_MAX_PROBE_CHARACTERS) + 1]
        self._delimiter = find_delimiter(probe)
        rows = list(split_rows(probe, self._delimiter, 0))
        cells = [row for _, row in rows]
        shape = find_shape(cells)
        if shape is None:
            raise InputError(
                f"{path} has no rows of numbers. Save it as a table, with commas, semicolons, "
                "tabs or spaces between the columns."
            )
        self._shape = shape
        self._start = rows[find_start(cells, shape)][0]
        self.headers = find_headers(probe[: self._start], self._delimiter, shape)
        data = [row for index, row in rows if index >= self._start]
        usual = [row for row in data if len(row) <= shape.length] + self.headers[:1]
        filled = {index for row in usual for index, cell in enumerate(row) if cell}
        self.width = max(filled | set(shape.numeric)) + 1
        self.headers = [header[: self.width] for header in self.headers]
        # A column that is mostly gaps must not be passed over as if it were text.
        self.numeric = [
            index
            for index in sorted(filled | set(shape.numeric))
            if index in shape.numeric
            or any(is_number(row[index]) for row in data if index < len(row))
        ]

    def read(self, indices: Sequence[int]) -> Columns:
        """Return the columns with these indices."""
        cells: list[list[str]] = [[] for _ in indices]
        targets = list(zip(indices, cells, strict=True))
        starts, last_needed = [], max(indices)
        for start, row in split_rows(self._lines, self._delimiter, self._start):
            if row in self.headers[:2]:
                continue  # Joined files repeat their header.
            if len(row) != self._shape.length and self._is_shifted(row):
                row = []
            if len(row) <= last_needed:
                row += [""] * (last_needed + 1 - len(row))
            starts.append(start)
            for index, column in targets:
                column.append(row[index])
        while starts and not self._shape.may_be_data(self._row(starts[-1])):
            starts.pop()
            for column in cells:
                column.pop()
        return Columns(
            self.source,
            parse_columns(cells),
            place=lambda row: f"row {starts[row] + 1}",
            fault=lambda column, row: self._fault(self._row(starts[row]), indices[column]),
        )

    def _row(self, start: int) -> list[str]:
        return next(split_rows(self._lines, self._delimiter, start))[1]

    def _is_shifted(self, row: Sequence[str]) -> bool:
        """Tell whether a row's cells may stand in the wrong columns."""
        if self._delimiter == WHITESPACE and len(row) <= self._shape.numeric[-1]:
            return True
        if len(row) <= max(self.width, self._shape.length):
            return False
        if not self._shape.is_complete(row):
            return True
        after = row[self._shape.numeric[-1] + 1 :]
        return is_number(after[0]) if after else False

    def _fault(self, row: Sequence[str], index: int) -> str:
        remark = "If the row is not data, start it with #."
        if len(row) != self._shape.length and self._is_shifted(row):
            remedy = (
                "Write NaN in each empty cell."
                if len(row) < self.width
                else "Remove thousands separators, and quote cells that hold the delimiter."
            )
            return (
                f"it has {len(row)} cell{'s' * (len(row) != 1)} where the table has "
                f"{self.width}, so its columns are unclear. {remedy} {remark}"
            )
        name = self.headers[0][index : index + 1] if self.headers else []
        column = f"column {name[0]!r}" if any(name) else f"column {index + 1}"
        cell = row[index] if index < len(row) else ""
        if is_ambiguous(cell):
            return (
                f"{cell!r} in {column} is ambiguous: the mark may be decimal or group thousands. "
                "Save the file with decimal points and no thousands separators."
            )
        if is_missing(cell):
            found = f"holds {cell!r}" if cell else "is empty"
            return f"{column} {found}. Fill in the value or remove the row."
        return f"{cell[:40]!r} in {column} is not a number. Correct it. {remark}"


def _read_lines(path: Path) -> list[str]:
    text = read_text(path, limit=MAX_TEXT_BYTES)
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Export the table again.")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has over {MAX_LINES:,} lines. Keep only those that are needed.")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(
            f"{path} has a line of over {MAX_LINE_LENGTH:,} characters. "
            "Save it with one row for each x."
        )
    return lines
