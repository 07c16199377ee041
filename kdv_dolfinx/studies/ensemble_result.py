"""What an ensemble returns. It needs neither DOLFINx nor MPI."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.frozen import frozen
from kdv_dolfinx.output import conventions
from kdv_dolfinx.output.datasets import Dataset
from kdv_dolfinx.output.ensemble import BASES, RESULTS, STATUSES
from kdv_dolfinx.runtime.tracebacks import short_traceback


class Ensemble:
    """A finished ensemble. `study(members=...)`, `resume` and `load` make one.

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

    def __init__(self, dataset: Dataset, summary: dict[str, Any], folder: Path | None) -> None:
        self._dataset = dataset
        self.summary = summary
        self.folder = folder
        self.x = frozen(dataset.arrays["x"].astype(float))
        self.times = frozen(dataset.arrays["time"].astype(float))
        names = conventions.listed_variables(dataset.header, "fields", ("member", "time", "x"))
        self.fields = frozen({name: dataset.arrays[name] for name in names}, copies=False)
        self.u = self.fields[names[0]]

    def __len__(self) -> int:
        return len(self.u)

    @functools.cached_property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each member: its number, entries, status, errors and messages."""
        header = self._dataset.header
        entries = conventions.listed_variables(header, "entries", ("member",))
        choices = {"status": STATUSES, "basis": BASES} | {
            name: json.loads(header.variable_attributes[name]["choices"])
            for name in entries
            if "choices" in header.variable_attributes[name]
        }
        columns = {
            name: [
                None if np.isnan(value) else choices[name][int(value)] if name in choices else value
                for value in values.tolist()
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
        counts = ", ".join(
            f"{count:,} {status}" for status, count in summary["counts"].items() if count
        )
        bases = ", ".join(
            f"{count:,} {basis}" for basis, count in summary["bases"].items() if count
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
        return self._dataset.to_xarray()
