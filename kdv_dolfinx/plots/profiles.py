"""A field over x at a few times."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import COLOURS, GREY, MOST_NAMED, label, legend, shades
from kdv_dolfinx.plots.thinning import chosen_frames, profile, spread

_FEW_COLOURS = {1: COLOURS[:1], 2: (GREY, COLOURS[0]), 3: (GREY, COLOURS[2], COLOURS[0])}
_PASSED = 3  # a wave has come and gone if the norm was this many times that at both ends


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


def _default_frames(frames: Frames) -> list[int]:
    """Return the first frame and the last, and one with the wave if neither of those has it."""
    rows = list(chosen_frames(frames, 2))
    norms = frames.series.get("l2_norm")
    if norms is not None and norms.max() > _PASSED * norms[rows].max():
        full = np.flatnonzero(norms >= norms.max() / 2)
        rows.insert(1, full[len(full) // 2])
    return rows
