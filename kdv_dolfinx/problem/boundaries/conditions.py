"""Which boundary conditions an equation needs, and whether a case's are those.

Integrating u times its m-th derivative by parts leaves at each end the products of the j-th and
the (m - 1 - j)-th derivatives. One factor of each needs a condition. For odd m there is also a
square, which needs one only at the end through which the shortest waves come in.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.case.time import Time
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.problem.boundaries.walls import held_at_wall, mirror_advice
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart, eliminated, highest_order
from kdv_dolfinx.symbolic.contract import DERIVATIVES

_SUFFIXES = ("", "_x", "_xx")  # of the keys that a case may give
_TIMES = 17  # at which the coefficients' signs are looked at


@dataclass(frozen=True)
class Condition:
    """A derivative of a field at one end.

    Attributes:
        side: 0 for the left end and 1 for the right one.
        order: That of the field's equation there.
        value: Its expression in t; None at an end that is exact, open or a wall.
    """

    side: int
    field: int
    derivative: int
    order: int
    value: Expression | None = None


@dataclass(frozen=True)
class Need:
    """What one field needs at one end.

    Attributes:
        is_inflow: Whether its shortest waves come in there.
        is_upstream: Whether all long waves do.
    """

    order: int
    is_inflow: bool
    is_upstream: bool = False

    @property
    def choices(self) -> list[tuple[int, ...]]:
        """For each condition the derivatives that it may be on, the lower first."""
        pairs = [(j, self.order - 1 - j) for j in range(self.order // 2)]
        return [*pairs, (self.order // 2,)] if self.order % 2 and self.is_inflow else list(pairs)

    def sets(self, offered: int = len(_SUFFIXES)) -> list[tuple[int, ...]]:
        """Return the sets of derivatives that will do, of those that a case can name."""
        every = (tuple(sorted(choice)) for choice in itertools.product(*self.choices))
        return [derivatives for derivatives in every if max(derivatives, default=0) < offered]


def needs(equation: Equation, end: End, x: float, level: np.ndarray) -> list[Need | None]:
    """Return each field's need at an end where the fields have these values.

    It is None where the highest derivatives couple fields into waves that go opposite ways,
    or where the field's rate has no coefficient.
    """
    if end.kind == "wall":
        return [None] * len(equation.fields)
    if eliminated(equation.weak) is None:
        raise InputError(
            f"{equation.form.path}: its auxiliary fields cannot be written in terms of the others, "
            "so the equation's order and the direction of its waves are not known. Define "
            "auxiliary_values(u, p), or keep the interval periodic."
        )
    time = equation.case.time
    times = np.linspace(time.start, time.end, 1 if equation.autonomous else _TIMES)
    part = LinearPart.at(equation, x, times, level)
    fields = range(len(equation.fields))
    if not np.isfinite(np.r_[part.of_u, part.of_u_t]).all():
        raise InputError(
            f"The equation's coefficients are not finite at the {end.side} end, x = {x:g}. Move "
            "the end, or correct them."
        )

    def is_coupled(row: int) -> bool:
        orders = [max(map(highest_order, (part.of_u[row, f], part.of_u_t[row, f]))) for f in fields]
        return max(np.delete(orders, row), default=0) >= max(orders[row], 1)

    groups = [list(fields)] if any(map(is_coupled, fields)) else [[field] for field in fields]
    return [need for group in groups for need in [_need(equation, part, group, end)] * len(group)]


def _need(equation: Equation, part: LinearPart, fields: list[int], end: End) -> Need | None:
    """Return the need of each of some fields, which only the others' lower derivatives touch."""
    # By derivative, time, equation and field.
    of_u, of_u_t = (
        values[np.ix_(fields, fields)].transpose(2, 3, 0, 1) for values in (part.of_u, part.of_u_t)
    )
    order = highest_order(of_u)
    mass_order = highest_order(of_u_t)
    if mass_order < 0 or not np.linalg.det(of_u_t[mass_order]).all():
        return None
    if order <= mass_order:
        # No wave sets a direction, as in u_xt = sin(u), so either end may take an odd condition.
        return Need(mass_order, end is max(equation.case.ends, key=lambda each: len(each.values)))
    # The signs of the group velocities, in elapsed time, as the wavenumber grows.
    speeds = np.linalg.eigvals(np.linalg.solve(of_u_t[mass_order], of_u[order]))
    speeds = (-1) ** ((order - mass_order) // 2) * equation.case.time.direction * speeds
    is_mixed = speeds.real.min() < 0 < speeds.real.max()
    if len(fields) > 1 and ((is_mixed and order % 2) or not speeds.all()):
        return None
    if is_mixed and len(fields) == 1 and end.kind != "exact":
        raise InputError(
            f"The coefficient of {equation.fields[fields[0]]}_{'x' * order} changes its sign in "
            f"time at the {end.side} end, so no one set of conditions suits it, and waves that "
            "had left would come back. End the run before that, or take a long period."
        )
    if is_mixed and len(fields) == 1:
        return None
    is_upstream = (end.normal * equation.case.time.direction * part.long_wave_speeds() < 0).all()
    return Need(order, bool(end.normal * speeds.real.sum() < 0), bool(is_upstream))


def read_conditions(equation: Equation, needed: Sequence[list[Need | None]]) -> list[Condition]:
    """Return the conditions of both ends, or refuse them with what would be right."""
    conditions = []
    for side, end in enumerate(equation.case.ends):
        if end.kind == "wall":
            conditions += [Condition(side, *held, 0) for held in held_at_wall(equation, end.side)]
            continue
        for field, values in enumerate(_given(equation.fields, end)):
            need = needed[side][field]
            if end.kind == "given":
                derivatives = tuple(sorted(values))
                _check(equation, field, side, derivatives, [each[field] for each in needed])
            elif need is None:  # hold all that the elements can, which is stable for every sign
                derivatives = tuple(range(DERIVATIVES[equation.form.continuities[field]] or 1))
            elif end.kind == "exact":
                derivatives = tuple(choice[0] for choice in need.choices)
            elif need.is_upstream:  # a free level would extrapolate the last cell, and grow
                derivatives = (0, *(choice[-1] for choice in need.choices[1:]))
            else:  # far out, the level must stay free
                derivatives = tuple(choice[-1] for choice in need.choices if choice[-1])
            order = need.order if need else 0
            conditions += [Condition(side, field, j, order, values.get(j)) for j in derivatives]
    return conditions


def _check(
    equation: Equation, field: int, side: int, given: tuple[int, ...], both: list[Need | None]
) -> None:
    """Refuse given derivatives that will not do. A form's terms under ds may stand for some."""
    name = equation.fields[field]
    need = both[side]
    end = equation.case.ends[side]
    own = equation.weak.stated.integrals_by_type("exterior_facet")
    has_own_terms = any(integral.subdomain_id() in ("everywhere", side + 1) for integral in own)
    if need is None and not has_own_terms:
        raise InputError(
            f"The conditions on {name} at the {end.side} end cannot be counted: the coefficient of "
            f"{name}_t is zero there, or the highest derivatives couple {name} to other fields, "
            "into waves that go opposite ways. Give the form its own terms under ds. For "
            'coupled fields that end may also be "open", or send waves in with { incident = ... }. '
            f"{mirror_advice(equation)}".rstrip()
        )
    if need is None or given in need.sets():
        return
    if not (has_own_terms and any(set(given) <= set(each) for each in need.sets(need.order))):
        refusal = _refusal(name, end, given, both, equation.case.time)
        raise InputError(f"{refusal} {mirror_advice(equation)}".rstrip())


def _given(fields: Sequence[str], end: End) -> list[dict[int, Expression]]:
    keys = {
        name + suffix: (field, j)
        for field, name in enumerate(fields)
        for j, suffix in enumerate(_SUFFIXES)
    }
    given: list[dict[int, Expression]] = [{} for _ in fields]
    for key, value in end.values.items() if end.kind == "given" else ():
        if key not in keys:
            raise unknown_name(f"key in boundary.{end.side}:", key, [*keys, "incident"])
        field, j = keys[key]
        given[field][j] = value
    return given


def _refusal(
    name: str, end: End, given: tuple[int, ...], both: Sequence[Need | None], time: Time
) -> str:
    def listed(derivatives: Sequence[int]) -> str:
        names = [name + _SUFFIXES[j] for j in derivatives]
        return f"({', '.join(names)})" if len(names) > 1 else "".join(names) or "nothing"

    mine = both[end.side == "right"]
    assert mine
    count = len(given)
    wanted = len(mine.choices)
    fault = "too few" if count < wanted else "too many" if count > wanted else "the wrong"
    takes = [
        f"{' or '.join(map(listed, need.sets())) or 'more than a case can give'} at the {side} end"
        for side, need in zip(("left", "right"), both, strict=True)
        if need
    ]
    reason = f"Its equation is of order {mine.order}"
    if mine.order % 2:
        inflow = end.side if mine.is_inflow else "left" if end.side == "right" else "right"
        backward = "Backward in time, i" if time.direction < 0 else "I"
        reason += f". {backward}ts shortest waves come in from the {inflow}"
    return (
        f"boundary.{end.side} has {fault} conditions on {name}: it gives {listed(given)}. "
        f'{reason}, so it takes {", and ".join(takes)}. An end may also be "open".'
    )
