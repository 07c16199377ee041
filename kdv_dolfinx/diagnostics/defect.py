"""Find whether an exact solution satisfies the equation, by putting it in.

The defect is approximated twice, with other differences in time and with fewer terms in x. It
counts only where the two agree, so round-off, truncation and kinks raise no alarm.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from kdv_dolfinx.constants import ROUND_OFF
from kdv_dolfinx.diagnostics.conservation import completed
from kdv_dolfinx.polynomials.breaks import breaks
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.collocation import PseudospectralResidual
from kdv_dolfinx.problem.linear_part import eliminated, linearisation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.symbolic.markers import jets_of

# From samples of u and u_t, and the share of terms to keep, to values by equation, cell and point.
type Residual = Callable[[np.ndarray, float], np.ndarray]

_NODES = chebyshev.chebpts1(17)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_INNER = _NODES[4:-4]  # where a polynomial's derivatives are most accurate
_MERGED = 8  # panels of the fit, in a wider one
_POINTS = 128, 2**16  # the fewest and the most, of a Fourier grid
_CHANGE = 1e-5  # of the waves, over the longer difference in time; less over a run is no defect
_CHECK = 0.01, 0.8  # the shares of that difference, and of the terms, in the second approximation
_AGREEMENT = 0.1
_LEAST_DEFECT = 3e-3


def relative_defect(problem: Problem, time: float) -> float:
    """Return by which share the exact solution's u_t misses the equation's, or 0 if by little."""
    weak = problem.equation.weak
    start = problem.exact(time)
    if not start.norm() or weak.file.has_integral:  # rotation needs the line beyond the ends
        return 0.0
    is_local = not weak.is_nonlocal and eliminated(weak) is not None
    has_jump = len(breaks(start, 0)) > 0
    is_smooth = _is_smooth(start)
    # The fit's own panels resolve every wave, and wider ones have less round-off.
    meshes = np.union1d(start.nodes[::_MERGED], start.nodes[-1]), start.nodes
    for nodes in meshes if is_local and (is_smooth or has_jump) else ():
        x = nodes[:-1, None] + np.diff(nodes)[:, None] * (_NODES + 1) / 2
        residual = functools.partial(_on_panels, problem, time, nodes)
        if defect := _defect(problem, time, x.ravel(), residual):
            return defect
    if has_jump:  # which has no u_t
        return 0.0
    interval = _around_waves(start.derivative()) if is_local else problem.case.domain.interval
    wanted = len(_NODES) * np.ptp(interval) / start.widths.min() if is_smooth else np.inf
    points = 1 << int(np.clip(wanted, *_POINTS) - 1).bit_length()
    grid = PseudospectralResidual(problem.equation, interval, points)
    whole = functools.partial(_on_grid, grid, time)
    defect = _defect(problem, time, grid.x, whole) if is_smooth and not is_local else 0.0
    # Long waves bear a longer difference, which the noise of single precision spoils less.
    weak_form = _against_long_waves(grid, start, whole)
    return defect or _defect(problem, time, grid.x, weak_form, 10 * _CHANGE)


def _is_smooth(u: Piecewise) -> bool:
    """At a peak, and in a spline, the higher derivatives mean nothing point by point."""
    noise = ROUND_OFF * u.peak()  # a polynomial's last derivatives vary only by round-off
    for _ in range(3):
        slope = u.derivative()
        noise *= 2 * u.degree**2 / u.widths.max()  # by Markov's inequality
        if np.ptp(slope.ends(), axis=(1, 2)).max() > noise and len(breaks(u, 1)):
            return False
        u = slope
    return True


def _around_waves(slope: Piecewise) -> tuple[float, float]:
    """Return the stretch whose middle third holds nearly all slopes, within the interval."""
    nodes = slope.nodes
    energy = slope.squares(nodes).cumsum()
    first, last = energy.searchsorted(energy[-1] * np.array([_AGREEMENT**2, 1 - _AGREEMENT**2]))
    width = nodes[last + 1] - nodes[first]
    return max(nodes[first] - width, nodes[0]), min(nodes[last + 1] + width, nodes[-1])


def _against_long_waves(grid: PseudospectralResidual, u: Piecewise, whole: Residual) -> Residual:
    """Return the weak form, tested with the wavenumbers that hold nearly all of the waves.

    Only that sets a peak's speed, and no faint, fast ripple hides a defect in it. The test
    functions vanish to a high order at the ends, where the data need not be periodic.
    """
    window = np.sin(np.linspace(0, np.pi, len(grid.x), endpoint=False)) ** 8
    values = u(grid.x)
    waves = window * (values - np.average(values, axis=1, weights=window, keepdims=True))
    energy = np.square(np.abs(grid.modes(waves))).sum(axis=0).cumsum()
    count = 1 + energy.searchsorted((1 - _AGREEMENT**2) * energy[-1])
    return lambda *given: grid.modes(window * grid.values(whole(*given)))[..., :count]


def _on_panels(
    problem: Problem, time: float, nodes: np.ndarray, samples: np.ndarray, share: float
) -> np.ndarray:
    equation = problem.equation
    count = len(equation.fields)
    halves = np.diff(nodes)[:, None] / 2
    terms = samples.reshape(2 * count, -1, len(_NODES)) @ _TO_SERIES[:, : int(share * len(_NODES))]
    pdes = linearisation(equation.weak).equations
    jets = {}
    for jet in jets_of(pdes, equation.weak.u[:count] + equation.weak.u_t[:count]):
        series = chebyshev.chebder(terms[jet.field].T, jet.order)
        jets[jet.leaf] = chebyshev.chebval(_INNER, series) / halves**jet.order
    x = nodes[:-1, None] + halves * (_INNER + 1)
    return equation.evaluate(pdes, x, time, jets) * np.sqrt(halves)


def _on_grid(
    grid: PseudospectralResidual, time: float, samples: np.ndarray, share: float
) -> np.ndarray:
    if share < 1:  # from every other sample, so that aliasing at a peak counts as noise
        samples = samples * np.resize([2, 0], len(grid.x))
    fields, rates = grid.modes(samples) * (grid.k < share * grid.k[-1] / 2)
    has_auxiliary = bool(grid.equation.form.auxiliary)
    state = completed(grid, fields, time) if has_auxiliary else np.r_[fields, rates]
    state[len(state) // 2 :][: len(rates)] = rates
    return grid.residual(state, time)[: len(rates), None]


def _defect(
    problem: Problem, time: float, x: np.ndarray, residual: Residual, aim: float = _CHANGE
) -> float:
    clock = problem.case.time
    u = problem.exact_values(x, time)
    waves = u - u.mean(axis=1, keepdims=True)
    height = max(np.abs(waves).max(), _CHANGE * np.abs(u).max())  # a level's waves are round-off

    def rates(step: float) -> np.ndarray:
        later = time + clock.direction * step
        return (problem.exact_values(x, later) - u) / (later - time)

    with np.errstate(all="ignore"):
        step = clock.duration / np.e**2  # which is no whole number of laps
        while (change := step * np.abs(u_t := rates(step)).max() / height) > 2 * aim:
            step *= aim / change
        defect, still, slow = (residual(np.array([u, r]), 1.0) for r in (u_t, 0 * u, waves))
        check = residual(np.array([u, rates(_CHECK[0] * step)]), _CHECK[1])
        parts = defect, defect - check, defect - still, still, (slow - still) / clock.duration
        size, noise, given, needed, least = np.linalg.norm(np.linalg.norm(parts, axis=1), axis=2)
    found = np.linalg.norm(size[noise < _AGREEMENT * size])
    is_known = noise < _AGREEMENT * np.maximum(size, given)
    given, needed, least = (np.linalg.norm(each[is_known]) for each in (given, needed, least))
    total = max(given, needed)
    return float(found / total) if found > max(_LEAST_DEFECT * total, _CHANGE * least) else 0.0
