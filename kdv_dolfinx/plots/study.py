"""Draw a study from its summary, in a new figure or in the caller's axes."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kdv_dolfinx.constants import EPSILON
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots import style
from kdv_dolfinx.plots.lettering import Labels, lettering, literal
from kdv_dolfinx.plots.picture import Request, new_panels
from kdv_dolfinx.plots.scene import Scene, profile, spread
from kdv_dolfinx.plots.style import COLOURS, GRID, MOST_NAMED, label, legend
from kdv_dolfinx.plots.text_table import tidy

REFINED = {"domain.cells": "cells", "time.step": "step", "domain.degree": "degree"}
_WIDE_RANGE = 50  # positive values that span this factor get a logarithmic axis
_NAMES = {
    "step": "time step",
    "error": "relative L² error",
    "estimated_error": "estimated error",
    "solve_seconds": "solve time (s)",
    "peak": "largest magnitude",
}

Rows = Sequence[Mapping[str, Any]]


def picture_name(summary: Mapping[str, Any]) -> str | None:
    """Return the name of a study's default picture, unless there is nothing to draw."""
    if summary["key"] in REFINED:
        return "convergence" if any(row["error"] for row in summary["levels"]) else None
    return "sweep" if any(row["status"] != "failed" for row in summary["levels"]) else None


def draw_study(
    summary: Mapping[str, Any], runs: Sequence[Frames | None], y: str | None, request: Request
) -> Figure:
    """Return the picture, saved if the request has a path. `runs` has None for a failed level."""
    key = summary["key"]
    rows = summary["levels"]
    column = REFINED.get(key, key)
    variable = key.rpartition(".")[2]
    values = [row[column] for row in rows]
    texts = tidy([PurePath(v).name if str(v).startswith("/") else v for v in values])
    finished = {text: run for text, run in zip(texts, runs, strict=True) if run}
    if not finished:
        raise InputError("There is nothing to draw: every level failed.")
    numeric = [name for name in rows[0] if any(isinstance(r[name], int | float) for r in rows)]
    if y is not None and y not in (*numeric, "profiles"):
        raise unknown_name("result to draw", y, [*numeric, "profiles"])
    all_fields = list(dict.fromkeys(name for run in finished.values() for name in run.fields))
    fields = all_fields[:1] if request.ax else all_fields
    labels = Scene(next(iter(finished.values()))).labels
    labels.names = _NAMES | labels.names
    if len(all_fields) == 1:
        labels.names["peak"] = f"max |{fields[0]}| at the end"
        labels.units["peak"] = labels.units.get(fields[0], "")
    request.relabel(labels, ["x", "t", variable, *all_fields, *numeric])

    has_profiles = y == "profiles" or (y is None and key not in REFINED and not request.ax)
    count = (y != "profiles") + has_profiles * len(fields)
    title = str(summary["case"].get("title", "study"))
    panels = [request.ax] if request.ax else new_panels(title, [2.8 + 0.9 / count] * count, width=8)
    for axes, name in zip(panels, fields if has_profiles else (), strict=False):
        _end_states(axes, variable, finished, name, labels)
    if key in REFINED and y in (None, "error"):
        _errors(panels[-1], [row for row in rows if row["status"] != "failed"], column, labels)
    elif y != "profiles":
        _result(panels[-1], rows, column, texts, y or "peak")
        label(panels[-1], labels(variable), labels(y or "peak"))
    return request.deliver(panels[0])


def _end_states(axes: Axes, key: str, runs: dict[str, Frames], name: str, labels: Labels) -> None:
    """Draw the last profile of each run; `runs` is keyed by the value of `key`, in order."""
    ends = {labels.at("t", frames.times[-1]) for frames in runs.values()}
    colours = COLOURS if len(runs) <= 4 else style.shades(len(runs))
    lines = []
    for (value, frames), colour in zip(runs.items(), colours, strict=False):
        if name in frames.fields:
            when = f" ({labels.at('t', frames.times[-1])})" if len(ends) > 1 else ""
            points = profile(frames, frames.fields[name][-1])
            lines += axes.plot(*points, color=colour, label=literal(value) + when)
    axes.margins(x=0)
    label(axes, labels("x"), labels(name), "Last profiles" if len(ends) > 1 else f"At {min(ends)}")
    legend(axes, [lines[i] for i in spread(len(lines), MOST_NAMED)], title=labels(key))


def _errors(axes: Axes, rows: Rows, variable: str, labels: Labels) -> None:
    """Draw the errors on axes that make their convergence a straight line, with its slope."""
    rows = sorted(rows, key=lambda row: row[variable])
    levels = np.array([row[variable] for row in rows], float)
    is_algebraic = variable != "degree"
    axes.set(xscale="log" if is_algebraic else "linear", yscale="log")
    lines = []
    curves = {"error": "computed", "published": "published"}
    for (column, text), colour, marker in zip(curves.items(), COLOURS, "os", strict=False):
        errors = np.array([row.get(column) or np.nan for row in rows])
        if not (usable := np.isfinite(errors)).any():
            continue
        x, y = levels[usable], errors[usable]
        if is_algebraic and x[0] < x[-1]:
            slope, intercept = np.polyfit(np.log(x), np.log(y), 1)
            axes.plot(x, np.exp(intercept + slope * np.log(x)), ":", color=colour, linewidth=1)
            text += f"\nfitted slope {slope:.2f}"
        lines += axes.plot(x, y, color=colour, label=text, marker=marker, markersize=5)
    if not lines:
        axes.set_ylim(EPSILON, 1)
        axes.text(0.5, 0.5, "No errors to show", ha="center", transform=axes.transAxes)
    style.refinement_ticks(axes, list(levels[spread(len(levels), most=9)]))
    label(axes, labels(variable), labels("error"), lines=lines)


def _result(axes: Axes, rows: Rows, column: str, texts: list[str], y: str) -> None:
    """Draw a curve over numbers, or points over names."""
    values = [row[column] for row in rows]
    results = np.array([row[y] for row in rows], float)
    if all(isinstance(value, int | float) for value in values):
        x = np.sort(values)
        axes.plot(x, results[np.argsort(values)], "o-", color=COLOURS[0], markersize=4)
        is_geometric = x[0] > 0 and np.median(x) < x[-1] / np.sqrt(_WIDE_RANGE)
        axes.set_xscale("log" if is_geometric and x[-1] > _WIDE_RANGE * x[0] else "linear")
    else:
        axes.plot(results, "o", color=COLOURS[0], markersize=5)
        named = spread(len(texts), MOST_NAMED)
        ticks = [literal(texts[i]) for i in named]
        axes.set_xticks(named, ticks, rotation=20, ha="right", **lettering("".join(ticks)))
    finite = results[np.isfinite(results)]
    if finite.size and finite.min() > 0 and finite.max() > _WIDE_RANGE * finite.min():
        axes.set_yscale("log")
        style.logarithmic_ticks(axes)
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(color=GRID)
