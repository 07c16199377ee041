"""A table of results, for the terminal, as CSV and as LaTeX."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kdv_dolfinx.output.documents import DOCUMENT_VERSION, write_csv
from kdv_dolfinx.output.writing import replacing
from kdv_dolfinx.plots import text_table

_LATEX = str.maketrans(
    {"%": r"\%", "_": r"\_", "^": r"\^{}", "|": r"\textbar{}", "&": r"\&", "#": r"\#"}
)


@dataclass(frozen=True)
class Column:
    """One quantity: its key in CSV and JSON, its header and number format for a reader."""

    key: str
    header: str
    layout: str
    values: Sequence[Any]


@dataclass(frozen=True)
class PrintedTable:
    """Columns of equal length, in which None marks what is missing. `name` names its files."""

    name: str
    title: str
    columns: list[Column]
    notes: str

    def __getitem__(self, key: str) -> Sequence[Any]:
        return {column.key: column.values for column in self.columns}[key]

    def rows(self) -> list[dict[str, Any]]:
        return [
            {column.key: column.values[index] for column in self.columns}
            for index in range(len(self.columns[0].values))
        ]

    def _cells(self) -> list[list[str]]:
        return [
            [text_table.cell(row[column.key], column.layout).rstrip(".") for column in self.columns]
            for row in self.rows()
        ]

    def text(self) -> str:
        body = text_table.table([column.header for column in self.columns], self._cells())
        return "\n\n".join([self.title, body, textwrap.fill(self.notes, 100)])

    def latex(self) -> str:
        """Return a table environment that needs no package."""
        header = [column.header.translate(_LATEX) for column in self.columns]
        body = [[f"${cell}$" if cell else "" for cell in map(_power, row)] for row in self._cells()]
        lines = [
            r"\begin{table}",
            r"  \centering\small",
            rf"  \begin{{tabular}}{{r|{'r' * (len(header) - 1)}}}",
            rf"    {' & '.join(header)} \\ \hline",
            *(rf"    {' & '.join(row)} \\" for row in body),
            r"  \end{tabular}",
            rf"  \caption{{{f'{self.title}. {self.notes}'.translate(_LATEX)}}}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def write(self, folder: Path) -> None:
        rows = [row | {"format_version": DOCUMENT_VERSION} for row in self.rows()]
        write_csv(folder / f"{self.name}.csv", rows)
        with replacing(folder / f"{self.name}.tex") as partial:
            partial.write_text(self.latex(), encoding="utf-8")


def _power(number: str) -> str:
    digits, _, exponent = number.partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else number
