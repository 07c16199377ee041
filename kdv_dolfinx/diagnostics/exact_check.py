"""Check, before a run, that a case's exact solution is one."""

import numpy as np

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.diagnostics.jumps import heights
from kdv_dolfinx.diagnostics.trial_step import element_mismatch, fourier_mismatch
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import SAMPLE_PHASES, Problem

# Shares of the waves' norm or range. Samples carry their own noise and interpolation error.
_MOST_GAP = 1e-4
_MOST_GAP_OF_SAMPLES = 1e-2
_MEANINGLESS_AT_SEAM = 1e-2
_TOLERANCES_AT_SEAM = 100.0  # from which a smaller mismatch is named
# A wave may leave the interval early in a long run, and be out of sight by its end.
_SEAM_PHASES = np.r_[np.linspace(1, 0, 33), 0.8 ** np.arange(1, 48)]
_MEANINGLESS = "The reported error will mean nothing."


def exact_warnings(problem: Problem, degree: int, basis: str = "elements") -> list[str]:
    """Compare the exact solution with the initial data and with the equation. Not collective."""
    case = problem.case
    if case.exact is None:
        return []
    start = problem.exact(case.time.start)
    warnings = []
    gap = problem.initial.distance(start) / start.wave_share()
    if gap > (_MOST_GAP_OF_SAMPLES if problem.samples else _MOST_GAP):
        warnings.append(
            f"The initial data does not match the exact solution at t = {case.time.start:g}: "
            f"they differ by {100 * gap:.3g}% in L2. {_MEANINGLESS} "
            "Check the sign and the position of each."
        )
    share, when = _seam_mismatch(problem, start) if case.domain.periodic else (0.0, 0.0)
    if share > np.clip(_TOLERANCES_AT_SEAM * (case.tolerance or 1), SLACK, _MEANINGLESS_AT_SEAM):
        effect = _MEANINGLESS if share > _MEANINGLESS_AT_SEAM else "That limits the reported error."
        warnings.append(
            f"The exact solution is not periodic: at t = {when:.3g} its two ends differ by "
            f"{100 * share:.3g}% of its range. {effect} Wrap x with mod, use a family, or take a "
            "longer interval."
        )
    if any(end.kind != "exact" for end in case.ends):  # so that only the equation is tried
        problem = Problem(case.changed({f"boundary.{end.side}": "exact" for end in case.ends}))
    # The later time catches a formula that is right only at first.
    for phase in () if case.manufactured else SAMPLE_PHASES[:2]:
        time = case.time.at(phase * case.time.duration)
        in_modes = basis == "fourier" or problem.equation.weak.is_nonlocal
        if mismatch := (
            fourier_mismatch(problem, time) if in_modes else element_mismatch(problem, time, degree)
        ):
            warnings.append(
                f"The exact solution does not satisfy the equation: at t = {time:.3g} its u_t is "
                f"off by {100 * mismatch:.3g}%. {_MEANINGLESS} Check its sign, width and speed "
                "against [equation], or set exact.manufactured = true to force it."
            )
            break
    return warnings


def _seam_mismatch(problem: Problem, start: Piecewise) -> tuple[float, float]:
    """Return the largest difference between the ends, over the wave's height, and its time."""
    clock = problem.case.time
    interval = problem.case.domain.interval
    times = clock.at(clock.duration * _SEAM_PHASES)
    # A formula with mod may put its own jump on an end.
    x = interval + np.array([1, -1]) * ROUND_OFF * np.abs(interval).max()
    ends = np.array([problem.exact_values(x, time) for time in times])
    height = heights(np.concatenate([start.ends(), problem.exact_at_end.ends()], axis=1))
    shares = np.nan_to_num(np.abs(ends[..., 1] - ends[..., 0]) / height).max(axis=1)
    return float(shares.max()), float(times[shares.argmax()])
