"""What a problem asks of the Fourier basis, and whether the basis can serve it."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from kdv_dolfinx.constants import HIDDEN_SHARE, ROUND_OFF, SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral.kernel import points_for
from kdv_dolfinx.spectral.series import Expansion, energies
from kdv_dolfinx.spectral.symbols import Symbols
from kdv_dolfinx.symbolic.markers import depends_on_time

FEWEST_MODES = 42  # fewer would save less than the Python around them costs
_PROBED_MODES = 2**12  # among which one that grows is looked for
_MODES_A_PANEL = 1.3  # which puts the shortest wave that a panel may hold below the grid's last
_FORCED_SHARE = 0.1  # of the response to forcing: errors in a far smaller u do not matter
_FEWEST_STRETCHES = 8
_MOST_STRETCHES = 48
_WITHIN = 0.618  # of a stretch of time, where its forcing is taken


@dataclass(frozen=True)
class ModalProblem:
    """What is to be integrated. Times are elapsed since `start`.

    Attributes:
        marks: The times to land on, ending with the duration.
        fewest_modes: What it takes to see the coefficients.
        least_norm: A root mean square that forcing will bring u to.
        switches: From marks just before a coefficient changes its branch, to times just after.
    """

    symbols: Symbols
    start: float
    direction: int
    marks: np.ndarray = field(repr=False)
    fewest_modes: int = FEWEST_MODES
    least_norm: float = 0.0
    switches: dict[float, float] = field(default_factory=dict)

    @property
    def duration(self) -> float:
        return float(self.marks[-1])

    def stretches(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a time t within each of some stretches between the marks, and their lengths."""
        edges = np.union1d(np.linspace(0, self.duration, _FEWEST_STRETCHES + 1), self.marks)
        some = slice(None, None, len(edges) // _MOST_STRETCHES + 1)
        starts = edges[:-1][some]
        lengths = np.diff(edges)[some]
        return self.start + self.direction * (starts + _WITHIN * lengths), lengths

    @functools.cached_property
    def may_amplify(self) -> bool:
        """Whether a faint mode may grow: through another field, or by a rate of its own."""
        terms = self.symbols.terms
        if terms.fields > 1 or depends_on_time(*(slope for _, _, slope in terms.slopes)):
            return True
        # Only an even derivative or a multiplier gives a mode a real rate, of either sign.
        rates = self.symbols.linear_terms(FEWEST_MODES).matrices[0, 0, :FEWEST_MODES]
        if np.abs(rates.real).max() > SLACK * np.abs(rates).max():
            rates = self.symbols.linear_terms(_PROBED_MODES).matrices[0, 0]
        return bool(rates.real.max() * self.duration > 1)

    def first_modes(self, data: Expansion, accuracy: float, aim: float) -> int:
        """Return the modes that hold data to an accuracy, and what is faint in it but may grow."""
        faint = data.count(HIDDEN_SHARE * aim) if self.may_amplify else 0
        has_end = 2 * faint <= len(data.tails)  # the modes of rough data have none
        # The harmonic of a short free wave could lie where neither solution shows its size.
        harmonics = 0 if self.symbols.terms.degree in (0, 1) else 2 * data.count(aim**0.5)
        return max(data.count(accuracy), self.fewest_modes, faint * has_end, harmonics)

    def sample_times(self) -> np.ndarray:
        """Return times t that show how the coefficients vary."""
        return np.array([self.start]) if self.symbols.equation.autonomous else self.stretches()[0]


def modal_problem(problem: Problem) -> ModalProblem:
    """Return a periodic problem as the basis takes it, or raise `Unsuitable`."""
    time = problem.case.time
    symbols = Symbols(problem.equation, problem.case.domain.interval)
    # A step that ends on a switch must still see the branch before it.
    early = ROUND_OFF * max(abs(time.start), abs(time.end), time.duration)
    exact = np.abs(problem.panels["t"].switches - time.start)
    switches = exact[exact > early] - early
    marks = np.union1d(np.setdiff1d(problem.time_marks, exact), [*switches, time.duration])
    narrowest = problem.panels["x"].needed.widths.min(initial=np.inf)
    modes = max(math.ceil(_MODES_A_PANEL * symbols.period / narrowest), FEWEST_MODES)
    after = {before: before + 2 * early for before in switches.tolist()}
    modal = ModalProblem(symbols, time.start, time.direction, marks, modes, switches=after)
    return replace(modal, least_norm=_forced_norm(modal)) if symbols.terms.is_forced else modal


def _forced_norm(modal: ModalProblem) -> float:
    """Return a share of the largest response from rest to the forcing of a stretch of time."""
    symbols = modal.symbols
    modes = modal.fewest_modes
    t, lengths = modal.stretches()
    rest = np.zeros((symbols.terms.fields, len(t), modes))
    forcing = np.nan_to_num(symbols.remainder(rest, points_for(symbols.terms, modes), t[:, None]))
    linear, to_rate = symbols.matrices(symbols.wavenumbers(modes))
    rates = np.abs(linear).max(axis=(1, 2)) + 1 / lengths[:, None]
    responses = np.einsum("kfo,otk->tfk", to_rate, forcing) / rates[:, None]
    least = _FORCED_SHARE * float(np.sqrt(energies(responses).sum(axis=1).max()))
    return least if np.isfinite(least) else 0.0


def check_mean(problem: Problem, symbols: Symbols, data: Expansion, accuracy: float) -> None:
    """Refuse data with a mean, if the form divides by k."""
    for index in sorted(symbols.needs_zero_mean):
        mean = data.modes[index, 0].real
        _, aliased = data.errors(1)
        if abs(mean) > accuracy * data.tails[0] + aliased:
            name = problem.equation.fields[index]
            raise InputError(
                f"The form {problem.equation.form.path.stem} divides by the wavenumber, so the "
                f"mean of {name} must be zero, and that of the initial data is {mean:.12g}. "
                "Subtract it."
            )
