"""What a run returns. Opening and drawing one needs neither DOLFINx nor MPI."""

import copy
import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.case.frozen import frozen
from kdv_dolfinx.constants import DIFFERENCE_STEP, SLACK
from kdv_dolfinx.errors import InputError, short_traceback, unknown_name
from kdv_dolfinx.output import folder as files
from kdv_dolfinx.output.documents import read_archive, read_json, write_archive, write_json
from kdv_dolfinx.output.frames import Frames, GaugeRecords, read_frames, read_gauges
from kdv_dolfinx.output.section import at_rest, read_section, with_wave, write_section
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.results.base import draw_or_warn
from kdv_dolfinx.results.description import aligned, case_attributes, describe
from kdv_dolfinx.results.interpolation import Function, frame_at, from_frames
from kdv_dolfinx.results.unchanging import Unchanging
from kdv_dolfinx.runtime.environment import start
from kdv_dolfinx.runtime.reporter import PythonReporter

if TYPE_CHECKING:
    import dolfinx
    from matplotlib.axes import Axes

_KEPT_FUNCTIONS = 8  # for a caller who asks for one point at a time


class Solution(Unchanging):
    """A finished run, whole on every rank. `solve`, `resume` and `load` make one.

    It never changes: its arrays are read-only, and an edit of any other member is not kept.

    Attributes:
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
        meshes: Sequence[tuple[float, np.ndarray]] = (),
        initial: Piecewise | None = None,
    ) -> None:
        """`initial` is the initial data, if the summary has no formula for it."""
        self._frames = frames
        self._end = end
        self._exact = exact
        self._initial = initial
        self._summary = summary
        self._replay: Any = None  # a `Replay`, of the layer above
        self._kept: dict[float, Function] = {}
        self.folder = folder
        self.records = records and GaugeRecords(**frozen(vars(records), copies=False))
        self.meshes = frozen(meshes)
        self.x = frozen(frames.x, copies=False)
        self.times = frozen(frames.times, copies=False)
        self.fields = frozen(frames.fields, copies=False)
        self.u = next(iter(self.fields.values()))
        self.invariants = frozen(frames.series, copies=False)
        self.gauges = frozen(frames.gauges, copies=False)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json, as a copy."""
        return self._lend("summary", lambda: copy.deepcopy(self._summary))

    @property
    def error(self) -> float | None:
        """The relative L2 error at the end time, if the case has an exact solution."""
        return self._summary.get("error")

    @property
    def estimated_error(self) -> float | None:
        """Its estimate, if the run had a tolerance."""
        return self._summary.get("estimated_error")

    @property
    def warnings(self) -> list[str]:
        """The doubts about this result."""
        return list(self._summary["warnings"])

    def __repr__(self) -> str:
        errors = {"error": self.error, "estimated error": self.estimated_error}
        parts = [self._summary["status"], *(f"{k} {v:.2e}" for k, v in errors.items() if v)]
        return f"<Solution {self._frames.title!r} to t = {self.times[-1]:g}: {', '.join(parts)}>"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """Give IPython the whole description, but one line within a list."""
        if len(printer.stack) > 1:
            return printer.text(repr(self))
        left, right = self._frames.interval
        size = f"{len(self.times)} frames of {len(self.x)} points"
        lines = {
            "fields": f"{', '.join(self.fields)}, in {size}",
            "x": f"{left:g} to {right:g}, {'periodic' if self._frames.periodic else 'with ends'}",
            "t": f"{self.times[0]:g} to {self.times[-1]:g}",
        }
        lines |= describe(self._summary)
        lines |= {f"warning {n}": text for n, text in enumerate(self.warnings, 1)}
        title = f"Solution {self._frames.title!r}: {self._summary['status']}"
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
        result = np.empty(points.size)
        inside = self._inside(points.ravel())
        row = names.index(field) if field else 0
        unsolved = {}
        for time, places in self._by_time(times.ravel()).items():
            if (values := self._at_hand(inside[places], time, row)) is None:
                unsolved[time] = places
            else:
                result[places] = values
        try:
            earlier = np.array(list(unsolved))
            functions = self._repeater.functions(self, earlier) if unsolved else ()
        except InputError as reason:
            functions, _ = from_frames(self._frames, earlier, reason)
        for (time, places), function in zip(unsolved.items(), functions, strict=True):
            result[places] = function(inside[places])[row]
            self._kept = dict([*self._kept.items(), (time, function)][-_KEPT_FUNCTIONS:])
        return result.reshape(points.shape)[()]

    @short_traceback
    def estimated_error_at(self, t: ArrayLike) -> Any:
        """Estimate the relative L2 error of `solution(x, t)`.

        A run without a tolerance has no estimate, and its own error is left out.
        """
        try:
            times = np.asarray(t, float)
        except (TypeError, ValueError):
            raise InputError(f"t is {t!r}. Give a time, or an array of them.") from None
        own = self._summary.get("estimated_error", 0.0)
        own = np.inf if own is None else own
        result = np.full(times.size, own)
        places = self._by_time(times.ravel())
        earlier = np.array([time for time in places if not self._is_end(time)])
        try:
            errors = self._repeater.errors(self, earlier) if len(earlier) else earlier
        except InputError as reason:
            errors = own + from_frames(self._frames, earlier, reason)[1]
        for time, error in zip(earlier, errors, strict=True):
            result[places[time]] = max(own, error)
        return result.reshape(times.shape)[()]

    @short_traceback
    def section(self, t: float | None = None) -> Any:
        """Return internal waves in (x, z) at one time, by default the end, as an `xarray.Dataset`.

        It has the equation's coefficients, the mode, the displaced density and the velocity.
        """
        if t is not None and np.ndim(t):
            raise InputError("A section is at one time. Join several with xarray.concat.")
        left, right = self._frames.interval
        x = self._at_rest.x.values
        points = np.clip(x + DIFFERENCE_STEP * (right - left) * np.c_[[-1, 0, 1]], left, right)
        before, u, after = self(points, t)
        dataset = with_wave(self._at_rest, u, (after - before) / np.ptp(points, axis=0))
        return dataset.assign_coords(time=float(self.times[-1] if t is None else t))

    @functools.cached_property
    def _at_rest(self) -> Any:
        if (folder := self._own_folder()) and (folder / files.SECTION).exists():
            return read_section(folder / files.SECTION)
        from kdv_dolfinx.problem.equation import Equation

        equation = Equation(self._repeater.case(self, trusted=False))
        if not equation.form.has_hook("section"):
            raise InputError('This run has no section. Solve with form="internal_waves".')
        return at_rest(equation.section, self.x, self._frames.interval)

    def _own_folder(self) -> Path | None:
        """Return the folder, if it still holds this result."""
        is_own = self.folder and files.holds_summary(self.folder, self._summary)
        return self.folder if is_own else None

    def _inside(self, x: np.ndarray) -> np.ndarray:
        left, right = self._frames.interval
        if self._frames.periodic:
            return np.where((left <= x) & (x < right), x, left + (x - left) % (right - left))
        if (outside := np.abs(x - x.clip(left, right)) > SLACK * (right - left)).any():
            raise InputError(
                f"x = {x[outside][0]:g} lies outside the interval, which has ends. "
                f"Take points from {left:g} to {right:g}."
            )
        return x.clip(left, right)

    def _by_time(self, times: np.ndarray) -> dict[float, np.ndarray]:
        """Return the distinct times, in the order run, and the indices at which each stands."""
        first, last = self.times[[0, -1]]
        order = np.argsort(times if last > first else -times, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(times[order])) + 1) if len(order) else []
        places = {float(times[group[0]]): group for group in groups}
        for time in places:
            is_within = min(first, last) < time < max(first, last)
            if not is_within and frame_at(self._frames, time) is None:
                raise InputError(
                    f"t = {time:g} lies outside the run, which goes from {first:g} to {last:g}. "
                    "Take a time within it, or solve for longer."
                )
        return places

    def _is_end(self, time: float) -> bool:
        return frame_at(self._frames, time) == len(self.times) - 1

    def _at_hand(self, x: np.ndarray, time: float, row: int) -> np.ndarray | None:
        """Return a field's values, if they are known without integrating."""
        if self._is_end(time):
            return self._end(x)[row]
        if (frame := frame_at(self._frames, time)) is not None:
            columns = self.x.searchsorted(x).clip(max=len(self.x) - 1)
            if (self.x[columns] == x).all():
                return list(self.fields.values())[row][frame, columns]
        function = self._kept.get(time)
        return function(x)[row] if function else None

    @property
    def _repeater(self) -> Any:
        if not self._replay:
            raise InputError("Its case was not kept with it.")
        return self._replay

    def _content(self) -> list[Any]:
        """Return what a fingerprint counts, which is all that a later run can start from."""
        return [list(self.fields), self._frames.periodic, self._end.nodes, self._end.coefficients]

    def __getstate__(self) -> dict[str, Any]:
        names = "_frames", "_end", "_exact", "_initial", "_replay", "folder", "records", "meshes"
        return {name: getattr(self, name) for name in names} | {"summary": self._summary}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take up a pickle, in which an earlier release may have left some entries out."""
        frames = Frames(**vars(state["_frames"]))
        given = (state[name] for name in ("_end", "_exact", "summary", "folder"))
        later = {name: state[name] for name in ("records", "meshes") if name in state}
        Solution.__init__(self, frames, *given, **later, initial=state.get("_initial"))
        self._replay = state.get("_replay")

    @property
    def mesh(self) -> "dolfinx.mesh.Mesh":
        """The DOLFINx mesh at the end time, on MPI.COMM_SELF."""
        return self.function_space.mesh

    @property
    def function_space(self) -> "dolfinx.fem.FunctionSpace":
        """Discontinuous Lagrange elements on `mesh`, which hold any solution exactly."""
        return self._function.function_space

    @property
    def function(self) -> "dolfinx.fem.Function":
        """The end state in `function_space`, with a component for each field; a copy."""

        original = self._function

        def new_copy() -> "dolfinx.fem.Function":
            function = original.copy()
            function.name = original.name
            return function

        return self._lend("function", new_copy, lambda f: (f.x.array.tobytes(), _geometry(f)))

    @property
    def _function(self) -> "dolfinx.fem.Function":
        start()
        from kdv_dolfinx.fem.export import as_dolfinx_function

        parts = self._end, "_".join(self.fields), self._frames.periodic
        return self._lend("mesh", lambda: as_dolfinx_function(*parts), _geometry)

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
                "space-time", "mesh", "waterfall", "gauges", "invariants", "section" (of internal
                waves) or "animation".
            ax: Matplotlib axes to draw in.
            field: The one field to draw. In `ax` the default is the first.
            times: The times of the profiles or sections.
            title: In place of the case's.
            labels: Names for "x", "t", fields and invariants, such as {"u": r"$\\eta$"}.
            units: Their units, such as {"x": "m"}.
            format: In place of the suffix.
            dpi: Dots to the inch.
        """
        from kdv_dolfinx.plots.kinds import draw
        from kdv_dolfinx.plots.picture import Request
        from kdv_dolfinx.plots.scene import Scene

        def curves(name: str) -> dict[float, np.ndarray]:
            listed = np.ravel(np.asarray(times))
            return dict(zip(listed, self(self.x, listed[:, None], name), strict=True))

        request = Request(path, ax, title, labels, units, format, dpi)
        scene = Scene(self._frames, self._exact, self._summary, self.records, self.meshes)
        if kind == "section":
            scene = replace(scene, section=self._at_rest)
        return draw(scene, kind, field, request, None if times is None else curves)

    @short_traceback
    def to_xarray(self) -> Any:
        """Return the frames as an `xarray.Dataset`, with the run's verdict in its attributes."""
        dataset = self._frames.to_xarray()
        known = ("status", "basis", "error", "estimated_error", "solve_seconds")
        dataset.attrs |= {k: self._summary[k] for k in known if self._summary.get(k) is not None}
        return dataset.assign_attrs(case_attributes(self._summary))

    @short_traceback
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result folder that `load` and the command `plot` open. Call it on one rank."""
        if (own := self._own_folder()) and own.resolve() == Path(folder).resolve():
            return  # clearing it would cost the job and the checkpoint
        rest = None
        try:
            rest = self._at_rest if "section" in self._summary else None
        except InputError as reason:
            PythonReporter().warn(f"The result is saved without {files.SECTION}. {reason}")
        destination = files.Destination(Path(folder), "overwrite" if overwrite else "refuse")
        with files.claim(destination) as path:
            self._frames.write(path / files.FRAMES)
            if self.records:
                self.records.write(path / files.GAUGES)
            if rest is not None:
                write_section(path / files.SECTION, rest)
            write_result(path, self)
            draw_or_warn(lambda: self.plot(path / "overview.png"))


def _geometry(function: "dolfinx.fem.Function") -> bytes:
    return function.function_space.mesh.geometry.x.tobytes()


def write_result(folder: Path, solution: Solution) -> None:
    """Write what a finished run has besides its frames. The summary, last, marks it finished."""
    state: dict[str, Any] = {"exact": solution._exact}
    for name, function in {"end": solution._end, "initial": solution._initial}.items():
        if function:
            state[name] = {"nodes": function.nodes, "coefficients": function.coefficients}
    if solution.meshes:
        state["meshes"] = solution.meshes
    write_archive(folder / files.STATE, state)
    write_json(folder / files.SUMMARY, solution._summary)


def is_finished(folder: Path) -> bool:
    return files.read_status(folder) in ("done", "missed-tolerance")


def read_solution(folder: Path) -> Solution:
    has_frames = (folder / files.FRAMES).exists()
    if (levels := folder / files.LEVELS).is_dir() and not has_frames:
        raise InputError(f"{folder} holds a study. Name one of its runs, in {levels}.")
    if not (is_finished(folder) and has_frames):
        raise InputError(f"{folder} holds no finished run. Name one that does, or resume this one.")
    state = read_archive(folder / files.STATE)
    return Solution(
        read_frames(folder / files.FRAMES),
        Piecewise(**state["end"]),
        state["exact"],
        read_json(folder / files.SUMMARY),
        folder,
        records=read_gauges(folder / files.GAUGES) if (folder / files.GAUGES).exists() else None,
        meshes=[(time, nodes) for time, nodes in state.get("meshes", ())],
        initial=Piecewise(**state["initial"]) if "initial" in state else None,
    )
