"""Many short runs of one form, with all but their steps done in arrays.

Each has its own modes, steps and estimate, so its result does not depend on the others.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from kdv_dolfinx.errors import Interrupted, SolverError
from kdv_dolfinx.limits import CACHED_VALUES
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


class Batch:
    """The results of some members, each indexed by member first.

    Of the problem, neither the initial data nor the equation's numbers are used.

    Attributes:
        values: By frame, field and point.
        series: By frame and series.
        gauges: By the gauges' times or else the frames', field and gauge.
        is_done: Whether the member has met its goal. If not, the rest means nothing.
    """

    def __init__(self, problem: Problem, modal: ModalProblem, members: int) -> None:
        self._problem = problem
        self._modal = modal
        output = problem.case.output
        frames = output.frame_times.elapsed
        gauge_times = (output.gauge_times or output.frame_times).elapsed
        self._times = np.union1d(frames, gauge_times)
        self._at_frames = self._times.searchsorted(frames)
        self._at_gauges = self._times.searchsorted(gauge_times)
        fields = modal.symbols.terms.fields
        self.values = np.empty((members, len(frames), fields, output.points))
        self.series = np.empty((members, len(frames), len(problem.series_names)))
        self.gauges = np.empty((members, len(gauge_times), fields, len(output.gauges)))
        self.estimates = np.empty(members)
        self.is_done = np.zeros(members, bool)

    def solve(self, places: np.ndarray, data: Expansion, goals: np.ndarray) -> None:
        """Solve some members. Those that miss their goal get one more try."""
        excesses = self._try(places, data, goals) / goals
        self.is_done[places] = excesses <= 1
        if len(rows := np.flatnonzero((excesses > 1) & (excesses < np.inf))):
            aims = _RETRY_SHARE * goals[rows] / excesses[rows]
            self.is_done[places[rows]] = self._try(places[rows], data[rows], aims) <= goals[rows]

    def _try(self, places: np.ndarray, data: Expansion, aims: np.ndarray) -> np.ndarray:
        """Return the estimates, which are infinite for members that fail or take long."""
        modal = replace(self._modal, symbols=self._modal.symbols.of_members(places))
        by_modes = defaultdict(list)
        for row, stepper in ModalStepper.each(modal, data, aims, MOST_MODES):
            if parts := _sampled(stepper, self._times):
                count = max(part.modes.shape[-1] for part in parts)
                by_modes[count].append((places[row], parts, stepper.control.largest_norm))
        self.estimates[places] = np.inf
        for count, runs in by_modes.items():
            for chunk in itertools.batched(
                runs, math.ceil(CACHED_VALUES / count / len(self._times))
            ):
                some, parts, largest = zip(*chunk, strict=True)
                self._record(np.array(some), self._joined(parts, count), np.array(largest))
        return self.estimates[places]

    def _joined(self, runs: tuple[list[ModalStates], ...], count: int) -> ModalStates:
        """Return the samples by member and time, with so many modes."""
        parts = [part for own in runs for part in own]
        sizes = np.concatenate([part.sizes for part in parts])
        modes = np.zeros((len(sizes), 2, self._modal.symbols.terms.fields, count), complex)
        first = 0
        for part, _ in parts:
            modes[first : first + len(part), ..., : part.shape[-1]] = part
            first += len(part)
        return ModalStates(
            *(each.reshape(len(runs), -1, *each.shape[1:]) for each in (modes, sizes))
        )

    def _record(self, places: np.ndarray, samples: ModalStates, largest: np.ndarray) -> None:
        problem = self._problem
        frames = ModalStates(*(part[:, self._at_frames] for part in samples))
        symbols = self._modal.symbols.of_members(places)
        t = problem.case.output.frame_times.times
        self.values[places], self.series[places], errors = records.frame_arrays(
            problem, symbols, frames, t
        )
        self.gauges[places] = records.at_gauges(problem, samples.modes[:, :, 0])[:, self._at_gauges]
        squares = records.gauge_squares(problem, samples)
        end = samples.sizes[:, -1]
        estimates = records.estimated_error(problem, end, errors[:, 1:], squares, largest)
        self.estimates[places] = np.maximum(estimates, problem.input_error)


def _sampled(stepper: ModalStepper, times: np.ndarray) -> list[ModalStates]:
    """Return the samples at all times; none if the run is given up."""
    control = stepper.control
    parts = []
    while len(times):
        try:
            parts.append(stepper.advance(times))
        except SolverError:
            return []
        times = times[len(parts[-1].sizes) :]
        if stop_requested():
            raise Interrupted
        work = control.steps * stepper.kernel.points
        if work > WORK_A_CALL / 2 and work * control.duration > _MOST_WORK * control.time:
            return []
    return parts
