"""Measurements against their fit, with the residuals and any fitted table."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.lettering import Labels, literal
from kdv_dolfinx.plots.picture import Request, new_figure
from kdv_dolfinx.plots.scene import spread
from kdv_dolfinx.plots.style import COLOURS, GREY, label, legend

_MOST_ROWS = 6  # gauges or snapshots of each field
_FEWEST_IN_A_LINE = 8  # on average, or else the points count as scattered


def draw_fit(columns: dict, tables: dict, frames: Frames, title: str, request: Request) -> Any:
    """Draw a row for each gauge or snapshot, and for each table's nodes, values and errors."""
    words = request.relabel(Labels(frames.labels, frames.units), ["x", "t", *frames.fields])
    points = np.rec.fromarrays(list(columns.values()), names=list(columns))
    rows = []
    for index, field in enumerate(frames.fields):
        own = points[(points["field"] == index) & np.isfinite(points["observed"])]
        fixed = min("xt", key=lambda name: len(np.unique(own[name])))
        lines = np.unique(own[fixed])
        if len(own[fixed]) < _FEWEST_IN_A_LINE * len(lines):
            rows.append((own, field, ""))
        elif len(lines):
            shown = lines[spread(len(lines), _MOST_ROWS)]
            rows += [(own[own[fixed] == line], field, fixed) for line in shown]
    count = len(rows) + len(tables)
    figure = new_figure(title.rstrip("."), 10, max(1.9 * count + 0.5, 4))
    grid = figure.add_gridspec(count, 2)
    for row, (own, field, fixed) in enumerate(rows):
        left, right = (figure.add_subplot(grid[row, column]) for column in (0, 1))
        if fixed:
            _line(left, right, own, field, fixed, words)
        else:
            _scattered(left, right, own, field, words)
    if rows[0][2]:
        legend(figure.axes[0], figure.axes[0].lines, above=True)
    for row, (name, (nodes, values, errors)) in enumerate(tables.items(), len(rows)):
        axes = figure.add_subplot(grid[row, :])
        axes.errorbar(nodes, values, 2 * errors, fmt="o-", color=COLOURS[0], ms=3, capsize=3)
        label(axes, "node", literal(name, 60), "with two standard errors")
    return request.deliver(figure)


def _line(left: Axes, right: Axes, points: Any, field: str, fixed: str, words: Labels) -> None:
    along = "t" if fixed == "x" else "x"
    points = points[np.argsort(points[along])]
    left.plot(points[along], points["observed"], ".", color=GREY, ms=4, label="measured")
    left.plot(points[along], points["fitted"], color=COLOURS[0], linewidth=1.2, label="fit")
    label(left, words(along), words(field), words.at(fixed, points[fixed][0]))
    right.axhline(0, color=GREY, linewidth=0.8)
    right.plot(points[along], points["observed"] - points["fitted"], ".", color=COLOURS[1], ms=3)
    label(right, words(along), "measured \N{MINUS SIGN} fit")


def _scattered(left: Axes, right: Axes, points: Any, field: str, words: Labels) -> None:
    left.plot(*[[points["fitted"].min(), points["fitted"].max()]] * 2, color=GREY, linewidth=0.8)
    left.plot(points["fitted"], points["observed"], ".", color=COLOURS[0], ms=4)
    label(left, "fit", "measured", words(field))
    residuals = points["observed"] - points["fitted"]
    dots = right.scatter("x", "t", 16, residuals, data=points, norm=CenteredNorm(), cmap="coolwarm")
    right.figure.colorbar(dots)
    label(right, words("x"), words("t"), "measured \N{MINUS SIGN} fit")
