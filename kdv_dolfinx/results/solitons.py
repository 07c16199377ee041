"""The solitons that a case's initial data will become, found without a run."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.documents import DOCUMENT_VERSION, plain
from kdv_dolfinx.output.writing import replacing, write_error
from kdv_dolfinx.plots import try_drawing
from kdv_dolfinx.plots.text_table import cell, column_table, html_table
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.results.description import case_attributes
from kdv_dolfinx.runtime.progress import PythonReporter
from kdv_dolfinx.runtime.tracebacks import short_traceback
from kdv_dolfinx.scattering.prediction import predict
from kdv_dolfinx.scattering.recognition import as_kdv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TABLE = "solitons.csv"
PICTURE = "solitons.png"
_COLUMNS = ("height", "speed", "position", "width", "mass", "energy")


class Solitons:
    """Waves height sech^2((x - position - speed (t - start)) / width), by falling |height|.

    Attributes:
        height, speed, position, width: An entry for each soliton.
        mass, energy: Their integrals of u and of u^2.
        radiation: The shares of the data's "mass" and "energy" that no soliton carries. The first
            is None if the data has no mass.
        warnings: The doubts about this result.
    """

    def __init__(self, case: Case) -> None:
        problem = Problem(case)
        self._case = case
        self._data = problem.initial
        self._kdv = as_kdv(problem)
        self._field = problem.equation.fields[0]
        self._start = case.time.start
        found = predict(self._data, self._kdv, periodic=case.domain.periodic)
        self._found = found
        self.height = found.height
        self.speed = found.speed
        self.position = found.position
        self.width = found.width
        self.mass = found.mass
        self.energy = found.energy
        self.warnings = list(found.warnings)
        if any(end.kind != "open" or end.values for end in case.ends):
            self.warnings.append(
                "These are the solitons of the initial data on the whole line. What the conditions "
                "at the ends send in or reflect is left out: use `run` for that."
            )
        widths = np.diff(self._data.nodes)
        mass = float(widths @ self._data.coefficients[0, :, 0])
        energy = self._data.norm() ** 2
        has_mass = abs(mass) > SLACK * np.sqrt(energy * widths.sum())  # the most that it could have
        self.radiation = {
            "mass": float(1 - self.mass.sum() / mass) if has_mass else None,
            "energy": float(max(1 - self.energy.sum() / energy, 0)) if energy else None,
        }

    def __len__(self) -> int:
        return len(self.height)

    @property
    def rows(self) -> list[dict[str, float]]:
        """The rows of solitons.csv, a dict for each soliton."""
        return [{n: float(getattr(self, n)[i]) for n in _COLUMNS} for i in range(len(self))]

    def __call__(self, x: ArrayLike, t: ArrayLike) -> Any:
        """Return the sum of the solitons, to which the solution tends once they have parted."""
        return self._found(np.asarray(x, float), np.asarray(t, float) - self._start)

    def table(self) -> str:
        """Return the table that the command line prints."""
        parts = self._heading(), column_table(self._cells()) if len(self) else "", self._remainder()
        return "\n\n".join(filter(None, parts))

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return html_table(self._heading(), self._cells(), self._remainder())

    def _heading(self) -> str:
        count = f"{len(self) or 'no'} soliton{'s' * (len(self) != 1)}"
        return (
            f"{self._case.title}: {count}" if "title" in self._case.tables else count.capitalize()
        )

    def _cells(self) -> dict[str, list[str]]:
        return {name: [cell(value, ".7g") for value in getattr(self, name)] for name in _COLUMNS}

    def _remainder(self) -> str:
        shares = [
            f"{100 * round(share, 7) + 0:.4g}% of the {name}"
            for name, share in self.radiation.items()
            if share is not None
        ]
        return f"Left to radiation: {' and '.join(shares)}." if shares else ""

    @short_traceback
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        t: float | None = None,
        ax: "Axes | None" = None,
        title: str | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        format: str | None = None,
        dpi: float | None = None,
    ) -> "Figure":
        """Draw the data and its solitons at a time `t`, by default once they have parted.

        The other arguments are those of `Solution.plot`.
        """
        from kdv_dolfinx.plots.lettering import Labels
        from kdv_dolfinx.plots.picture import new_figure
        from kdv_dolfinx.plots.request import Request
        from kdv_dolfinx.plots.solitons import soliton_train

        request = Request(path, ax, title, labels, units, format, dpi)
        words = Labels.stored(self._case.output.labels, self._case.output.units)
        words = words.updated(**request.words(["x", "t", self._field]))
        axes = ax or new_figure(self._heading(), 9, 4).subplots()
        train = self._data, self._found, self._kdv.advection
        soliton_train(axes, *train, (self._start, t), words, self._field, self._remainder())
        return request.deliver(axes.figure.figure)

    @short_traceback
    def to_xarray(self) -> Any:
        """Return the table as an `xarray.Dataset` along `soliton`."""
        import xarray

        about = case_attributes({"case": plain(self._case.tables), "warnings": self.warnings})
        about |= {f"radiation_{k}_share": v for k, v in self.radiation.items() if v is not None}
        variables = {name: ("soliton", getattr(self, name)) for name in _COLUMNS}
        return xarray.Dataset(variables, attrs={"title": self._case.title, **about})

    @short_traceback
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write solitons.csv, and solitons.png unless the case asks for no picture."""
        folder = Path(folder)
        if not overwrite and any(os.path.lexists(folder / name) for name in (TABLE, PICTURE)):
            raise InputError(
                f"{folder} already holds solitons. Choose another output folder, or replace them "
                "with --overwrite (overwrite=True in Python)."
            )
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(folder, error) from None
        with replacing(folder / TABLE) as partial, partial.open("w", newline="") as file:
            writer = csv.DictWriter(file, [*_COLUMNS, "format_version"], lineterminator="\n")
            writer.writeheader()
            writer.writerows(row | {"format_version": DOCUMENT_VERSION} for row in self.rows)
        if self._case.output.plot:
            for failure in try_drawing(lambda: self.plot(folder / PICTURE)):
                PythonReporter().warn(failure)
