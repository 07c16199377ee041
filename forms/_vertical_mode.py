"""The first vertical mode of a stratified column, and KdV's coefficients as functions of its depth.

With r = gravity (density - density at the surface) / reference_density, so that N^2 = -r', the mode
solves c^2 phi'' = r' phi, with phi = 0 at the lid and the bed and max phi = 1. Integrated once,

    c^2 phi' = r phi - integral of r phi' + constant,

which holds no derivative of the density, so that may have kinks or jumps. Power iteration on this
equation, on panels of Gauss points, finds the fastest mode. Then

    alpha = 3 c int phi'^3 / (2 int phi'^2),  beta = c int phi^2 / (2 int phi'^2),
    Q = c^3 int phi'^2.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, legendre
from numpy.typing import ArrayLike

type Profile = Callable[[np.ndarray], np.ndarray]

_POINTS, _WEIGHTS = legendre.leggauss(8)
_TO_SERIES = np.linalg.inv(legendre.legvander(_POINTS, len(_POINTS) - 1)).T
_TO_INTEGRAL = _TO_SERIES @ legendre.legint(np.eye(len(_POINTS)), lbnd=-1).T
_RUNNING = _TO_INTEGRAL @ legendre.legvander(_POINTS, len(_POINTS)).T
_TO_ENDS = _TO_SERIES @ legendre.legvander(np.array([-1, 1]), len(_POINTS) - 1).T

_FIRST_PANELS, _MOST_PANELS, _MOST_BISECTIONS = 16, 512, 40
_PANEL_ERROR = 1e-11  # of the integral of r over the column
_MOST_ITERATIONS, _CONVERGED = 1000, 1e-12

# The depths are cut into ranges of a fixed ratio, so a value does not depend on what else is asked.
_RANGES_PER_OCTAVE, _DEGREE = 2, 16
_RANGE_ERROR = 1e-9
# A measured profile makes the series level off, and halving the range would only follow its noise.
_NOISE, _LEVELLED = 1e-5, 1e-2
_HALVINGS_FOR_ACCURACY = 12
_MOST_HALVINGS = 30  # towards a depth at which the mode ceases to exist
_NODES = chebyshev.chebpts2(_DEGREE + 1)


def _panels(r: Profile, depth: float) -> np.ndarray:
    """Return edges from the bed to the surface, between which r is near a polynomial."""
    edges = np.linspace(-depth, 0, _FIRST_PANELS + 1)
    for _ in range(_MOST_BISECTIONS):
        widths, at_edges = np.diff(edges), r(edges)
        ends = r(edges[:-1, None] + widths[:, None] * (_POINTS + 1) / 2) @ _TO_ENDS
        misfit = np.abs(ends - np.c_[at_edges[:-1], at_edges[1:]]).max(axis=1)
        # The mode bends where r changes, however smoothly.
        is_steep = np.abs(np.diff(at_edges)) > 2 * np.ptp(at_edges) / _FIRST_PANELS
        error = widths * np.where(is_steep, np.ptp(at_edges), misfit)
        rough = np.flatnonzero(error > _PANEL_ERROR * depth * np.ptp(at_edges))
        rough = rough[np.argsort(-error[rough])][: (_MOST_PANELS - len(widths)) // 2]
        if not len(rough):
            break
        edges = np.union1d(edges, edges[rough] + widths[rough] / 2)
    return edges


def _peak(slope: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """Return the largest value of each column's mode, given its slope by panel and point."""
    series = halves * (slope @ _TO_INTEGRAL)
    rises = halves[..., 0] * (slope @ _WEIGHTS)
    series[..., 0] += np.cumsum(rises, axis=1) - rises
    # The mode is concave, so a panel holds the peak or has its largest value at an end.
    series = np.moveaxis(series, 2, 0)
    derivative, place, reach = legendre.legder(series), np.zeros(rises.shape), 0.5
    for _ in range(_MOST_BISECTIONS):
        place += reach * np.sign(legendre.legval(place, derivative, tensor=False))
        reach /= 2
    return legendre.legval(place, series, tensor=False).max(axis=1)


def mode_coefficients(r: Profile, depths: np.ndarray) -> np.ndarray:
    """Return c, alpha, beta, log Q and max|phi'| by depth, with nan where there is no mode."""
    edges = np.maximum(_panels(r, depths.max()), -depths[:, None])
    halves = np.diff(edges)[..., None] / 2
    z = edges[:, :-1, None] + halves * (_POINTS + 1)
    values, height = r(z), depths[:, None, None]

    def total(f: np.ndarray) -> np.ndarray:
        return (halves * _WEIGHTS * f).sum(axis=(1, 2), keepdims=True)

    def running(f: np.ndarray) -> np.ndarray:
        parts = halves * (f @ _WEIGHTS)[..., None]
        return np.cumsum(parts, axis=1) - parts + halves * (f @ _RUNNING)

    slope = np.cos(np.pi * (1 + z / height))
    for _ in range(_MOST_ITERATIONS):
        new = values * running(slope) - running(values * slope)
        new -= total(new) / height
        square = total(new * slope) / total(slope**2)
        slope, old = new / square, slope
        if not (total((slope - old) ** 2) > _CONVERGED**2 * total(old**2)).any():
            break
    slope /= _peak(slope, halves)[:, None, None]
    c, energy = np.sqrt(square), total(slope**2)
    alpha = 3 * c * total(slope**3) / (2 * energy)
    beta = c * total(running(slope) ** 2) / (2 * energy)
    strain = np.abs(slope).max(axis=(1, 2), keepdims=True)
    return np.array([c, alpha, beta, np.log(c**3 * energy), strain])[..., 0, 0]


class VerticalMode:
    """The coefficients at any depth, from Chebyshev series that are fitted when first needed."""

    NAMES = ("c", "alpha", "beta", "log_q", "strain")

    def __init__(self, r: Profile) -> None:
        self._r = r
        self._fit, self._piece = functools.cache(self._fitted), functools.cache(self._derivative)

    def function(self, name: str) -> Callable[..., np.ndarray]:
        """Return one coefficient as a function of the depth and of the order of a derivative."""
        return functools.partial(self._values, self.NAMES.index(name))

    def _values(self, row: int, depth: ArrayLike, order: int = 0) -> np.ndarray:
        depths = np.asarray(depth, dtype=float)
        result = np.full(depths.size, np.nan)
        pending = np.flatnonzero(np.isfinite(depths) & (depths > 0))
        for halvings in range(_MOST_HALVINGS + 1):
            if not len(pending):
                break
            here = depths.ravel()[pending]
            ranges = np.floor(np.log2(here) * (_RANGES_PER_OCTAVE << halvings)).astype(int)
            indices, which = np.unique(ranges, return_inverse=True)
            keys = [(halvings, index) for index in indices.tolist()]
            offset, scale, *series = np.transpose([self._piece(*k, row, order) for k in keys])
            y = offset[which] + scale[which] * here
            result[pending] = chebyshev.chebval(y, np.array(series)[:, which], tensor=False)
            pending = pending[np.array([self._fit(*key) == [] for key in keys])[which]]
        return result.reshape(depths.shape)

    def _derivative(self, halvings: int, index: int, row: int, order: int) -> np.ndarray:
        """Return a range's map to [-1, 1] and then a series, or nan if it has none."""
        if not (fit := self._fit(halvings, index)):
            return np.full(_DEGREE + 3, np.nan)
        series = fit[row].deriv(order)
        return np.r_[series.mapparms(), series.coef, np.zeros(_DEGREE - series.degree())]

    def _fitted(self, halvings: int, index: int) -> list[Chebyshev] | None:
        """Return each coefficient's series; [] if the range needs halving, None if no mode."""
        ends = 2.0 ** (np.array([index, index + 1]) / (_RANGES_PER_OCTAVE << halvings))
        depths = ends[0] + np.ptp(ends) * (_NODES + 1) / 2
        with np.errstate(all="ignore"):
            values = mode_coefficients(self._r, depths)
        exists = np.isfinite(values).all(axis=0)
        if not exists.any():
            return None
        if halvings == _MOST_HALVINGS:
            return [Chebyshev(row[exists][:1], ends) for row in values]
        if not exists.all():
            return []
        series = chebyshev.chebfit(_NODES, values.T, _DEGREE).T
        c, _, beta, _, strain = values.max(axis=1)
        sizes = np.abs(series[:4] / np.c_[[c, c * strain, beta, 1]]).max(axis=0)
        tail, middle = sizes[-2:].max(), sizes[_DEGREE // 2 :].max()
        is_resolved = tail < _RANGE_ERROR or _LEVELLED * middle < tail < _NOISE
        if halvings < _HALVINGS_FOR_ACCURACY and not is_resolved:
            return []
        return [Chebyshev(row, ends) for row in series]
