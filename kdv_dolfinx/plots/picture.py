"""The figure of any picture: what a caller asks of it, its titles, its showing and saving."""

import io
import os
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.writing import replacing
from kdv_dolfinx.plots.lettering import Labels, keyed, lettering, literal, typeset
from kdv_dolfinx.runtime.reporter import notebook

WIDTH = 7.5  # of a page, in inches
PANEL = 3.2  # the height of a panel


class Picture(Figure):
    """A figure that pyplot does not own, and that shows itself without a backend of pyplot's."""

    _was_shown = False

    def _repr_mimebundle_(self, **_: Any) -> dict[str, bytes]:
        self._was_shown = True
        with io.BytesIO() as file, without_glyph_warnings():
            self.savefig(file, format="png")
            return {"image/png": file.getvalue()}

    def show(self, warn: bool = True) -> None:
        """Display the picture in the notebook, or else in a window until that is closed."""
        if notebook():
            from IPython.display import display

            display(self)
        else:
            from matplotlib import pyplot

            manager = pyplot.figure(figsize=self.get_size_inches(), dpi=self.dpi).canvas.manager
            assert manager
            manager.canvas.figure = self
            self.set_canvas(manager.canvas)
            pyplot.show()

    def show_after_cell(self) -> None:
        """In a notebook, appear when the cell ends, as pyplot's figures do."""

        def show_once(_: object) -> None:
            shell.events.unregister("post_run_cell", show_once)
            if not self._was_shown:
                self.show()

        if shell := notebook():
            shell.events.register("post_run_cell", show_once)


def new_figure(title: str, width: float, height: float, *, fit: bool = True) -> Picture:
    """Return a titled figure of this size in inches. Fitting its margins takes time."""
    figure = Picture((width, height), dpi=110, layout="constrained" if fit else None)
    if title not in ("", "case", "study"):  # the stand-ins for a title that was not given
        entitle(figure, literal(title, length=int(9 * width)))
    return figure


def new_panels(title: str, heights: Sequence[float], width: float = WIDTH, **shared: Any) -> Any:
    """Return the axes of a new figure, one below another."""
    figure = new_figure(title, width, sum(heights) + 0.9)
    return figure.subplots(len(heights), squeeze=False, height_ratios=heights, **shared)[:, 0]


def entitle(owner: Figure | Axes, title: str, side: Any = "left") -> Any:
    """Write or replace a title. A given height spares Matplotlib from measuring every tick."""
    if isinstance(owner, Axes):
        x = 0.015 if side == "left" else 1
        return owner.set_title(title, loc=side, x=x, y=1, fontsize=11, **lettering(title))
    y = None if owner.get_layout_engine() else 1 - 0.12 / owner.get_figheight()
    return owner.suptitle(title, y=y, **lettering(title))


def save(figure: Figure, path: Path, format: str | None = None, dpi: float | None = None) -> None:
    """Write the picture whole or not at all, by default in the format of the path's suffix."""
    kind = (format or path.suffix[1:] or "png").lower()
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"Cannot save a picture as {format or path.name}. Use .png, .pdf or .svg.")
    with replacing(path) as partial, without_glyph_warnings():
        figure.savefig(partial, format=kind, dpi=dpi)


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """Draw quietly: a title in a script that no font has is no reason to doubt a result."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@dataclass(frozen=True)
class Request:
    """The arguments that all `plot` methods share, checked. docs/python.md describes them."""

    path: str | os.PathLike[str] | None = None
    ax: Axes | None = None
    title: str | None = None
    labels: Mapping[str, str] | None = None
    units: Mapping[str, str] | None = None
    format: str | None = None
    dpi: float | None = None

    @classmethod
    def of(
        cls,
        path: Any,
        options: Mapping[str, Any],
        own: Collection[str] = (),
        without: Collection[str] = (),
    ) -> "Request":
        """Refuse an unknown option. A picture may have some of its `own`, and go `without` some."""
        known = [field.name for field in fields(cls)[1:] if field.name not in without]
        if unknown := [name for name in options if name not in known]:
            raise unknown_name("option of this picture", unknown[0], [*own, *known])
        return cls(path, **options)

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike | None):
            raise InputError(f"path is {self.path!r}. Give a file's name; axes go in ax=.")
        if not isinstance(self.ax, Axes | None):
            raise InputError("ax must be one Matplotlib Axes, as from fig, ax = plt.subplots().")
        if not (self.dpi is None or (isinstance(self.dpi, Real) and 10 <= self.dpi <= 2400)):
            raise InputError(f"dpi is {self.dpi!r}. Give a number from 10 to 2400.")
        for name in "labels", "units":
            if not isinstance(getattr(self, name), Mapping | None):
                raise InputError(f'{name} must be a dict, such as {{"x": ..., "u": ...}}.')

    def relabel(self, labels: Labels, known: Collection[str]) -> Labels:
        """Put the caller's words in `labels`, but refuse any for something that is not drawn."""
        labels.shown_names |= keyed(self.labels or {})
        labels.shown_units |= keyed(self.units or {})
        for key in labels.shown_names | labels.shown_units:
            if key not in known:
                raise unknown_name("quantity to label", key, known)
        return labels

    def deliver(self, drawn: Figure | Axes) -> Figure:
        """Title the finished figure, and save it or have a notebook show it."""
        figure = drawn.figure.figure
        if self.title is not None:
            entitle(self.ax or figure, typeset(str(self.title)))
        if self.path is not None:
            save(figure, Path(self.path), self.format, self.dpi)
        elif isinstance(figure, Picture):
            figure.set_dpi(self.dpi or figure.dpi)
            figure.show_after_cell()
        return figure
