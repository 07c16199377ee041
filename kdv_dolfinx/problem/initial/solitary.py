"""The family "solitary": the solitary wave of a given speed, computed for any form."""

import functools
from collections import OrderedDict
from collections.abc import Callable

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.fit import fit_samples
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.initial.solitary_search import SolitarySearch, resampled

_TOO_WIDE = 0.05  # of the height: what the wave may still have half a period from its crest
_NEGLIGIBLE = 1e-13
_OVERSAMPLING = 4  # with which a spline holds a Fourier series to round-off
_MOST_KEPT = 16

_kept: OrderedDict[object, Piecewise] = OrderedDict()


def solitary_family(case: Case) -> Callable[..., np.ndarray]:
    """Return the family for a case, with the signature of a form file's `solutions`."""

    @functools.cache
    def profile(speed: float, position: float, sign: float) -> Piecewise:
        equation = Equation(_frozen(case, position))
        period = case.domain.length if case.domain.periodic else None
        key = equation.weak, *equation.numbers, case.time.start, speed, sign, period
        if key not in _kept or equation.tables:
            with np.errstate(all="ignore"):
                _kept[key] = _profile(
                    SolitarySearch(equation, case.time.start, speed, sign), period
                )
            if len(_kept) > _MOST_KEPT:
                _kept.popitem(last=False)
        return _kept[key]

    def solitary(
        x: np.ndarray, t: float, p: object, speed: float, position: float = 0, sign: float = 0
    ) -> np.ndarray:
        if any(np.ndim(value) for value in (speed, position, sign)) or sign not in (-1, 0, 1):
            raise InputError("give one number each for speed and position, and 1 or -1 for sign.")
        wave = profile(speed, position, sign)
        period = case.domain.length
        z = x - position - speed * (t - case.time.start)
        z = (z + period / 2) % period - period / 2 if case.domain.periodic else z
        return wave(z.clip(*wave.nodes[[0, -1]]))

    return solitary


def _frozen(case: Case, position: float) -> Case:
    """Return the case without a weight, and with the coefficients that the crest starts in."""
    local = {
        f"equation.{name}": float(value(x=np.array(float(position)), t=case.time.start))
        for name, value in case.parameters.items()
        if {"x", "t"} & set(value.names) and "z" not in value.names
    }
    return case.changed(local | {"domain.weight": "none"})


def _profile(search: SolitarySearch, period: float | None) -> Piecewise:
    """Return the wave about x = 0. Where its tails meet round a period, they are made to fit."""
    problem, wave = search.on_line(period)
    if period is not None and period < problem.period:
        tail = np.abs(wave[0, np.abs(problem.grid.x) >= period / 2]).max() / np.abs(wave[0]).max()
        if tail > _TOO_WIDE:
            raise InputError(
                f"the wave of speed {search.speed:g} is too wide for the interval: it has "
                f"{100 * tail:.2g}% of its height at the ends. Lengthen the interval."
            )
        if tail > _NEGLIGIBLE:
            problem, wave = search.on_period(problem, wave, period)
    points = _OVERSAMPLING * wave.shape[1]
    half = problem.period / 2
    x = np.linspace(-half, half, points, endpoint=False)
    return fit_samples(x, resampled(wave[: len(search.equation.fields)], points), (-half, half))
