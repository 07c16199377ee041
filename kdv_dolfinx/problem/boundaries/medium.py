"""How waves travel beyond an open end: their speeds, their reach, and how far they spread."""

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF
from kdv_dolfinx.problem.boundaries.outside import Outside
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart, highest_order, linearisation
from kdv_dolfinx.symbolic.markers import depends_on_time, depends_on_x

_MOST_TIMES = 32  # besides those at which a coefficient is extreme
_LEAST_DISPERSION = 1e-6  # of that at the end; below it the coefficients count as invalid
_SHORTEST_LENGTH = 0.005  # of the interval, where there is little dispersion to go by
_LONGEST_GAP = 1e9  # durations, so that a ray which stands still has finite times
WAVENUMBERS = np.geomspace(1e-2, 1e3, 129)  # times the dispersive length


class Medium:
    """The equation, linearised about uniform levels, along the outward ray from one end.

    Attributes:
        distances: From the end, as far as the coefficients are valid.
        limit: The x at which they no longer are, or None.
        fastest: At each distance, the greatest speed of long waves on any level, or of shorter
            ones that run outward at a bounded speed.
        slowest_outward: There, the least outward speed on the far level; negative if inward.
        spread: There, how much faster or slower they are on the other levels.
    """

    def __init__(self, equation: Equation, outside: Outside, levels: np.ndarray) -> None:
        """`levels` are the extremes that the fields are expected to take."""
        self._equation = equation
        self._outside = outside
        self._time = equation.case.time
        self._outward = outside.end.normal * self._time.direction
        coefficients = linearisation(equation.weak).coefficients
        self._may_travel = any(depends_on_time(c) and depends_on_x(c) for c in coefficients)
        times = self._telling_times() if depends_on_time(*coefficients) else outside.times[:1]
        places = outside.distances
        levels = np.vstack([outside.data.level, levels])
        parts = [LinearPart.at(equation, outside.x(places), times[:, None], u) for u in levels]

        first = int(places.searchsorted(0))
        stop = first + _valid_points(parts[0].sliced(slice(first, None)))
        self._within = places[: first + 1]
        self.distances = places[first:stop]
        self.limit = float(outside.x(places[stop])) if stop < len(places) else None
        self._part = parts[0].sliced(slice(first, stop))

        speeds = self._outward * np.array([p.sliced(slice(stop)).long_wave_speeds() for p in parts])
        fastest = np.abs(speeds).max(axis=(0, 1, 3))
        self.fastest = fastest[first:]
        self.slowest_outward = speeds[0, :, first:].min(axis=(0, 2))
        self.spread = np.ptp(speeds[:, :, first:], axis=0).max(axis=(0, 2))
        # With a fifth order a carrier may outrun the long waves.
        groups = self._outward_group_speeds()
        is_peak = groups[..., 1:-1] > np.maximum(groups[..., :-2], groups[..., 2:])
        fastest = np.maximum(fastest, groups[..., 1:-1][is_peak].max(initial=0))
        self._fastest_within = fastest[: first + 1]
        self.fastest = fastest[first:]

    def _telling_times(self) -> np.ndarray:
        """Return some of the times, with those at which each coefficient is extreme at the end."""
        outside = self._outside
        part = LinearPart.at(self._equation, outside.x(0.0), outside.times, outside.data.level)
        values = np.r_[part.of_u, part.of_u_t]
        spread = np.arange(0, len(outside.times), len(outside.times) // _MOST_TIMES + 1)
        return outside.times[np.union1d(spread, [values.argmin(-1), values.argmax(-1)])]

    def _outward_group_speeds(self) -> np.ndarray:
        k = WAVENUMBERS / self.dispersive_length(0.0)
        return self._outward * self._part.sliced(slice(1)).group_speeds(k)

    def _up_to(self, distance: float) -> slice:
        """Return the points from the end to the first one at or beyond a distance."""
        return slice(self.distances.searchsorted(distance) + 1)

    def reach(self, speeds: np.ndarray, duration: float) -> float:
        """Return how far a ray gets from the end, with these speeds at the `distances`."""
        if duration <= 0 or not speeds.any():
            return 0.0
        arrivals = _travel_times(self.distances, speeds, self._time.duration)
        return float(np.interp(duration, arrivals, self.distances))

    @property
    def time_outside(self) -> float:
        """What is left of the run when the first long wave from within can pass the end."""
        duration = self._time.duration
        start = -self._outside.quiet_stretch()
        arrivals = _travel_times(self._within, self._fastest_within, duration)
        return float(duration - arrivals[-1] + np.interp(start, self._within, arrivals))

    def fastest_inward(self) -> float:
        """Return the greatest inward group speed at the end. It is huge if short waves come in."""
        return -float(self._outward_group_speeds().min(initial=0))

    def turning_length(self, distance: float) -> float:
        """Return how far waves spread, once outside, about a wavenumber at which they stand still.

        A ramp easily turns those just longer into those just shorter, which run the other way.
        """
        k = WAVENUMBERS / self.dispersive_length(distance)
        last = min(self._up_to(distance).stop, len(self.distances))
        speeds = self._part.sliced(slice(last - 1, last)).group_speeds(k)
        turns = speeds[..., 1:] * speeds[..., :-1] < 0
        curvatures = np.abs(np.diff(speeds)) / np.diff(k[1:] + k[:-1]) * 2
        return float(curvatures[turns].max(initial=0) * max(self.time_outside, 0) / 2) ** 0.5

    def varying_extent(self, error: float) -> float:
        """Return the distance up to which the coefficients differ from their last values."""
        if self._may_travel:
            return float(self.distances[-1])
        values = np.r_[self._part.of_u, self._part.of_u_t]
        least = max(error, ROUND_OFF) * np.abs(values).max(axis=-1, keepdims=True)
        differs = (np.abs(values - values[..., -1:]) > least).reshape(-1, len(self.distances))
        return float(self.distances[1:][differs.any(axis=0)[:-1]].max(initial=0))

    def dispersive_length(self, distance: float) -> float:
        """Return how far dispersion or diffusion spreads a wave in the run, up to a distance."""
        of_u, of_u_t = (np.nan_to_num(values).max(axis=1) for values in self._part.relative())
        duration = self._time.duration
        lengths = np.zeros(len(self.distances))
        for k in range(2, len(of_u)):
            # A term in u_t's derivative, as in BBM, slows waves as a dispersion of one order more.
            slowing = (self.fastest * of_u_t[k] * duration) ** (1 / (k + 1))
            spreads = (of_u[k] * duration) ** (1 / k), of_u_t[k] ** (1 / k)
            lengths = np.max([lengths, *spreads, slowing], axis=0)
        least = _SHORTEST_LENGTH * self._equation.case.domain.length
        return float(lengths[self._up_to(distance)].max(initial=least))

    def coefficient(self, order: int, distance: float) -> float:
        """Return the largest magnitude of a derivative's coefficient, up to a distance."""
        of_u = self._part.relative()[0][order : order + 1, :, self._up_to(distance)]
        return float(np.nan_to_num(of_u).max(initial=0))


def _valid_points(part: LinearPart) -> int:
    """Return over how many points the coefficients are finite and the dispersion keeps its sign."""
    points = part.of_u.shape[-1]
    good = np.isfinite(np.r_[part.of_u, part.of_u_t]).reshape(-1, points).all(axis=0)
    for field in range(len(part.of_u)):
        own = part.own(field)[0]
        if (order := highest_order(np.nan_to_num(own[..., :1]))) > 1:
            at_end = own[order, :, :1]
            good &= (own[order] * at_end >= _LEAST_DISPERSION * at_end**2).all(axis=0)
    return max(points if good.all() else int(good.argmin()), 1)


def _travel_times(x: np.ndarray, speeds: np.ndarray, duration: float) -> np.ndarray:
    """Return when a ray from the first point passes each."""
    gaps = np.diff(x)
    fastest = np.max([speeds[1:], speeds[:-1], gaps / (_LONGEST_GAP * duration)], axis=0)
    return np.r_[0, np.cumsum(gaps / fastest)]
