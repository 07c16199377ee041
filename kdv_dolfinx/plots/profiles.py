"""A field over x: at a few times, stacked by time or for an ensemble, with the bed beneath."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.datasets import Dataset
from kdv_dolfinx.output.ensemble import STATUSES, member_frames
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots import style
from kdv_dolfinx.plots.lettering import lettering, literal
from kdv_dolfinx.plots.picture import PANEL, Request, new_panels
from kdv_dolfinx.plots.scene import Scene, chosen_frames, drawable, limits, profile, spread
from kdv_dolfinx.plots.style import COLOURS, GREY, GRID, label, legend

_FEW_COLOURS = {1: COLOURS[:1], 2: (GREY, COLOURS[0]), 3: (GREY, COLOURS[2], COLOURS[0])}
_PASSED = 3  # a wave has come and gone if the norm was this many times that at both ends
_RELIEF = 0.2  # a field's range in a waterfall, as a fraction of the time axis
_WATER = "#dcecf5"
_MOST_MEMBERS = 5

type Panel = Callable[[Axes, Scene, str], object]  # draws the field of this name


def each_field(panel: Panel, scene: Scene, ax: Axes | None, height: float = PANEL) -> Axes:
    """Draw in `ax`, or else a page of the fields over any sloping bed. Return the top axes."""
    heights = [height] * len(scene.fields) + [PANEL / 4] * scene.has_slope
    panels = [ax] if ax else new_panels(scene.frames.title, heights)
    for axes, name in zip(panels, scene.fields, strict=False):
        panel(axes, scene, name)
    if scene.has_slope and not ax:
        bed(panels[-1], scene, above=panels[-2])
    return panels[0]


def profiles(axes: Axes, scene: Scene, name: str) -> None:
    """Draw the scene's curves, or by default the first frame and the last."""
    frames = scene.frames
    labels = scene.labels
    curves = scene.curves(name) if scene.curves else _default_curves(frames, name)
    colours = _FEW_COLOURS.get(len(curves)) or style.shades(len(curves))
    lines = []
    for (time, values), colour in zip(curves.items(), colours, strict=True):
        lines += axes.plot(*profile(frames, values), color=colour, label=labels.at("t", time))
    lines = [lines[i] for i in spread(len(lines), style.MOST_NAMED)]
    if scene.exact is not None and frames.times[-1] in curves:
        points = profile(frames, scene.exact[list(frames.fields).index(name)])
        lines += axes.plot(*points, color=COLOURS[1], dashes=(3, 3), label="exact")
    axes.set_xlim(frames.interval)
    axes.locator_params(nbins=6)
    label(axes, labels("x"), labels(name), "Profiles")
    legend(axes, lines, above=len(curves) in _FEW_COLOURS)


def _default_curves(frames: Frames, name: str) -> dict[float, np.ndarray]:
    """Return the first frame and the last, and one with the wave if neither of those has it."""
    rows = list(chosen_frames(frames, 2))
    norms = frames.series.get("l2_norm")
    if norms is not None and norms.max() > _PASSED * norms[rows].max():
        full = np.flatnonzero(norms >= norms.max() / 2)
        rows.insert(1, full[len(full) // 2])
    return {frames.times[row]: frames.fields[name][row] for row in rows}


def bed(axes: Axes, scene: Scene, _: str = "", above: Axes | None = None) -> None:
    """Draw the bed under still water, and take over the x axis of the panel above."""
    frames = scene.frames
    x, z = profile(frames, np.asarray(frames.bed))
    floor = 1.1 * min(z.min(), 0) or -1
    axes.fill_between(x, z, np.maximum(z, 0), color=_WATER, linewidth=0)
    axes.fill_between(x, floor, z, color=style.BED, linewidth=0)
    axes.plot(x, z, color="black", linewidth=0.8, label="bed")
    axes.set(xlim=frames.interval, ylim=(floor, max(z.max(), 0)))
    axes.locator_params("y", nbins=3)
    if above:
        axes.sharex(above)
        above.set_xlabel("")
        above.tick_params(labelbottom=False)
    unit = literal(frames.units.get("x", "1"))
    label(axes, scene.labels("x"), "bed" if unit == "1" else f"bed ({unit})")


def waterfall(axes: Axes, scene: Scene, name: str) -> None:
    """Draw every profile raised to its time. What lies behind another is drawn pale."""
    frames = scene.frames
    labels = scene.labels
    rows = sorted(chosen_frames(frames, most=51), key=frames.times.__getitem__)
    times = frames.times[rows]
    curves = [profile(frames, frames.fields[name][row]) for row in rows]
    low, high = limits(*(u for _, u in curves))
    # Heights count from the background, so that an undisturbed stretch lies at its own time.
    start = curves[0][1][np.isfinite(curves[0][1])]
    level = np.median(start) if start.size else low
    scale = _RELIEF * (times[-1] - times[0] or 1) / (high - low)
    raised = [np.c_[x, t + scale * (u - level)] for t, (x, u) in zip(times, curves, strict=True)]
    # Crests stand in front of later profiles; troughs, if larger, hang in front of earlier ones.
    has_crests = high - level >= level - low
    bottom = times[0] + scale * (low - level)
    edge = bottom if has_crests else times[-1] + scale * (high - level)
    for points in raised[::-1] if has_crests else raised:
        axes.fill_between(points[:, 0], edge, points[:, 1], color="white", linewidth=0, zorder=2)
        axes.plot(*points.T, color=COLOURS[0], linewidth=0.9, zorder=2)
    axes.add_collection(LineCollection(raised, colors=COLOURS[0], lw=0.7, alpha=0.45, zorder=2))
    axes.update_datalim([(frames.x[0], bottom)])  # for the ruler
    axes.set(xlim=frames.interval, ymargin=0.02, axisbelow=False)
    label(axes, labels("x"), labels("t"), f"{literal(name, 60)}(x, t)")
    axes.set_yticks([t for t in axes.get_yticks() if times[0] <= t <= times[-1]] or times[:1])

    # A ruler beside the first profile gives the field's size.
    ruler = axes.twinx()
    ruler.set_ylim(*(level + (np.array(axes.get_ylim()) - times[0]) / scale))
    ticks = style.RoundTicks(4).tick_values(low, high)
    ticks = ticks[abs(ticks - ticks.clip(low, high)) <= 0.02 * (high - low)]
    ruler.set_yticks(ticks, map(style.number, ticks))
    ruler.spines[["top", "left", "bottom"]].set_visible(False)
    ruler.spines["right"].set_bounds(low, high)
    ruler.tick_params(labelsize=9)
    middle = ((low + high) / 2 - ruler.get_ylim()[0]) / np.ptp(ruler.get_ylim())
    ruler.set_ylabel(labels(name), y=middle, **lettering(labels(name)))


def draw_ensemble(dataset: Dataset, field: str | None, request: Request) -> Figure:
    """Draw the last profiles of a few members, over the range of all."""
    solved = np.flatnonzero(dataset.load(["status"])["status"] < STATUSES.index("failed"))
    if not len(solved):
        raise InputError("There is nothing to draw: every member failed.")
    frames = member_frames(dataset, solved[0])
    scene = Scene(frames)
    scene.follow(request, field)
    end = scene.labels.at("t", frames.times[-1])

    def panel(axes: Axes, scene: Scene, name: str) -> None:
        ends = dataset.arrays[name][:, -1]
        drawn: list[Any] = []
        for index, colour in zip(solved[spread(len(solved), _MOST_MEMBERS)], COLOURS, strict=False):
            text = f"member {dataset.arrays['member'][index]:.0f}"
            drawn += axes.plot(*profile(frames, ends[index]), color=colour, linewidth=1, label=text)
        if len(solved) > _MOST_MEMBERS:
            low, high = (drawable(extreme.reduce(ends)) for extreme in (np.fmin, np.fmax))
            drawn.append(axes.fill_between(frames.x, low, high, color=GRID, label="range of all"))
        axes.set_xlim(frames.interval)
        title = f"At {end}; {len(solved):,} of {dataset.count:,} members solved"
        label(axes, scene.labels("x"), scene.labels(name), title, drawn)

    return request.deliver(each_field(panel, scene, request.ax))
