"""A weak form's residual for smooth periodic functions, by Fourier collocation.

It is slow beside a basis, but takes any form: terms over dS vanish for such functions.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl

from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.calculus import ZERO, partial
from kdv_dolfinx.symbolic.markers import (
    WAVENUMBER,
    Expr,
    Marker,
    Multiplied,
    as_jet,
    integrands,
    nodes,
    unmultiplied,
)
from kdv_dolfinx.symbolic.weak_form import WeakForm


class _Jet(NamedTuple):
    leaf: Expr
    marker: Marker
    order: int
    place: int  # of the marker under any multipliers, among those sought


class _Terms:
    """The factor of each test jet, and the slopes of those factors. It holds no number."""

    def __init__(self, weak: WeakForm) -> None:
        integrand = density(weak.unforced)
        self.tests = _jets([integrand], weak.v)
        self.factors = [partial(integrand, test.marker, test.order) for test in self.tests]
        self.inputs = _jets(self.factors, (*weak.u, *weak.u_t))
        self.slopes = [partial(f, j.marker, j.order) for f in self.factors for j in self.inputs]


_terms = functools.lru_cache(maxsize=64)(_Terms)


@functools.lru_cache(maxsize=256)
def density(form: ufl.Form) -> Expr:
    """Return the integrand of a scalar form under dx."""
    return sum(integrands(form, "cell"), ZERO)


def _jets(expressions: Sequence[Expr], markers: Sequence[Marker]) -> list[_Jet]:
    found = [(leaf, *pair) for leaf in nodes(expressions) if (pair := as_jet(leaf))]
    return [
        _Jet(leaf, marker, order, markers.index(unmultiplied(marker)))
        for leaf, marker, order in found
        if unmultiplied(marker) in markers
    ]


class Collocation:
    """An equation on equally spaced points of a period.

    A *state* holds the modes of each field, auxiliary ones last, and then those of their rates.
    """

    def __init__(self, equation: Equation, left: float, period: float, points: int) -> None:
        self.equation, self._terms = equation, _terms(equation.weak)
        self.x = left + period * np.arange(points) / points
        self.k = 2 * np.pi / period * np.arange(points // 2 + 1)
        self._tests = self._symbols(self._terms.tests, self.k).conj()
        self._inputs = self._symbols(self._terms.inputs, self.k)

    def modes(self, values: np.ndarray) -> np.ndarray:
        """Transform values, without the last mode, whose odd derivatives are not defined."""
        modes = np.fft.rfft(values, norm="forward")
        modes[..., -1] = 0
        return modes

    def values(self, modes: np.ndarray) -> np.ndarray:
        return np.fft.irfft(modes, len(self.x), norm="forward")

    def residual(self, state: np.ndarray, t: float) -> np.ndarray:
        """Return the modes of each field's equation."""
        terms = self._terms
        factors = self._evaluate(terms.factors, terms.inputs, self._inputs, state, t)
        result = np.zeros((len(state) // 2, len(self.k)), complex)
        for test, term in zip(terms.tests, self._tests * self.modes(factors), strict=True):
            result[test.place] += term
        return result

    def pointwise(self, expressions: Sequence[Expr], state: np.ndarray, t: float) -> np.ndarray:
        """Return the values of scalar expressions in the fields."""
        weak = self.equation.weak
        jets = _jets(expressions, (*weak.u, *weak.u_t))
        return self._evaluate(expressions, jets, self._symbols(jets, self.k), state, t)

    def symbol(self, state: np.ndarray, t: float, k: np.ndarray) -> np.ndarray:
        """Return the residual's derivative with mean coefficients, by k, equation and state row."""
        terms = self._terms
        slopes = self._evaluate(terms.slopes, terms.inputs, self._inputs, state, t).mean(axis=1)
        tests, inputs = self._symbols(terms.tests, k).conj(), self._symbols(terms.inputs, k)
        result = np.zeros((len(k), len(state) // 2, len(state)), complex)
        for (i, j), slope in np.ndenumerate(slopes.reshape(len(tests), len(inputs))):
            result[:, terms.tests[i].place, terms.inputs[j].place] += slope * tests[i] * inputs[j]
        return result

    def _evaluate(
        self,
        expressions: Sequence[Expr],
        jets: list[_Jet],
        symbols: np.ndarray,
        state: np.ndarray,
        t: float,
    ) -> np.ndarray:
        values = self.values(symbols * state[[jet.place for jet in jets]])
        given = {jet.leaf: row for jet, row in zip(jets, values, strict=True)}
        return self.equation.evaluate(expressions, self.x, t, given)

    def _symbols(self, jets: list[_Jet], k: np.ndarray) -> np.ndarray:
        result = (1j * k) ** np.array([jet.order for jet in jets], int)[:, None]
        for row, (_, marker, _, _) in zip(result, jets, strict=True):
            while isinstance(marker, Multiplied):
                (factor,) = self.equation.evaluate([marker.symbol], 0.0, 0.0, {WAVENUMBER: k})
                row *= np.where(np.isfinite(factor), factor, 0)  # as 1/k, which the mean lacks
                marker = marker.operand
        return result
