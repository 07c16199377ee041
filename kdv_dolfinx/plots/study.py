"""Draw a study from its summary, in a new figure or in the caller's axes."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.convergence import AXIS_NAMES, end_states, error_curves, field_names
from kdv_dolfinx.plots.lettering import Labels, lettering, shorten
from kdv_dolfinx.plots.picture import new_figure
from kdv_dolfinx.plots.request import Request
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import COLOURS, GRID, label, logarithmic_ticks
from kdv_dolfinx.plots.text_table import tidy
from kdv_dolfinx.plots.thinning import spread

REFINED = {"domain.cells": "cells", "time.step": "step", "domain.degree": "degree"}
_COLUMN_NAMES = {"estimated_error": "estimated error", "solve_seconds": "solve time (s)"}
_WIDE_RANGE = 50  # positive values that span this factor get a logarithmic axis
_MOST_NAMED, _LONGEST_TICK = 12, 24

Rows = Sequence[Mapping[str, Any]]


def draw_study(
    summary: Mapping[str, Any], runs: Sequence[Frames | None], y: str | None, request: Request
) -> Figure:
    """Return the picture, saved if the request has a path. `runs` has None for a failed level."""
    key, rows = summary["key"], summary["levels"]
    column, variable = REFINED.get(key, key), key.rpartition(".")[2]
    texts = tidy(_file_names([row[column] for row in rows]))
    finished = {text: run for text, run in zip(texts, runs, strict=True) if run}
    if not finished:
        raise InputError("There is nothing to draw: every level failed.")
    numeric = [name for name in rows[0] if any(isinstance(r[name], int | float) for r in rows)]
    if y is not None and y not in (*numeric, "profiles"):
        raise unknown_name("result to draw", y, [*numeric, "profiles"])
    fields = field_names(finished)[: 1 if request.ax else None]
    labels = _labels(next(iter(finished.values())), fields[0])
    words = request.words(["x", "t", variable, *field_names(finished), *numeric])
    labels = labels.updated(**words)

    has_profiles = y == "profiles" or (y is None and key not in REFINED and not request.ax)
    count = (y != "profiles") + has_profiles * len(fields)
    panels = [request.ax] if request.ax else _panels(summary, count)
    for axes, name in zip(panels, fields if has_profiles else (), strict=False):
        end_states(axes, labels(variable), finished, name, labels)
    if key in REFINED and y in (None, "error"):
        _errors(panels[-1], [row for row in rows if row["status"] != "failed"], column, labels)
    elif y != "profiles":
        _result(panels[-1], rows, column, texts, y or "peak")
        label(panels[-1], labels(variable), labels(y or "peak"))
    return request.deliver(panels[0].figure.figure)


def _file_names(values: list[Any]) -> list[Any]:
    return [PurePath(v).name if isinstance(v, str) and v.startswith("/") else v for v in values]


def _labels(frames: Frames, field: str) -> Labels:
    own = Scene(frames).labels
    peak = f"max |{field}| at the end" if len(frames.fields) == 1 else "largest magnitude"
    units = {"peak": own.units.get(field, "")} if len(frames.fields) == 1 else {}
    return Labels(
        {**AXIS_NAMES, **_COLUMN_NAMES, "peak": peak, **own.names}, {**units, **own.units}
    )


def _panels(summary: Mapping[str, Any], count: int) -> list[Axes]:
    figure = new_figure(str(summary["case"].get("title", "study")), 8, 1.8 + 2.8 * count)
    return list(figure.subplots(count, squeeze=False)[:, 0])


def _errors(axes: Axes, rows: Rows, variable: str, labels: Labels) -> None:
    curves = {"computed": [row["error"] or np.nan for row in rows]}
    if any(row.get("published") for row in rows):
        curves["published"] = [row["published"] or np.nan for row in rows]
    error_curves(axes, [row[variable] for row in rows], curves, variable, labels)


def _result(axes: Axes, rows: Rows, column: str, texts: list[str], y: str) -> None:
    """Draw a curve over numbers, or points over names."""
    values, results = [row[column] for row in rows], np.array([row[y] for row in rows], float)
    if all(isinstance(value, int | float) for value in values):
        x = np.sort(values)
        axes.plot(x, results[np.argsort(values)], "o-", color=COLOURS[0], markersize=4)
        is_geometric = x[0] > 0 and np.median(x) < x[-1] / np.sqrt(_WIDE_RANGE)
        axes.set_xscale("log" if is_geometric and x[-1] > _WIDE_RANGE * x[0] else "linear")
    else:
        axes.plot(results, "o", color=COLOURS[0], markersize=5)
        named = spread(len(texts), _MOST_NAMED)
        ticks = [shorten(texts[i], _LONGEST_TICK) for i in named]
        axes.set_xticks(named, ticks, rotation=20, ha="right", **lettering("".join(ticks)))
    finite = results[np.isfinite(results)]
    if finite.size and finite.min() > 0 and finite.max() > _WIDE_RANGE * finite.min():
        axes.set_yscale("log")
        logarithmic_ticks(axes)
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(color=GRID)
