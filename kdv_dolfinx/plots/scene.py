"""Everything that the pictures of one run draw on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kdv_dolfinx.errors import unknown_name
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.gauges import GaugeRecords
from kdv_dolfinx.plots.lettering import Labels
from kdv_dolfinx.plots.picture import Request

type Curves = Callable[[str], Mapping[float, np.ndarray]]  # a field at the output points, by time


@dataclass(eq=False)
class Scene:
    """A run's frames, and what else is known of it.

    Attributes:
        exact: By field, the exact solution at the last frame's time.
        meshes: Each mesh's first time and its nodes, if the mesh was adapted.
        section: For internal waves, the Dataset of the water at rest, if it is to be drawn.
        curves: The profiles that a caller asks for.
    """

    frames: Frames
    exact: np.ndarray | None = None
    summary: Mapping[str, Any] = field(default_factory=dict)
    records: GaugeRecords | None = None
    meshes: Sequence[tuple[float, np.ndarray]] = ()
    section: Any = None
    curves: Curves | None = None

    def __post_init__(self) -> None:
        frames = self.frames
        duration = np.ptp(frames.times) if frames.times.size else 0
        self.labels = Labels.stored(frames.labels, frames.units, np.ptp(frames.interval), duration)
        self.fields = list(frames.fields)  # those to draw
        self.has_slope = frames.bed is not None and bool(np.ptp(frames.bed))

    def follow(self, request: Request, field: str | None, labelled: Sequence[str] = ()) -> None:
        """Take a caller's words, and the choice of a field. A caller's axes hold only one."""
        self.labels = self.labels.updated(**request.words(["x", "t", *self.fields, *labelled]))
        if field is not None and field not in self.fields:
            raise unknown_name("field", field, self.fields)
        if field or request.ax:
            self.fields = [field or self.fields[0]]
