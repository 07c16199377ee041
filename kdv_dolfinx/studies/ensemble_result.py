"""What an ensemble returns. It needs neither DOLFINx nor MPI."""

import functools
import json
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from kdv_dolfinx.case.frozen import frozen
from kdv_dolfinx.errors import InputError, short_traceback
from kdv_dolfinx.output.datasets import Dataset
from kdv_dolfinx.output.documents import write_json
from kdv_dolfinx.output.ensemble import BASES, RESULTS, STATUSES, member_frames
from kdv_dolfinx.output.folder import ENSEMBLE, SUMMARY, Destination, claim, holds_summary
from kdv_dolfinx.output.frames import GaugeRecords
from kdv_dolfinx.results.unchanging import Lent, Unchanging

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHOLE = ("member", "status", "basis", "warnings", "seed", "modes", "cells", "degree")
_ARRAYS = ("x", "times", "fields", "u", "invariants", "gauges", "gauge_times")


class _ReadOnly(Unchanging):
    """Keeps its arrays read-only in copies and pickles too."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        arrays = {name: state[name] for name in _ARRAYS if name in state}
        vars(self).update(state | frozen(arrays, copies=False))


class EnsembleMember(_ReadOnly):
    """One member's frames, as `ensemble[index]` gives them. Its arrays are NaN if it failed.

    Attributes:
        row: Its entry of the ensemble's `rows`.
        gauges, gauge_times: For each field an array by time and gauge, and those times.
        x, times, fields, u, invariants, error, estimated_error, warnings: As for a `Solution`.
    """

    row = Lent()
    warnings = Lent()

    def __init__(self, ensemble: "Ensemble", index: int) -> None:
        self._ensemble = ensemble
        self._index = index
        self._frames = member_frames(ensemble._dataset, index)
        self.row = row = ensemble._rows[index]
        self.x = ensemble.x
        self.times = ensemble.times
        self.fields = frozen(self._frames.fields, copies=False)
        self.u = next(iter(self.fields.values()))
        self.invariants = frozen(self._frames.series, copies=False)
        self.gauges = frozen(self._frames.gauges, copies=False)
        self.gauge_times = frozen(
            ensemble._dataset.arrays.get("gauge_time", self.times).astype(float)
        )
        self.error = row["error"]
        self.estimated_error = row["estimated_error"]
        self.warnings = row["warnings"]

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "An ensemble keeps only frames, so a member is no function of x and t. Take its `u` at "
            "its `x` and `times`, or solve it alone."
        )

    def __repr__(self) -> str:
        return f"<Member {self._index} of {self._frames.title!r}: {self.row['status']}>"

    @short_traceback
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str | None = None,
        field: str | None = None,
        **options: Any,
    ) -> Any:
        """Draw its frames. The arguments are those of `Solution.plot`, without `times`."""
        from kdv_dolfinx.plots.kinds import draw
        from kdv_dolfinx.plots.picture import Request
        from kdv_dolfinx.plots.scene import Scene

        if self.row["status"] == "failed":
            raise InputError(f"Member {self._index} failed: {' '.join(self.warnings)}")
        if kind in ("mesh", "section") or "times" in options:
            raise InputError("An ensemble keeps only frames. For more, solve this member alone.")
        records = GaugeRecords("", self._frames.gauge_positions, self.gauge_times, self.gauges)
        scene = Scene(self._frames, records=records)
        return draw(scene, kind, field, Request.of(path, options, own=["kind", "field"]), None)

    @short_traceback
    def to_xarray(self) -> Any:
        """Return its part of the ensemble's `to_xarray()`."""
        return _to_xarray(self._ensemble._dataset, [self._index]).isel(member=0)


def _typed(name: str, values: np.ndarray) -> np.ndarray:
    """Return a column in whole numbers if it counts something: the file has only doubles."""
    if name.rpartition(".")[2] not in _WHOLE:
        return values
    with np.errstate(invalid="ignore"):  # a refused member's seed may be anything
        whole = values.astype(int)
    return whole if np.array_equal(whole, values) else values


def _to_xarray(dataset: Dataset, members: list[int] | slice) -> Any:
    variables = dataset.header.variables
    chosen = {n: dataset.arrays[n][members] for n, axes in variables.items() if "member" in axes}
    data = replace(dataset, arrays=dataset.arrays | chosen).to_xarray()
    for name in chosen:
        data[name] = data[name].dims, _typed(name, data[name].values), data[name].attrs
    return data


class Ensemble(_ReadOnly):
    """A finished ensemble. `study(members=...)`, `resume` and `load` make one.

    `ensemble[i]` is one member, and a slice, a list or a mask gives a list of them.
    It never changes: its arrays are read-only.

    Attributes:
        summary: The content of summary.json.
        folder: Where the files are, or None.
        x: The output points.
        times: The times of the frames.
        fields: For each field an array by member, frame and point; NaN for a member that failed.
            With a folder it is a map of the file, which takes no memory.
        u: The first of those.
    """

    summary = Lent()

    def __init__(self, dataset: Dataset, summary: dict[str, Any], folder: Path | None) -> None:
        self._dataset = replace(dataset, axis="member")
        self.summary = summary
        self.folder = folder
        self.x = frozen(dataset.arrays["x"].astype(float))
        self.times = frozen(dataset.arrays["time"].astype(float))
        names = dataset.listed("fields", ("member", "time", "x"))
        self.fields = frozen({name: dataset.arrays[name] for name in names}, copies=False)
        self.u = self.fields[names[0]]

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, index: Any) -> Any:
        try:
            is_one = not isinstance(index, slice | list | range | tuple) and not np.ndim(index)
            numbers = range(len(self))[index] if is_one else np.arange(len(self))[index].tolist()
        except (IndexError, TypeError, ValueError):
            raise IndexError(
                f"There is no member {index!r:.60}. Take one from 0 to {len(self) - 1}, or a slice,"
                " a list or a mask of them. Arrays such as ensemble.u are indexed by member first."
            ) from None
        return EnsembleMember(self, numbers) if is_one else [self[each] for each in numbers]

    def __iter__(self) -> Iterator[EnsembleMember]:
        return (self[index] for index in range(len(self)))

    @functools.cached_property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each member: its number, entries, status, errors and messages.

        The list is yours to sort or add to, and the ensemble does not read it.
        """
        return [row | {"warnings": list(row["warnings"])} for row in self._rows]

    @functools.cached_property
    def _rows(self) -> list[dict[str, Any]]:
        header = self._dataset.header
        entries = self._dataset.listed("entries", ("member",))
        choices = {"status": STATUSES, "basis": BASES} | {
            name: json.loads(header.variable_attributes[name]["choices"])
            for name in entries
            if "choices" in header.variable_attributes[name]
        }
        columns = {
            name: [
                None if np.isnan(value) else choices[name][int(value)] if name in choices else value
                for value in _typed(name, values).tolist()
            ]
            for name, values in self._dataset.load([*entries, *RESULTS]).items()
        }
        messages = self.summary["messages"]
        return [
            {"member": index, **dict(zip(columns, row, strict=True))}
            | {"warnings": list(messages.get(str(index), ()))}
            for index, row in enumerate(zip(*columns.values(), strict=True))
        ]

    def table(self) -> str:
        """Return the lines that the command line prints."""
        summary = self.summary
        counts, bases = (
            ", ".join(f"{count:,} {name}" for name, count in summary[key].items() if count)
            for key in ("counts", "bases")
        )
        lines = {
            "members": f"{summary['members']:,}, which differ in {', '.join(summary['entries'])}",
            "status": counts,
            "basis": bases or "none",
            "solving": f"{summary['solve_seconds']:.3g} s, over {summary['ranks']} rank(s)",
        }
        for name in ("estimated_error", "error"):
            if summary[f"largest_{name}"] is not None:
                lines[name.replace("_", " ")] = f"at most {summary[f'largest_{name}']:.2e}"
        return "\n".join(f"{name:16} {text}" for name, text in lines.items())

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self):,} members: {self.summary['status']}>\n{self.table()}"

    @short_traceback
    def to_xarray(self) -> Any:
        """Return the whole file as an `xarray.Dataset` in memory."""
        return _to_xarray(self._dataset, slice(None))

    @short_traceback
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        field: str | None = None,
        **options: Any,
    ) -> "Figure":
        """Draw a few members at the end time, over the range of all.

        The options are `ax`, `title`, `labels`, `units`, `format` and `dpi`, as for a `Solution`.
        """
        from kdv_dolfinx.plots.picture import Request
        from kdv_dolfinx.plots.profiles import draw_ensemble

        if options.keys() & {"kind", "times"}:
            raise InputError("An ensemble has one picture. For others, take ensemble[i].plot(...).")
        return draw_ensemble(self._dataset, field, Request.of(path, options, own=["field"]))

    @short_traceback
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a result folder that `load` and the command `plot` open. Call it on one rank."""
        is_own = self.folder and self.folder.resolve() == Path(folder).resolve()
        if is_own and holds_summary(Path(folder), self.summary):
            return  # clearing it would cost the job
        with claim(Destination(Path(folder), "overwrite" if overwrite else "refuse")) as path:
            self._dataset.write(path / ENSEMBLE)
            write_json(path / SUMMARY, self.summary)
