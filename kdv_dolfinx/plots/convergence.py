"""Pictures of studies: errors against resolution, and end states against a parameter."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.lettering import Labels, shorten
from kdv_dolfinx.plots.picture import Picture, new_figure
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import COLOURS, GRID, label, legend, logarithmic_ticks, shades
from kdv_dolfinx.plots.thinning import profile, spread

AXIS_NAMES = {
    "cells": "cells",
    "step": "time step",
    "degree": "degree",
    "error": "relative L² error",
}
_MOST_NAMED_RUNS, _MOST_UNORDERED_RUNS, _MOST_TICKS = 12, 4, 9
_LONGEST_NAME = 30


def convergence(
    values: Sequence[float], curves: Mapping[str, Sequence[float]], *, variable: str, title: str
) -> Picture:
    """Return a figure of `error_curves`."""
    figure = new_figure(title, 8, 4.8)
    error_curves(figure.subplots(), values, curves, variable, Labels(AXIS_NAMES))
    return figure


def error_curves(
    axes: Axes,
    values: Sequence[float],
    curves: Mapping[str, Sequence[float]],
    variable: str,
    labels: Labels,
) -> None:
    """Draw errors against resolution.

    Args:
        values: The resolution of each level.
        curves: By name, an error for each level. Any that is not finite and positive is skipped.
        variable: "cells" or "step", for log-log axes with each curve's least-squares slope, or
            "degree", for a linear axis, on which exponential convergence is a straight line.
    """
    if variable not in AXIS_NAMES:
        raise unknown_name("study variable", variable, AXIS_NAMES)
    order = np.argsort(values)
    levels = np.asarray(values, float)[order]
    algebraic = variable != "degree"
    axes.set(xscale="log" if algebraic else "linear", yscale="log")
    lines = []
    for (name, errors), colour, marker in zip(curves.items(), cycle(COLOURS), cycle("os^Dv")):
        y = np.asarray(errors, float)[order]
        usable = np.isfinite(y) & (y > 0)
        x, y = levels[usable], y[usable]
        if not usable.any():
            continue
        text = shorten(name, _LONGEST_NAME)
        if algebraic and x[0] < x[-1]:
            slope, intercept = np.polyfit(np.log(x), np.log(y), 1)
            axes.plot(x, np.exp(intercept + slope * np.log(x)), ":", color=colour, linewidth=1)
            text += f"\nfitted slope {slope:.2f}"
        lines += axes.plot(x, y, color=colour, label=text, marker=marker, markersize=5)
    if lines:
        legend(axes, lines)
    else:
        axes.set_ylim(np.finfo(float).eps, 1)
        axes.text(0.5, 0.5, "No errors to show", ha="center", transform=axes.transAxes)
    logarithmic_ticks(axes)
    ticks = levels[spread(len(levels), _MOST_TICKS)]
    axes.set_xticks(ticks, [f"{tick:.3g}" if tick % 1 else f"{tick:.0f}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.grid(color=GRID)
    label(axes, labels(variable), labels("error"))


def sweep(parameter: str, runs: Mapping[str, Frames]) -> Picture:
    """Return a figure of `end_states`, with a panel for each field."""
    runs = with_frames(runs)
    first, names = next(iter(runs.values())), field_names(runs)
    figure = new_figure(first.title, 9.5, 1.5 + 3 * len(names))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        end_states(axes, parameter, runs, name, Scene(first).labels)
    return figure


def with_frames(runs: Mapping[str, Frames]) -> dict[str, Frames]:
    """Return the runs that have something to draw."""
    if not (kept := {value: frames for value, frames in runs.items() if len(frames.times)}):
        raise InputError("There are no frames to draw: every run stopped before its first.")
    return kept


def field_names(runs: Mapping[str, Frames]) -> list[str]:
    return list(dict.fromkeys(name for frames in runs.values() for name in frames.fields))


def end_states(
    axes: Axes, parameter: str, runs: Mapping[str, Frames], name: str, labels: Labels
) -> None:
    """Draw the last profile of each run; `runs` is keyed by the parameter's value, in order."""
    ends = {labels.at("t", frames.times[-1]) for frames in runs.values()}
    colours = COLOURS if len(runs) <= _MOST_UNORDERED_RUNS else shades(len(runs))
    lines = []
    for (value, frames), colour in zip(runs.items(), colours, strict=False):
        if name in frames.fields:
            # A run that stopped early must not pass for one that finished.
            when = f" ({labels.at('t', frames.times[-1])})" if len(ends) > 1 else ""
            points = profile(frames, frames.fields[name][-1])
            lines += axes.plot(*points, color=colour, label=shorten(value, _LONGEST_NAME) + when)
    axes.margins(x=0)
    label(axes, labels("x"), labels(name), "Last profiles" if len(ends) > 1 else f"At {min(ends)}")
    named = [lines[i] for i in spread(len(lines), _MOST_NAMED_RUNS)]
    legend(axes, named, title=shorten(parameter, _LONGEST_NAME))
