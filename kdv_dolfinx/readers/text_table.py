"""Tables in CSV, TSV and whitespace-separated text, and workbooks' sheets."""

from collections.abc import Sequence

import numpy as np

from kdv_dolfinx.errors import InputError, counted
from kdv_dolfinx.readers.arrays import NamedArray
from kdv_dolfinx.readers.cells import WHITESPACE, is_ambiguous, is_missing, is_number, parse_columns
from kdv_dolfinx.readers.layout import find_layout
from kdv_dolfinx.readers.lines import Lines
from kdv_dolfinx.readers.table import Table


class TextTable(Table):
    """A table whose first lines tell its columns. Only those that are read are loaded in full."""

    def __init__(self, text: Lines) -> None:
        layout = find_layout(text)
        self._layout = layout
        self.text = layout.text
        self.noun = layout.text.noun
        data = [row for line, row in self.text.first_rows.items() if line >= layout.start]
        usual = [row for row in data if len(row) <= layout.length] + layout.headers[:1]
        filled = {i for row in usual for i, cell in enumerate(row) if cell} | set(layout.numeric)
        width = max(filled) + 1
        # A column that is mostly gaps must not be passed over as if it were text.
        numeric = {i for i in filled if any(is_number(row[i]) for row in data if i < len(row))}
        whole = list(filter(layout.is_complete, data))
        cells = [[row[i] for row in whole] if i in layout.numeric else [] for i in range(width)]
        headers = [header[:width] for header in layout.headers]
        super().__init__(text.source, headers, cells, numeric | set(layout.numeric))

    def _load(self, numbers: Sequence[int], stamps: Sequence[int]) -> dict[int, NamedArray]:
        header = max((i for i in self.text.first_rows if i < self._layout.start), default=0)
        if self.width == 1 and (line := self.text.empty_cell(header)) is not None:
            raise InputError(f"{self.text.place(line)} is empty. Fill it in or remove the row.")
        cells: dict[int, list[str]] = {index: [] for index in (*numbers, *stamps)}
        lines: list[int] = []
        self.lines = lines
        for line, row in self.text.rows(self._layout.start):
            if row in self.headers[:2]:
                continue  # Joined files repeat their header.
            length = 0 if self._is_shifted(row) else len(row)
            lines.append(line)
            for index, column in cells.items():
                column.append(row[index] if index < length else "")
        while lines and not self._layout.may_be_data(self._row(len(lines) - 1)):
            lines.pop()  # a footer
        parsed = parse_columns([cells[index][: len(lines)] for index in numbers])
        data = dict(zip(numbers, parsed, strict=True))
        data |= {index: np.array(cells[index][: len(lines)], object) for index in stamps}
        return {index: NamedArray("", array) for index, array in data.items()}

    def _row(self, row: int) -> list[str]:
        return next(self.text.rows(self.lines[row]))[1]

    def _is_shifted(self, row: Sequence[str]) -> bool:
        """Tell whether a row's cells may stand in the wrong columns."""
        if len(row) == self._layout.length:
            return False
        after = row[self._layout.numeric[-1] :]
        if len(row) <= max(self.width, self._layout.length):
            return self.text.delimiter == WHITESPACE and not after
        return not self._layout.is_complete(row) or is_number(after[1])

    def _fault(self, row: int, index: int, parts: Sequence[int]) -> str:
        cells = self._row(row)
        remark = "If the row is not data, start it with #."
        if self._is_shifted(cells):
            remedy = "Remove thousands separators, and quote cells that hold the delimiter."
            if len(cells) < self.width:
                remedy = "Write NaN in each empty cell."
            return (
                f"it has {counted(len(cells), 'cell')} where the table has "
                f"{self.width}, so its columns are unclear. {remedy} {remark}"
            )
        column = f"{'column' if self.noun == 'row' else 'row'} {self.label(index)}"
        cells += [""] * self.width
        cell = cells[index]
        if is_ambiguous(cell):
            return (
                f"{cell!r} in {column} is ambiguous: the mark may be decimal or group thousands. "
                "Save the file with decimal points and no thousands separators."
            )
        if is_missing(cell):
            found = f"holds {cell!r}" if cell else "is empty"
            return f"{column} {found}. Fill in the value or remove the row."
        if stamp := " ".join(cells[part] for part in parts).strip():
            return f"{stamp[:40]!r} in {column} is no time stamp like the others. Correct it."
        return f"{cell[:40]!r} in {column} is not a number. Correct it. {remark}"
