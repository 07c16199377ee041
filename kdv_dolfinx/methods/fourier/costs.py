"""Foresee which basis solves a problem sooner, from the solution's modes and not from the clock.

The seconds are those of one core of today; only their ratios matter.
"""

import math
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.spectral.course import Course
from kdv_dolfinx.spectral.kernel import points_for
from kdv_dolfinx.spectral.pointwise import pointwise
from kdv_dolfinx.spectral.series import energies, good_size, on_points
from kdv_dolfinx.spectral.stepper import STEP_ROUND_OFF, ModalStepper, fewest_steps
from kdv_dolfinx.spectral.transforms import fftw

MOST_CHOSEN_MODES = 2**15
# A step of the Fourier basis: for each point and transform, and for formulas in x and t.
_POINT_SECONDS, _FORMULA_SECONDS, _NUMPY_SECONDS = 7e-9, 60e-9, 25e-6
_CACHED_POINTS = 2**12  # a point costs more by this power of the excess over them:
_CACHE_EXPONENT = 0.15
_RAMP_STEPS, _SETTLED_STEPS = 40, 200
_STABLE_TURN = 0.2  # of the largest rate of N, in a step
# Elements: to begin with, and for each cell and step of all attempts together.
_ELEMENT_START_SECONDS, _CELL_SECONDS = 0.03, 50e-6
_RADIANS_A_CELL, _RADIANS_A_STEP = 5.0, 5.0
_FEWEST_CELLS, _CELLS_AN_OCTAVE, _FEWEST_ELEMENT_STEPS = 18, 10, 12
_BAND_RATIO, _BANDS, _BAND_WIDTH = 1.5, 11, 0.25
_MARGIN = 1.2  # by which elements must promise to be faster
_ROUND_OFF_SHARE, _STRICTEST = 0.4, 2e-12
_FIRST_LOOK_SECONDS, _LOOK_RATIO = 0.01, 2.0


def _step_seconds(course: Course, points: int) -> float:
    terms = course.symbols.terms
    transforms = max(len(terms.inputs) + len(terms.outputs), 1)
    slowness = max(points / _CACHED_POINTS, 1) ** _CACHE_EXPONENT
    each = transforms * _POINT_SECONDS * slowness + pointwise(terms).is_costly * _FORMULA_SECONDS
    return points * each + (0 if fftw() else _NUMPY_SECONDS)


def _cells(course: Course, modes: np.ndarray, accuracy: float) -> float:
    """Return the cells of a mesh that is as fine as the shortest waves at each place."""
    count, points = modes.shape[1], good_size(modes.shape[1])
    least = accuracy * np.abs(on_points(modes, 2 * points)).max()
    shortest, index = np.zeros(points), np.arange(count)
    for centre in count / _BAND_RATIO ** np.arange(_BANDS)[::-1]:
        window = np.exp(-np.square((index / centre - 1) / _BAND_WIDTH))
        envelope = 2 * np.abs(np.fft.ifft(modes * window, points, norm="forward")).max(axis=0)
        shortest[envelope > least] = centre
    octaves = math.log2(shortest.max() / shortest.mean()) if shortest.any() else 0
    return (
        _FEWEST_CELLS + _CELLS_AN_OCTAVE * octaves + 2 * np.pi * shortest.mean() / _RADIANS_A_CELL
    )


def _frequency(course: Course, modes: np.ndarray, t: float, accuracy: float) -> float:
    """Return the fastest rate of change of any band of modes that matters."""
    symbols, count = course.symbols, modes.shape[1]
    linear, to_rate = symbols.matrices(symbols.wavenumbers(count))
    outputs = np.nan_to_num(symbols.remainder(modes, points_for(symbols.terms, count), t))
    rates = np.einsum("kfg,gk->fk", linear, modes) + np.einsum("kfo,ok->fk", to_rate, outputs)
    edges = np.unique(np.geomspace(1, count, 4 * _BANDS, endpoint=False).astype(int))
    sizes, changes = (np.add.reduceat(energies(z), edges) for z in (modes, rates))
    least = accuracy**2 * max(energies(modes).sum(), course.least_norm**2)
    matters = (np.cumsum(sizes[::-1])[::-1] > least) & (sizes > least / len(sizes))
    return math.sqrt((changes[matters] / sizes[matters]).max(initial=0))


def element_pace(course: Course, modes: np.ndarray, elapsed: float, accuracy: float) -> float:
    """Return the seconds that elements would take for each unit of time, on waves like these."""
    frequency = _frequency(course, modes, course.start + course.direction * elapsed, accuracy)
    fewest = max(_FEWEST_ELEMENT_STEPS, len(course.marks)) / course.duration
    return _CELL_SECONDS * _cells(course, modes, accuracy) * (fewest + frequency / _RADIANS_A_STEP)


def may_start(course: Course, modes: np.ndarray, accuracy: float) -> bool:
    """Return whether the Fourier basis is worth trying on data with these modes."""
    if accuracy < _STRICTEST:
        return False
    points = points_for(course.symbols.terms, modes.shape[1])
    each = _step_seconds(course, points)
    seconds = each * (fewest_steps(points) + _RAMP_STEPS)
    if seconds < _ELEMENT_START_SECONDS / 2:
        return True
    terms, t = course.symbols.terms, course.start
    slopes = [slope for _, _, slope in terms.slopes]
    values = course.symbols.on_grid(slopes, terms.inputs, modes, points, t)[1]
    k = course.symbols.wavenumbers(modes.shape[1])[-1:]
    to_rate, inputs = course.symbols.matrices(k)[1], course.symbols.of_jets(terms.inputs, k)
    rate = sum(
        np.ptp(np.nan_to_num(row)) * np.abs(to_rate[0, :, o] * inputs[i]).max()
        for (o, i, _), row in zip(terms.slopes, values, strict=True)
    )
    seconds += terms.is_smooth * each * course.duration * rate / _STABLE_TURN
    elements = _ELEMENT_START_SECONDS + course.duration * element_pace(course, modes, 0, accuracy)
    return bool(seconds < _MARGIN * elements)


@dataclass
class CostComparison:
    """A running attempt against elements that would start again, in foreseen seconds.

    Attributes:
        spent: On the attempt's `steps` so far.
        next_look: When to compare again.
        on_elements: What they would have spent until the elapsed time `looked`.
    """

    spent: float = 0.0
    steps: int = 0
    next_look: float = _FIRST_LOOK_SECONDS
    on_elements: float = _ELEMENT_START_SECONDS
    looked: float = 0.0

    def favours_elements(self, stepper: ModalStepper, accuracy: float) -> bool:
        course, control = stepper.course, stepper.control
        each = _step_seconds(course, stepper.kernel.points)
        self.spent += each * (control.steps - self.steps)
        self.steps, left = control.steps, course.duration - control.time
        # Steps are short for a while after a start.
        step = (
            control.step
            if control.is_cautious or control.steps > _SETTLED_STEPS
            else control.longest
        )
        if self.spent < self.next_look:
            return False
        if STEP_ROUND_OFF * (control.steps + left / step) > _ROUND_OFF_SHARE * accuracy:
            return True  # elements take far fewer steps
        if each * left / step < _MARGIN * self.on_elements:
            return False
        pace = element_pace(course, stepper.solutions()[0], control.time, accuracy)
        self.on_elements += pace * (control.time - self.looked)
        self.next_look, self.looked = _LOOK_RATIO * self.spent, control.time
        return each * left / step > _MARGIN * (self.on_elements + pace * left)
