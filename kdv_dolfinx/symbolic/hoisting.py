"""Take out of an integrand what NumPy should evaluate: functions of x alone, and tables."""

import enum
import itertools
import math
import operator
from collections.abc import Callable

from ufl import classes
from ufl.sorting import sorted_expr

from kdv_dolfinx.symbolic.calculus import ONE, ZERO, rebuilt, vanishes
from kdv_dolfinx.symbolic.functions import balanced
from kdv_dolfinx.symbolic.markers import (
    Expr,
    TableValue,
    X,
    depends_on_time,
    nodes,
    number_index,
    operands,
)

type _Terms = dict[tuple[Expr, ...], Expr]  # the factor in x alone, by the other factors

_MOST_TERMS = 24  # into which a product is multiplied out


class _Needs(enum.Flag):
    """What a value depends on, besides the case's numbers."""

    NOTHING = 0
    PLACE = enum.auto()
    TIME = enum.auto()
    STATE = enum.auto()  # a field, the mesh, or a side of a node


def _of_leaf(leaf: Expr) -> _Needs:
    if isinstance(leaf, TableValue):
        return _Needs.PLACE | (_Needs.TIME if depends_on_time(leaf) else _Needs.NOTHING)
    if (index := number_index(leaf)) is not None:
        return _Needs.NOTHING if index else _Needs.TIME
    if isinstance(leaf, classes.ConstantValue):
        return _Needs.NOTHING
    return _Needs.PLACE if leaf == X else _Needs.STATE


def _needs(integrand: Expr) -> dict[Expr, _Needs]:
    needs: dict[Expr, _Needs] = {}
    for node in nodes([integrand]):
        needs[node] = _Needs.NOTHING if operands(node) else _of_leaf(node)
        for part in operands(node):
            needs[node] |= needs[part]
        if isinstance(node, classes.Restricted):
            needs[node] |= _Needs.STATE
    return needs


def collected(integrand: Expr) -> Expr:
    """Return a scalar integrand as a sum of terms that have one factor in x alone each.

    The product rule scatters a coefficient's derivatives over many terms. Gathered again, they
    need fewer samples, and some cancel.
    """
    needs = _needs(integrand)
    if _Needs.PLACE not in needs[integrand]:
        return integrand
    sums: dict[Expr, _Terms] = {}
    for node in nodes([integrand]):
        if needs[node] in _Needs.PLACE:
            sums[node] = {(): node}
        elif _Needs.PLACE in needs[node]:
            sums[node] = _combined(node, [sums[part] for part in operands(node)])
        else:
            sums[node] = {(node,): ONE}
    terms = [math.prod(rest) * f for rest, f in sums[integrand].items() if not vanishes(f)]
    return balanced(operator.add, terms) if terms else ZERO


def _combined(node: Expr, parts: list[_Terms]) -> _Terms:
    if isinstance(node, classes.Sum):
        terms = [*parts[0].items(), *parts[1].items()]
    elif isinstance(node, classes.Product):
        pairs = itertools.product(parts[0].items(), parts[1].items())
        terms = [(tuple(sorted_expr(a + b)), f * g) for (a, f), (b, g) in pairs]
    elif isinstance(node, classes.Division) and list(parts[1]) == [()]:
        terms = [(rest, f / parts[1][()]) for rest, f in parts[0].items()]
    else:
        return {(node,): ONE}
    result: _Terms = {}
    for rest, factor in terms:
        result[rest] = result.get(rest, ZERO) + factor
    return result if len(result) <= _MOST_TERMS else {(node,): ONE}


def hoisted(integrand: Expr, stand_in: Callable[[Expr], Expr], on_facets: bool = False) -> Expr:
    """Return a scalar integrand with a stand-in for each table and each largest part in x alone.

    With `on_facets`, a stand-in that the integrand takes from no side of a node is taken from "+".
    """
    needs = _needs(integrand)
    done: dict[tuple[Expr, bool], Expr] = {}

    def visit(node: Expr, lacks_side: bool) -> Expr:
        if (node, lacks_side) not in done:
            is_value = operands(node) and not isinstance(node, classes.Condition)
            if isinstance(node, TableValue) or (is_value and needs[node] == _Needs.PLACE):
                result = stand_in(node)("+") if lacks_side else stand_in(node)
            else:
                inside = lacks_side and not isinstance(node, classes.Restricted)
                result = rebuilt(node, [visit(part, inside) for part in operands(node)])
            done[node, lacks_side] = result
        return done[node, lacks_side]

    return visit(integrand, on_facets) if _Needs.PLACE in needs[integrand] else integrand
