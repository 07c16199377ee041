"""What a fit returns. Opening and drawing one needs neither DOLFINx nor MPI."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.frozen import frozen
from kdv_dolfinx.errors import short_traceback
from kdv_dolfinx.output.documents import write_json
from kdv_dolfinx.output.folder import FIT
from kdv_dolfinx.results.base import Tabular, draw_or_warn
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.results.unchanging import Unchanging


class Fit(Unchanging, Tabular):
    """A finished fit, whole on every rank. docs/fitting.md lists its attributes."""

    def __init__(self, stored: Mapping[str, Any], solution: Solution, folder: Path | None) -> None:
        """Take the content of fit.json, in which None stands for what is not finite."""
        self.solution = solution
        self.folder = folder
        self.values = _numbers(stored["values"])
        self.errors = _numbers({name: stored["errors"][name] for name in self.values}, np.inf)
        self.start = _numbers({name: stored["start"][name] for name in self.values})
        self.nodes = _numbers(stored["nodes"])
        self.points = _numbers(stored["points"])
        self.misfit = float(stored["misfit"])
        self.start_misfit = float(stored["start_misfit"])
        self.warnings = frozen(stored["warnings"])
        covariance = np.array(stored["covariance"], float)
        np.fill_diagonal(covariance, np.nan_to_num(np.diag(covariance), nan=np.inf, posinf=np.inf))
        # A tool may reorder JSON's keys, so each number finds its row by its standard error.
        ranks = np.hstack(list(self.errors.values())).argsort(stable=True).argsort()
        rows = np.diag(covariance).argsort(stable=True)[ranks]
        self.covariance = frozen(covariance[np.ix_(rows, rows)])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(frozen(state))

    def _text(self) -> tuple[str, dict[str, list[str]], str]:
        names = [
            name + (f"({node:.6g})" if name in self.nodes else "")
            for name in self.values
            for node in self.nodes.get(name, [0])
        ]
        columns = {"start": self.start, "value": self.values, "standard error": self.errors}
        cells = {
            head: [format(number, layout) for number in np.hstack(list(column.values()))]
            for (head, column), layout in zip(columns.items(), (".6g", ".7g", ".2g"), strict=True)
        }
        footing = (
            f"The misfit to {len(self.points['t']):,} measured values is {self.misfit:.3g}, "
            f"from {self.start_misfit:.3g} at the start."
        )
        return "", {"unknown": names} | cells, footing

    @short_traceback
    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Any:
        """Draw the measurements, the fit and the residuals. The options are a `Solution`'s."""
        from kdv_dolfinx.plots.fit import draw_fit
        from kdv_dolfinx.plots.picture import Request

        tables = {name: (x, self.values[name], self.errors[name]) for name, x in self.nodes.items()}
        request = Request.of(path, options, without=["ax"])
        return draw_fit(self.points, tables, self.solution._frames, self._text()[2], request)

    @short_traceback
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the solution's folder with fit.json and fit.png. Call it on one rank."""
        self.solution.save(folder, overwrite=overwrite)
        stored = {key: getattr(self, key) for key in ("misfit", "start_misfit", "warnings")}
        stored["covariance"] = self.covariance.tolist()
        for key in ("values", "errors", "start", "nodes", "points"):
            stored[key] = {name: np.array(own).tolist() for name, own in getattr(self, key).items()}
        write_json(Path(folder, FIT), stored)
        draw_or_warn(lambda: self.plot(Path(folder, "fit.png")))


def _numbers(named: Mapping[str, Any], gap: float = np.nan) -> dict[str, Any]:
    arrays = {name: np.array(value, float) for name, value in named.items()}
    return frozen({name: np.where(np.isnan(array), gap, array) for name, array in arrays.items()})
