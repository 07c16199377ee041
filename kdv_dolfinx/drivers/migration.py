"""Bring checkpoints of earlier format versions to the next.

Version 1 knew uniform refinement only. Its first attempt adapted, and later ones followed a
schedule with rows of a time, a step and a number of cells. Version 2 compared only the last frame.
"""

import math
from typing import Any

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps
from kdv_dolfinx.diagnostics.health import Health
from kdv_dolfinx.diagnostics.resolution import resolution_warnings, seam_warnings
from kdv_dolfinx.discretisation import Stored
from kdv_dolfinx.polynomials.mesh import pack_meshes
from kdv_dolfinx.problem.problem import Problem

# Version 1 stored its obstacle as a clause that began with one of these.
_OBSTACLES = {
    "more would exceed": "budget",
    "it falls too slowly": "slow",
    "finer attempts agree": "round-off",
    "a finer attempt failed": "failure",
    "the degree and the stages": "limits",
    "the case fixes domain.cells and": "fixed cells and step",
    "the case fixes domain.cells": "fixed cells",
    "the case fixes time.step": "fixed step",
}
_RENAMED = {"rival": "previous", "regrets": "reversals", "largest_spill": "largest_truncation"}
_REMOVED = ("rescues", "is_first", "race")
# What version 3 adds to each object, which is known by one of its keys.
_ADDED: dict[str, Stored] = {
    "least_error": {"unseen": 0.0, "faint_waves": 0.0, "losses": [], "sketches": None},
    "compared": {"sketches": None},
    "squared_indicators": {"projection_loss": 0.0, "speed": 0.0},
    "most_cells": {"fewest_cells": 0},
    "most_modes": {"fewest_modes": 0, "target": 0.0},
    "spreads": {"free_share": 0.3, "uneven_error": 0.0},
    "gauge_squares": {"frame_errors": np.empty((0, 2)), "costs": {}, "history": []},
}


def from_version_2(old: Any) -> Any:
    if isinstance(old, list):
        return [from_version_2(part) for part in old]
    if not isinstance(old, dict):
        return old
    new: dict[Any, Any] = {
        _RENAMED.get(key, key): from_version_2(old[key]) for key in old if key not in _REMOVED
    }
    for key in old.keys() & _ADDED.keys():
        new |= _ADDED[key]
    if old.get("role") == "extended rival":
        new["role"] = "extended previous"
    return new


def from_version_1(old: Stored, problem: Problem) -> Stored:
    progress, plan, best = (old["search"][key] for key in ("progress", "plan", "best"))
    gains = progress["gains"]
    differences = progress["differences"]
    attempt = old["attempt"] and _attempt(old["attempt"], problem)
    due = []
    if plan:
        role = "fixed check" if progress["checking"] else "answer"
        due.append({"plan": _plan(plan, gains, old["end"], problem), "role": role, "origin": None})
    if best:
        best = _result(best, gains[: len(differences)], old["end"], problem)
        best["snapshot"] = None if plan else attempt
    words = progress["obstacle"]
    obstacle = next((kind for start, kind in _OBSTACLES.items() if words.startswith(start)), "")
    return old | {
        "basis": "elements",
        "gauge_stride": 1,
        "attempt": attempt if plan else None,
        "search": {
            **{key: progress[key] for key in ("number", "best_number", "started", "aim")},
            **{key: progress[key] for key in ("differences", "estimate", "covered")},
            "due": due,
            "best": best,
            "rival": None,
            "gains": gains[: len(differences)],
            "obstacle": obstacle,
            "failure": words,
        },
    }


def _meshes(schedule: np.ndarray, problem: Problem) -> list[tuple[float, np.ndarray]]:
    changes = np.flatnonzero(np.diff(schedule[:, 2], prepend=0))
    return [(time, problem.mesh(int(cells)).nodes) for time, _, cells in schedule[changes].tolist()]


def _plan(old: Stored, gains: list[float], end: float, problem: Problem) -> Stored:
    gain = math.prod(gains)
    schedule = old["schedule"]
    is_open = not problem.case.domain.cells
    has_guides = is_open and schedule is not None
    return {
        **{key: old[key] for key in ("degree", "scheme", "stages", "newton_tolerance")},
        "cells": None if is_open else old["cells"],
        "penalised": False,
        "step_factor": old["step_factor"],
        "aim": old["aim"] / gain,
        "step_bound": old["aim"] / gain,
        "mesh_bound": old["unresolved"] / gain,
        "most_cells": max(old["most_cells"], int(schedule[:, 2].max()) if has_guides else 0),
        "step_ceiling": None if schedule is None else schedule[:, :2],
        "guide_meshes": pack_meshes(tuple(_meshes(schedule, problem)) if has_guides else ()),
        "guided_until": end,
        "time_error": 0.0,
        "steps_taken": None if schedule is None else schedule[:, :2],
    }


def _health(old: Stored) -> Stored:
    unknown = dict.fromkeys(("stiff", "slope_norm", "unresolved_slope"), 0.0)
    return old | unknown | {"watch_mesh": False, "mesh_error_rates": []}


def _attempt(old: Stored, problem: Problem) -> Stored:
    march = old["march"]
    control = old["march"]["control"]
    meshes = _meshes(np.r_[march["schedule"], [[march["time"], 0, march["cells"]]]], problem)
    if "origin" not in control:
        control = {
            "step": control.get("step", march["step"]),
            "noise": control.get("unresolved", 0),
            "damped": 0.0,
        }
    loop = {
        **{key: march[key] for key in ("time", "step", "u", "increments", "steps", "jacobian")},
        "duration": march["end"],
        "schedule": march["schedule"][:, :2],
        "meshes": pack_meshes(tuple(meshes)),
        "squared_indicators": [0.0, 0.0],
        "least_norm": march["control"].get("least_norm", march["least_norm"]),
        "largest_norm": old["health"]["norm"],
        "step_controller": control,
        "mesh_controller": {"guide": 0, "steps": 0, "excess": 0.0},
    }
    return {
        "integrator": {"loop": loop, "kato_sum": old["kato_sum"], "health": _health(old["health"])},
        "recorder": {"frames": old["frames"], "samples": 0, "compared": None},
    }


def _result(old: Stored, gains: list[float], end: float, problem: Problem) -> Stored:
    plan = _plan(old["plan"], gains, end, problem)
    health = Health.restored(_health(old["health"]))
    tolerance = Goal(problem).tolerance
    schedule = old["plan"]["schedule"]
    warnings = seam_warnings(health, coefficient_jumps(problem)[0], tolerance)
    is_euler = (plan["scheme"], plan["stages"]) == ("radau", 1)
    return {
        "plan": plan,
        "end": old["end"],
        "resolution": {
            "cells": len(old["end"]["nodes"]) - 1,
            "degree": plan["degree"],
            "scheme": "implicit-euler" if is_euler else plan["scheme"],
            "stages": plan["stages"],
            "step": float(schedule[:, 1].max()),
            "steps": old["steps"],
        },
        "largest_norm": health.norm,
        "local_error": None,
        "unresolved": health.unresolved,
        "warnings": warnings
        + ([] if tolerance else resolution_warnings(health, problem, plan["scheme"] == "gauss")),
        "estimate": None,
        "least_error": 0.0,
        "meshes": pack_meshes(tuple(_meshes(schedule, problem))),
        "records": None,
    }
