"""checkpoint.npz, to and from the search's state. docs/checkpoints.md lists its keys."""

from pathlib import Path

from kdv_dolfinx.adaptivity.estimator import RichardsonEstimator
from kdv_dolfinx.adaptivity.search import Result, Role, Search, Task
from kdv_dolfinx.adaptivity.traces import Traces
from kdv_dolfinx.adaptivity.verdict import Obstacle
from kdv_dolfinx.discretisation import Method, Outcome, Stored
from kdv_dolfinx.drivers.migration import from_version_1, from_version_2
from kdv_dolfinx.output.documents import read_archive, write_archive
from kdv_dolfinx.output.folder import CHECKPOINT
from kdv_dolfinx.polynomials.mesh import pack_meshes, unpack_meshes
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem

CHECKPOINT_VERSION = 3
# The attributes that are stored as they are, under their own names.
_OF_SEARCH = ("number", "best_number", "started", "aim", "estimate", "failure")
_OF_OUTCOME = (
    *("resolution", "largest_norm", "local_error", "unresolved", "warnings", "estimate"),
    *("least_error", "unseen", "faint_waves"),
)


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


def write_checkpoint(folder: Path, search: Search, rest: Stored) -> None:
    tree = {"basis": search.method.basis, "search": _stored_search(search)} | rest
    write_archive(folder / CHECKPOINT, tree, CHECKPOINT_VERSION)


def _stored_search(search: Search) -> Stored:
    return {key: getattr(search, key) for key in _OF_SEARCH} | {
        "due": [
            {"plan": task.plan.stored(), "role": task.role.value, "origin": task.origin}
            for task in search.due
        ],
        "best": search.best and _stored_result(search.best),
        "previous": search.previous and _stored_result(search.previous),
        "gains": search.estimator.gains,
        "differences": search.estimator.differences,
        "covered": list(search.covered),
        "obstacle": search.obstacle.value,
    }


def restore_search(search: Search, saved: Stored) -> None:
    method = search.method
    vars(search).update({key: saved[key] for key in _OF_SEARCH})
    search.due = [
        Task(method.read_plan(task["plan"]), Role(task["role"]), task["origin"])
        for task in saved["due"]
    ]
    search.best = saved["best"] and _read_result(saved["best"], method)
    search.previous = saved["previous"] and _read_result(saved["previous"], method)
    search.estimator = RichardsonEstimator(saved["gains"], saved["differences"])
    search.covered = tuple(saved["covered"])
    search.obstacle = Obstacle(saved["obstacle"])


def _stored_result(result: Result) -> Stored:
    outcome = result.outcome
    return {key: getattr(outcome, key) for key in _OF_OUTCOME} | {
        "plan": outcome.plan.stored(),
        "end": {"nodes": outcome.end.nodes, "coefficients": outcome.end.coefficients},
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
        losses=tuple(saved["losses"]),
        meshes=unpack_meshes(saved["meshes"]),
        **{key: saved[key] for key in _OF_OUTCOME},
    )
    return Result(outcome, Traces(saved["sketches"], saved["records"]), saved["snapshot"])
