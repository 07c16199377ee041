"""The finished runs, from which the tables and figures are made."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from kdv_dolfinx.paper.experiments import Sizes, level_name
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.results.solution import Solution


@dataclass(frozen=True)
class Results:
    """Runs by their names. Those that failed are absent.

    Attributes:
        solutions: The finite element runs.
        ends: The solution at the end time of those, and of the difference scheme's runs.
    """

    sizes: Sizes
    solutions: Mapping[str, Solution]
    ends: Mapping[str, Piecewise]

    @property
    def reference(self) -> Piecewise | None:
        """The rough data's solution by the local discontinuous Galerkin method."""
        return self.ends.get(self.sizes.reference("ldg"))

    def finest(self, case: str, variant: str) -> Piecewise | None:
        return self.ends.get(level_name(case, variant, self.sizes.ms(case)[-1]))

    def values(
        self, case: str, variant: str, sizes: Iterable[int], value: Callable[[Solution], float]
    ) -> list[float | None]:
        """Return a value of the run of each size."""
        runs = (self.solutions.get(level_name(case, variant, size)) for size in sizes)
        return [None if run is None else float(value(run)) for run in runs]

    def errors(
        self,
        case: str,
        variant: str,
        sizes: Iterable[int],
        against: Piecewise | None,
        measure: Callable[[Piecewise, Piecewise], float] = Piecewise.distance,
    ) -> list[float | None]:
        """Return the error of the run of each size, in per cent."""
        ends = (self.ends.get(level_name(case, variant, size)) for size in sizes)
        return [100 * measure(end, against) if end and against else None for end in ends]
