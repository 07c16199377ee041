"""The picture that every run leaves: space-time diagram, profiles, invariants and gauges."""

from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.style import (
    COLOURS,
    GREY,
    label,
    legend,
    new_figure,
    round_ticks,
    shades,
    shorten,
)
from kdv_dolfinx.plots.thinning import (
    chosen_frames,
    curve,
    drawable,
    limits,
    profile,
    raster,
    spread,
)

# In inches. The margins are fixed, since fitting them would double the time to draw.
_WIDTH, _TITLE, _ROW, _ABOVE, _BELOW = 12.0, 0.4, 3.5, 0.4, 0.6
_PIXEL_ROWS, _PIXEL_COLUMNS = 256, 512
_MAX_GAUGES = 12
_ROUND_OFF = 1e-16


def overview(frames: Frames, *, exact: np.ndarray | None = None) -> Figure:
    """Draw a run on one page.

    Args:
        frames: The run.
        exact: The exact solution at the last frame's time, of shape (fields, points).
    """
    rows = chosen_frames(frames, _PIXEL_ROWS)
    histories = len(frames.gauges) + bool(frames.series)
    height = _TITLE + _ROW * (len(frames.fields) + (histories + 1) // 2)
    figure = new_figure(frames.title, _WIDTH, height, fit=False)

    def panel(row: int, left: float, width: float) -> Axes:
        bottom = height - _TITLE - _ROW * (row + 1) + _BELOW
        tall = _ROW - _ABOVE - _BELOW
        return figure.add_axes((left / _WIDTH, bottom / height, width / _WIDTH, tall / height))

    def history(index: int) -> Axes:
        row, column = divmod(index, 2)
        width = 9.6 if column == 0 and index == histories - 1 else 3.7 if column else 3.9
        return panel(len(frames.fields) + row, 6.8 if column else 0.9, width)

    for i, name in enumerate(frames.fields):
        _space_time(panel(i, 0.9, 4.2), panel(i, 5.2, 0.12), frames, name, rows)
        _profiles(panel(i, 6.8, 4.95), frames, name, None if exact is None else exact[i])
    if frames.series:
        _drift(history(0), frames)
    for i, name in enumerate(frames.gauges, bool(frames.series)):
        _gauges(history(i), frames, name)
    for axes in figure.axes:
        # Left alone, a factor such as 1e-5 would stand on top of the panel's title.
        axes.yaxis.get_offset_text().set_horizontalalignment("right")
    return figure


def _space_time(axes: Axes, bar: Axes, frames: Frames, name: str, rows: np.ndarray) -> None:
    points = len(frames.x)
    starts = spread(points + 1, _PIXEL_COLUMNS + 1)[:-1]
    image = raster(frames.fields[name], rows, starts)
    low, high = limits(image)
    # White stands for zero wherever the field changes sign in earnest.
    signed = min(-low, high) > 0.1 * (high - low)
    if signed:
        high = max(-low, high)
        low = -high
    colours = colormaps["RdBu_r" if signed else "viridis"].with_extremes(bad=GREY)

    # Each sample fills the stretch nearest to it; after a resumed run the times may be uneven.
    times = frames.times[rows]
    middles = (times[1:] + times[:-1]) / 2
    t = np.r_[times[0], middles, times[-1]] if len(rows) > 1 else times[0] + np.array([-0.5, 0.5])
    nodes = np.append(frames.x, frames.interval[1])
    middles = (nodes[1:] + nodes[:-1]) / 2
    x = np.r_[nodes[0], middles[starts[1:] - 1], middles[-1], nodes[-1]]
    image = np.column_stack([image, image[:, 0]])
    shown = axes.pcolorfast(x, t, image, cmap=colours, vmin=low, vmax=high)
    axes.figure.colorbar(shown, cax=bar, ticks=round_ticks(7))
    bar.tick_params(labelsize=9)
    axes.locator_params(nbins=6)
    if len(rows) == 1:
        axes.set_yticks(times)
    label(axes, "x", "t", f"{name}(x, t)")


def _profiles(axes: Axes, frames: Frames, name: str, exact: np.ndarray | None) -> None:
    rows = chosen_frames(frames, 2)
    lines = []
    for row, colour in zip(rows, (GREY, COLOURS[0])[-len(rows) :], strict=True):
        points = profile(frames, frames.fields[name][row])
        lines += axes.plot(*points, color=colour, label=f"t = {frames.times[row]:.6g}")
    if exact is not None:
        lines += axes.plot(*profile(frames, exact), color=COLOURS[1], dashes=(3, 3), label="exact")
    axes.set_xlim(frames.interval)
    axes.locator_params(nbins=6)
    label(axes, "x", name, "Profiles")
    legend(axes, lines, above=True)


def _drift(axes: Axes, frames: Frames) -> None:
    series = {name: drawable(values) for name, values in frames.series.items()}
    largest = np.nanmax([0, *(abs(values[0]) for values in series.values())])
    lines = []
    for (name, values), colour in zip(series.items(), cycle(COLOURS)):
        # One that starts at zero but for round-off, such as a cosine's mass, gives no scale.
        relative = abs(values[0]) > max(1e-11 * largest, 1e-150)
        change = np.abs(values - values[0]) / (abs(values[0]) if relative else 1)
        # The first frame has not changed; on a logarithmic axis it would be a meaningless cliff.
        skip = int(len(values) > 1)
        # Plotting exponents avoids the logarithmic axis's slow mathematical typesetting.
        points = curve(frames.times[skip:], np.log10(np.maximum(change[skip:], _ROUND_OFF)))
        text = shorten(name, 15) + ("" if relative else "\n(absolute)")
        lines += axes.plot(
            *points, color=colour, label=text, marker="." if len(values) < 12 else ""
        )
    low, high = limits(np.array([-16.0]), *(np.asarray(n.get_ydata()) for n in lines))
    axes.set_ylim(min(low, -16) - 0.5, max(high, -13) + 1)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda power, _: f"1e{power:.0f}" if power else "1")
    )
    axes.grid(axis="y", color="0.92")
    _over_time(axes, frames)
    label(axes, "t", "relative change since the start", "Drift of the invariants")
    legend(axes, lines)


def _gauges(axes: Axes, frames: Frames, name: str) -> None:
    count = len(frames.gauge_positions)
    shown = np.argsort(frames.gauge_positions)[spread(count, _MAX_GAUGES)]
    colours = COLOURS if count <= len(COLOURS) else shades(len(shown))
    marker = "." if len(frames.times) < 12 else ""
    lines = []
    for gauge, colour in zip(shown, colours, strict=False):
        points = curve(frames.times, frames.gauges[name][:, gauge])
        text = f"x = {frames.gauge_positions[gauge]:.6g}"
        lines += axes.plot(*points, color=colour, label=text, linewidth=1.2, marker=marker)
    _over_time(axes, frames)
    label(axes, "t", name, "Gauges" + (f" ({len(shown)} of {count})" if len(shown) < count else ""))
    legend(axes, lines)


def _over_time(axes: Axes, frames: Frames) -> None:
    axes.set_xlim(limits(frames.times[[0, -1]]))
    axes.locator_params("x", nbins=6)
