"""Take out of an integrand what NumPy should evaluate: functions of x alone, and tables."""

import functools
import itertools
import math
import operator
from collections.abc import Callable

from ufl import classes
from ufl.sorting import sorted_expr

from kdv_dolfinx.symbolic import markers
from kdv_dolfinx.symbolic.calculus import ONE, ZERO, rebuilt, vanishes
from kdv_dolfinx.symbolic.functions import balanced
from kdv_dolfinx.symbolic.markers import Expr, TableValue, X, nodes, number_index, operands

type _Terms = dict[tuple[Expr, ...], Expr]  # the factor in x alone, by the other factors

_MOST_TERMS = 24  # into which a product is multiplied out


def _needs(integrand: Expr) -> dict[Expr, set[str]]:
    """Return what each node depends on: "x", and "more" for t, a field, the mesh or a side."""
    needs: dict[Expr, set[str]] = {}
    for node in nodes([integrand]):
        parts = operands(node)
        needs[node] = set().union(*map(needs.__getitem__, parts))
        is_number = number_index(node) or isinstance(node, classes.ConstantValue)
        if isinstance(node, TableValue) or node == X:
            needs[node] = {"x", "more"} if markers.depends_on_time(node) else {"x"}
        elif isinstance(node, classes.Restricted) or not (parts or is_number):
            needs[node].add("more")
    return needs


def collected(integrand: Expr) -> Expr:
    """Return a scalar integrand as a sum of terms that have one factor in x alone each.

    The product rule scatters a coefficient's derivatives over many terms. Gathered again, they
    need fewer samples, and some cancel.
    """
    needs = _needs(integrand)
    if "x" not in needs[integrand]:
        return integrand

    def terms_of(node: Expr, parts: list[_Terms]) -> _Terms:
        if "more" not in needs[node]:
            return {(): node}
        found: _Terms = {}
        for rest, factor in _multiplied_out(node, parts) if "x" in needs[node] else []:
            found[rest] = found.get(rest, ZERO) + factor
        return found if 0 < len(found) <= _MOST_TERMS else {(node,): ONE}

    sums = markers.fold(integrand, terms_of)
    terms = [math.prod(rest) * f for rest, f in sums.items() if not vanishes(f)]
    return balanced(operator.add, terms) if terms else ZERO


def _multiplied_out(node: Expr, parts: list[_Terms]) -> list[tuple[tuple[Expr, ...], Expr]]:
    if isinstance(node, classes.Sum):
        return [*parts[0].items(), *parts[1].items()]
    if isinstance(node, classes.Product):
        pairs = itertools.product(parts[0].items(), parts[1].items())
        return [(tuple(sorted_expr(a + b)), f * g) for (a, f), (b, g) in pairs]
    if isinstance(node, classes.Division) and list(parts[1]) == [()]:
        return [(rest, f / parts[1][()]) for rest, f in parts[0].items()]
    return []


def hoisted(integrand: Expr, stand_in: Callable[[Expr], Expr], on_facets: bool = False) -> Expr:
    """Return a scalar integrand with a stand-in for each table and each largest part in x alone.

    With `on_facets`, a stand-in that the integrand takes from no side of a node is taken from "+".
    """
    needs = _needs(integrand)

    @functools.cache
    def visit(node: Expr, lacks_side: bool) -> Expr:
        is_value = operands(node) and not isinstance(node, classes.Condition)
        if isinstance(node, TableValue) or (is_value and needs[node] == {"x"}):
            return stand_in(node)("+") if lacks_side else stand_in(node)
        inside = lacks_side and not isinstance(node, classes.Restricted)
        return rebuilt(node, [visit(part, inside) for part in operands(node)])

    return visit(integrand, on_facets) if "x" in needs[integrand] else integrand
