"""The symbols of a form's linear terms, with a case's numbers in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.collocation import FourierEvaluator
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.spectral.pointwise import pointwise
from kdv_dolfinx.spectral.splitting import Unsuitable, splitting
from kdv_dolfinx.symbolic.decomposition import has_zero_mean
from kdv_dolfinx.symbolic.markers import Jet, Multiplied

_SPARE_MODES = 160  # cheaper to tabulate now than by another call


class LinearTerms(NamedTuple):
    """The tables of the first modes in the run's elapsed time, each indexed by mode last.

    Attributes:
        matrices: L, by field and field.
        shifts: What a unit of each of the remainder's slopes adds to it.
        to_input: From the fields to the remainder's inputs, by field and input.
        to_rate: R, by field and output.
        is_diagonal: Whether no slopes make L couple the fields.
    """

    matrices: np.ndarray
    shifts: list[np.ndarray]
    to_input: np.ndarray
    to_rate: np.ndarray
    is_diagonal: bool


class Symbols(FourierEvaluator):
    """An equation on a period as u_t = L(k) u + sum over the outputs of R(k) F(remainder).

    The fields are those that evolve: auxiliary ones are eliminated mode by mode.

    Attributes:
        constants: The values of the compiled remainder's constants.
        needs_zero_mean: The fields whose equation, solved for u_t, divides by k.
        may_resonate: Whether the remainder's effect on a free wave may add up without end.
    """

    def __init__(self, equation: Equation, interval: tuple[float, float]) -> None:
        """Raise `Unsuitable` if the basis cannot serve the equation."""
        super().__init__(equation, interval)
        terms = self.terms = splitting(equation.weak)
        expressions = [*terms.linear.values(), *pointwise(terms).constants]
        values = equation.evaluate(expressions, 0.0, 0.0)
        self._coefficients = values[: len(terms.linear)]
        self.constants = values[len(terms.linear) :]
        jets = [*terms.outputs, *terms.inputs, *(jet for pair in terms.linear for jet in pair)]
        self.needs_zero_mean = {
            jet.field % terms.equations
            for jet in jets
            if isinstance(jet.marker, Multiplied) and self.limit_at_zero(jet) is None
        }
        self.direction = equation.case.time.direction
        is_steady = equation.autonomous and not terms.is_forced
        self.may_resonate = terms.fields > 1 or terms.degree not in (0, 1, 2) or not is_steady
        self._linear_terms = self._tabulated(2 * _SPARE_MODES)

    def linear_terms(self, count: int) -> LinearTerms:
        """Return the tables of at least so many modes."""
        if self._linear_terms.matrices.shape[-1] < count:
            self._linear_terms = self._tabulated(count + max(count // 2, _SPARE_MODES))
        return self._linear_terms

    def _tabulated(self, count: int) -> LinearTerms:
        terms = self.terms
        k = self.wavenumbers(count)
        matrices, to_rate = (
            np.ascontiguousarray(self.direction * table.transpose(1, 2, 0))
            for table in self.matrices(k)
        )
        to_input = np.zeros((terms.fields, len(terms.inputs), count), complex)
        for place, factors in enumerate(self.of_jets(terms.inputs, k)):
            to_input[terms.inputs[place].field, place] = factors
        shifts = [to_rate[:, None, o] * to_input[:, i] for o, i, _ in terms.slopes]
        is_off = ~np.eye(terms.fields, dtype=bool)
        is_diagonal = not any(table[is_off].any() for table in (matrices, *shifts))
        return LinearTerms(matrices, shifts, to_input, to_rate, is_diagonal)

    def of_jets(self, jets: Sequence[Jet], k: np.ndarray) -> np.ndarray:
        values = super().of_jets(jets, k)
        if not np.isfinite(values).all():
            raise self._refusal("has a Fourier multiplier that is not finite", k, values.sum(0))
        return values

    def _refusal(self, complaint: str, k: np.ndarray, values: np.ndarray) -> InputError:
        first = k[np.isfinite(values).argmin()]
        return self.equation.form.error("residual", f"{complaint} at k = {first:.6g}. Correct it.")

    def matrices(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return L by mode, field and field, and R by mode, field and output."""
        fields = self.terms.fields
        unknown, known = self._sides(k)
        if not (regular := _determinants(unknown) != 0).all():
            if k[0] == 0 and not regular[:2].all():
                raise Unsuitable("it does not determine the rate of each field")
            raise self._refusal("has terms in u_t that cancel", k, np.where(regular, 0, np.nan))
        is_scalar = self.terms.equations == 1
        solved = -(known / unknown if is_scalar else np.linalg.solve(unknown, known)[:, :fields])
        if k[0] == 0:  # the constant of integration is what keeps such a mean at zero
            solved[0, [field for field in self.needs_zero_mean if field < fields]] = 0
        return solved[:, :, :fields], solved[:, :, fields:]

    def _sides(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors of the rates and auxiliary fields, and of the fields and outputs."""
        terms = self.terms
        symbol = self.linear_symbol(list(terms.linear), self._coefficients, k)
        unknown = symbol[:, :, terms.unknowns]
        known = np.zeros((len(k), terms.equations, terms.fields + len(terms.outputs)), complex)
        known[:, :, : terms.fields] = symbol[:, :, : terms.fields]
        tests = self.of_jets(terms.outputs, k).conj()
        for place, output in enumerate(terms.outputs):
            known[:, output.field, terms.fields + place] = tests[place]
        if k[0] == 0:
            for row in np.flatnonzero(~unknown[0].any(axis=1)).tolist():
                unknown[0, row, self._steady_mean(row, known[0, row])] = 1
                known[0, row] = 0
        return unknown, known

    def _steady_mean(self, row: int, known: np.ndarray) -> int:
        """Return the field whose mean stays, by an equation whose own mean holds no unknown.

        That is a constraint, as in (u_t + u u_x)_x = u. If it is empty, the equation is taken for
        the derivative of a conservation law.
        """
        terms = self.terms
        fields = np.flatnonzero(known[: terms.fields]).tolist()
        remainders = [terms.remainders[o] for o in np.flatnonzero(known[terms.fields :])]
        if len(fields) > 1 or not all(map(has_zero_mean, remainders)):
            raise Unsuitable("its mean over the period holds no u_t, and is forced or nonlinear")
        if not fields and row >= terms.fields:
            raise Unsuitable("it does not determine the mean of an auxiliary field")
        self.needs_zero_mean.update(fields)
        return fields[0] if fields else row

    def remainder(self, modes: np.ndarray, points: int, t: float | np.ndarray) -> np.ndarray:
        """Return F(remainder) by output and mode, evaluated on so many points."""
        _, outputs = self.on_grid(self.terms.remainders, self.terms.inputs, modes, points, t)
        return np.fft.rfft(outputs, norm="forward")[..., : modes.shape[-1]]


def _determinants(matrices: np.ndarray) -> np.ndarray:
    return matrices[:, 0, 0] if matrices.shape[1] == 1 else np.linalg.det(matrices)
