"""A study's table as text for a reader."""

from collections.abc import Mapping
from typing import Any

from kdv_dolfinx.plots.text_table import cell, tidy

REFINEMENTS = {"cells": "domain.cells", "steps": "time.step", "degrees": "domain.degree"}
# Lower rates say nothing of the order.
_STALLED_DIGITS = 0.05  # for each degree
_STALLED_ORDER = 0.25  # in dx or dt


def is_sweep(key: str) -> bool:
    return key not in REFINEMENTS.values()


def columns(summary: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the cells of each column that has any, by its header."""
    rows = summary["levels"]
    key = summary["key"]
    found: dict[str, list[str]] = {}

    def add(header: str, name: str, layout: str, scale: float = 1) -> None:
        if any(row.get(name) is not None for row in rows):
            found[header] = [cell(row.get(name), layout, scale) for row in rows]

    if is_sweep(key):
        found[key] = tidy([row[key] for row in rows])
    if has_published := any(row.get("published") for row in rows):
        add("M", "cells", "g", 0.5)
    # A Fourier run's cells are only those on which its end state is kept.
    rows = [row | {"cells": None, "degree": None} if row.get("modes") else row for row in rows]
    add("modes", "modes", "d")
    add("cells", "cells", "d")
    add("degree", "degree", "d")
    add("step", "step", ".3e")
    add("error", "error", ".3e")
    add("digits/degree" if key == "domain.degree" else "rate", "rate", ".2f")
    if has_published:
        add("E (%)", "error", "#.3g", 100)
        add("paper's E (%)", "published", ".3g", 100)
    add("estimated error", "estimated_error", ".1e")
    add("max |u|", "peak", ".7g")
    add("seconds", "solve_seconds", ".2f")
    if any(row["status"] != "done" for row in rows):
        found["status"] = [row["status"] for row in rows]
    return found


def heading(summary: Mapping[str, Any]) -> str:
    """Return the title, and what the errors are measured against."""
    title = str(summary["case"].get("title", "study"))
    against = summary["measured_against"]
    if against is None:
        return title
    if against == "exact":
        return f"{title}: relative L2 error against the exact solution"
    finer = "{cells} cells of degree {degree}, {steps} steps".format(**against)
    return f"{title}: relative L2 error against a finer run ({finer})"


def stall(summary: Mapping[str, Any]) -> str:
    """Explain a last rate that says nothing about the order."""
    key = summary["key"]
    rate = summary["levels"][-1]["rate"]
    if rate is None or rate > (_STALLED_DIGITS if key == "domain.degree" else _STALLED_ORDER):
        return ""
    other = "the mesh" if key == "time.step" else "the time step"
    return (
        f"The error has stopped falling: {other}, rough data, the interval's length or round-off "
        "limits it, or the levels are still too coarse.\n"
    )
