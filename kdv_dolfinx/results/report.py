"""What is found from a case without a run: a table that prints, plots and saves."""

import abc
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import InputError, short_traceback
from kdv_dolfinx.output.documents import plain, write_rows
from kdv_dolfinx.output.writing import writing_to
from kdv_dolfinx.plots.text_table import cell
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.results.base import Tabular, draw_or_warn
from kdv_dolfinx.results.description import case_attributes
from kdv_dolfinx.results.unchanging import Lent, Unchanging
from kdv_dolfinx.runtime.launcher import launcher_rank
from kdv_dolfinx.runtime.reporter import PythonReporter
from kdv_dolfinx.symbolic.waves import Waves

FORMAT_VERSION = 1

Columns = dict[str, np.ndarray]


class Report(Unchanging, Tabular):
    """A table and its picture, in files named `stem`. `warnings` has the doubts about it."""

    stem: ClassVar[str]
    _row: ClassVar[str]  # what a row stands for
    _own_options: ClassVar[tuple[str, ...]] = ()  # of `_draw`
    warnings = Lent()

    def __init__(self, case: Case, fields: Sequence[str], warnings: Sequence[str] = ()) -> None:
        self._case = case
        self._fields = list(fields)
        self.warnings = list(warnings)

    @abc.abstractmethod
    def _columns(self) -> Columns: ...

    @abc.abstractmethod
    def _shown(self) -> tuple[str, Columns, str]:
        """Return a summary, the part of the table that is printed, and a footing."""

    def _drawn(self) -> Columns:
        return self._columns()

    def _draw(self, axes: Any, words: Any) -> None:
        """Draw in Matplotlib's axes, with `Labels`: by default, each column against the first."""
        from kdv_dolfinx.plots.waves import curves

        (along, x), *others = ((words(name), values) for name, values in self._drawn().items())
        curves(axes, (along, ", ".join(dict(others))), x, dict(others))

    def _files(self) -> dict[str, Columns]:
        return {self.stem: self._columns()}

    def _doubt(self, *texts: str) -> None:
        vars(self)["warnings"] += texts

    def _judge(self, equation: Equation, x: np.ndarray, u: np.ndarray) -> None:
        """Warn if the form finds itself no fair model of this period of the first field."""
        self._doubt(*equation.doubts(Waves(x, np.array([self._case.time.start]), u[None], True)))

    def with_warnings(self) -> Self:
        """Issue the warnings, on the first rank."""
        for text in () if launcher_rank() else self.warnings:
            PythonReporter().warn(text)
        return self

    def _text(self) -> tuple[str, dict[str, list[str]], str]:
        summary, columns, footing = self._shown()
        has_title = "title" in self._case.tables
        heading = f"{self._case.title}: {summary}" if has_title else summary.capitalize()
        return heading, {n: [cell(v, ".7g") for v in own] for n, own in columns.items()}, footing

    @property
    def rows(self) -> list[dict[str, float]]:
        """The rows of the saved table."""
        columns = {name: values.tolist() for name, values in self._columns().items()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    @short_traceback
    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Any:
        """Draw it. The options are those of `Solution.plot`; solitons also take a time `t`."""
        from kdv_dolfinx.plots.lettering import Labels
        from kdv_dolfinx.plots.picture import Request, new_figure

        own = {name: options.pop(name) for name in self._own_options if name in options}
        request = Request.of(path, options, self._own_options)
        words = Labels(self._case.output.labels, Equation(self._case).units)
        request.relabel(words, ["x", "t", *self._fields, *self._columns()])
        axes = request.ax or new_figure(self._text()[0], 9, 4).subplots()
        self._draw(axes, words, **own)
        return request.deliver(axes.figure.figure)

    @short_traceback
    def to_xarray(self) -> Any:
        """Return the table as an `xarray.Dataset`."""
        import xarray

        about = case_attributes({"case": plain(self._case.tables), "warnings": self.warnings})
        variables = {name: (self._row, values.copy()) for name, values in self._columns().items()}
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
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
        for path, columns in tables.items():
            rows = zip(*(values.tolist() for values in columns.values()), strict=True)
            write_rows(path, [*columns, "format_version"], ((*row, FORMAT_VERSION) for row in rows))
        if self._case.output.plot:
            draw_or_warn(lambda: self.plot(picture))
