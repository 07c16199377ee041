"""What a study returns, and opening any result. Neither needs DOLFINx or MPI."""

import copy
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.drivers.replay import open_solution
from kdv_dolfinx.errors import InputError, short_traceback
from kdv_dolfinx.output.datasets import damaged
from kdv_dolfinx.output.documents import read_json
from kdv_dolfinx.output.ensemble import read_ensemble
from kdv_dolfinx.output.folder import ENSEMBLE, FIT, FRAMES, LEVELS, SUMMARY
from kdv_dolfinx.plots.text_table import cell, tidy
from kdv_dolfinx.results.base import Tabular
from kdv_dolfinx.results.description import case_attributes
from kdv_dolfinx.results.fit import Fit
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.results.unchanging import Lent, Unchanging
from kdv_dolfinx.studies.ensemble_result import Ensemble

REFINEMENTS = {"cells": "domain.cells", "steps": "time.step", "degrees": "domain.degree"}
# Lower rates say nothing of the order. That of the degree is in digits for each.
_STALLED = {"domain.cells": 0.25, "time.step": 0.25, "domain.degree": 0.05}


def is_sweep(key: str) -> bool:
    return key not in REFINEMENTS.values()


@dataclass(init=False, repr=False)
class Study(Unchanging, Tabular):
    """A finished study. It never changes.

    Attributes:
        rows: The rows of study.csv, a dict for each level. The list is yours to sort or add to.
        solutions: Each level's solution, or None where it failed. This list is yours too.
        summary: The content of summary.json, as a copy.
        folder: Where the files are, or None.
    """

    rows: list[dict[str, Any]]
    solutions: list[Solution | None]
    summary: Any = Lent()  # noqa: RUF009 (a descriptor)
    folder: Path | None = None

    def __init__(
        self,
        rows: list[dict[str, Any]],
        solutions: list[Solution | None],
        summary: dict[str, Any],
        folder: Path | None,
    ) -> None:
        self._rows = rows
        self._solutions = solutions
        self.rows = copy.deepcopy(rows)
        self.solutions = list(solutions)
        self.summary = summary
        self.folder = folder

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles have one list of each kind."""
        private = {"_rows": state["summary"]["levels"], "_solutions": list(state["solutions"])}
        vars(self).update(private | state | {"rows": copy.deepcopy(state["rows"])})

    @property
    def warnings(self) -> list[str]:
        """The doubts about its levels."""
        return list(self.summary["warnings"])

    def __repr__(self) -> str:
        summary = self.summary
        first = f"<Study of {summary['key']} at {len(self._rows)} levels: {summary['status']}>"
        return f"{first}\n{super().__repr__()}"

    def _text(self) -> tuple[str, dict[str, list[str]], str]:
        summary = self.summary
        key = summary["key"]
        heading = str(summary["case"].get("title", "study"))
        if against := summary["measured_against"]:
            finer = "a finer run ({cells} cells of degree {degree}, {steps} steps)"
            other = "the exact solution" if against == "exact" else finer.format(**against)
            heading += f": relative L2 error against {other}"
        footing = ""
        if (rate := self._rows[-1]["rate"]) is not None and rate <= _STALLED[key]:
            limit = "the mesh" if key == "time.step" else "the time step"
            footing = (
                f"The error has stopped falling: {limit}, rough data, the interval's length or "
                "round-off limits it, or the levels are still too coarse."
            )
        return heading, _cells(key, self._rows), footing

    @short_traceback
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        y: str | Callable[[Solution], float] | None = None,
        **options: Any,
    ) -> Any:
        """Draw a result against what was varied. The options are those of `Solution.plot`.

        `y` is a column of `rows`, a function of a level's solution, or "profiles" for the end
        states. By default a refinement draws its errors, and a sweep its peaks and, if the figure
        is its own, its profiles.
        """
        from kdv_dolfinx.plots.picture import Request
        from kdv_dolfinx.plots.study import draw_study

        edited = {row.get("level"): row for row in self.rows}  # the caller's own may be drawn
        columns = dict.fromkeys(name for row in self.rows for name in row)
        rows = [columns | row | edited.get(row["level"], {}) for row in self._rows]
        if callable(y):
            name = getattr(y, "__name__", "").strip("<>").replace("lambda", "") or "result"
            for row, level in zip(rows, self._solutions, strict=True):
                row[name] = None if level is None else float(y(level))
            y = name
        runs = [level._frames if level else None for level in self._solutions]
        return draw_study(
            self.summary | {"levels": rows}, runs, y, Request.of(path, options, own=["y"])
        )

    @short_traceback
    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` along what was varied, with the columns and the frames.

        Failed levels, and times or points that only other levels have, hold NaN.
        """
        summary = self.summary
        key = summary["key"]
        frames = {i: level._frames.to_xarray() for i, level in enumerate(self._solutions) if level}
        import xarray

        name = key.rpartition(".")[2]
        values = [row[key if is_sweep(key) else name] for row in self._rows]
        taken = {n for dataset in frames.values() for n in dataset.variables}
        if name in taken or (is_sweep(key) and name in self._rows[0].keys() - {key}):
            name = key.replace(".", "_") + "_" * ("." not in key)
        dataset = xarray.Dataset()
        if frames:
            parts = [part.expand_dims({name: [index]}) for index, part in frames.items()]
            dataset = xarray.concat(
                parts, name, join="outer", coords="different", compat="equals", data_vars="all"
            ).reindex({name: range(len(values))})
        for column in [n for n in self._rows[0] if n not in (key, name)]:
            cells = [row[column] for row in self._rows]
            if any(isinstance(own, str) for own in cells):
                dataset[column] = name, [own or "" for own in cells]
            elif any(own is not None for own in cells):
                dataset[column] = name, np.array(cells, float)
        is_numeric = all(isinstance(value, int | float) for value in values)
        dataset = dataset.assign_coords({name: values if is_numeric else tidy(values)})
        title = summary["case"].get("title", "study")
        about = {"title": title, "varied": key, "status": summary["status"]}
        return dataset.assign_attrs(about | case_attributes(summary))


def _cells(key: str, rows: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Return the printed cells of each column that has any, by its header."""
    found = {key: tidy([row[key] for row in rows])} if is_sweep(key) else {}
    # A Fourier run's cells are only those on which its end state is kept.
    rows = [row | {"cells": None, "degree": None} if row.get("modes") else row for row in rows]

    def add(name: str, layout: str, header: str = "", scale: float = 1) -> None:
        if any(row.get(name) is not None for row in rows):
            found[header or name] = [cell(row.get(name), layout, scale) for row in rows]

    if has_published := any(row.get("published") for row in rows):
        add("cells", "g", "M", 0.5)
    for name in "modes", "cells", "degree":
        add(name, "d")
    add("step", ".3e")
    add("error", ".3e")
    add("rate", ".2f", "digits/degree" if key == "domain.degree" else "rate")
    if has_published:
        add("error", "#.3g", "E (%)", 100)
        add("published", ".3g", "paper's E (%)", 100)
    add("estimated_error", ".1e", "estimated error")
    add("peak", ".7g", "max |u|")
    add("solve_seconds", ".2f", "seconds")
    if any(row["status"] != "done" for row in rows):
        found["status"] = [row["status"] for row in rows]
    return found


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
        stored = read_json(path / FIT), open_solution(path)
        try:
            return Fit(*stored, path)
        except (LookupError, TypeError, ValueError):
            raise damaged(path / FIT) from None
    is_job = (path / SUMMARY).is_file() and not (path / FRAMES).exists()
    summary = read_json(path / SUMMARY) if is_job else {}
    if "members" in summary:
        return Ensemble(read_ensemble(path / ENSEMBLE), summary, path)
    if "levels" not in summary:
        return open_solution(path)
    solutions = [
        None if row["status"] == "failed" else open_solution(path / LEVELS / row["level"])
        for row in summary["levels"]
    ]
    return Study(summary["levels"], solutions, summary, path)
