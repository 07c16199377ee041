"""What a problem asks of the Fourier basis, and whether the basis can serve it."""

import itertools

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral.kernel import points_for
from kdv_dolfinx.spectral.series import Expansion, energies
from kdv_dolfinx.spectral.stepper import FEWEST_MODES, Course
from kdv_dolfinx.spectral.symbols import Symbols

_SEEN = 0.01  # of a coefficient's variation, which the coarsest grid may miss
_MOST_PROFILE_MODES = 2**13
_FORCED_SHARE = 0.1  # of the response to forcing: errors in a far smaller u do not matter
_FEWEST_RESPONSES, _MOST_RESPONSES = 8, 64
_WITHIN = 0.618  # of a stretch of time, where its forcing is taken


def course_of(problem: Problem) -> Course:
    """Return a periodic problem's course, or raise `Unsuitable`."""
    time = problem.case.time
    symbols = Symbols(problem.equation, problem.case.domain.interval)
    marks, modes = np.append(problem.time_marks, time.duration), FEWEST_MODES
    for profile, _ in problem.profiles:
        accuracy = _SEEN * profile.wave_share()
        modes = max(modes, Expansion.of(profile, accuracy, _MOST_PROFILE_MODES).count(accuracy))
    least = _forced_norm(problem, symbols, modes) if symbols.terms.is_forced else 0.0
    return Course(symbols, time.start, time.direction, marks, modes, least)


def _forced_norm(problem: Problem, symbols: Symbols, modes: int) -> float:
    """Return a share of the largest response from rest to the forcing of a stretch of time."""
    time, terms = problem.case.time, symbols.terms
    edges = np.union1d(np.linspace(0, time.duration, _FEWEST_RESPONSES + 1), problem.time_marks)
    starts, ends = np.array(list(itertools.pairwise(edges))[:: len(edges) // _MOST_RESPONSES + 1]).T
    t, rest = (
        time.at(starts + _WITHIN * (ends - starts)),
        np.zeros((terms.fields, len(ends), modes)),
    )
    forcing = np.nan_to_num(symbols.remainder(rest, points_for(terms, modes), t[:, None]))
    linear, to_rate = symbols.matrices(symbols.wavenumbers(modes))
    rates = np.abs(linear).max(axis=(1, 2)) + 1 / (ends - starts)[:, None]
    responses = np.einsum("kfo,otk->tfk", to_rate, forcing) / rates[:, None]
    least = _FORCED_SHARE * float(np.sqrt(energies(responses).sum(axis=1).max()))
    return least if np.isfinite(least) else 0.0


def check_mean(problem: Problem, symbols: Symbols, data: Expansion, accuracy: float) -> None:
    """Refuse data with a mean, if the form divides by k."""
    for field in sorted(symbols.needs_zero_mean):
        mean, (_, aliased) = data.modes[field, 0].real, data.errors(1)
        if abs(mean) > accuracy * data.tails[0] + aliased:
            name = problem.equation.fields[field]
            raise InputError(
                f"The form {problem.equation.form.path.stem} divides by the wavenumber, so the "
                f"mean of {name} must be zero, and that of the initial data is {mean:.12g}. "
                "Subtract it."
            )
