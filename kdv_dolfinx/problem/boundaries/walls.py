"""A wall is a mirror: the problem is half of one whose fields are even or odd about it.

So the elements are those of the whole problem that have this symmetry, and the weak form needs no
term at the wall but half of those at a node.
"""

import itertools
from collections.abc import Collection

import numpy as np
from ufl.classes import Restricted

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.calculus import ZERO, rebuilt, replaced, substituted
from kdv_dolfinx.symbolic.contract import DERIVATIVES
from kdv_dolfinx.symbolic.decomposition import cell_integrand
from kdv_dolfinx.symbolic.evaluator import evaluator
from kdv_dolfinx.symbolic.markers import NORMAL, Expr, as_jet, fold
from kdv_dolfinx.symbolic.weak_form import WeakForm

_DRAWS = 64
_DECADES = 3  # by which the drawn values differ from 1, so that each term is the largest somewhere


def mirrored(expression: Expr, weak: WeakForm, odd: Collection[str]) -> Expr:
    """Return a scalar expression as it is at the mirror image of its point."""
    names = [*weak.file.fields, *weak.file.auxiliary]
    flipped = {m for group in weak.markers for m, n in zip(group, names, strict=True) if n in odd}

    def image(leaf: Expr) -> Expr | None:
        found = as_jet(leaf)
        is_odd = (found[1] + (found[0] in flipped)) % 2 if found else leaf == NORMAL
        return -leaf if is_odd else None

    return replaced(expression, image)


def is_even(equation: Equation, expression: Expr, odd: Collection[str]) -> bool:
    """Return whether a mirror leaves an expression alone, but for its terms without a field."""
    weak = equation.weak
    forcing = substituted(expression, dict.fromkeys(weak.u + weak.u_t, ZERO))
    parts = [expression, forcing]
    parts += [mirrored(part, weak, odd) for part in parts]
    random = np.random.default_rng(0)
    x = random.uniform(*equation.case.domain.interval, _DRAWS)
    t = equation.case.time.at(random.uniform(0, equation.case.time.duration, _DRAWS))
    inputs = evaluator(expression).inputs
    jets = {leaf: 10 ** random.uniform(-_DECADES, _DECADES, _DRAWS) for leaf in inputs}
    values = equation.evaluate(parts, x, t, jets | equation.local_values(x, t))
    values = values[:, np.isfinite(values).all(axis=0)]
    is_same = np.abs([1, -1, -1, 1] @ values) <= SLACK * np.abs(values).sum(axis=0)
    return bool(is_same.any() and is_same.all())


def mirror_advice(equation: Equation) -> str:
    """Return how the form could take a wall, or nothing if it has no mirror symmetry."""
    names = [*equation.form.fields, *equation.form.auxiliary]
    density = cell_integrand(equation.weak.generic)
    subsets = (itertools.combinations(names[::-1], count) for count in range(len(names) + 1))
    for odd in itertools.chain([equation.form.odd], *subsets):
        if is_even(equation, density, odd):
            declare = f", and name the fields that change sign there in the form: odd = {list(odd)}"
            return f'For a wall, set that end to "wall"{declare * (odd != equation.form.odd)}.'
    return ""


def held_at_wall(equation: Equation, side: str) -> list[tuple[int, int]]:
    """Return the fields' derivatives that vanish at a wall, of those that the elements hold."""
    form = equation.form
    if not is_even(equation, cell_integrand(equation.weak.generic), form.odd):
        remedy = mirror_advice(equation) or (
            'Its waves do not reflect: take a two-way form, such as "green_naghdi", or give that '
            "end conditions."
        )
        raise InputError(
            f'boundary.{side} is "wall", but the form {form.path.stem} has no mirror symmetry '
            f"with odd = {list(form.odd)}. {remedy}"
        )
    return [
        (field, j)
        for field, (name, continuity) in enumerate((form.fields | form.auxiliary).items())
        for j in range(name not in form.odd, DERIVATIVES[continuity], 2)
    ]


def half_node(integrand: Expr, weak: WeakForm, side: int) -> Expr:
    """Return half of an integrand under dS, at a node between an end's cell and its image."""

    def rule(node: Expr, parts: list[Expr]) -> Expr:
        if not isinstance(node, Restricted):
            return rebuilt(node, parts)
        return mirrored(parts[0], weak, weak.file.odd) if node.side() == "+-"[side] else parts[0]

    return fold(integrand, rule) / 2
