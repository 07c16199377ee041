"""Functions of x and t, both as text for the solver and as NumPy for the references."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import erf

REACH = 6  # widths from its centre, beyond which a bell is round-off


@dataclass(frozen=True)
class Formula:
    """A function, with what a reference must know so as to miss no feature of it.

    Attributes:
        text: The expression, with {x} and {t} for the variables before they are given units.
        wavenumber: The highest of any weight.
        frequency: Likewise.
        marks: Times on which steps must land: at jumps and kinks, and across pulses.
        tables: Those that the text calls, as (name, variable, formula).
    """

    text: str
    at: Callable[[Any, Any], Any]
    wavenumber: float = 0
    frequency: float = 0
    marks: tuple[float, ...] = ()
    tables: tuple[tuple[str, str, "Formula"], ...] = ()

    def _join(self, other: "Formula | float", text: str, join: Any, widen: Any) -> "Formula":
        second = formula(other)
        return Formula(
            text.replace("A", self.text).replace("B", second.text),
            lambda x, t: join(self.at(x, t), second.at(x, t)),
            widen(self.wavenumber, second.wavenumber),
            widen(self.frequency, second.frequency),
            self.marks + second.marks,
            self.tables + second.tables,
        )

    def __add__(self, other: "Formula | float") -> "Formula":
        return self._join(other, "(A + B)", operator.add, max)

    def __mul__(self, other: "Formula | float") -> "Formula":
        return self._join(other, "A*B", operator.mul, operator.add)

    def __rmul__(self, number: float) -> "Formula":
        return formula(number) * self

    def moving(self, speed: float) -> "Formula":
        return replace(
            self,
            text=self.text.replace("{x}", f"({{x}} - {speed}*{{t}})"),
            at=lambda x, t: self.at(x - speed * t, t),
            frequency=self.frequency + abs(speed) * self.wavenumber,
        )

    def trace(self, place: float) -> "Formula":
        """Return the function of time at one place."""
        return replace(self, text=self.text.replace("{x}", f"({place})"))

    def sampled(self, name: str, variable: str) -> "Formula":
        """Return this function of "x", "t" or "xt", to be given as a table."""
        return replace(
            self, text=f"{name}({', '.join(variable)})", tables=((name, variable, self),)
        )


def formula(value: Formula | float) -> Formula:
    if isinstance(value, Formula):
        return value
    return Formula(str(value), lambda x, t: value + 0 * (x + t))


def _profile(text: str, shape: Any, variable: str, centre: float, width: float) -> Formula:
    """Return a shape of z = (variable - centre) / width, which is flat for large z."""
    text = text.replace("Z", f"(({{{variable}}} - {centre})/{width})")
    if variable == "x":
        return Formula(text, lambda x, t: shape((x - centre) / width), wavenumber=4 / width)
    marks = tuple(centre + width * np.linspace(-REACH, REACH, 4))
    return Formula(text, lambda x, t: shape((t - centre) / width), 0, 4 / width, marks)


def bell(variable: str, centre: float, width: float) -> Formula:
    return _profile("exp(-Z^2)", lambda z: np.exp(-(z**2)), variable, centre, width)


def sech2(centre: float, width: float) -> Formula:
    return _profile("sech(Z)^2", lambda z: 1 - np.tanh(z) ** 2, "x", centre, width)


def tent(centre: float, width: float) -> Formula:
    return _profile("max(0, 1 - abs(Z))", lambda z: np.maximum(0, 1 - abs(z)), "x", centre, width)


def peak(centre: float, width: float) -> Formula:
    return _profile("exp(-abs(Z))", lambda z: np.exp(-abs(z)), "x", centre, width)


def switch(moment: float, width: float = 0) -> Formula:
    """Return a rise from 0 to 1 in time, which is a jump if it has no width."""
    if width:
        return _profile("(1 + erf(Z))/2", lambda z: (1 + erf(z)) / 2, "t", moment, width)
    return Formula(f"where({{t}} > {moment}, 1, 0)", lambda x, t: t > moment, marks=(moment,))


def wave(variable: str, rate: float, phase: float = 0) -> Formula:
    text = f"cos({rate}*{{{variable}}} + {phase})"
    if variable == "x":
        return Formula(text, lambda x, t: np.cos(rate * x + phase), wavenumber=rate)
    return Formula(text, lambda x, t: np.cos(rate * t + phase), frequency=rate)
