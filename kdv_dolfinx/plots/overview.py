"""The picture that every run leaves: space-time map, profiles, bed, invariants and gauges."""

from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes

from kdv_dolfinx.plots.histories import gauges, invariant_panels
from kdv_dolfinx.plots.picture import Picture, new_figure
from kdv_dolfinx.plots.profiles import bed, profiles
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.space_time import space_time

# In inches. The margins are fixed, since fitting them would double the time to draw.
_WIDTH = 12.0
_ROW = 3.5
_BED = 0.6  # taken from the first field's profiles


def overview(scene: Scene) -> Picture:
    """Draw a run on one page."""
    frames = scene.frames
    histories = invariant_panels(scene)
    histories += [partial(gauges, name=name) for name in frames.gauges]
    # Gauges with a rate of their own have detail for the whole width.
    pairs = (len(histories) - len(frames.gauges) * bool(scene.records)) // 2
    rows = len(frames.fields) + len(histories) - pairs
    height = _ROW * rows + 0.4  # with the title
    figure = new_figure(frames.title, _WIDTH, height, fit=False)

    def panel(row: int, left: float, width: float, low: float = 0, high: float = _ROW - 1) -> Axes:
        bottom = _ROW * (rows - 1 - row) + 0.6 + low
        box = (left / _WIDTH, bottom / height, width / _WIDTH, (high - low) / height)
        return figure.add_axes(box)

    for row, name in enumerate(frames.fields):
        axes = panel(row, left=0.9, width=4.1)
        space_time(axes, replace(scene, meshes=()), name, bar=panel(row, left=5.1, width=0.12))
        has_bed = scene.has_slope and not row
        axes = panel(row, left=6.9, width=4.85, low=(_BED + 0.15) * has_bed)
        profiles(axes, scene, name)
        if has_bed:
            bed(panel(row, left=6.9, width=4.85, high=_BED), scene, above=axes)
    for index, history in enumerate(histories):
        row = len(frames.fields) + max(index // 2, index - pairs)
        if index >= 2 * pairs:
            history(panel(row, left=0.9, width=9.6), scene)
        elif index % 2:
            history(panel(row, left=6.9, width=3.6), scene)
        else:
            history(panel(row, left=0.9, width=3.9), scene)
    return figure
