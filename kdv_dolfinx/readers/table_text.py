"""Tables in CSV, TSV and whitespace-separated text, and workbooks' sheets."""

from collections.abc import Sequence

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.options import Reading
from kdv_dolfinx.readers.stamp_columns import Stamps
from kdv_dolfinx.readers.stamps import array_seconds
from kdv_dolfinx.readers.table_columns import Columns, split_time
from kdv_dolfinx.readers.table_layout import find_headers, find_shape, find_start
from kdv_dolfinx.readers.table_lines import Lines
from kdv_dolfinx.readers.table_numbers import is_ambiguous, is_missing, is_number, parse_columns
from kdv_dolfinx.readers.table_rewrites import in_columns, with_whole_stamps, without_size
from kdv_dolfinx.readers.table_rows import WHITESPACE, empty_cell, split_rows


class TextTable:
    """A text file's table. Its layout comes from its first lines."""

    ordered = True

    def __init__(self, lines: Lines) -> None:
        lines = with_whole_stamps(in_columns(without_size(lines)))
        self.source = lines.source
        self._lines = lines.lines
        self._delimiter = lines.delimiter
        self._place = lines.place
        rows = lines.first_rows
        self._across = "column" if lines.noun == "row" else "row"
        cells = [row for _, row in rows]
        shape = find_shape(cells)
        if shape is None:
            raise InputError(
                f"{self.source} has no rows of numbers. Save it as a table, with commas, "
                "semicolons, tabs or spaces between the columns."
            )
        self._shape = shape
        self._start = rows[find_start(cells, shape)][0]
        self.headers = find_headers(lines.probe[: self._start], self._delimiter, shape)
        data = [row for index, row in rows if index >= self._start]
        usual = [row for row in data if len(row) <= shape.length] + self.headers[:1]
        filled = {index for row in usual for index, cell in enumerate(row) if cell}
        self.width = max(filled | set(shape.numeric)) + 1
        self.headers = [header[: self.width] for header in self.headers]
        # A column that is mostly gaps must not be passed over as if it were text.
        numeric = [
            index
            for index in sorted(filled | set(shape.numeric))
            if index in shape.numeric
            or any(is_number(row[index]) for row in data if index < len(row))
        ]
        whole = [row for row in data if shape.is_complete(row)]
        some = [[row[i] for row in whole] if i in shape.numeric else [] for i in range(self.width)]
        self._stamps = Stamps(self.headers, some)
        self.numeric = self._stamps.candidates(numeric)
        self.times = set(self._stamps.columns)
        self.grids: dict[int, list[int]] = {}

    def read(self, indices: Sequence[int], reading: Reading, arguments: int = 1) -> Columns:
        """Return the columns with these indices."""
        time, others = split_time(self, indices, arguments)
        parts = self._stamps.parts(indices[time], others, reading, self.source)
        starts, cells = self._cells([*others, *parts.values()] if parts else indices)
        if self.width == 1 and (line := empty_cell(self._lines)) is not None:
            raise InputError(
                f"{self.source}, {self._place(line)} is empty. Fill it in or remove the row."
            )
        if parts:
            seconds, start = self._stamps.seconds(parts, cells[len(others) :], reading, self.source)
            numbers = list(parse_columns(cells[: len(others)])) if others else []
            numbers.insert(time, seconds)
        else:
            numbers = list(parse_columns(cells))
            numbers[time], start = array_seconds(numbers[time], {}, reading, self.source)
        return Columns(
            self.source,
            np.array(numbers),
            place=lambda row: self._place(starts[row]),
            fault=lambda column, row: self._fault(
                self._row(starts[row]), indices[column], list(parts.values()) * (column == time)
            ),
            origin=start,
            blanks=lambda: self._blanks(starts),
            arguments=arguments,
        )

    def _cells(self, indices: Sequence[int]) -> tuple[list[int], list[list[str]]]:
        """Return the line of each row of data, and the cells of these columns."""
        cells: list[list[str]] = [[] for _ in indices]
        targets = list(zip(indices, cells, strict=True))
        starts = []
        last_needed = max(indices)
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
        return starts, cells

    def _blanks(self, starts: Sequence[int]) -> dict[int, str]:
        return {
            row: self._place(line)
            for row in range(1, len(starts))
            for line in range(starts[row - 1] + 1, starts[row])
            if not self._lines[line].strip(' \t",;|')
        }

    def _name(self, index: int) -> str:
        name = self.headers[0][index : index + 1] if self.headers else []
        return f"{self._across} {name[0]!r}" if any(name) else f"{self._across} {index + 1}"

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

    def _fault(self, row: Sequence[str], index: int, parts: Sequence[int]) -> str:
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
        column = self._name(index)
        cell = row[index] if index < len(row) else ""
        if is_ambiguous(cell):
            return (
                f"{cell!r} in {column} is ambiguous: the mark may be decimal or group thousands. "
                "Save the file with decimal points and no thousands separators."
            )
        if is_missing(cell):
            found = f"holds {cell!r}" if cell else "is empty"
            return f"{column} {found}. Fill in the value or remove the row."
        if parts:
            stamp = " ".join(row[i] for i in parts if i < len(row))
            return f"{stamp[:40]!r} in {column} is no time stamp like the others. Correct it."
        return f"{cell[:40]!r} in {column} is not a number. Correct it. {remark}"
