"""Derivatives and substitutions in scalar UFL expressions, whose leaves are jets.

UFL's own rules cannot differentiate by a jet or through a table, and let a root at zero give nan.
"""

import functools
import operator
import random
from collections.abc import Callable, Mapping

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives

from kdv_dolfinx.symbolic.markers import (
    Expr,
    Marker,
    TableValue,
    X,
    as_jet,
    jet,
    nodes,
    number_index,
    operands,
    table_value,
)

ZERO, ONE = ufl.zero(), ufl.as_ufl(1.0)
# Below these a root counts as flat. The first only keeps its derivatives from overflowing. The
# second keeps Newton's iteration from stalling on a slope that holds over no distance.
_FLAT_ROOT = 1e-60
_FLAT_ROOT_IN_JACOBIAN = 1e-10
_PLACEHOLDER = Marker()
_CANCELLED = 1e-12  # of the size of the terms


def is_zero(expression: Expr) -> bool:
    """Return whether an expression is zero by its structure, whatever the case's numbers."""
    return isinstance(expression, classes.Zero)


def vanishes(expression: Expr) -> bool:
    """Return whether an expression's terms cancel, whatever its leaves and functions are worth.

    A rational function that is not zero is almost surely not zero at a random point.
    """
    draw = random.Random(0).uniform
    value = dict[Expr, float]()
    size = dict[Expr, float]()
    for node in nodes([expression]):
        f, g = operands(node) if len(operands(node)) == 2 else (None, None)
        if isinstance(node, classes.Sum):
            value[node], size[node] = value[f] + value[g], size[f] + size[g]
        elif isinstance(node, classes.Product):
            value[node], size[node] = value[f] * value[g], size[f] * size[g]
        elif isinstance(node, classes.Division) and value[g]:
            value[node], size[node] = value[f] / value[g], size[f] / abs(value[g])
        else:
            if isinstance(node, classes.ConstantValue):
                value[node] = float(node)
            elif isinstance(node, classes.Power) and _is_small_whole(g) and value[f]:
                value[node] = value[f] ** value[g]
            else:
                value[node] = draw(0.5, 1.5)
            size[node] = abs(value[node])
    return abs(value[expression]) <= _CANCELLED * size[expression]


def _is_small_whole(exponent: Expr) -> bool:
    return isinstance(exponent, classes.RealValue) and float(exponent) in range(-16, 17)


def rebuilt(node: Expr, parts: list[Expr]) -> Expr:
    """Return a node with other operands."""
    if all(new is old for new, old in zip(parts, operands(node), strict=True)):
        return node
    if isinstance(node, classes.Restricted) and isinstance(parts[0], classes.ConstantValue):
        return parts[0]
    if isinstance(node, classes.Abs) and isinstance(parts[0], classes.Abs):
        return parts[0]  # UFL would make it its own operand
    if isinstance(node, classes.Conditional) and is_zero(parts[1]) and is_zero(parts[2]):
        return ZERO
    return ufl.as_ufl(node._ufl_expr_reconstruct_(*parts))


def replaced(expression: Expr, replacement: Callable[[Expr], Expr | None]) -> Expr:
    """Return an expression with each leaf replaced, unless its replacement is None."""
    new: dict[Expr, Expr] = {}
    for node in nodes([expression]):
        if parts := operands(node):
            new[node] = rebuilt(node, [new[part] for part in parts])
        else:
            new[node] = node if (other := replacement(node)) is None else other
    return new[expression]


def substituted(expression: Expr, functions: Mapping[Marker, Expr]) -> Expr:
    """Return an expression with functions in the place of markers, in their derivatives too."""

    def replacement(leaf: Expr) -> Expr | None:
        found = as_jet(leaf)
        if found and found[0] in functions:
            return derivative(functions[found[0]], found[1])
        return None

    return replaced(expression, replacement)


@functools.lru_cache(maxsize=4096)
def derivative(expression: Expr, order: int = 1) -> Expr:
    """Return the total derivative in x."""
    if order != 1:
        return derivative(derivative(expression, order - 1)) if order else expression

    def of_leaf(leaf: Expr) -> Expr:
        if isinstance(leaf, TableValue):
            return _through_table(leaf, derivative)
        if found := as_jet(leaf):
            return jet(found[0], found[1] + 1)
        return ONE if leaf == X else ZERO

    return _chain_rule(expression, of_leaf)


def time_derivative(expression: Expr) -> Expr:
    """Return the partial derivative in t, with the fields held fixed."""

    def of_leaf(leaf: Expr) -> Expr:
        if isinstance(leaf, TableValue):
            return _through_table(leaf, time_derivative)
        return ONE if number_index(leaf) == 0 else ZERO

    return _chain_rule(expression, of_leaf)


def partial(expression: Expr, marker: Marker, order: int = 0) -> Expr:
    """Return the partial derivative by one jet, with all others held fixed."""
    symbol = jet(marker, order)

    def of_leaf(leaf: Expr) -> Expr:
        if isinstance(leaf, TableValue):
            return _through_table(leaf, lambda argument: partial(argument, marker, order))
        return ONE if leaf == symbol else ZERO

    return _chain_rule(expression, of_leaf)


def variation(
    expression: Expr, directions: Mapping[Marker, Expr], for_newton: bool = False
) -> Expr:
    """Return the Gateaux derivative: each marker changes in its direction."""

    def of_leaf(leaf: Expr) -> Expr:
        found = as_jet(leaf)
        if found and found[0] in directions:
            return derivative(directions[found[0]], found[1])
        return ZERO

    return _chain_rule(expression, of_leaf, _FLAT_ROOT_IN_JACOBIAN if for_newton else _FLAT_ROOT)


def _through_table(value: TableValue, inner: Callable[[Expr], Expr]) -> Expr:
    """Return a table's derivative by the chain rule, given the derivative of an argument."""
    if len(value.arguments) == 1:
        raised = [value.order + 1]
    else:
        first, second = value.order
        raised = [(first + 1, second), (first, second + 1)]
    slopes = (table_value(value.slot, order, *value.arguments) for order in raised)
    return sum(map(operator.mul, slopes, map(inner, value.arguments)), ZERO)


def _chain_rule(
    expression: Expr, of_leaf: Callable[[Expr], Expr], flat: float = _FLAT_ROOT
) -> Expr:
    slopes: dict[Expr, Expr] = {}
    for node in nodes([expression]):
        inner = [slopes[part] for part in operands(node)]
        if not inner:
            slopes[node] = of_leaf(node)
        elif isinstance(node, classes.Condition) or all(map(is_zero, inner)):
            slopes[node] = ZERO
        else:
            slopes[node] = _slope(node, inner, flat)
    return slopes[expression]


def _slope(node: Expr, inner: list[Expr], flat: float) -> Expr:
    """Return a node's derivative, given those of its operands."""
    f = node.ufl_operands[0]
    g = node.ufl_operands[-1]
    df = inner[0]
    dg = inner[-1]
    match node:
        case classes.Sum() | classes.Restricted():
            return rebuilt(node, inner)
        case classes.Product():
            return df * g + f * dg
        case classes.Division():
            return (df - node * dg) / g
        case classes.Conditional():
            return ufl.conditional(f, inner[1], dg)
        case classes.MaxValue():
            return ufl.conditional(ufl.gt(f, g), df, dg)
        case classes.MinValue():
            return ufl.conditional(ufl.lt(f, g), df, dg)
        case classes.Abs():
            return ufl.sign(f) * df
        case classes.Atan2():
            return (g * df - f * dg) / (f**2 + g**2)
        case classes.Sqrt():
            return ufl.conditional(ufl.lt(f, flat), 0.0, 0.5 / node) * df
        case classes.Power():
            slope = g * f ** (g - 1)
            if not (isinstance(g, classes.RealValue) and (float(g) >= 1 or float(g).is_integer())):
                slope = ufl.conditional(ufl.lt(f * f, flat**2), 0.0, slope)
            return slope * df if is_zero(dg) else slope * df + node * ufl.ln(f) * dg
    # A function of its last operand, whose rule UFL knows.
    function = node._ufl_expr_reconstruct_(*node.ufl_operands[:-1], _PLACEHOLDER)
    slope = expand_derivatives(ufl.diff(function, _PLACEHOLDER))
    return substituted(slope, {_PLACEHOLDER: g}) * dg
