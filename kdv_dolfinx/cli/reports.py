"""Results as text for a reader."""

from typing import Any

from kdv_dolfinx.drivers.solution import Solution
from kdv_dolfinx.plots.text_table import cell, table
from kdv_dolfinx.studies.plan import is_sweep
from kdv_dolfinx.studies.study import Study

# Rates below these say nothing of the order: digits for each degree, and powers of dx or dt.
_STALLED_DIGITS, _STALLED_ORDER = 0.05, 0.25


def run_report(solution: Solution) -> str:
    summary = solution.summary
    used = summary["resolution"]
    stages = "" if used["scheme"] == "implicit-euler" else f" with {used['stages']} stage(s)"
    lines = {
        "mesh": f"{used['cells']} cells of degree {used['degree']}",
        "steps": f"{used['steps']} of at most {used['step']:.3g}, {used['scheme']}{stages}",
        "solve time": f"{summary['solve_seconds']:.3g} s on {summary['ranks']} rank(s)",
        "error": cell(solution.error, ".2e"),
        "estimated error": cell(solution.estimated_error, ".2e"),
    }
    for name, values in summary["invariants"].items():
        start, end, drift = (
            cell(values[key], ".9g" if key != "drift" else ".1e") for key in values
        )
        lines[name] = f"{start} to {end}, drift {drift}"
    lines["results"] = str(solution.folder)
    title = f"{summary['case'].get('title', 'case')}, to t = {solution.times[-1]:g}"
    return "\n".join([title, *(f"  {key:16} {text}" for key, text in lines.items() if text)])


def study_report(study: Study) -> str:
    summary, rows = study.summary, study.rows
    key, against = summary["key"], summary["measured_against"]
    columns: dict[str, list[str]] = {}

    def add(header: str, name: str, layout: str, scale: float = 1) -> None:
        if any(row.get(name) is not None for row in rows):
            columns[header] = [cell(row[name], layout, scale) for row in rows]

    if is_sweep(key):
        columns[key] = [str(row[key]) for row in rows]
    if has_published := any(row.get("published") for row in rows):
        add("M", "cells", "g", 0.5)
    add("cells", "cells", "d")
    add("degree", "degree", "d")
    add("step", "step", ".3e")
    add("error", "error", ".3e")
    add("digits/degree" if key == "domain.degree" else "rate", "rate", ".2f")
    if has_published:
        add("E (%)", "error", "#.3g", 100)
        add("paper's E (%)", "published", ".3g", 100)
    add("estimated error", "estimated_error", ".1e")
    add("max |u|", "peak", ".6g")
    add("seconds", "solve_seconds", ".2f")
    if any(row["status"] != "done" for row in rows):
        columns["status"] = [row["status"] for row in rows]
    heading = f"{summary['case'].get('title', 'study')}{_measure(against)}"
    body = table(list(columns), list(zip(*columns.values(), strict=True)))
    return f"{heading}\n\n{body}\n\n{_stall(key, rows)}Results are in {study.folder}"


def _stall(key: str, rows: list[dict[str, Any]]) -> str:
    """Explain a last rate that says nothing about the order."""
    least = _STALLED_DIGITS if key == "domain.degree" else _STALLED_ORDER
    if rows[-1]["rate"] is None or rows[-1]["rate"] > least:
        return ""
    other = "the mesh" if key == "time.step" else "the time step"
    return (
        f"The error has stopped falling: {other}, rough data, the interval's length or round-off "
        "limits it, or the levels are still too coarse.\n"
    )


def _measure(against: Any) -> str:
    if against is None:
        return ""
    if against == "exact":
        return ": relative L2 error against the exact solution"
    finer = "{cells} cells of degree {degree}, {steps} steps".format(**against)
    return f": relative L2 error against a finer run ({finer})"
