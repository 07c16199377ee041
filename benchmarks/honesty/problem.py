"""A problem in plain units, in which a run lasts from 0 to 1, and its statement in any others."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.honesty.formulas import Formula, formula

NONLOCAL = ("benjamin_ono", "ostrovsky", "whitham")
_FORMS = Path(__file__).parent / "forms"
# The powers of the units of u, x and t in each parameter.
_DIMENSIONS = {
    **dict.fromkeys(("advection", "coupling"), (0, 1, -1)),
    **dict.fromkeys(("forcing", "kick", "ripple", "spike"), (1, 0, -1)),
    **dict.fromkeys(("width", "depth", "place"), (0, 1, 0)),
    **dict.fromkeys(("moment", "duration"), (0, 0, 1)),
    **dict.fromkeys(("k", "k_kick"), (0, -1, 0)),
    "nonlinearity": (-1, 1, -1),
    "cubic": (-2, 1, -1),
    "damping": (0, 0, -1),
    "viscosity": (0, 2, -1),
    "dispersion": (0, 3, -1),
    "bbm.dispersion": (0, 2, 0),
    "benjamin_ono.dispersion": (0, 2, -1),
    "fifth": (0, 5, -1),
    "rotation": (0, -1, -1),
    "alpha": (0, 0, 0),
    "gravity": (0, 1, -2),
    "coriolis": (0, 0, -1),
    **dict.fromkeys(("density", "drag", "internal_waves.cubic"), (0, 0, 0)),
}


class Units(NamedTuple):
    u: float = 1
    x: float = 1
    t: float = 1
    origin: float = 0
    start: float = 0

    def scaled(self, variable: str, values: Any) -> Any:
        return self.origin + self.x * values if variable == "x" else self.start + self.t * values

    def stated(self, value: Formula | float, scale: float) -> str | float:
        if not isinstance(value, Formula):
            return scale * value
        x = f"((x - {self.origin})/{self.x})"
        t = f"((t - {self.start})/{self.t})"
        return f"{scale}*{value.text.format(x=x, t=t, z=f'(z/{self.x})')}".replace("- -", "+ ")


class Probes(NamedTuple):
    """Where and when a reference is wanted: frames on an even grid, and gauges' records."""

    x: np.ndarray
    times: np.ndarray
    gauges: np.ndarray
    gauge_times: np.ndarray


Values = tuple[np.ndarray, np.ndarray]  # frames and records, each by time, field and place


@dataclass
class Problem:
    """One problem. A kind sets the first group of attributes, and `draw_problem` the second.

    Attributes:
        reference: Gives the true values at a level of effort: 0, 1 and so on.
        own_forcing: What the form builds for itself, for the reference to know.
        cells: Of an even grid that shows the solution, if the inputs' wavenumbers do not tell.
        initial_as: "text", "samples" or "function".
        stride: The output has every such point of the grid.
        between: A time at which the finished solution is asked for its values, if any.
    """

    form: str
    parameters: dict[str, Any]
    initial: list[Formula]
    reference: Callable[["Problem", Probes, int], Values]
    interval: tuple[float, float] = (-np.pi, np.pi)
    boundary: dict[str, Any] | None = None
    own_forcing: Formula | None = None
    cells: int = 0
    initial_as: str = "text"

    name: str = ""
    tolerance: float = 1e-6
    units: Units = field(default_factory=Units)
    times: np.ndarray = field(default_factory=lambda: np.linspace(0, 1, 3))
    stride: int = 1
    between: tuple[float, ...] = ()
    gauges: tuple[float, ...] = ()
    gauge_step: float = 1

    @property
    def length(self) -> float:
        return self.interval[1] - self.interval[0]

    def inputs(self) -> list[Formula]:
        ends = [end for end in (self.boundary or {}).values() if not isinstance(end, str)]
        values = [*self.initial, *self.parameters.values(), self.own_forcing]
        values += [value for end in ends for value in end.values()]
        return [value for value in values if isinstance(value, Formula)]

    def wavenumber(self) -> float:
        return max(value.wavenumber for value in self.inputs())

    def marks(self) -> np.ndarray:
        return np.unique([t for value in self.inputs() for t in value.marks if 0 < t < 1])

    def grid(self) -> np.ndarray:
        """Return even points, about five to the shortest wave, on which errors are measured."""
        cells = 256 * (1 + int(max(self.cells, 0.8 * self.wavenumber() * self.length) / 256))
        return np.linspace(*self.interval, cells + 1)[: None if self.boundary else -1]

    def suits(self, basis: str) -> bool:
        if basis == "fourier":
            return not (self.boundary or any(value.tables for value in self.inputs()))
        return basis == "auto" or bool(self.boundary) or self.form not in NONLOCAL

    def _samples(self, variable: str, value: Formula, scale: float = 1) -> tuple[Any, ...]:
        """Return samples so dense that a cubic spline is within a hundredth of the tolerance."""
        axes = []
        for name in variable:
            first, last = self.interval if name == "x" else (0, 1)
            radians = (last - first) * max(value.wavenumber if name == "x" else value.frequency, 8)
            axes.append(np.linspace(first, last, int(radians / self.tolerance**0.25) + 2))
        grid = np.meshgrid(*axes, indexing="ij")
        return *map(self.units.scaled, variable, axes), scale * value.at(grid[0], grid[-1])

    def _initial(self) -> Any:
        units = self.units
        first = self.initial[0]
        if self.initial_as == "samples":
            return self._samples("x", first, units.u)
        if self.initial_as == "function":
            return lambda x: units.u * first.at((x - units.origin) / units.x, 0)
        texts = [units.stated(value, units.u) for value in self.initial]
        return texts if len(texts) > 1 else texts[0]

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `solve`."""
        units = self.units
        own_form = _FORMS / f"{self.form}.py"
        parameters = {}
        for name, value in self.parameters.items():
            powers = _DIMENSIONS.get(f"{self.form}.{name}", _DIMENSIONS[name])
            parameters[name] = units.stated(value, math.prod(map(pow, units[:3], powers)))
        keywords = {
            "form": str(own_form) if own_form.exists() else self.form,
            "parameters": parameters,
            "interval": [units.scaled("x", end) for end in self.interval],
            "initial": self._initial(),
            "start": units.start,
            "end": units.scaled("t", 1),
            "tolerance": self.tolerance,
            "points": len(self.grid()[:: self.stride]),
        }
        if np.allclose(np.diff(self.times, 2), 0, atol=1e-12):
            keywords["frames"] = len(self.times)
        else:
            keywords["times"] = units.scaled("t", self.times[1:-1]).tolist()
        if self.boundary:
            keywords["boundary"] = {
                side: end
                if isinstance(end, str)
                else {key: units.stated(formula(value), units.u) for key, value in end.items()}
                for side, end in self.boundary.items()
            }
        if tables := [table for value in self.inputs() for table in value.tables]:
            keywords["data"] = {name: self._samples(over, value) for name, over, value in tables}
        if self.gauges:
            keywords["gauges"] = [units.scaled("x", place) for place in self.gauges]
            keywords["gauge_step"] = units.t * self.gauge_step
        return keywords
