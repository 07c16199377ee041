"""What a run returns. Opening and drawing one needs neither DOLFINx nor MPI."""

import contextlib
import functools
import os
import pickle
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.output.archive import read_archive, write_archive
from kdv_dolfinx.output.documents import read_json, write_json
from kdv_dolfinx.output.folder import (
    FRAMES,
    GAUGES,
    LEVELS,
    STATE,
    SUMMARY,
    Destination,
    claim,
    read_status,
)
from kdv_dolfinx.output.frames import Frames, read_frames
from kdv_dolfinx.output.gauges import GaugeRecords, read_gauges
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.results.dense_output import DenseOutput, Replay
from kdv_dolfinx.results.description import aligned, case_attributes, describe
from kdv_dolfinx.results.interpolation import Snapshot, frame_at
from kdv_dolfinx.results.stored_case import stored_case
from kdv_dolfinx.runtime.environment import start
from kdv_dolfinx.runtime.tracebacks import short_traceback

if TYPE_CHECKING:
    import dolfinx
    from matplotlib.axes import Axes

Meshes = Sequence[tuple[float, np.ndarray]]
_ROUND_OFF = 1e-9  # of the interval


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
        records: The gauges at their own rate, if the run had a `gauge_step`; else None.
        meshes: If the mesh was adapted, the time at which each began, and its nodes.
    """

    def __init__(
        self,
        frames: Frames,
        end: Piecewise,
        exact: np.ndarray | None,
        summary: dict[str, Any],
        folder: Path | None = None,
        *,
        records: GaugeRecords | None = None,
        meshes: Meshes = (),
    ) -> None:
        self._frames, self._end, self._exact = frames, end, exact
        self._replay: Replay | None = None
        self.summary, self.folder, self.records, self.meshes = summary, folder, records, meshes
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

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """Give IPython the whole description, but one line within a list."""
        if len(printer.stack) > 1:
            return printer.text(repr(self))
        (left, right), ends = self._frames.interval, not self._frames.periodic
        size = f"{len(self.times)} frames of {len(self.x)} points"
        lines = {
            "fields": f"{', '.join(self.fields)}, in {size}",
            "x": f"{left:g} to {right:g}, {'with ends' if ends else 'periodic'}",
            "t": f"{self.times[0]:g} to {self.times[-1]:g}",
        }
        lines |= describe(self.summary)
        lines |= {f"warning {n}": text for n, text in enumerate(self.warnings, 1)}
        title = f"Solution {self._frames.title!r}: {self.summary['status']}"
        return printer.text(aligned(title, lines))

    @short_traceback
    def __call__(self, x: ArrayLike, t: ArrayLike | None = None, field: str | None = None) -> Any:
        """Evaluate a field, by default the first, at any points and times, which broadcast.

        Points wrap round a period. At the end time, the default, this is the computed function
        itself. At other times it is within 1e-3 of that: see `estimated_error_at`.
        """
        names = list(self.fields)
        if field is not None and field not in names:
            raise unknown_name("field", field, names)
        try:
            given = np.asarray(x, float), np.asarray(self.times[-1] if t is None else t, float)
            points, times = np.broadcast_arrays(*given)
        except (TypeError, ValueError):
            raise InputError(
                "x and t must be numbers, or arrays that broadcast together. For every pair, "
                "write solution(x, t[:, None])."
            ) from None
        points, result = self._inside(points), np.empty(points.shape)
        for time in np.unique(given[1]):
            function, now = self._snapshot(float(time)).function, times == time
            result[now] = function(points[now])[names.index(field) if field else 0]
        return result[()]

    @short_traceback
    def estimated_error_at(self, t: ArrayLike) -> Any:
        """Estimate the relative L2 error of `solution(x, t)`.

        It is `estimated_error`, if the run has one, plus what interpolating the frames adds.
        """
        try:
            times = np.asarray(t, float)
        except (TypeError, ValueError):
            raise InputError(f"t is {t!r}. Give a time, or an array of them.") from None
        errors = [self._snapshot(float(time)).error for time in times.flat]
        return (self.estimated_error or 0.0) + np.reshape(errors, times.shape)

    def _inside(self, x: np.ndarray) -> np.ndarray:
        left, right = self._frames.interval
        if self._frames.periodic:
            return left + (x - left) % (right - left)
        if (outside := np.abs(x - x.clip(left, right)) > _ROUND_OFF * (right - left)).any():
            raise InputError(
                f"x = {x[outside][0]:g} lies outside the interval, which has ends. "
                f"Take points from {left:g} to {right:g}."
            )
        return x.clip(left, right)

    def _snapshot(self, time: float) -> Snapshot:
        first, last = self.times[[0, -1]]
        frame = frame_at(self._frames, time)
        if frame == len(self.times) - 1:
            return Snapshot(self._end, 0.0)
        if frame is None and not min(first, last) < time < max(first, last):
            raise InputError(
                f"t = {time:g} lies outside the run, which goes from {first:g} to {last:g}. "
                "Take a time within it, or solve for longer."
            )
        return self._dense.at(time)

    @functools.cached_property
    def _dense(self) -> DenseOutput:
        known, summary, folder, frames = self._replay, self.summary, self.folder, self._frames
        return DenseOutput(
            frames,
            max(
                self.estimated_error or 0, summary["case"].get("accuracy", {}).get("tolerance") or 0
            ),
            lambda: known or Replay(stored_case(summary, frames, folder, trusted=False)),
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave out of a pickle what is cached, and a case that holds a lambda."""
        state = {k: v for k, v in vars(self).items() if k not in ("_dense", "function", "_replay")}
        with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
            pickle.dumps(self._replay)
            return state | {"_replay": self._replay}
        return state | {"_replay": None}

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

        return as_dolfinx_function(self._end, "_".join(self.fields), self._frames.periodic)

    @short_traceback
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str | None = None,
        ax: "Axes | None" = None,
        field: str | None = None,
        times: ArrayLike | None = None,
        title: str | None = None,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        format: str | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw a picture, save it if given a path, and return its Matplotlib figure or animation.

        Args:
            path: A file. Its suffix decides the format, and .gif or .mp4 makes an animation.
            kind: "overview" (the default), "profiles" (the default with `ax` or `times`),
                "space-time", "mesh", "waterfall", "gauges", "invariants" or "animation".
            ax: Matplotlib axes to draw in.
            field: The one field to draw. In `ax` the default is the first.
            times: The times of the profiles.
            title: In place of the case's.
            labels: Names for "x", "t", fields and invariants, such as {"u": r"$\\eta$"}.
            units: Their units, such as {"x": "m"}.
            format: In place of the suffix.
            dpi: Dots to the inch.
        """
        from kdv_dolfinx.plots.kinds import draw
        from kdv_dolfinx.plots.request import Request
        from kdv_dolfinx.plots.scene import scene_of

        def curves(name: str) -> dict[float, np.ndarray]:
            return {t: self(self.x, t, name) for t in np.ravel(np.asarray(times))}

        request = Request(path, ax, title, labels, units, format, dpi)
        scene = scene_of(self._frames, self._exact, self.summary, self.records, self.meshes)
        return draw(scene, kind, field, request, None if times is None else curves)

    @short_traceback
    def to_xarray(self) -> Any:
        """Return the frames as an `xarray.Dataset`, with the run's verdict in its attributes."""
        dataset = self._frames.to_xarray()
        known = ("status", "basis", "error", "estimated_error", "solve_seconds")
        dataset.attrs |= {k: self.summary[k] for k in known if self.summary.get(k) is not None}
        return dataset.assign_attrs(case_attributes(self.summary))

    @short_traceback
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result folder that `load` and the command `plot` open. Call it on one rank."""
        if self.folder and self.folder.resolve() == Path(folder).resolve():
            return  # clearing it would cost the job and the checkpoint
        with claim(Destination(Path(folder), "overwrite" if overwrite else "refuse")) as path:
            self._frames.write(path / FRAMES)
            if self.records:
                self.records.write(path / GAUGES)
            write_result(path, self._end, self._exact, self.summary, self.meshes)
            self.plot(path / "overview.png")


def write_result(
    folder: Path,
    end: Piecewise,
    exact: np.ndarray | None,
    summary: dict[str, Any],
    meshes: Meshes = (),
) -> None:
    """Write what a finished run has besides its frames. The summary, last, marks it finished."""
    state = {"end": {"nodes": end.nodes, "coefficients": end.coefficients}, "exact": exact}
    write_archive(folder / STATE, state | ({"meshes": list(meshes)} if meshes else {}))
    write_json(folder / SUMMARY, summary)


def is_finished(folder: Path) -> bool:
    return read_status(folder) in ("done", "missed-tolerance")


def read_solution(folder: Path) -> Solution:
    if (folder / LEVELS).is_dir() and not (folder / FRAMES).exists():
        raise InputError(f"{folder} holds a study. Name one of its runs, in {folder / LEVELS}.")
    if not (is_finished(folder) and (folder / FRAMES).exists()):
        raise InputError(f"{folder} holds no finished run. Name one that does, or resume this one.")
    state = read_archive(folder / STATE)
    return Solution(
        read_frames(folder / FRAMES),
        Piecewise(state["end"]["nodes"], state["end"]["coefficients"]),
        state["exact"],
        read_json(folder / SUMMARY),
        folder,
        records=read_gauges(folder / GAUGES) if (folder / GAUGES).exists() else None,
        meshes=[(time, nodes) for time, nodes in state.get("meshes", ())],
    )
