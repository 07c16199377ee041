"""Refuse to run backward in time what cannot be."""

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart, eliminated, highest_order


def check_reversible(case: Case, equation: Equation, initial: Piecewise) -> None:
    """Raise `InputError` if the shortest waves would grow without bound in a backward run."""
    start = f"time.end lies before the start, t = {case.time.start:g}, but"
    if "DG" in equation.form.continuities:
        raise InputError(
            f"{start} the fluxes of discontinuous elements damp only forward in time. Take a form "
            "with C1 or C0 elements, or a later end."
        )
    x, times = equation.sample_grid()
    if (weight := case.domain.weight) and (rise := np.diff(weight(x=x))).max() > 0 <= rise.min():
        raise InputError(
            f"{start} a rising weight damps short waves only forward in time. Set domain.weight = "
            '"none", or give a later end.'
        )
    if equation.weak.is_nonlocal or eliminated(equation.weak) is None:
        return
    part = LinearPart.at(equation, x, times[:, None], initial(x))
    for field, name in enumerate(equation.fields):
        of_u, of_u_t = part.own(field)
        mass_order = highest_order(of_u_t)
        for order in range(len(of_u) - 1, mass_order, -1):
            if (order - mass_order) % 2 or not of_u[order].any():
                continue
            # The slope of a varying dispersion looks like diffusion, but of both signs.
            damping = (-1) ** ((order - mass_order) // 2) * of_u[order] / of_u_t[mass_order]
            if damping.min() >= -SLACK * damping.max():
                raise InputError(
                    f"{start} the term in {name}_{'x' * order} dissipates, and backward in time "
                    "that is ill-posed. Set its coefficient to 0, or give a later end."
                )
            break
