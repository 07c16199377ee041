"""A study's table: each level's resolution, error and rate."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import NORM_FLOOR
from kdv_dolfinx.output.documents import plain
from kdv_dolfinx.polynomials.extrema import largest_magnitude
from kdv_dolfinx.results.solution import Solution
from kdv_dolfinx.studies.levels import Level
from kdv_dolfinx.studies.table import is_sweep


def study_rows(
    case: Case,
    key: str,
    values: Sequence[Any],
    cases: Mapping[str, Case],
    levels: Mapping[str, Level],
    reference: Level | None,
) -> list[dict[str, Any]]:
    """Return the rows of study.csv."""
    published = dict(
        zip(case.study.get("cells", []), case.study.get("published", []), strict=False)
    )
    rows: list[dict[str, Any]] = []
    for value, (name, level) in zip(values, levels.items(), strict=True):
        summary: dict[str, Any] = (
            level.summary if isinstance(level, Solution) else {"status": "failed"}
        )
        domain = cases[name].domain
        used = summary.get("resolution", {"cells": domain.cells, "degree": domain.degree})
        row = {key: plain(value)} if is_sweep(key) else {}
        row |= {column: used.get(column) for column in ("cells", "degree", "step", "steps")}
        row |= {"error": summary.get("error"), "rate": None}
        if isinstance(level, Solution) and isinstance(reference, Solution):
            row["error"] = _distance(level, reference)
        if is_sweep(key):
            row["basis"] = summary.get("basis", "elements") if "resolution" in summary else None
            row["modes"] = used.get("modes")
            row["estimated_error"] = summary.get("estimated_error")
            row["peak"] = largest_magnitude(level._end) if isinstance(level, Solution) else None
        elif rows:
            row["rate"] = _rate(key.split(".")[1], rows[-1], row)
        if published and key == "domain.cells":
            row["published"] = published.get(row["cells"]) or None
        rows.append(
            row | {c: summary.get(c) for c in ("solve_seconds", "status")} | {"level": name}
        )
    return rows


def _distance(level: Solution, reference: Solution) -> float:
    """With ends the wave may have left, so the norm has the floor that a tolerance gives it."""
    floor = NORM_FLOOR * reference.invariants["l2_norm"].max() * (not reference._frames.periodic)
    return level._end.distance(reference._end, float(floor))


def _rate(variable: str, coarse: Mapping[str, Any], fine: Mapping[str, Any]) -> float | None:
    """Return the order of convergence; for the degree, the digits gained by each."""
    if not (coarse["error"] and fine["error"]) or coarse[variable] == fine[variable]:
        return None
    digits = math.log10(coarse["error"] / fine["error"])
    if variable == "degree":
        return float(digits / (fine["degree"] - coarse["degree"]))
    ratio = fine[variable] / coarse[variable]
    return digits / math.log10(ratio if variable == "cells" else 1 / ratio)
