"""The content of a run's summary.json."""

from typing import Any

import numpy as np

from kdv_dolfinx.adaptivity.search import Search
from kdv_dolfinx.case.changes import with_changes
from kdv_dolfinx.drivers.attempt import Outcome
from kdv_dolfinx.output.documents import plain
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.environment import versions


def summarise(
    problem: Problem, status: str, warnings: list[str], seconds: float, ranks: int
) -> dict[str, Any]:
    """Return what is known of any run, finished or not."""
    return {
        "status": status,
        "case": plain(problem.case.tables),
        "warnings": warnings,
        "solve_seconds": seconds,
        "ranks": ranks,
        "versions": versions(),
    }


def results(problem: Problem, search: Search, frames: Frames) -> dict[str, Any]:
    """Return what a finished run adds: its resolution, errors and drifts."""
    case, best = problem.case, search.best
    assert best
    resolution, equation = _resolution(best), problem.equation
    resolved = {
        "equation.form": case.form,
        **{
            f"equation.{name}": value.text if value.names else float(value())
            for name, value in equation.coefficients.items()
        },
        **{f"equation.{name}": value for name, value in equation.integers.items()},
        "domain.interval": case.domain.interval,
        "domain.weight": case.tables["domain"].get("weight", "none"),
        **{f"domain.{key}": resolution[key] for key in ("cells", "degree")},
        "time.end": case.time.end,
        **{f"time.{key}": resolution[key] for key in ("step", "scheme", "stages")},
        "output.points": case.output.points,
        "output.frames": len(frames.times),
    }
    entries: dict[str, Any] = {}
    if case.exact is not None:
        entries["error"] = best.end.distance(problem.exact_at_end)
    if tolerance := search.planner.tolerance:
        resolved["accuracy.tolerance"] = tolerance
        entries["estimated_error"] = search.progress.estimate
    return entries | {
        "case": plain(with_changes(case.tables, resolved)),
        "resolution": resolution,
        "attempts": search.progress.number - 1,
        "invariants": {name: _drift(values) for name, values in frames.series.items()},
    }


def _resolution(outcome: Outcome) -> dict[str, Any]:
    plan = outcome.plan
    assert plan.schedule is not None
    is_euler = (plan.scheme, plan.stages) == ("radau", 1)
    return {
        "cells": len(outcome.end.nodes) - 1,
        "degree": plan.degree,
        "scheme": "implicit-euler" if is_euler else plan.scheme,
        "stages": plan.stages,
        "step": float(plan.schedule[:, 1].max()),
        "steps": outcome.steps,
    }


def _drift(values: np.ndarray) -> dict[str, float]:
    drift = np.abs(values - values[0]).max()
    return {"start": float(values[0]), "end": float(values[-1]), "drift": float(drift)}
