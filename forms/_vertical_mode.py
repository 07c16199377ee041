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
from numpy.polynomial import legendre, polynomial

from kdv_dolfinx.constants import SLACK, TINY

type Profile = Callable[[np.ndarray], np.ndarray]

# strain is max|phi'|, and polarity the sign of phi below the lid.
NAMES = ("c", "alpha", "beta", "log_q", "alpha1", "strain", "polarity")
HIGHEST_MODE = 10  # which the first panels still resolve

# These act on a panel's values. A series is one in powers of the place, from -1 to 1.
_POINTS, _WEIGHTS = legendre.leggauss(8)
_TO_SERIES = np.linalg.inv(np.vander(_POINTS, increasing=True)).T
_TO_INTEGRAL = polynomial.polyint(_TO_SERIES, lbnd=-1, axis=1)
_RUNNING = polynomial.polyval(_POINTS, _TO_INTEGRAL.T)
_TO_ENDS = polynomial.polyval([-1, 1], _TO_SERIES.T)

_FIRST_PANELS = 16
_MOST_PANELS = 512
_ERROR = 1e-11  # of a panel's integral of r, and of an iteration, relative to the column's
_MOST_ITERATIONS = 1000
_DISTINCT = 1e-8  # of a mode's shape, and of the first one's c^2; see `_next_mode`
_NEWTON_STEPS = 5  # from a panel's middle to the peak in it


def _panels(r: Profile, depth: float, most: int) -> np.ndarray:
    """Return edges from the bed to the surface, between which r is near a polynomial."""
    edges = np.linspace(-depth, 0, _FIRST_PANELS + 1)
    while True:
        widths = np.diff(edges)
        at_edges = r(edges)
        height = np.ptp(at_edges)
        ends = r(edges[:-1, None] + widths[:, None] * (_POINTS + 1) / 2) @ _TO_ENDS
        misfit = np.maximum(np.abs(ends[:, 0] - at_edges[:-1]), np.abs(ends[:, 1] - at_edges[1:]))
        # The mode bends where r changes, however smoothly.
        misfit[np.abs(np.diff(at_edges)) > 2 * height / _FIRST_PANELS] = height
        error = widths * np.minimum(misfit, height)
        rough = np.flatnonzero(error > _ERROR * depth * height)
        rough = rough[np.argsort(-error[rough])][: (most - len(widths)) // 2]
        if not len(rough):
            return edges
        edges = np.union1d(edges, edges[rough] + widths[rough] / 2)


def _at(series: np.ndarray, places: np.ndarray) -> np.ndarray:
    return polynomial.polyval(places, np.moveaxis(series, -1, 0), tensor=False)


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
        self._columns = np.arange(len(depths))[:, None]
        self._halves = np.diff(self._edges)[..., None].repeat(len(_POINTS), axis=2) / 2
        self._weights = (self._halves * _WEIGHTS).reshape(len(depths), 1, -1)
        self._z = self._edges[:, :-1, None] + self._halves * (_POINTS + 1)
        pairs = zip(profiles, [self._z] if shared else self._z, strict=True)
        self._r = np.reshape([r(z) for r, z in pairs], self._z.shape)

        self._modes: list[tuple[np.ndarray, np.ndarray]] = []  # c^2 and phi', the fastest first
        for _ in range(number):
            self._modes.append(self._next_mode())
        square, slope = self._modes[-1]
        self._c = np.sqrt(square)
        self._peak = self._extreme(slope)
        self._slope = slope / self._at_peak(slope)

    def _total(self, f: np.ndarray) -> np.ndarray:
        return self._weights @ f.reshape(len(f), -1, 1)

    def _running(self, f: np.ndarray, matrix: np.ndarray = _RUNNING) -> np.ndarray:
        """Return the integral from the bed: at the points, or with `_TO_INTEGRAL` as a series."""
        f = self._halves * f
        rises = f @ _WEIGHTS
        result = f @ matrix
        constant = result if matrix is _RUNNING else result[..., :1]
        constant += (rises.cumsum(axis=1) - rises)[..., None]
        return result

    def _at_peak(self, slope: np.ndarray) -> np.ndarray:
        """Return a slope's integral from the bed to where |phi| is largest."""
        panels, places = self._peak
        return _at(self._running(slope, _TO_INTEGRAL)[self._columns, panels], places)[..., None]

    def _beyond_modes(self, f: np.ndarray) -> np.ndarray:
        """Return a slope without its mean, and without its parts along the modes found so far."""
        f = f - self._total(f) / self._depths
        for _, slope in self._modes:
            f -= slope * self._total(f * slope)
        return f

    def _buoyancy(self, slope: np.ndarray) -> np.ndarray:
        return self._beyond_modes(self._r * self._running(slope) - self._running(self._r * slope))

    def _next_mode(self) -> tuple[np.ndarray, np.ndarray]:
        """Return c^2, and phi' with the norm 1.

        A mode that still changes cannot be told from the next one. A very slow one lives within a
        jump, and is none.
        """
        slowest = _DISTINCT * self._modes[0][0] if self._modes else 0
        slope = np.cos(np.pi * (len(self._modes) + 1) * (1 + self._z / self._depths))
        for _ in range(_MOST_ITERATIONS):
            old = slope
            slope = self._buoyancy(old)
            square = np.sqrt(self._total(slope**2))
            slope /= square
            change = np.where(square > slowest, np.sqrt(self._total((slope - old) ** 2)), np.nan)
            if not (change > _ERROR).any():
                break
        is_found = change < _DISTINCT
        return np.where(is_found, square, np.nan), np.where(is_found, slope, np.nan)

    def _extreme(self, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the panel, and the place in it, at which |phi| is largest; of two, the upper."""
        phi = self._running(slope, _TO_INTEGRAL)
        # |phi| is concave, so a panel holds a peak or has its largest value at an end.
        first = slope @ _TO_SERIES * np.sign(phi[..., :1])
        second = first[..., 1:] * np.arange(1, len(_POINTS))
        places = np.zeros(phi.shape[:2])
        for _ in range(_NEWTON_STEPS):
            rise = _at(first, places)
            places += rise / np.maximum(np.abs(_at(second, places)), np.abs(rise) / 2 + TINY)
            places = places.clip(-1, 1)
        sizes = np.abs(_at(phi, places)) * (1 + SLACK * self._z[..., 0] / self._depths[..., 0])
        panels = sizes.argmax(axis=1, keepdims=True)
        return panels, places[self._columns, panels]

    def _cubic(self, alpha: np.ndarray) -> np.ndarray:
        """Return the integrand of 2I alpha1. Along the slower modes T's equation contracts."""
        c = self._c
        slope = self._slope
        source = 1.5 * c**2 * slope**2 - alpha * c * slope
        rest = self._beyond_modes(source)
        least = _ERROR**2 * self._total(np.square(slope**2))
        t_z = rest / c**2
        for _ in range(_MOST_ITERATIONS):
            old = t_z
            t_z = (rest + self._buoyancy(old)) / c**2
            if not (self._total((t_z - old) ** 2) > least).any():
                break
        for square, faster in self._modes[:-1]:
            t_z += faster * self._total(source * faster) / (c**2 - square)
        t_z -= slope * self._at_peak(t_z)
        cubic = (3 * c * (3 * t_z - 2 * slope**2) - alpha**2 / c) * slope**2
        return cubic + alpha * (5 * slope**2 - 4 * t_z) * slope

    def coefficients(self, cubic: bool = True) -> np.ndarray:
        """Return a row for each of `NAMES`. Without `cubic` the costly alpha1 is left at 0."""
        c = self._c
        slope = self._slope
        energy = self._total(slope**2)
        alpha = 3 * c * self._total(slope**2 * slope) / (2 * energy)
        beta = c * self._total(self._running(slope) ** 2) / (2 * energy)
        alpha1 = self._total(self._cubic(alpha)) / (2 * energy) if cubic else 0 * c
        strain = np.abs(slope).max(axis=(1, 2), keepdims=True)
        polarity = -np.sign(slope[:, -1:, -1:])
        rows = c, alpha, beta, np.log(c**3 * energy), alpha1, strain, polarity
        return np.array(rows)[..., 0, 0]

    def shape(self, z: np.ndarray) -> np.ndarray:
        """Return phi and phi' by column and level, with nan below the bed."""
        cells = self._columns, np.array([e[1:-1].searchsorted(z, "right") for e in self._edges])
        halves = np.where(z < -self._depths[..., 0], np.nan, self._halves[..., 0][cells])
        parts = self._running(self._slope, _TO_INTEGRAL), self._slope @ _TO_SERIES
        return np.array([_at(part[cells], (z - self._edges[cells]) / halves - 1) for part in parts])
