"""The symbols of a form's linear terms, with a case's numbers in them."""

from collections.abc import Sequence

import numpy as np

from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.spectral.pointwise import pointwise
from kdv_dolfinx.spectral.splitting import Jet, Unsuitable, is_constant, splitting
from kdv_dolfinx.symbolic.calculus import ONE, substituted
from kdv_dolfinx.symbolic.markers import WAVENUMBER, Expr, Marker, Multiplied

_NEAR_ZERO = np.array([1e-30, 1e-15])  # of the first wavenumber, for a symbol's limit at 0
_SINGULAR_GROWTH = 1.5  # from the second of those to the first


class Symbols:
    """An equation on a period as u_t = L(k) u + sum over the outputs of R(k) F(remainder).

    Mode j is the factor of exp(i k_j (x - left end)). The fields are those that evolve:
    auxiliary ones are eliminated mode by mode.

    Attributes:
        constants: The values of the compiled remainder's constants.
        needs_zero_mean: The fields that a multiplier divides by k.
    """

    def __init__(self, equation: Equation, interval: tuple[float, float]) -> None:
        self.equation, self.terms = equation, splitting(equation.weak)
        self.interval, self.period = interval, interval[1] - interval[0]
        self.first_wavenumber = 2 * np.pi / self.period
        self.needs_zero_mean: set[int] = set()
        coefficients = [term.coefficient for term in self.terms.linear]
        values = equation.evaluate([*coefficients, *pointwise(self.terms).constants], 0.0, 0.0)
        self._coefficients, self.constants = (
            values[: len(coefficients)],
            values[len(coefficients) :],
        )

    def wavenumbers(self, modes: int) -> np.ndarray:
        return self.first_wavenumber * np.arange(modes)

    def grid(self, points: int) -> np.ndarray:
        return self.interval[0] + self.period / points * np.arange(points)

    def of_jets(self, jets: Sequence[Jet], k: np.ndarray) -> np.ndarray:
        """Return what turns a field's modes into a jet's, by jet and mode."""
        result = np.empty((len(jets), len(k)), complex)
        for row, jet in zip(result, jets, strict=True):
            row[:] = 1j**jet.order * k**jet.order if jet.order else 1
            marker: Marker = jet.marker
            while isinstance(marker, Multiplied):
                row *= self._multiplier(marker, k, jet.field)
                marker = marker.operand
        return result

    def _multiplier(self, marker: Multiplied, k: np.ndarray, field: int) -> np.ndarray:
        if not is_constant(substituted(marker.symbol, {WAVENUMBER: ONE})):
            raise Unsuitable("the parameters in its Fourier multiplier are not constant")
        at = np.concatenate([k, self.first_wavenumber * _NEAR_ZERO])
        (values,) = self.equation.evaluate([marker.symbol], 0.0, 0.0, {WAVENUMBER: at})
        values, (limit, nearby) = values[: len(k)], values[len(k) :]
        if k[0] == 0 and not np.isfinite(values[0]):
            is_singular = not abs(limit) <= _SINGULAR_GROWTH * abs(nearby)
            values[0] = 0 if is_singular else limit
            self.needs_zero_mean |= {field} if is_singular else set()
        if not (finite := np.isfinite(values)).all():
            raise Unsuitable(f"its Fourier multiplier is not finite at k = {k[~finite][0]:.6g}")
        return values

    def matrices(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return L by mode, field and field, and R by mode, field and output."""
        terms, fields = self.terms, self.terms.fields
        tests = self.of_jets([*terms.outputs, *(term.test for term in terms.linear)], k).conj()
        operands = self.of_jets([term.operand for term in terms.linear], k)
        products = tests[len(terms.outputs) :] * operands
        # The unknowns of each mode are the rates and the auxiliary fields.
        unknown = np.zeros((len(k), terms.equations, terms.equations), complex)
        known = np.zeros((len(k), terms.equations, fields + len(terms.outputs)), complex)
        for term, factor, product in zip(terms.linear, self._coefficients, products, strict=True):
            side = unknown if term.is_rate or term.operand.field >= fields else known
            side[:, term.test.field, term.operand.field] += factor * product
        for place, output in enumerate(terms.outputs):
            known[:, output.field, fields + place] = tests[place]
        is_scalar = terms.equations == 1
        if (singular := (unknown[:, 0, 0] if is_scalar else np.linalg.det(unknown)) == 0).any():
            raise Unsuitable(f"it leaves the rate of the mode k = {k[singular][0]:.6g} open")
        solved = -(known / unknown if is_scalar else np.linalg.solve(unknown, known)[:, :fields])
        if k[0] == 0:  # the constant of integration is what keeps such a mean at zero
            solved[0, [field for field in self.needs_zero_mean if field < fields]] = 0
        return solved[:, :, :fields], solved[:, :, fields:]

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
        factors = factors.reshape(len(jets), *[1] * (modes.ndim - 2), modes.shape[-1])
        values = np.fft.irfft(factors * modes[[jet.field for jet in jets]], points, norm="forward")
        given = {jet.leaf: row for jet, row in zip(jets, values, strict=True)}
        x = self.grid(points) if jets else np.broadcast_to(self.grid(points), values.shape[1:])
        return values, self.equation.evaluate(expressions, x, t, given)

    def remainder(self, modes: np.ndarray, points: int, t: float | np.ndarray) -> np.ndarray:
        """Return F(remainder) by output and mode, evaluated on so many points."""
        _, outputs = self.on_grid(self.terms.remainders, self.terms.inputs, modes, points, t)
        return np.fft.rfft(outputs, norm="forward")[..., : modes.shape[-1]]
