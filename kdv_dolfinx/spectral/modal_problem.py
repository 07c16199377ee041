"""What a problem asks of the Fourier basis, and whether the basis can serve it."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from kdv_dolfinx.constants import FORCED_SHARE, GOLDEN, HIDDEN_SHARE, ROUND_OFF, SLACK
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral.kernel import points_for
from kdv_dolfinx.spectral.series import Expansion, energies
from kdv_dolfinx.spectral.symbols import Symbols

DATA_SHARE = 0.15  # of the aim, for the modes of the data that are not active at the start
_FEWEST_MODES = 42  # fewer would save less than the Python around them costs
_PROBED_MODES = np.r_[0, np.geomspace(1, 2**12, 512).round()]  # one of which may grow
_MODES_A_PANEL = 1.3  # which puts the shortest wave that a panel may hold below the grid's last
_STRETCHES = (8, 48)  # the fewest and the most


@dataclass(frozen=True)
class ModalProblem:
    """What is to be integrated, for one member or several. Times are elapsed since `start`.

    Attributes:
        marks: The times to land on, ending with the duration.
        fewest_modes: What it takes to see the coefficients.
        switches: From marks just before a coefficient changes its branch, to times just after.
    """

    symbols: Symbols
    start: float
    marks: np.ndarray = field(repr=False)
    fewest_modes: int
    switches: dict[float, float]

    @property
    def duration(self) -> float:
        return float(self.marks[-1])

    def _stretches(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a time t within each of some stretches between the marks, and their lengths."""
        fewest, most = _STRETCHES
        edges = np.union1d(np.linspace(0, self.duration, fewest + 1), self.marks)
        some = slice(None, None, len(edges) // most + 1)
        lengths = np.diff(edges)[some]
        return self.start + self.symbols.direction * (edges[:-1][some] + GOLDEN * lengths), lengths

    def sample_times(self) -> np.ndarray:
        """Return times t that show how the coefficients vary."""
        return np.array([self.start]) if self.symbols.equation.autonomous else self._stretches()[0]

    @functools.cached_property
    def may_amplify(self) -> np.ndarray:
        """For each member, whether a faint mode may grow: through another field, or by itself."""
        symbols = self.symbols
        if symbols.terms.fields > 1 or symbols.terms.slopes_vary_in_time:
            return np.ones(symbols.members, bool)
        # Only an even derivative or a multiplier gives a mode a real rate, of either sign.
        rates = symbols.linear_terms(_FEWEST_MODES).matrices[0, 0, :, :_FEWEST_MODES]
        if np.abs(rates.real).max() > SLACK * np.abs(rates).max():
            k = symbols.wavenumbers(2)[..., 1:] * _PROBED_MODES
            rates = symbols.tabulated(k).matrices[0, 0]
        return rates.real.max(axis=1) * self.duration > 1

    @functools.cached_property
    def least_norms(self) -> list[float]:
        """For each member, a root mean square that forcing will bring u to."""
        rows = range(self.symbols.members)
        if not self.symbols.terms.is_forced:
            return [0.0] * len(rows)
        return [self._forced_norm(self.symbols.of_members(slice(row, row + 1))) for row in rows]

    def _forced_norm(self, symbols: Symbols) -> float:
        """Return a share of the largest response from rest to the forcing of a stretch of time."""
        modes = self.fewest_modes
        t, lengths = self._stretches()
        rest = np.zeros((symbols.terms.fields, len(t), modes))
        forcing, *_ = symbols.rates(rest, points_for(symbols.terms, modes), t[:, None])
        rates = np.abs(symbols.linear_terms(modes).matrices[..., :modes]).max(axis=(0, 1))
        responses = (forcing / (rates + 1 / lengths[:, None])).swapaxes(0, 1)
        least = FORCED_SHARE * math.sqrt(energies(responses).sum(axis=1).max())
        return least if math.isfinite(least) else 0.0

    def first_modes(self, data: Expansion, aims: np.ndarray) -> np.ndarray:
        """Return the modes that hold each member's data, and what is faint in it but may grow."""
        modes = np.maximum(data.count(DATA_SHARE * aims), self.fewest_modes)
        if self.may_amplify.any():
            faint = data.count(HIDDEN_SHARE * aims)
            has_end = 2 * faint <= data.tails.shape[-1]  # the modes of rough data have none
            modes = np.maximum(modes, faint * (has_end & self.may_amplify))
        if self.symbols.terms.degree <= 1:
            return modes
        # The harmonic of a short free wave could lie where neither solution shows its size.
        return np.maximum(modes, 2 * data.count(aims**0.5))

    def refused_means(self, data: Expansion, aim: float) -> list[int]:
        """Return the fields that have a mean in this data, though the form divides by k."""
        most = DATA_SHARE * aim * data.tails[0] + data.errors(1)[1]
        return [i for i in sorted(self.symbols.needs_zero_mean) if abs(data.modes[i, 0]) > most]


def modal_problem(problem: Problem) -> ModalProblem:
    """Return a periodic problem as the basis takes it, or raise `Unsuitable`."""
    time = problem.case.time
    symbols = Symbols(problem.equation, problem.case.domain.interval)
    # A step that ends on a switch must still see the branch before it.
    early = ROUND_OFF * max(abs(time.start), abs(time.end), time.duration)
    exact = {abs(t - time.start) for t in problem.panels["t"].switches.tolist()}
    switches = {elapsed - early: elapsed + early for elapsed in exact if elapsed > early}
    marks = sorted({*problem.time_marks.tolist()} - exact | {*switches, time.duration})
    narrowest = problem.panels["x"].needed.widths.min(initial=np.inf)
    modes = max(math.ceil(_MODES_A_PANEL * symbols.period / narrowest), _FEWEST_MODES)
    return ModalProblem(symbols, time.start, np.array(marks), modes, switches)
