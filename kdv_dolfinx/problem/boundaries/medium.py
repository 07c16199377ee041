"""How waves travel beyond an open end: their speeds, their reach, and how far they spread."""

import math

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.problem.boundaries.outside import Outside
from kdv_dolfinx.problem.equation import LEAST_DISPERSION
from kdv_dolfinx.problem.linear_part import LinearPart, highest_order, linearisation
from kdv_dolfinx.symbolic.markers import depends_on_time, depends_on_x

_MOST_TIMES = 32  # besides those at which a coefficient is extreme
_SHORTEST_LENGTH = 0.005  # of the interval, where there is little dispersion to go by
WAVENUMBERS = np.geomspace(1e-2, 1e3, 129)  # times the dispersive length


class Medium:
    """The equation, linearised about uniform levels, along the outward ray from one end.

    Attributes:
        distances: From the end, as far as the coefficients are valid.
        limit: The last of those, if they are invalid beyond it; else infinity.
        fastest: At each distance, the greatest speed of long waves on any level, or of shorter
            ones that run outward at a bounded speed.
        slowest_outward: There, the least outward speed on the far level; negative if inward.
        spread: There, how much faster or slower they are on the other levels.
        fastest_inward: The greatest inward group speed at the end; huge if short waves come in.
        time_outside: What is left of the run when the first long wave from within passes the end.
    """

    def __init__(self, outside: Outside, extremes: np.ndarray) -> None:
        """`extremes` are the levels that the fields are expected to reach."""
        self.outside = outside
        self.duration = outside.equation.case.time.duration
        outward = outside.end.normal * outside.equation.case.time.direction
        self._coefficients = linearisation(outside.equation.weak).coefficients
        places = outside.distances
        levels = np.c_[outside.data.level, extremes.T][..., None, None]
        # Its points are by level, time and place.
        whole = LinearPart.at(outside.equation, outside.x(places), self._times()[:, None], levels)
        first = int(places.searchsorted(0))
        part = LinearPart(whole.of_u[..., 0, :, first:], whole.of_u_t[..., 0, :, first:])
        valid = _valid_points(part)
        self._part = part.sliced(slice(valid))
        self._of_u, of_u_t = (np.nan_to_num(each).max(axis=1) for each in self._part.relative())
        self.distances = places[first : first + valid]
        self.limit = float(self.distances[-1]) if first + valid < len(places) else math.inf

        speeds = outward * whole.sliced(slice(first + valid)).long_wave_speeds()
        fastest = np.abs(speeds).max(axis=(0, 1, 3))
        self.slowest_outward = speeds[0, :, first:].min(axis=(0, 2))
        self.spread = np.ptp(speeds[:, :, first:], axis=0).max(axis=(0, 2))
        self._lengths = np.full(valid, _SHORTEST_LENGTH * outside.length)
        for k in range(2, len(of_u_t)):
            # A term in u_t's derivative, as in BBM, slows waves as a dispersion of one order more.
            slowing = (fastest[first:] * of_u_t[k] * self.duration) ** (1 / (k + 1))
            spreads = (self._of_u[k] * self.duration) ** (1 / k), of_u_t[k] ** (1 / k)
            self._lengths = np.max([self._lengths, *spreads, slowing], axis=0)

        # With a fifth order a carrier may outrun the long waves.
        groups = outward * part.sliced(slice(1)).group_speeds(WAVENUMBERS / self._lengths[0])
        is_peak = groups[..., 1:-1] > np.maximum(groups[..., :-2], groups[..., 2:])
        fastest = np.maximum(fastest, groups[..., 1:-1][is_peak].max(initial=0))
        self.fastest = fastest[first:]
        self.fastest_inward = -float(groups.min(initial=0))
        arrivals = self._arrivals(places[: first + 1], fastest[: first + 1])
        start = np.interp(outside.first_stir(), places[: first + 1], arrivals)
        self.time_outside = max(float(self.duration - arrivals[-1] + start), 0)

    def _times(self) -> np.ndarray:
        """Return some of the times, with those at which each coefficient is extreme at the end."""
        outside = self.outside
        times = outside.times
        if len(times) == 1 or not depends_on_time(*self._coefficients):
            return times[:1]
        part = LinearPart.at(outside.equation, outside.x(0.0), times, outside.data.level)
        values = np.r_[part.of_u, part.of_u_t]
        spread = np.arange(0, len(times), len(times) // _MOST_TIMES + 1)
        return times[np.union1d(spread, [values.argmin(-1), values.argmax(-1)])]

    def _arrivals(self, x: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        """Return when a ray from the first point passes each; late, if it stands still."""
        gaps = np.diff(x)
        fastest = np.max([speeds[1:], speeds[:-1], SLACK * gaps / self.duration], axis=0)
        return np.r_[0, np.cumsum(gaps / fastest)]

    def reach(self, speeds: np.ndarray, duration: float) -> float:
        """Return how far a ray gets from the end, with these speeds at the `distances`."""
        arrivals = self._arrivals(self.distances, speeds)
        return float(np.interp(duration, arrivals, self.distances)) if speeds.any() else 0.0

    def _up_to(self, distance: float) -> slice:
        """Return the points from the end to the first one at or beyond a distance."""
        return slice(self.distances.searchsorted(distance) + 1)

    def dispersive_length(self, distance: float) -> float:
        """Return how far dispersion or diffusion spreads a wave in the run, up to a distance."""
        return float(self._lengths[self._up_to(distance)].max())

    def fifth_order(self, distance: float) -> float:
        """Return the largest magnitude of the coefficient of u_xxxxx, up to a distance."""
        return float(self._of_u[5:6, self._up_to(distance)].max(initial=0))

    def turning_length(self, distance: float) -> float:
        """Return how far waves spread, once outside, about a wavenumber at which they stand still.

        A ramp easily turns those just longer into those just shorter, which run the other way.
        """
        k = WAVENUMBERS / self.dispersive_length(distance)
        speeds = self._part.sliced(self._up_to(distance)).sliced(slice(-1, None)).group_speeds(k)
        turns = speeds[..., 1:] * speeds[..., :-1] < 0
        curvatures = np.abs(np.diff(speeds)) / np.diff(k[1:] + k[:-1]) * 2
        return math.sqrt(curvatures[turns].max(initial=0) * self.time_outside)

    def varying_extent(self) -> float:
        """Return the distance up to which the coefficients differ from their last values."""
        unsteady = filter(depends_on_time, self._coefficients)
        if not self.outside.equation.autonomous and depends_on_x(*unsteady):
            return float(self.distances[-1])  # their features may travel
        values = np.r_[self._part.of_u, self._part.of_u_t]
        least = max(self.outside.error, ROUND_OFF) * np.abs(values).max(axis=-1, keepdims=True)
        differs = (np.abs(values - values[..., -1:]) > least).reshape(-1, len(self.distances))
        return float(self.distances[1:][differs.any(axis=0)[:-1]].max(initial=0))


def _valid_points(part: LinearPart) -> int:
    """Return over how many points the coefficients are finite and the dispersion keeps its sign."""
    good = np.isfinite(np.r_[part.of_u, part.of_u_t]).all(axis=(0, 1, 2, 3))
    for field in range(len(part.of_u)):
        own = part.own(field)[0]
        if (order := highest_order(own[..., :1])) > 1:
            at_end = own[order, :, :1]
            good &= (own[order] * at_end >= LEAST_DISPERSION * at_end**2).all(axis=0)
    return max(int(np.argmin(np.r_[good, False])), 1)
