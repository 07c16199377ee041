"""Complete a weak form, written for a period, for an interval with ends.

The terms that its integrations by parts left out are put back, which makes it consistent. A
condition on the lower derivative of a product in the energy estimate, such as u for u u_xx, is then
*essential*: the discretisation fixes that unknown. Any other is *natural*, and enters here. That
includes KdV's u_x: fixing it would not be adjoint consistent, and would cost an order.
"""

import functools
from collections.abc import Collection
from typing import NamedTuple

import ufl

from kdv_dolfinx.problem.boundaries.walls import half_node
from kdv_dolfinx.problem.linear_part import linearisation
from kdv_dolfinx.symbolic.calculus import ZERO, derivative, replaced, substituted
from kdv_dolfinx.symbolic.contract import DERIVATIVES
from kdv_dolfinx.symbolic.decomposition import decompose
from kdv_dolfinx.symbolic.markers import (
    DOMAIN,
    Expr,
    as_jet,
    integrands,
    jet,
    leaves,
    nodes,
    orders,
)
from kdv_dolfinx.symbolic.weak_form import WeakForm


class Place(NamedTuple):
    """A condition without its value; see `Condition`."""

    side: int
    field: int
    derivative: int
    order: int


def is_essential(weak: WeakForm, place: Place) -> bool:
    is_lower = 2 * place.derivative + 1 < place.order or not place.order
    return is_lower and place.derivative < DERIVATIVES[weak.file.continuities[place.field]]


def takes_fluxes(weak: WeakForm) -> bool:
    """Return whether data enters as in a discontinuous Galerkin method, in place of the traces."""
    return len(weak.file.auxiliary) > weak.file.has_integral or "DG" in weak.file.continuities


@functools.cache
def boundary_vector(conditions: int) -> ufl.Constant:
    """Return the constant that holds each condition's value, then their rates, then penalties."""
    return ufl.Constant(DOMAIN, shape=(3 * max(conditions, 1),))


@functools.lru_cache(maxsize=64)
def with_ends(
    residual: ufl.Form,
    weak: WeakForm,
    weights: tuple[Expr, ...],
    places: tuple[Place, ...],
    count: int,
    walls: tuple[bool, ...],
) -> ufl.Form:
    """Return the residual with its terms at both ends; `weights` are on its test functions.

    The boundary vector has `count` values, of which the places' come first.
    """
    vector = boundary_vector(count)
    for side, normal in enumerate((-1, 1)):
        if walls[side]:
            terms = half_node(sum(integrands(residual, "interior_facet"), ZERO), weak, side)
            residual += (terms - sum(_at_end(residual, side))) * ufl.ds(side + 1, domain=DOMAIN)
            continue
        data = {
            place: (vector[i], vector[count + i], vector[2 * count + i])
            for i, place in enumerate(places)
            if place.side == side
        }
        terms = -normal * _missing(residual, weak, weights, side)
        if takes_fluxes(weak):
            terms = _with_fluxes(terms, weak, data)
        else:
            natural = [place for place in data if not is_essential(weak, place)]
            terms += sum(normal * _lifting(weak, weights, p, *data[p][:2]) for p in natural)
        residual += terms * ufl.ds(side + 1, domain=DOMAIN)
    return residual


def _at_end(form: ufl.Form, side: int) -> list[Expr]:
    integrals = form.integrals_by_type("exterior_facet")
    return [i.integrand() for i in integrals if i.subdomain_id() in ("everywhere", side + 1)]


def _missing(residual: ufl.Form, weak: WeakForm, weights: tuple[Expr, ...], side: int) -> Expr:
    """Return what is left out at an end, less what a form has under ds itself."""
    if not integrands(weak.stated, "exterior_facet"):
        return left_out(residual, weak)
    # A form with terms under ds has already been given those of the solver's integrations.
    terms = left_out(weak.stated, weak, leaves(*_at_end(weak.stated, side)))
    return substituted(terms, {v: w * v for v, w in zip(weak.v, weights, strict=True)})


def left_out(form: ufl.Form, weak: WeakForm, stated: Collection[Expr] = ()) -> Expr:
    """Return f_1 v + f_2 v_x - (f_2)_x v + ..., without the `stated` derivatives of v."""
    terms = ZERO
    for v, f in zip(weak.v, decompose(form, weak.v), strict=True):
        for k, factor in enumerate(f):
            kept = (j for j in range(k) if jet(v, j) not in stated)
            terms += sum(
                (-1) ** (k - 1 - j) * derivative(factor, k - 1 - j) * jet(v, j) for j in kept
            )
    return terms


def _lifting(
    weak: WeakForm, weights: tuple[Expr, ...], place: Place, value: Expr, rate: Expr
) -> Expr:
    """Return the terms of Green's formula that hold a natural condition's derivative.

    Taken with its misfit, they cancel its products in the energy estimate.
    """
    _, field, j, order = place
    found = linearisation(weak)
    terms = ZERO
    misfits = jet(weak.u[field], j) - value, jet(weak.u_t[field], j) - rate
    for table, misfit in zip((found.of_u, found.of_u_t), misfits, strict=True):
        for row, coefficients in enumerate(table):
            for partner, coefficient in enumerate(coefficients[field][j + 1 : order + 1]):
                tested = derivative(weights[row] * coefficient * weak.v[row], partner)
                terms -= (-1) ** partner * misfit * tested
    return terms


def _with_fluxes(terms: Expr, weak: WeakForm, data: dict[Place, tuple[Expr, Expr, Expr]]) -> Expr:
    """Put the data in the place of the traces, and of the auxiliary fields that stand for them."""
    traces = {jet(weak.u[p.field], p.derivative): value for p, (value, _, _) in data.items()}
    rates = {jet(weak.u_t[p.field], p.derivative): rate for p, (_, rate, _) in data.items()}
    fluxes = traces | rates
    for marker, value in linearisation(weak).auxiliary.items():
        highest = max(orders(value).items(), key=lambda item: item[1], default=None)
        if highest and jet(*highest) in traces:
            fluxes[marker] = replaced(value, traces.get)
    terms = replaced(terms, lambda leaf: fluxes.get(leaf) if as_jet(leaf) else None)
    for (_, field, j, _), (value, _, penalty) in data.items():
        if j == 0:
            terms += penalty * (weak.u[field] - value) * weak.v[field]
    return terms


@functools.lru_cache(maxsize=64)
def unheeded(
    residual: ufl.Form, weak: WeakForm, places: tuple[Place, ...], count: int
) -> list[Place]:
    """Return the natural conditions that have no effect on a residual from `with_ends`."""
    vector = boundary_vector(count)
    found = []
    for index, place in enumerate(places):
        fixed = [p for p in places if p.side == place.side and is_essential(weak, p)]
        replaced_rows = {jet(weak.v[p.field], p.derivative): ZERO for p in fixed}
        terms = [replaced(f, replaced_rows.get) for f in integrands(residual, "exterior_facet")]
        held = set(nodes(terms))
        if place not in fixed and held.isdisjoint([vector[index], vector[count + index]]):
            found.append(place)
    return found


@functools.lru_cache(maxsize=64)
def with_viscosity(
    residual: ufl.Form, weak: WeakForm, weights: tuple[Expr, ...], viscosities: tuple[Expr, ...]
) -> ufl.Form:
    """Return the residual with -(nu u_x)_x, and then (nu_4 u_xx)_xx, added to each field's u_t.

    On discontinuous elements it acts within each cell, which absorbs as well.
    """
    terms = ZERO
    for row, rates in enumerate(linearisation(weak).of_u_t):
        for field, (mass, *_) in enumerate(rates):
            u, v = weak.u[field], weak.v[row]
            for k, viscosity in enumerate(viscosities, 1):
                terms += viscosity * weights[row] * mass * jet(u, k) * jet(v, k)
    return residual + terms * ufl.dx(DOMAIN)
