"""What the pictures of one run draw on, cut down to what they can show with no peak lost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kdv_dolfinx.constants import HUGE, SLACK
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.datasets import release
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.plots.lettering import Labels
from kdv_dolfinx.plots.picture import Request

type Curves = Callable[[str], Mapping[float, np.ndarray]]  # a field at the output points, by time
PIXELS = 1024  # more than a panel has across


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
        self.labels = Labels(frames.labels, frames.units, np.ptp(frames.interval), duration)
        self.fields = list(frames.fields)  # those to draw
        self.has_slope = frames.bed is not None and bool(np.ptp(frames.bed))

    def follow(self, request: Request, field: str | None, labelled: Sequence[str] = ()) -> None:
        """Take a caller's words, and the choice of a field. A caller's axes hold only one."""
        request.relabel(self.labels, ["x", "t", *self.fields, *labelled])
        if field and field not in self.fields:
            raise unknown_name("field", field, self.fields)
        if field or request.ax:
            self.fields = [field or self.fields[0]]


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` evenly spread indices below `count`, the first and last included."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def chosen_frames(frames: Frames, most: int) -> np.ndarray:
    """The indices of at most `most` frames to draw, the first and last included."""
    count = len(frames.times)
    if not count:
        raise InputError("There are no frames to draw: the run stopped before its first.")
    # A whole stride, since uneven gaps would look like structure in the solution.
    stride = max(1, -(-(count - 1) // (most - 1)))
    return np.append(np.arange(0, count - 1, stride), count - 1)


def drawable(values: np.ndarray) -> np.ndarray:
    """A copy with NaN, which is drawn as a gap, for whatever cannot be drawn."""
    result = np.array(values, float)
    release(values)
    result[~(np.abs(result) < HUGE)] = np.nan  # Matplotlib overflows on a blow-up's last values
    return result


def curve(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points of a curve, or for a long one the lowest and highest of each bin."""
    y = drawable(y)
    if len(y) <= 2 * PIXELS:
        return x, y
    width = -(-len(y) // PIXELS)
    groups = np.pad(y, (0, -len(y) % width), "edge").reshape(-1, width)
    starts = np.arange(0, len(y), width)
    lowest, highest = starts + groups.argmin(axis=1), starts + groups.argmax(axis=1)
    kept = np.unique(np.r_[0, lowest, highest, len(y) - 1])
    return x[kept], y[kept]


def profile(frames: Frames, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve of values at the output points; on a period, continued to the right end."""
    x, y = curve(frames.x, values)
    return (np.append(x, frames.interval[1]), np.append(y, y[0])) if frames.periodic else (x, y)


def limits(*arrays: np.ndarray) -> tuple[float, float]:
    """The range of the finite values, widened if they are constant but for round-off."""
    finite = np.concatenate([array[np.isfinite(array)] for array in arrays])
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if high - low <= SLACK * max(abs(low), abs(high), 1 / HUGE):
        margin = abs(high) / 10 if abs(high) > 1 / HUGE else 1.0
        return low - margin, high + margin
    return low, high
