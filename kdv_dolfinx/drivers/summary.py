"""What a finished run adds to its summary.json: its resolution, errors and drifts."""

from typing import Any

import numpy as np

from kdv_dolfinx.adaptivity.search import Search
from kdv_dolfinx.case.changes import with_changes
from kdv_dolfinx.diagnostics.conservation import conserved
from kdv_dolfinx.output.documents import plain
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.problem.problem import Problem


def results(
    problem: Problem, search: Search, frames: Frames, records: GaugeRecords | None
) -> dict[str, Any]:
    assert search.best
    case = problem.case
    best = search.best.outcome
    equation = problem.equation
    resolution = best.resolution
    resolved = {
        "equation.form": case.form,
        **{
            f"equation.{name}": value.text if value.names else float(value())
            for name, value in equation.coefficients.items()
        },
        **{f"equation.{name}": value for name, value in equation.integers.items()},
        "domain.interval": case.domain.interval,
        "domain.weight": case.tables["domain"].get("weight", "none"),
        "time.end": case.time.end,
        "output.points": case.output.points,
    }
    if case.output.frame_times.spacing:
        resolved["output.frames"] = len(frames.times)
    if search.method.basis == "elements":
        resolved |= {f"domain.{key}": resolution[key] for key in ("cells", "degree")}
        resolved |= {f"time.{key}": resolution[key] for key in ("step", "scheme", "stages")}
    entries: dict[str, Any] = {}
    if case.exact is not None:
        entries["error"] = search.goal.distance(best.end, problem.exact_at_end, best.largest_norm)
    if tolerance := search.goal.tolerance:
        resolved["accuracy.tolerance"] = tolerance
        entries["estimated_error"] = search.estimate
    if case.data:
        entries["data_fingerprint"] = case.data_fingerprint
    if records and records.measured is not None:
        entries["gauges"] = _misfits(records)
    return entries | {
        "case": plain(with_changes(case.tables, resolved)),
        "basis": search.method.basis,
        "resolution": resolution,
        "attempts": search.number - 1,
        "invariants": {name: _drift(values) for name, values in frames.series.items()},
        "conserved": conserved(problem),
    }


def _misfits(records: GaugeRecords) -> list[dict[str, Any]]:
    """Return how each gauge differs from its measured record, over the times that it covers."""
    assert records.measured is not None
    computed = next(iter(records.fields.values()))
    rows = []
    for index, x in enumerate(records.positions):
        row: dict[str, Any] = {"name": records.gauge_names[index]} if records.gauge_names else {}
        row |= {"x": x} | dict.fromkeys(("difference", "rms_difference", "largest_difference"))
        if (known := np.isfinite(records.measured[:, index])).any():
            measured = records.measured[known, index]
            differences = computed[known, index] - measured
            size = np.linalg.norm(measured)
            row["difference"] = np.linalg.norm(differences) / size if size else None
            row["rms_difference"] = np.sqrt(np.square(differences).mean())
            row["largest_difference"] = np.abs(differences).max()
            row["compared"] = records.times[known][[0, -1]]
            row["coverage"] = known.mean()
        rows.append(row)
    return plain(rows)


def _drift(values: np.ndarray) -> dict[str, float]:
    drift = np.abs(values - values[0]).max()
    return {"start": float(values[0]), "end": float(values[-1]), "drift": float(drift)}
