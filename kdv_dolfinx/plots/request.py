"""What a caller may ask of any picture: where it goes, and what its words are."""

import numbers
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.plots.lettering import Typeset, lettering
from kdv_dolfinx.plots.picture import Picture, entitle, save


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

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike | None):
            raise InputError(f"path is {self.path!r}. Give a file's name; axes go in ax=.")
        if not isinstance(self.ax, Axes | None):
            raise InputError("ax must be one Matplotlib Axes, as from fig, ax = plt.subplots().")
        dpi = self.dpi
        if dpi is not None and not (isinstance(dpi, numbers.Real) and 10 <= dpi <= 2400):
            raise InputError(f"dpi is {dpi!r}. Give a number from 10 to 2400.")
        for name, texts in {"labels": self.labels, "units": self.units}.items():
            if not isinstance(texts, Mapping | None):
                raise InputError(f'{name} must be a dict, such as {{"x": ..., "u": ...}}.')

    @property
    def file_format(self) -> str:
        return str(self.format or Path(self.path or "").suffix[1:]).lower()

    def words(self, known: Collection[str]) -> dict[str, Any]:
        """Return the names and units, having refused any for something that is not drawn."""
        for key in (*(self.labels or {}), *(self.units or {})):
            if key not in known and not (key == "time" and "t" in known):
                raise unknown_name("quantity to label", key, known)
        return {"names": self.labels or {}, "units": self.units or {}}

    def retitle(self, figure: Figure) -> None:
        if self.title is None:
            return
        text = Typeset(self.title)
        if self.ax:
            self.ax.set_title(text, loc="left", x=0.015, y=1, fontsize=11, **lettering(text))
        else:
            entitle(figure, text)

    def deliver(self, figure: Figure) -> Figure:
        """Title the finished figure, and save it or have a notebook show it."""
        self.retitle(figure)
        if self.path is not None:
            save(figure, Path(self.path), format=self.format, dpi=self.dpi)
        elif isinstance(figure, Picture):
            figure.set_dpi(self.dpi or figure.dpi)
            figure.show_after_cell()
        return figure
