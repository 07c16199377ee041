"""Rotation with ends: a form's `p.antiderivative` is then minus the integral from x onward.

It is an auxiliary field w, with w_x given and w = 0 at the far end of the computed line. A term
-rotation w changes the energy by -rotation w^2 / 2 at the left end, so it must be positive.
"""

import functools

import numpy as np
import ufl

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.boundaries.outside import Outside
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart
from kdv_dolfinx.symbolic.calculus import ZERO, partial, substituted
from kdv_dolfinx.symbolic.markers import DOMAIN, Expr
from kdv_dolfinx.symbolic.weak_form import WeakForm

_POINTS = 257
_TIMES = 9


def check_rotation(equation: Equation) -> None:
    """Refuse a problem in which the water ahead of the waves does not stay still."""
    case = equation.case
    weak = equation.weak
    if case.ends[1].kind != "open":
        raise InputError(
            "With rotation the waves at x depend on all the water ahead of them, which must be "
            'still far away. Set boundary.right = "open", and give an inflow at the left end.'
        )
    x = np.linspace(*case.domain.interval, _POINTS)
    times = np.linspace(case.time.start, case.time.end, _TIMES)[:, None]
    # The two equations are u_t - rotation w + ... = 0 and -(w_x - u)_x = 0, up to factors.
    pde, *_, integral = weak.strong
    slopes = partial(pde, weak.u[-1]), partial(integral, weak.u[0], 1), partial(pde, weak.u_t[0])
    if (case.time.direction * equation.evaluate(slopes, x, times).prod(axis=0) > 0).any():
        raise InputError(
            "With a negative rotation, or backward in time, the longest waves run to the right at "
            "any speed, so no water ahead is still. Remove [boundary], and take a long period."
        )


def check_still_water(ahead: Outside) -> None:
    """Refuse data whose integral has no end."""
    if ahead.forcing or np.abs(ahead.data.level).max() > ahead.data.negligible:
        raise InputError(
            "With rotation the water far beyond the right end must be still. Let the initial data, "
            "and any forcing, fall to 0 there."
        )


def check_mixed_derivative(equation: Equation, x: float) -> None:
    """Refuse given ends for rotation that is written as (u_t + ... + u_xxx)_x = u.

    Of its four conditions three belong at one end, where no energy estimate pairs them.
    """
    part = LinearPart.at(equation, x, equation.case.time.start)
    for field, name in enumerate(equation.fields):
        of_u, of_u_t = part.own(field)
        is_held = all(name in end.values for end in equation.case.ends)
        # With a second derivative at most, the field itself at both ends will do.
        if np.flatnonzero(of_u_t).tolist() == [1] and of_u[2 + is_held :].any():
            raise InputError(
                f"The form {equation.form.path.stem} holds {name}_t only under a derivative, as "
                "with rotation, and these conditions would move the still water ahead at once. "
                "Integrate the equation once, with p.antiderivative as in the form ostrovsky. Then "
                f'give {name} alone at the left end, and set boundary.right = "open".'
            )


@functools.lru_cache(maxsize=64)
def with_still_water(residual: ufl.Form, weak: WeakForm, length: Expr) -> ufl.Form:
    """Return the residual with w = 0 at the right end, in place of w's terms at the ends."""
    w = weak.u[-1]
    test = weak.v[-1]
    at_ends = residual.integrals_by_type("exterior_facet")
    inside = [each for each in residual.integrals() if each not in at_ends]
    others = [each.reconstruct(substituted(each.integrand(), {test: ZERO})) for each in at_ends]
    return ufl.Form([*inside, *others]) + w * test / length * ufl.ds(2, domain=DOMAIN)
