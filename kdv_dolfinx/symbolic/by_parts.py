"""Integrate a residual by parts until finite elements can carry every derivative in it.

A field of class C1 has two derivatives that are functions, C0 one and DG none. Taken cell by cell,
a further one loses the jumps at the nodes. So it is moved to the other factor where that has room,
and otherwise given its jumps through a central flux. Terms that the form treats itself, under dS or
as a stabilisation that scales with the cell, stay as they are.
"""

import functools
import math
from contextlib import suppress

import ufl
from ufl.classes import GeometricQuantity

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.symbolic import markers
from kdv_dolfinx.symbolic.calculus import ZERO, derivative, partial, replaced, vanishes
from kdv_dolfinx.symbolic.contract import DERIVATIVES
from kdv_dolfinx.symbolic.decomposition import factors
from kdv_dolfinx.symbolic.markers import NORMAL, Expr, Marker, integrands, jet, leaves, orders
from kdv_dolfinx.symbolic.weak_form import WeakForm

_MOST_MOVES = 12  # of one term; two fields could pass a derivative back and forth for ever
_HIGHEST_POWER = 8  # of a polynomial whose antiderivative is sought


class ByParts:
    """A scalar form, integrated by parts; `form` is the very same one if nothing had to move."""

    def __init__(self, form: ufl.Form, weak: WeakForm) -> None:
        self._weak = weak
        self._room = {
            marker: DERIVATIVES[continuity]
            for group in weak.markers
            for marker, continuity in zip(group, weak.file.continuities, strict=True)
        }
        self._fluxes = sum(integrands(form, "interior_facet"), ZERO)
        self.lowest_degree = 0  # of the elements, below which a term would vanish
        self.limiting = ""  # the derivative in that term
        integrals = []
        for integral in form.integrals():
            self._terms: dict[str, list[Expr]] = {"dx": [], "dS": [], "ds": []}
            self._has_moved = False
            for test in self._weak.v if integral.integral_type() == "cell" else ():
                for k, factor in enumerate(factors(integral.integrand(), test)):
                    self._place(factor, test, k, 0)
            if not self._has_moved:
                integrals.append(integral)
                continue
            # The solver completes a form for an interval with ends, unless it states that itself.
            for name in ("dx", "dS", "ds") if integrands(form, "exterior_facet") else ("dx", "dS"):
                if self._terms[name]:
                    measure = ufl.Measure(name, markers.DOMAIN, metadata=integral.metadata())
                    integrals += (sum(self._terms[name], ZERO) * measure).integrals()
        self.form = form if integrals == list(form.integrals()) else ufl.Form(integrals)

    def _place(self, factor: Expr, test: Marker, k: int, moves: int) -> None:
        """Add the integral of a factor times the test function's k-th derivative."""
        if vanishes(factor):
            return
        if k > self._room[test] and not _scales_with_cell(factor):
            if test not in orders(self._fluxes):
                self._has_moved = True
                self._terms["ds"].append(factor * jet(test, k - 1) * NORMAL)
                self._place(-derivative(factor), test, k - 1, moves)
                return
            self._note(test, k, k - 1)
        for field, j in self._excess(factor):
            slope = partial(factor, field, j)
            if vanishes(slope):
                factor = _without(factor, field, j)
            elif _scales_with_cell(slope):
                continue
            elif k > self._room[test] or self._has_flux(field, j - 1, test, k):
                self._note(field, j, min(max(j - 1, k), max(j, k - 1)))
            else:
                self._move(factor, field, j, test, k, moves)
                return
        self._terms["dx"].append(factor * jet(test, k))

    def _excess(self, factor: Expr) -> list[tuple[Marker, int]]:
        """Return the derivatives of fields that their elements lack, the highest first."""
        held = sorted(orders(factor).items(), key=lambda item: -item[1])
        return [(field, j) for field, n in held for j in range(n, self._room.get(field, n), -1)]

    def _move(self, factor: Expr, field: Marker, j: int, test: Marker, k: int, moves: int) -> None:
        """Split a factor into the derivative of a flux and a rest without that jet."""
        flux = _antiderivative(factor, field, j)
        if flux is None or moves > _MOST_MOVES:
            raise self._refusal(field, j, "in a term that cannot be integrated by parts")
        self._has_moved = True
        v = jet(test, k)
        if k < self._room[test]:
            self._terms["ds"].append(flux * v * NORMAL)
            self._place(-flux, test, k + 1, moves + 1)
        elif j == self._room[field] + 1:
            self._terms["dx"].append(derivative(flux) * v)
            jump = flux("+") * NORMAL("+") + flux("-") * NORMAL("-")
            self._terms["dS"].append(-jump * (v("+") + v("-")) / 2)
        else:
            raise self._refusal(field, j, f"against {self._name(test, k)}, even by parts")
        self._place(_without(factor - derivative(flux), field, j), test, k, moves + 1)

    def _has_flux(self, field: Marker, j: int, test: Marker, k: int) -> bool:
        """Return whether the form's terms under dS couple these two derivatives."""
        others = {each.leaf for each in markers.jets_of([self._fluxes], self._weak.v)}
        others.discard(jet(test, k))
        return jet(field, j) in leaves(replaced(self._fluxes, dict.fromkeys(others, ZERO).get))

    def _note(self, marker: Marker, order: int, degree: int) -> None:
        if degree > self.lowest_degree:
            self.lowest_degree = degree
            self.limiting = self._name(marker, order)

    def _name(self, marker: Marker, order: int) -> str:
        weak = self._weak
        tests = [f"v[{index}]" for index in range(len(weak.v))] if len(weak.v) > 1 else ["v"]
        names = 2 * [*weak.file.fields, *weak.file.auxiliary] + tests
        name = names[(weak.u + weak.u_t + weak.v).index(marker)]
        return f"{name}_{'x' * order}{'t' * (marker in weak.u_t)}".rstrip("_")

    def _refusal(self, field: Marker, j: int, circumstance: str) -> Exception:
        continuity = next(name for name, room in DERIVATIVES.items() if room == self._room[field])
        remedy = "Make" if continuity == "C1" else 'Declare the field "C1" in `fields`, or make'
        return self._weak.file.error(
            "residual",
            f"holds {self._name(field, j)} {circumstance}, which {continuity} elements cannot "
            f"carry. {remedy} a lower derivative an `auxiliary` field. On a period, "
            'domain.basis = "fourier" takes any derivative.',
        )


by_parts = functools.lru_cache(maxsize=64)(ByParts)


@functools.lru_cache(maxsize=256)
def derivative_order(form: ufl.Form, weak: WeakForm, marker: Marker) -> int:
    """Return how often a form differentiates a marker after integration by parts, up to twice."""
    with suppress(InputError):  # then another basis takes the form as it is
        form = by_parts(form, weak).form
    slopes = [pair for f in integrands(form) for pair in enumerate(factors(f, marker))]
    return max((min(k, 2) for k, slope in slopes if not vanishes(slope)), default=0)


def _scales_with_cell(expression: Expr) -> bool:
    return any(isinstance(leaf, GeometricQuantity) for leaf in leaves(expression))


def _without(expression: Expr, field: Marker, order: int) -> Expr:
    return replaced(expression, {jet(field, order): ZERO}.get)


def _antiderivative(factor: Expr, field: Marker, j: int) -> Expr | None:
    """Return a flux whose derivative has the factor's term in the j-th derivative of a field.

    There is one if the factor is linear in that jet, with a polynomial in the next lower one.
    """
    slope = partial(factor, field, j)
    if not vanishes(partial(slope, field, j)):
        return None
    slopes = [_without(slope, field, j)]
    while not vanishes(slope := partial(slopes[-1], field, j - 1)):
        if len(slopes) > _HIGHEST_POWER:
            return None
        slopes.append(slope)
    flux = ZERO
    for power, slope in enumerate(slopes, 1):
        flux += _without(slope, field, j - 1) * jet(field, j - 1) ** power / math.factorial(power)
    return flux
