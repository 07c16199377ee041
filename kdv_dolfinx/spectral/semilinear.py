"""An equation as w' = symbol w + N(w, t), with a diagonal symbol, in the run's elapsed time."""

from typing import NamedTuple

import numpy as np

from kdv_dolfinx.spectral.symbols import Symbols

# N holds waves that are bound to the data's frame and free ones. Its carrier lies this far from the
# frequency of the first to that of the second, which also keeps the steps stable for longest.
_FREE_SHARE = 0.3
_WORST_CONDITION = 1e4  # of a mode's eigenvectors; beyond it the coupling stays explicit
_USUAL_SHARE = 0.9  # of the points, for the size of a slope that is unbounded
_LAP_PARTS = 4.0  # a slope of zero mean does most harm over about such a part of a lap
_SPARE_MODES = 128  # cheaper to tabulate now than by another call
_TINY = 1e-300


class Modes(NamedTuple):
    """The tables of the first modes, each indexed by mode last.

    Attributes:
        symbol: The eigenvalues of the linear terms, by branch.
        vectors: Their eigenvectors, by field and branch; None where the fields are the branches.
        to_input: From the branches to the remainder's inputs, by branch and input.
        to_rate: From the transformed outputs to N, by branch and output.
        coupling: The linear terms that are left in N, by branch and branch, if any.
    """

    symbol: np.ndarray
    vectors: np.ndarray | None
    to_input: np.ndarray
    to_rate: np.ndarray
    coupling: np.ndarray | None

    def to_fields(self, branches: np.ndarray) -> np.ndarray:
        """Return the fields' modes, from the branches' (the last two axes)."""
        if self.vectors is None:
            return branches
        return np.einsum("fbk,...bk->...fk", self.vectors[..., : branches.shape[-1]], branches)

    def to_branches(self, fields: np.ndarray) -> np.ndarray:
        if self.vectors is None:
            return fields
        vectors = self.vectors[..., : fields.shape[-1]].transpose(2, 0, 1)
        return np.linalg.solve(vectors, fields.T[..., None])[..., 0].T


class Semilinear:
    """The equation, with the remainder's mean slopes at the data moved into the symbol.

    Attributes:
        slopes: Those slopes, in the order of `Splitting.slopes`.
        spreads: The root mean square of what is left of each, when it was last measured.
        speeds: For each branch, the median of its modes' first phase speeds, by energy.
    """

    def __init__(self, symbols: Symbols, direction: int) -> None:
        self.symbols, self.direction = symbols, direction
        self.slopes = self.spreads = np.zeros(len(symbols.terms.slopes))
        self.speeds = np.zeros(symbols.terms.fields)
        self._modes: Modes | None = None

    def linearise(self, data: np.ndarray, points: int, t: float) -> None:
        """Choose the slopes and the speeds for data that is given by field and mode."""
        symbols, terms, count = self.symbols, self.symbols.terms, data.shape[1]
        expressions = [*terms.remainders, *(slope for _, _, slope in terms.slopes)]
        values, evaluated = symbols.on_grid(expressions, terms.inputs, data, points, t)
        evaluated[~np.isfinite(evaluated)] = 0
        outputs, slopes = evaluated[: len(terms.outputs)], evaluated[len(terms.outputs) :]
        # The slope of a root is unbounded.
        self.slopes = slopes.mean(axis=1) if terms.is_smooth else np.median(slopes, axis=1)
        self.spreads, self._modes = self._spreads(slopes), None
        for (o, i, _), slope in zip(terms.slopes, self.slopes, strict=True):
            outputs[o] -= slope * values[i]
        modes, k = self.modes(count), symbols.wavenumbers(count)
        w, outputs = modes.to_branches(data), np.fft.rfft(outputs, norm="forward")[:, :count]
        rate = modes.symbol[:, :count] * w + (modes.to_rate[..., :count] * outputs).sum(axis=1)
        weights = np.abs(w[:, 1:]) ** 2
        speeds = (w * rate.conj()).imag[:, 1:] / (k[1:] * np.maximum(weights, _TINY))
        self.speeds = np.array(list(map(_weighted_median, speeds, weights)))

    def measure(self, fields: np.ndarray, points: int, times: np.ndarray) -> None:
        """Measure the spreads again, as the largest that the coefficients give at any time."""
        terms = self.symbols.terms
        slopes = [slope for _, _, slope in terms.slopes]
        _, values = self.symbols.on_grid(slopes, terms.inputs, fields, points, times[:, None])
        each = np.nan_to_num(values).swapaxes(0, 1)
        self.spreads = np.max([self._spreads(part) for part in each], axis=0)

    def _spreads(self, slopes: np.ndarray) -> np.ndarray:
        sizes = np.abs(slopes - self.slopes[:, None])
        if self.symbols.terms.is_smooth:
            return np.sqrt(np.square(sizes).mean(axis=1))
        return np.quantile(sizes, _USUAL_SHARE, axis=1)

    def modes(self, count: int) -> Modes:
        """Return the tables of at least so many modes."""
        if self._modes is None or self._modes.symbol.shape[1] < count:
            self._modes = self._tables(self.symbols.wavenumbers(count + min(count, _SPARE_MODES)))
        return self._modes

    def frame_frequencies(self, count: int) -> np.ndarray:
        """Return the frequencies of waves that move with the data, by branch and mode."""
        return -self.speeds[:, None] * self.symbols.wavenumbers(count)

    def carrier(self, count: int) -> np.ndarray:
        bound, free = self.frame_frequencies(count), self.modes(count).symbol[:, :count].imag
        return 1j * (bound + _FREE_SHARE * (free - bound))

    def jacobian(self, count: int) -> np.ndarray:
        """Return the size of N's derivative, by branch and mode."""
        terms, modes = self.symbols.terms, self.modes(count)
        result = np.zeros((terms.fields, count))
        for (o, i, _), size in zip(terms.slopes, self.spreads, strict=True):
            result += size * np.abs(modes.to_rate[:, o, :count] * modes.to_input[:, i, :count])
        return result

    def coherence_times(self, count: int, duration: float) -> np.ndarray | float:
        """Return for how long N's effect on a free wave may add up, by branch and mode."""
        symbols, terms = self.symbols, self.symbols.terms
        is_steady = symbols.equation.autonomous and not terms.is_forced
        if terms.fields > 1 or terms.degree not in (0, 1, 2) or not is_steady:
            return duration
        # Nothing resonates, and the mean slope is in the symbol: a lap of the period cancels it.
        frequencies = self.modes(count + 1).symbol[:, : count + 1].imag
        speeds = np.diff(frequencies - self.frame_frequencies(count + 1)) / symbols.first_wavenumber
        return 1 / (1 / duration + _LAP_PARTS * np.abs(speeds) / symbols.period)

    def _tables(self, k: np.ndarray) -> Modes:
        terms = self.symbols.terms
        linear, to_rate = (self.direction * matrix for matrix in self.symbols.matrices(k))
        inputs = self.symbols.of_jets(terms.inputs, k)
        for (o, i, _), slope in zip(terms.slopes, self.slopes, strict=True):
            linear[:, :, terms.inputs[i].field] += to_rate[:, :, o] * (slope * inputs[i, :, None])
        symbol = np.einsum("kff->kf", linear)
        owners = [jet.field for jet in terms.inputs]
        if np.count_nonzero(linear) == np.count_nonzero(symbol):
            to_input = np.eye(terms.fields)[:, owners, None] * inputs
            return Modes(symbol.T, None, to_input, to_rate.transpose(1, 2, 0), None)
        values, vectors = _eigenpairs(linear)
        is_defective = ~(np.linalg.cond(vectors) < _WORST_CONDITION)
        values[is_defective], vectors[is_defective] = symbol[is_defective], np.eye(terms.fields)
        coupling = linear * (1 - np.eye(terms.fields)) * is_defective[:, None, None]
        return Modes(
            values.T,
            vectors.transpose(1, 2, 0),
            vectors[:, owners].transpose(2, 1, 0) * inputs,
            np.linalg.solve(vectors, to_rate).transpose(1, 2, 0),
            coupling.transpose(1, 2, 0) if is_defective.any() else None,
        )


def _eigenpairs(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return them in an order and with phases that do not depend on LAPACK's choices."""
    values, vectors = np.linalg.eig(matrices)
    order = np.argsort(values.imag + values.real / np.pi, axis=1, kind="stable")
    values = np.take_along_axis(values, order, 1)
    vectors = np.take_along_axis(vectors, order[:, None, :], 2)
    generic = np.exp(1j * np.arange(matrices.shape[1]) ** 0.5) / np.arange(1, matrices.shape[1] + 1)
    return values, vectors * np.exp(-1j * np.angle(generic @ vectors))[:, None, :]


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    sums = np.cumsum(weights[order])
    return float(values[order[sums.searchsorted(sums[-1] / 2)]]) if sums[-1] else 0.0
