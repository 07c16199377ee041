"""Take out of an integrand what NumPy should evaluate: functions of x alone, and tables."""

import enum
from collections.abc import Callable

from ufl import classes

from kdv_dolfinx.problem.calculus import rebuilt
from kdv_dolfinx.problem.markers import (
    Expr,
    TableValue,
    X,
    depends_on_time,
    nodes,
    number_index,
    operands,
)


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


def hoisted(integrand: Expr, stand_in: Callable[[Expr], Expr], on_facets: bool = False) -> Expr:
    """Return a scalar integrand with a stand-in for each table and each largest part in x alone.

    With `on_facets`, a stand-in that the integrand takes from no side of a node is taken from "+".
    """
    needs: dict[Expr, _Needs] = {}
    for node in nodes([integrand]):
        needs[node] = _Needs.NOTHING if operands(node) else _of_leaf(node)
        for part in operands(node):
            needs[node] |= needs[part]
        if isinstance(node, classes.Restricted):
            needs[node] |= _Needs.STATE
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
