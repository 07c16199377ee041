"""Compare the basis that `auto` takes with both: python -m benchmarks.choice."""

import argparse
import math
import warnings
from typing import Any

import kdv_dolfinx
from benchmarks.ours import keywords
from benchmarks.problems import EVERYDAY, PROBLEMS
from kdv_dolfinx.plots.text_table import table

_SOLITON = {"initial": "3*sech(x/2)^2", "end": 20}
_SHORT = {"interval": [-20, 20], "initial": "3*sech(x/2)^2", "end": 5}
_REPEATED_BELOW = 2.0  # seconds
CASES: dict[str, dict[str, Any]] = {
    **{name: keywords(problem) for name, problem in (EVERYDAY | PROBLEMS).items()},
    **{
        f"soliton_on_{2 * half}": _SOLITON | {"interval": [-half, half]}
        for half in (40, 400, 4000, 40000)
    },
    "gaussian_on_4000": {"interval": [-2000, 2000], "initial": "3*exp(-x^2)", "end": 2},
    "triangle": {
        "interval": [-10, 10],
        "initial": "max(0, 1 - abs(x)/2)",
        "end": 0.5,
        "tolerance": 1e-3,
    },
    "jump": {
        "interval": [-10, 10],
        "initial": "where(abs(x) < 2, 1, 0)",
        "end": 0.1,
        "tolerance": 0.1,
    },
    "bbm_cusp": {
        "form": "bbm",
        "interval": [-20, 20],
        "initial": "exp(-abs(x))",
        "end": 5,
        "tolerance": 1e-4,
    },
    "viscous_shock": {
        **{"form": "kdv_burgers", "viscosity": 0.002, "dispersion": 0},
        **{"interval": [0, "2*pi"], "initial": "sin(x)", "end": 3},
    },
    "varying_dispersion": _SHORT | {"dispersion": "1 + 0.3*cos(pi*x/20)"},
    "kinked_advection": _SHORT | {"advection": "abs(x)/20", "tolerance": 1e-5},
    "steady_forcing": _SHORT
    | {"form": "forced_kdv", "initial": 0, "forcing": "exp(-x^2)", "damping": 1, "end": 2000},
}


def seconds(case: dict[str, Any], basis: str, budget: float) -> tuple[float, str]:
    """The time of solving, which is infinite if the tolerance was missed, and the basis."""
    times = list[float]()
    while len(times) < 3 and sum(times) < _REPEATED_BELOW:
        try:
            summary = kdv_dolfinx.solve(**case, basis=basis, budget=budget, frames=2).summary
        except kdv_dolfinx.SolverError:
            return math.inf, basis
        times.append(summary["solve_seconds"] if summary["status"] == "done" else math.inf)
    return min(times), summary["basis"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--budget", type=float, default=10, help="seconds for each run")
    options = parser.parse_args()
    warnings.simplefilter("ignore", kdv_dolfinx.KdVWarning)
    rows = []
    for name in options.cases:
        (auto, basis), *both = (
            seconds(CASES[name], each, options.budget) for each in ("auto", "fourier", "elements")
        )
        times = [auto, *(time for time, _ in both)]
        rows.append(
            (name, basis, *(f"{time:.3g}" for time in times), f"{auto / min(times[1:]):.2f}")
        )
    print("Seconds of solving; inf is a missed tolerance.\n")
    print(table(("case", "auto took", "auto", "fourier", "elements", "over the better"), rows))


if __name__ == "__main__":
    main()
