"""What a fit returns. Opening and drawing one needs neither DOLFINx nor MPI."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kdv_dolfinx.case.frozen import frozen
from kdv_dolfinx.output.documents import write_json
from kdv_dolfinx.output.folder import FIT
from kdv_dolfinx.plots import try_drawing
from kdv_dolfinx.plots.text_table import column_table, html_table
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.runtime.reporter import PythonReporter
from kdv_dolfinx.runtime.tracebacks import short_traceback

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """A finished fit, whole on every rank. docs/fitting.md lists its attributes."""

    def __init__(
        self, document: Mapping[str, Any], solution: Solution, folder: Path | None
    ) -> None:
        """Take the content of fit.json, in which None stands for what is not finite."""
        self.solution = solution
        self.folder = folder
        self.values = _numbers(document["values"])
        self.errors = _numbers(document["errors"], gap=np.inf)
        self.start = _numbers(document["start"])
        self.nodes = _numbers(document["nodes"])
        self.points = _numbers(document["points"])
        covariance = np.array(document["covariance"], float)
        np.fill_diagonal(
            covariance, np.where(np.diag(covariance) >= 0, np.diag(covariance), np.inf)
        )
        self.covariance = frozen(covariance)
        self.misfit = float(document["misfit"])
        self.start_misfit = float(document["start_misfit"])
        self.warnings = frozen(document["warnings"])

    def _cells(self) -> dict[str, list[str]]:
        names = [
            name + (f"({node:.6g})" if name in self.nodes else "")
            for name in self.values
            for node in self.nodes.get(name, [0])
        ]
        columns = {"start": self.start, "value": self.values, "standard error": self.errors}
        return {"unknown": names} | {
            head: [format(number, layout) for number in np.hstack(list(column.values()))]
            for (head, column), layout in zip(columns.items(), (".6g", ".7g", ".2g"), strict=True)
        }

    def _footing(self) -> str:
        return (
            f"The misfit to {len(self.points['t']):,} measured values is {self.misfit:.3g}, "
            f"from {self.start_misfit:.3g} at the start."
        )

    def table(self) -> str:
        """Return the lines that the command line prints."""
        return f"{column_table(self._cells())}\n\n{self._footing()}"

    def __repr__(self) -> str:
        return "\n".join([self.table(), *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return html_table(self._footing(), self._cells(), " ".join(self.warnings))

    @short_traceback
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        format: str | None = None,
        dpi: float | None = None,
    ) -> "Figure":
        """Draw the measurements, the fit and the residuals. See `Solution.plot`."""
        from kdv_dolfinx.plots.fit import draw_fit
        from kdv_dolfinx.plots.request import Request

        tables = {name: (x, self.values[name], self.errors[name]) for name, x in self.nodes.items()}
        request = Request(path, None, title, labels, units, format, dpi)
        return draw_fit(self.points, tables, self.solution._frames, self._footing(), request)

    @short_traceback
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the solution's folder with fit.json and fit.png. Call it on one rank."""
        self.solution.save(folder, overwrite=overwrite)
        arrays = ("values", "errors", "start", "nodes", "points")
        document = {
            key: {name: np.asarray(value).tolist() for name, value in getattr(self, key).items()}
            for key in arrays
        }
        others = {key: getattr(self, key) for key in ("misfit", "start_misfit", "warnings")}
        write_json(Path(folder, FIT), others | {"covariance": self.covariance.tolist()} | document)
        for failure in try_drawing(lambda: self.plot(Path(folder, "fit.png"))):
            PythonReporter().warn(failure)


def _numbers(named: Mapping[str, Any], gap: float = np.nan) -> dict[str, Any]:
    arrays = {name: np.array(value, float) for name, value in named.items()}
    arrays = {name: np.where(np.isnan(array), gap, array) for name, array in arrays.items()}
    return frozen({name: array if array.ndim else float(array) for name, array in arrays.items()})
