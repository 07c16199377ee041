"""A table of results, for the terminal, as CSV and as LaTeX."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kdv_dolfinx.output.documents import DOCUMENT_VERSION, write_csv
from kdv_dolfinx.output.writing import replacing
from kdv_dolfinx.plots import text_table

PERCENT = "#.3g"
_LATEX = str.maketrans({c: f"\\{c}" for c in "%_&#"} | {"^": r"\^{}", "|": r"\textbar{}"})


class PrintedTable:
    """Columns of equal length, by their keys in CSV and JSON. None marks what is missing."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.notes = ""
        self.columns: dict[str, Sequence[Any]] = {}
        self.curves: dict[str, Sequence[Any]] = {}  # those drawn, by their names in the legend
        self._printed: list[list[str]] = []  # each column, under its header

    def add(self, key: str, header: str, layout: str, values: Sequence, curve: str = "") -> None:
        self.columns[key] = values
        self._printed.append([header, *(text_table.cell(v, layout).rstrip(".") for v in values)])
        if curve:
            self.curves[curve] = values

    def add_errors(self, key: str, header: str, errors: list, curve: str = "") -> None:
        """Add errors in per cent, and their orders: each mesh is twice as fine as the last."""
        pairs = zip([None, *errors], errors, strict=False)
        orders = [math.log2(last / own) if last and own else None for last, own in pairs]
        self.add(f"{key}_percent", header, PERCENT, errors, curve)
        self.add(f"{key}_rate", "rate", ".2f", orders)

    def rows(self) -> list[dict[str, Any]]:
        rows = zip(*self.columns.values(), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in rows]

    def text(self) -> str:
        header, *rows = zip(*self._printed, strict=True)
        body = text_table.table(header, rows)
        return "\n\n".join([self.title, body, textwrap.fill(self.notes, 100)])

    def latex(self) -> str:
        """Return a table environment that needs no package."""
        header, *rows = zip(*self._printed, strict=True)
        lines = [
            r"\begin{table}",
            r"  \centering\small",
            rf"  \begin{{tabular}}{{r|{'r' * (len(header) - 1)}}}",
            rf"    {' & '.join(text.translate(_LATEX) for text in header)} \\ \hline",
            *(rf"    {' & '.join(map(_mathematics, row))} \\" for row in rows),
            r"  \end{tabular}",
            rf"  \caption{{{f'{self.title}. {self.notes}'.translate(_LATEX)}}}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def write(self, stem: Path) -> None:
        rows = [row | {"format_version": DOCUMENT_VERSION} for row in self.rows()]
        write_csv(stem.with_suffix(".csv"), rows)
        with replacing(stem.with_suffix(".tex")) as partial:
            partial.write_text(self.latex(), encoding="utf-8")


def _mathematics(number: str) -> str:
    digits, _, exponent = number.partition("e")
    return rf"${digits} \cdot 10^{{{int(exponent)}}}$" if exponent else number and f"${number}$"
