"""A field over x at a few times."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import COLOURS, GREY, label, legend, shades
from kdv_dolfinx.plots.thinning import chosen_frames, profile, spread

_MOST_NAMED, _MOST_IN_A_ROW = 12, 3


def profiles(
    axes: Axes, scene: Scene, name: str, curves: Mapping[float, np.ndarray] | None = None
) -> None:
    """Draw values at the output points by their times: by default the first frame and the last."""
    frames, labels = scene.frames, scene.labels
    if curves is None:
        curves = {frames.times[row]: frames.fields[name][row] for row in chosen_frames(frames, 2)}
    colours = (GREY, COLOURS[0])[-len(curves) :] if len(curves) <= 2 else shades(len(curves))
    lines = []
    for (time, values), colour in zip(curves.items(), colours, strict=True):
        lines += axes.plot(*profile(frames, values), color=colour, label=labels.at("t", time))
    lines = [lines[i] for i in spread(len(lines), _MOST_NAMED)]
    if name in scene.exact and frames.times[-1] in curves:
        points = profile(frames, scene.exact[name])
        lines += axes.plot(*points, color=COLOURS[1], dashes=(3, 3), label="exact")
    axes.set_xlim(frames.interval)
    axes.locator_params(nbins=6)
    label(axes, labels("x"), labels(name), "Profiles")
    legend(axes, lines, above=len(lines) <= _MOST_IN_A_ROW)
