"""From samples of the modes to frames and gauges, and to the estimate of their errors."""

import math
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.adaptivity.goal import DIED_AWAY
from kdv_dolfinx.adaptivity.traces import largest_relative
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral import series
from kdv_dolfinx.spectral.fft import good_size
from kdv_dolfinx.spectral.kernel import CHECK_MODES, ModalStates
from kdv_dolfinx.spectral.symbols import Symbols


class FrameArrays(NamedTuple):
    """Frames, each indexed first by its sample.

    Attributes:
        errors: The root mean squares over the output points of the error and of the values.
    """

    values: np.ndarray
    series: np.ndarray
    errors: np.ndarray


_MOST_IN_PHASE = 16  # more modes add up only in a peak so narrow that it soon passes a gauge


def frame_arrays(
    problem: Problem, symbols: Symbols, samples: ModalStates, t: np.ndarray
) -> FrameArrays:
    modes = samples.modes[:, 0]
    sizes, shown, shared = samples.sizes.T
    terms = symbols.terms
    grid = good_size(3 * modes.shape[-1])
    _, densities = symbols.on_grid(
        terms.densities, terms.density_inputs, modes.swapaxes(0, 1), grid, t[:, None]
    )
    integrals = symbols.period / grid * densities.sum(axis=2)
    numbers = dict(zip(problem.equation.invariants, integrals, strict=True))
    numbers.setdefault("l2_norm", symbols.period**0.5 * sizes)
    points = problem.case.output.points
    values = series.on_points(modes, points)
    if points < 2 * modes.shape[-1]:  # so few points have their own norm
        sizes = _root_mean_squares(values)
        shown = _root_mean_squares(series.on_points(samples.modes[:, 1], points))
    return FrameArrays(
        values,
        np.array([numbers[name] for name in problem.series_names]).T,
        np.array([np.hypot(shown, shared), sizes]).T,
    )


def _root_mean_squares(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(values).mean(axis=2).sum(axis=1))


def at_gauges(problem: Problem, modes: np.ndarray) -> np.ndarray:
    """Return the values there, with the gauges in place of the modes."""
    domain = problem.case.domain
    phases = (np.array(problem.case.output.gauges) - domain.interval[0]) / domain.length
    return series.at_phases(modes, phases)


def gauge_squares(problem: Problem, samples: ModalStates) -> np.ndarray:
    """Return the sums of squares of each gauge's values, and of their errors."""
    squares = np.square(at_gauges(problem, samples.modes)).sum(axis=(0, 2))
    # At one point the modes that both solutions lack may add up, as many as the tail has.
    lacking = min((1 - 1 / CHECK_MODES) * samples.modes.shape[-1], _MOST_IN_PHASE)
    squares[1] += 2 * lacking * np.square(samples.sizes[:, 2]).sum()
    return squares


def estimated_error(
    problem: Problem, end: np.ndarray, frames: np.ndarray, gauges: np.ndarray, largest: float
) -> float:
    """Return the largest relative error of the end, of any frame and of any gauge's record.

    Args:
        end: The end's row of `ModalStates.sizes`.
        frames: The `errors` of the frames after the first.
        gauges: The `gauge_squares` of the whole run.
        largest: The largest root mean square that the run had.
    """
    size, shown, shared = end.tolist()
    at_end = math.hypot(shown, shared) / ((largest if size < DIED_AWAY * largest else size) or 1)
    estimate = max(at_end, largest_relative(frames[:, 0], frames[:, 1], largest))
    if gauge_times := problem.case.output.gauge_times:
        levels, errors = np.sqrt(gauges / len(gauge_times.times))
        estimate = max(estimate, largest_relative(errors, levels, largest))
    return estimate
