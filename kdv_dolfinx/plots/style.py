"""What the pictures have in common."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.writing import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#999999"


def new_figure(title: str, width: float, height: float, *, fit: bool = True) -> Figure:
    """Return a titled figure of this size in inches. Fitting its margins takes time."""
    figure = Figure((width, height), dpi=110, layout="constrained" if fit else None)
    title = shorten(title, int(9 * width))
    figure.suptitle(title, y=None if fit else 1 - 0.12 / height, parse_math=False, usetex=False)
    return figure


def shorten(text: str, length: int) -> str:
    """Return the text as one printable line of at most this length."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= length else line[: length - 1] + "…"


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    """Name the axes and the panel, taking the names literally."""
    axes.set_xlabel(x, parse_math=False, usetex=False)
    axes.set_ylabel(y, parse_math=False, usetex=False)
    # A given height spares Matplotlib from measuring every tick.
    axes.set_title(title, loc="left", x=0.015, y=1, fontsize=11, parse_math=False, usetex=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)


def legend(axes: Axes, lines: list[Line2D], *, title: str = "", above: bool = False) -> None:
    """Name the lines beside the panel or in a row above it, where no data can be covered."""
    box = axes.legend(
        lines,
        [str(line.get_label()) for line in lines],
        loc="lower right" if above else "upper left",
        bbox_to_anchor=(1, 1),
        ncols=max(len(lines), 1) if above else 1,
        borderaxespad=0 if above else 0.5,
        columnspacing=1,
        handlelength=1.5,
        handletextpad=0.5,
        fontsize=9,
        frameon=False,
        title=title,
    )
    for text in (box.get_title(), *box.get_texts()):
        text.set(parse_math=False, usetex=False)


def round_ticks(most: int) -> MaxNLocator:
    """Ticks at multiples of 1, 2 or 5 times a power of ten."""
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def shades(count: int) -> np.ndarray:
    """Colours for curves that have an order, from dark to light."""
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def save(figure: Figure, path: str | Path) -> None:
    """Write the picture whole or not at all, in the format of the path's suffix."""
    path = Path(path)
    kind = path.suffix[1:].lower() or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"Cannot save a picture as {path.name}. Use .png, .pdf or .svg.")
    with replacing(path) as partial, without_glyph_warnings():
        figure.savefig(partial, format=kind)


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """Draw quietly: a title in a script that the font lacks is no reason to doubt a result."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
