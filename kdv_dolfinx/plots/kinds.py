"""Draw one of a run's pictures by its name, in a new figure or in the caller's axes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.plots import histories
from kdv_dolfinx.plots.animation import MOVIE_FORMATS, Movie
from kdv_dolfinx.plots.lettering import Typeset, lettering
from kdv_dolfinx.plots.overview import overview
from kdv_dolfinx.plots.picture import Picture, new_figure
from kdv_dolfinx.plots.profiles import PANEL, WIDTH, bed, field_page, profiles
from kdv_dolfinx.plots.request import Request
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.section import section, section_page
from kdv_dolfinx.plots.space_time import space_time
from kdv_dolfinx.plots.waterfall import waterfall

KINDS = (
    *("overview", "profiles", "space-time", "mesh", "waterfall"),
    *("gauges", "invariants", "bed", "section", "animation"),
)
_WATERFALL = 6.0  # inches, shared by the fields

Curves = Callable[[str], Mapping[float, np.ndarray]]
"""Maps a field's name to its values at the output points, by time."""


def draw(
    scene: Scene, kind: str | None, field: str | None, request: Request, curves: Curves | None
) -> Figure | Movie:
    """Return the picture, saved if the request has a path."""
    frames = scene.frames
    ax = request.ax
    if kind is None and request.path in KINDS:
        raise InputError(f'The first argument is a file\'s name. Write kind="{request.path}".')
    if kind is None and request.file_format in MOVIE_FORMATS:
        kind = "animation"
    kind = str(kind or ("profiles" if ax or curves else "overview")).replace("_", "-")
    if kind not in KINDS:
        raise unknown_name("kind of picture", kind, KINDS)
    if curves and kind not in ("profiles", "section"):
        raise InputError(f'times chooses profiles, and kind is {kind!r}. Take kind="profiles".')
    if kind == "gauges" and not frames.gauges:
        raise InputError("The run has no gauges. Solve with gauges=[...], a list of points.")
    if kind == "mesh" and not scene.meshes:
        raise InputError('The run adapted no mesh. Solve with a tolerance and basis="elements".')
    if kind == "bed" and frames.bed is None:
        raise InputError('The result holds no bed. Solve with a form such as "surface_waves".')
    scene = replace(scene, **request.words(["x", "t", *frames.fields, *frames.series]))
    if field is not None or ax:
        scene = of_one_field(scene, field or next(iter(frames.fields)))

    if kind != "animation":
        return request.deliver(
            _on_axes(ax, scene, kind, curves) if ax else _page(scene, kind, curves)
        )
    movie = Movie(scene, ax)
    if ax and request.title is not None:  # the left is the clock's place
        ax.set_title(request.title, loc="right", fontsize=11, **lettering(Typeset(request.title)))
    else:
        request.retitle(movie.figure)
    if request.path is not None:
        movie.write(Path(request.path), format=request.format, dpi=request.dpi)
    elif request.dpi and not ax:
        movie.figure.set_dpi(request.dpi)
    return movie


def of_one_field(scene: Scene, name: str) -> Scene:
    frames = scene.frames
    if name not in frames.fields:
        raise unknown_name("field", name, frames.fields)
    gauges = {name: frames.gauges[name]} if frames.gauges else {}
    return replace(scene, frames=replace(frames, fields={name: frames.fields[name]}, gauges=gauges))


def _section_curves(scene: Scene, curves: Curves | None) -> Mapping[float, np.ndarray]:
    name, frames = next(iter(scene.frames.fields.items()))
    return curves(name) if curves else {scene.frames.times[-1]: frames[-1]}


def _on_axes(axes: Axes, scene: Scene, kind: str, curves: Curves | None) -> Figure:
    (name,) = scene.frames.fields
    match kind:
        case "overview":
            raise InputError('The overview fills a page. With ax=, take a kind such as "profiles".')
        case "profiles":
            profiles(axes, scene, name, curves(name) if curves else None)
        case "space-time":
            space_time(axes, replace(scene, meshes=()), name)
        case "mesh":
            space_time(axes, scene, name)
        case "section":
            (time, u), *others = _section_curves(scene, curves).items()
            if others:
                raise InputError("ax= holds the section at one time. Give one, or leave ax out.")
            section(axes, scene, time, u)
        case "waterfall":
            waterfall(axes, scene, name)
        case "bed":
            bed(axes, scene)
        case "gauges":
            histories.gauges(axes, scene, name)
        case "invariants":
            histories.invariant_panels(scene)[-1](axes, scene, names=[*scene.frames.series])
    return axes.figure.figure


def _page(scene: Scene, kind: str, curves: Curves | None) -> Figure:
    """Return a new figure of one kind, with all fields."""

    def panel(axes: Axes, name: str) -> Figure:
        return _on_axes(axes, of_one_field(scene, name), kind, curves)

    fields = list(scene.frames.fields)
    if kind == "section":
        return section_page(scene, _section_curves(scene, curves))
    if kind == "bed":
        return panel(new_figure(scene.frames.title, WIDTH, PANEL).subplots(), fields[0])
    if whole := {"overview": overview, "gauges": gauge_page, "invariants": _invariants}.get(kind):
        return whole(scene)
    height = max(_WATERFALL / len(fields), PANEL) if kind == "waterfall" else PANEL
    return field_page(scene, height, panel).figure.figure


def _invariants(scene: Scene) -> Picture:
    panels = histories.invariant_panels(scene)
    figure = new_figure(scene.frames.title, WIDTH, PANEL * len(panels) + 0.9)
    for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        panel(axes, scene)
    return figure


def gauge_page(scene: Scene) -> Picture:
    """Draw a column for each field, with a panel for each gauge."""
    names = list(scene.frames.gauges)
    rows = len(histories.shown_gauges(scene))
    height = max(1.15 * rows, PANEL) + 0.9
    figure = new_figure(scene.frames.title, WIDTH * len(names) ** 0.5, height)
    grid = figure.subplots(rows, len(names), sharex=True, sharey="col", squeeze=False)
    for panels, name in zip(grid.T, names, strict=True):
        histories.stacked_gauges(list(panels), scene, name)
    return figure
