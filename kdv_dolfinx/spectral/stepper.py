"""Advance an equation in a Fourier basis, with modes that follow the solution."""

import math
from typing import Any

import numpy as np

from kdv_dolfinx.constants import EPSILON, TINY
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.spectral.course import Course
from kdv_dolfinx.spectral.kernel import (
    CHECK_MODES,
    CREDIBLE,
    ORDER,
    Control,
    Kernel,
    Status,
    points_for,
)
from kdv_dolfinx.spectral.semilinear import Semilinear
from kdv_dolfinx.spectral.series import Expansion, energies, on_points

SAFETY = 1.5  # the check has errors too, which may hide some of the answer's
# Shares of the error that is aimed at.
STEP_SHARE = 0.08  # for the first neglected term of a step
TAIL_SHARE = 0.6  # for the modes that are not active
DATA_SHARE = 0.15  # likewise, at the start
_IDLE_SHARE = 0.15
_TARGET_SHARE = 0.45  # for the distance between the answer and the check, at the end
_LOOSEST_FOR_STEPS = 1e-3  # with longer steps the check errs as the answer does
# Less work than this costs less than the Python around it, and leaves room for errors later.
_FEWEST_STEPS, _LEAST_WORK = (40, 150), 2**16
_WORK_A_CALL = 2**19  # points times steps: about 5 ms
_GROWTH, _HASTY_GROWTH, _SHRINKAGE = 1.07, 1.3, 0.8  # of the modes
_MOST_SHRINKAGE = 0.4  # at once, since the truncation beyond the new modes is not known yet
_BRIEF_WORK = 2**14  # a grid that is outgrown within this did not pay for its making
_FEW_MODES = 64  # making such a grid costs more than using a finer one would
_WORK_BEFORE_SHRINKING, _STEPS_BEFORE_SHRINKING = 2**19, 30
_PATIENCE = 3  # times longer before shrinking, each time that a shrunk grid had to grow again
_HELD_STEPS = ORDER + 3
_STEPS_A_STRETCH = 8  # at least, between two marks
_LEAST_SCALE = 1e-150  # as in review.h
_VANISHED = 1e-13  # of the largest norm
STEP_ROUND_OFF = 0.3 * EPSILON  # that of the propagator, which adds up
_FREE_WAVES = 2**0.5  # a wave that N drives comes with a free one of its size
_DATA_ROUND_OFF = 3e-14
_PROGRESS = (  # the members of Control that a snapshot holds
    "measured_norm time time_lost step longest_taken norm distance hidden tail upper largest_norm "
    "largest_truncation largest_risk steering window_time window_error order known steps "
    "even_steps held_steps is_ramping is_cautious"
)


def fewest_steps(points: int) -> float:
    return min(max(_LEAST_WORK / points, _FEWEST_STEPS[0]), _FEWEST_STEPS[1])


class ModalStepper:
    """The answer and its check, as they advance.

    Attributes:
        lost: The relative size of what the first modes left out of the data, of what aliasing put
            in them, and of what coarser grids dropped since.
    """

    def __init__(
        self, course: Course, aim: float, most_modes: int, origin: Expansion | dict[str, Any]
    ) -> None:
        """Start from data, or go on from a snapshot."""
        self.course, self._aim, self._most_modes = course, aim, most_modes
        self.equation = Semilinear(course.symbols, course.direction)
        self.control = Control(
            allowance=STEP_SHARE * min(aim, _LOOSEST_FOR_STEPS),
            duration=course.duration,
            target=_TARGET_SHARE * min(aim, _LOOSEST_FOR_STEPS),
            steering=1,
        )
        self._changed_at, self._reversals, self._has_shrunk = 0, 0, False
        if isinstance(origin, Expansion):
            count = origin.count(DATA_SHARE * aim)
            with_room = min(_HASTY_GROWTH * count, _FEW_MODES)
            self._begin(origin, max(count, with_room, course.fewest_modes))
        else:
            self._restore(origin)
        self._sampled_active_modes = self.kernel.active_modes

    def _kernel(self, points: int) -> Kernel:
        return Kernel(self.equation, self.course.start, self.course.duration, points)

    def _begin(self, data: Expansion, modes: float) -> None:
        points = points_for(self.course.symbols.terms, min(modes, self._most_modes))
        self.equation.linearise(data.first(points // 3), points, self.course.start)
        if not self.course.symbols.equation.autonomous:
            self.equation.measure(data.first(points // 3), points, self.course.sample_times())
        kernel = self.kernel = self._kernel(points)
        kernel.begin(self.equation.modes(kernel.modes).to_branches(data.first(kernel.modes)))
        self._data = data
        self.control.measured_norm = size = max(data.tails[0], self.course.least_norm, _LEAST_SCALE)
        self.control.norm = data.tails[0]
        self.lost = [*(error / float(size) for error in data.errors(kernel.modes)), 0.0]
        self._first_modes = kernel.modes

    def solutions(self) -> np.ndarray:
        """Return the answer and the check, by field and mode."""
        return self.equation.modes(self.kernel.modes).to_fields(self.kernel.solutions())

    def advance(self, times: np.ndarray, until: float = math.inf) -> np.ndarray:
        """Take steps for some milliseconds, and return `solutions` at the times that they pass."""
        control, marks = self.control, self.course.marks
        if after := self.course.switches.get(control.time):
            # N's past says nothing of its next branch. The next step makes up for the gap.
            control.time_lost = after - control.time
            control.time = after
            control.known = 0
        while True:
            ahead = marks.searchsorted(control.time, "right")
            stretch = marks[ahead] - (marks[ahead - 1] if ahead else 0)
            control.longest = min(
                marks[-1] / fewest_steps(self.kernel.points), stretch / _STEPS_A_STRETCH
            )
            self._set_bounds()
            steps = max(_WORK_A_CALL // self.kernel.points, 1)
            status, samples = self.kernel.march(control, min(marks[ahead], until), steps, times)
            if status is Status.COLLAPSED:
                t = self.course.start + self.course.direction * control.time
                raise SolverError(
                    f"The step fell to round-off near t = {t:.6g}. Look for a solution or a "
                    "coefficient that is not finite there, or for an equation that is ill-posed."
                )
            samples = self.equation.modes(self.kernel.modes).to_fields(samples)
            self._sampled_active_modes = self.kernel.active_modes
            if status not in (Status.REACHED, Status.PAUSED):
                self._regrid(status)
            if control.steps:
                return samples

    def _set_bounds(self) -> None:
        control, active = self.control, self.kernel.active_modes
        control.least_norm = max(self.course.least_norm, _VANISHED * control.largest_norm)
        control.most_tail = TAIL_SHARE * self._aim if active < self._most_modes else math.inf
        stay = max(_STEPS_BEFORE_SHRINKING, _WORK_BEFORE_SHRINKING / self.kernel.points)
        has_stayed = control.steps - self._changed_at >= stay * _PATIENCE**self._reversals
        can_shrink = has_stayed and _SHRINKAGE * active >= self.course.fewest_modes
        control.idle_tail = _IDLE_SHARE * self._aim if can_shrink else 0.0

    def _regrid(self, status: Status) -> None:
        control, old, course = self.control, self.kernel, self.course
        modes = float(old.active_modes)
        if status is Status.MORE_MODES:
            is_brief = (
                self._changed_at and (control.steps - self._changed_at) * old.points < _BRIEF_WORK
            )
            is_hasty = is_brief or _HASTY_GROWTH * modes <= _FEW_MODES
            modes = min(modes * (_HASTY_GROWTH if is_hasty else _GROWTH), self._most_modes)
            if not control.steps:
                return self._begin(self._data, math.ceil(modes))
            control.held_steps = _HELD_STEPS
        elif status is Status.FEWER_MODES:
            tails = np.cumsum(energies(old.solutions()[0])[::-1])
            needed = int(np.count_nonzero(tails > (control.idle_tail * control.norm) ** 2))
            modes = min(
                max(needed, course.fewest_modes, _MOST_SHRINKAGE * modes), _SHRINKAGE * modes
            )
        else:
            self.equation.measure(self.solutions()[0], old.points, course.sample_times())
            control.measured_norm = max(control.norm, control.least_norm, _LEAST_SCALE)
        self.kernel = self._kernel(points_for(course.symbols.terms, modes))
        self.kernel.take_over(old)
        if self.kernel.modes < old.modes:
            dropped = old.dropped_by(self.kernel.modes)
            self.lost[2] = math.hypot(self.lost[2], dropped / control.measured_norm)
        if self.kernel.points != old.points:
            has_shrunk = self.kernel.points < old.points
            self._reversals += self._has_shrunk and not has_shrunk
            self._changed_at, self._has_shrunk = control.steps, has_shrunk
        return None

    def error(self) -> tuple[float, float]:
        """Return the answer's root mean square, and that of its error."""
        self._sampled_active_modes = self.kernel.active_modes
        sizes, errors = self.errors(self.solutions()[None], np.array([self.control.time]))
        return float(sizes[0]), float(errors[0])

    def errors(
        self, samples: np.ndarray, times: np.ndarray, points: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for the last samples; over so many even points, if that is given."""
        distances, shared = self.error_parts(samples, times)
        if 0 < points < 2 * distances.shape[-1]:
            squares = np.square(on_points(distances, points)).mean(axis=2).sum(axis=1)
        else:
            squares = energies(distances).sum(axis=1)
        return np.sqrt(energies(samples[:, 0]).sum(axis=1)), np.sqrt(squares + shared**2)

    def error_parts(self, samples: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the modes of the error that the check shows, and the size of what it cannot."""
        control = self.control
        count = samples.shape[-1]
        active = self._sampled_active_modes
        distances = samples[:, 0] - samples[:, 1]
        spectra = energies(samples[:, 0])
        sizes = np.sqrt(spectra.sum(axis=1))
        tails = spectra[:, active:].sum(axis=1)
        # The check's last modes are the first to turn unstable.
        credible = CREDIBLE * tails / (energies(distances)[:, active:].sum(axis=1) + TINY)
        distances[..., active:] *= np.sqrt(np.minimum(credible, 1))[:, None, None]

        symbol = self.equation.modes(max(self._first_modes, count)).symbol
        # Dissipation takes away the modes that the data lost, as it does the last that was kept.
        decay = np.exp(min(symbol[:, self._first_modes - 1].real.max(), 0) * times)
        left_out, aliased, dropped = self.lost
        turned = times * np.sqrt(spectra @ np.square(symbol[:, :count].imag).max(axis=0))
        round_off = STEP_ROUND_OFF * control.steps * sizes + EPSILON * (
            turned + control.largest_norm
        )
        relative = math.hypot(
            aliased,
            dropped,
            _FREE_WAVES * control.largest_truncation,
            control.largest_risk,
            _DATA_ROUND_OFF,
        )
        parts = [decay * left_out * control.largest_norm, relative * sizes, round_off]
        shared = np.sqrt(np.square(parts).sum(axis=0) + control.hidden**2)

        # The check errs too, the more so the slower the modes fall off. But the tail moves the
        # other modes no faster than N's largest rate.
        orders = np.log2((spectra[:, active // 2 :].sum(axis=1) + TINY) / (tails + TINY)) / 2 - 1
        factors = 1 / (1 - CHECK_MODES ** -np.maximum(orders, 1))
        most = (1 + times * self.equation.jacobian(count).max()) * np.sqrt(tails)
        extra = np.maximum(factors - SAFETY, 0) * np.sqrt(energies(distances).sum(axis=1))
        factors = SAFETY + np.maximum(factors - SAFETY, 0) * np.minimum(most / (extra + TINY), 1)
        return distances * factors[:, None, None], SAFETY * shared

    def snapshot(self) -> dict[str, Any]:
        equation = self.equation
        return {
            "points": self.kernel.points,
            **self.kernel.stored(),
            **{name: getattr(self.control, name) for name in _PROGRESS.split()},
            "age": list(self.control.age),
            "slopes": equation.slopes,
            "spreads": equation.spreads,
            "speeds": equation.speeds,
            "lost": self.lost,
            "first_modes": self._first_modes,
            "changed_at": self._changed_at,
            "reversals": self._reversals,
            "has_shrunk": self._has_shrunk,
        }

    def _restore(self, saved: dict[str, Any]) -> None:
        equation = self.equation
        equation.slopes, equation.spreads = saved["slopes"], saved["spreads"]
        equation.speeds, self.lost = saved["speeds"], list(saved["lost"])
        self._first_modes, self._changed_at = saved["first_modes"], saved["changed_at"]
        self._reversals, self._has_shrunk = saved["reversals"], saved["has_shrunk"]
        for name in _PROGRESS.split():
            setattr(self.control, name, saved[name])
        self.control.age[:] = saved["age"]
        self.kernel = self._kernel(saved["points"])
        self.kernel.restore(saved)
