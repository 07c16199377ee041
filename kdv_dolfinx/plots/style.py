"""What the panels have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter

from kdv_dolfinx.plots.lettering import Rescaled, lettering
from kdv_dolfinx.plots.picture import Picture

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#999999"
GRID = "0.92"
MOST_NAMED = 12  # curves in a legend, or ticks with names
FEW_POINTS = 12  # a curve through fewer shows them, lest its corners pass for the solution's
BED = "#cdbfa3"


class _RescaledTicks(MaxNLocator):
    """Ticks that are round in a larger unit. The data keep theirs, as do a caller's additions."""

    def __init__(self, scale: float) -> None:
        super().__init__(7, steps=[1, 2, 5, 10])
        self._scale = scale

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return np.multiply(super().tick_values(vmin / self._scale, vmax / self._scale), self._scale)


class _RescaledNumbers(Formatter):
    def __init__(self, scale: float) -> None:
        self._scale = scale

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x / self._scale:.10g}")


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    """Name the axes and the panel."""
    for axis, text in (axes.xaxis, x), (axes.yaxis, y):
        if isinstance(text, Rescaled):
            axis.set_major_locator(_RescaledTicks(text.scale))
            axis.set_major_formatter(_RescaledNumbers(text.scale))
            text = text.text
        axis.set_label_text(text, **lettering(text))
    # A given height spares Matplotlib from measuring every tick.
    axes.set_title(title, loc="left", x=0.015, y=1, fontsize=11, **lettering(title))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    # Left alone, a factor such as 1e-5 would stand on top of the panel's title.
    axes.yaxis.get_offset_text().set_horizontalalignment("right")


def legend(axes: Axes, lines: Sequence[Line2D], *, title: str = "", above: bool = False) -> None:
    """Name the lines beside the panel or in a row above it, where no data can be covered.

    A caller's own axes may have neighbours, so there the names go inside.
    """
    names = [str(line.get_label()) for line in lines]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.5}
    if not isinstance(axes.figure, Picture):
        place = {"loc": "best"}
    elif above:
        place |= {"loc": "lower right", "borderaxespad": 0, "ncols": max(len(lines), 1)}
    place |= {"columnspacing": 1, "handlelength": 1.5, "handletextpad": 0.5}
    box = axes.legend(lines, names, fontsize=9, frameon=False, title=title, **place)
    for text, content in zip((box.get_title(), *box.get_texts()), (title, *names), strict=True):
        text.set(**lettering(content))


def logarithmic_ticks(axes: Axes) -> None:
    """Label a logarithmic y axis in powers of ten, and at their multiples if it spans few."""
    low, high = axes.get_ylim()
    if high < 100 * low:
        digits = range(1, 10) if high < 4 * low else (1, 2, 5)
        axes.yaxis.set_major_locator(LogLocator(subs=digits))
        axes.yaxis.set_major_formatter(lambda value, _: _scientific(value))
        axes.set_yticks([], minor=True)
    axes.yaxis.set_minor_formatter(NullFormatter())


def _scientific(value: float) -> str:
    digit, _, power = f"{value:.4e}".partition("e")
    digit = digit.rstrip("0").rstrip(".")
    factor = "" if digit == "1" else rf"{digit}{{\times}}"
    return rf"$\mathdefault{{{factor}10^{{{int(power)}}}}}$"


def round_ticks(most: int) -> MaxNLocator:
    """Ticks at multiples of 1, 2 or 5 times a power of ten."""
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def shades(count: int) -> np.ndarray:
    """Colours for curves that have an order, from dark to light."""
    return colormaps["viridis"](np.linspace(0, 0.85, count))
