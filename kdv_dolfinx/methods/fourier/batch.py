"""Many short runs of one form, with all but their steps done in arrays.

Each has its own modes, steps and estimate, so its result does not depend on the others.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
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
_RETRY_SHARE = 0.4  # of the goal, which a second try aims at


class Finished(NamedTuple):
    """Members that have reached the end. Each array is indexed by member first.

    Attributes:
        places: Among the members.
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
    problem: Problem, modal: ModalProblem, data: Expansion, goals: np.ndarray
) -> Iterator[Finished]:
    """Solve from each member's data. Those are left out that fail, take long or miss twice.

    Of `problem` neither the initial data nor the equation's numbers are used.
    """
    output = problem.case.output
    frames = output.frame_times.elapsed
    times = np.union1d(frames, (output.gauge_times or output.frame_times).elapsed)
    aims = goals.copy()
    places = np.arange(len(goals))
    for _ in ("first", "second"):
        by_modes = defaultdict(list)
        some = replace(modal, symbols=modal.symbols.of_members(places))
        for row, stepper in ModalStepper.each(some, data[places], aims[places], MOST_MODES):
            if parts := _sampled(stepper, times):
                count = max(part.modes.shape[-1] for part in parts)
                by_modes[count].append((places[row], parts, stepper.control.largest_norm))
        excesses = np.zeros(len(goals))
        for count, runs in by_modes.items():
            found = _recorded(problem, modal, times, count, runs)
            excesses[found.places] = found.estimates / goals[found.places]
            if (is_met := excesses[found.places] <= 1).any():
                yield found if is_met.all() else Finished(*(part[is_met] for part in found))
        if not len(places := np.flatnonzero((excesses > 1) & (excesses < np.inf))):
            return
        aims[places] *= _RETRY_SHARE / excesses[places]


def _sampled(stepper: ModalStepper, times: np.ndarray) -> list[ModalStates]:
    """Return the samples at all times, of which the first is 0; none if the run is given up."""
    control = stepper.control
    parts = [stepper.present()]
    passed = 1
    while passed < len(times):
        try:
            parts.append(stepper.advance(times[passed:]))
        except SolverError:
            return []
        passed += len(parts[-1].sizes)
        if stop_requested():
            raise Interrupted
        work = control.steps * stepper.kernel.points
        if work > WORK_A_CALL / 2 and work * control.duration > _MOST_WORK * control.time:
            return []
    return parts


def _recorded(
    problem: Problem,
    modal: ModalProblem,
    times: np.ndarray,
    count: int,
    runs: Sequence[tuple[int, list[ModalStates], float]],
) -> Finished:
    """Return the records of runs of `count` modes, from their places, samples and norms."""
    output = problem.case.output
    places, each, largest = zip(*runs, strict=True)
    parts = [part for own in each for part in own if len(part.sizes)]
    sizes = np.concatenate([part.sizes for part in parts]).reshape(len(runs), -1, 3)
    modes = np.zeros((len(runs) * len(times), 2, modal.symbols.terms.fields, count), complex)
    first = 0
    for part, _ in parts:
        modes[first : first + len(part), ..., : part.shape[-1]] = part
        first += len(part)
    modes = modes.reshape(len(runs), -1, *modes.shape[1:])
    at_frames = times.searchsorted(output.frame_times.elapsed)
    at_gauges = times.searchsorted((output.gauge_times or output.frame_times).elapsed)
    frames = ModalStates(modes[:, at_frames], sizes[:, at_frames])
    symbols = modal.symbols.of_members(np.array(places))
    values, series, errors = records.frame_arrays(
        problem, symbols, frames, output.frame_times.times
    )
    squares = records.gauge_squares(problem, ModalStates(modes, sizes))
    estimates = records.estimated_error(
        problem, sizes[:, -1], errors[:, 1:], squares, np.array(largest)
    )
    gauges = records.at_gauges(problem, modes[:, :, 0])[:, at_gauges]
    return Finished(
        np.array(places), values, series, gauges, np.maximum(estimates, problem.input_error)
    )
