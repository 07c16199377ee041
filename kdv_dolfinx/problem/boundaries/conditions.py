"""Which boundary conditions an equation needs, and whether a case's are those.

Integrating u times its m-th derivative by parts leaves at each end the products of the j-th and
the (m - 1 - j)-th derivatives. One factor of each needs a condition. For odd m there is also a
square, which needs one only at the end through which the shortest waves come in.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.problem.boundaries.terms import Condition, own_terms
from kdv_dolfinx.problem.boundaries.walls import held_at_wall, mirror_advice
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart, eliminated, highest_order
from kdv_dolfinx.symbolic.contract import DERIVATIVES

SUFFIXES = ("", "_x", "_xx")  # of the keys that a case may give
_SIDES = ("left", "right")


class Need(NamedTuple):
    """What one field needs at one end."""

    order: int
    is_inflow: bool  # whether its shortest waves come in there
    is_upstream: bool = False  # whether all long waves do

    @property
    def choices(self) -> list[tuple[int, ...]]:
        """For each condition the derivatives that it may be on, the lower first."""
        pairs = [(j, self.order - 1 - j) for j in range(self.order // 2)]
        return [*pairs, (self.order // 2,)] if self.order % 2 and self.is_inflow else list(pairs)

    def sets(self, offered: int = len(SUFFIXES)) -> list[list[int]]:
        """Return the sets of derivatives that will do, of those that a case can name."""
        every = map(sorted, itertools.product(*self.choices))
        return [derivatives for derivatives in every if max(derivatives, default=0) < offered]


def needs(equation: Equation, end: End, x: float, level: np.ndarray) -> list[Need | None]:
    """Return each field's need at an end where the fields have these values.

    It is None at a wall, where the highest derivatives couple fields into waves that go opposite
    ways, and where the field's rate has no coefficient.
    """
    fields = list(range(len(equation.fields)))
    if end.kind == "wall":
        return [None for _ in fields]
    if eliminated(equation.weak) is None:
        raise InputError(
            f"{equation.form.path}: its auxiliary fields cannot be written in terms of the others, "
            "so the equation's order and the direction of its waves are not known. Define "
            "auxiliary_values(u, p), or keep the interval periodic."
        )
    part = LinearPart.at(equation, x, equation.sample_grid()[1], level)
    both = np.array([part.of_u, part.of_u_t])
    if not np.isfinite(both).all():
        raise InputError(
            f"The equation's coefficients are not finite at the {end.side} end, x = {x:g}. Move "
            "the end, or correct them."
        )
    # The highest derivative of each field in each equation.
    orders = (both.any(axis=(0, 4)) * np.arange(both.shape[3])).max(axis=2)
    own = np.diag(orders)
    if ((orders - np.diag(own)).max(axis=1) >= np.maximum(own, 1)).any():
        return [_need(equation, part, fields, end)] * len(fields)
    return [_need(equation, part, [field], end) for field in fields]


def _need(equation: Equation, part: LinearPart, fields: list[int], end: End) -> Need | None:
    """Return the need of each of some fields, which only the others' lower derivatives touch."""
    # By derivative, time, equation and field.
    of_u = part.of_u[fields][:, fields].transpose(2, 3, 0, 1)
    of_u_t = part.of_u_t[fields][:, fields].transpose(2, 3, 0, 1)
    order = highest_order(of_u)
    mass_order = highest_order(of_u_t)
    if mass_order < 0 or not np.linalg.det(of_u_t[mass_order]).all():
        return None
    if order <= mass_order:
        # No wave sets a direction, as in u_xt = sin(u), so either end may take an odd condition.
        return Need(mass_order, end is max(equation.case.ends, key=lambda each: len(each.values)))
    # The signs of the outward group velocities, in elapsed time, as the wavenumber grows.
    outward = end.normal * equation.case.time.direction
    speeds = np.linalg.eigvals(np.linalg.solve(of_u_t[mass_order], of_u[order]))
    speeds = (-1) ** ((order - mass_order) // 2) * outward * speeds
    is_mixed = speeds.real.min() < 0 < speeds.real.max()
    if len(fields) > 1:
        if (is_mixed and order % 2) or not speeds.all():
            return None
    elif is_mixed and end.kind == "exact":
        return None
    elif is_mixed:
        raise InputError(
            f"The coefficient of {equation.fields[fields[0]]}_{'x' * order} changes its sign in "
            f"time at the {end.side} end, so no one set of conditions suits it, and waves that "
            "had left would come back. End the run before that, or take a long period."
        )
    is_upstream = (outward * part.long_wave_speeds() < 0).all()
    return Need(order, bool(speeds.real.sum() < 0), bool(is_upstream))


def read_conditions(equation: Equation, needed: Sequence[list[Need | None]]) -> Iterator[Condition]:
    """Yield the conditions of both ends, or refuse them with what would be right."""
    keys = [name + suffix for name in equation.fields for suffix in SUFFIXES]
    for side, end in enumerate(equation.case.ends):
        if end.kind == "wall":
            yield from (Condition(side, *held, 0) for held in held_at_wall(equation, end.side))
            continue
        if end.kind == "given" and (unknown := [key for key in end.values if key not in keys]):
            raise unknown_name(f"key in boundary.{end.side}:", unknown[0], [*keys, "incident"])
        for field, (name, need) in enumerate(zip(equation.fields, needed[side], strict=True)):
            if end.kind == "given":
                derivatives = [j for j, s in enumerate(SUFFIXES) if name + s in end.values]
                if fault := _fault(equation, name, side, derivatives, [n[field] for n in needed]):
                    raise InputError(f"{fault} {mirror_advice(equation)}".rstrip())
            elif need is None:  # hold all that the elements can, which is stable for every sign
                derivatives = list(range(DERIVATIVES[equation.form.continuities[field]] or 1))
            elif end.kind == "exact":
                derivatives = [choice[0] for choice in need.choices]
            elif need.is_upstream:  # a free level would extrapolate the last cell, and grow
                derivatives = [0, *(choice[-1] for choice in need.choices[1:])]
            else:  # far out, the level must stay free
                derivatives = [choice[-1] for choice in need.choices if choice[-1]]
            yield from (Condition(side, field, j, need.order if need else 0) for j in derivatives)


def _fault(
    equation: Equation, name: str, side: int, given: list[int], both: list[Need | None]
) -> str:
    """Return why given derivatives will not do, if so. Terms under ds may stand for some."""
    need = both[side]
    if own_terms(equation.weak.stated, side):
        if need is None or any(set(given) <= set(each) for each in need.sets(need.order)):
            return ""
    elif need is None:
        return (
            f"The conditions on {name} at the {_SIDES[side]} end cannot be counted: the "
            f"coefficient of {name}_t is zero there, or the highest derivatives couple {name} to "
            "other fields, into waves that go opposite ways. Give the form its own terms under ds. "
            'For coupled fields that end may also be "open", or send waves in with '
            "{ incident = ... }."
        )
    if given in need.sets():
        return ""

    def listed(derivatives: list[int]) -> str:
        names = [name + SUFFIXES[j] for j in derivatives]
        return f"({', '.join(names)})" if len(names) > 1 else "".join(names) or "nothing"

    fault = ("too few", "the wrong", "too many")[1 + np.sign(len(given) - len(need.choices))]
    takes = [
        f"{' or '.join(map(listed, each.sets())) or 'more than a case can give'} at the {end} end"
        for end, each in zip(_SIDES, both, strict=True)
        if each
    ]
    reason = f"Its equation is of order {need.order}"
    if need.order % 2:
        its = "Backward in time, its" if equation.case.time.direction < 0 else "Its"
        reason += f". {its} shortest waves come in from the {_SIDES[side == need.is_inflow]}"
    return (
        f"boundary.{_SIDES[side]} has {fault} conditions on {name}: it gives {listed(given)}. "
        f'{reason}, so it takes {", and ".join(takes)}. An end may also be "open".'
    )
