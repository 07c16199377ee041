"""Draw one of a run's pictures by its name, in a new figure or in the caller's axes."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.plots import histories
from kdv_dolfinx.plots.animation import MOVIE_FORMATS, Movie
from kdv_dolfinx.plots.histories import gauge_page, invariant_page
from kdv_dolfinx.plots.picture import PANEL, WIDTH, Request, new_figure
from kdv_dolfinx.plots.profiles import Panel, bed, each_field, profiles, waterfall
from kdv_dolfinx.plots.scene import Curves, Scene
from kdv_dolfinx.plots.section import section, section_page
from kdv_dolfinx.plots.space_time import space_time

_PANELS: dict[str, Panel] = {
    "profiles": profiles,
    "space-time": space_time,
    "mesh": partial(space_time, with_meshes=True),
    "waterfall": waterfall,
    "gauges": histories.gauges,
    "invariants": histories.invariants,
    "bed": bed,
    "section": section,
}
# The page of any other kind has a panel for each field.
_PAGES = {"gauges": gauge_page, "invariants": invariant_page, "section": section_page}
KINDS = ("overview", *_PANELS, "animation")
# The overview, in inches. Its margins are fixed, since fitting them would double the time to draw.
_WIDE = 12.0
_ROW = 3.5
_WHOLE = (0.9, 9.6)  # a history's left edge and width, with room for its legend
_HALVES = (0.9, 3.9), (6.9, 3.6)
_BED = 0.6  # taken from the first field's profiles


def draw(
    scene: Scene, kind: str | None, field: str | None, request: Request, curves: Curves | None
) -> Figure | Movie:
    """Return the picture, saved if the request has a path."""
    frames = scene.frames
    ax = request.ax
    if kind is None and request.path in KINDS:
        raise InputError(f'The first argument is a file\'s name. Write kind="{request.path}".')
    suffix = Path(request.path or "").suffix[1:]
    if kind is None and str(request.format or suffix).lower() in MOVIE_FORMATS:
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
    if kind == "overview" and ax:
        raise InputError('The overview fills a page. With ax=, take a kind such as "profiles".')
    scene = replace(scene, curves=curves)
    scene.follow(request, field, list(frames.series))

    if kind == "animation":
        return Movie(scene, request)
    if kind == "overview":
        return request.deliver(_overview(scene))
    if kind in _PAGES and not ax:
        return request.deliver(_PAGES[kind](scene))
    if kind == "bed":
        ax = ax or new_figure(frames.title, WIDTH, PANEL).subplots()
    height = max(6 / len(scene.fields), PANEL) if kind == "waterfall" else PANEL
    return request.deliver(each_field(_PANELS[kind], scene, ax, height))


def _overview(scene: Scene) -> Axes:
    """Draw the picture that every run leaves."""
    frames = scene.frames
    gauged = [partial(histories.gauges, name=name) for name in scene.fields if frames.gauges]
    over_time: list[Any] = [*histories.invariant_panels(scene), *gauged]
    # Gauges with a rate of their own have detail for the whole width.
    pairs = (len(over_time) - len(gauged) * bool(scene.records)) // 2
    rows = len(scene.fields) + len(over_time) - pairs
    height = _ROW * rows + 0.4  # with the title
    figure = new_figure(frames.title, _WIDE, height, fit=False)

    def panel(row: int, left: float, width: float, low: float = 0, high: float = _ROW - 1) -> Axes:
        bottom = _ROW * (rows - 1 - row) + 0.6 + low
        box = (left / _WIDE, bottom / height, width / _WIDE, (high - low) / height)
        return figure.add_axes(box)

    for row, name in enumerate(scene.fields):
        axes = panel(row, left=0.9, width=4.1)
        space_time(axes, scene, name, bar=panel(row, left=5.1, width=0.12))
        has_bed = scene.has_slope and not row
        axes = panel(row, left=6.9, width=4.85, low=(_BED + 0.15) * has_bed)
        profiles(axes, scene, name)
        if has_bed:
            bed(panel(row, left=6.9, width=4.85, high=_BED), scene, above=axes)
    for index, history in enumerate(over_time):
        row = len(scene.fields) + max(index // 2, index - pairs)
        left, width = _WHOLE if index >= 2 * pairs else _HALVES[index % 2]
        history(panel(row, left, width), scene)
    return axes
