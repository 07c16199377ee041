"""An equation as w' = symbol w + N(w, t), with a diagonal symbol, in the run's elapsed time."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, TINY
from kdv_dolfinx.spectral.symbols import Symbols

# Free waves are best served by the larger share. Below the smaller, stability limits the step.
_FREE_SHARES = (0.1, 0.22)
_ERROR_ORDER = 6  # a wave's error goes as this power of its frequency against the carrier
_WORST_CONDITION = 1e4  # of a mode's eigenvectors; beyond it the coupling stays explicit
_USUAL_SHARE = 0.9  # of the points, for the size of a slope that is unbounded


class Modes(NamedTuple):
    """The tables of the first modes, each indexed by mode last.

    Attributes:
        symbol: The eigenvalues of the linear terms, by branch.
        to_input: From the branches to the remainder's inputs, by branch and input.
        to_rate: From the transformed outputs to N, by branch and output.
        coupling: The linear terms that are left in N, by branch and branch, if any.
        vectors: The eigenvectors, by field and branch; None where the fields are the branches.
    """

    symbol: np.ndarray
    to_input: np.ndarray
    to_rate: np.ndarray
    coupling: np.ndarray | None = None
    vectors: np.ndarray | None = None

    def to_branches(self, fields: np.ndarray) -> np.ndarray:
        if self.vectors is None:
            return fields
        vectors = self.vectors[..., : fields.shape[-1]].transpose(2, 0, 1)
        return np.linalg.solve(vectors, fields.T[..., None])[..., 0].T.copy()


@dataclass
class Semilinear:
    """One member's equation, with the remainder's mean slopes at the data moved into the symbol.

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
        *_, slopes = self.symbols.rates(fields[:, None], points, times[:, None])
        self.spreads = _spreads(self.symbols, slopes - self.slopes[:, None, None]).max(axis=1)

    def modes(self, count: int) -> Modes:
        """Return the tables of at least so many modes."""
        if self._modes is None or self._modes.symbol.shape[1] < count:
            self._modes = _tables(self.symbols, self.slopes, count)
        return self._modes


def linearised(symbols: Symbols, data: np.ndarray, points: int, t: float) -> Iterator[Semilinear]:
    """Yield the equation for each of several data, given by member, field and mode."""
    count = data.shape[-1]
    rates, driven, slopes = (
        part.swapaxes(0, 1) for part in symbols.rates(data.swapaxes(0, 1), points, t)
    )
    # The slope of a root is unbounded.
    means = slopes.mean(axis=2) if symbols.terms.is_smooth else np.median(slopes, axis=2)
    spreads = _spreads(symbols, slopes - means[..., None])
    means[np.abs(means) < ROUND_OFF * spreads] = 0  # so that members of zero mean share tables
    each = [symbols.of_members(slice(row, row + 1)) for row in range(len(data))]
    tables = [_tables(*pair, count) for pair in zip(each, means, strict=True)]
    if symbols.terms.fields > 1:
        data, rates, driven = (
            np.array(list(map(Modes.to_branches, tables, part))) for part in (data, rates, driven)
        )
    energies = np.square(data.real) + np.square(data.imag)
    frequencies = (rates * data.conj()).imag / (energies + TINY)
    k = symbols.first_wavenumber * np.arange(count)
    speeds = _weighted_medians(-frequencies[..., 1:] / k[1:], energies[..., 1:])
    # Data that stands still in its own frame puts few free waves in N.
    unsteady = np.abs(rates + 1j * speeds[..., None] * k * data).sum(axis=(1, 2)) + TINY
    ratios = unsteady / (np.abs(driven).sum(axis=(1, 2)) + TINY)
    shares = (_FREE_SHARES[1] * ratios ** (1 / _ERROR_ORDER)).clip(*_FREE_SHARES)
    return map(Semilinear, each, means, spreads.copy(), speeds, shares.tolist(), tables)


def _spreads(symbols: Symbols, deviations: np.ndarray) -> np.ndarray:
    if symbols.terms.is_smooth:
        return np.sqrt(np.square(deviations).sum(axis=-1) / deviations.shape[-1])
    return np.quantile(np.abs(deviations), _USUAL_SHARE, axis=-1)


def _tables(symbols: Symbols, slopes: np.ndarray, count: int) -> Modes:
    known = symbols.linear_terms(count).matrices.shape[-1]
    return _diagonalised(symbols, tuple(slopes.tolist()), known)


@functools.lru_cache(maxsize=1)
def _diagonalised(symbols: Symbols, slopes: tuple[float, ...], count: int) -> Modes:
    matrices, to_input, to_rate = (table[:, :, 0].copy() for table in symbols.linear_terms(count))
    for (o, i, _), slope in zip(symbols.terms.slopes, slopes, strict=True):
        matrices += slope * to_rate[:, None, o] * to_input[:, i]
    symbol = matrices.diagonal().T.copy()
    if len(symbol) == 1 or np.count_nonzero(matrices) == np.count_nonzero(symbol):
        return Modes(symbol, to_input, to_rate)
    matrices = matrices.transpose(2, 0, 1)
    identity = np.eye(len(symbol))
    values, vectors = _eigenpairs(matrices)
    is_defective = ~(np.linalg.cond(vectors) < _WORST_CONDITION)
    values[is_defective] = symbol.T[is_defective]
    vectors[is_defective] = identity
    coupling = matrices * (1 - identity) * is_defective[:, None, None]
    return Modes(
        values.T.copy(),
        np.einsum("kfb,fik->bik", vectors, to_input).copy(),
        np.linalg.solve(vectors, to_rate.transpose(2, 0, 1)).transpose(1, 2, 0).copy(),
        coupling.transpose(1, 2, 0).copy() if is_defective.any() else None,
        vectors.transpose(1, 2, 0).copy(),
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
