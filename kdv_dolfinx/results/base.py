"""What results have in common."""

import abc
from collections.abc import Callable
from typing import Any

from kdv_dolfinx.plots import try_drawing
from kdv_dolfinx.plots.text_table import column_table, html_table
from kdv_dolfinx.runtime.reporter import PythonReporter


class Tabular(abc.ABC):
    """Prints as a table, in a terminal and in a notebook."""

    warnings: Any  # a list of sentences

    @abc.abstractmethod
    def _text(self) -> tuple[str, dict[str, list[str]], str]:
        """Return the heading, each column's cells by its header, and the footing."""

    def table(self) -> str:
        """Return what the command line prints."""
        heading, cells, footing = self._text()
        body = column_table(cells) if any(cells.values()) else ""
        return "\n\n".join(filter(None, (heading, body, footing)))

    def __repr__(self) -> str:
        return "\n".join([self.table(), *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        heading, cells, footing = self._text()
        return html_table(heading, cells, " ".join([footing, *self.warnings]))


def draw_or_warn(draw: Callable[[], object]) -> None:
    for failure in try_drawing(draw):
        PythonReporter().warn(failure)
