"""A field over x at a few times, and the bed beneath."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.picture import new_figure
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import BED, COLOURS, GREY, MOST_NAMED, label, legend, shades
from kdv_dolfinx.plots.thinning import chosen_frames, profile, spread

_FEW_COLOURS = {1: COLOURS[:1], 2: (GREY, COLOURS[0]), 3: (GREY, COLOURS[2], COLOURS[0])}
_PASSED = 3  # a wave has come and gone if the norm was this many times that at both ends
WIDTH = 7.5  # in inches
PANEL = 3.2
_BED_HEIGHT = 0.8
_WATER = "#dcecf5"


def profiles(
    axes: Axes, scene: Scene, name: str, curves: Mapping[float, np.ndarray] | None = None
) -> None:
    """Draw values at the output points by their times: by default the first frame and the last."""
    frames = scene.frames
    labels = scene.labels
    if curves is None:
        curves = {frames.times[row]: frames.fields[name][row] for row in _default_frames(frames)}
    colours = _FEW_COLOURS.get(len(curves)) or shades(len(curves))
    lines = []
    for (time, values), colour in zip(curves.items(), colours, strict=True):
        lines += axes.plot(*profile(frames, values), color=colour, label=labels.at("t", time))
    lines = [lines[i] for i in spread(len(lines), MOST_NAMED)]
    if name in scene.exact and frames.times[-1] in curves:
        points = profile(frames, scene.exact[name])
        lines += axes.plot(*points, color=COLOURS[1], dashes=(3, 3), label="exact")
    axes.set_xlim(frames.interval)
    axes.locator_params(nbins=6)
    label(axes, labels("x"), labels(name), "Profiles")
    legend(axes, lines, above=len(curves) in _FEW_COLOURS)


def bed(axes: Axes, scene: Scene, above: Axes | None = None) -> None:
    """Draw the bed under still water, and take over the x axis of the panel above."""
    frames = scene.frames
    assert frames.bed is not None
    x, z = profile(frames, frames.bed)
    floor = 1.1 * min(z.min(), 0) or -1
    axes.fill_between(x, z, np.maximum(z, 0), color=_WATER, linewidth=0)
    axes.fill_between(x, floor, z, color=BED, linewidth=0)
    axes.plot(x, z, color="black", linewidth=0.8, label="bed")
    axes.set(xlim=frames.interval, ylim=(floor, max(z.max(), 0)))
    axes.locator_params("y", nbins=3)
    if above:
        axes.sharex(above)
        above.set_xlabel("")
        above.tick_params(labelbottom=False)
    unit = frames.units.get("x", "1")
    label(axes, scene.labels("x"), "bed" if unit == "1" else f"bed ({unit})")


def field_page(scene: Scene, height: float, draw: Callable[[Axes, str], object]) -> Axes:
    """Draw a new figure with a panel for each field, over any sloping bed; return the top one."""
    names = list(scene.frames.fields)
    heights = [height] * len(names) + [_BED_HEIGHT] * scene.has_slope
    figure = new_figure(scene.frames.title, WIDTH, sum(heights) + 0.9)
    panels = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for axes, name in zip(panels, names, strict=False):
        draw(axes, name)
    if scene.has_slope:
        bed(panels[-1], scene, panels[-2])
    return panels[0]


def _default_frames(frames: Frames) -> list[int]:
    """Return the first frame and the last, and one with the wave if neither of those has it."""
    rows = list(chosen_frames(frames, 2))
    norms = frames.series.get("l2_norm")
    if norms is not None and norms.max() > _PASSED * norms[rows].max():
        full = np.flatnonzero(norms >= norms.max() / 2)
        rows.insert(1, full[len(full) // 2])
    return rows
