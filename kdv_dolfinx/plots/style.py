"""What the panels have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from kdv_dolfinx.plots.lettering import lettering
from kdv_dolfinx.plots.picture import Picture, entitle

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#999999"
GRID = "0.92"
BED = "#cdbfa3"
MOST_NAMED = 12  # curves in a legend, or ticks with names
FEW_POINTS = 12  # a curve through fewer shows them, lest its corners pass for the solution's


class RoundTicks(ticker.MaxNLocator):
    """Ticks at multiples of 1, 2 or 5 times a power of ten, in a unit of `scale`."""

    def __init__(self, most: int = 7, scale: float = 1) -> None:
        super().__init__(most, steps=[1, 2, 5, 10])
        self._scale = scale

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return np.multiply(super().tick_values(vmin / self._scale, vmax / self._scale), self._scale)

    def text(self, tick: float, _: int) -> str:
        return number(tick / self._scale, ".10g")


def number(value: float, layout: str = ".12g") -> str:
    return format(value, layout).replace("-", "\N{MINUS SIGN}")


def label(axes: Axes, x: str, y: str, title: str = "", lines: Sequence[Any] = ()) -> None:
    """Name the axes, the panel and any lines. A larger unit changes the ticks, and not the data."""
    for axis, text in (axes.xaxis, x), (axes.yaxis, y):
        axis.set_label_text(text, **lettering(text))
        if (scale := getattr(text, "scale", 1)) != 1:
            ticks = RoundTicks(scale=scale)
            axis.set(major_locator=ticks, major_formatter=ticks.text)
    entitle(axes, title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    # Left alone, a factor such as 1e-5 would stand on top of the panel's title.
    axes.yaxis.get_offset_text().set_horizontalalignment("right")
    if lines:
        legend(axes, lines)


def legend(axes: Axes, lines: Sequence[Any], *, title: str = "", above: bool = False) -> None:
    """Name the lines beside the panel or in a row above it, where no data can be covered."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.5}
    if not isinstance(axes.figure, Picture):  # a caller's own axes may have neighbours
        place = {"loc": "best"}
    elif above:
        place |= {"loc": "lower right", "borderaxespad": 0, "ncols": max(len(lines), 1)}
    place |= {"columnspacing": 1, "handlelength": 1.5, "handletextpad": 0.5}
    names = [line.get_label() for line in lines]
    box = axes.legend(lines, names, fontsize=9, frameon=False, title=title, **place)
    for text in (box.get_title(), *box.get_texts()):
        text.set(**lettering(text.get_text()))


def logarithmic_ticks(axes: Axes) -> None:
    """Label a logarithmic y axis in powers of ten, and at their multiples if it spans few."""
    low, high = axes.get_ylim()
    if high < 100 * low:
        digits = range(1, 10) if high < 4 * low else (1, 2, 5)
        every_tick = ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        axes.yaxis.set(major_locator=ticker.LogLocator(subs=digits), major_formatter=every_tick)
        axes.set_yticks([], minor=True)
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def refinement_ticks(axes: Axes, levels: Sequence[float]) -> None:
    """Mark the levels of a refinement along x, and its errors on a logarithmic y axis."""
    axes.set_xticks(levels, [f"{level:.3g}" if level % 1 else f"{level:.0f}" for level in levels])
    axes.set_xticks([], minor=True)
    logarithmic_ticks(axes)
    axes.grid(color=GRID)


def shades(count: int) -> np.ndarray:
    """Colours for curves that have an order, from dark to light."""
    return colormaps["viridis"](np.linspace(0, 0.85, count))
