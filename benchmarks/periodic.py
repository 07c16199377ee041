"""Every periodic problem with only a tolerance, beside the tuned baselines in NumPy and in C.

python -m benchmarks.periodic [--basis auto] [--problems NAME ...]
"""

import argparse
import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import kdv_dolfinx
from benchmarks import fourier, fourier_c, settings
from benchmarks.ours import keywords
from benchmarks.problems import EVERYDAY, PROBLEMS, Problem, relative_error
from kdv_dolfinx.plots.text_table import table

TOLERANCE = 1e-6
_RUNS, _SECONDS = 7, 2.0
_ALL = EVERYDAY | PROBLEMS
_TUNED = settings.FOURIER_EVERYDAY | {
    name: rungs[settings.TARGETS.index(TOLERANCE)] for name, rungs in settings.FOURIER.items()
}


def timed(run: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the least processor time of a few whole calls. The first may compile."""
    times = list[float]()
    while len(times) < _RUNS and (len(times) < 2 or sum(times) < _SECONDS):
        start = time.process_time()
        result = run()
        times.append(time.process_time() - start)
    return result, min(times)


def measure(problem: Problem, basis: str) -> tuple[tuple[str, ...], tuple[float, float, float]]:
    """A row of the table, and the seconds of ours and of the two baselines."""
    solution, ours = timed(
        partial(kdv_dolfinx.solve, **keywords(problem), tolerance=TOLERANCE, basis=basis, frames=2)
    )
    (tuned, in_numpy), (same, in_c) = (
        timed(partial(baseline.solve, problem, *_TUNED[problem.name]))
        for baseline in (fourier, fourier_c)
    )
    assert relative_error(same, tuned) < TOLERANCE / 100, "the baselines disagree"
    reference = fourier_c.reference(problem)
    errors = relative_error(solution.u[-1], reference), solution.estimated_error
    row = (
        *(problem.name, solution.summary["basis"]),
        *(f"{error:.1e}" for error in (*errors, relative_error(tuned, reference))),
        *(
            f"{1e3 * seconds:.3g}" if seconds < 1 else f"{1e3 * seconds:.0f}"
            for seconds in (ours, in_numpy, in_c)
        ),
        *(f"{ours / seconds:.2f}" for seconds in (in_numpy, in_c)),
    )
    return row, (ours, in_numpy, in_c)


def first_call(name: str, basis: str) -> float:
    """The processor time of a problem's solve as the first of a new process, after its imports."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_one_call, name, basis).result()


def _one_call(name: str, basis: str) -> float:
    solve = kdv_dolfinx.solve  # which imports DOLFINx
    start = time.process_time()
    solve(**keywords(_ALL[name]), tolerance=TOLERANCE, basis=basis, frames=2)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--basis", default="auto", choices=("auto", "elements", "fourier"))
    parser.add_argument("--problems", nargs="+", choices=_ALL, default=list(_ALL))
    options = parser.parse_args()
    results = {name: measure(_ALL[name], options.basis) for name in options.problems}
    heads = ("problem", "basis", "error", "estimate", "ETDRK4's error", "ms", "NumPy's", "C's")
    print(f"For a tolerance of {TOLERANCE:g}, with C on {fourier_c.description()}:\n")
    print(table((*heads, "over NumPy", "over C"), [row for row, _ in results.values()]), "\n")
    for title, names in (("everyday problems", EVERYDAY), ("problems", _ALL)):
        if times := [results[name][1] for name in names if name in results]:
            ours, in_numpy, in_c = map(statistics.geometric_mean, zip(*times, strict=True))
            print(
                f"In the geometric mean of {len(times)} {title}: {ours / in_numpy:.2f} of NumPy's "
                f"time and {ours / in_c:.2f} of C's, which takes {in_c / in_numpy:.3f} of NumPy's."
            )
    name = options.problems[0]
    seconds = min(first_call(name, options.basis) for _ in range(3))
    print(f"As the first solve of a process, {name} takes {1e3 * seconds:.0f} ms.")


if __name__ == "__main__":
    main()
