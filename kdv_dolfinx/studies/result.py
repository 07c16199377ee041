"""What a study returns, and opening any result. Neither needs DOLFINx or MPI."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kdv_dolfinx.drivers.replay import open_solution
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.documents import read_json
from kdv_dolfinx.output.ensemble import read_ensemble
from kdv_dolfinx.output.folder import ENSEMBLE, FIT, FRAMES, LEVELS, SUMMARY
from kdv_dolfinx.plots.text_table import column_table, html_table, tidy
from kdv_dolfinx.results.description import case_attributes
from kdv_dolfinx.results.fit import Fit
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.runtime.tracebacks import short_traceback
from kdv_dolfinx.studies.ensemble_result import Ensemble
from kdv_dolfinx.studies.table import columns, heading, is_sweep, stall

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Study:
    """A finished study.

    Attributes:
        rows: The rows of study.csv, a dict for each level.
        solutions: Each level's solution, or None where it failed.
        summary: The content of summary.json.
        folder: Where the files are, or None.
    """

    rows: list[dict[str, Any]]
    solutions: list[Solution | None]
    summary: dict[str, Any]
    folder: Path | None

    def table(self) -> str:
        """Return the table that the command line prints."""
        summary = self.summary
        return (
            f"{heading(summary)}\n\n{column_table(columns(summary))}\n\n{stall(summary)}".rstrip()
        )

    def __repr__(self) -> str:
        summary = self.summary
        first = f"<Study of {summary['key']} at {len(self.rows)} levels: {summary['status']}>"
        return f"{first}\n{self.table()}"

    def _repr_html_(self) -> str:
        return html_table(heading(self.summary), columns(self.summary), stall(self.summary))

    @short_traceback
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        y: str | Callable[[Solution], float] | None = None,
        ax: "Axes | None" = None,
        title: str | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        format: str | None = None,
        dpi: float | None = None,
    ) -> "Figure":
        """Draw a result against what was varied, and return the figure.

        Args:
            y: A column of `rows`, a function of a level's solution, or "profiles" for the end
                states. By default a refinement draws its errors, and a sweep its peaks and, if
                the figure is its own, its profiles. The others are those of `Solution.plot`.
        """
        from kdv_dolfinx.plots.picture import Request
        from kdv_dolfinx.plots.study import draw_study

        summary = self.summary
        if callable(y):
            name = getattr(y, "__name__", "").strip("<>").replace("lambda", "") or "result"
            found = [None if level is None else float(y(level)) for level in self.solutions]
            rows = [row | {name: value} for row, value in zip(self.rows, found, strict=True)]
            summary = summary | {"levels": rows}
            y = name
        runs = [level._frames if level else None for level in self.solutions]
        return draw_study(summary, runs, y, Request(path, ax, title, labels, units, format, dpi))

    @short_traceback
    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` along what was varied, with the columns and the frames.

        Failed levels, and times or points that only other levels have, hold NaN.
        """
        key = self.summary["key"]
        frames = {i: level._frames.to_xarray() for i, level in enumerate(self.solutions) if level}
        import xarray

        name = key.rpartition(".")[2]
        values = [row[key if is_sweep(key) else name] for row in self.rows]
        taken = {n for dataset in frames.values() for n in dataset.variables}
        if name in taken or (is_sweep(key) and name in self.rows[0].keys() - {key}):
            name = key.replace(".", "_") + "_" * ("." not in key)
        dataset = xarray.Dataset()
        if frames:
            parts = [part.expand_dims({name: [index]}) for index, part in frames.items()]
            dataset = xarray.concat(
                parts, name, join="outer", coords="different", compat="equals", data_vars="all"
            ).reindex({name: range(len(values))})
        for column in [n for n in self.rows[0] if n not in (key, name)]:
            cells = [row[column] for row in self.rows]
            if any(isinstance(cell, str) for cell in cells):
                dataset[column] = name, [cell or "" for cell in cells]
            elif any(cell is not None for cell in cells):
                dataset[column] = name, np.array(cells, float)
        is_numeric = all(isinstance(value, int | float) for value in values)
        dataset = dataset.assign_coords({name: values if is_numeric else tidy(values)})
        about = {
            "title": self.summary["case"].get("title", "study"),
            "varied": key,
            "status": self.summary["status"],
        }
        return dataset.assign_attrs(about | case_attributes(self.summary))


def as_folder(name: str, path: object) -> Path:
    """Return an argument that must name a folder."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{name} is {path!r}. Give the path of a folder.")
    return Path(path)


@short_traceback
def load(folder: str | os.PathLike[str]) -> Solution | Study | Ensemble | Fit:
    """Open the finished run, study, ensemble or fit in a folder."""
    path = as_folder("folder", folder)
    if (path / FIT).is_file():
        return Fit(read_json(path / FIT), open_solution(path), path)
    if (path / FRAMES).exists() or not (path / SUMMARY).is_file():
        return open_solution(path)
    summary = read_json(path / SUMMARY)
    if "members" in summary:
        return Ensemble(read_ensemble(path / ENSEMBLE), summary, path)
    if "levels" not in summary:
        return open_solution(path)
    solutions = [
        None if row["status"] == "failed" else open_solution(path / LEVELS / row["level"])
        for row in summary["levels"]
    ]
    return Study(summary["levels"], solutions, summary, path)
