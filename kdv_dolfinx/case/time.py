"""The [time] table.

The solver counts *elapsed* time, from 0 to the duration, whichever way the run goes.
"""

import math
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx import limits
from kdv_dolfinx.case.section import Section
from kdv_dolfinx.expressions.expression import Expression

_FEWEST_FLOATS = 1e6  # between the start and the end, so that steps can be told apart


@dataclass(frozen=True)
class Time:
    """When the run starts and ends, and how it steps. None leaves the choice to the solver."""

    start: float
    end: float
    step: Expression | None
    scheme: str | None
    stages: int | None
    iteration: str
    newton_tolerance: float | None

    @property
    def duration(self) -> float:
        return abs(self.end - self.start)

    @property
    def span(self) -> tuple[float, float]:
        """The start and the end, the earlier first."""
        return min(self.start, self.end), max(self.start, self.end)

    @property
    def direction(self) -> int:
        """1 for a run forward in time, and -1 for one backward."""
        return 1 if self.end > self.start else -1

    def runge_kutta(self) -> tuple[str | None, int | None]:
        """Return the family, "gauss" or "radau", and the stages, as far as the case gives them."""
        implied = self.iteration == "fixed-point" and not (self.scheme or self.stages)
        if self.scheme == "implicit-euler" or implied:
            return "radau", 1
        return self.scheme, self.stages

    def at[T: (float, np.ndarray)](self, elapsed: T) -> T:
        """Return the time t when so much has elapsed."""
        return self.start + self.direction * elapsed


def read_time(section: Section) -> Time:
    if "end" not in section:
        raise section.error("end", "the time at which the run ends")
    start = section.number("start", 0.0)
    end = section.number("end")
    if not abs(end - start) > _FEWEST_FLOATS * math.ulp(start):
        raise section.error("end", f"a time that differs from the start, t = {start:g}")
    scheme = section.choice("scheme", ("implicit-euler", "gauss", "radau"))
    stages = section.integer("stages", 1, limits.MOST_STAGES)
    if scheme == "implicit-euler" and stages not in (None, 1):
        raise section.error("stages", 'none for implicit Euler, or take scheme = "radau"')
    iteration = section.choice("iteration", ("newton", "fixed-point"), "newton")
    step = section.expression("step", ["dx", "cfl"]) if "step" in section else None
    if iteration == "fixed-point" and step is None:
        raise section.error("step", 'one for the fixed-point iteration, such as "dx/25"')
    tolerance = section.fraction("newton_tolerance", "a relative change below 1, such as 1e-10")
    return Time(start, end, step, scheme, stages, iteration, tolerance)
