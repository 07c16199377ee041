"""Find initial data that does not fit the period: it jumps at the seam, or its slope does."""

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.source import Samples
from kdv_dolfinx.diagnostics.forcing import forcing_warnings
from kdv_dolfinx.polynomials.breaks import breaks
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.readers.grids import holds_end

# A jump in the value is named from so many tolerances on, within bounds; all of the range.
_TOLERANCES = 10.0
_JUMP_BOUNDS = (1e-9, 1e-3)
_SLOPE_LENIENCE = 10.0  # a kink radiates less than a jump
_FLAT = 1e-4  # of its size: the least range, so that round-off in a constant field is no wave
# A jump in samples must stand out from their bends
_NEARBY_SAMPLES = 8
_SCATTERS = 4.0
_REMEDY = (
    "The interval is periodic, so this radiates short waves and limits the accuracy. Make the "
    "interval a whole number of periods, lengthen it and taper the data to one level, or give it "
    "ends with [boundary]."
)
_SLOPE_NOISE = 1e-10  # Of the peak over a panel's width: what round-off does to a fit's slope.


def seam_jump(function: Piecewise) -> tuple[float, float]:
    """Return the largest jump of any field at the seam, and the same over that field's height."""
    ends = function.ends()
    return _largest(np.abs(ends[:, -1, 1] - ends[:, 0, 0]), ends)


def heights(values: np.ndarray) -> np.ndarray:
    """Return each field's range, so that a wave counts the same on any depth of water."""
    values = values.reshape(len(values), -1)
    return np.maximum(np.ptp(values, axis=1), _FLAT * np.abs(values).max() or 1)


def _largest(jumps: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    shares = jumps / heights(values)
    return float(jumps[shares.argmax()]), float(shares.max())


def _allowed_share(case: Case) -> float:
    return min(max(_TOLERANCES * (case.tolerance or 1), _JUMP_BOUNDS[0]), _JUMP_BOUNDS[1])


def may_jump_at_seam(case: Case, values: np.ndarray) -> np.ndarray:
    """Return for each row of even samples, without the right end, whether it may get a warning."""
    x = np.linspace(*case.domain.interval, values.shape[1], endpoint=False)
    jumps, slopes = _clear_jumps(x, values, case.domain.length)
    ranges = [np.ptp(values, axis=1), _SLOPE_LENIENCE * np.ptp(slopes, axis=1)]
    return (jumps > _allowed_share(case) * np.array(ranges)).any(axis=0)


def data_warnings(problem: Problem) -> list[str]:
    """Warn of initial data and forcings that do not fit the period."""
    case = problem.case
    allowed = _allowed_share(case)
    if not case.domain.periodic:
        return _initial_warnings(problem, allowed)
    span = case.time.start, case.time.end
    forcing = forcing_warnings(problem.equation, case.domain.interval, span, allowed)
    return _placing_warnings(problem) + _initial_warnings(problem, allowed) + forcing


def _placing_warnings(problem: Problem) -> list[str]:
    source = problem.case.initial
    left, right = problem.case.domain.interval
    values = source.bare(problem.equation.fields) if isinstance(source, Samples) else None
    if values is None or holds_end(values) is not None:
        return []
    return [
        f"The initial values do not show whether the last lies at x = {right:g}, as with "
        f"linspace({left:g}, {right:g}, n), or a step before it. They were placed without that "
        "end. Give a pair (x, values) to say where they lie."
    ]


def _initial_warnings(problem: Problem, allowed: float) -> list[str]:
    """Warn if the initial data's value, or else its slope, jumps at the seam."""
    initial = problem.initial
    left, right = problem.case.domain.interval
    if not problem.case.domain.periodic:
        return []
    if problem.samples:
        value, slope = _sampled_jumps(*problem.samples, right - left)
    else:
        value = seam_jump(initial)
        slope = seam_jump(initial.derivative())
        width = np.diff(initial.nodes)[[0, -1]].max()
        # In data with kinks of its own, such as a triangle wave, the seam's is one more of them.
        if slope[0] * width < _SLOPE_NOISE * initial.peak() or len(breaks(initial, 1)):
            slope = 0, 0
    for name, (jump, share), most in (
        ("value", value, allowed),
        ("slope", slope, _SLOPE_LENIENCE * allowed),
    ):
        if share > most:
            return [
                f"The initial data's {name} jumps by {jump:.3g} ({100 * share:.3g}% of its range) "
                f"at the seam, where x = {right:g} meets x = {left:g}. {_REMEDY}"
            ]
    return []


def _sampled_jumps(x: np.ndarray, values: np.ndarray, period: float) -> list[tuple[float, float]]:
    jumps, slopes = _clear_jumps(x, values, period)
    return [_largest(j, f) for j, f in zip(jumps, (values, slopes), strict=True)]


def _clear_jumps(x: np.ndarray, values: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the jumps of value and slope that stand out from the scatter, and all slopes."""
    slopes = np.diff(values) / np.diff(x)
    bends = np.abs(np.diff(slopes))
    scatter = _SCATTERS * np.c_[bends[:, :_NEARBY_SAMPLES], bends[:, -_NEARBY_SAMPLES:]].max(axis=1)
    gap = x[0] + period - x[-1]
    mean_slope = (slopes[:, 0] + slopes[:, -1]) / 2
    jumps = np.abs([values[:, 0] - values[:, -1] - gap * mean_slope, slopes[:, 0] - slopes[:, -1]])
    spacing = max(gap, x[1] - x[0], x[-1] - x[-2])
    # A kink anywhere in the gap explains this much of a step.
    clear = jumps > [scatter * spacing + gap * jumps[1], scatter]
    return jumps * clear, slopes
