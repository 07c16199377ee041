"""A field as colours over x and t, with the mesh's history over it."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.plots.lettering import lettering, literal
from kdv_dolfinx.plots.scene import PIXELS, Scene, chosen_frames, drawable, limits, spread
from kdv_dolfinx.plots.style import FEW_POINTS, GREY, RoundTicks, label

_SIGNED = 0.1  # white stands for zero if the field has this share of its range on each side
_MOST_NODES = 96
_FARTHEST = 1 / 20  # of the interval, that a wave moves from one frame to the next
_WINDOW = 1 / 40  # of the interval, on each side of a point
_SHIFTS = 12  # tried in each direction
_FAINT = 1e-3  # a sum of squares, in the field's range, that the eye does not see
_BETTER = 0.5  # a shift must cut the mismatch to this share, or the plain blend is kept


def space_time(
    axes: Axes, scene: Scene, name: str, bar: Axes | None = None, with_meshes: bool = False
) -> None:
    """Draw the map, and its colour bar in `bar` or else in room taken from the axes."""
    frames = scene.frames
    labels = scene.labels
    rows = chosen_frames(frames, PIXELS // 4)
    image = np.array([_thinned(drawable(frames.fields[name][row])) for row in rows])
    low, high = limits(image)
    if signed := min(-low, high) > _SIGNED * (high - low):
        high = max(-low, high)
        low = -high
    colours = colormaps["RdBu_r" if signed else "viridis"].with_extremes(bad=GREY)

    times = frames.times[rows]
    left, right = frames.interval
    image = even_rows(image, times, frames.periodic, PIXELS // 2)
    if frames.periodic:
        image = np.column_stack([image, image[:, 0]])
    half_x = (right - left) / max(image.shape[1] - 1, 1) / 2
    half_t = (times[-1] - times[0]) / max(len(image) - 1, 1) / 2 or 0.5
    extent = left - half_x, right + half_x, times[0] - half_t, times[-1] + half_t
    smoothing = "bilinear" if len(rows) >= FEW_POINTS else "nearest"
    shown = axes.imshow(image, colours, aspect="auto", origin="lower", extent=extent)
    shown.set(clim=(low, high), interpolation=smoothing, interpolation_stage="data")
    axes.set_xlim(left, right)
    axes.locator_params(nbins=7, steps=[1, 2, 5, 10])
    if len(rows) > 1:
        axes.set_ylim(times.min(), times.max())
    else:
        axes.set_yticks(times)
    scale = axes.figure.colorbar(shown, cax=bar, ax=axes, ticks=RoundTicks(), pad=0.02)
    scale.ax.tick_params(labelsize=9)
    scale.ax.yaxis.get_offset_text().set_horizontalalignment("left")
    if labels(name) != name:
        scale.set_label(labels(name), **lettering(labels(name)))
    note = _draw_meshes(axes, scene, "black" if signed else "white") if with_meshes else ""
    label(axes, labels("x"), labels("t"), f"{literal(name, 60)}(x, t){note}")


def _thinned(values: np.ndarray) -> np.ndarray:
    """Return the value farthest from the mean in each pixel, so that no narrow peak is lost."""
    starts = spread(len(values) + 1, PIXELS + 1)[:-1]
    low = np.minimum.reduceat(values, starts)
    high = np.maximum.reduceat(values, starts)
    return np.where(high + low >= 2 * np.nansum(values) / len(values), high, low)


def _draw_meshes(axes: Axes, scene: Scene, colour: str) -> str:
    """Draw each mesh's nodes for as long as it lasted, and return what the title must add."""
    left, right = scene.frames.interval  # beyond an open end the mesh goes on
    times, meshes = zip(*(scene.meshes[i] for i in spread(len(scene.meshes), 200)), strict=True)
    inside = [nodes[(left <= nodes) & (nodes <= right)] for nodes in meshes]
    stride = -(-max(map(len, inside)) // _MOST_NODES)
    spans = zip(inside, times, [*times[1:], scene.frames.times[-1]], strict=True)
    segments = [(x, first, last) for nodes, first, last in spans for x in nodes[::stride]]
    x, first, last = np.transpose(segments)
    axes.vlines(x, first, last, colors=colour, linewidths=0.5, alpha=0.7, label="mesh")
    return ", with the mesh's nodes" if stride == 1 else f", with one node in {stride} of the mesh"


def even_rows(image: np.ndarray, times: np.ndarray, periodic: bool, most: int) -> np.ndarray:
    """Return up to `most` rows at evenly spaced times, from those at any monotone `times`.

    This is motion-compensated interpolation. A crest that moves by more than its width from frame
    to frame would draw as stairs, and as beads if the frames were blended. So each point is blended
    along the shift that best maps its surroundings onto the next frame. That is for the eye alone:
    the frames' own rows stay as they are.
    """
    gaps = len(times) - 1
    if times[0] == times[-1]:
        return image
    progress = (times - times[0]) / (times[-1] - times[0])
    is_even = np.allclose(np.diff(progress), 1 / gaps)
    # Rows that are as fine as the pixels need no help, even if the last gap differs.
    is_fine = gaps > most // 3 and np.ptp(np.diff(progress)[:-1]) < SLACK
    if is_fine or (is_even and len(times) < FEW_POINTS):
        return image
    count = gaps * max((most - 1) // gaps, 1) + 1 if is_even else most
    place = np.interp(np.linspace(0, 1, count), progress, np.arange(len(times)))
    if len(times) < FEW_POINTS or count == len(times) or not np.isfinite(image).all():
        return image[place.round().astype(int)]
    row = np.minimum(place.astype(int), gaps - 1)
    part = (place - row)[:, None]
    shift = _shifts(image, periodic)[row]
    before = _displaced(image[row], -part * shift, periodic)
    after = _displaced(image[row + 1], (1 - part) * shift, periodic)
    return (1 - part) * before + part * after


def _shifts(image: np.ndarray, periodic: bool) -> np.ndarray:
    """Return how many columns the pattern moves in each gap, at each point halfway through it."""
    columns = image.shape[1]
    reach = int(_FARTHEST * columns / 2)
    window = max(int(_WINDOW * columns), 1)
    margin = reach + window
    scaled = ((image - np.median(image)) / (np.ptp(image) or 1)).astype(np.float32)
    padded = np.pad(scaled, ((0, 0), (margin, margin)), "wrap" if periodic else "edge")
    width = columns + 2 * window

    def windowed(values: np.ndarray) -> np.ndarray:
        sums = np.square(values[:, :width]).cumsum(axis=1, dtype=float)
        return sums[:, 2 * window :] - sums[:, : -2 * window] + _FAINT

    def mismatch(half: int) -> np.ndarray:
        """The difference is relative, since any shift matches still water with still water."""
        before = padded[:-1, reach - half :][:, :width]
        after = padded[1:, reach + half :][:, :width]
        return windowed(after - before) / windowed(after + before)

    least = _BETTER * mismatch(0)
    best = np.zeros((len(image) - 1, columns))
    halves = np.unique(np.geomspace(1, reach or 1, _SHIFTS).round().astype(int))[:reach]
    for half in (sign * size for size in halves for sign in (1, -1)):
        found = mismatch(half)
        best[found < least] = 2 * half
        least = np.minimum(least, found)
    return best


def _displaced(rows: np.ndarray, by: np.ndarray, periodic: bool) -> np.ndarray:
    columns = rows.shape[1]
    index = np.arange(columns) + by.round().astype(int)
    return np.take_along_axis(rows, index % columns if periodic else index.clip(0, columns - 1), 1)
