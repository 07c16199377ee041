"""Profiles stacked by time, each hiding what lies behind it."""

import numpy as np
from matplotlib.figure import Figure

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.style import COLOURS, label, new_figure, round_ticks
from kdv_dolfinx.plots.thinning import chosen_frames, limits, profile

_MAX_PROFILES = 51
_RELIEF = 0.2  # a field's range, as a fraction of the time axis


def waterfall(frames: Frames) -> Figure:
    """Draw a panel for each field, with every profile raised to its time."""
    rows = chosen_frames(frames, _MAX_PROFILES)
    times = frames.times[rows]
    figure = new_figure(frames.title, 3 + 5 * len(frames.fields), 7)
    panels = figure.subplots(1, len(frames.fields), squeeze=False)[0]
    for axes, (name, field) in zip(panels, frames.fields.items(), strict=True):
        profiles = [profile(frames, field[row]) for row in rows]
        low, high = limits(*(u for _, u in profiles))
        # Heights count from the background, so that an undisturbed stretch lies at its own time.
        start = profiles[0][1][np.isfinite(profiles[0][1])]
        level = np.median(start) if start.size else low
        scale = _RELIEF * (times[-1] - times[0] or 1) / (high - low)
        floor = times[0] + scale * (low - level)
        for time, (x, u) in zip(times[::-1], profiles[::-1], strict=True):
            y = time + scale * (u - level)
            axes.fill_between(x, floor, y, color="white", linewidth=0, zorder=2)
            axes.plot(x, y, color=COLOURS[0], linewidth=0.9, zorder=2)
        axes.set_xlim(frames.interval)
        axes.margins(y=0.02)
        axes.set_axisbelow(False)
        axes.set_yticks([t for t in axes.get_yticks() if times[0] <= t <= times[-1]] or times[:1])
        label(axes, "x", "t", f"{name}(x, t)")

        # A scale beside the first profile gives the field's size.
        ruler = axes.twinx()
        ruler.set_ylim(*(level + (np.array(axes.get_ylim()) - times[0]) / scale))
        candidates = round_ticks(4).tick_values(low, high)
        slack = 0.02 * (high - low)
        ticks = [tick for tick in candidates if low - slack <= tick <= high + slack]
        ruler.set_yticks(ticks, [f"{tick:.12g}" for tick in ticks])
        ruler.spines[["top", "left", "bottom"]].set_visible(False)
        ruler.spines["right"].set_bounds(low, high)
        ruler.tick_params(labelsize=9)
        middle = ((low + high) / 2 - ruler.get_ylim()[0]) / np.ptp(ruler.get_ylim())
        ruler.set_ylabel(name, y=middle, parse_math=False, usetex=False)
    return figure
