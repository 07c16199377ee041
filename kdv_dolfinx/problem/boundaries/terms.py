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
from kdv_dolfinx.symbolic.markers import DOMAIN, Expr, integrands, jet, leaves, nodes, orders
from kdv_dolfinx.symbolic.weak_form import WeakForm


class Condition(NamedTuple):
    """A derivative of a field that is prescribed at one end."""

    side: int  # 0 for the left end and 1 for the right one
    field: int
    derivative: int
    order: int  # of the field's equation there; 0 if that does not tell


def is_essential(weak: WeakForm, condition: Condition) -> bool:
    _, field, j, order = condition
    return (2 * j + 1 < order or not order) and j < DERIVATIVES[weak.file.continuities[field]]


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
    length: Expr,
    conditions: tuple[Condition, ...],
    count: int,
    walls: tuple[bool, ...],
) -> tuple[ufl.Form, list[int]]:
    """Return the residual with its terms at both ends, and the conditions that have no effect.

    `weights` are on its test functions, and `length` is the interval's. The boundary vector has
    `count` values, of which the conditions' come first.
    """
    vector = boundary_vector(count)
    completed = ufl.Form([i for i in residual.integrals() if i.integral_type() != "exterior_facet"])
    unheeded = []
    for side, normal in enumerate((-1, 1)):
        here = [(i, c) for i, c in enumerate(conditions) if c.side == side]
        data = {c: (vector[i], vector[count + i], vector[2 * count + i]) for i, c in here}
        natural = [c for c in data if not is_essential(weak, c)]
        if walls[side]:
            terms = half_node(sum(integrands(residual, "interior_facet"), ZERO), weak, side)
        else:
            terms = -normal * _missing(residual, weak, weights, side)
            if takes_fluxes(weak):
                terms = _with_fluxes(terms, weak, data)
            else:
                terms += sum(normal * _lifting(weak, weights, c, *data[c][:2]) for c in natural)
            terms += sum(own_terms(residual, side))
        if weak.file.has_integral:  # the antiderivative's only condition is 0 at the right end
            terms = substituted(terms, {weak.v[-1]: ZERO}) + side * weak.u[-1] * weak.v[-1] / length
        completed += terms * ufl.ds(side + 1, domain=DOMAIN)
        replaced_rows = {jet(weak.v[c.field], c.derivative): ZERO for c in data.keys() - natural}
        held = set(nodes([replaced(terms, replaced_rows.get)]))
        unheeded += [i for i, c in here if c in natural and held.isdisjoint(data[c][:2])]
    return completed, unheeded


def own_terms(form: ufl.Form, side: int) -> list[Expr]:
    """Return a form's integrands under ds at one end."""
    integrals = form.integrals_by_type("exterior_facet")
    return [i.integrand() for i in integrals if i.subdomain_id() in ("everywhere", side + 1)]


def _missing(residual: ufl.Form, weak: WeakForm, weights: tuple[Expr, ...], side: int) -> Expr:
    """Return what is left out at an end, less what a form has under ds itself."""
    if not integrands(weak.stated, "exterior_facet"):
        return left_out(residual, weak)
    # A form with terms under ds has already been given those of the solver's integrations.
    terms = left_out(weak.stated, weak, leaves(*own_terms(weak.stated, side)))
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
    weak: WeakForm, weights: tuple[Expr, ...], condition: Condition, value: Expr, rate: Expr
) -> Expr:
    """Return the terms of Green's formula that hold a natural condition's derivative.

    Taken with its misfit, they cancel its products in the energy estimate.
    """
    _, field, j, order = condition
    found = linearisation(weak)
    terms = ZERO
    misfits = jet(weak.u[field], j) - value, jet(weak.u_t[field], j) - rate
    for table, misfit in zip((found.of_u, found.of_u_t), misfits, strict=True):
        for row, coefficients in enumerate(table):
            for partner, coefficient in enumerate(coefficients[field][j + 1 : order + 1]):
                tested = derivative(weights[row] * coefficient * weak.v[row], partner)
                terms -= (-1) ** partner * misfit * tested
    return terms


def _with_fluxes(terms: Expr, weak: WeakForm, data: dict[Condition, tuple[Expr, ...]]) -> Expr:
    """Put the data in the place of the traces, and of the auxiliary fields that stand for them."""
    traces = {jet(weak.u[c.field], c.derivative): value for c, (value, _, _) in data.items()}
    rates = {jet(weak.u_t[c.field], c.derivative): rate for c, (_, rate, _) in data.items()}
    fluxes = traces | rates
    for marker, value in linearisation(weak).auxiliary.items():
        highest = max(orders(value).items(), key=lambda item: item[1], default=None)
        if highest and jet(*highest) in traces:
            fluxes[marker] = replaced(value, traces.get)
    terms = replaced(terms, fluxes.get)
    for (_, field, j, _), (value, _, penalty) in data.items():
        if j == 0:
            terms += penalty * (weak.u[field] - value) * weak.v[field]
    return terms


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
