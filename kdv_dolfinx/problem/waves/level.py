"""A constant state of an equation, and the small waves on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import SECOND_ORDER_STEP, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.collocation import PseudospectralResidual
from kdv_dolfinx.problem.equation import Equation

_NEWTON_STEPS = 8  # for the auxiliary fields, whose equations are mostly linear in them


def rates(matrix: np.ndarray, evolving: int) -> np.ndarray:
    """Solve linearised equations for the first unknowns' rates, and then for the auxiliary ones.

    The matrix has a column for each unknown and then for each rate.
    """
    size = matrix.shape[-2]
    wanted = matrix[..., np.r_[size : size + evolving, evolving:size]]
    try:
        return -np.linalg.solve(wanted, matrix[..., :evolving])
    except np.linalg.LinAlgError:  # u_t may stand under a derivative, which leaves the mean open
        return -np.linalg.pinv(wanted) @ matrix[..., :evolving]


def refuse_varying(equation: Equation) -> None:
    if varying := equation.inputs:
        raise InputError(
            f"{varying[0].where} depends on {' and '.join(sorted(varying[0].names))}, and this "
            "needs constant coefficients. Give its value at one place and time."
        )


class Level:
    """Fields that are constant in x. `values` has each, the auxiliary ones last."""

    def __init__(self, equation: Equation, mean: Sequence[float]) -> None:
        if len(mean) not in (1, len(equation.fields)):
            raise InputError(f"Give one mean, or one for each of {', '.join(equation.fields)}.")
        self.equation = equation
        self.name = equation.form.path.stem
        self.time = equation.case.time.start
        self.evolving = len(equation.fields)
        self._grid = PseudospectralResidual(equation, (0.0, 1.0), 2)
        self._state = np.zeros((2 * len(equation.weak.u), 2), complex)
        self._state[: len(mean), 0] = mean
        self.values = self._state[: len(equation.weak.u), 0].real
        for _ in range(_NEWTON_STEPS if equation.form.auxiliary else 0):
            self.values[self.evolving :] -= self.auxiliary_step(self._residual())

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.equation.case, self.values[: self.evolving].tolist())

    def _residual(self) -> np.ndarray:
        return self._grid.residual(self._state, self.time)[:, 0].real

    def auxiliary_step(self, residual: np.ndarray) -> np.ndarray:
        """Return Newton's step for the auxiliary fields' means, from all equations' means."""
        own = slice(self.evolving, len(self.values))
        return np.linalg.pinv(self.symbol(np.zeros(1))[0, own, own].real) @ residual[own]

    def check_steady(self) -> None:
        """Refuse an equation that changes from place to place, or that would move the level."""
        refuse_varying(self.equation)
        scale = np.abs(self.symbol(np.zeros(1))[0, :, : len(self.values)]) @ np.abs(self.values)
        is_steady = (np.abs(self._residual()) <= SLACK * scale).all()
        if not is_steady or self.values[self._grid.fields_with_poles()].any():
            raise InputError(
                f"{self.name} does not stay at rest on the level {self.values[0]:g}. "
                "Give another mean, or remove the forcing."
            )

    def symbol(self, k: np.ndarray) -> np.ndarray:
        """Return the linearised equations' symbol, by k, equation, and field or rate."""
        return self._grid.mean_symbol(self._state, self.time, k)

    def frequencies(self, k: np.ndarray) -> np.ndarray:
        """Return by k the matrix whose eigenvalues are omega, above the auxiliary fields' rows."""
        return 1j * rates(self.symbol(k), self.evolving)

    def waves(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return omega by k and branch, from the fastest down, and the fields by k and branch."""
        own, auxiliary = np.split(self.frequencies(k), [self.evolving], axis=1)
        omega, shapes = np.linalg.eig(own)
        shapes = np.concatenate([shapes, -1j * auxiliary @ shapes], axis=1)
        order = np.argsort(-omega.real, axis=1, kind="stable")
        return np.take_along_axis(omega, order, 1), np.take_along_axis(shapes, order[:, None], 2).mT

    def speeds(self, k: np.ndarray) -> np.ndarray:
        return self.waves(k)[0] / k[:, None]

    def group_speeds(self, k: np.ndarray) -> np.ndarray:
        """Return the slopes of omega by perturbation theory, which holds where branches cross."""
        h = SECOND_ORDER_STEP * k
        change = (self.frequencies(k + h) - self.frequencies(k - h))[:, : self.evolving]
        shapes = self.waves(k)[1][..., : self.evolving].mT
        return np.einsum("kii,k->ki", np.linalg.pinv(shapes) @ change @ shapes, 0.5 / h).real


def _unpickled(case: Case, mean: Sequence[float]) -> Level:
    return Level(Equation(case), mean)
