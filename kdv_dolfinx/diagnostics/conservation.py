"""Which of a run's invariants its problem conserves, so that their change is an error.

Forcing, damping and coefficients that vary all change some. The equation itself is asked: the
rate of each invariant is found for one smooth function that is no special case.
"""

import math

import numpy as np

from kdv_dolfinx.constants import SECOND_ORDER_STEP
from kdv_dolfinx.problem.boundaries.walls import is_even
from kdv_dolfinx.problem.collocation import PseudospectralResidual
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import SAMPLE_PHASES, Problem
from kdv_dolfinx.symbolic.decomposition import cell_integrand
from kdv_dolfinx.symbolic.markers import depends_on_x, jets_of

_POINTS = 64  # on which products of the modes below have no aliasing
_POINTS_FOR_COEFFICIENTS = 4096
_MODES = np.array([0.43, 0.31 + 0.17j, -0.13 + 0.22j, 0.11 - 0.07j])
_CONSERVED = 1e-8  # of the integral of the magnitude of the density's rate
_MOST_TIMES = 12
_MOST_SWEEPS = 40  # for the rates, where their coefficient varies
_SOLVED = 1e-12
_MOST_KNOWN = 256

_known: dict[object, list[str]] = {}


def conserved(problem: Problem) -> list[str]:
    """Return the names of the invariants that the continuous problem keeps constant."""
    case = problem.case
    equation = problem.equation
    if case.manufactured or any(end.kind != "wall" for end in case.ends):
        return []  # anything may be forced, or flow through an end
    size = problem.initial.norm() / case.domain.length**0.5 or 1.0
    # A sweep over the data asks the same of the same equation again and again.
    key = equation.weak, *equation.numbers, case.domain.interval, round(math.log2(size))
    if equation.tables or not equation.autonomous or key not in _known:
        if len(_known) >= _MOST_KNOWN:
            _known.clear()
        _known[key] = _conserved(problem, size)
    # The flux of an even density is odd, so it vanishes at a wall.
    forms = equation.weak.invariants if case.ends else {}
    odd = [n for n in forms if not is_even(equation, cell_integrand(forms[n]), equation.form.odd)]
    return [name for name in _known[key] if name not in odd]


def _conserved(problem: Problem, size: float) -> list[str]:
    case = problem.case
    equation = problem.equation
    if case.domain.weight:
        equation = Equation(case.changed({"domain.weight": "none"}))
    weak = equation.weak
    densities = {name: cell_integrand(form) for name, form in weak.invariants.items()}
    densities.setdefault("l2_norm", sum(u * u for u in weak.u[: len(equation.fields)]))
    varies = depends_on_x(cell_integrand(weak.unforced), *densities.values())
    points = _POINTS_FOR_COEFFICIENTS if varies else _POINTS
    grid = PseudospectralResidual(equation, case.domain.interval, points)
    fields = np.zeros((len(equation.fields), len(grid.k)), complex)
    phases = np.outer(range(len(fields)), range(len(_MODES))) ** 2
    fields[:, : len(_MODES)] = size * _MODES * np.exp(1j * phases)
    jets = jets_of(densities.values(), weak.u + weak.u_t)

    def on_grid(modes: np.ndarray, t: float) -> np.ndarray:
        return grid.on_grid([*densities.values()], jets, completed(grid, modes, t), points, t)[1]

    is_kept = np.ones(len(densities), bool)
    with np.errstate(all="ignore"):
        for t in _times(problem):
            rates = completed(grid, fields, t)[len(weak.u) :][: len(fields)]
            scale = np.linalg.norm(fields) / (np.linalg.norm(rates) or 1)
            longest = math.inf if equation.autonomous else case.time.duration
            step = SECOND_ORDER_STEP * min(float(scale), longest)
            after = on_grid(fields + step * rates, t + step)
            before = on_grid(fields - step * rates, t - step)
            round_off = np.spacing(np.abs(after).max(axis=1)) * points**0.5
            change = after - before
            is_kept &= abs(change.sum(axis=1)) <= _CONSERVED * abs(change).sum(axis=1) + round_off
    return [name for name, kept in zip(densities, is_kept, strict=True) if kept]


def _times(problem: Problem) -> np.ndarray:
    time = problem.case.time
    if problem.equation.autonomous:
        return np.array([time.start])
    marks = np.union1d(problem.time_marks, np.multiply(SAMPLE_PHASES, time.duration))
    middles = (marks[1:] + marks[:-1]) / 2
    return time.at(middles[:: len(middles) // _MOST_TIMES + 1])


def completed(grid: PseudospectralResidual, fields: np.ndarray, t: float) -> np.ndarray:
    """Return the state with these fields: their rates and the auxiliary fields are solved for."""
    count = len(grid.equation.weak.u)
    state = np.zeros((2 * count, len(grid.k)), complex)
    state[: len(fields)] = fields
    unknown = grid.equation.weak.unknowns
    matrices = np.nan_to_num(grid.mean_symbol(state, t, grid.k)[:, :, unknown])
    inverse = np.where(matrices, 1 / matrices, 0) if count == 1 else np.linalg.pinv(matrices)
    for _ in range(_MOST_SWEEPS):
        correction = np.einsum("kij,jk->ik", inverse, grid.residual(state, t))
        state[unknown] -= correction
        if not np.linalg.norm(correction) > _SOLVED * np.linalg.norm(state[unknown]):
            break
    return state
