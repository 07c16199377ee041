"""The picture that every run leaves: space-time map, profiles, invariants and gauges."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.histories import change, drift, gauges, split_invariants
from kdv_dolfinx.plots.picture import Picture, new_figure
from kdv_dolfinx.plots.profiles import profiles
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.space_time import space_time

# In inches. The margins are fixed, since fitting them would double the time to draw.
_WIDTH, _TITLE, _ROW, _ABOVE, _BELOW = 12.0, 0.4, 3.5, 0.4, 0.6
# The left edge and the width of each kind of panel.
_MAP, _BAR, _PROFILES = (0.9, 4.1), (5.1, 0.12), (6.9, 4.85)
_HALVES, _WHOLE = ((0.9, 3.9), (6.9, 3.6)), (0.9, 9.6)


def overview(run: Frames | Scene, *, exact: np.ndarray | None = None) -> Picture:
    """Draw a run on one page."""
    scene = Scene.of(run, exact)
    frames = scene.frames
    histories: list[Callable[[Axes, Scene], None]] = [
        partial(draw, names=names)
        for draw, names in zip((drift, change), split_invariants(scene), strict=True)
        if names
    ]
    if len(scene.meshes) > 1:
        histories.insert(0, partial(space_time, name=next(iter(frames.fields))))
    histories += [partial(gauges, name=name) for name in frames.gauges]
    # Gauges with a rate of their own have detail for the whole width.
    pairs = (len(histories) - len(frames.gauges) * bool(scene.records)) // 2
    height = _TITLE + _ROW * (len(frames.fields) + len(histories) - pairs)
    figure = new_figure(frames.title, _WIDTH, height, fit=False)

    def panel(row: int, left: float, width: float) -> Axes:
        bottom = height - _TITLE - _ROW * (row + 1) + _BELOW
        tall = _ROW - _ABOVE - _BELOW
        return figure.add_axes((left / _WIDTH, bottom / height, width / _WIDTH, tall / height))

    for row, name in enumerate(frames.fields):
        space_time(panel(row, *_MAP), replace(scene, meshes=()), name, panel(row, *_BAR))
        profiles(panel(row, *_PROFILES), scene, name)
    for index, history in enumerate(histories):
        row, place = (
            (index // 2, _HALVES[index % 2]) if index < 2 * pairs else (index - pairs, _WHOLE)
        )
        history(panel(len(frames.fields) + row, *place), scene)
    return figure
