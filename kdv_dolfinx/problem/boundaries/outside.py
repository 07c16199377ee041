"""What lies beyond an open end at the start: the data, and the forcing, as far as they vary."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.case.source import Formulas, Samples
from kdv_dolfinx.constants import GOLDEN, ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.boundaries.conditions import needs
from kdv_dolfinx.problem.boundaries.features import FARTHEST, features
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart, linearisation

type Data = Callable[[np.ndarray], np.ndarray]

# Distances from an end, in lengths of the interval, besides those of the inputs' features.
_DISTANCES = np.r_[np.linspace(-1, 0, 129), np.geomspace(1e-3, FARTHEST, 1024)]
# Those for the initial data, which may be a Python function that does not tell its features.
_PROBES = np.r_[np.linspace(-1, 8, 4609), np.geomspace(8, FARTHEST, 4096)[1:]]
_EVEN_TIMES = 9
_TIMES_AT_ONCE = 64  # bounds the memory
_FAINT = 1e-3  # a change of this share of a height, or of an error, counts as none beside it
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1])
_STEEPENING = 0.1  # the share of its time of breaking, up to which a slope counts as gentle


def sampled_interval(source: Samples, equation: Equation) -> tuple[float, float]:
    """Return the case's interval, widened to the last sample beyond each open end."""
    is_open = [end.kind == "open" for end in equation.case.ends]
    left, right = equation.case.domain.interval
    if not any(is_open) or source.bare(equation.fields) is not None:
        return left, right
    x = source.read(equation.fields).numbers[0]
    x = np.r_[left, right, x[np.isfinite(x)]]
    return float(x.min()) if is_open[0] else left, float(x.max()) if is_open[1] else right


class Profile:
    """Rows of values along the line, which level off beyond an end.

    Attributes:
        inside: The values within the interval.
        distances, values: Those beyond, as far as they are finite. A formula may overflow far out.
        negligible: A change that cannot matter at the tolerance.
        departing: The distances at which the values differ from their `level` by more.
    """

    def __init__(self, outside: "Outside", at: np.ndarray, values: np.ndarray, what: str) -> None:
        first = at.searchsorted(0)
        self.inside = np.nan_to_num(values[:, : first + 1])
        stop = first + np.argmin(np.r_[np.isfinite(values[:, first:]).all(axis=0), False])
        fault = f"{what} does not level off"
        if stop < len(at):
            x = outside.x(at[stop])
            fault = f"{what} is not finite at x = {x:.3g}, and does not level off before that,"
        if stop < first + 2:
            raise outside.endless(fault)
        self.distances = at[first:stop]
        self.values = values[:, first:stop]
        self.level = self.values[:, -1]
        departures = np.abs(self.values - self.level[:, None]).max(axis=0)
        near = np.c_[self.inside, self.values[:, self.distances <= outside.length]]
        height = max(np.ptp(near, axis=1).max(), _FAINT * departures.max())
        noise = ROUND_OFF * np.abs(near).max()
        if departures[self.distances > self.distances[-1] / 2].max() > _FAINT * height + noise:
            raise outside.endless(fault)
        self.negligible = _FAINT * outside.error * height + noise
        self.departing = self.distances[departures > self.negligible]
        self.extent = float(self.departing.max(initial=0))


class Outside:
    """The line beyond one open end.

    Attributes:
        distances, times: Rising ones that show all that the coefficients do. A distance is
            negative within the interval.
        data: The initial data there.
        forcing: What the equations leave over on the far level, for groups of times.
        last_finite: The x beyond which the data is taken to keep its level.
    """

    def __init__(self, equation: Equation, end: End, data: Data, knots: np.ndarray) -> None:
        """`knots` are the x of the data's samples, if any."""
        case = equation.case
        self.equation = equation
        self.end = end
        self.error = case.usual_tolerance
        self.length = case.domain.length
        self._function = data
        self._start = case.domain.interval[end.normal > 0]
        accuracy = _FAINT * self.error

        distances, times = features(equation.inputs, case, end, accuracy, is_initial=False)
        self.distances = np.union1d(self.length * _DISTANCES, distances)
        even = np.linspace(
            case.time.start, case.time.end, 1 if equation.autonomous else _EVEN_TIMES
        )
        self.times = np.union1d(even, times)

        distances = end.normal * (knots - self._start)
        if isinstance(case.initial, Formulas):
            formulas = equation.in_field_order(case.initial)
            distances, _ = features(formulas, case, end, accuracy, is_initial=True)
        self._probes = np.union1d(self.length * _PROBES, distances[distances > -self.length])
        try:
            with np.errstate(all="ignore"):
                values = data(self.x(self._probes))
        except InputError as error:
            raise InputError(
                f"The open {end.side} end needs the initial data at every x beyond it. Continue "
                f"it there, or give samples (x, values). {error}"
            ) from None
        self.data = Profile(self, self._probes, values, "The initial data")
        last = self.data.distances[-1]
        self.last_finite = float(self.x(last if last < self._probes[-1] else math.inf))
        self.forcing = list(self._forcing())
        found = needs(equation, end, self._start, self.data.level)
        self.lets_short_waves_in = any(need is None or need.is_inflow for need in found)
        part = LinearPart.at(equation, self._start, case.time.start, self.data.level)
        if not np.linalg.det(part.of_u_t[:, :, 0]):
            raise InputError(
                f"Beyond the open {end.side} end the form {equation.form.path.stem} does not give "
                "the rate of a uniform level: u_t stands only under a derivative, or its "
                "coefficient is zero. Long waves are then arbitrarily fast, and no layer can "
                "absorb them. Take a long period, or write rotation with p.antiderivative, as the "
                "form ostrovsky does."
            )

    def _forcing(self) -> Iterator[Profile]:
        equations = linearisation(self.equation.weak).equations
        level = dict(zip(self.equation.weak.u, self.data.level, strict=False))
        x = self.x(self.distances)
        for first in range(0, len(self.times), _TIMES_AT_ONCE):
            times = self.times[first : first + _TIMES_AT_ONCE, None]
            values = self.equation.evaluate(equations, x, times, level).reshape(-1, len(x))
            if values[np.isfinite(values)].any():
                yield Profile(self, self.distances, values, "The forcing")

    def x[T: (float, np.ndarray)](self, distances: T) -> T:
        return self._start + self.end.normal * distances

    def endless(self, fault: str) -> InputError:
        return InputError(
            f"{fault} beyond the open {self.end.side} end, so the longer line has no end to "
            "compute. Confine it, as with where(condition, a, b), or give that end conditions."
        )

    def rough_extent(self, length: float, steepening: float) -> float:
        """Return the distance up to which the data holds short waves, or steepens into them.

        A tail that is smooth on the `length` of dispersion stays where it is, however far it goes.
        `steepening` is how far apart two levels that differ by 1 move during the run.
        """
        distances = self.data.departing
        if not len(distances):
            return 0.0
        is_gentle = np.ones(len(distances), bool)
        for step in length, GOLDEN * length:  # no wavelength fits both
            stencil = distances[:, None] + step * np.arange(-3, 4)
            with np.errstate(all="ignore"):
                values = self._function(self.x(stencil.ravel())).reshape(-1, *stencil.shape)
                short = np.abs(values @ _SIXTH_DIFFERENCE).max(axis=0)
                slopes = np.abs(np.diff(values)).max(axis=(0, 2)) / step
            is_gentle &= (short <= self.data.negligible) & (steepening * slopes <= _STEEPENING)
        extent = float(distances[~is_gentle].max(initial=0))
        if extent > self.length * FARTHEST / 2:
            raise self.endless("A ripple on the initial data does not level off")
        return extent

    def first_stir(self) -> float:
        """Return the distance, within the interval, from which on the water has the far level."""
        if self.forcing or self.end.values:
            return 0.0
        departures = np.abs(self.data.inside - self.data.level[:, None]).max(axis=0)
        stirred = self._probes[: len(departures)][departures > self.error * departures.max()]
        return float(stirred.max(initial=-self.length))

    def extremes(self) -> np.ndarray:
        """Return each field's least and greatest value, with what a far forcing adds to them."""
        values = np.c_[self.data.inside, self.data.values]
        rate = max((np.abs(each.level).max() for each in self.forcing), default=0)
        rise = rate * self.equation.case.time.duration
        return np.array([values.min(axis=1) - rise, values.max(axis=1) + rise])
