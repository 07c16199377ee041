"""kdv-dolfinx on the benchmark problems."""

import warnings
from typing import Any

import kdv_dolfinx
from benchmarks.problems import Array, Problem


def keywords(problem: Problem) -> dict[str, Any]:
    """Return the problem as `kdv_dolfinx.solve` takes it."""
    names = "interval", "initial", "end", "nonlinearity", "dispersion"
    return {name: getattr(problem, name) for name in names}


def solve(problem: Problem, **settings: Any) -> tuple[Array, float]:
    """Return the solution at the end time on the comparison grid, and the seconds of solving."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kdv_dolfinx.KdVWarning)  # the error is measured here
        solution = kdv_dolfinx.solve(**keywords(problem), **settings)
    return solution.u[-1], solution.summary["solve_seconds"]


def solve_tuned(
    problem: Problem, cells: int, degree: int, steps: int, newton_tolerance: float, **more: Any
) -> tuple[Array, float]:
    """Solve with eight Gauss stages and, like the other solvers, keep only the end state."""
    return solve(
        problem,
        cells=cells,
        degree=degree,
        stages=8,
        step=problem.end / steps,
        newton_tolerance=newton_tolerance,
        frames=2,
        **more,
    )
