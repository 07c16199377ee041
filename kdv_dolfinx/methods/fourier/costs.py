"""Foresee which basis solves a problem sooner, from the solution's modes and not from the clock.

The seconds are those of one core of today; only their ratios matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.adaptivity.search import FEWEST_CHOSEN_CELLS
from kdv_dolfinx.constants import TINY
from kdv_dolfinx.methods.fourier.planner import MOST_CHOSEN_MODES, FourierPlanner
from kdv_dolfinx.problem.moving_frame import in_moving_frame
from kdv_dolfinx.spectral.fft import good_size
from kdv_dolfinx.spectral.kernel import STEP_ROUND_OFF, points_for
from kdv_dolfinx.spectral.modal_problem import DATA_SHARE, ModalProblem
from kdv_dolfinx.spectral.pointwise import pointwise
from kdv_dolfinx.spectral.series import energies, on_points
from kdv_dolfinx.spectral.stepper import FEWEST_STEPS, ModalStepper

# A Fourier step: for each point and pass of a transform, and for formulas in x and t.
_POINT_SECONDS = 4e-10
_FORMULA_SECONDS = 60e-9
_SETTLED_STEPS = 200
_STABLE_TURN = 0.2  # of the largest rate of N, in a step
# Elements: to begin with, and for each cell and step of all attempts together.
_ELEMENT_START_SECONDS = 0.02
_FRAME_SECONDS = 4e-4  # for each frame or sample between their steps
_TRAVELLING_STARTS = 6  # such starts, for all attempts at a wave in its own frame
_CELL_SECONDS = 30e-6
_RADIANS = 5.0  # of the shortest wave in a cell, and of the fastest in a step
_CELLS_AN_OCTAVE = 10
_BAND_RATIO = 1.5
_BANDS = 11
_BAND_WIDTH = 0.25
_MARGIN = 1.2  # by which elements must promise to be faster
_ROUND_OFF_SHARE = 0.4
_STRICTEST = 2e-12


def _step_seconds(modal: ModalProblem, points: int) -> float:
    terms = modal.symbols.terms
    passes = max(len(terms.inputs) + len(terms.outputs), 1) * math.log2(points)
    return points * (passes * _POINT_SECONDS + pointwise(terms).is_costly * _FORMULA_SECONDS)


def _cells(modes: np.ndarray, accuracy: float) -> float:
    """Return the cells of a mesh that is as fine as the shortest waves at each place."""
    count = modes.shape[1]
    points = good_size(modes.shape[1])
    least = accuracy * np.abs(on_points(modes, 2 * points)).max()
    shortest = np.zeros(points)
    index = np.arange(count)
    for centre in count / _BAND_RATIO ** np.arange(_BANDS)[::-1]:
        window = np.exp(-np.square((index / centre - 1) / _BAND_WIDTH))
        envelope = 2 * np.abs(np.fft.ifft(modes * window, points, norm="forward")).max(axis=0)
        shortest[envelope > least] = centre
    octaves = math.log2(shortest.max() / shortest.mean()) if shortest.any() else 0
    radians = 2 * np.pi * shortest.mean()
    return FEWEST_CHOSEN_CELLS + _CELLS_AN_OCTAVE * octaves + radians / _RADIANS


def _rates(modal: ModalProblem, modes: np.ndarray, elapsed: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the modes' rates of change, and the remainder's slopes."""
    symbols = modal.symbols
    points = points_for(symbols.terms, modes.shape[1])
    rates, _, slopes = symbols.rates(
        modes[:, None], points, modal.start + symbols.direction * elapsed
    )
    return rates[:, 0], slopes


def _element_pace(modal: ModalProblem, modes: np.ndarray, elapsed: float, accuracy: float) -> float:
    """Return the seconds that elements would take for each unit of time, on waves like these."""
    rates, _ = _rates(modal, modes, elapsed)
    # Their step follows the fastest band of modes that matters.
    edges = np.unique(np.geomspace(1, modes.shape[1], 4 * _BANDS, endpoint=False).astype(int))
    sizes, changes = (np.add.reduceat(energies(z), edges) for z in (modes, rates))
    least = accuracy**2 * max(energies(modes).sum(), modal.least_norms[0] ** 2)
    matters = (np.cumsum(sizes[::-1])[::-1] > least) & (sizes > least / len(sizes))
    frequency = math.sqrt((changes[matters] / sizes[matters]).max(initial=0))
    fewest = len(modal.marks) / modal.duration
    return _CELL_SECONDS * _cells(modes, accuracy) * (fewest + frequency / _RADIANS)


def _is_travelling(method: FourierPlanner) -> bool:
    """Return whether the data is a wave of one field that stands still in the elements' frame."""
    problem = method.problem
    accuracy = DATA_SHARE * method.goal.error
    data = method.expansion(method.goal.error, MOST_CHOSEN_MODES)
    modes = data.first(2 * data.count(accuracy) + 1)
    if len(modes) > 1 or not problem.equation.autonomous:
        return False
    (rate,), _ = _rates(method.modal, modes, 0)
    slope = 1j * np.arange(len(rate)) * modes[0]
    change = rate - np.vdot(slope, rate).real / (np.vdot(slope, slope).real + TINY) * slope
    is_steady = np.linalg.norm(change) < accuracy * np.linalg.norm(rate)
    return bool(is_steady and in_moving_frame(problem.residual, problem.equation.weak))


def is_promising(method: FourierPlanner) -> bool:
    """Return whether the Fourier basis is worth trying on a problem's data."""
    modal = method.modal
    terms = modal.symbols.terms
    accuracy = method.goal.error
    data = method.expansion(accuracy, MOST_CHOSEN_MODES)
    count = max(int(data.count(DATA_SHARE * accuracy)), modal.fewest_modes)
    if accuracy < _STRICTEST or count > MOST_CHOSEN_MODES:
        return False
    modes = data.first(count)
    each = _step_seconds(modal, points_for(terms, count))
    if each * FEWEST_STEPS < _ELEMENT_START_SECONDS / 2:
        return True
    _, slopes = _rates(modal, modes, 0)
    _, to_input, to_rate = (table[..., count - 1] for table in modal.symbols.linear_terms(count))
    rate = sum(
        np.ptp(slope) * np.abs(to_rate[:, o]).max() * np.abs(to_input[:, i]).max()
        for (o, i, _), slope in zip(terms.slopes, slopes, strict=True)
    )
    steps = FEWEST_STEPS + terms.is_smooth * modal.duration * rate / _STABLE_TURN
    elements = _ELEMENT_START_SECONDS + modal.duration * _element_pace(modal, modes, 0, accuracy)
    return bool(each * steps < _MARGIN * elements)


@dataclass
class CostComparison:
    """A running attempt against elements that would start again, in foreseen seconds.

    Attributes:
        spent: On the attempt's `steps` so far.
        next_look: When to compare again, which is at twice the cost of the last time.
        on_elements: What they would have spent until the elapsed time `looked`.
    """

    spent: float = 0.0
    steps: int = 0
    next_look: float = _ELEMENT_START_SECONDS / 2
    on_elements: float = _ELEMENT_START_SECONDS
    looked: float = 0.0

    def favours_elements(self, method: FourierPlanner, stepper: ModalStepper, samples: int) -> bool:
        accuracy = method.goal.error
        modal = stepper.modal
        control = stepper.control
        each = _step_seconds(modal, stepper.kernel.points)
        self.spent += each * (control.steps - self.steps)
        self.steps = control.steps
        if self.spent < self.next_look:
            return False
        # Steps are short for a while after a start.
        has_settled = control.is_cautious or control.steps > _SETTLED_STEPS
        left = modal.duration - control.time
        steps = left / (control.step if has_settled else control.longest)
        magnification = 1 + modal.duration * control.drift_rate
        if STEP_ROUND_OFF * (control.steps + steps) * magnification > _ROUND_OFF_SHARE * accuracy:
            return True  # elements take far fewer steps
        to_beat = each * steps / _MARGIN
        if to_beat < self.on_elements:
            return False
        travelling = _TRAVELLING_STARTS * _ELEMENT_START_SECONDS + _FRAME_SECONDS * samples
        if not self.looked and to_beat > travelling and _is_travelling(method):
            return True
        pace = _element_pace(modal, stepper.answer(), control.time, accuracy)
        self.on_elements += pace * (control.time - self.looked)
        self.next_look = 2 * self.spent
        self.looked = control.time
        return to_beat > self.on_elements + pace * left
