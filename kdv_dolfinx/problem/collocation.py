"""Evaluate a form's terms for periodic functions that are given by their Fourier modes.

Derivatives and multipliers act on the modes, and products are taken on equally spaced points.
Terms over dS vanish for such functions.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.calculus import partial
from kdv_dolfinx.symbolic.decomposition import cell_integrand
from kdv_dolfinx.symbolic.markers import WAVENUMBER, Expr, Jet, Marker, Multiplied, jets_of

_NEAR_ZERO = np.array([1e-30, 1e-15])  # of the first wavenumber, for a symbol's limit at 0
_SINGULAR_GROWTH = 1.5  # from the second of those to the first


class FourierEvaluator:
    """An equation on a period. Mode j is the factor of exp(i k_j (x - left end))."""

    def __init__(self, equation: Equation, interval: tuple[float, float]) -> None:
        self.equation = equation
        self.interval = interval
        self.period = interval[1] - interval[0]
        self.first_wavenumber = 2 * np.pi / self.period

    def wavenumbers(self, modes: int) -> np.ndarray:
        return self.first_wavenumber * np.arange(modes)

    def grid(self, points: int) -> np.ndarray:
        return self.interval[0] + self.period / points * np.arange(points)

    def of_jets(self, jets: Sequence[Jet], k: np.ndarray) -> np.ndarray:
        """Return what turns a field's modes into a jet's, by jet and mode.

        Where a formula has no value at k = 0, that is its limit, or 0 if it has none.
        """
        result = np.empty((len(jets), *k.shape), complex)
        for row, jet in zip(result, jets, strict=True):
            row[:] = self._formula(jet, k)
            if isinstance(jet.marker, Multiplied) and not np.isfinite(first := row[..., 0]).all():
                limit = self.limit_at_zero(jet)
                is_lacking = ~np.isfinite(first) & (k[..., 0] == 0)
                row[..., 0] = np.where(is_lacking, 0 if limit is None else limit, first)
        return result

    def limit_at_zero(self, jet: Jet) -> np.ndarray | None:
        """Return the mean of the limits of a jet's symbol from both sides; None at a pole."""
        limit, nearby = self._formula(jet, self.wavenumbers(2)[..., 1:] * _NEAR_ZERO).T
        return limit.real if np.all(abs(limit) <= _SINGULAR_GROWTH * abs(nearby)) else None

    def _formula(self, jet: Jet, k: np.ndarray) -> np.ndarray:
        values = k**jet.order
        marker: Marker = jet.marker
        if not isinstance(marker, Multiplied):
            return 1j**jet.order * values
        with np.errstate(all="ignore"):
            while isinstance(marker, Multiplied):
                values *= self.equation.evaluate([marker.symbol], 0.0, 0.0, {WAVENUMBER: k})[0]
                marker = marker.operand
            return 1j**jet.order * values

    def on_grid(
        self,
        expressions: Sequence[Expr],
        jets: Sequence[Jet],
        modes: np.ndarray,
        points: int,
        t: float | np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return jets, and expressions in them, on equally spaced points.

        The modes are indexed by field first and by mode last; each result has a row for each item.
        """
        factors = self.of_jets(jets, self.wavenumbers(modes.shape[-1]))
        factors = factors.reshape(len(jets), *[1] * (modes.ndim - factors.ndim), *factors.shape[1:])
        values = np.fft.irfft(factors * modes[[jet.field for jet in jets]], points, norm="forward")
        given = {jet.leaf: row for jet, row in zip(jets, values, strict=True)}
        x = self.grid(points) if jets else np.broadcast_to(self.grid(points), values.shape[1:])
        return values, self.equation.evaluate(expressions, x, t, given)

    def linear_symbol(
        self, terms: Sequence[tuple[Jet, Jet]], coefficients: np.ndarray, k: np.ndarray
    ) -> np.ndarray:
        """Return the symbol of a sum of coefficient times test jet times operand.

        It is indexed by k, by equation, and by the operand's place among the fields and then
        their rates.
        """
        count = len(self.equation.weak.u)
        tests = self.of_jets([test for test, _ in terms], k).conj()
        operands = self.of_jets([operand for _, operand in terms], k)
        result = np.zeros((len(k), count, 2 * count), complex)
        products = coefficients[:, None] * tests * operands
        for (test, operand), product in zip(terms, products, strict=True):
            result[:, test.field, operand.field] += product
        return result


class PseudospectralResidual(FourierEvaluator):
    """The whole residual of any form, on a fixed number of points.

    A *state* holds the modes of each field, auxiliary ones last, and then those of their rates.
    """

    def __init__(self, equation: Equation, interval: tuple[float, float], points: int) -> None:
        super().__init__(equation, interval)
        self.x = self.grid(points)
        self.k = self.wavenumbers(points // 2 + 1)
        weak = equation.weak
        integrand = cell_integrand(weak.unforced)
        self._tests = jets_of([integrand], weak.v)
        self._test_symbols = self.of_jets(self._tests, self.k).conj()
        self._factors = [partial(integrand, test.marker, test.order) for test in self._tests]
        self._inputs = jets_of(self._factors, weak.u + weak.u_t)
        self._pairs = list(itertools.product(self._tests, self._inputs))
        self._slopes = [partial(f, j.marker, j.order) for f in self._factors for j in self._inputs]

    def of_jets(self, jets: Sequence[Jet], k: np.ndarray) -> np.ndarray:
        """Leave out the wavenumbers at which a formula overflows."""
        values = super().of_jets(jets, k)
        return np.where(np.isfinite(values), values, 0)

    def modes(self, values: np.ndarray) -> np.ndarray:
        """Transform values, without the last mode, whose odd derivatives are not defined."""
        modes = np.fft.rfft(values, norm="forward")
        modes[..., -1] = 0
        return modes

    def values(self, modes: np.ndarray) -> np.ndarray:
        return np.fft.irfft(modes, len(self.x), norm="forward")

    def residual(self, state: np.ndarray, t: float) -> np.ndarray:
        """Return the modes of each field's equation."""
        _, factors = self.on_grid(self._factors, self._inputs, state, len(self.x), t)
        result = np.zeros((len(state) // 2, len(self.k)), complex)
        for test, term in zip(self._tests, self._test_symbols * self.modes(factors), strict=True):
            result[test.field] += term
        return result

    def mean_symbol(self, state: np.ndarray, t: float, k: np.ndarray) -> np.ndarray:
        """Return the `linear_symbol` of the residual's derivative, with mean coefficients."""
        _, slopes = self.on_grid(self._slopes, self._inputs, state, len(self.x), t)
        return self.linear_symbol(self._pairs, slopes.mean(axis=1), k)

    def hill_matrix(self, state: np.ndarray, t: float, k: np.ndarray) -> np.ndarray:
        """Return the residual's derivative, for wavenumbers that rise in steps of the first.

        Its rows are by equation and wavenumber, and its columns by field or rate and wavenumber.
        """
        _, slopes = self.on_grid(self._slopes, self._inputs, state, len(self.x), t)
        steps = np.subtract.outer(np.arange(len(k)), np.arange(len(k)))
        result = np.zeros((len(state) // 2, len(k), len(state), len(k)), complex)
        for pair, slope in zip(self._pairs, slopes, strict=True):
            if slope.any():
                at_zero, factors = np.split(self.of_jets(pair, np.r_[0, np.abs(k)]), [1], axis=1)
                test, operand = np.select([k > 0, k < 0], [factors, factors.conj()], at_zero)
                block = test.conj()[:, None] * np.fft.fft(slope, norm="forward")[steps] * operand
                result[pair[0].field, :, pair[1].field] += block
        return result.reshape(-1, len(state) * len(k))

    def fields_with_poles(self) -> list[int]:
        """Return the fields that need a mean of zero, since a multiplier has no value at k = 0."""
        count = len(self.equation.weak.u)
        return [jet.field % count for jet in self._inputs if self.limit_at_zero(jet) is None]
