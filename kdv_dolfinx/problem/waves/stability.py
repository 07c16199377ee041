"""The spectrum of a travelling wave, by Hill's method.

A disturbance exp(lambda t + i mu kappa z) V(z), with V of the wave's period 2 pi / kappa, obeys a
matrix eigenvalue problem in V's Fourier modes for each Floquet exponent mu. Growth counts only if
it recurs when the grid is refined.

A solitary wave is taken on a long period with mu = 0. A slowly growing disturbance trails far
behind it, and would be stopped by its own tail coming round, so a layer at the ends absorbs that.
"""

import bisect
import functools
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import DIFFERENCE_STEP, ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.waves.level import rates
from kdv_dolfinx.problem.waves.travelling import RESOLVED, Travelling, Wave

_FIRST_ACCURACY = 1e-4  # what the first grid leaves out of the wave's modes and tails
_FEWEST_MODES = 12
_FINER = 1.5  # each grid's highest wavenumber over the last one's
_LONGER = 1.25  # likewise its period, for a solitary wave
_ROOM = 3  # a solitary wave's first period, in distances from its crest to where it has died away
_LAYER = 1 / 12  # of the period: the width of the Gaussian damping about its ends
_ABSORBED = 20  # e-foldings, of a wave that crosses the layer
_MOST_ROWS = {True: 2000, False: 600}  # for a solitary wave's one matrix, or a periodic one's many
_RECURS = 0.01  # of its real part: how far an eigenvalue may move between two grids
_CONVERGED = 1e-5  # likewise, for the leading one
# A low wave's modulations are long. Exponents from 1/2 to 1 give the conjugate eigenvalues.
_EXPONENTS = np.r_[0, np.geomspace(1e-4, 0.015, 12), np.linspace(0.025, 0.5, 20)]
_MOST_COLLISIONS = 8
_COLLISION_STEPS = 4


class Eigenvalues(NamedTuple):
    values: np.ndarray
    accuracy: float  # that was asked of the leading one
    grid: int  # that gave them
    doubt: float  # the growth that no grid could settle


class Hill:
    """A wave's eigenvalue problems on ever finer grids. `found` has those solved, by exponent."""

    def __init__(self, wave: Wave) -> None:
        self._wave = wave
        self.found: dict[float, Eigenvalues] = {}
        spectrum = np.abs(np.fft.rfft(wave.values[0]))[1:]
        k = 2 * np.pi / wave.period * np.arange(1, len(spectrum) + 1)
        harmonic = 2 * np.average(k**2, weights=spectrum**2) ** 0.5
        # The frequency at which dispersion would take the wave apart.
        self.rate = harmonic * np.abs(wave.level.speeds(np.array([harmonic])) - wave.speed).min()
        self._passing = np.abs(wave.level.group_speeds(np.array([harmonic / 4])) - wave.speed).max()
        self._highest = k[spectrum > _FIRST_ACCURACY * spectrum.max()].max()
        self._period = _ROOM * wave.reach(_FIRST_ACCURACY) if wave.is_solitary else wave.period
        self._linearised = functools.cache(self._linearise)
        if not self._fits(1):
            raise InputError(
                "The wave is so sharp or so long that Hill's method would need "
                f"{self._size(1)[1]:,} modes. Take a lower wave, or a shorter periodic one."
            )

    def _size(self, grid: int) -> tuple[float, int]:
        """Return a grid's period, and its number of modes on either side of 0."""
        period = self._period * (_LONGER**grid if self._wave.is_solitary else 1)
        modes = max(self._highest * period / (2 * np.pi), _FEWEST_MODES)
        return period, int(modes * _FINER**grid)

    def _fits(self, grid: int) -> bool:
        wave = self._wave
        return 2 * self._size(grid)[1] * wave.level.evolving <= _MOST_ROWS[wave.is_solitary]

    def _linearise(self, grid: int) -> tuple[Travelling, np.ndarray]:
        period, modes = self._size(grid)
        wave = self._wave.on(period) if self._wave.is_solitary else self._wave
        # Each grid gets the wave a little wrong in its own way, so that its error cannot recur.
        wave = replace(wave, values=wave.values * (1 + grid * max(wave.roughness, ROUND_OFF)))
        problem = Travelling(wave := wave.resampled(max(4 * modes + 2, wave.points)))
        return problem, problem.state(problem.grid.modes(wave.values), wave.speed)

    def matrix(self, exponent: float, grid: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the wavenumbers, and the matrix whose eigenvalues are lambda."""
        level = self._wave.level
        problem, state = self._linearised(grid)
        period, modes = self._size(grid)
        k = problem.grid.k[1] * (np.arange(-modes, modes + 1) + exponent)
        size = level.evolving * len(k)
        at_rest = rates(problem.grid.hill_matrix(state, level.time, k), size)[:size]
        own = np.diag(1j * self._wave.speed * k)
        if self._wave.is_solitary:
            gaussian = np.exp(-((np.subtract.outer(k, k) * _LAYER * period / 2) ** 2))
            own -= _ABSORBED * self._passing / period * gaussian
        return k, at_rest + np.kron(np.eye(level.evolving), own)

    def _eigenvalues(self, exponent: float, grid: int) -> np.ndarray:
        k, matrix = self.matrix(exponent, grid)
        if exponent == 0:  # in Hartley's basis it is real, which is quicker
            mirrored = np.arange(len(matrix)).reshape(-1, len(k))[:, ::-1].ravel()
            matrix = matrix.real + matrix.imag[:, mirrored]
        values = np.linalg.eigvals(matrix).astype(complex)
        values.real[np.abs(values.real) < ROUND_OFF * np.abs(values).max()] = 0
        return values

    def growth(self, exponent: float, accuracy: float = _RECURS) -> float:
        """Return the largest real part at an exponent, having refined until it is settled."""
        exponent = min(abs(exponent), abs(1 - exponent))
        if exponent not in self.found or self.found[exponent].accuracy > accuracy:
            self.found[exponent] = self._refined(exponent, accuracy)
        return float(self.found[exponent].values.real.max(initial=0))

    def _refined(self, exponent: float, accuracy: float) -> Eigenvalues:
        values = self._eigenvalues(exponent, 0)
        if not values.real.any():
            return Eigenvalues(values, accuracy, 0, 0.0)
        slow = _FIRST_ACCURACY * self.rate  # slower growth is no cause to refine
        for grid in itertools.count(1):
            coarse = values
            values = self._eigenvalues(exponent, grid)
            moved = np.abs(values[:, None] - coarse).min(axis=1)
            recurs = moved < _RECURS * np.abs(values.real)
            growth = values.real[recurs].max(initial=0)
            unsettled = values.real[moved > accuracy * np.maximum(values.real, slow)]
            doubt = unsettled[unsettled >= max(growth, slow)].max(initial=0)
            if not doubt or not self._fits(grid + 1):
                break
        values = np.r_[values[recurs], 1j * values[~recurs & (np.abs(values.real) < slow)].imag]
        if self._wave.is_solitary:
            # The growth's mirror image and the linear waves stand for what the layer has damped.
            k = np.linspace(0, self._highest, 2 * self._size(grid)[1])[1:]
            linear = 1j * (k * (self._wave.speed - self._wave.level.speeds(k).real.T)).ravel()
            values = values[values.real >= 0]
            values = np.r_[values, -values[values.real > 0].conj(), linear, -linear]
        return Eigenvalues(values + 0, accuracy, grid, doubt)

    def scan(self) -> None:
        """Try exponents evenly, then where eigenvalues are about to collide, then near the best."""
        from scipy.optimize import minimize_scalar

        for exponent in _EXPONENTS:
            self.growth(exponent)
        reaches = np.gradient(_EXPONENTS)
        foreseen = map(self._collision, _EXPONENTS[1:], reaches[1:])
        for growth, exponent, reach in sorted(foreseen, reverse=True)[:_MOST_COLLISIONS]:
            for _ in range(_COLLISION_STEPS):
                if growth > SLACK * self.rate and not self.growth(exponent):
                    growth, exponent, reach = self._collision(exponent, reach)
        tried = sorted(self.found)
        place = tried.index(max(tried, key=self.growth))
        bracket = [-tried[1], *tried, 1 - tried[-2]][place : place + 3]
        before, best, after = (self.growth(mu, _CONVERGED) if place else 0 for mu in bracket)
        if best > max(before, after):
            minimize_scalar(lambda mu: -self.growth(mu, _CONVERGED), bracket, tol=_CONVERGED**0.5)
        if self.growth(peak := self.fastest()):  # enough to draw the curve of eigenvalues
            ends = [mu for mu in sorted(self.found) if not self.growth(mu) or mu in (0, 0.5)]
            above = min(bisect.bisect(ends, peak), len(ends) - 1)
            for exponent in np.linspace(ends[above - 1], ends[above], len(_EXPONENTS)):
                self.growth(exponent)

    def _collision(self, exponent: float, reach: float) -> tuple[float, float, float]:
        """Foresee the fastest growth within reach, its exponent, and the distance to that.

        Two eigenvalues that collide may grow in a band too narrow for any scan. With the matrix's
        slope S in their basis, their squared difference at a distance d is
        (gap + d (S_ii - S_jj))^2 + 4 d^2 S_ij S_ji.
        """
        matrix = self.matrix(exponent, 0)[1]
        values, vectors = np.linalg.eig(matrix)
        slope = (self.matrix(exponent + DIFFERENCE_STEP, 0)[1] - matrix) / DIFFERENCE_STEP
        slope = np.linalg.solve(vectors, slope @ vectors)
        with np.errstate(all="ignore"):
            closing = np.subtract.outer(slope.diagonal(), slope.diagonal())
            distance = -(np.subtract.outer(values, values) / closing).real
            growth = np.abs(distance * np.sqrt(slope * slope.T).real)
        growth[~(np.abs(distance) < reach)] = 0
        nearest = np.nan_to_num(distance.flat[growth.argmax()]) if growth.any() else 0
        return float(growth.max()), exponent + nearest, abs(nearest)

    def fastest(self) -> float:
        """Return the exponent, of those tried, at which growth is fastest, and converge it."""
        while self.found[best := max(sorted(self.found), key=self.growth)].accuracy > _CONVERGED:
            self.growth(best, _CONVERGED)
        return best

    def mode(self, exponent: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the wavenumbers and the leading eigenvector, by inverse iteration."""
        found = self.found[exponent]
        k, matrix = self.matrix(exponent, found.grid)
        shifted = matrix - np.eye(len(matrix)) * (1 + RESOLVED) * np.sort(found.values)[-1]
        vector = np.random.default_rng(0).normal(size=len(matrix))
        for _ in range(2):
            vector = np.linalg.solve(shifted, vector)
        # The modes are those of the grid, which starts half a period before the crest.
        modes = vector.reshape(-1, len(k)) * (-1) ** np.arange(len(k))
        values = np.exp(1j * np.outer(np.linspace(-np.pi, np.pi, 4 * len(k)) / (k[1] - k[0]), k))
        values = values @ modes.T
        return k, modes / values.flat[np.abs(values).argmax()]
