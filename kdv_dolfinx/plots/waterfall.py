"""Profiles stacked by time. What lies behind another is drawn pale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from kdv_dolfinx.plots.lettering import lettering
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import COLOURS, label, round_ticks
from kdv_dolfinx.plots.thinning import chosen_frames, limits, profile

_RELIEF = 0.2  # a field's range, as a fraction of the time axis


def waterfall(axes: Axes, scene: Scene, name: str) -> None:
    """Draw every profile raised to its time."""
    frames = scene.frames
    labels = scene.labels
    rows = chosen_frames(frames, most=51)
    rows = rows[np.argsort(frames.times[rows])]
    times = frames.times[rows]
    profiles = [profile(frames, frames.fields[name][row]) for row in rows]
    low, high = limits(*(u for _, u in profiles))
    # Heights count from the background, so that an undisturbed stretch lies at its own time.
    start = profiles[0][1][np.isfinite(profiles[0][1])]
    level = np.median(start) if start.size else low
    scale = _RELIEF * (times[-1] - times[0] or 1) / (high - low)
    raised = [(x, t + scale * (u - level)) for t, (x, u) in zip(times, profiles, strict=True)]
    # Crests stand in front of later profiles; troughs, if larger, hang in front of earlier ones.
    has_crests = high - level >= level - low
    edge = times[0] + scale * (low - level) if has_crests else times[-1] + scale * (high - level)
    for x, y in raised[::-1] if has_crests else raised:
        axes.fill_between(x, edge, y, color="white", linewidth=0, zorder=2)
        axes.plot(x, y, color=COLOURS[0], linewidth=0.9, zorder=2)
    whole = [np.column_stack(points) for points in raised]
    axes.add_collection(LineCollection(whole, colors=COLOURS[0], lw=0.7, alpha=0.45, zorder=2))
    axes.update_datalim([(frames.x[0], times[0] + scale * (low - level))])  # for the scale
    axes.set_xlim(frames.interval)
    axes.margins(y=0.02)
    axes.set_axisbelow(False)
    label(axes, labels("x"), labels("t"), f"{name}(x, t)")
    axes.set_yticks([t for t in axes.get_yticks() if times[0] <= t <= times[-1]] or times[:1])

    # A scale beside the first profile gives the field's size.
    ruler = axes.twinx()
    ruler.set_ylim(*(level + (np.array(axes.get_ylim()) - times[0]) / scale))
    candidates = round_ticks(4).tick_values(low, high)
    slack = 0.02 * (high - low)
    ticks = [tick for tick in candidates if low - slack <= tick <= high + slack]
    ruler.set_yticks(ticks, [f"{tick:.12g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    ruler.spines[["top", "left", "bottom"]].set_visible(False)
    ruler.spines["right"].set_bounds(low, high)
    ruler.tick_params(labelsize=9)
    middle = ((low + high) / 2 - ruler.get_ylim()[0]) / np.ptp(ruler.get_ylim())
    ruler.set_ylabel(labels(name), y=middle, **lettering(labels(name)))
