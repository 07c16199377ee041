"""A flume and a shelf with only a tolerance, beside tuned peers: python -m benchmarks.flumes."""

import argparse
import json
import os
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import kdv_dolfinx
from benchmarks.flume_peers import solve_lines
from benchmarks.flume_problems import FLUMES, POINTS, Flume
from kdv_dolfinx.output.documents import write_csv
from kdv_dolfinx.plots.text_table import table

_ROOT = Path(__file__).parents[1]
_REFERENCE_SHARE = 0.01  # of the target; the peers' errors against the reference confirm it
_MOST_RUNS, _ENOUGH_SECONDS = 5, 3.0

# The quickest settings found that reach each target. Both end with the sponge's length, as a share
# of the window's, and its e-folds.
_LINES = {  # cells, degree, tolerance, method
    "flume": (26, 12, 1e-5, "Radau", 0.5, 16),
    "shelf": (44, 16, 1e-4, "Radau", 0.04, 5),
}
_DEDALUS = {  # modes, steps, scheme
    "flume": (320, 8400, "SBDF3", 0.5, 16),
    "shelf": (704, 4400, "RK443", 0.04, 5),
}

type Run = Callable[[], tuple[np.ndarray, float]]


def _ours(flume: Flume, tolerance: float) -> tuple[np.ndarray, float]:
    case = {"interval": (0, flume.length), "end": flume.end, "initial": 0, **flume.case}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kdv_dolfinx.KdVWarning)  # the error is measured here
        solution = kdv_dolfinx.solve(tolerance=tolerance, points=POINTS, frames=2, **case)
    return solution.u[-1], solution.summary["solve_seconds"]


def _lines(flume: Flume) -> tuple[np.ndarray, float]:
    flume.coefficients(flume.points)  # the peers are given the vertical modes
    start = time.perf_counter()
    u = solve_lines(flume, *_LINES[flume.name])
    return u, time.perf_counter() - start


def _dedalus(flume: Flume, python: Path) -> tuple[np.ndarray, float]:
    settings = json.dumps(_DEDALUS[flume.name])
    command = [str(python), "-m", "benchmarks.flume_peers", flume.name, settings]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    result = subprocess.run(command, cwd=_ROOT, env=environment, capture_output=True, check=True)
    answer = json.loads(result.stdout)
    return np.array(answer["u"]), answer["seconds"]


def measure(flume: Flume, peer_python: Path | None) -> list[dict[str, object]]:
    """Return each solver's error and its best time, and ours over that."""
    reference, _ = _ours(flume, _REFERENCE_SHARE * flume.target)
    runs: dict[str, Run] = {
        "kdv-dolfinx, tolerance only": partial(_ours, flume, flume.target),
        "SciPy, tuned": partial(_lines, flume),
    }
    if peer_python:
        runs["Dedalus, tuned"] = partial(_dedalus, flume, peer_python)
    rows: list[dict[str, object]] = []
    ours = None
    for solver, run in runs.items():
        times = list[float]()
        while len(times) < _MOST_RUNS and sum(times) < _ENOUGH_SECONDS:
            u, seconds = run()
            times.append(seconds)
        error, ours = np.linalg.norm(u - reference) / np.linalg.norm(reference), ours or min(times)
        figures = {"target": flume.target, "error": error, "seconds": min(times)}
        figures["ours over it"] = ours / min(times)
        rows.append({"problem": flume.name, "solver": solver, **figures})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="skip Dedalus")
    parser.add_argument(
        "--peer-python",
        type=Path,
        default=_ROOT / ".venv-peers" / "bin" / "python",
        help="a Python that has Dedalus",
    )
    parser.add_argument("--output", type=Path, default=Path("results", "benchmarks"))
    options = parser.parse_args()
    if not (with_peers := options.peer_python.exists() and not options.no_peers):
        print("Without Dedalus, which `make peers` installs.")
    python = options.peer_python if with_peers else None
    rows = [row for flume in FLUMES.values() for row in measure(flume, python)]
    options.output.mkdir(parents=True, exist_ok=True)
    write_csv(options.output / "flumes.csv", rows)
    cells = [[v if isinstance(v, str) else f"{v:.3g}" for v in row.values()] for row in rows]
    print(table(list(rows[0]), cells))


if __name__ == "__main__":
    main()
