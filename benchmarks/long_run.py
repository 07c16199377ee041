"""Long runs of a soliton, and what SNES would cost: python -m benchmarks.long_run."""

import time
from functools import partial

import numpy as np

import kdv_dolfinx
from benchmarks import ours, settings
from benchmarks.problems import PROBLEMS
from kdv_dolfinx.timestepping import stepper


def to_a_tolerance() -> None:
    """Send a soliton round its period 112 times on each basis, after a short run that compiles."""
    for basis in ("fourier", "elements"):
        for end in (1, 1500):
            start = time.process_time()
            solution = kdv_dolfinx.solve(
                interval=[-20, 20],
                exact={"family": "soliton", "height": 9},
                end=end,
                tolerance=1e-5,
                basis=basis,
            )
        print(
            f"To t = {end} at 1e-5 on {basis}: {time.process_time() - start:.2f} s, "
            f"{solution.summary['resolution']['steps']:,} steps, error {solution.error:.1e}, "
            f"estimate {solution.estimated_error:.1e}"
        )


def drift() -> None:
    solution = kdv_dolfinx.solve(
        interval=[-15, 15],
        exact={"family": "soliton", "height": 9},
        end=1000,
        cells=65,
        degree=6,
        stages=4,
        step=0.05,
    )
    print(f"100 laps: error {solution.error:.1e}, {solution.summary['solve_seconds']:.1f} s")
    for name, values in solution.invariants.items():
        print(f"  relative drift of {name}: {np.abs(values / values[0] - 1).max():.1e}")


def snes_overhead() -> None:
    """Time Gauss steps with SNES driving the same band solver, without an assembled matrix."""
    problem, tuned = PROBLEMS["two_soliton"], settings.OURS["two_soliton"][3]
    for name, on_snes in (("own Newton loop", False), ("SNES", True)):
        vars(stepper)["has_user_options"] = partial(bool, on_snes)
        seconds = min(ours.solve_tuned(problem, *tuned)[1] for _ in range(9))
        print(f"two_soliton with {name}: {seconds:.4f} s")


if __name__ == "__main__":
    to_a_tolerance()
    drift()
    snes_overhead()
