"""Draw what a result folder holds."""

from pathlib import Path

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.archive import read_archive
from kdv_dolfinx.output.documents import read_json
from kdv_dolfinx.output.folder import FRAMES, LEVELS, STATE, SUMMARY
from kdv_dolfinx.output.frames import read_frames
from kdv_dolfinx.plots.animation import write_animation
from kdv_dolfinx.plots.convergence import convergence, sweep
from kdv_dolfinx.plots.overview import overview
from kdv_dolfinx.plots.style import save
from kdv_dolfinx.plots.waterfall import waterfall

_VARIABLES = {"domain.cells": "cells", "time.step": "step", "domain.degree": "degree"}


def plot_run(folder: Path) -> list[Path]:
    """Draw a run's overview, waterfall and animation, finished or not; return their paths."""
    frames = read_frames(folder / FRAMES)
    finished = (folder / STATE).exists() and (folder / SUMMARY).exists()
    finished = finished and "resolution" in read_json(folder / SUMMARY)
    exact = read_archive(folder / STATE)["exact"] if finished else None
    paths = [folder / name for name in ("overview.png", "waterfall.png", "animation.gif")]
    save(overview(frames, exact=exact), paths[0])
    save(waterfall(frames), paths[1])
    write_animation(frames, paths[2])
    return paths


def plot_study(folder: Path) -> list[Path]:
    """Draw a finished study's errors, or a sweep's end states; return the path, if any."""
    summary = read_json(folder / SUMMARY)
    if "tables" in summary:  # `paper` has drawn all that there is
        return sorted(folder.glob("*.png"))
    if "levels" not in summary:
        raise InputError(f"{folder} holds neither frames nor a study. Name a result folder.")
    key, title = summary["key"], str(summary["case"].get("title", "study"))
    rows = [row for row in summary["levels"] if row["status"] != "failed"]
    if key not in _VARIABLES:
        runs = {str(row[key]): read_frames(folder / LEVELS / row["level"] / FRAMES) for row in rows}
        path, figure = folder / "sweep.png", sweep(key, runs) if runs else None
    else:
        rows = [row for row in rows if row["error"]]
        curves = {"computed": [row["error"] for row in rows]}
        if any(row.get("published") for row in rows):
            curves["published"] = [row["published"] or float("nan") for row in rows]
        variable = _VARIABLES[key]
        values = [row[variable] for row in rows]
        path = folder / "convergence.png"
        figure = convergence(values, curves, variable=variable, title=title) if rows else None
    if not figure:
        return []
    save(figure, path)
    return [path]
