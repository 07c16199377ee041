"""Rotation with ends: a form's `p.antiderivative` is then minus the integral from x onward.

It is an auxiliary field w, with w_x given and w = 0 at the far end of the computed line. A term
-rotation w changes the energy by -rotation w^2 / 2 at the left end, so it must be positive.
"""

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart
from kdv_dolfinx.symbolic.calculus import partial


def check_rotation(equation: Equation) -> None:
    """Refuse a problem in which the water ahead of the waves does not stay still."""
    case = equation.case
    weak = equation.weak
    if case.ends[1].kind != "open":
        raise InputError(
            "With rotation the waves at x depend on all the water ahead of them, which must be "
            'still far away. Set boundary.right = "open", and give an inflow at the left end.'
        )
    x, times = equation.sample_grid()
    # The two equations are u_t - rotation w + ... = 0 and -(w_x - u)_x = 0, up to factors.
    pde, *_, integral = weak.strong
    slopes = partial(pde, weak.u[-1]), partial(integral, weak.u[0], 1), partial(pde, weak.u_t[0])
    if (case.time.direction * equation.evaluate(slopes, x, times[:, None]).prod(axis=0) > 0).any():
        raise InputError(
            "With a negative rotation, or backward in time, the longest waves run to the right at "
            "any speed, so no water ahead is still. Remove [boundary], and take a long period."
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
        if of_u_t.nonzero()[0].tolist() == [1] and of_u[2 + is_held :].any():
            raise InputError(
                f"The form {equation.form.path.stem} holds {name}_t only under a derivative, as "
                "with rotation, and these conditions would move the still water ahead at once. "
                "Integrate the equation once, with p.antiderivative as in the form ostrovsky. Then "
                f'give {name} alone at the left end, and set boundary.right = "open".'
            )
