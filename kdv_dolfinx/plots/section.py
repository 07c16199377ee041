"""Internal waves in (x, z): the velocity as colours, with the isopycnals and the bed."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.section import with_wave
from kdv_dolfinx.plots.picture import new_panels
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import BED, COLOURS, GREY, RoundTicks, label

_ISOPYCNALS = 9
_COEFFICIENTS = {"c": "c (m/s)", "alpha": "α (1/s)", "beta": "β (m³/s)"}  # noqa: RUF001


def _curves(scene: Scene) -> Mapping[float, np.ndarray]:
    name = scene.fields[0]
    last = {scene.frames.times[-1]: scene.frames.fields[name][-1]}
    return scene.curves(name) if scene.curves else last


def section(axes: Axes, scene: Scene, _: str = "", curves: Mapping | None = None) -> None:
    """Draw the wave at the one time of `curves`, or else of the scene's."""
    (time, u), *others = (curves or _curves(scene)).items()
    if others:
        raise InputError("ax= holds the section at one time. Give one, or leave ax out.")
    rest = scene.section
    wave = with_wave(rest, np.interp(rest.x, scene.frames.x, u))
    velocity = wave.horizontal_velocity.values
    fastest = np.nanmax(np.abs(velocity)) or 1
    # The bed is drawn over the colours, which reach into it so that no gap shows.
    lowest = np.take_along_axis(velocity, np.isfinite(velocity).argmax(axis=0)[None], axis=0)
    velocity = np.where(np.isfinite(velocity), velocity, lowest)
    colours = axes.pcolormesh(rest.x, rest.z, velocity, cmap="RdBu_r", rasterized=True)
    colours.set_clim(-fastest, fastest)
    still = rest.density_at_rest.values
    levels = np.linspace(np.nanmin(still), np.nanmax(still), _ISOPYCNALS + 2)[1:-1]
    axes.contour(rest.x, rest.z, wave.density, levels, colors="k", linewidths=0.5, linestyles="-")
    floor = 1.04 * float(rest.z[0])
    axes.fill_between(rest.x, floor, -rest.depth, facecolor=BED, edgecolor="k", zorder=3)
    axes.set(xlim=scene.frames.interval, ylim=(floor, 0))
    bar = axes.figure.colorbar(colours, ax=axes, ticks=RoundTicks(), pad=0.02)
    bar.set_label("horizontal velocity (m/s)")
    label(axes, scene.labels("x"), "z (m)", f"Isopycnals at {scene.labels.at('t', time)}")


def section_page(scene: Scene) -> Axes:
    """Draw the wave at each time, over the coefficients and the places where alpha changes sign."""
    rest = scene.section
    curves = _curves(scene)
    heights = [3.15] * len(curves) + [0.85] * len(_COEFFICIENTS)
    panels = new_panels(scene.frames.title, heights, width=9, sharex=True)
    for axes, (time, u) in zip(panels, curves.items(), strict=False):
        section(axes, scene, curves={time: u})
    for axes, (name, text) in zip(panels[len(curves) :], _COEFFICIENTS.items(), strict=True):
        axes.plot(rest.x, rest[name], color=COLOURS[0])
        axes.axhline(0, color=GREY, linewidth=0.5)
        label(axes, scene.labels("x"), text)
    for axes in panels:
        for x in rest.turning_points.values:
            axes.axvline(x, color=GREY, linewidth=1, dashes=(3, 3))
        axes.label_outer()
    return axes
