"""A wave of permanent form on a periodic grid, as a fixed point.

With u = level + U(x - speed t) the equation is L U + N(U) = 0, for a Fourier symbol L, and the wave
is a fixed point of U -> -N(U) / L. Petviashvili's rescaling leads towards it from a rough guess,
and a Newton-Krylov method finishes. The equation does not tell the mean, so a solitary wave is
given a zero at the grid's end, and a periodic one keeps the mean of its guess.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kdv_dolfinx.constants import DIFFERENCE_STEP, SLACK, TINY
from kdv_dolfinx.polynomials.fit import fit_samples
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.collocation import PseudospectralResidual
from kdv_dolfinx.problem.waves.level import Level

RESOLVED = 1e-11  # what may be left in the last quarter of the spectrum or of the grid
BARELY_RESOLVED = 1e-7  # likewise, with the most points
HEIGHTS = np.geomspace(1e-12, 1e12, 161)  # tried for a first guess

_MOST_POINTS = 2**12  # a sharper wave ends a branch, or is reached from another speed
_MOST_ITERATIONS = 60  # of Petviashvili's, of Newton's and of GMRES
_RESCALINGS = np.geomspace(1 / 2.2, 2.2, 6)  # tried in each of Petviashvili's
_NEAR = 1e-3  # the relative change that ends Petviashvili's iteration, and the gain of GMRES
_SOLVED = RESOLVED / 100  # the relative defect aimed at; round-off may leave one up to SLACK
_DAMPINGS = 0.5 ** np.arange(6)  # of a Newton step; a flat crest, such as Gardner's, needs them
_NEAR_ZERO = 0.01  # of the height, in the grid's last quarter; a wave with more is not solitary
_OVERSAMPLING = 4  # with which a spline holds a Fourier series to round-off
_TOWARDS_EXTREMUM = 3  # Newton steps from the nearest point of the grid


@dataclass(frozen=True)
class Wave:
    """U by field and point, on a grid whose middle is x = 0."""

    level: Level
    speed: float
    period: float
    values: np.ndarray
    is_solitary: bool = True
    detuning: float = 0.0  # added to the speed in L, which is singular for a low periodic wave

    @property
    def points(self) -> int:
        return self.values.shape[1]

    @property
    def x(self) -> np.ndarray:
        return self.period * (np.arange(self.points) / self.points - 0.5)

    @property
    def height(self) -> float:
        return _height(self.values[0])

    @property
    def roughness(self) -> float:
        spectrum = np.abs(np.fft.rfft(self.values[0]))
        return spectrum[-self.points // 8 :].max() / spectrum.max()

    def tail(self, beyond: float = 3 / 8) -> float:
        """Return the share of a solitary wave's size beyond this share of the period."""
        size = np.abs(self.values[0])
        return self.is_solitary * size[np.abs(self.x) >= beyond * self.period].max() / size.max()

    def reach(self, share: float) -> float:
        """Return how far from the crest a solitary wave has more than this share of its size."""
        size = np.abs(self.values[0])
        return np.abs(self.x[size > share * size.max()]).max()

    @functools.cached_property
    def spline(self) -> Piecewise:
        fine = self.resampled(_OVERSAMPLING * self.points)
        return fit_samples(fine.x, fine.values, (-self.period / 2, self.period / 2))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        half = self.period / 2
        inside = x.clip(-half, half) if self.is_solitary else (x + half) % self.period - half
        return self.spline(inside)

    def fields(self, x: np.ndarray) -> np.ndarray:
        """Return the evolving fields with their level."""
        return (self(x) + self.level.values[:, None])[: self.level.evolving]

    def resampled(self, points: int) -> "Wave":
        modes = np.fft.rfft(self.values, norm="forward")[:, :-1]
        return replace(self, values=np.fft.irfft(modes, points, norm="forward"))

    def on(self, period: float) -> "Wave":
        """Return a solitary wave on a grid of another length, and about the same spacing."""
        points = 2 * int(np.ceil(self.points * period / self.period / 2))
        x = period * (np.arange(points) / points - 0.5)
        return replace(self, period=period, values=self(x))

    def resolved(
        self, height: float | None = None, most_points: int = _MOST_POINTS, longer: float = 1
    ) -> "Wave | None":
        """Solve from this guess, with more points while the spectrum or the tails need them.

        With a `height`, the speed is an unknown. The period may grow by the factor `longer`.
        """
        guess = self
        while wave := Travelling(guess).solved(height):
            is_rough = wave.roughness > RESOLVED
            is_cramped = wave.tail() > RESOLVED and wave.period < longer * self.period
            if wave.points >= most_points or not (is_rough or is_cramped):
                is_good = wave.roughness < BARELY_RESOLVED and wave.tail() < _NEAR_ZERO
                return wave if is_good else None
            guess = wave.resampled(2 * wave.points) if is_rough else wave.on(2 * wave.period)
        return None


def _height(values: np.ndarray) -> float:
    """Return the distance from crest to trough of the Fourier series through the values."""
    modes = 2 * np.fft.rfft(values, norm="forward")
    k = 2 * np.pi * np.arange(len(modes)) / len(values)
    place = nearest = np.array([values.argmax(), values.argmin()])
    for _ in range(_TOWARDS_EXTREMUM):
        terms = modes * np.exp(1j * np.outer(place, k))
        step = (terms.imag @ k) / (terms.real @ k**2 + TINY)
        place = np.clip(place - step, nearest - 1, nearest + 1)
    return float(np.ptp((np.exp(1j * np.outer(place, k)) @ modes).real))


class Travelling:
    """The fixed-point problem near a guess, on that one's grid."""

    def __init__(self, guess: Wave) -> None:
        self._guess = guess
        self._level = guess.level
        interval = -guess.period / 2, guess.period / 2
        self.grid = PseudospectralResidual(guess.level.equation, interval, guess.points)
        still, moving = np.split(guess.level.symbol(self.grid.k[1:]), 2, axis=2)
        moving *= -1j * self.grid.k[1:, None, None]
        self._inverse = np.linalg.inv(still + (guess.speed + guess.detuning) * moving)
        self._lag = np.abs(self._inverse @ moving).max()

    def state(self, modes: np.ndarray, speed: float) -> np.ndarray:
        """Return the modes of the whole fields and of their rates, from those of U."""
        state = np.r_[modes, -1j * speed * self.grid.k * modes]
        state[: len(modes), 0] += self._level.values
        return state

    def image(self, wave: np.ndarray, faster: float = 0) -> np.ndarray:
        """Return -N(U) / L."""
        level = self._level
        modes = self.grid.modes(wave)
        residual = self.grid.residual(self.state(modes, self._guess.speed + faster), level.time)
        modes[:, 1:] -= np.einsum("kij,jk->ik", self._inverse, residual[:, 1:])
        if self._guess.is_solitary:
            values = self.grid.values(modes)
            return values - values[:, :1]
        modes[: level.evolving, 0] = self._guess.values[: level.evolving].mean(axis=1)
        if len(modes) > level.evolving:
            modes[level.evolving :, 0] -= level.auxiliary_step(residual[:, 0].real)
        return self.grid.values(modes)

    def balanced(self, shape: np.ndarray, factors: np.ndarray = HEIGHTS) -> np.ndarray | None:
        """Return the least multiple of a shape in which nonlinearity balances the linear terms."""
        own = shape[: self._level.evolving]
        before = None
        for factor in factors:
            gain = np.vdot(own, self.image(factor * shape)[: len(own)])
            gain /= factor * np.vdot(own, own)
            if gain >= 1 and before:
                lower, low = before
                return shape * lower * (factor / lower) ** (np.log(low) / np.log(low / gain))
            before = (factor, gain) if 0 < gain < 1 else None
        return None

    def approached(self, guess: np.ndarray) -> np.ndarray:
        """Return a better guess, by Petviashvili's iteration for any nonlinearity."""
        for _ in range(_MOST_ITERATIONS):
            better = self.balanced(self.image(guess), _RESCALINGS)
            if better is None:
                break
            change = np.linalg.norm(better - guess)
            guess = better
            if change < _NEAR * np.linalg.norm(guess):
                break
        return guess

    def solved(self, height: float | None = None) -> Wave | None:
        """Return the wave near the guess, of its speed or else of this height, if there is one."""
        guess = self._guess
        size = np.linalg.norm(guess.values)
        unit = 1 / (size * self._lag)  # of the speed, in which it weighs as much as the wave

        def defect(unknowns: np.ndarray) -> np.ndarray:
            wave = unknowns[:-1].reshape(guess.values.shape)
            miss = size * (_height(wave[0]) / height - 1) if height else unknowns[-1]
            return np.append(wave - self.image(wave, unit * unknowns[-1]), miss)

        unknowns, miss = _newton_krylov(defect, np.append(guess.values, 0))
        wave = unknowns[:-1].reshape(guess.values.shape)
        if not (miss < SLACK * size and np.linalg.norm(wave) > size / 10):  # 0 is a solution too
            return None
        # So is any shift of a wave, and round-off may have moved it.
        grid = self.grid
        weight = wave[0] ** 2 if guess.is_solitary else wave[0]
        middle = np.arctan(np.tan(np.angle(weight @ np.exp(1j * grid.k[1] * grid.x)))) / grid.k[1]
        wave = grid.values(grid.modes(wave) * np.exp(1j * grid.k * middle))
        speed = guess.speed + unit * unknowns[-1] if height else guess.speed
        return replace(guess, speed=float(speed), values=wave)


def _newton_krylov(defect: Callable, point: np.ndarray) -> tuple[np.ndarray, float]:
    """Return where Newton steps cease to gain, and the defect's norm. GMRES copes with shifts."""
    from scipy.sparse.linalg import LinearOperator, gmres

    def slope(direction: np.ndarray) -> np.ndarray:
        h = DIFFERENCE_STEP * size / (np.linalg.norm(direction) or 1)
        return (defect(point + h * direction) - value) / h

    jacobian = LinearOperator((point.size, point.size), slope, dtype=float)
    size = np.linalg.norm(point)
    value = defect(point)
    for _ in range(_MOST_ITERATIONS):
        if not (norm := np.linalg.norm(value)) > _SOLVED * size:
            break
        step, _ = gmres(jacobian, value, rtol=_NEAR, restart=_MOST_ITERATIONS, maxiter=1)
        for trial in (point - damping * step for damping in _DAMPINGS):
            if np.linalg.norm(better := defect(trial)) < norm * (1 - _DAMPINGS[-1] / 2):
                break
        else:
            break
        point = trial
        value = better
    return point, float(np.linalg.norm(value))
