"""checkpoint.npz, to and from the search's state. docs/checkpoints.md lists its keys."""

from pathlib import Path

from kdv_dolfinx.adaptivity.estimator import RichardsonEstimator
from kdv_dolfinx.adaptivity.search import Result, Role, Search, Task
from kdv_dolfinx.adaptivity.traces import Traces
from kdv_dolfinx.adaptivity.verdict import Obstacle
from kdv_dolfinx.discretisation import Method, Outcome, Stored
from kdv_dolfinx.drivers.migration import from_version_1, from_version_2
from kdv_dolfinx.output.archive import read_archive, write_archive
from kdv_dolfinx.output.folder import CHECKPOINT
from kdv_dolfinx.polynomials.mesh import pack_meshes, unpack_meshes
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem

CHECKPOINT_VERSION = 3


def peek_checkpoint(folder: Path | None) -> Stored:
    """Return a folder's checkpoint as stored, or nothing. All versions share the outermost keys."""
    if folder and (folder / CHECKPOINT).exists():
        return read_archive(folder / CHECKPOINT, CHECKPOINT_VERSION)
    return {}


def read_checkpoint(folder: Path | None, problem: Problem) -> Stored:
    """Return a folder's checkpoint in the current version, or nothing."""
    saved = peek_checkpoint(folder)
    version = saved.get("format_version", CHECKPOINT_VERSION)
    if version == 1:
        saved = from_version_1(saved, problem)
    return from_version_2(saved) if version < CHECKPOINT_VERSION else saved


def write_checkpoint(folder: Path, tree: Stored) -> None:
    write_archive(folder / CHECKPOINT, tree, CHECKPOINT_VERSION)


def stored_search(search: Search) -> Stored:
    return {
        "due": [
            {"plan": task.plan.stored(), "role": task.role.value, "origin": task.origin}
            for task in search.due
        ],
        "best": search.best and _stored_result(search.best),
        "previous": search.previous and _stored_result(search.previous),
        "number": search.number,
        "best_number": search.best_number,
        "started": search.started,
        "aim": search.aim,
        "gains": search.estimator.gains,
        "differences": search.estimator.differences,
        "estimate": search.estimate,
        "covered": list(search.covered),
        "obstacle": search.obstacle.value,
        "failure": search.failure,
    }


def restore_search(search: Search, saved: Stored) -> None:
    method = search.method
    search.due = [
        Task(method.read_plan(task["plan"]), Role(task["role"]), task["origin"])
        for task in saved["due"]
    ]
    search.best = saved["best"] and _read_result(saved["best"], method)
    search.previous = saved["previous"] and _read_result(saved["previous"], method)
    search.number = saved["number"]
    search.best_number = saved["best_number"]
    search.started = saved["started"]
    search.aim = saved["aim"]
    search.estimator = RichardsonEstimator(saved["gains"], saved["differences"])
    search.estimate = saved["estimate"]
    search.covered = tuple(saved["covered"])
    search.obstacle = Obstacle(saved["obstacle"])
    search.failure = saved["failure"]


def _stored_result(result: Result) -> Stored:
    outcome = result.outcome
    return {
        "plan": outcome.plan.stored(),
        "end": {"nodes": outcome.end.nodes, "coefficients": outcome.end.coefficients},
        "resolution": outcome.resolution,
        "largest_norm": outcome.largest_norm,
        "local_error": outcome.local_error,
        "unresolved": outcome.unresolved,
        "warnings": outcome.warnings,
        "estimate": outcome.estimate,
        "least_error": outcome.least_error,
        "unseen": outcome.unseen,
        "faint_waves": outcome.faint_waves,
        "losses": list(outcome.losses),
        "meshes": pack_meshes(outcome.meshes),
        "sketches": result.traces.sketches,
        "records": result.traces.records,
        "snapshot": result.snapshot,
    }


def _read_result(saved: Stored, method: Method) -> Result:
    outcome = Outcome(
        plan=method.read_plan(saved["plan"]),
        end=Piecewise(saved["end"]["nodes"], saved["end"]["coefficients"]),
        resolution=saved["resolution"],
        largest_norm=saved["largest_norm"],
        local_error=saved["local_error"],
        unresolved=saved["unresolved"],
        warnings=saved["warnings"],
        estimate=saved["estimate"],
        least_error=saved["least_error"],
        unseen=saved["unseen"],
        faint_waves=saved["faint_waves"],
        losses=tuple(saved["losses"]),
        meshes=unpack_meshes(saved["meshes"]),
    )
    return Result(outcome, Traces(saved["sketches"], saved["records"]), saved["snapshot"])
