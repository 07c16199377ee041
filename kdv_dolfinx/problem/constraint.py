"""Check the data of an equation whose mean over a period holds no time derivative.

That mean is a constraint on the fields, as (u_t + u u_x)_x = u demands a mean of zero.
"""

import functools

import numpy as np

from kdv_dolfinx.constants import DEFAULT_TOLERANCE
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.calculus import ZERO, partial, replaced
from kdv_dolfinx.symbolic.decomposition import cell_integrand, has_zero_mean
from kdv_dolfinx.symbolic.markers import Expr, jets_of
from kdv_dolfinx.symbolic.weak_form import WeakForm


@functools.lru_cache(maxsize=64)
def _constraints(weak: WeakForm) -> list[Expr]:
    """Return the equations' means, where they are those of a function of the fields alone."""
    fields = weak.u[: len(weak.file.fields)]
    found = []
    for test in weak.v:
        density = partial(cell_integrand(weak.stated), test)
        others = {jet.leaf for jet in jets_of([density], weak.u + weak.u_t)}.difference(fields)
        plain = replaced(density, dict.fromkeys(others, ZERO).get)
        if has_zero_mean(density - plain):
            found.append(plain)
    return found


def check_constraints(
    equation: Equation, initial: Piecewise, t: float, error: float | None
) -> None:
    """Refuse periodic data that breaks a constraint by more than an error, or an empty one."""
    name = equation.form.path.stem
    for density in _constraints(equation.weak):
        x, weights = initial.quadrature(initial.degree + 1)
        fields = dict(zip(equation.weak.u, initial(x), strict=False))
        slopes = [partial(density, field) for field in fields]
        values = equation.evaluate([density, *slopes], x, t, fields)
        if not values[1:].any():
            raise InputError(
                f"The form {name} holds u_t only under a derivative, and leaves a mean over the "
                "period open. Integrate that equation once in x, or set domain.basis = "
                '"fourier", which keeps the mean.'
            )
        shares = weights / weights.sum()
        mean = values[0] @ shares
        if abs(mean) > (error or DEFAULT_TOLERANCE) * (np.abs(values[0]) @ shares):
            raise InputError(
                f"The form {name} has an equation whose mean over the period holds no time "
                "derivative. So its other terms must have the mean zero, and with the initial "
                f"data they have {mean:.6g}. Change the data, as by subtracting its mean."
            )
