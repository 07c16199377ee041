"""The family "solitary": the solitary wave of a given speed, computed for any form."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.waves.level import Level
from kdv_dolfinx.problem.waves.solitary import solitary_wave
from kdv_dolfinx.problem.waves.travelling import Travelling, Wave
from kdv_dolfinx.symbolic.contract import form_file

_TOO_WIDE = 0.05  # of the height: what the wave may still have half a period from its crest
_PERIODS = 4  # a wave with algebraic tails is first found on so many of the case's periods
_MOST_KEPT = 16

_kept: dict[object, Wave] = {}


def solitary_family(case: Case) -> Callable[..., np.ndarray]:
    """Return the family for a case, with the signature of a form file's `solutions`."""
    period = case.domain.length if case.domain.periodic else np.inf

    @functools.cache
    def profile(speed: float, position: float, sign: float, *mean: float) -> Wave:
        equation = Equation(_frozen(case, position), column=position)
        key = equation.weak, *equation.numbers, case.time.start, speed, sign, mean, period
        if key not in _kept or equation.tables:
            with np.errstate(all="ignore"):
                wave = solitary_wave(Level(equation, mean), speed, sign, _PERIODS * period)
                _kept[key] = _on_period(wave, period)
            if len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]
        return _kept[key]

    def solitary(
        x: np.ndarray,
        t: float,
        p: object,
        speed: float,
        position: float = 0,
        sign: float = 0,
        mean: float | list[float] = 0,
    ) -> np.ndarray:
        if any(np.ndim(value) for value in (speed, position, sign)) or sign not in (-1, 0, 1):
            raise InputError("give one number each for speed and position, and 1 or -1 for sign.")
        wave = profile(speed, position, sign, *np.ravel(mean))
        z = x - position - speed * (t - case.time.start)
        return wave.fields((z + period / 2) % period - period / 2 if case.domain.periodic else z)

    return solitary


def _frozen(case: Case, position: float) -> Case:
    """Return the case without a weight, and with the coefficients that the crest starts in."""
    variables = form_file(case.form).variables
    local = {
        f"equation.{name}": float(value(x=np.array(float(position)), t=case.time.start))
        for name, value in case.parameters.items()
        if {"x", "t"} & set(value.names) and "z" not in variables.get(name, "")
    }
    return case.changed(local | {"domain.weight": "none"})


def _on_period(wave: Wave, period: float) -> Wave:
    """Where a wave's tails meet round a period, return the periodic one of its speed and mass."""
    if period >= wave.period or (tail := wave.tail(period / wave.period / 2)) <= ROUND_OFF:
        return wave
    if tail <= _TOO_WIDE:
        guess = wave.on(period)
        lost = wave.values.mean(axis=1) * wave.period / period - guess.values.mean(axis=1)
        guess = replace(guess, values=guess.values + lost[:, None], is_solitary=False)
        if found := Travelling(guess).solved():
            return found
    raise InputError(
        f"the wave of speed {wave.speed:g} is too wide for the interval: it has "
        f"{100 * tail:.2g}% of its height at the ends. Lengthen the interval."
    )
