"""Check, before a run, that a case's exact solution is one."""

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, VISIBLE
from kdv_dolfinx.diagnostics.defect import relative_defect
from kdv_dolfinx.diagnostics.jumps import heights, named_share
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import SAMPLE_PHASES, Problem

_MOST_GAP = 1e-4  # of the waves' norm; samples, with their noise, may have any that is not visible
# A wave may leave the interval early in a long run, and be out of sight by its end.
_SEAM_PHASES = np.r_[np.linspace(1, 0, 33), 0.8 ** np.arange(1, 48)]
_MEANINGLESS = "The reported error will mean nothing."


def exact_warnings(problem: Problem) -> list[str]:
    """Compare the exact solution with the initial data and with the equation. Not collective."""
    case = problem.case
    if case.exact is None:
        return []
    start = problem.exact(case.time.start)
    warnings = _seam_warnings(problem, start) if case.domain.periodic else []
    gap = problem.initial.distance(start) / start.wave_share()
    if gap > (VISIBLE if problem.samples else _MOST_GAP):
        warnings.insert(
            0,
            f"The initial data does not match the exact solution at t = {case.time.start:g}: "
            f"they differ by {100 * gap:.3g}% in L2. {_MEANINGLESS} "
            "Check the sign and the position of each.",
        )
    # The later time catches a formula that is right only at first.
    for phase in () if case.manufactured else SAMPLE_PHASES[:2]:
        time = case.time.at(phase * case.time.duration)
        if defect := relative_defect(problem, time):
            warnings.append(
                f"The exact solution does not satisfy the equation: at t = {time:.3g} its u_t is "
                f"off by {100 * defect:.3g}%. {_MEANINGLESS} Check its sign, width and speed "
                "against [equation], or set exact.manufactured = true to force it."
            )
            break
    return warnings


def _seam_warnings(problem: Problem, start: Piecewise) -> list[str]:
    case = problem.case
    times = case.time.at(case.time.duration * _SEAM_PHASES)
    # A formula with mod may put its own jump on an end.
    x = case.domain.interval + np.array([1, -1]) * ROUND_OFF * np.abs(case.domain.interval).max()
    ends = np.array([problem.exact_values(x, time) for time in times])
    height = heights(np.concatenate([start.ends(), problem.exact_at_end.ends()], axis=1))
    shares = np.nan_to_num(np.abs(ends[..., 1] - ends[..., 0]) / height).max(axis=1)
    if shares.max() <= named_share(case, VISIBLE, tolerances=100):
        return []
    effect = _MEANINGLESS if shares.max() > VISIBLE else "That limits the reported error."
    return [
        f"The exact solution is not periodic: at t = {times[shares.argmax()]:.3g} its two ends "
        f"differ by {100 * shares.max():.3g}% of its range. {effect} Wrap x with mod, use a "
        "family, or take a longer interval."
    ]
