"""Design the layer beyond an open end, so that the interval is a window on the longer line.

The buffer holds all that could act on the window: data and forcing that lie outside it, changes of
the coefficients within the waves' reach, and the stretch from which long waves come in.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.conditions import needs
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.line import Layer, Line, exponent_for
from kdv_dolfinx.problem.linear_part import LinearPart, highest_order, symbols
from kdv_dolfinx.problem.markers import depends_on_time, depends_on_x

# Distances beyond an end, in lengths of the interval: densely at first, and then far out.
_DISTANCES = np.r_[np.linspace(0, 8, 8193), np.geomspace(8, 1e5, 2048)[1:]]
_COARSE = np.r_[0, np.geomspace(1e-3, 1e5, 768)]
_TIMES = 9
_RESERVE = 1e-3  # the ramps have room for an error this far below the tolerance
_ERROR_WITHOUT_TOLERANCE = 1e-6
_NEGLIGIBLE = 0.03  # of the tolerance: a departure from the far level that needs no buffer
_LEVEL = 1e-3  # of its range: what may still change over the last half of the distances
_SHORTEST_LENGTH = 0.005  # of the interval, for a ramp without dispersion to go by
_PRECURSOR = 2.0  # dispersive lengths, by which waves run ahead of the long-wave speed

Data = Callable[[np.ndarray], np.ndarray]


def open_line(case: Case, equation: Equation, initial: Piecewise, data: Data) -> Line:
    """Return the line to compute on. `data` gives the initial fields at any x."""
    window, ends = case.domain.interval, [end for end in case.ends if end.kind == "open"]
    layers = tuple(_Outside(case, equation, initial, data, end).layer() for end in ends)
    points = [*window, *(layer.edge + layer.normal * layer.depth for layer in layers)]
    return Line(window, (min(points), max(points)), layers)


class _Outside:
    """The line beyond one open end."""

    def __init__(
        self, case: Case, equation: Equation, initial: Piecewise, data: Data, end: End
    ) -> None:
        self._case, self._equation, self._end, self._initial = case, equation, end, initial
        self._start, self._length = case.domain.interval[end.normal > 0], case.domain.length
        self._error = case.tolerance or _ERROR_WITHOUT_TOLERANCE
        count = _TIMES if depends_on_time(*symbols(equation.weak).equations) else 1
        self._times = np.linspace(case.time.start, case.time.end, count)[:, None]
        with np.errstate(all="ignore"):
            values = data(self._x(_DISTANCES))
        inside = initial.ends().reshape(len(values), -1)
        self._data_extent, self._level = self._extent(values, inside, "The initial data")
        values = np.c_[inside, values[:, np.isfinite(values).all(axis=0)]]
        self._range = values.min(axis=1), values.max(axis=1)

    def _x(self, distances: np.ndarray) -> np.ndarray:
        return self._start + self._end.normal * self._length * distances

    def _extent(
        self, values: np.ndarray, inside: np.ndarray, what: str
    ) -> tuple[float, np.ndarray]:
        """Return how far out some rows of values differ from their far levels, and those levels."""
        finite = np.isfinite(values).all(axis=0)
        count = len(finite) if finite.all() else finite.argmin()  # a formula may overflow far out
        values, distances = values[:, :count], _DISTANCES[:count] * self._length
        if count > 1:
            departures = np.abs(values - values[:, -1:]).max(axis=0)
            near = np.c_[inside, values[:, distances <= self._length]]
            height = max(np.ptp(near, axis=1).max(), np.abs(near).max() * self._error)
            height = max(height, departures[distances <= distances[-1] / 2].max() * _LEVEL)
            if departures[distances > distances[-1] / 2].max() <= _LEVEL * height:
                beyond = distances[departures > _NEGLIGIBLE * self._error * height]
                return float(beyond.max(initial=0)), values[:, -1]
        raise InputError(
            f"{what} does not level off beyond the open {self._end.side} end, so the longer line "
            "has no end to compute. Confine it, as with where(condition, a, b), or give that end "
            "conditions."
        )

    def _forcing_extent(self) -> float:
        equations = symbols(self._equation.weak).equations
        if not depends_on_x(*equations):
            return 0.0
        level = dict(zip(self._equation.weak.u, self._level, strict=False))
        outside, inside = (
            self._equation.evaluate(equations, self._x(distances), self._times, level)
            for distances in (_DISTANCES, np.linspace(-1, 0, len(_COARSE)))
        )
        rows = (values.reshape(-1, values.shape[-1]) for values in (outside, inside))
        if not np.nan_to_num(outside).any():
            return 0.0
        return self._extent(*rows, "The forcing")[0]

    def _part(self, distances: np.ndarray, level: np.ndarray) -> LinearPart:
        return LinearPart.at(self._equation, self._x(distances), self._times, level)

    def layer(self) -> Layer:
        time, end, distances = self._case.time, self._end, _COARSE * self._length
        part = self._part(_COARSE, self._level)
        lengths, valid = self._dispersive_lengths(part), self._valid(part)
        speeds = np.max(
            [self._part(_COARSE, level).relative()[0][1:2].sum(axis=0) for level in self._levels()],
            axis=(0, 1),
        )[:valid]
        need = needs(self._equation, time, end, self._start, self._level)
        short_waves_enter = any(each is None or each.is_inflow for each in need)
        reach = self._reach(speeds, time.duration)
        sources = max(self._data_extent, self._forcing_extent())
        varying = np.abs(np.diff(np.r_[part.of_u, part.of_u_t], axis=-1)) > 0
        varying = varying.reshape(-1, len(distances) - 1).any(axis=0)
        inward = self._inward_speeds(part)[:valid]
        returning = self._reach(inward, time.duration)
        outward = self._reach(speeds, time.duration - self._head_start(speeds[0]))
        buffer = max(
            sources if short_waves_enter else min(sources, reach),
            min(distances[1:][varying].max(initial=0), max(outward, returning)),
            returning,
        )
        length = max(
            lengths[: min(distances.searchsorted(buffer) + 1, valid)].max(),
            _SHORTEST_LENGTH * self._length,
        )
        layer = Layer(
            self._start + end.normal * buffer,
            end.normal,
            length,
            self._strengths(part, length, min(distances.searchsorted(buffer), valid - 1)),
            exponent_for(_RESERVE * self._error),
        )
        if valid == len(distances) or buffer + layer.depth < distances[valid - 1]:
            return layer
        room = distances[valid - 1] - buffer
        if not room > _PRECURSOR * lengths[: distances.searchsorted(buffer) + 1].min():
            raise InputError(
                f"The equation's coefficients become invalid near x = "
                f"{self._x(_COARSE[valid]):.3g}, beyond the open {end.side} end and within the "
                "waves' reach. Let them level off before that, as with max(depth, least), or give "
                "that end conditions."
            )
        return replace(layer, length=length * room / layer.depth)

    def _levels(self) -> list[np.ndarray]:
        """Return the extremes that the fields have at first, or are given at an end."""
        low, high = self._range
        time = self._case.time
        times = np.linspace(time.start, time.end, len(_COARSE))
        for end in self._case.ends:
            for field, name in enumerate(self._equation.fields):
                if name in end.values:
                    values = np.nan_to_num(end.values[name](t=times))
                    low[field] = min(low[field], values.min())
                    high[field] = max(high[field], values.max())
        return [self._level, low, high]

    def _valid(self, part: LinearPart) -> int:
        """Return up to which distance the coefficients are finite and the dispersion keeps sign."""
        good = np.isfinite(np.r_[part.of_u, part.of_u_t]).reshape(-1, len(_COARSE)).all(axis=0)
        for field in range(len(part.of_u)):
            own = part.own(field)[0]
            if (order := highest_order(np.nan_to_num(own[..., :1]))) > 1:
                good &= (own[order] * own[order, :, :1] >= 0).all(axis=0)
        return max(len(good) if good.all() else int(good.argmin()), 1)

    def _dispersive_lengths(self, part: LinearPart) -> np.ndarray:
        """Return at each distance how far dispersion and diffusion spread a wave during the run."""
        of_u, of_u_t = (np.nan_to_num(values).max(axis=1) for values in part.relative())
        duration, lengths = self._case.time.duration, np.zeros(of_u.shape[-1])
        for k in range(2, len(of_u)):
            spreads = (of_u[k] * duration) ** (1 / k), of_u_t[k] ** (1 / k)
            slowing = (of_u[1] * of_u_t[k] * duration) ** (1 / (k + 1))
            lengths = np.max([lengths, *spreads, slowing], axis=0)
        return lengths

    def _strengths(self, part: LinearPart, length: float, at: int) -> tuple[float, ...]:
        """A term b u^(m) carries waves at m b k^(m-1), so this viscosity weakens them at rate 1."""
        of_u = np.nan_to_num(part.relative()[0][..., at]).max(axis=1)
        second = 3 * length**3 / self._case.time.duration
        if len(of_u) <= 5 or set(self._equation.form.fields.values()) != {"C1"}:
            return (second,)
        return second, 5 * float(of_u[5])

    def _inward_speeds(self, part: LinearPart) -> np.ndarray:
        """Return the greatest speed at which long waves on the far level run towards the window."""
        if part.of_u.shape[2] < 2:
            return np.zeros(len(_COARSE))
        flux, mass = (
            np.moveaxis(m, (0, 1), (-2, -1)) for m in (part.of_u[:, :, 1], part.of_u_t[:, :, 0])
        )
        with np.errstate(all="ignore"):
            speeds = np.linalg.eigvals(np.linalg.pinv(np.nan_to_num(mass)) @ np.nan_to_num(flux))
        inward = -self._end.normal * self._case.time.direction * speeds.real
        return np.maximum(inward.max(axis=(0, 2)), 0)

    def _reach(self, speeds: np.ndarray, duration: float) -> float:
        """Return how far a ray with these speeds gets from the end."""
        distances = _COARSE[: len(speeds)] * self._length
        if duration <= 0 or len(speeds) < 2:
            return 0.0
        fastest = np.maximum(np.maximum(speeds[1:], speeds[:-1]), 1e-300)
        arrivals = np.r_[
            0, np.cumsum(np.minimum(np.diff(distances) / fastest, 1e300 / len(speeds)))
        ]
        return float(np.interp(duration, arrivals, distances))

    def _head_start(self, speed: float) -> float:
        """Return a time before which no long wave from within the window can reach the end."""
        if not self._equation.autonomous or not speed:
            return 0.0
        initial, inside = self._initial, np.linspace(-1, 0, len(_COARSE))
        departures = np.abs(initial(self._x(inside)) - self._level[:, None]).max(axis=0)
        quiet = -inside[departures > self._error * departures.max()].max(initial=-1)
        speeds = self._part(inside, self._levels()[2]).relative()[0][1]
        return (
            quiet * self._length / max(np.nan_to_num(speeds).max(), speed)
            if math.isfinite(speed)
            else 0.0
        )
