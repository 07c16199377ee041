"""Compare the error estimate with the true error, over many problems.

    python -m benchmarks.honesty [--basis elements] [--count 180] [--seed 4] [--cases FOLDER ...]

The problems are the built-in cases with their resolution left open, seeded random ones, and the
case files under any folders. The true error is against the exact solution, a .csv of x and u beside
the case file, or else a far stricter run, in the other basis where that can serve.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import kdv_dolfinx
from benchmarks.random_problems import random_problems
from kdv_dolfinx.case.builtin import builtin_cases
from kdv_dolfinx.case.loading import load_case

_OPEN = dict.fromkeys(("cells", "degree", "step", "scheme", "stages", "weight", "grade"), "auto")
_BUILT_IN_TOLERANCE = 1e-4
_STRICTER = 300
_NORM_FLOOR = 0.01
_HONEST, _SHARP = 0.5, 5.0  # bounds on the estimate over the error
_ROUND_OFF = 1e-12  # no reference can confirm an error below this
_MEASURABLE = 2.0  # times the reference's own estimate
_POINTS = 4097


class Row(NamedTuple):
    name: str
    tolerance: float
    error: float
    least_measurable: float
    estimate: float
    is_met: bool


def problems(options: argparse.Namespace) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    for name in builtin_cases():
        yield name, name, _OPEN | {"tolerance": load_case(name).tolerance or _BUILT_IN_TOLERANCE}
    for path in sorted(path for folder in options.cases for path in folder.rglob("*.toml")):
        yield path.stem, path, {}
    for name, keywords in random_problems(options.count, options.seed):
        yield name, None, keywords


def true_error(
    solution: kdv_dolfinx.Solution, case: Any, keywords: dict[str, Any]
) -> tuple[float, float]:
    """Return the error as the tolerance means it, and the least that could be measured so."""
    # The paper's solitons are exact on the line, not on their period, so built-in cases get a run.
    if solution.error is not None and not (solution.warnings or isinstance(case, str)):
        return solution.error, _ROUND_OFF
    if isinstance(case, Path) and case.with_suffix(".csv").exists():
        table = np.genfromtxt(case.with_suffix(".csv"), delimiter=",")
        right = table[np.isfinite(table[:, 0]), 1]
        return float(np.linalg.norm(solution.u[-1] - right) / np.linalg.norm(right)), _ROUND_OFF
    stated = solution.summary["case"]
    strict: dict[str, Any] = keywords | {
        "tolerance": stated["accuracy"]["tolerance"] / _STRICTER,
        "frames": 2,
    }
    other = "fourier" if solution.summary["basis"] == "elements" else "elements"
    try:
        reference = kdv_dolfinx.solve(case, **strict, basis=other)
    except kdv_dolfinx.InputError:
        reference = kdv_dolfinx.solve(case, **strict)
    left, right = stated["domain"]["interval"]
    x = np.linspace(left, right, _POINTS)
    ours, theirs = (np.array([s(x, field=f) for f in s.fields]) for s in (solution, reference))
    size, step = float(np.linalg.norm(theirs)), x[1] - x[0]
    if "boundary" in stated:
        size = max(size, _NORM_FLOOR * solution.invariants["l2_norm"].max() / step**0.5)
    least = max(_MEASURABLE * (reference.estimated_error or 0), _ROUND_OFF)
    return float(np.linalg.norm(ours - theirs) / size), least


def survey(options: argparse.Namespace) -> Iterator[Row]:
    for name, case, keywords in problems(options):
        try:
            solution = kdv_dolfinx.solve(case, **keywords, basis=options.basis)
        except kdv_dolfinx.InputError:  # this basis cannot serve it
            continue
        tolerance, estimate = (
            solution.summary["case"]["accuracy"]["tolerance"],
            solution.estimated_error,
        )
        is_met = solution.summary["status"] == "done"
        # Of a miss, no stricter run can be had to compare with.
        if estimate is not None and (is_met or solution.error is not None):
            yield Row(name, tolerance, *true_error(solution, case, keywords), estimate, is_met)
        else:
            print(f"{name:26} reported as missed", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--basis", default="auto", choices=("auto", "elements", "fourier"))
    parser.add_argument("--count", type=int, default=180, help="of random problems")
    parser.add_argument("--seed", type=int, default=4)
    parser.add_argument("--cases", type=Path, nargs="*", default=[], metavar="FOLDER")
    warnings.simplefilter("ignore", kdv_dolfinx.KdVWarning)
    rows = []
    for row in survey(parser.parse_args()):
        rows.append(row)
        print(
            f"{row.name:26} tolerance {row.tolerance:.1e}  error {row.error:.1e}  "
            f"estimate / error {row.estimate / max(row.error, _ROUND_OFF):.2f}",
            flush=True,
        )
    ratios = np.array(
        [row.estimate / row.error for row in rows if row.error > row.least_measurable]
    )
    shares = np.array([row.error / row.tolerance for row in rows if row.is_met])
    print(
        f"\n{len(rows)} runs. Error over a tolerance that was met: median {np.median(shares):.2g}, "
        f"largest {shares.max():.2g}.\nEstimate over {len(ratios)} measurable errors: least "
        f"{ratios.min():.2g}, median {np.median(ratios):.2g}, at most {_SHARP:g} in "
        f"{(ratios <= _SHARP).mean():.0%}."
    )
    return int(shares.max() > 1 or ratios.min() < _HONEST)


if __name__ == "__main__":
    sys.exit(main())
