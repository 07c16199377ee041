"""What is drawn over time: invariants and gauges."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from kdv_dolfinx.constants import HUGE
from kdv_dolfinx.plots import style
from kdv_dolfinx.plots.lettering import literal
from kdv_dolfinx.plots.picture import PANEL, WIDTH, new_figure, new_panels
from kdv_dolfinx.plots.scene import Scene, curve, drawable, limits, spread
from kdv_dolfinx.plots.style import COLOURS, label, legend

_AS_GOOD_AS_ZERO = 1e-11  # of the largest invariant, as is a cosine's mass
_POWERS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def invariant_panels(scene: Scene) -> list[Callable[..., None]]:
    """Return what draws the invariants whose change is an error, and the others, if any."""
    names = list(scene.frames.series)
    conserved = [name for name in names if name in scene.summary.get("conserved", names)]
    groups = conserved, [name for name in names if name not in conserved]
    return [partial(invariants, names=group) for group in groups if group]


def invariant_page(scene: Scene) -> Axes:
    panels = invariant_panels(scene)
    column = new_panels(scene.frames.title, [PANEL] * len(panels))
    for axes, panel in zip(column, panels, strict=True):
        panel(axes, scene)
    return axes


def invariants(axes: Axes, scene: Scene, _: str = "", names: Sequence[str] = ()) -> None:
    """Draw the drift of conserved quantities on a logarithmic scale, or else their plain change."""
    times = scene.frames.times
    series = {name: drawable(values) for name, values in scene.frames.series.items()}
    names = names or list(series)
    is_drift = set(names) <= set(scene.summary.get("conserved", names))
    # A drift is relative to the first value, and any other change to the largest.
    rows = slice(1 if is_drift else None)
    sizes = {name: np.nanmax(np.abs(values[rows]), initial=0) for name, values in series.items()}
    zero = max(_AS_GOOD_AS_ZERO * max(sizes.values()), 1 / HUGE)
    marker = "." if len(times) < style.FEW_POINTS else ""
    lines = []
    for name in names:
        is_absolute = is_drift and sizes[name] <= zero
        change = (series[name] - series[name][0]) / (1 if is_absolute else max(sizes[name], zero))
        points = _exponents(times, change) if is_drift else curve(times, change)
        text = scene.labels.name(name, 15) + "\n(absolute)" * bool(is_absolute)
        colour = COLOURS[list(series).index(name) % len(COLOURS)]
        lines += axes.plot(*points, marker=marker, color=colour, label=text)
    axes.grid(axis="y", color=style.GRID)
    if not is_drift:
        return _finish(axes, scene, "change / largest magnitude", "Change of the integrals", lines)
    low, high = limits(np.array([-16.0]), *(np.asarray(line.get_ydata()) for line in lines))
    axes.set_ylim(min(low, -16) - 0.5, max(high, -13) + 1)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(lambda power, _: "10" + f"{power:.0f}".translate(_POWERS))
    title = "Drift" if "conserved" in scene.summary else "Change"
    _finish(axes, scene, "relative change since the start", f"{title} of the invariants", lines)


def _exponents(times: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Plotting these avoids the logarithmic axis's slow mathematical typesetting."""
    first = int(len(times) > 1)  # the first frame's zero would be a meaningless cliff
    return curve(times[first:], np.log10(np.maximum(np.abs(change[first:]), 1e-16)))


def gauges(axes: Axes, scene: Scene, name: str) -> None:
    """Draw a field at the gauges, over any measured records."""
    count = len(scene.frames.gauge_positions)
    shown = _shown_gauges(scene)
    colours = COLOURS if count <= len(COLOURS) else style.shades(len(shown))
    drawn = [_gauge(axes, scene, name, i, c, c) for i, c in zip(shown, colours, strict=False)]
    lines = [computed for computed, *_ in drawn]
    if any(measured for _, *measured in drawn):
        lines.append(Line2D([], [], color="black", linewidth=0.8, ls=":", label="measured"))
    title = "Gauges" + (f" ({len(shown)} of {count})" if len(shown) < count else "")
    _finish(axes, scene, scene.labels(name), title, lines)


def gauge_page(scene: Scene) -> Axes:
    """Draw a column for each field, with a panel for each gauge."""
    shown = _shown_gauges(scene)
    height = max(1.15 * len(shown), PANEL) + 0.9
    figure = new_figure(scene.frames.title, WIDTH * len(scene.fields) ** 0.5, height)
    grid = figure.subplots(len(shown), len(scene.fields), sharex=True, sharey="col", squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        name = scene.fields[column]
        lines = _gauge(axes, scene, name, shown[row], COLOURS[0], "black")
        time = scene.labels("t") if row == len(shown) - 1 else ""
        label(axes, time, scene.labels(name), str(lines[0].get_label()))
        if len(lines) > 1 and not any(other.get_legend() for other in grid.flat):
            lines[0].set_label("computed")
            legend(axes, lines, above=True)
    axes.set_xlim(limits(scene.frames.times))
    return axes


def _shown_gauges(scene: Scene) -> np.ndarray:
    """Return the indices of as many gauges as a picture can hold, from left to right."""
    positions = scene.frames.gauge_positions
    return np.argsort(positions)[spread(len(positions), style.MOST_NAMED)]


def _gauge(axes: Axes, scene: Scene, name: str, index: int, *colours: Any) -> list[Line2D]:
    """Draw the computed record and any measured one, in a colour for each."""
    frames = scene.frames
    records = scene.records
    times, fields = (records.times, records.fields) if records else (frames.times, frames.gauges)
    place = scene.labels.at("x", frames.gauge_positions[index])
    text = f"{literal(frames.gauge_names[index], 60)}, {place}" if frames.gauge_names else place
    marker = "." if len(times) < style.FEW_POINTS else ""
    points = curve(times, fields[name][:, index])
    lines = axes.plot(*points, color=colours[0], label=text, linewidth=1.2, marker=marker)
    if records and records.measured is not None and name == next(iter(fields)):
        x, y = curve(times, records.measured[:, index])
        if np.isfinite(y).any():
            lines += axes.plot(x, y, ":", color=colours[1], linewidth=1, label="measured")
    return lines


def _finish(axes: Axes, scene: Scene, y: str, title: str, lines: Sequence[Line2D]) -> None:
    axes.set_xlim(limits(scene.frames.times))
    axes.xaxis.set_major_locator(style.RoundTicks())
    label(axes, scene.labels("t"), y, title, lines)
