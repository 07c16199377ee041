"""An equation as w' = symbol w + N(w, t), with a diagonal symbol, in the run's elapsed time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import TINY
from kdv_dolfinx.spectral.symbols import LinearTerms, Symbols

# Free waves are best served by the larger share. Below the smaller, stability limits the step.
_FREE_SHARES = (0.1, 0.22)
_ERROR_ORDER = 6  # a wave's error goes as this power of its frequency against the carrier
_WORST_CONDITION = 1e4  # of a mode's eigenvectors; beyond it the coupling stays explicit
_USUAL_SHARE = 0.9  # of the points, for the size of a slope that is unbounded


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


@dataclass
class Semilinear:
    """The equation, with the remainder's mean slopes at the data moved into the symbol.

    Attributes:
        slopes: Those slopes, in the order of `Splitting.slopes`.
        spreads: The root mean square of what is left of each, when it was last measured.
        speeds: For each branch, the median of its modes' first phase speeds, by energy.
        free_share: N holds waves that are bound to that speed, and free ones. Its carrier lies this
            far from the frequency of the first to that of the second.
    """

    symbols: Symbols
    slopes: np.ndarray
    spreads: np.ndarray
    speeds: np.ndarray
    free_share: float
    _modes: Modes | None = None

    def measure(self, fields: np.ndarray, points: int, times: np.ndarray) -> None:
        """Measure the spreads again, as the largest that the coefficients give at any time."""
        terms = self.symbols.terms
        slopes = [slope for _, _, slope in terms.slopes]
        _, values = self.symbols.on_grid(slopes, terms.inputs, fields, points, times[:, None])
        values[~np.isfinite(values)] = 0
        self.spreads = _spreads(values - self.slopes[:, None, None], terms.is_smooth).max(axis=1)

    def modes(self, count: int) -> Modes:
        """Return the tables of at least so many modes."""
        if self._modes is None or self._modes.symbol.shape[1] < count:
            self._modes = _tables(self.symbols.linear_terms(count), self.slopes)
        return self._modes

    def jacobian(self) -> np.ndarray:
        """Return the size of N's derivative, by branch and mode of the latest tables."""
        modes = self.modes(0)
        result = np.zeros(modes.symbol.shape)
        for (o, i, _), size in zip(self.symbols.terms.slopes, self.spreads.tolist(), strict=True):
            result += size * np.abs(modes.to_rate[:, o] * modes.to_input[:, i])
        return result


def linearised(symbols: Symbols, data: np.ndarray, points: int, t: float) -> list[Semilinear]:
    """Return the equation for each of several data, given by member, field and mode."""
    terms = symbols.terms
    count = data.shape[-1]
    expressions = [*terms.remainders, *(slope for _, _, slope in terms.slopes)]
    _, values = symbols.on_grid(expressions, terms.inputs, data.swapaxes(0, 1), points, t)
    values[~np.isfinite(values)] = 0
    values = values.swapaxes(0, 1)
    slopes = values[:, len(terms.outputs) :]
    # The slope of a root is unbounded.
    means = slopes.mean(axis=2) if terms.is_smooth else np.median(slopes, axis=2)
    spreads = _spreads(slopes - means[..., None], terms.is_smooth)

    linear = symbols.linear_terms(points // 2)
    outputs = np.fft.rfft(values[:, : len(terms.outputs)], norm="forward")[:, None, :, :count]
    driven = (linear.to_rate[..., :count] * outputs).sum(axis=2)
    rates = driven + (linear.matrices[..., :count] * data[:, None]).sum(axis=2)
    tables = [_tables(linear, each) for each in means]
    if not linear.is_diagonal:
        data, rates, driven = (
            np.array(list(map(Modes.to_branches, tables, part))) for part in (data, rates, driven)
        )
    energies = np.square(data.real) + np.square(data.imag)
    frequencies = (rates * data.conj()).imag / (energies + TINY)
    k = symbols.wavenumbers(count)
    speeds = _weighted_medians(-frequencies[..., 1:] / k[1:], energies[..., 1:])
    # Data that stands still in its own frame puts few free waves in N.
    unsteady = np.abs(rates + 1j * speeds[..., None] * k * data).sum(axis=(1, 2)) + TINY
    ratios = unsteady / (np.abs(driven).sum(axis=(1, 2)) + TINY)
    shares = (_FREE_SHARES[1] * ratios ** (1 / _ERROR_ORDER)).clip(*_FREE_SHARES).tolist()
    parts = zip(means, spreads, speeds, shares, tables, strict=True)
    return [Semilinear(symbols, *each) for each in parts]


def _spreads(deviations: np.ndarray, is_smooth: bool) -> np.ndarray:
    if is_smooth:
        return np.sqrt(np.square(deviations).sum(axis=-1) / deviations.shape[-1])
    return np.quantile(np.abs(deviations), _USUAL_SHARE, axis=-1)


def _tables(linear: LinearTerms, slopes: np.ndarray) -> Modes:
    matrices = linear.matrices.copy()
    for slope, shift in zip(slopes.tolist(), linear.shifts, strict=True):
        matrices += slope * shift
    symbol = np.ascontiguousarray(matrices.diagonal().T)
    if linear.is_diagonal:
        return Modes(symbol, None, linear.to_input, linear.to_rate, None)
    matrices = matrices.transpose(2, 0, 1)
    identity = np.eye(len(symbol))
    values, vectors = _eigenpairs(matrices)
    is_defective = ~(np.linalg.cond(vectors) < _WORST_CONDITION)
    values[is_defective] = symbol.T[is_defective]
    vectors[is_defective] = identity
    coupling = matrices * (1 - identity) * is_defective[:, None, None]
    to_rate = np.linalg.solve(vectors, linear.to_rate.transpose(2, 0, 1))
    return Modes(
        values.T.copy(),
        vectors.transpose(1, 2, 0),
        np.einsum("kfb,fik->bik", vectors, linear.to_input).copy(),
        to_rate.transpose(1, 2, 0).copy(),
        coupling.transpose(1, 2, 0).copy() if is_defective.any() else None,
    )


def _eigenpairs(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return them in an order and with phases that do not depend on LAPACK's choices."""
    values, vectors = np.linalg.eig(matrices)
    order = np.argsort(values.imag + values.real / np.pi, axis=1, kind="stable")
    values = np.take_along_axis(values, order, 1)
    vectors = np.take_along_axis(vectors, order[:, None, :], 2)
    generic = np.exp(1j * np.arange(matrices.shape[1]) ** 0.5) / np.arange(1, matrices.shape[1] + 1)
    return values, vectors * np.exp(-1j * np.angle(generic @ vectors))[:, None, :]


def _weighted_medians(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return those along the last axis."""
    rows = np.arange(values[..., 0].size)
    flat = values.reshape(len(rows), -1)
    order = flat.argsort(kind="stable")
    sums = weights.reshape(flat.shape)[rows[:, None], order].cumsum(axis=1)
    middle = (sums >= sums[:, -1:] / 2).argmax(axis=1)
    return flat[rows, order[rows, middle]].reshape(values.shape[:-1])
