"""Find initial data and forcings that do not fit the period: they jump at the seam."""

from collections.abc import Iterator

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.source import Samples
from kdv_dolfinx.constants import LEAST_JUMP, ROUND_OFF, SLACK
from kdv_dolfinx.polynomials.breaks import breaks
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.readers.grids import holds_end
from kdv_dolfinx.symbolic.decomposition import decompose
from kdv_dolfinx.symbolic.markers import depends_on_x, integrands

_SLOPE_LENIENCE = 10.0  # a kink radiates less than a jump
_FLAT = 1e-4  # of its size: the least range, so that round-off in a constant field is no wave
# A jump in samples must be so many times the bends among so many samples beside it.
_SCATTERS = 4.0
_NEARBY_SAMPLES = 8
_SLOPE_NOISE = 1e-10  # of the peak over a panel's width: what round-off does to a fit's slope


def named_share(case: Case, most: float = LEAST_JUMP, tolerances: float = 10) -> float:
    """Return the share of a field's range from which a mismatch gets a warning."""
    return min(max(tolerances * (case.tolerance or 1), SLACK), most)


def heights(values: np.ndarray) -> np.ndarray:
    """Return each field's range, so that a wave counts the same on any depth of water."""
    values = values.reshape(len(values), -1)
    return np.maximum(np.ptp(values, axis=1), _FLAT * np.abs(values).max() or 1)


def _largest(jumps: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    shares = jumps / heights(values)
    return float(jumps[shares.argmax()]), float(shares.max())


def seam_jump(function: Piecewise) -> tuple[float, float]:
    """Return the largest jump of any field at the seam, and the same over that field's height."""
    ends = function.ends()
    return _largest(np.abs(ends[:, -1, 1] - ends[:, 0, 0]), ends)


def may_jump_at_seam(case: Case, values: np.ndarray, jumps: np.ndarray | None = None) -> np.ndarray:
    """Return for each row of even samples, without the right end, whether it may get a warning.

    `jumps` are those of the values and of the slopes, if they are known.
    """
    rows = values.reshape(-1, values.shape[-1])
    x = np.linspace(*case.domain.interval, rows.shape[1], endpoint=False)
    clear, slopes = _clear_jumps(x, rows, case.domain.length)
    ranges = np.array([np.ptp(rows, axis=1), _SLOPE_LENIENCE * np.ptp(slopes, axis=1)])
    found = clear if jumps is None else jumps.reshape(clear.shape)
    return (found > named_share(case) * ranges).any(axis=0).reshape(values.shape[:-1])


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


def data_warnings(problem: Problem) -> list[str]:
    if not problem.case.domain.periodic:
        return []
    return [*_initial_warnings(problem), *_forcing_warnings(problem.equation)]


def _initial_warnings(problem: Problem) -> Iterator[str]:
    """Warn of bare values that fit two grids, and of a jump in the value, or else in the slope."""
    case = problem.case
    left, right = case.domain.interval
    bare = case.initial.bare(problem.equation.fields) if isinstance(case.initial, Samples) else None
    if bare is not None and holds_end(bare) is None:
        yield (
            f"The initial values do not show whether the last lies at x = {right:g}, as with "
            f"linspace({left:g}, {right:g}, n), or a step before it. They were placed without that "
            "end. Give a pair (x, values) to say where they lie."
        )
    if problem.samples:
        jumps, slopes = _clear_jumps(*problem.samples, right - left)
        value, slope = map(_largest, jumps, (problem.samples[1], slopes))
    else:
        initial = problem.initial
        value = seam_jump(initial)
        slope = seam_jump(initial.derivative())
        width = np.diff(initial.nodes)[[0, -1]].max()
        # In data with kinks of its own, such as a triangle wave, the seam's is one more of them.
        if slope[0] * width < _SLOPE_NOISE * initial.peak() or len(breaks(initial, 1)):
            slope = 0, 0
    for name, (jump, share), lenience in (("value", value, 1), ("slope", slope, _SLOPE_LENIENCE)):
        if share > lenience * named_share(case):
            yield (
                f"The initial data's {name} jumps by {jump:.3g} ({100 * share:.3g}% of its range) "
                f"at the seam, where x = {right:g} meets x = {left:g}. The interval is periodic, "
                "so this radiates short waves and limits the accuracy. Make the interval a whole "
                "number of periods, lengthen it and taper the data to one level, or give it ends "
                "with [boundary]."
            )
            return


def _forcing_warnings(equation: Equation) -> Iterator[str]:
    """Warn if what is left of the residual at u = 0 jumps, wherever the form has that from."""
    weak = equation.weak
    if not depends_on_x(*integrands(weak.unforced)):
        return
    terms = [f for field in decompose(weak.unforced, weak.v) for f in field if depends_on_x(f)]
    x, times = equation.sample_grid()
    left, right = x[[0, -1]]
    x[[0, -1]] += np.array([1, -1]) * ROUND_OFF * np.abs(x).max()  # mod jumps at the very end
    values = equation.evaluate([equation.p.weight, *terms], x, times[:, None])
    with np.errstate(all="ignore"):
        forcings = np.nan_to_num(values[1:] / values[0], posinf=0, neginf=0)
    for forcing in forcings:
        jumps = np.abs(forcing[:, -1] - forcing[:, 0])
        if (share := jumps.max() / heights(forcing[None])[0]) > named_share(equation.case):
            yield (
                f"The forcing differs at the two ends of the period, by {jumps.max():.3g} "
                f"({100 * share:.3g}% of its range) at t = {times[jumps.argmax()]:.6g}. It jumps "
                f"at the seam, where x = {right:g} meets x = {left:g}, and so radiates short "
                "waves. Make it periodic, or give the interval ends with [boundary]."
            )
            return
