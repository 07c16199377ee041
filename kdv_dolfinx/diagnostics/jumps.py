"""Find jumps in the data and the coefficients, above all at the seam."""

import numpy as np

from kdv_dolfinx.case.source import Formulas, SampleArrays
from kdv_dolfinx.diagnostics.forcing import forcing_warnings
from kdv_dolfinx.limits import FEWEST_CELLS
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.readers.grids import holds_end
from kdv_dolfinx.timestepping.integrator import case_step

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
    # The floor keeps round-off in a constant field from passing for a wave.
    return np.maximum(np.ptp(values, axis=1), 1e-4 * np.abs(values).max() or 1)


def _largest(jumps: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    shares = jumps / heights(values)
    return float(jumps[shares.argmax()]), float(shares.max())


def data_warnings(problem: Problem) -> list[str]:
    """Warn of initial data and forcings that do not fit the period."""
    case = problem.case
    allowed = float(np.clip(10 * (case.tolerance or 1), 1e-9, 1e-3))
    forcing = forcing_warnings(problem.equation, case.domain.interval, (0, case.time.end), allowed)
    return _placing_warnings(problem) + _initial_warnings(problem, allowed) + forcing


def _placing_warnings(problem: Problem) -> list[str]:
    source, (left, right) = problem.case.initial, problem.case.domain.interval
    if not isinstance(source, SampleArrays) or source.x is not None:
        return []
    if holds_end(source.values) is not None:
        return []
    return [
        f"The initial values do not show whether the last lies at x = {right:g}, as with "
        f"linspace({left:g}, {right:g}, n), or a step before it. They were placed without that "
        "end. Give a pair (x, values) to say where they lie."
    ]


def _initial_warnings(problem: Problem, allowed: float) -> list[str]:
    """Warn if the initial data's value, or else its slope, jumps at the seam."""
    initial, (left, right) = problem.initial, problem.case.domain.interval
    if not initial.norm() and isinstance(source := problem.case.initial, Formulas):
        expressions = problem.equation.in_field_order(source)
        if any("x" in e.names and "t" not in e.names for e in expressions):
            return [
                "The initial data is zero at every point tried. If it has a narrow feature, "
                "shorten the interval or give more domain.cells."
            ]
    if problem.samples:
        value, slope = _sampled_jumps(*problem.samples, right - left)
    else:
        value, slope = seam_jump(initial), seam_jump(initial.derivative())
        width = np.diff(initial.nodes)[[0, -1]].max()
        if slope[0] * width < _SLOPE_NOISE * initial.peak():
            slope = 0, 0
    for name, (jump, share), most in (("value", value, allowed), ("slope", slope, 10 * allowed)):
        if share > most:
            return [
                f"The initial data's {name} jumps by {jump:.3g} ({100 * share:.3g}% of its range) "
                f"at the seam, where x = {right:g} meets x = {left:g}. {_REMEDY}"
            ]
    return []


def _sampled_jumps(x: np.ndarray, values: np.ndarray, period: float) -> list[tuple[float, float]]:
    """Return the jumps of value and slope that stand out from the nearby samples' scatter."""
    slopes = np.diff(values) / np.diff(x)
    bends = np.abs(np.diff(slopes))
    scatter = 4 * np.c_[bends[:, :8], bends[:, -8:]].max(axis=1)
    gap, mean_slope = x[0] + period - x[-1], (slopes[:, 0] + slopes[:, -1]) / 2
    jumps = np.abs([values[:, 0] - values[:, -1] - gap * mean_slope, slopes[:, 0] - slopes[:, -1]])
    spacing = max(gap, x[1] - x[0], x[-1] - x[-2])
    # A kink anywhere in the gap explains this much of a step.
    clear = jumps > [scatter * spacing + gap * jumps[1], scatter]
    return [_largest(j, f) for j, f in zip(jumps * clear, (values, slopes), strict=True)]


def coefficient_jumps(problem: Problem) -> tuple[list[str], list[str]]:
    """Return what the form differentiates that jumps at the seam, and warnings of other jumps.

    Differentiating cell by cell loses a delta function: at a jump, or if twice, at a kink too.
    """
    times = np.array([0, 0.382, 1]) * problem.case.time.end
    functions = [("domain", "weight", problem.weight())] + [
        ("equation", name, problem.coefficient(name, time))
        for name, expression in problem.equation.coefficients.items()
        for time in (times if "t" in expression.names else times[:1])
    ]
    at_seam, warnings = dict[str, bool](), dict[str, str]()
    for table, name, function in functions:
        if function is None:
            continue
        label, size = f"{table}.{name}", function.peak()
        order = problem.equation.derivative_order(name)
        least_kink = 1e-3 * size / np.ptp(function.nodes)
        defects = [
            ("jumps", function, 1e-6 * size),
            ("has a kink", function.derivative(), least_kink),
        ]
        for defect, part, least in defects[:order]:
            if seam_jump(part)[0] > least:
                at_seam[label] = True
            if label not in warnings and (x := _inner_jump(part, least)) is not None:
                warnings[label] = (
                    f"{label} {defect} near x = {x:.6g}, but the weak form differentiates it"
                    f"{' twice' if order > 1 else ''}, so waves that pass there are wrong. "
                    "Smooth it, with tanh for example."
                )
    return list(at_seam), list(warnings.values())


def unseen_warnings(problem: Problem) -> list[str]:
    """Warn if a given step or mesh could pass over a short or narrow feature of a coefficient."""
    case, warnings = problem.case, []
    if case.time.step and (case.domain.cells or not case.time.step.names):
        gaps = np.diff(marks := problem.time_marks)
        if len(gaps) and gaps.min() < case_step(problem, case.domain.cells or FEWEST_CELLS) / 2:
            warnings.append(
                f"A coefficient changes within {gaps.min():.2g} near t = "
                f"{marks[gaps.argmin()]:.6g}, so the steps may miss that. Lower time.step, or "
                "leave it out."
            )
    if case.domain.cells and problem.profiles:
        nodes, degree = case.domain.nodes(case.domain.cells), 2 * (case.domain.degree or 4)
        if any(p.projection_error(nodes, degree) > 0.5 for p in problem.profiles):
            warnings.append(
                "A coefficient has a feature much narrower than a cell, so the mesh may miss it. "
                "Raise domain.cells, or leave it out."
            )
    return warnings


def _inner_jump(function: Piecewise, least: float) -> float | None:
    """Return the place of the largest jump over `least`. The fit has put a node at or by each."""
    left, right = function.nodes[[0, -1]]
    reach = 1e-5 * (right - left)
    x = function.nodes[(left + reach < function.nodes) & (function.nodes < right - reach)]
    values = [function(x + h * reach)[0] for h in (-1, -0.125, 0.125, 1)]
    before, across, after = np.abs(np.diff(values, axis=0))
    # A continuous function changes less over a short stretch than over the longer ones beside it.
    jumps = np.where(across > before + after, across, 0)
    if not jumps.max(initial=0) > least:
        return None
    return float(np.round(np.median(x[np.abs(x - x[jumps.argmax()]) < reach]) / reach) * reach)
