"""A figure that pyplot does not own, which shows itself in a notebook, and its saving."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.writing import replacing
from kdv_dolfinx.plots.lettering import lettering, shorten
from kdv_dolfinx.runtime.reporter import notebook


class Picture(Figure):
    """Matplotlib displays its own figures only once pyplot has started a backend."""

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
        if not (shell := notebook()):
            return

        def show_once(_: object) -> None:
            shell.events.unregister("post_run_cell", show_once)
            if not self._was_shown:
                self.show()

        shell.events.register("post_run_cell", show_once)


def new_figure(title: str, width: float, height: float, *, fit: bool = True) -> Picture:
    """Return a titled figure of this size in inches. Fitting its margins takes time."""
    figure = Picture((width, height), dpi=110, layout="constrained" if fit else None)
    if title not in ("", "case", "study"):  # the stand-ins for a title that was not given
        entitle(figure, shorten(title, length=int(9 * width)))
    return figure


def entitle(figure: Figure, title: str) -> None:
    """Write or replace the title at the top of a figure."""
    y = None if figure.get_layout_engine() else 1 - 0.12 / figure.get_figheight()
    figure.suptitle(title, y=y, **lettering(title))


def save(
    figure: Figure, path: str | Path, *, format: str | None = None, dpi: float | None = None
) -> None:
    """Write the picture whole or not at all, by default in the format of the path's suffix."""
    path = Path(path)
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
