"""From samples of the modes to frames and gauges, and to the estimate of their errors.

Where several members are taken at once, they are the first axis of every array.
"""

from typing import Any

import numpy as np

from kdv_dolfinx.adaptivity.goal import DIED_AWAY
from kdv_dolfinx.adaptivity.traces import largest_relative
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral import series
from kdv_dolfinx.spectral.fft import good_size
from kdv_dolfinx.spectral.kernel import CHECK_MODES, ModalStates
from kdv_dolfinx.spectral.symbols import Symbols

_MOST_IN_PHASE = 16  # more modes add up only in a peak so narrow that it soon passes a gauge


def frame_arrays(
    problem: Problem, symbols: Symbols, samples: ModalStates, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each frame's values, its series, and the root mean squares of its error and values."""
    modes = samples.modes[..., 0, :, :]
    sizes, shown, shared = (samples.sizes[..., column] for column in range(3))
    terms = symbols.terms
    grid = good_size(3 * modes.shape[-1])
    by_field = modes.reshape(-1, len(t), *modes.shape[-2:]).transpose(2, 1, 0, 3)
    _, densities = symbols.on_grid(
        terms.densities, terms.density_inputs, by_field, grid, t[:, None, None]
    )
    integrals = symbols.period / grid * densities.sum(axis=3).swapaxes(1, 2)
    numbers = dict(zip(problem.equation.invariants, integrals, strict=True))
    numbers.setdefault("l2_norm", symbols.period**0.5 * sizes)
    columns = [numbers[name].reshape(sizes.shape) for name in problem.series_names]
    points = problem.case.output.points
    values = series.on_points(modes, points)
    if points < 2 * modes.shape[-1]:  # so few points have their own norm
        sizes = _root_mean_squares(values)
        shown = _root_mean_squares(series.on_points(samples.modes[..., 1, :, :], points))
    return values, np.stack(columns, -1), np.stack([np.hypot(shown, shared), sizes], -1)


def _root_mean_squares(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(values).mean(axis=-1).sum(axis=-1))


def at_gauges(problem: Problem, modes: np.ndarray) -> np.ndarray:
    """Return the values there, with the gauges in place of the modes."""
    domain = problem.case.domain
    if not (gauges := problem.case.output.gauges):
        return np.empty((*modes.shape[:-1], 0))
    phases = (np.array(gauges) - domain.interval[0]) / domain.length
    waves = np.exp(2j * np.pi * np.outer(np.arange(modes.shape[-1]), phases))
    return 2 * (modes @ waves).real - modes[..., :1].real


def gauge_squares(problem: Problem, samples: ModalStates) -> np.ndarray:
    """Return the sums of squares of each gauge's values, and of their errors."""
    squares = np.square(at_gauges(problem, samples.modes))
    # The check shows an error's size better than its phase, so its whole envelope counts.
    squares[..., 1, :, :] += np.square(at_gauges(problem, 1j * samples.modes[..., 1, :, :]))
    squares = squares.sum(axis=(-4, -2))
    # At one point the modes that both solutions lack may add up, as many as the tail has.
    lacking = min((1 - 1 / CHECK_MODES) * samples.modes.shape[-1], _MOST_IN_PHASE)
    squares[..., 1, :] += 2 * lacking * np.square(samples.sizes[..., 2:]).sum(axis=-2)
    return squares


def estimated_error(
    problem: Problem, end: np.ndarray, frames: np.ndarray, gauges: np.ndarray, largest: Any
) -> np.ndarray:
    """Return the largest relative error of the end, of any frame and of any gauge's record.

    Args:
        end: The end's row of `ModalStates.sizes`.
        frames: The last of `frame_arrays`, for the frames after the first.
        gauges: The `gauge_squares` of the whole run.
        largest: The largest root mean square that the run had.
    """
    size, shown, shared = end.T
    size = np.where(size < DIED_AWAY * largest, largest, size)
    estimate = np.hypot(shown, shared) / (size + (size == 0))
    estimate = np.maximum(estimate, largest_relative(frames[..., 0], frames[..., 1], largest))
    if gauge_times := problem.case.output.gauge_times:
        levels, errors = np.sqrt(gauges / len(gauge_times.times)).swapaxes(0, -2)
        estimate = np.maximum(estimate, largest_relative(errors, levels, largest))
    return estimate
