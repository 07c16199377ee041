"""Many short runs of one equation, with all but their steps done in arrays.

Each has its own modes, steps and estimate, so its result does not depend on the others.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.errors import Interrupted, SolverError
from kdv_dolfinx.methods.fourier import records
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.signals import stop_requested
from kdv_dolfinx.spectral.kernel import ModalStates
from kdv_dolfinx.spectral.modal_problem import ModalProblem
from kdv_dolfinx.spectral.series import Expansion
from kdv_dolfinx.spectral.stepper import WORK_A_CALL, ModalStepper

MOST_MODES = 2**12
_MOST_WORK = 8 * WORK_A_CALL  # beside which the setting up of a run of its own costs little
_TRIES = 2
_RETRY_SHARE = 0.4  # of the goal, which a second try aims at


class Start(NamedTuple):
    """A member's data, as modes and by field and output point, and the error that it may have."""

    data: Expansion
    values: np.ndarray
    goal: float


class Finished(NamedTuple):
    """Members that have met their goals. Each array is indexed by member first.

    Attributes:
        places: Among the starts.
        values: By frame, field and point.
        series: By frame and series.
        gauges: By the gauges' times or else the frames', field and gauge.
    """

    places: np.ndarray
    values: np.ndarray
    series: np.ndarray
    gauges: np.ndarray
    estimates: np.ndarray


def finished_members(
    problem: Problem, modal: ModalProblem, starts: Sequence[Start]
) -> Iterator[Finished]:
    """Solve from each start. Those are left out that fail, take long or miss their goal twice.

    Of `problem` all is used but its initial data.
    """
    output = problem.case.output
    frames = output.frame_times.elapsed
    times = np.union1d(frames, (output.gauge_times or output.frame_times).elapsed)
    goals = np.array([start.goal for start in starts])
    aims = dict(enumerate(goals.tolist()))
    for _ in range(_TRIES):
        data = [starts[place].data for place in aims]
        steppers = ModalStepper.started(modal, data, list(aims.values()), MOST_MODES)
        by_modes = defaultdict(list)
        for place, stepper in zip(aims, steppers, strict=True):
            if samples := _sampled(stepper, times):
                largest = stepper.control.largest_norm
                by_modes[samples.modes.shape[-1]].append((place, samples, largest))
        tried = aims
        aims = {}
        for runs in by_modes.values():
            found = _recorded(problem, modal, times, runs)
            found.values[:, 0] = [starts[place].values for place in found.places]
            excesses = found.estimates / goals[found.places]
            if (is_met := excesses <= 1).any():
                yield found if is_met.all() else Finished(*(part[is_met] for part in found))
            for place, excess in zip(found.places.tolist(), excesses.tolist(), strict=True):
                if 1 < excess < np.inf:
                    aims[place] = tried[place] * _RETRY_SHARE / excess


def _sampled(stepper: ModalStepper, times: np.ndarray) -> ModalStates | None:
    """Return the samples at all times, of which the first is 0, unless the run is given up."""
    control = stepper.control
    parts = [stepper.present()]
    passed = 1
    while passed < len(times):
        try:
            parts.append(stepper.advance(times[passed:]))
        except SolverError:
            return None
        passed += len(parts[-1].sizes)
        if stop_requested():
            raise Interrupted
        work = control.steps * stepper.kernel.points
        if work > WORK_A_CALL / 2 and work * control.duration > _MOST_WORK * control.time:
            return None
    count = max(part.modes.shape[-1] for part in parts)
    modes = np.zeros((passed, *parts[0].modes.shape[1:-1], count), complex)
    first = 0
    for part in parts:
        modes[first : first + len(part.modes), ..., : part.modes.shape[-1]] = part.modes
        first += len(part.modes)
    return ModalStates(modes, np.concatenate([part.sizes for part in parts]))


def _recorded(
    problem: Problem,
    modal: ModalProblem,
    times: np.ndarray,
    runs: Sequence[tuple[int, ModalStates, float]],
) -> Finished:
    """Return the records of runs with as many modes, from their places, samples and norms."""
    output = problem.case.output
    places, each, largest = zip(*runs, strict=True)
    modes, sizes = map(np.array, zip(*each, strict=True))
    at_frames = times.searchsorted(output.frame_times.elapsed)
    flat = ModalStates(
        *(part[:, at_frames].reshape(-1, *part.shape[2:]) for part in (modes, sizes))
    )
    t = np.tile(output.frame_times.times, len(runs))
    values, series, errors = (
        part.reshape(len(runs), -1, *part.shape[1:])
        for part in records.frame_arrays(problem, modal.symbols, flat, t)
    )
    at_gauges = times.searchsorted((output.gauge_times or output.frame_times).elapsed)
    squares = np.zeros((len(runs), 2, 0))
    if output.gauge_times:
        squares = np.array([records.gauge_squares(problem, samples) for samples in each])
    estimates = [
        records.estimated_error(problem, *parts)
        for parts in zip(sizes[:, -1], errors[:, 1:], squares, largest, strict=True)
    ]
    gauges = records.at_gauges(problem, modes[:, at_gauges, 0])
    return Finished(
        np.array(places), values, series, gauges, np.maximum(estimates, problem.input_error)
    )
