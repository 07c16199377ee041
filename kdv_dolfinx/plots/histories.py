"""What is drawn over time: invariants and gauges."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from kdv_dolfinx.plots.lettering import shorten
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import COLOURS, FEW_POINTS, GRID, MOST_NAMED, label, legend, shades
from kdv_dolfinx.plots.thinning import LARGEST, curve, drawable, limits, spread

_AS_GOOD_AS_ZERO = 1e-11  # of the largest invariant, as is a cosine's mass
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def invariant_panels(scene: Scene) -> list[Callable[..., None]]:
    """Return what draws the invariants whose change is an error, and the others, if any."""
    names = list(scene.frames.series)
    conserved = [n for n in names if scene.conserved is None or n in scene.conserved]
    groups = {drift: conserved, change: [name for name in names if name not in conserved]}
    return [partial(panel, names=group) for panel, group in groups.items() if group]


def drift(axes: Axes, scene: Scene, names: Sequence[str]) -> None:
    """Draw how far invariants have moved from their first values, on a logarithmic scale."""
    frames = scene.frames
    series = {name: drawable(frames.series[name]) for name in names}
    largest = np.nanmax([0, *(abs(drawable(values[:1])[0]) for values in frames.series.values())])
    lines = []
    for name, values in series.items():
        relative = abs(values[0]) > max(_AS_GOOD_AS_ZERO * largest, 1 / LARGEST)
        change = np.abs(values - values[0]) / (abs(values[0]) if relative else 1)
        # The first frame has not changed; on a logarithmic axis it would be a meaningless cliff.
        skip = int(len(values) > 1)
        # Plotting exponents avoids the logarithmic axis's slow mathematical typesetting.
        points = curve(frames.times[skip:], np.log10(np.maximum(change[skip:], 1e-16)))
        lines += _invariant(axes, scene, name, points, "" if relative else "\n(absolute)")
    low, high = limits(np.array([-16.0]), *(np.asarray(n.get_ydata()) for n in lines))
    axes.set_ylim(min(low, -16) - 0.5, max(high, -13) + 1)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda power, _: "10" + f"{power:.0f}".translate(_SUPERSCRIPTS))
    )
    axes.grid(axis="y", color=GRID)
    title = "Change of the invariants" if scene.conserved is None else "Drift of the invariants"
    _finish(axes, scene, "relative change since the start", title, lines)


def change(axes: Axes, scene: Scene, names: Sequence[str]) -> None:
    """Draw how far the problem itself has changed integrals, as shares of their largest sizes."""
    frames = scene.frames
    lines = []
    sizes = {n: np.nanmax(np.abs(drawable(v)), initial=0) for n, v in frames.series.items()}
    for name in names:
        scale = max(sizes[name], _AS_GOOD_AS_ZERO * max(sizes.values()), 1 / LARGEST)
        values = drawable(frames.series[name])
        lines += _invariant(axes, scene, name, curve(frames.times, (values - values[0]) / scale))
    axes.grid(axis="y", color=GRID)
    _finish(axes, scene, "change / largest magnitude", "Change of the integrals", lines)


def _invariant(
    axes: Axes, scene: Scene, name: str, points: tuple[np.ndarray, np.ndarray], note: str = ""
) -> list[Line2D]:
    colours = dict(zip(scene.frames.series, cycle(COLOURS)))
    text = shorten(scene.labels.names.get(name, name), length=15)
    marker = "." if len(scene.frames.times) < FEW_POINTS else ""
    return axes.plot(*points, color=colours[name], label=type(text)(text + note), marker=marker)


def shown_gauges(scene: Scene) -> np.ndarray:
    """Return the indices of as many gauges as a picture can hold, from left to right."""
    positions = scene.frames.gauge_positions
    return np.argsort(positions)[spread(len(positions), MOST_NAMED)]


def gauges(axes: Axes, scene: Scene, name: str) -> None:
    """Draw a field at the gauges, over any measured records."""
    count = len(scene.frames.gauge_positions)
    shown = shown_gauges(scene)
    colours = COLOURS if count <= len(COLOURS) else shades(len(shown))
    drawn = [_gauge(axes, scene, name, i, c, c) for i, c in zip(shown, colours, strict=False)]
    lines = [computed for computed, *_ in drawn]
    if any(measured for _, *measured in drawn):
        lines.append(Line2D([], [], color="black", linewidth=0.8, ls=":", label="measured"))
    title = "Gauges" + (f" ({len(shown)} of {count})" if len(shown) < count else "")
    _finish(axes, scene, scene.labels(name), title, lines)


def stacked_gauges(panels: Sequence[Axes], scene: Scene, name: str) -> None:
    """Draw each of `shown_gauges` in a panel of its own, the first with the legend."""
    labels = scene.labels
    has_legend = False
    for axes, index in zip(panels, shown_gauges(scene), strict=True):
        lines = _gauge(axes, scene, name, index, COLOURS[0], "black")
        label(
            axes,
            labels("t") if axes is panels[-1] else "",
            labels(name),
            _gauge_title(scene, index),
        )
        axes.set_xlim(limits(scene.frames.times))
        if len(lines) > 1 and not has_legend:
            lines[0].set_label("computed")
            legend(axes, lines, above=True)
            has_legend = True


def _gauge_title(scene: Scene, index: int) -> str:
    names = scene.frames.gauge_names
    position = scene.labels.at("x", scene.frames.gauge_positions[index])
    return f"{names[index]}, {position}" if names else position


def _gauge(
    axes: Axes, scene: Scene, name: str, index: int, colour: object, measured_colour: object
) -> list[Line2D]:
    frames = scene.frames
    records = scene.records
    times, fields = (records.times, records.fields) if records else (frames.times, frames.gauges)
    lines = axes.plot(
        *curve(times, fields[name][:, index]),
        color=colour,
        label=_gauge_title(scene, index),
        linewidth=1.2,
        marker="." if len(times) < FEW_POINTS else "",
    )
    if records and records.measured is not None and name == next(iter(records.fields)):
        x, y = curve(times, records.measured[:, index])
        if np.isfinite(y).any():
            lines += axes.plot(x, y, ":", color=measured_colour, linewidth=1, label="measured")
    return lines


def _finish(axes: Axes, scene: Scene, y: str, title: str, lines: Sequence[Line2D]) -> None:
    axes.set_xlim(limits(scene.frames.times))
    axes.locator_params("x", nbins=7, steps=[1, 2, 5, 10])
    label(axes, scene.labels("t"), y, title)
    legend(axes, lines)
