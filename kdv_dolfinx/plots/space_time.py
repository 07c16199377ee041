"""A field as colours over x and t, with the mesh's history over it."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from kdv_dolfinx.plots.lettering import lettering
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import FEW_POINTS, GREY, label, round_ticks
from kdv_dolfinx.plots.thinning import chosen_frames, limits, raster, spread
from kdv_dolfinx.plots.tweening import even_rows

_PIXEL_ROWS = 512
_PIXEL_COLUMNS = 1024
_SIGNED = 0.1  # white stands for zero if the field has this share of its range on each side
_MOST_NODES = 96


def space_time(axes: Axes, scene: Scene, name: str, bar: Axes | None = None) -> None:
    """Draw the map, and its colour bar in `bar` or else in room taken from the axes."""
    frames = scene.frames
    labels = scene.labels
    rows = chosen_frames(frames, _PIXEL_ROWS // 2)
    starts = spread(len(frames.x) + 1, _PIXEL_COLUMNS + 1)[:-1]
    image = raster(frames.fields[name], rows, starts)
    low, high = limits(image)
    if signed := min(-low, high) > _SIGNED * (high - low):
        high = max(-low, high)
        low = -high
    colours = colormaps["RdBu_r" if signed else "viridis"].with_extremes(bad=GREY)

    times = frames.times[rows]
    left, right = frames.interval
    image = even_rows(image, times, frames.periodic, _PIXEL_ROWS)
    if frames.periodic:
        image = np.column_stack([image, image[:, 0]])
    half_x = (right - left) / max(image.shape[1] - 1, 1) / 2
    half_t = (times[-1] - times[0]) / max(len(image) - 1, 1) / 2 or 0.5
    shown = axes.imshow(
        image,
        cmap=colours,
        vmin=low,
        vmax=high,
        origin="lower",
        aspect="auto",
        extent=(left - half_x, right + half_x, times[0] - half_t, times[-1] + half_t),
        interpolation="bilinear" if len(rows) >= FEW_POINTS else "nearest",
        interpolation_stage="data",
    )
    axes.set_xlim(left, right)
    axes.locator_params(nbins=7, steps=[1, 2, 5, 10])
    if len(rows) > 1:
        axes.set_ylim(times.min(), times.max())
    else:
        axes.set_yticks(times)
    scale = axes.figure.colorbar(shown, cax=bar, ax=axes, ticks=round_ticks(7), pad=0.02)
    scale.ax.tick_params(labelsize=9)
    scale.ax.yaxis.get_offset_text().set_horizontalalignment("left")
    if labels(name) != name:
        scale.set_label(labels(name), **lettering(labels(name)))
    title = f"{name}(x, t)" + _draw_meshes(axes, scene, "black" if signed else "white")
    label(axes, labels("x"), labels("t"), title)


def _draw_meshes(axes: Axes, scene: Scene, colour: str) -> str:
    """Draw each mesh's nodes for as long as it lasted, and return what the title must add."""
    if not scene.meshes:
        return ""
    left, right = scene.frames.interval  # beyond an open end the mesh goes on
    chosen = (scene.meshes[i] for i in spread(len(scene.meshes), most=200))
    meshes = [(time, nodes[(left <= nodes) & (nodes <= right)]) for time, nodes in chosen]
    stride = -(-max(len(nodes) for _, nodes in meshes) // _MOST_NODES)
    ends = [*(time for time, _ in meshes[1:]), scene.frames.times[-1]]
    segments = [
        ((x, first), (x, last))
        for (first, nodes), last in zip(meshes, ends, strict=True)
        for x in nodes[::stride]
    ]
    lines = LineCollection(segments, colors=colour, linewidths=0.5, alpha=0.7, label="mesh")
    axes.add_collection(lines, autolim=False)
    return ", with the mesh's nodes" if stride == 1 else f", with one node in {stride} of the mesh"
