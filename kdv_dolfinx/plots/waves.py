"""Pictures of what is found without a run: waves, their stability, spectra and solitons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.plots.lettering import Labels
from kdv_dolfinx.plots.scene import curve
from kdv_dolfinx.plots.style import COLOURS, FEW_POINTS, GREY, label, legend, number
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.scattering.prediction import Prediction

_ABOVE_GROWTH = 1.6  # times the highest frequency that grows: how much of a spectrum is drawn
_POINTS = 20_000
_VISIBLE = 0.02  # of the tallest wave: lower ones decide neither the time nor the view
_APART = 2.0  # widths between crests that have parted
_FLANK = 3.5  # widths from a crest to where the soliton has died away


def curves(
    axes: Axes, names: tuple[str, str], x: np.ndarray, ys: Mapping[str, np.ndarray], pairs: int = 1
) -> None:
    """Draw named curves. With `pairs` of 2, every second is dashed, in the colour before it."""
    marker = "o" if len(x) < FEW_POINTS else ""
    for index, (name, y) in enumerate(ys.items()):
        colour = COLOURS[index // pairs % len(COLOURS)]
        axes.plot(x, y, marker + ("--" if index % pairs else "-"), color=colour, label=name)
    label(axes, *names, lines=axes.lines[-len(ys) :] if len(ys) > 1 else ())


def eigenvalue_plane(axes: Axes, eigenvalues: np.ndarray, rate: float) -> None:
    """Draw the eigenvalues near the origin, where the wave's own frequencies are about `rate`."""
    grows = eigenvalues.real > 0
    reach = _ABOVE_GROWTH * np.abs(eigenvalues[grows]).max() if grows.any() else rate
    for name, colour, chosen in ("others", COLOURS[0], ~grows), ("growing", COLOURS[1], grows):
        shown = eigenvalues[chosen & (np.abs(eigenvalues.imag) <= reach)]
        axes.plot(shown.real, shown.imag, ".", color=colour, label=name)
    named = axes.lines[-2:] if grows.any() else ()
    label(axes, "growth rate, Re λ", "frequency in the wave's frame, Im λ", lines=named)


def cnoidal_modes(axes: Axes, words: Labels, modes: Mapping[str, np.ndarray]) -> None:
    """Draw each mode's height as a bar, and its modulus against an axis of its own."""
    along = "frequency" if "frequency" in modes else "wavenumber"
    x = modes[along]
    lines = []
    for name, colour, kind in ("solitons", COLOURS[1], 1), ("other modes", COLOURS[0], 0):
        if (chosen := modes["is_soliton"] == kind).any():
            axes.vlines(x[chosen], 0, modes["height"][chosen], color=colour)
            lines += axes.plot(x[chosen], modes["height"][chosen], ".", color=colour, label=name)
    label(axes, words(along), words("height"))
    right = axes.twinx()
    lines += right.plot(x, modes["modulus"], ":", color=GREY, label="modulus")
    right.set(ylabel="modulus", ylim=(-0.05, 1.05))
    right.spines["top"].set_visible(False)
    right.tick_params(labelsize=9)
    legend(axes, lines, above=True)


def soliton_train(
    axes: Axes,
    data: Piecewise,
    found: Prediction,
    advection: float,
    times: tuple[float, float | None],
    labels: Labels,
    field: str,
    note: str,
) -> None:
    """Draw the data at the first time and the solitons at the second, or once they have parted."""
    x = np.linspace(data.nodes[0], data.nodes[-1], _POINTS)
    u = data(x)[0]
    seen = np.abs(found.height) > _VISIBLE * np.abs(found.height).max(initial=0)
    body = x[np.abs(u) >= _VISIBLE * np.abs(u).max()][[0, -1]]
    start, time = times
    if time is None:
        time = start + _time_to_part(found, seen, body, advection)
    elapsed = time - start
    # A fast current would carry the solitons so far that they drew as lines.
    crests = found.position + found.speed * elapsed
    drift = advection * elapsed
    if abs(drift) < np.ptp(np.r_[body, crests[seen] - drift]):
        drift = 0.0
    crests = crests - drift
    reach = np.r_[body, ((crests + [[-_FLANK], [_FLANK]] * found.width)[:, seen]).ravel()]
    view = reach.min() - np.ptp(reach) / 20, reach.max() + np.ptp(reach) / 20

    x = np.linspace(*view, _POINTS)
    inside = x.clip(data.nodes[0], data.nodes[-1])
    u = np.where(x == inside, data(inside)[0], 0)
    lines = axes.plot(*curve(x, u), color=GREY, label=f"data, {labels.at('t', start)}")
    if seen.any():
        text = f"solitons, {labels.at('t', time)}"
        text += f",\ndrawn {abs(drift):.4g} to the {'left' if drift > 0 else 'right'}" * bool(drift)
        lines += axes.plot(*curve(x, found(x + drift, elapsed)), color=COLOURS[0], label=text)
    for crest, height in list(zip(crests[seen], found.height[seen], strict=True))[:8]:
        offset, side = ((0, 3), "bottom") if height > 0 else ((0, -3), "top")
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": side}
        axes.annotate(number(height, ".3g"), (crest, height), offset, size=8, **place)
    axes.set(xlim=view, ymargin=0.1)
    label(axes, labels("x"), labels(field), note.rstrip(".").replace("-", "\N{MINUS SIGN}"), lines)


def _time_to_part(found: Prediction, seen: np.ndarray, body: np.ndarray, advection: float) -> float:
    """Return a round time by which the solitons have parted, and the first has left the data."""
    if not seen.any():
        return 0.0
    relative = found.speed[seen] - advection
    direction = np.sign(relative[0])
    speed = np.abs(relative)
    position = direction * found.position[seen]
    width = found.width[seen]
    leaving = (max((direction * body).max() - position[0], 0) + _FLANK * width[0]) / speed[0]
    gain = -np.diff(speed)
    distance = _APART * (width[1:] + width[:-1]) + np.diff(position)
    distinct = gain > _VISIBLE * speed[0]
    time = (distance[distinct] / gain[distinct]).max(initial=leaving)
    unit = 10 ** np.floor(np.log10(time))
    return float(np.ceil(time / unit) * unit)
