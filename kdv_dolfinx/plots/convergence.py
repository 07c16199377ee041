"""Pictures of studies: errors against resolution, and end states against a parameter."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.style import COLOURS, label, legend, new_figure, shades, shorten
from kdv_dolfinx.plots.thinning import profile, spread

_AXIS_NAMES = {"cells": "cells", "step": "time step", "degree": "degree"}
_MAX_NAMED_RUNS = 12


def convergence(
    values: Sequence[float], curves: Mapping[str, Sequence[float]], *, variable: str, title: str
) -> Figure:
    """Draw errors against resolution.

    Args:
        values: The resolution of each level.
        curves: By name, an error for each level. Any that is not finite and positive is skipped.
        variable: "cells" or "step", for log-log axes with each curve's least-squares slope, or
            "degree", for a linear axis, on which exponential convergence is a straight line.
        title: What was studied.
    """
    if variable not in _AXIS_NAMES:
        raise unknown_name("study variable", variable, _AXIS_NAMES)
    figure = new_figure(title, 8, 4.8)
    axes = figure.subplots()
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
        text = shorten(name, 30)
        if algebraic and x[0] < x[-1]:
            slope, intercept = np.polyfit(np.log(x), np.log(y), 1)
            axes.plot(x, np.exp(intercept + slope * np.log(x)), ":", color=colour, linewidth=1)
            text += f"\nfitted slope {slope:.2f}"
        lines += axes.plot(x, y, color=colour, label=text, marker=marker, markersize=5)
    if lines:
        legend(axes, lines)
    else:
        axes.set_ylim(1e-16, 1)
        axes.text(0.5, 0.5, "No errors to show", ha="center", transform=axes.transAxes)
    low, high = axes.get_ylim()
    if high < 100 * low:  # too few powers of ten to read values from
        digits = range(1, 10) if high < 10 * low else (1, 2, 5)
        axes.yaxis.set_major_locator(LogLocator(subs=digits))
        axes.yaxis.set_major_formatter("{x:.3g}")
        axes.set_yticks([], minor=True)
    ticks = levels[spread(len(levels), 9)]
    axes.set_xticks(ticks, [f"{tick:.3g}" if tick % 1 else f"{tick:.0f}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.grid(color="0.92")
    label(axes, _AXIS_NAMES[variable], "relative error")
    return figure


def sweep(parameter: str, runs: Mapping[str, Frames]) -> Figure:
    """Draw the last profile of each run; `runs` is keyed by the parameter's value, in order."""
    runs = {value: frames for value, frames in runs.items() if len(frames.times)}
    if not runs:
        raise InputError("There are no frames to draw: every run stopped before its first.")
    names = list(dict.fromkeys(name for frames in runs.values() for name in frames.fields))
    ends = {f"{frames.times[-1]:.6g}" for frames in runs.values()}
    figure = new_figure(next(iter(runs.values())).title, 9.5, 1.5 + 3 * len(names))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    colours = COLOURS if len(runs) <= 4 else shades(len(runs))
    for axes, name in zip(panels, names, strict=True):
        lines = []
        for (value, frames), colour in zip(runs.items(), colours, strict=False):
            if name in frames.fields:
                # A run that stopped early must not pass for one that finished.
                when = f" (t = {frames.times[-1]:.6g})" if len(ends) > 1 else ""
                points = profile(frames, frames.fields[name][-1])
                lines += axes.plot(*points, color=colour, label=shorten(value, 30) + when)
        axes.margins(x=0)
        when = "Last profiles" if len(ends) > 1 else f"At t = {min(ends)}"
        label(axes, "x", name, when)
        named = [lines[i] for i in spread(len(lines), _MAX_NAMED_RUNS)]
        legend(axes, named, title=shorten(parameter, 30))
    return figure
