"""An ensemble's last profiles: a few members, over the range of all."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.datasets import Dataset
from kdv_dolfinx.output.ensemble import STATUSES, member_frames
from kdv_dolfinx.plots.kinds import of_one_field
from kdv_dolfinx.plots.profiles import PANEL, field_page
from kdv_dolfinx.plots.request import Request
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import COLOURS, GRID, label, legend
from kdv_dolfinx.plots.thinning import drawable, profile, spread

_MOST_MEMBERS = 5


def draw_ensemble(dataset: Dataset, field: str | None, request: Request) -> Figure:
    """Return the picture, saved if the request has a path."""
    solved = np.flatnonzero(dataset.load(["status"])["status"] < STATUSES.index("failed"))
    if not len(solved):
        raise InputError("There is nothing to draw: every member failed.")
    frames = member_frames(dataset, solved[0])
    scene = Scene(frames, **request.words(["x", "t", *frames.fields]))
    if field is not None or request.ax:
        scene = of_one_field(scene, field or next(iter(frames.fields)))
    labels = scene.labels

    def panel(axes: Axes, name: str) -> Axes:
        ends = dataset.arrays[name][:, -1]
        drawn: list[Any] = []
        for index, colour in zip(solved[spread(len(solved), _MOST_MEMBERS)], COLOURS, strict=False):
            text = f"member {dataset.arrays['member'][index]:.0f}"
            drawn += axes.plot(*profile(frames, ends[index]), color=colour, linewidth=1, label=text)
        if len(solved) > _MOST_MEMBERS:
            low = drawable(np.fmin.reduce(ends))
            high = drawable(np.fmax.reduce(ends))
            drawn.append(axes.fill_between(frames.x, low, high, color=GRID, label="range of all"))
        axes.set_xlim(frames.interval)
        count = f"{len(solved):,} of {dataset.count:,} members solved"
        label(axes, labels("x"), labels(name), f"At {labels.at('t', frames.times[-1])}; {count}")
        legend(axes, drawn)
        return axes

    top = panel(request.ax, *scene.frames.fields) if request.ax else field_page(scene, PANEL, panel)
    return request.deliver(top.figure.figure)
