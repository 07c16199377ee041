"""A wave of permanent form and given speed on a periodic grid, as a fixed point.

With u = U(x - speed t) the equation is L U + N(U) = 0, for a Fourier symbol L, and the wave is a
fixed point of U -> -N(U) / L. Petviashvili's rescaling leads towards it from a rough guess, and a
Newton-Krylov method finishes. The equation does not tell the mean, so the wave is given either a
zero at the grid's end or a mass.
"""

import numpy as np

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.problem.collocation import PseudospectralResidual
from kdv_dolfinx.problem.equation import Equation

_PETVIASHVILI_SWEEPS = 40
_NEAR = 1e-3  # the relative change in a sweep at which Newton's method takes over
_NEWTON_STEPS = 25
_SOLVED = 1e-13  # the relative defect aimed at; round-off may leave one up to SLACK
_HALVINGS = 6  # of a step, in its line search
_KRYLOV_SIZE = 60
_KRYLOV_GAIN = 1e-4
_DIFFERENCE = 1e-7  # the relative step of a difference quotient
_HEIGHTS = np.geomspace(1e-12, 1e12, 161)  # tried for the first guess
_RESCALINGS = np.geomspace(1 / 2.2, 2.2, 6)  # tried in each later sweep


def linear_symbols(equation: Equation, t: float, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return A and B, by k, equation and field, such that L = A + speed B."""
    grid = PseudospectralResidual(equation, (0.0, 1.0), 2)
    count = len(equation.weak.u)
    symbol = grid.mean_symbol(np.zeros((2 * count, len(grid.k)), complex), t, k)
    return symbol[..., :count], -1j * k[:, None, None] * symbol[..., count:]


class Travelling:
    """The problem on a grid whose middle is x = 0. Waves are values by field and point."""

    def __init__(
        self,
        equation: Equation,
        t: float,
        speed: float,
        period: float,
        points: int,
        masses: np.ndarray | None = None,
    ) -> None:
        self.grid = PseudospectralResidual(equation, (-period / 2, period / 2), points)
        self.period = period
        self._time = t
        self._speed = speed
        self._masses = masses
        still, moving = linear_symbols(equation, t, self.grid.k[1:])
        self._inverse = np.linalg.inv(still + speed * moving)
        self._fields = len(equation.fields)

    def image(self, wave: np.ndarray) -> np.ndarray:
        """Return -N(U) / L."""
        grid = self.grid
        modes = grid.modes(wave)
        residual = grid.residual(np.r_[modes, -1j * self._speed * grid.k * modes], self._time)
        modes[:, 1:] -= np.einsum("kij,jk->ik", self._inverse, residual[:, 1:])
        modes[:, 0] = 0 if self._masses is None else self._masses / self.period
        values = grid.values(modes)
        return values - values[:, :1] if self._masses is None else values

    def balanced(self, shape: np.ndarray, factors: np.ndarray = _HEIGHTS) -> np.ndarray | None:
        """Return the least multiple of a shape in which nonlinearity balances the linear terms."""
        own = shape[: self._fields]
        before = None
        for factor in factors:
            gain = np.vdot(own, self.image(factor * shape)[: self._fields])
            gain /= factor * np.vdot(own, own)
            if gain >= 1 and before:
                lower, low = before
                return shape * lower * (factor / lower) ** (np.log(low) / np.log(low / gain))
            before = (factor, gain) if 0 < gain < 1 else None
        return None

    def approached(self, guess: np.ndarray) -> np.ndarray:
        """Return a better guess, by Petviashvili's iteration for any nonlinearity."""
        for _ in range(_PETVIASHVILI_SWEEPS):
            better = self.balanced(self.image(guess), _RESCALINGS)
            if better is None:
                break
            change = np.linalg.norm(better - guess)
            guess = better
            if change < _NEAR * np.linalg.norm(guess):
                break
        return guess

    def solved(self, guess: np.ndarray) -> np.ndarray | None:
        """Return the fixed point near a guess, or None if there is none but zero."""
        size = np.linalg.norm(guess)
        wave = guess
        defect = wave - self.image(wave)
        for _ in range(_NEWTON_STEPS):
            if not (norm := np.linalg.norm(defect)) > _SOLVED * size:
                break
            step = self._newton_step(wave, defect)
            for trial in (wave - step / 2**n for n in range(_HALVINGS)):
                if np.linalg.norm(found := trial - self.image(trial)) < norm * (1 - 0.5**_HALVINGS):
                    wave = trial
                    defect = found
                    break
            else:
                break
        is_wave = np.linalg.norm(wave) > size / 10
        is_solved = np.linalg.norm(defect) < SLACK * size
        return self._centred(wave) if is_wave and is_solved else None

    def _centred(self, wave: np.ndarray) -> np.ndarray:
        """Any shift of a wave is one too, so round-off may have moved it."""
        grid = self.grid
        middle = np.angle(wave[0] ** 2 @ np.exp(1j * grid.k[1] * grid.x)) / grid.k[1]
        return grid.values(grid.modes(wave) * np.exp(1j * grid.k * middle))

    def _newton_step(self, wave: np.ndarray, defect: np.ndarray) -> np.ndarray:
        from scipy.sparse.linalg import LinearOperator, gmres

        def slope(direction: np.ndarray) -> np.ndarray:
            h = _DIFFERENCE * np.linalg.norm(wave) / (np.linalg.norm(direction) or 1)
            moved = wave + h * direction.reshape(wave.shape)
            return (moved - self.image(moved) - defect).ravel() / h

        operator = LinearOperator((wave.size, wave.size), slope, dtype=float)
        step, _ = gmres(
            operator, defect.ravel(), rtol=_KRYLOV_GAIN, restart=_KRYLOV_SIZE, maxiter=1
        )
        return step.reshape(wave.shape)
