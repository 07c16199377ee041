"""The case of a result, from what was stored with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.case.builtin import builtin_cases, builtin_forms
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.documents import read_json
from kdv_dolfinx.output.folder import FRAMES, JOB, SUMMARY, holds_summary
from kdv_dolfinx.output.frames import Frames, read_frames
from kdv_dolfinx.output.job import read_job, stored_tables
from kdv_dolfinx.polynomials.piecewise import Piecewise

# The summary's case holds what the solver chose for these, for its own end time.
_CHOSEN = {"domain": ("cells", "degree"), "time": ("step", "scheme", "stages")}


def stored_case(
    summary: Mapping[str, Any],
    frames: Frames,
    folder: Path | None,
    initial: Piecewise | None = None,
    *,
    trusted: bool,
) -> Case:
    """Return the job's case if the folder still holds this result, or else the summary's.

    There `initial`, or else the first frame, stands in for data that has no formula. Unless the
    result is `trusted`, a form file that it names is refused: it is a program.
    """
    has_job = folder and (folder / JOB).exists() and holds_summary(folder, summary)
    if folder and has_job and not (job := read_job(folder))["from_python"]:
        tables = stored_tables(job, folder)
    else:
        tables = _from_summary(summary, frames, initial)
    if not trusted and tables.get("equation", {}).get("form", "kdv") not in builtin_forms():
        raise InputError("It has a form file of its own, which opening a result never runs.")
    case = Case(tables)
    if summary.get("data_fingerprint") not in (None, case.data_fingerprint):
        raise InputError("One of its data files has changed since.")
    return case


def is_result_folder(name: str | os.PathLike[str]) -> bool:
    """Tell a folder from a case. One that only has a built-in case's name does not hide it."""
    is_ours = any(os.path.exists(Path(name, file)) for file in (JOB, SUMMARY))  # noqa: PTH110
    return os.path.isdir(name) and (is_ours or name not in builtin_cases())  # noqa: PTH112


def case_of_folder(folder: Path) -> Case:
    """Return the case of the run in a folder, finished or not."""
    job = read_job(folder) if (folder / JOB).exists() else None
    if job and job["command"] == "run" and not job["from_python"]:
        return Case(stored_tables(job, folder))
    if not ((folder / FRAMES).exists() and (folder / SUMMARY).exists()):
        raise InputError(
            f"{folder} holds no single run. Name a case, a run's folder, or a level of a study."
        )
    frames = read_frames(folder / FRAMES)
    return stored_case(read_json(folder / SUMMARY), frames, folder, trusted=True)


def _from_summary(
    summary: Mapping[str, Any], frames: Frames, initial: Piecewise | None
) -> dict[str, Any]:
    tables = dict(summary["case"])
    if "estimated_error" in summary:
        for name, keys in _CHOSEN.items():
            tables[name] = {k: v for k, v in tables.get(name, {}).items() if k not in keys}
    if tables.get("exact", {}).get("function"):
        del tables["exact"]
    source = tables.get("initial") or tables.get("exact") or {}
    if initial:
        tables["initial"] = {"function": lambda x: initial(np.clip(x, *initial.nodes[[0, -1]]))}
    elif not (source.get("expression") or source.get("family")):
        first = np.array([values[0] for values in frames.fields.values()], float)
        tables["initial"] = {"samples": (frames.x, first)}
    return tables
