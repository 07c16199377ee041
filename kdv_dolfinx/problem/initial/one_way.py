"""The family "one_way": the first field as given, and the others as in small one-way waves."""

import functools
from collections.abc import Callable

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.polynomials.fit import fit_samples
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearWaves

_POINTS = 2**13
_LONGEST = 1e-6  # of the first wavenumber: it stands for 0, at which no wave has a direction


def one_way_family(equation: Equation) -> Callable[..., np.ndarray]:
    """Return the family for an equation, with the signature of a form file's `solutions`."""
    case = equation.case
    is_open = np.array([end.kind == "open" for end in case.ends] or [False, False])
    left, right = case.domain.interval + case.domain.length * is_open * np.array([-1, 1])

    @functools.lru_cache(maxsize=1)
    def others(elevation: Expression, direction: int) -> Callable[[np.ndarray], np.ndarray]:
        x, step = np.linspace(left, right, _POINTS + 1, retstep=True)
        values = elevation(x=x)
        waves = LinearWaves(equation, x[np.abs(values).argmax()], np.empty(0))
        period = values[:-1] if case.domain.periodic else np.r_[values, values[-2:0:-1]]
        k = 2 * np.pi * np.fft.rfftfreq(len(period), step)
        k[0] = _LONGEST * k[1]
        ratios = waves.running(k, direction * case.time.direction)[:, : len(equation.fields)]
        if not np.isfinite(ratios).all():
            raise InputError("not all waves of this form can run that way. Give an expression.")
        fields = np.fft.irfft(ratios.T * np.fft.rfft(period))[:, np.arange(len(x)) % len(period)]
        return fit_samples(x, fields, (left, right), case.domain.periodic)

    def one_way(
        x: np.ndarray, t: float, p: object, elevation: Expression, direction: float = 1
    ) -> np.ndarray:
        if not isinstance(elevation, Expression) or direction not in (1, -1):
            raise InputError("give an expression in x for elevation, and 1 or -1 for direction.")
        return np.r_[[elevation(x=x)], others(elevation, direction)(x.clip(left, right))[1:]]

    return one_way
