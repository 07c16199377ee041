"""Advance an equation in a Fourier basis, with modes that follow the solution."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kdv_dolfinx.constants import HIDDEN_SHARE, HUGE
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.spectral.fft import good_size
from kdv_dolfinx.spectral.kernel import (
    ORDER,
    SAVED,
    Control,
    Kernel,
    ModalStates,
    Status,
    points_for,
)
from kdv_dolfinx.spectral.modal_problem import DATA_SHARE, ModalProblem
from kdv_dolfinx.spectral.semilinear import Semilinear, linearised
from kdv_dolfinx.spectral.series import Expansion

FEWEST_STEPS = 64  # of a run, which leave room for errors later
WORK_A_CALL = 2**21  # points times steps: under 10 ms
_STEPS_A_STRETCH = 8  # at least, between two marks
_LINEARISATION = ("slopes", "spreads", "speeds", "free_share")


class ModalStepper:
    """The answer and its check, as they advance. `started` and `restored` make one."""

    def __init__(
        self, modal: ModalProblem, equation: Semilinear, aim: float, most_modes: int, row: int = 0
    ) -> None:
        """`row` is the member's place in the problem."""
        self.modal = modal
        self.equation = equation
        self.control = Control(
            aim=aim,
            target=aim,
            idle_tail=aim * (HIDDEN_SHARE if modal.may_amplify[row] else DATA_SHARE),
            duration=modal.duration,
            least_norm=modal.least_norms[row],
            steering=1,
            varies_in_time=not modal.symbols.equation.autonomous,
            fewest_modes=modal.fewest_modes,
            most_modes=most_modes,
        )

    @classmethod
    def started(
        cls, modal: ModalProblem, data: Expansion, aim: float, most_modes: int
    ) -> "ModalStepper":
        """Return a stepper at the data."""
        return next(cls.each(modal, data[None], np.array([aim]), most_modes))[1]

    @classmethod
    def each(
        cls, modal: ModalProblem, data: Expansion, aims: np.ndarray, most_modes: int
    ) -> Iterator[tuple[int, "ModalStepper"]]:
        """Yield each member's place and a stepper at its data. None depends on the others."""
        symbols = modal.symbols
        modes = np.minimum(modal.first_modes(data, aims), most_modes).tolist()
        grids = [points_for(symbols.terms, count) for count in modes]
        for points in set(grids):
            places = np.flatnonzero(np.equal(grids, points))
            first = data[places].first(points // 3)
            equations = linearised(symbols.of_members(places), first, points, modal.start)
            for place, fields, equation in zip(places.tolist(), first, equations, strict=True):
                if not symbols.equation.autonomous:
                    equation.measure(fields, points, modal.sample_times())
                self = cls(modal, equation, aims[place], most_modes, place % symbols.members)
                self._begin(data[place], points)
                yield place, self

    def _kernel(self, points: int) -> Kernel:
        return Kernel(self.equation, self.modal.start, self.control.duration, points)

    def _begin(self, data: Expansion, points: int) -> None:
        control = self.control
        self._data = data
        self.kernel = self._kernel(points)
        self.kernel.begin(data.first(self.kernel.modes))
        control.norm = data.tails[0]
        control.measured_norm = max(control.norm, control.least_norm, 1 / HUGE)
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
        return self.kernel.advance(self.control, 0, 0, np.array([self.control.time]))[1]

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
        ahead = marks.searchsorted(control.time, "right")
        stretch = marks[ahead] - (marks[ahead - 1] if ahead else 0)
        control.longest = min(control.duration / FEWEST_STEPS, stretch / _STEPS_A_STRETCH)
        while True:
            steps = max(WORK_A_CALL // self.kernel.points, 1)
            status, samples = self.kernel.advance(control, min(marks[ahead], until), steps, times)
            if status == Status.COLLAPSED:
                t = self.modal.start + self.modal.symbols.direction * control.time
                raise SolverError(
                    f"The step fell to round-off near t = {t:.6g}. Look for a solution or a "
                    "coefficient that is not finite there, or for an equation that is ill-posed."
                )
            if status > Status.PAUSED:
                self._regrid(status)
            if control.steps:
                return samples

    def _regrid(self, status: int) -> None:
        control = self.control
        old = self.kernel
        points = points_for(self.modal.symbols.terms, control.wanted_modes)
        if status == Status.RESCALED:
            points = old.points
            self.equation.measure(self.answer(), points, self.modal.sample_times())
        if control.steps:
            self.kernel = self._kernel(points)
            self.kernel.take_over(old, control)
        else:
            self._begin(self._data, points)

    def snapshot(self) -> dict[str, Any]:
        control = self.control
        return {
            "points": self.kernel.points,
            **self.kernel.stored(),
            **{name: getattr(control, name) for name in SAVED},
            "has_shrunk": bool(control.has_shrunk),
            "age": list(control.age),
            **{name: getattr(self.equation, name) for name in _LINEARISATION},
            "lost": [control.left_out, control.aliased, control.dropped],
            "first_modes": self._first_modes,
        }

    @classmethod
    def restored(
        cls, modal: ModalProblem, saved: dict[str, Any], aim: float, most_modes: int
    ) -> "ModalStepper":
        """Return the stepper of a snapshot."""
        equation = Semilinear(modal.symbols, *(saved[name] for name in _LINEARISATION))
        self = cls(modal, equation, aim, most_modes)
        control = self.control
        for name in SAVED:
            setattr(control, name, saved[name])
        control.age[:] = saved["age"]
        control.left_out, control.aliased, control.dropped = saved["lost"]
        self._note_first_modes(saved["first_modes"])
        self.kernel = self._kernel(good_size(saved["points"]))
        self.kernel.restore(saved)
        if self.kernel.points != saved["points"]:  # a size that only an earlier release had
            control.held_steps = ORDER + 3  # as after any growth of the grid
        return self
