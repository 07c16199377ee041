"""What a run returns."""

import functools
import numbers
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.archive import read_archive, write_archive
from kdv_dolfinx.output.documents import read_json, write_json
from kdv_dolfinx.output.folder import (
    FRAMES,
    LEVELS,
    STATE,
    SUMMARY,
    Destination,
    claim,
    read_status,
)
from kdv_dolfinx.output.frames import Frames, read_frames
from kdv_dolfinx.polynomials.fit import fit_samples
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.runtime.environment import start

if TYPE_CHECKING:
    import dolfinx
    from matplotlib.figure import Figure


class Solution:
    """A finished run, whole on every rank. `solve`, `resume` and `load` make one.

    Attributes:
        summary: The content of summary.json.
        folder: Where the run's files are, or None.
        x: The output points.
        times: The times of the frames.
        fields: For each field an array indexed by frame and point.
        u: The first of those.
        invariants: For each invariant an array over the frames.
        gauges: For each field an array indexed by frame and gauge.
    """

    def __init__(
        self,
        frames: Frames,
        end: Piecewise,
        exact: np.ndarray | None,
        summary: dict[str, Any],
        folder: Path | None = None,
        **_: Any,
    ) -> None:
        self._frames, self._end, self._exact = frames, end, exact
        self.summary, self.folder = summary, folder
        self.x, self.times, self.fields = frames.x, frames.times, frames.fields
        self.u = next(iter(frames.fields.values()))
        self.invariants, self.gauges = frames.series, frames.gauges

    @property
    def error(self) -> float | None:
        """The relative L2 error at the end time, if the case has an exact solution."""
        return self.summary.get("error")

    @property
    def estimated_error(self) -> float | None:
        """Its estimate, if the run had a tolerance."""
        return self.summary.get("estimated_error")

    @property
    def warnings(self) -> list[str]:
        """The doubts about this result."""
        return list(self.summary["warnings"])

    def __repr__(self) -> str:
        errors = {"error": self.error, "estimated error": self.estimated_error}
        parts = [self.summary["status"], *(f"{k} {v:.2e}" for k, v in errors.items() if v)]
        return f"<Solution {self._frames.title!r} to t = {self.times[-1]:g}: {', '.join(parts)}>"

    def __call__(self, x: ArrayLike, t: float | None = None, field: str | None = None) -> Any:
        """Evaluate a field, by default the first, at any points; they wrap round the period.

        At the end time, the default, this is the finite element function itself. At the time of
        another frame it is the spline through that frame's points.
        """
        names, (left, right) = list(self.fields), self._frames.interval
        if field is not None and field not in names:
            raise unknown_name("field", field, names)
        if not isinstance(t, numbers.Real | None):
            raise InputError("t must be one number. For all times at once, use solution.u.")
        function, index = self._end, names.index(field) if field else 0
        frame = -1 if t is None else int(np.abs(self.times - t).argmin())
        if t is not None and not abs(self.times[frame] - t) <= 1e-9 * self.times[-1]:
            raise InputError(
                f"No frame has t = {t:g}; the nearest is at {self.times[frame]:.12g}. "
                "Take one of solution.times, or solve with more frames."
            )
        if self.times[frame] != self.times[-1]:
            values = np.array([values[frame] for values in self.fields.values()], float)
            function = fit_samples(self.x, values, (left, right))
        points = left + (np.asarray(x, float) - left) % (right - left)
        return function(points.ravel())[index].reshape(points.shape)[()]

    @property
    def mesh(self) -> "dolfinx.mesh.Mesh":
        """The DOLFINx mesh at the end time, on MPI.COMM_SELF."""
        return self.function_space.mesh

    @property
    def function_space(self) -> "dolfinx.fem.FunctionSpace":
        """Discontinuous Lagrange elements on `mesh`, which hold any solution exactly."""
        return self.function.function_space

    @functools.cached_property
    def function(self) -> "dolfinx.fem.Function":
        """The solution at the end time in `function_space`, with a component for each field."""
        start()
        from kdv_dolfinx.fem.export import as_dolfinx_function

        return as_dolfinx_function(self._end, "_".join(self.fields))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Return the overview as a Matplotlib figure, and save it if given a path."""
        from kdv_dolfinx.plots.overview import overview
        from kdv_dolfinx.plots.style import save

        figure = overview(self._frames, exact=self._exact)
        if path is not None:
            save(figure, Path(path))
        return figure

    def to_xarray(self) -> Any:
        """Return the frames as an `xarray.Dataset`."""
        return self._frames.to_xarray()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result folder that `load` and the command `plot` open. Call it on one rank."""
        if self.folder and self.folder.resolve() == Path(folder).resolve():
            return  # clearing it would cost the job and the checkpoint
        with claim(Destination(Path(folder), "overwrite" if overwrite else "refuse")) as path:
            self._frames.write(path / FRAMES)
            write_result(path, self._end, self._exact, self.summary)
            self.plot(path / "overview.png")


def write_result(
    folder: Path, end: Piecewise, exact: np.ndarray | None, summary: dict[str, Any], *_: Any
) -> None:
    """Write what a finished run has besides its frames. The summary, last, marks it finished."""
    write_archive(folder / STATE, {"end": vars(end), "exact": exact})
    write_json(folder / SUMMARY, summary)


def is_finished(folder: Path) -> bool:
    return read_status(folder) in ("done", "missed-tolerance")


def read_solution(folder: Path) -> Solution:
    if (folder / LEVELS).is_dir() and not (folder / FRAMES).exists():
        raise InputError(f"{folder} holds a study. Name one of its runs, in {folder / LEVELS}.")
    if not (is_finished(folder) and (folder / FRAMES).exists()):
        raise InputError(f"{folder} holds no finished run. Name one that does, or resume this one.")
    state = read_archive(folder / STATE)
    frames, end = read_frames(folder / FRAMES), Piecewise(**state["end"])
    return Solution(frames, end, state["exact"], read_json(folder / SUMMARY), folder)
