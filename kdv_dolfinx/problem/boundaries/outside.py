"""What lies beyond an open end at the start: the data, and the forcing, as far as they vary."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import linearisation
from kdv_dolfinx.symbolic.markers import depends_on_time, depends_on_x

type Data = Callable[[np.ndarray], np.ndarray]

# Distances beyond an end, in lengths of the interval: evenly at first, and then far out.
_DISTANCES = np.r_[np.linspace(0, 8, 4097), np.geomspace(8, 1e5, 4096)[1:]]
_INSIDE = np.linspace(-1, 0, 513)
_NEGLIGIBLE = 1e-3  # of the tolerance: a departure from the far level that needs no buffer
_ROUND_OFF = 1e-14  # of the values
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
        data: The initial data there.
        forcing: What the equations leave over on the far level, by field and time; None for 0.
    """

    def __init__(
        self, equation: Equation, end: End, data: Data, times: np.ndarray, error: float
    ) -> None:
        """`times` are those at which forcing is looked for, and `error` is the one aimed at."""
        domain = equation.case.domain
        self.end, self._function, self._error = end, data, error
        self._start, self._length = domain.interval[end.normal > 0], domain.length
        try:
            with np.errstate(all="ignore"):
                data(self.x(self._length * _DISTANCES[[1, -1]]))
        except InputError as error:
            raise InputError(
                f"The open {end.side} end needs the initial data at every x beyond it. Continue "
                f"it there, or give samples (x, values). {error}"
            ) from None
        self.data = self._profile(data, "The initial data")
        self.forcing = None
        equations = linearisation(equation.weak).equations
        level = dict(zip(equation.weak.u, self.data.level, strict=False))
        times = times[: None if depends_on_time(*equations) else 1, None]

        def forcing(x: np.ndarray) -> np.ndarray:
            return equation.evaluate(equations, x, times, level).reshape(-1, len(x))

        places = np.r_[_INSIDE, _DISTANCES] if depends_on_x(*equations) else np.zeros(1)
        if np.nan_to_num(forcing(self.x(self._length * places)), posinf=0, neginf=0).any():
            self.forcing = self._profile(forcing, "The forcing")

    def x[T: (float, np.ndarray)](self, distances: T) -> T:
        return self._start + self.end.normal * distances

    def _profile(self, function: Data, what: str) -> Profile:
        distances = self._length * _DISTANCES
        with np.errstate(all="ignore"):
            values, inside = function(self.x(distances)), function(self.x(self._length * _INSIDE))
        finite = np.isfinite(values).all(axis=0)
        count = len(finite) if finite.all() else finite.argmin()
        fault = "does not level off"
        if not finite.all():
            fault = f"is not finite at x = {self.x(distances[count]):.3g}, and {fault} before that,"
        values, distances, inside = values[:, :count], distances[:count], np.nan_to_num(inside)
        if count > 1:
            departures = np.abs(values - values[:, -1:]).max(axis=0)
            near = np.c_[inside, values[:, distances <= self._length]]
            height = max(np.ptp(near, axis=1).max(), _FAINTEST * departures.max())
            noise = _ROUND_OFF * np.abs(near).max()
            if departures[distances > distances[-1] / 2].max() <= _LEVEL * height + noise:
                return Profile(
                    distances, values, inside, _NEGLIGIBLE * self._error * height + noise
                )
        raise InputError(
            f"{what} {fault} beyond the open {self.end.side} end, so the longer line has no end "
            "to compute. Confine it, as with where(condition, a, b), or give that end conditions."
        )

    def lively_extent(self, length: float, steepening: float) -> float:
        """Return the distance up to which the data holds short waves, or steepens into them.

        A tail that is smooth on the scale of dispersion stays where it is, however far it goes.

        Args:
            length: How far dispersion spreads a disturbance during the run.
            steepening: How far apart two levels that differ by 1 move during the run.
        """
        distances = self.data.distances[self.data.departs]
        if not len(distances):
            return 0.0
        is_gentle, middle = np.ones(len(distances), bool), len(_SIXTH_DIFFERENCE) // 2
        for step in np.multiply(_STEPS, length):
            stencil = distances[:, None] + step * np.arange(-middle, middle + 1)
            with np.errstate(all="ignore"):
                values = self._function(self.x(stencil.ravel())).reshape(-1, *stencil.shape)
                short = np.abs(values @ _SIXTH_DIFFERENCE).max(axis=0)
                slopes = np.abs(np.diff(values)).max(axis=(0, 2)) / step
            is_gentle &= (short <= self.data.negligible) & (steepening * slopes <= _STEEPENING)
        return float(distances[~is_gentle].max(initial=0))

    def quiet_stretch(self) -> float:
        """Return how far into the interval nothing differs from the far level."""
        if self.forcing:
            return 0.0
        departures = np.abs(self.data.inside - self.data.level[:, None]).max(axis=0)
        stirred = _INSIDE[departures > self._error * departures.max()]
        return -self._length * float(stirred.max(initial=-1))

    def extremes(self, duration: float) -> np.ndarray:
        """Return each field's least and greatest value, with what a far forcing adds to them."""
        values = np.c_[self.data.inside, self.data.values]
        rise = duration * np.abs(self.forcing.level).max() if self.forcing else 0.0
        return np.array([values.min(axis=1) - rise, values.max(axis=1) + rise])

    @property
    def last_finite(self) -> float:
        """The x beyond which the data is taken to keep its level."""
        is_whole = len(self.data.distances) == len(_DISTANCES)
        return float(self.x(math.inf if is_whole else self.data.distances[-1]))
