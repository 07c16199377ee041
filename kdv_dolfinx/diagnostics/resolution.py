"""Turn what a run's health shows into warnings that name what to refine."""

import numpy as np

from kdv_dolfinx.constants import VISIBLE
from kdv_dolfinx.diagnostics.blow_up import BLOW_UP_GROWTH
from kdv_dolfinx.diagnostics.health import Health
from kdv_dolfinx.problem.linear_part import LinearPart, highest_order
from kdv_dolfinx.problem.problem import Problem

# Shares of the norm or the peak beyond which a result is visibly wrong.
_MOST_UNRESOLVED_SLOPE = 5e-2  # peaks and fronts show here first
_MOST_SPACE_ERROR = 2e-3
_MOST_TIME_ERROR = 2e-2
# A weight's jump costs a little of what passes the seam; a coefficient's may cost all of it.
_TOLERANCES_AT_SEAM = {"domain": 100.0, "equation": 0.1}


def seam_warnings(health: Health, jumping: list[str], tolerance: float | None) -> list[str]:
    share = health.at_seam / (health.peak or 1)
    factor = min((_TOLERANCES_AT_SEAM[name.split(".")[0]] for name in jumping), default=0)
    if not jumping or share < min(VISIBLE, factor * (tolerance or 1)):
        return []
    remedy = "Make it periodic, give the interval ends with [boundary]"
    if "domain.weight" in jumping:
        remedy = 'Set domain.weight = "none"'
    return [
        f"The result {'is wrong' if share > VISIBLE else 'may miss its tolerance'}: "
        f"{' and '.join(jumping)} jumps at the seam, where the interval's ends meet, and the "
        f"solution reached {min(share, 1):.1e} of its peak there, so the scheme is "
        f"inconsistent. {remedy}, or take a longer interval."
    ]


def resolution_warnings(health: Health, problem: Problem, is_gauss: bool) -> list[str]:
    """Return what should be refined in a run that had no tolerance."""
    duration = problem.case.time.duration
    warnings = []
    in_space = duration * np.mean(health.mesh_error_rates or [0])
    in_time = duration * np.mean(health.error_rates or [0])
    is_undamped = is_gauss and health.stiff > _MOST_TIME_ERROR and _is_dissipative(problem)
    finding = ""
    if health.unresolved > _MOST_SPACE_ERROR:
        finding = f"the mesh misses about {health.unresolved:.1e} of the solution's norm"
    elif health.unresolved_slope > _MOST_UNRESOLVED_SLOPE:
        finding = f"the mesh misses about {health.unresolved_slope:.1e} of the norm of its slope"
    elif in_space > _MOST_SPACE_ERROR and not is_undamped:
        finding = f"the mesh's errors could add up to {in_space:.1e} of the norm"
    if finding:
        grown = f" max |u| grew {health.growth:.3g}-fold: it may be blowing up."
        warnings.append(
            f"The run is under-resolved in space: {finding}. Raise domain.cells or "
            "domain.degree, or leave them out and give accuracy.tolerance."
            f"{grown if health.growth > BLOW_UP_GROWTH else ''}"
        )
    if is_undamped:
        warnings.append(
            "The run is under-resolved in time: the equation damps short waves within a step, "
            f"and these steps keep about {health.stiff:.1e} of the norm in them. Take "
            'time.scheme = "radau".'
        )
    elif (error := max(in_time, health.stiff)) > _MOST_TIME_ERROR:
        warnings.append(
            f"The run is under-resolved in time: the steps' errors could add up to {error:.1e} "
            "of the norm. Lower time.step, or leave it out."
        )
    return warnings


def _is_dissipative(problem: Problem) -> bool:
    """Return whether the equation has a term of even order, two or more above that of its u_t."""
    equation = problem.equation
    x = problem.initial.nodes
    if equation.weak.auxiliary_values is None:
        return False
    part = LinearPart.at(equation, x, problem.case.time.start, problem.initial(x))
    for of_u, of_u_t in map(part.own, range(len(equation.fields))):
        even = of_u[highest_order(of_u_t) + 2 :: 2]
        if ((even.min(axis=1) > 0) | (even.max(axis=1) < 0)).any():
            return True
    return False
