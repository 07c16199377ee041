"""Work-precision diagrams and ratios, all from one run: python -m benchmarks.work_precision."""

import argparse
import json
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import fourier, fourier_c, ours, settings
from benchmarks.problems import PROBLEMS, Array, Problem, relative_error
from kdv_dolfinx.output.documents import write_csv
from kdv_dolfinx.plots.picture import new_figure, save
from kdv_dolfinx.plots.style import COLOURS, label
from kdv_dolfinx.plots.text_table import table

_ROOT = Path(__file__).parents[1]
_PEER_PYTHON = _ROOT / ".venv-peers" / "bin" / "python"
_BASELINE = "Fourier ETDRK4"
_QUOTED_TARGET = 1e-6
_SOLVERS = (
    *("kdv-dolfinx, tuned elements", "kdv-dolfinx, tolerance only"),
    *("kdv-dolfinx, elements, tolerance only", "kdv-dolfinx, graded mesh"),
    *(_BASELINE, "sangkuriang", "Dedalus"),
)

Run = Callable[[], tuple[Array, float]]


class Point(NamedTuple):
    problem: str
    solver: str
    target: float
    error: float
    seconds: float


def _baseline(problem: Problem, points: int, steps: int) -> tuple[Array, float]:
    start = time.perf_counter()
    u = fourier.solve(problem, points, steps)
    return u, time.perf_counter() - start


def _peer(name: str, problem: Problem, *arguments: Any) -> tuple[Array, float]:
    command = [
        str(_PEER_PYTHON),
        "-m",
        "benchmarks.peers",
        name,
        problem.name,
        *map(str, arguments),
    ]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    result = subprocess.run(command, cwd=_ROOT, env=environment, capture_output=True, check=True)
    answer = json.loads(result.stdout)
    return np.array(answer["u"]), answer["seconds"]


def _runs(problem: Problem, rung: int, with_peers: bool) -> Iterator[tuple[str, Run]]:
    name = problem.name
    yield _SOLVERS[0], partial(ours.solve_tuned, problem, *settings.OURS[name][rung])
    yield _SOLVERS[1], partial(ours.solve, problem, tolerance=settings.TARGETS[rung])
    elements = {"tolerance": settings.TARGETS[rung], "basis": "elements"}
    yield _SOLVERS[2], partial(ours.solve, problem, **elements)
    if name == "small_dispersion":
        graded = settings.OURS_GRADED[rung]
        yield _SOLVERS[3], partial(ours.solve_tuned, problem, *graded, grade=settings.GRADE)
    yield _BASELINE, partial(_baseline, problem, *settings.FOURIER[name][rung])
    # The peers' last rungs take minutes.
    if with_peers and settings.TARGETS[rung] >= _QUOTED_TARGET:
        yield (
            "sangkuriang",
            partial(_peer, "sangkuriang", problem, *settings.SANGKURIANG[name][rung]),
        )
        yield "Dedalus", partial(_peer, "dedalus", problem, *settings.DEDALUS[name][rung])


def measure(problem: Problem, with_peers: bool) -> Iterator[Point]:
    """Time each setting: the best of five runs, or of as many as fit in two seconds."""
    reference = fourier_c.reference(problem)
    for rung, target in enumerate(settings.TARGETS):
        for solver, run in _runs(problem, rung, with_peers):
            times, start = list[float](), time.perf_counter()
            while len(times) < 5 and (len(times) < 1 or time.perf_counter() < start + 2):
                u, seconds = run()
                times.append(seconds)
            yield Point(problem.name, solver, target, relative_error(u, reference), min(times))


def ratios(points: list[Point]) -> str:
    quoted = [point for point in points if point.target == _QUOTED_TARGET]
    baseline = {point.problem: point.seconds for point in quoted if point.solver == _BASELINE}
    rows = [
        (
            p.problem,
            p.solver,
            f"{p.error:.1e}",
            f"{p.seconds:.3g}",
            f"{p.seconds / baseline[p.problem]:.3g}",
        )
        for p in quoted
    ]
    return table(("problem", "solver", "error", "seconds", "over the baseline"), rows)


def draw(points: list[Point], path: Path) -> None:
    figure = new_figure("Time against error, on one core", 9, 7)
    problems = dict.fromkeys(point.problem for point in points)
    lines = {}
    for axes, problem in zip(figure.subplots(2, 2).flat, problems, strict=False):
        for solver, colour, marker in zip(_SOLVERS, COLOURS, "osD+v^x", strict=False):
            mine = [
                (p.error, p.seconds) for p in points if (p.problem, p.solver) == (problem, solver)
            ]
            if mine:
                style = "-" if solver.startswith("kdv") else "--"
                (lines[solver],) = axes.loglog(*np.array(mine).T, marker + style, color=colour)
        axes.invert_xaxis()
        axes.grid(alpha=0.3)
        label(axes, "relative L2 error", "seconds", problem)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, frameon=False)
    save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--no-peers", action="store_true", help="skip Dedalus and sangkuriang")
    parser.add_argument("--output", type=Path, default=Path("results", "benchmarks"))
    options = parser.parse_args()
    if not (with_peers := _PEER_PYTHON.exists() and not options.no_peers):
        print("Without Dedalus and sangkuriang, which `make peers` installs.")
    points = [point for name in options.problems for point in measure(PROBLEMS[name], with_peers)]
    options.output.mkdir(parents=True, exist_ok=True)
    write_csv(options.output / "work-precision.csv", [point._asdict() for point in points])
    draw(points, options.output / "work-precision.png")
    print(f"For an error of {_QUOTED_TARGET:g}:\n\n{ratios(points)}\n\nAll is in {options.output}")


if __name__ == "__main__":
    main()
