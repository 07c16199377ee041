"""What is found from a case without a run: a table that prints, plots and saves."""

import abc
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.documents import plain, write_rows
from kdv_dolfinx.output.writing import write_error
from kdv_dolfinx.plots import try_drawing
from kdv_dolfinx.plots.text_table import cell, column_table, html_table
from kdv_dolfinx.results.description import case_attributes
from kdv_dolfinx.runtime.launcher import launcher_rank
from kdv_dolfinx.runtime.reporter import PythonReporter
from kdv_dolfinx.runtime.tracebacks import short_traceback
from kdv_dolfinx.symbolic.waves import Waves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from kdv_dolfinx.plots.lettering import Labels
    from kdv_dolfinx.problem.equation import Equation

FORMAT_VERSION = 1

Columns = dict[str, np.ndarray]


class Report(abc.ABC):
    """A table and its picture.

    Attributes:
        stem: The name of its files.
        warnings: The doubts about this result.
    """

    stem: ClassVar[str]
    _row: ClassVar[str]  # what a row stands for

    def __init__(self, case: Case, fields: Sequence[str], warnings: Sequence[str] = ()) -> None:
        self._case = case
        self._fields = list(fields)
        self.warnings = list(warnings)

    @abc.abstractmethod
    def _columns(self) -> Columns: ...

    @abc.abstractmethod
    def _summary(self) -> str: ...

    @abc.abstractmethod
    def _draw(self, axes: "Axes", words: "Labels") -> None: ...

    def _printed(self) -> Columns:
        return self._columns()

    def _footing(self) -> str:
        return ""

    def _files(self) -> dict[str, Columns]:
        return {self.stem: self._columns()}

    def _judge(self, equation: "Equation", x: np.ndarray, u: np.ndarray) -> None:
        """Warn if the form finds itself no fair model of this period of the first field."""
        self.warnings += equation.doubts(Waves(x, np.array([self._case.time.start]), u[None], True))

    def with_warnings(self) -> Self:
        """Issue the warnings, on the first rank."""
        for text in self.warnings if not launcher_rank() else ():
            PythonReporter().warn(text)
        return self

    @property
    def rows(self) -> list[dict[str, float]]:
        """The rows of the saved table."""
        columns = {name: values.tolist() for name, values in self._columns().items()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def table(self) -> str:
        """Return what the command line prints."""
        cells = self._cells()
        body = column_table(cells) if any(cells.values()) else ""
        return "\n\n".join(filter(None, (self._heading(), body, self._footing())))

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return html_table(self._heading(), self._cells(), self._footing())

    def _heading(self) -> str:
        text = self._summary()
        has_title = "title" in self._case.tables
        return f"{self._case.title}: {text}" if has_title else text[0].upper() + text[1:]

    def _cells(self) -> dict[str, list[str]]:
        return {name: [cell(v, ".7g") for v in values] for name, values in self._printed().items()}

    @short_traceback
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: "Axes | None" = None,
        title: str | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        format: str | None = None,
        dpi: float | None = None,
        **options: Any,
    ) -> "Figure":
        """Draw it. The arguments are those of `Solution.plot`; solitons also take a time `t`."""
        from kdv_dolfinx.plots.lettering import Labels
        from kdv_dolfinx.plots.picture import new_figure
        from kdv_dolfinx.plots.request import Request
        from kdv_dolfinx.problem.equation import Equation

        request = Request(path, ax, title, labels, units, format, dpi)
        words = Labels.stored(self._case.output.labels, Equation(self._case).units)
        words = words.updated(**request.words(["x", "t", *self._fields, *self._columns()]))
        axes = ax or new_figure(self._heading(), 9, 4).subplots()
        self._draw(axes, words, **options)
        return request.deliver(axes.figure.figure)

    @short_traceback
    def to_xarray(self) -> Any:
        """Return the table as an `xarray.Dataset`."""
        import xarray

        about = case_attributes({"case": plain(self._case.tables), "warnings": self.warnings})
        variables = {name: (self._row, values) for name, values in self._columns().items()}
        return xarray.Dataset(variables, attrs={"title": self._case.title, **about})

    @short_traceback
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table as CSV, and the picture unless the case asks for none."""
        folder = Path(folder)
        tables = {folder / f"{stem}.csv": columns for stem, columns in self._files().items()}
        picture = folder / f"{self.stem}.png"
        if not overwrite and (taken := next(filter(os.path.lexists, (*tables, picture)), None)):
            raise InputError(
                f"{folder} already holds {taken.name}. Choose another output folder, or replace "
                "it with --overwrite (overwrite=True in Python)."
            )
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(folder, error) from None
        for path, columns in tables.items():
            header = [*columns, "format_version"]
            rows = zip(*(values.tolist() for values in columns.values()), strict=True)
            write_rows(path, header, ((*row, FORMAT_VERSION) for row in rows))
        if self._case.output.plot:
            for failure in try_drawing(lambda: self.plot(picture)):
                PythonReporter().warn(failure)
