"""A vertical mode of a stratified column, and the coefficients of its long waves.

With r = gravity (density - density at the surface) / reference_density, so that N^2 = -r', a mode
solves c^2 phi'' = r' phi, with phi = 0 at the lid and the bed. Integrated once,

    c^2 phi' = r phi - integral of r phi' + constant,

which holds no derivative of the density, so that may have kinks or jumps. Power iteration on this
equation, on panels of Gauss points, finds the fastest mode, and then each next one. phi is 1 where
|phi| is largest. Its nonlinear correction T is 0 there, at the lid and at the bed, and solves

    c^2 T'' + N^2 T = -alpha c phi'' + (3/2) c^2 (phi'^2)'.

Then, with I = int phi'^2,

    alpha = 3 c int phi'^3 / 2I,  beta = c int phi^2 / 2I,  Q = c^3 I,
    2I alpha1 = int (3c (3T' - 2 phi'^2) - alpha^2 / c) phi'^2 + alpha (5 phi'^2 - 4T') phi'.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

type Profile = Callable[[np.ndarray], np.ndarray]

# strain is max|phi'|, and polarity the sign of phi below the lid.
NAMES = ("c", "alpha", "beta", "log_q", "alpha1", "strain", "polarity")
HIGHEST_MODE = 10  # which the first panels still resolve

_POINTS, _WEIGHTS = legendre.leggauss(8)
_TO_SERIES = np.linalg.inv(legendre.legvander(_POINTS, len(_POINTS) - 1)).T
_TO_INTEGRAL = _TO_SERIES @ legendre.legint(np.eye(len(_POINTS)), lbnd=-1).T
_RUNNING = _TO_INTEGRAL @ legendre.legvander(_POINTS, len(_POINTS)).T
_TO_ENDS = _TO_SERIES @ legendre.legvander(np.array([-1, 1]), len(_POINTS) - 1).T

_FIRST_PANELS = 16
_MOST_PANELS = 512
_MOST_BISECTIONS = 40
_PANEL_ERROR = 1e-11  # of the integral of r over the column
_MOST_ITERATIONS, _CONVERGED = 1000, 1e-12
_DISTINCT = 1e-8  # a mode that still changes by more cannot be told from the next one
_SLOWEST = 1e-8  # of the first mode's c^2: a slower one lives within a jump, and is none
_TIE = 1e-9  # of two extremes of phi that are this close, the upper one is taken


def _panels(r: Profile, depth: float, most: int) -> np.ndarray:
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
        rough = rough[np.argsort(-error[rough])][: (most - len(widths)) // 2]
        if not len(rough):
            break
        edges = np.union1d(edges, edges[rough] + widths[rough] / 2)
    return edges


class WaterColumns:
    """One mode in several columns. Arrays are by column, panel and point."""

    def __init__(
        self, profiles: Sequence[Profile], depths: np.ndarray, number: int, fineness: int = 1
    ) -> None:
        """Take an r for each depth, or one for all. Where there is no mode, results are nan."""
        shared = len(profiles) == 1
        pairs = zip(profiles, [depths.max()] if shared else depths, strict=True)
        panels = [_panels(r, depth, fineness * _MOST_PANELS) for r, depth in pairs]
        most = max(map(len, panels))
        edges = [np.pad(each, (most - len(each), 0), "edge") for each in panels]
        self._edges = np.maximum(edges, -depths[:, None])
        self._depths = depths[:, None, None]
        self._halves = np.diff(self._edges)[..., None] / 2
        self._z = self._edges[:, :-1, None] + self._halves * (_POINTS + 1)
        if shared:
            self._r = profiles[0](self._z)
        else:
            self._r = np.array([r(z) for r, z in zip(profiles, self._z, strict=True)])

        self._modes: list[tuple[np.ndarray, np.ndarray]] = []  # c^2 and phi', the fastest first
        for _ in range(number):
            self._modes.append(self._next_mode())
        square, slope = self._modes[-1]
        self._c = np.sqrt(square)
        self._peak = self._extreme(slope)
        self._slope = slope / self._at(self._integral(slope), *self._peak)[..., None]

    def _total(self, f: np.ndarray) -> np.ndarray:
        return (self._halves * (f @ _WEIGHTS)[..., None]).sum(axis=1, keepdims=True)

    def _running(self, f: np.ndarray) -> np.ndarray:
        parts = self._halves * (f @ _WEIGHTS)[..., None]
        return np.cumsum(parts, axis=1) - parts + self._halves * (f @ _RUNNING)

    def _integral(self, f: np.ndarray) -> np.ndarray:
        """Return the integral from the bed, as a Legendre series on each panel."""
        series = self._halves * (f @ _TO_INTEGRAL)
        rises = self._halves[..., 0] * (f @ _WEIGHTS)
        series[..., 0] += np.cumsum(rises, axis=1) - rises
        return series

    @staticmethod
    def _at(series: np.ndarray, panels: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the values in some panels of each column, at places from -1 to 1."""
        chosen = np.take_along_axis(series, panels[..., None], axis=1)
        return legendre.legval(places, np.moveaxis(chosen, 2, 0), tensor=False)

    def _beyond_modes(self, f: np.ndarray) -> np.ndarray:
        """Return a slope without its mean, and without its parts along the modes found so far."""
        f = f - self._total(f) / self._depths
        for _, slope in self._modes:
            f = f - slope * self._total(f * slope) / self._total(slope**2)
        return f

    def _buoyancy(self, slope: np.ndarray) -> np.ndarray:
        return self._beyond_modes(self._r * self._running(slope) - self._running(self._r * slope))

    def _distance(self, new: np.ndarray, old: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.sqrt(self._total((new - old) ** 2) / self._total(size**2))

    def _next_mode(self) -> tuple[np.ndarray, np.ndarray]:
        slowest = _SLOWEST * self._modes[0][0] if self._modes else 0
        slope = np.cos(np.pi * (len(self._modes) + 1) * (1 + self._z / self._depths))
        for _ in range(_MOST_ITERATIONS):
            old = slope
            new = self._buoyancy(old)
            square = np.sqrt(self._total(new**2) / self._total(old**2))
            slope = new / square
            change = np.where(square > slowest, self._distance(slope, old, old), np.nan)
            if not (change > _CONVERGED).any():
                break
        is_found = change < _DISTINCT
        return np.where(is_found, square, np.nan), np.where(is_found, slope, np.nan)

    def _extreme(self, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the panel, and the place in it, at which |phi| is largest."""
        series = np.moveaxis(self._integral(slope), 2, 0)
        # |phi| is concave, so a panel holds a peak or has its largest value at an end.
        derivative = legendre.legder(series) * np.sign(series[0])
        places = np.zeros(series.shape[1:])
        for bisection in range(1, _MOST_BISECTIONS):
            places += np.sign(legendre.legval(places, derivative, tensor=False)) / 2**bisection
        sizes = np.abs(legendre.legval(places, series, tensor=False))
        panels = (sizes * (1 + _TIE * self._z[..., 0] / self._depths[..., 0])).argmax(1)[:, None]
        return panels, np.take_along_axis(places, panels, axis=1)

    def _correction(self, alpha: np.ndarray) -> np.ndarray:
        """Return T'. Along the slower modes its equation is a contraction."""
        c = self._c
        source = 1.5 * c**2 * self._slope**2 - alpha * c * self._slope
        rest = self._beyond_modes(source)
        slope = rest / c**2
        for _ in range(_MOST_ITERATIONS):
            old = slope
            slope = (rest + self._buoyancy(old)) / c**2
            if not (self._distance(slope, old, self._slope**2) > _CONVERGED).any():
                break
        for square, faster in self._modes[:-1]:
            slope += (
                faster * self._total(source * faster) / self._total(faster**2) / (c**2 - square)
            )
        return slope - self._slope * self._at(self._integral(slope), *self._peak)[..., None]

    def coefficients(self) -> np.ndarray:
        """Return a row for each of `NAMES`."""
        c = self._c
        slope = self._slope
        energy = self._total(slope**2)
        alpha = 3 * c * self._total(slope**3) / (2 * energy)
        beta = c * self._total(self._running(slope) ** 2) / (2 * energy)
        correction = self._correction(alpha)
        cubic = 3 * c * (3 * correction - 2 * slope**2) * slope**2 - (alpha * slope) ** 2 / c
        cubic += alpha * (5 * slope**2 - 4 * correction) * slope
        alpha1 = self._total(cubic) / (2 * energy)
        strain = np.abs(slope).max(axis=(1, 2), keepdims=True)
        polarity = -np.sign(slope[:, -1:, -1:])
        rows = c, alpha, beta, np.log(c**3 * energy), alpha1, strain, polarity
        return np.array(rows)[..., 0, 0]

    def shape(self, z: np.ndarray) -> np.ndarray:
        """Return phi and phi' by column and level, with nan below the bed."""
        panels = np.array([edges[1:-1].searchsorted(z, "right") for edges in self._edges])
        lower = np.take_along_axis(self._edges, panels, axis=1)
        halves = np.take_along_axis(self._halves[..., 0], panels, axis=1)
        places = (z - lower) / np.where(z < -self._depths[..., 0], np.nan, halves) - 1
        parts = self._integral(self._slope), self._slope @ _TO_SERIES
        return np.array([self._at(series, panels, places) for series in parts])
