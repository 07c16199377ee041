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
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart, highest_order
from kdv_dolfinx.problem.markers import integrands

_SUFFIXES = ("", "_x", "_xx", "_xxx", "_xxxx", "_xxxxx", "_xxxxxx")
_OFFERED = 3  # of those, as keys of a case
_TIMES = 17  # at which the coefficients' signs are looked at
_ORDINALS = ("zeroth", "first", "second", "third", "fourth", "fifth", "sixth", "seventh")


@dataclass(frozen=True)
class Condition:
    """A derivative of a field at one end.

    Attributes:
        side: 0 for the left end and 1 for the right one.
        order: That of the field's equation there.
        value: Its expression in t; None at an end that is exact, or open and so has the value 0.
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
    """

    order: int
    is_inflow: bool

    @property
    def choices(self) -> list[tuple[int, ...]]:
        """For each condition the derivatives that it may be on, the lower first."""
        pairs = [(j, self.order - 1 - j) for j in range(self.order // 2)]
        return [*pairs, (self.order // 2,)] if self.order % 2 and self.is_inflow else list(pairs)

    def sets(self) -> list[tuple[int, ...]]:
        """Return the sets of derivatives that will do, of those that a case can name."""
        every = (tuple(sorted(choice)) for choice in itertools.product(*self.choices))
        return [derivatives for derivatives in every if max(derivatives, default=0) < _OFFERED]


def needs(
    equation: Equation, time: Time, end: End, x: float, level: np.ndarray
) -> list[Need | None]:
    """Return each field's need at an end where the fields have these values.

    It is None for a field that is coupled to another in its highest derivative.
    """
    times = np.linspace(time.start, time.end, 1 if equation.autonomous else _TIMES)
    part, found = LinearPart.at(equation, x, times, level), list[Need | None]()
    for field, name in enumerate(equation.fields):
        of_u, of_u_t = part.own(field)
        order, mass_order = highest_order(of_u), highest_order(of_u_t)
        others = np.delete(
            np.r_[part.of_u[field], part.of_u_t[field]], [field, field + len(part.of_u)], 0
        )
        coupling = highest_order(others.swapaxes(0, 1)) if len(others) else -1
        if mass_order < 0 or coupling >= max(order, mass_order, 1):
            found.append(None)
            continue
        if order <= mass_order:
            found.append(Need(mass_order, False))
            continue
        # The sign of the group velocity, in elapsed time, as the wavenumber grows.
        speeds = (
            (-1) ** ((order - mass_order) // 2) * time.direction * of_u[order] / of_u_t[mass_order]
        )
        if not np.isfinite(speeds).all() or speeds.min() < 0 < speeds.max():
            raise InputError(
                f"The coefficient of {name}{_SUFFIXES[order]} changes sign or is not finite at the "
                f"{end.side} end, so no one set of conditions suits that end. Move the end."
            )
        found.append(Need(order, bool(end.normal * speeds.sum() < 0)))
    return found


def read_conditions(
    equation: Equation, time: Time, ends: Sequence[End], needed: Sequence[list[Need | None]]
) -> list[Condition]:
    """Return the conditions of both ends, or refuse them with what would be right."""
    has_own_terms = bool(integrands(equation.weak.stated, "exterior_facet"))
    conditions = []
    for side, end in enumerate(ends):
        given = _given(equation.fields, end)
        for field, (name, need) in enumerate(zip(equation.fields, needed[side], strict=True)):
            values = given[field]
            if need is None:
                if end.kind != "open" and not (has_own_terms and end.kind == "given"):
                    raise InputError(
                        f"The highest derivative in the equation for {name} is another field's, so "
                        "the conditions cannot be counted for each field. Take open ends, or give "
                        "the form its own terms under ds."
                    )
                conditions += [Condition(side, field, j, 0, value) for j, value in values.items()]
                continue
            if end.kind == "given":
                derivatives = tuple(sorted(values))
                is_part = any(set(derivatives) <= set(each) for each in need.sets())
                if derivatives not in need.sets() and not (has_own_terms and is_part):
                    both = [each[field] for each in needed]
                    raise _refusal(name, end, derivatives, both, time)
            elif end.kind == "exact":
                derivatives = tuple(choice[0] for choice in need.choices)
            else:  # far out, the level must stay free
                derivatives = tuple(choice[-1] for choice in need.choices if choice[-1])
            conditions += [
                Condition(side, field, j, need.order, values.get(j)) for j in derivatives
            ]
    return conditions


def _given(fields: Sequence[str], end: End) -> list[dict[int, Expression]]:
    keys = {
        name + suffix: (field, j)
        for field, name in enumerate(fields)
        for j, suffix in enumerate(_SUFFIXES[:_OFFERED])
    }
    given: list[dict[int, Expression]] = [{} for _ in fields]
    for key, value in end.values.items():
        if key not in keys:
            raise unknown_name(f"key in boundary.{end.side}:", key, keys)
        field, j = keys[key]
        given[field][j] = value
    return given


def _refusal(
    name: str, end: End, given: tuple[int, ...], both: Sequence[Need | None], time: Time
) -> InputError:
    def listed(derivatives: Sequence[int]) -> str:
        names = [name + _SUFFIXES[j] for j in derivatives]
        return f"({', '.join(names)})" if len(names) > 1 else "".join(names) or "nothing"

    mine = both[end.side == "right"]
    assert mine
    count, wanted = len(given), len(mine.choices)
    fault = "too few" if count < wanted else "too many" if count > wanted else "the wrong"
    takes = [
        f"{' or '.join(map(listed, need.sets())) or 'more than a case can give'} at the {side} end"
        for side, need in zip(("left", "right"), both, strict=True)
        if need
    ]
    reason = f"Its equation is of {_ORDINALS[mine.order]} order"
    if mine.order % 2:
        inflow = end.side if mine.is_inflow else "left" if end.side == "right" else "right"
        backward = "Backward in time, i" if time.direction < 0 else "I"
        reason += f". {backward}ts shortest waves come in from the {inflow}"
    return InputError(
        f"boundary.{end.side} has {fault} conditions on {name}: it gives {listed(given)}. "
        f'{reason}, so it takes {", and ".join(takes)}. An end may also be "open".'
    )
