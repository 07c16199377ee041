"""Advance an equation in a Fourier basis, with modes that follow the solution."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from kdv_dolfinx.constants import HIDDEN_SHARE
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.spectral.fft import good_size
from kdv_dolfinx.spectral.kernel import ORDER, Control, Kernel, ModalStates, Status, points_for
from kdv_dolfinx.spectral.modal_problem import ModalProblem
from kdv_dolfinx.spectral.semilinear import Semilinear, linearised
from kdv_dolfinx.spectral.series import Expansion, energies

# Shares of the error that is aimed at.
_STEP_SHARE = 0.08  # for the first neglected term of a step
_TAIL_SHARE = 0.6  # for the modes that are not active
DATA_SHARE = 0.15  # likewise, at the start
_IDLE_SHARE = 0.15
_TARGET_SHARE = 0.45  # for the distance between the answer and the check, at the end
_LOOSEST_FOR_STEPS = 1e-3  # with longer steps the check errs as the answer does
FEWEST_STEPS = 64  # of a run, which leave room for errors later
WORK_A_CALL = 2**21  # points times steps: under 10 ms
_GROWTH = 1.07  # of the modes
_SHRINKAGE = 0.8
_MOST_SHRINKAGE = 0.4  # at once, since the truncation beyond the new modes is not known yet
_WORK_BEFORE_SHRINKING = 2**19
_STEPS_BEFORE_SHRINKING = 30
_PATIENCE = 3  # times longer before shrinking, each time that a shrunk grid had to grow again
_HELD_STEPS = ORDER + 3
_STEPS_A_STRETCH = 8  # at least, between two marks
_LEAST_SCALE = 1e-150  # as in review.h
_VANISHED = 1e-13  # of the largest norm
_LINEARISATION = ("slopes", "spreads", "speeds", "free_share")
_PROGRESS = (  # the members of Control that a snapshot holds
    "measured_norm time time_lost step longest_taken norm distance hidden tail upper largest_norm "
    "largest_truncation largest_risk steering window_time window_error order known steps "
    "even_steps held_steps is_ramping is_cautious uneven_error"
)


class ModalStepper:
    """The answer and its check, as they advance. `started` and `restored` make one."""

    def __init__(
        self, modal: ModalProblem, equation: Semilinear, aim: float, most_modes: int
    ) -> None:
        self.modal = modal
        self.equation = equation
        self._aim = aim
        self._most_modes = most_modes
        self.control = Control(
            allowance=_STEP_SHARE * min(aim, _LOOSEST_FOR_STEPS),
            duration=modal.duration,
            steering=1,
            varies_in_time=not modal.symbols.equation.autonomous,
        )
        self._changed_at = 0
        self._reversals = 0
        self._has_shrunk = False
        self.steer_toward(aim)

    def steer_toward(self, error: float) -> None:
        """Let the steps' bound follow the measured error, so that it ends below this."""
        self.control.target = _TARGET_SHARE * min(error, _LOOSEST_FOR_STEPS)

    @classmethod
    def started(
        cls, modal: ModalProblem, data: Sequence[Expansion], aims: Sequence[float], most_modes: int
    ) -> list["ModalStepper"]:
        """Return a stepper at each of several data. None depends on the others."""
        symbols = modal.symbols
        by_grid = defaultdict(list)
        for place, (each, aim) in enumerate(zip(data, aims, strict=True)):
            modes = modal.first_modes(each, DATA_SHARE * aim, aim)
            by_grid[points_for(symbols.terms, min(modes, most_modes))].append(place)
        steppers = {}
        for points, places in by_grid.items():
            first = np.array([data[place].first(points // 3) for place in places])
            equations = linearised(symbols, first, points, modal.start)
            for place, fields, equation in zip(places, first, equations, strict=True):
                if not symbols.equation.autonomous:
                    equation.measure(fields, points, modal.sample_times())
                steppers[place] = cls(modal, equation, aims[place], most_modes)
                steppers[place]._begin(data[place], points)
        return [steppers[place] for place in range(len(data))]

    def _kernel(self, points: int) -> Kernel:
        return Kernel(self.equation, self.modal.start, self.modal.duration, points)

    def _begin(self, data: Expansion, points: int) -> None:
        control = self.control
        self._data = data
        self.kernel = self._kernel(points)
        self.kernel.begin(data.first(self.kernel.modes))
        control.norm = data.tails[0]
        control.measured_norm = max(control.norm, self.modal.least_norm, _LEAST_SCALE)
        left_out, aliased = data.errors(self.kernel.modes)
        control.left_out = left_out / control.measured_norm
        control.aliased = aliased / control.measured_norm
        self._note_first_modes(self.kernel.modes)

    def _note_first_modes(self, count: int) -> None:
        self._first_modes = count
        rates = self.equation.modes(count).symbol[:, count - 1].real.tolist()
        self.control.data_decay = min(max(rates), 0)

    def present(self) -> ModalStates:
        """Return the one sample at the time that was reached."""
        return self.kernel.present(self.control)

    def answer(self) -> np.ndarray:
        """Return that sample's answer, by field and mode."""
        return self.present().modes[0, 0]

    def advance(self, times: np.ndarray, until: float = math.inf) -> ModalStates:
        """Take steps for some milliseconds, and return the samples at the times that they pass."""
        control = self.control
        marks = self.modal.marks
        if after := self.modal.switches.get(control.time):
            # N's past says nothing of its next branch. The next step makes up for the gap.
            control.time_lost = after - control.time
            control.time = after
            control.known = 0
        while True:
            ahead = marks.searchsorted(control.time, "right")
            stretch = marks[ahead] - (marks[ahead - 1] if ahead else 0)
            control.longest = min(control.duration / FEWEST_STEPS, stretch / _STEPS_A_STRETCH)
            self._set_bounds()
            steps = max(WORK_A_CALL // self.kernel.points, 1)
            status, samples = self.kernel.march(control, min(marks[ahead], until), steps, times)
            if status is Status.COLLAPSED:
                t = self.modal.start + self.modal.direction * control.time
                raise SolverError(
                    f"The step fell to round-off near t = {t:.6g}. Look for a solution or a "
                    "coefficient that is not finite there, or for an equation that is ill-posed."
                )
            if status not in (Status.REACHED, Status.PAUSED):
                self._regrid(status)
            if control.steps:
                return samples

    def _set_bounds(self) -> None:
        control = self.control
        active = self.kernel.active_modes
        control.least_norm = max(self.modal.least_norm, _VANISHED * control.largest_norm)
        control.most_tail = _TAIL_SHARE * self._aim if active < self._most_modes else math.inf
        stay = max(_STEPS_BEFORE_SHRINKING, _WORK_BEFORE_SHRINKING / self.kernel.points)
        has_stayed = control.steps - self._changed_at >= stay * _PATIENCE**self._reversals
        can_shrink = has_stayed and _SHRINKAGE * active >= self.modal.fewest_modes
        share = HIDDEN_SHARE if self.modal.may_amplify else _IDLE_SHARE
        control.idle_tail = share * self._aim if can_shrink else 0.0

    def _fewer_modes(self) -> float:
        modes = self.kernel.active_modes
        tails = np.cumsum(energies(self.answer())[::-1])
        needed = int(np.count_nonzero(tails > (self.control.idle_tail * self.control.norm) ** 2))
        fewest = max(self.modal.fewest_modes, _MOST_SHRINKAGE * modes)
        return min(max(needed, fewest), _SHRINKAGE * modes)

    def _regrid(self, status: Status) -> None:
        control = self.control
        old = self.kernel
        points = old.points
        if status is Status.MORE_MODES:
            modes = min(_GROWTH * old.active_modes, self._most_modes)
            points = points_for(self.modal.symbols.terms, modes)
            if not control.steps:
                return self._begin(self._data, points)
            control.held_steps = _HELD_STEPS
        elif status is Status.FEWER_MODES:
            points = points_for(self.modal.symbols.terms, self._fewer_modes())
        else:
            self.equation.measure(self.answer(), points, self.modal.sample_times())
            control.measured_norm = max(control.norm, control.least_norm, _LEAST_SCALE)
        self.kernel = self._kernel(points)
        dropped = self.kernel.take_over(old)
        control.dropped = math.hypot(control.dropped, dropped / control.measured_norm)
        if points != old.points:
            has_shrunk = points < old.points
            self._reversals += self._has_shrunk and not has_shrunk
            self._changed_at = control.steps
            self._has_shrunk = has_shrunk
        return None

    def snapshot(self) -> dict[str, Any]:
        control = self.control
        return {
            "points": self.kernel.points,
            **self.kernel.stored(),
            **{name: getattr(control, name) for name in _PROGRESS.split()},
            "age": list(control.age),
            **{name: getattr(self.equation, name) for name in _LINEARISATION},
            "lost": [control.left_out, control.aliased, control.dropped],
            "first_modes": self._first_modes,
            "changed_at": self._changed_at,
            "reversals": self._reversals,
            "has_shrunk": self._has_shrunk,
        }

    @classmethod
    def restored(
        cls, modal: ModalProblem, saved: dict[str, Any], aim: float, most_modes: int
    ) -> "ModalStepper":
        """Return the stepper of a snapshot."""
        equation = Semilinear(modal.symbols, *(saved[name] for name in _LINEARISATION))
        self = cls(modal, equation, aim, most_modes)
        control = self.control
        for name in _PROGRESS.split():
            setattr(control, name, saved[name])
        control.age[:] = saved["age"]
        control.left_out, control.aliased, control.dropped = saved["lost"]
        self._note_first_modes(saved["first_modes"])
        self._changed_at = saved["changed_at"]
        self._reversals = saved["reversals"]
        self._has_shrunk = saved["has_shrunk"]
        self.kernel = self._kernel(good_size(saved["points"]))
        self.kernel.restore(saved)
        if self.kernel.points != saved["points"]:  # a size that only an earlier release had
            control.held_steps = _HELD_STEPS
        return self
