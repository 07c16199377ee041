"""What lies beyond an open end at the start: the data, and the forcing, as far as they vary."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.case.source import Formulas
from kdv_dolfinx.constants import ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.boundaries.features import FARTHEST, features
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import linearisation
from kdv_dolfinx.symbolic.markers import depends_on_time

type Data = Callable[[np.ndarray], np.ndarray]

# Distances from an end, in lengths of the interval, besides those of the inputs' features.
_DISTANCES = np.r_[np.linspace(-1, 0, 129), np.geomspace(1e-3, FARTHEST, 1024)]
# Those for the initial data, which may be a Python function that does not tell its features.
_PROBES = np.r_[np.linspace(-1, 8, 4609), np.geomspace(8, FARTHEST, 4096)[1:]]
_EVEN_TIMES = 9
_TIMES_AT_ONCE = 64  # bounds the memory
_NEGLIGIBLE = 1e-3  # of the tolerance: a departure from the far level that needs no buffer
_LEVEL = 1e-3  # of its height: what may still change over the last half of the distances
_FAINTEST = 1e-3  # of the whole range: the least height, for data that lies far outside
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1])
_STEPS = (1.0, 0.618)  # of the differences; no wavelength fits both
_STEEPENING = 0.1  # the share of its time of breaking, up to which a slope counts as gentle


@dataclass(frozen=True)
class Profile:
    """Rows of values beyond an end, which level off.

    Attributes:
        distances: From the end, as far as the values are finite. A formula may overflow far out.
        inside: Values within the interval.
        negligible: A change that cannot matter at the tolerance.
    """

    distances: np.ndarray
    values: np.ndarray
    inside: np.ndarray
    negligible: float

    @property
    def level(self) -> np.ndarray:
        return self.values[:, -1]

    @property
    def departs(self) -> np.ndarray:
        return np.abs(self.values - self.level[:, None]).max(axis=0) > self.negligible

    @property
    def extent(self) -> float:
        """The distance up to which the values differ from their level."""
        return float(self.distances[self.departs].max(initial=0))


class Outside:
    """The line beyond one open end.

    Attributes:
        distances: Rising ones that show all that the coefficients do; negative within the interval.
        times: Likewise.
        data: The initial data there.
        forcing: What the equations leave over on the far level, for groups of times.
    """

    def __init__(
        self, equation: Equation, end: End, data: Data, knots: np.ndarray, error: float
    ) -> None:
        """`knots` are the x of the data's samples, if any. `error` is the one aimed at."""
        case = equation.case
        self.end = end
        self._function = data
        self._error = error
        self._start = case.domain.interval[end.normal > 0]
        self._length = case.domain.length
        accuracy = _NEGLIGIBLE * error

        distances, times = features(equation.inputs, case, end, accuracy, is_initial=False)
        self.distances = np.union1d(self._length * _DISTANCES, distances)
        self.times = np.union1d(np.linspace(case.time.start, case.time.end, _EVEN_TIMES), times)

        distances = end.normal * (knots - self._start)
        if isinstance(case.initial, Formulas):
            formulas = equation.in_field_order(case.initial)
            distances, _ = features(formulas, case, end, accuracy, is_initial=True)
        self._probes = np.union1d(self._length * _PROBES, distances[distances > -self._length])
        try:
            with np.errstate(all="ignore"):
                data(self.x(self._probes[self._probes > 0][[0, -1]]))
        except InputError as error:
            raise InputError(
                f"The open {end.side} end needs the initial data at every x beyond it. Continue "
                f"it there, or give samples (x, values). {error}"
            ) from None
        self.data = self._profile(data, self._probes, "The initial data")
        self.forcing = list(self._forcing(equation))

    def _forcing(self, equation: Equation) -> Iterator[Profile]:
        equations = linearisation(equation.weak).equations
        level = dict(zip(equation.weak.u, self.data.level, strict=False))
        times = self.times if depends_on_time(*equations) else self.times[:1]

        def forcing(t: np.ndarray, x: np.ndarray) -> np.ndarray:
            return equation.evaluate(equations, x, t[:, None], level).reshape(-1, len(x))

        for first in range(0, len(times), _TIMES_AT_ONCE):
            function = functools.partial(forcing, times[first : first + _TIMES_AT_ONCE])
            if np.nan_to_num(function(self.x(self.distances)), posinf=0, neginf=0).any():
                yield self._profile(function, self.distances, "The forcing")

    def x[T: (float, np.ndarray)](self, distances: T) -> T:
        return self._start + self.end.normal * distances

    def _profile(self, function: Data, places: np.ndarray, what: str) -> Profile:
        with np.errstate(all="ignore"):
            values = function(self.x(places))
        inside = np.nan_to_num(values[:, places <= 0])
        values = values[:, places >= 0]
        distances = places[places >= 0]
        finite = np.isfinite(values).all(axis=0)
        count = len(finite) if finite.all() else finite.argmin()
        fault = "does not level off"
        if not finite.all():
            fault = f"is not finite at x = {self.x(distances[count]):.3g}, and {fault} before that,"
        values = values[:, :count]
        distances = distances[:count]
        if count > 1:
            departures = np.abs(values - values[:, -1:]).max(axis=0)
            near = np.c_[inside, values[:, distances <= self._length]]
            height = max(np.ptp(near, axis=1).max(), _FAINTEST * departures.max())
            noise = ROUND_OFF * np.abs(near).max()
            if departures[distances > distances[-1] / 2].max() <= _LEVEL * height + noise:
                negligible = _NEGLIGIBLE * self._error * height + noise
                return Profile(distances, values, inside, negligible)
        raise self._endless(f"{what} {fault}")

    def _endless(self, fault: str) -> InputError:
        return InputError(
            f"{fault} beyond the open {self.end.side} end, so the longer line has no end to "
            "compute. Confine it, as with where(condition, a, b), or give that end conditions."
        )

    def rough_extent(self, length: float, steepening: float) -> float:
        """Return the distance up to which the data holds short waves, or steepens into them.

        A tail that is smooth on the scale of dispersion stays where it is, however far it goes.

        Args:
            length: How far dispersion spreads a disturbance during the run.
            steepening: How far apart two levels that differ by 1 move during the run.
        """
        distances = self.data.distances[self.data.departs]
        if not len(distances):
            return 0.0
        is_gentle = np.ones(len(distances), bool)
        middle = len(_SIXTH_DIFFERENCE) // 2
        for step in np.multiply(_STEPS, length):
            stencil = distances[:, None] + step * np.arange(-middle, middle + 1)
            with np.errstate(all="ignore"):
                values = self._function(self.x(stencil.ravel())).reshape(-1, *stencil.shape)
                short = np.abs(values @ _SIXTH_DIFFERENCE).max(axis=0)
                slopes = np.abs(np.diff(values)).max(axis=(0, 2)) / step
            is_gentle &= (short <= self.data.negligible) & (steepening * slopes <= _STEEPENING)
        extent = float(distances[~is_gentle].max(initial=0))
        if extent > self._length * FARTHEST / 2:
            raise self._endless("A ripple on the initial data does not level off")
        return extent

    def quiet_stretch(self) -> float:
        """Return how far into the interval nothing differs from the far level."""
        if self.forcing or self.end.values:
            return 0.0
        departures = np.abs(self.data.inside - self.data.level[:, None]).max(axis=0)
        stirred = self._probes[: len(departures)][departures > self._error * departures.max()]
        return -float(stirred.max(initial=-self._length))

    def extremes(self, duration: float) -> np.ndarray:
        """Return each field's least and greatest value, with what a far forcing adds to them."""
        values = np.c_[self.data.inside, self.data.values]
        rise = duration * max((np.abs(each.level).max() for each in self.forcing), default=0)
        return np.array([values.min(axis=1) - rise, values.max(axis=1) + rise])

    @property
    def last_finite(self) -> float:
        """The x beyond which the data is taken to keep its level."""
        is_whole = self.data.distances[-1] == self._probes[-1]
        return float(self.x(math.inf if is_whole else self.data.distances[-1]))
