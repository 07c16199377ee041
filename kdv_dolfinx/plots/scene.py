"""Everything that the pictures of one run draw on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.gauges import GaugeRecords
from kdv_dolfinx.plots.lettering import Labels


@dataclass(frozen=True, eq=False)
class Scene:
    """A run's frames, and what else is known of it.

    Attributes:
        exact: By field, the exact solution at the last frame's time.
        records: The gauges at their own rate.
        meshes: Each mesh's first time and its nodes, if the mesh was adapted.
        conserved: The invariants that the problem conserves; None if that is not known.
        section: For internal waves, the Dataset of the water at rest, if it is to be drawn.
        names, units: A caller's words for "x", "t", fields and invariants.
    """

    frames: Frames
    exact: Mapping[str, np.ndarray] = field(default_factory=dict)
    records: GaugeRecords | None = None
    meshes: Sequence[tuple[float, np.ndarray]] = ()
    conserved: Collection[str] | None = None
    section: Any = None
    names: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def labels(self) -> Labels:
        """The case's names and units, with the caller's in place of some."""
        frames = self.frames
        duration = np.ptp(frames.times) if len(frames.times) else 0
        own = Labels.stored(frames.labels, frames.units)
        return own.spanning(x=np.ptp(frames.interval), t=duration).updated(self.names, self.units)

    @property
    def has_slope(self) -> bool:
        """Whether there is a bed that is not level, and so worth a picture."""
        return self.frames.bed is not None and bool(np.ptp(self.frames.bed))


def scene_of(
    frames: Frames,
    exact: np.ndarray | None,
    summary: Mapping[str, Any],
    records: GaugeRecords | None = None,
    meshes: Sequence[tuple[float, np.ndarray]] = (),
) -> Scene:
    """Return the scene of a run's stored parts."""
    by_field = {} if exact is None else dict(zip(frames.fields, exact, strict=True))
    return Scene(frames, by_field, records, meshes, summary.get("conserved"))
