"""The symbols of a form's linear terms, with the numbers of one case or of several in them."""

import copy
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
    """The tables of some modes in the run's elapsed time, each indexed last by member and mode.

    Attributes:
        matrices: L, by field and field.
        to_input: From the fields to the remainder's inputs, by field and input.
        to_rate: R, by field and output.
    """

    matrices: np.ndarray
    to_input: np.ndarray
    to_rate: np.ndarray


class Symbols(FourierEvaluator):
    """An equation on a period as u_t = L(k) u + sum over the outputs of R(k) F(remainder).

    The fields are those that evolve: auxiliary ones are eliminated mode by mode. Each number of
    the equation may be a column, with a row for each member of an ensemble.

    Attributes:
        members: How many rows that is; 1 for plain numbers.
        constants: The values of the compiled remainder's constants, by constant and member.
        needs_zero_mean: The fields whose equation, solved for u_t, divides by k.
        may_resonate: Whether the remainder's effect on a free wave may add up without end.
    """

    def __init__(self, equation: Equation, interval: tuple[float, float]) -> None:
        """Raise `Unsuitable` if the basis cannot serve the equation."""
        super().__init__(equation, interval)
        terms = self.terms = splitting(equation.weak)
        self.members = np.size(equation.numbers[0])
        expressions = [*terms.linear.values(), *pointwise(terms).constants]
        values = equation.evaluate(expressions, np.zeros((self.members, 1)), 0.0)
        self._coefficients = values[: len(terms.linear)]
        self.constants = values[len(terms.linear) :, :, 0]
        self.needs_zero_mean = {
            jet.field % terms.equations
            for jet in terms.jets
            if isinstance(jet.marker, Multiplied) and self.limit_at_zero(jet) is None
        }
        self.direction = equation.case.time.direction
        is_steady = equation.autonomous and not terms.is_forced
        self.may_resonate = terms.fields > 1 or terms.degree > 2 or not is_steady
        self._linear_terms = self.tabulated(self.wavenumbers(_SPARE_MODES))

    def of_members(self, rows: slice | np.ndarray) -> "Symbols":
        """Return the symbols of some members."""
        if self.members == 1:
            return self
        some = copy.copy(self)
        some.equation = with_numbers(self.equation, np.asarray(self.equation.numbers)[:, rows])
        some.constants = self.constants[:, rows]
        some.members = some.constants.shape[1]
        some._coefficients = self._coefficients[:, rows]
        some._linear_terms = LinearTerms(*(table[:, :, rows] for table in self._linear_terms))
        return some

    def wavenumbers(self, modes: int) -> np.ndarray:
        """They have a row for each member if a multiplier may hold the members' numbers."""
        k = super().wavenumbers(modes)
        is_plain = isinstance(self.equation.numbers, list) or not self.equation.weak.is_nonlocal
        return k if is_plain else np.tile(k, (self.members, 1))

    def linear_terms(self, count: int) -> LinearTerms:
        """Return the tables of at least so many modes."""
        if self._linear_terms.matrices.shape[-1] < count:
            k = self.wavenumbers(count + max(count // 2, _SPARE_MODES))
            self._linear_terms = self.tabulated(k)
        return self._linear_terms

    def of_jets(self, jets: Sequence[Jet], k: np.ndarray) -> np.ndarray:
        values = super().of_jets(jets, k)
        if not (is_finite := np.isfinite(values)).all():
            raise self._refusal("has a Fourier multiplier that is not finite", k, is_finite.all(0))
        return values

    def _refusal(self, complaint: str, k: np.ndarray, is_good: np.ndarray) -> InputError:
        first = np.broadcast_to(k, is_good.shape)[~is_good][0]
        return self.equation.form.error("residual", f"{complaint} at k = {first:.6g}. Correct it.")

    def tabulated(self, k: np.ndarray) -> LinearTerms:
        """Return the tables of some wavenumbers, of which the first is 0."""
        terms = self.terms
        fields = terms.fields
        factors = dict(zip(terms.jets, self.of_jets(terms.jets, k), strict=True))
        shape = self.members, k.shape[-1]
        # Its columns are the fields, their rates and the outputs.
        first_output = 2 * terms.equations
        symbol = np.zeros((terms.equations, first_output + len(terms.outputs), *shape), complex)
        for (test, operand), coefficient in zip(terms.linear, self._coefficients, strict=True):
            symbol[test.field, operand.field] += (
                factors[test].conj() * factors[operand] * coefficient
            )
        for place, output in enumerate(terms.outputs, first_output):
            symbol[output.field, place] = factors[output].conj()
        known = symbol[:, [*range(fields), *range(first_output, symbol.shape[1])]]
        solved = self._solved(symbol[:, terms.unknowns], -self.direction * known, k)
        # The constant of integration is what keeps such a mean at zero.
        for field in self.needs_zero_mean.intersection(range(fields)):
            solved[field, ..., 0] = 0
        to_input = np.zeros((fields, len(terms.inputs), *shape), complex)
        for place, jet in enumerate(terms.inputs):
            to_input[jet.field, place] = factors[jet]
        return LinearTerms(solved[:fields, :fields], to_input, solved[:fields, fields:])

    def _solved(self, unknown: np.ndarray, known: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Solve for the rates and auxiliary fields, in terms of the fields and outputs."""
        for row in range(len(unknown)):
            if not unknown[row, ..., 0].any():
                unknown[row, self._steady_mean(row, known[row, ..., 0].any(axis=1)), :, 0] = 1
                known[row, ..., 0] = 0
        matrices = unknown.transpose(2, 3, 0, 1)
        is_regular = (unknown[0, 0] if len(unknown) == 1 else np.linalg.det(matrices)) != 0
        if not is_regular.all():
            if not is_regular[:, :2].all():
                raise Unsuitable("it does not determine the rate of each field")
            raise self._refusal("has terms in u_t that cancel", k, is_regular)
        if len(unknown) == 1:
            return known / unknown
        return np.linalg.solve(matrices, known.transpose(2, 3, 0, 1)).transpose(2, 3, 0, 1)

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

    def rates(
        self, modes: np.ndarray, points: int, t: float | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the modes of u_t, the remainder's part of them, and its slopes on the points.

        All are indexed by member next to last, as the given modes are.
        """
        terms = self.terms
        count = modes.shape[-1]
        expressions = [*terms.remainders, *(slope for _, _, slope in terms.slopes)]
        _, values = self.on_grid(expressions, terms.inputs, modes, points, t)
        values[~np.isfinite(values)] = 0
        outputs = np.fft.rfft(values[: len(terms.outputs)], norm="forward")[..., :count]
        linear = self.linear_terms(count)
        driven = (linear.to_rate[..., :count] * outputs).sum(axis=1)
        rates = driven + (linear.matrices[..., :count] * modes).sum(axis=1)
        return rates, driven, values[len(terms.outputs) :]


def with_numbers(equation: Equation, numbers: np.ndarray) -> Equation:
    """Return an equation whose numbers are columns, from an array by number and member."""
    changed = copy.copy(equation)
    changed.numbers = numbers.reshape(len(numbers), -1, 1)  # type: ignore[assignment]
    return changed
