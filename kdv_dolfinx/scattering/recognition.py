"""Find out from its strong form whether an equation is KdV, however its form file spells it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.case.implied import AnyEnd
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.scattering.prediction import KdV
from kdv_dolfinx.symbolic.calculus import ZERO, partial, substituted
from kdv_dolfinx.symbolic.evaluator import evaluator
from kdv_dolfinx.symbolic.markers import Expr, as_jet, jet, orders

_POINTS = 16384  # in x and t, at which the coefficients must be the same


def as_kdv(problem: Problem) -> KdV:
    """Return the constants of a problem's equation, or say why it is not KdV."""
    equation = problem.equation
    case = problem.case
    if len(equation.fields) > 1:
        raise _refusal(problem, f"is a system of {len(equation.fields)} fields")
    if case.manufactured:
        raise _refusal(problem, "is forced by a manufactured solution")
    if equation.weak.is_nonlocal:
        raise _refusal(problem, "has a nonlocal term")
    if not equation.autonomous and isinstance(case.tables["time"]["end"], AnyEnd):
        raise _refusal(problem, "changes with t")
    if (strong := _without_auxiliary_fields(equation)) is None:
        raise _refusal(problem, "has auxiliary fields that cannot be removed")
    u, u_t = equation.weak.u[0], equation.weak.u_t[0]
    random = np.random.default_rng(0)
    x = random.uniform(*case.domain.interval, _POINTS)
    t = np.linspace(case.time.start, case.time.end, _POINTS)

    def value(expression: Expr, jets: Mapping[Expr, ArrayLike]) -> np.ndarray:
        return equation.evaluate([expression], x, t, jets)[0]

    if value(strong, {}).any():
        raise _refusal(problem, "has a forcing")
    inertia = value(strong, {u_t: 1.0})
    size = problem.initial.norm() / case.domain.length**0.5 or 1.0

    def rate(jets: Mapping[Expr, ArrayLike], expression: Expr = strong) -> np.ndarray:
        with np.errstate(all="ignore"):
            return value(expression, jets) / inertia

    nonlinearity = rate({u: size}, partial(partial(strong, u, 1), u))
    found = {"advection": rate({jet(u, 1): 1.0}), "nonlinearity": nonlinearity}
    found["dispersion"] = rate({jet(u, 3): 1.0})
    floors = {"advection": np.abs(nonlinearity).max() * size}
    for name, values in found.items():
        if not np.ptp(values) <= SLACK * max(np.abs(values).max(), floors.get(name, 0)):
            raise _refusal(problem, f"has a varying {name}")
    kdv = KdV(**{name: float(values[0]) for name, values in found.items()})
    if not kdv.nonlinearity:
        raise _refusal(problem, "has no term u u_x")

    # Each derivative gets the size that it has in a soliton of the data's size.
    width = abs(kdv.dispersion / (kdv.nonlinearity * size)) ** 0.5 or 1.0
    sizes = {leaf: size / width ** (as_jet(leaf) or (u, 0))[1] for leaf in evaluator(strong).inputs}
    scale = (abs(kdv.advection) + abs(kdv.nonlinearity) * size) * size / width
    sizes[u_t] = scale
    for leaf in sorted(sizes.keys() - {u_t, jet(u, 1), jet(u, 3)}, key=str):
        if not np.abs(rate({leaf: sizes[leaf]})).max() <= SLACK * scale:
            marker, order = as_jet(leaf) or (None, 0)
            name = f"u_{'x' * order}{'t' * (marker is u_t)}".rstrip("_")
            raise _refusal(problem, f"has a term in {name}")
    if not kdv.dispersion:
        raise _refusal(problem, "has no term u_xxx")
    jets = {leaf: most * random.normal(size=_POINTS) for leaf, most in sizes.items()}
    expected = jets[u_t] + (kdv.advection + kdv.nonlinearity * jets[u]) * jets[jet(u, 1)]
    expected += kdv.dispersion * jets[jet(u, 3)]
    if not np.abs(rate(jets) - expected).max() <= SLACK * scale:
        raise _refusal(problem, "has a nonlinear term other than u u_x")
    return kdv


def _without_auxiliary_fields(equation: Equation) -> Expr | None:
    """Return one field's strong form in that field alone, if each other is given outright."""
    weak = equation.weak
    equations = list(weak.strong)
    auxiliary = list(weak.u[1:])
    while auxiliary:
        choices = (
            (index, marker, factor)
            for index, residual in enumerate(equations)
            for marker in auxiliary
            if orders(residual).get(marker) == 0 and not orders(residual).keys() & set(weak.u_t)
            if not orders(factor := partial(residual, marker))
        )
        if (choice := next(choices, None)) is None:
            return None
        index, marker, factor = choice
        value = -substituted(equations.pop(index), {marker: ZERO}) / factor
        equations = [substituted(residual, {marker: value}) for residual in equations]
        auxiliary.remove(marker)
    return equations[0]


def _refusal(problem: Problem, reason: str) -> InputError:
    return InputError(
        f"The equation of {problem.equation.form.path.stem} {reason}. The scattering transform "
        "here is that of the integrable u_t + a u_x + b u u_x + c u_xxx = 0, with constant a, b "
        "and c. Use `run` to see what the data becomes."
    )
