"""The runs that the paper's tables need, their results, and the figures that it publishes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.results.solution import Solution

FIGURE_1_M = 256

GAUSS = {"time.scheme": "gauss", "time.stages": 4, "time.step": "dx/4"}
# Short waves run to the left. Implicit Euler damps them before they reach this interval's end.
THEORY = {
    "domain.interval": [-56, 8],
    "domain.weight": "ramp",
    "domain.radius": 4,
    "time.end": 0.125,
    "time.step": "dx^2",
    "output.diagnostics": True,
    "output.frames": 17,
}


@dataclass(frozen=True)
class Sizes:
    """How far each table goes. A case's mesh has 2M cells."""

    largest_m: dict[str, int]
    theory_cells: tuple[int, ...]
    difference_points: tuple[int, ...]
    reference_steps: int = 5000  # of the references for rough data

    def ms(self, case: str) -> list[int]:
        """Return the rows of a case's table."""
        return [m for m in published(case) if m <= self.largest_m[case]]

    def reference(self, method: str) -> str:
        """Return the name of the rough data's reference by "ldg", or of its check by "gauss"."""
        return f"rough-reference-{method}-{self.reference_steps}"


FULL = Sizes(
    {"one-soliton": 1024, "two-soliton": 2048, "rough": 8192},
    theory_cells=(256, 512, 1024, 2048, 4096, 8192),
    difference_points=(1024, 2048, 4096, 8192, 16384),
)
QUICK = Sizes(
    {"one-soliton": 128, "two-soliton": FIGURE_1_M, "rough": 256},
    theory_cells=FULL.theory_cells[:4],
    difference_points=FULL.difference_points[:3],
)


def paper_case(name: str) -> Case:
    """Return a built-in case, with no more output than the tables need."""
    return load_case(name, {"output.frames": 2})


def published(case: str) -> dict[int, float]:
    """Return the paper's E, in per cent, by M."""
    if case == "rough":  # not in the case file, because a study measures against a finer run
        return {16 * 2**n: e for n, e in enumerate([65, 61, 55, 50, 46, 42, 40, 39, 37, 34])}
    study = paper_case(case).study
    pairs = zip(study["cells"], study["published"], strict=True)
    return {round(cells / 2): round(100 * error, 9) for cells, error in pairs}


def level_cases(sizes: Sizes) -> dict[str, Case]:
    """Return every finite element run by its name, which is the same for any sizes."""
    cases = {}
    for name in sizes.largest_m:
        case = paper_case(name)
        variants: dict[str, dict[str, Any]] = {"euler": {}}
        if name == "rough":
            variants["unweighted"] = {"domain.weight": "none"}
        else:
            variants |= {"fixed-point": {"time.iteration": "fixed-point"}, "gauss": GAUSS}
        for variant, changes in variants.items():
            for m in sizes.ms(name):
                cases[f"{name}-{variant}-{m}"] = case.changed(changes | {"domain.cells": 2 * m})
    rough = paper_case("rough")
    # 128 quadratic cells have 384 unknowns, the nearest to the 386 of the paper's reference.
    reference = {"domain.weight": "none", "domain.cells": 128, "time.stages": 3}
    reference["time.step"] = rough.time.end / sizes.reference_steps
    ldg = {"equation.form": "kdv_ldg", "domain.degree": 2, "time.scheme": "radau"}
    cases[sizes.reference("ldg")] = rough.changed(reference | ldg)
    cases[sizes.reference("gauss")] = rough.changed(reference | {"time.scheme": "gauss"})
    for cells in sizes.theory_cells:
        cases[f"rough-theory-{cells}"] = rough.changed(THEORY | {"domain.cells": cells})
    return cases


class Results:
    """The element runs, and the end states of those and of `others`. Failed runs are absent."""

    def __init__(self, sizes: Sizes, runs: dict[str, Solution], others: dict[str, Any]) -> None:
        self.sizes = sizes
        self.runs = runs
        self.ends: dict[str, Piecewise] = {name: run._end for name, run in runs.items()} | others
        self.reference = self.ends.get(sizes.reference("ldg"))

    def finest(self, case: str, variant: str) -> Piecewise | None:
        return self.ends.get(f"{case}-{variant}-{self.sizes.ms(case)[-1]}")

    def values(self, case: str, sizes: Iterable[int], value: Callable, variant: str) -> list:
        """Return a value of the run of each size."""
        runs = (self.runs.get(f"{case}-{variant}-{size}") for size in sizes)
        return [None if run is None else float(value(run)) for run in runs]

    def errors(
        self, case: str, sizes: Iterable[int], truth: Any, variant: str, measure: Any = None
    ) -> list:
        """Return the error of the run of each size, in per cent."""
        measure = measure or Piecewise.distance
        ends = (self.ends.get(f"{case}-{variant}-{size}") for size in sizes)
        return [100 * measure(end, truth) if end and truth else None for end in ends]
