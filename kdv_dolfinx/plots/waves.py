"""Pictures of travelling waves, their stability, dispersion relations and cnoidal modes."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from kdv_dolfinx.plots.lettering import Labels
from kdv_dolfinx.plots.style import COLOURS, FEW_POINTS, GREY, label, legend

_ABOVE_GROWTH = 1.6  # times the highest frequency that grows: how much of a spectrum is drawn


def curves(
    axes: Axes, names: tuple[str, str], x: np.ndarray, ys: Mapping[str, np.ndarray], pairs: int = 1
) -> None:
    """Draw named curves. With `pairs` of 2, every second is dashed, in the colour before it."""
    marker = "o" if len(x) < FEW_POINTS else ""
    for index, (name, y) in enumerate(ys.items()):
        colour = COLOURS[index // pairs % len(COLOURS)]
        axes.plot(x, y, marker + ("--" if index % pairs else "-"), color=colour, label=name)
    label(axes, *names)
    if len(ys) > 1:
        legend(axes, axes.lines[-len(ys) :])


def eigenvalue_plane(axes: Axes, eigenvalues: np.ndarray, rate: float) -> None:
    """Draw the eigenvalues near the origin, where the wave's own frequencies are about `rate`."""
    grows = eigenvalues.real > 0
    reach = _ABOVE_GROWTH * np.abs(eigenvalues[grows]).max() if grows.any() else rate
    for name, colour, chosen in ("others", COLOURS[0], ~grows), ("growing", COLOURS[1], grows):
        shown = eigenvalues[chosen & (np.abs(eigenvalues.imag) <= reach)]
        axes.plot(shown.real, shown.imag, ".", color=colour, label=name)
    label(axes, "growth rate, Re λ", "frequency in the wave's frame, Im λ")
    if grows.any():
        legend(axes, axes.lines[-2:])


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
