"""Derivatives and substitutions in scalar UFL expressions, whose leaves are jets.

UFL's own rules cannot differentiate by a jet or through a table, and let a root at zero give nan.
"""

import functools
import random
from collections.abc import Callable, Mapping

import ufl
from ufl import classes
from ufl.algorithms.apply_derivatives import apply_derivatives

from kdv_dolfinx.symbolic.markers import (
    Expr,
    Marker,
    TableValue,
    X,
    as_jet,
    fold,
    jet,
    number_index,
    operands,
    table_value,
)
from kdv_dolfinx.symbolic.operations import whole_power

type LeafRule = Callable[[Expr], Expr | None]

ZERO = ufl.zero()
ONE = ufl.as_ufl(1.0)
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

    def value_and_size(node: Expr, parts: list[tuple[float, float]]) -> tuple[float, float]:
        match node, parts:
            case classes.Sum(), [(f, f_size), (g, g_size)]:
                return f + g, f_size + g_size
            case classes.Product(), [(f, f_size), (g, g_size)]:
                return f * g, f_size * g_size
            case classes.Division(), [(f, f_size), (g, _)] if g:
                return f / g, f_size / abs(g)
            case classes.Power(), [(f, _), (g, _)] if f and whole_power(node) in range(-16, 17):
                return f**g, abs(f**g)
        value = float(node) if isinstance(node, classes.ConstantValue) else draw(0.5, 1.5)
        return value, abs(value)

    value, size = fold(expression, value_and_size)
    return abs(value) <= _CANCELLED * size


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


def replaced(expression: Expr, replacement: LeafRule) -> Expr:
    """Return an expression with each leaf replaced, unless its replacement is None."""

    def rule(node: Expr, parts: list[Expr]) -> Expr:
        new = rebuilt(node, parts) if parts else replacement(node)
        return node if new is None else new

    return fold(expression, rule)


def substituted(expression: Expr, functions: Mapping[Marker, Expr]) -> Expr:
    """Return an expression with functions in the place of markers, in their derivatives too."""
    return replaced(expression, functools.partial(_jet_of, functions))


def _jet_of(functions: Mapping[Marker, Expr], leaf: Expr) -> Expr | None:
    found = as_jet(leaf)
    return derivative(functions[found[0]], found[1]) if found and found[0] in functions else None


@functools.lru_cache(maxsize=4096)
def derivative(expression: Expr, order: int = 1) -> Expr:
    """Return the total derivative in x."""
    if order != 1:
        return derivative(derivative(expression, order - 1)) if order else expression

    def of_leaf(leaf: Expr) -> Expr | None:
        if found := as_jet(leaf):
            return jet(found[0], found[1] + 1)
        return ONE if leaf == X else None

    return _chain_rule(expression, of_leaf)


def time_derivative(expression: Expr) -> Expr:
    """Return the partial derivative in t, with the fields held fixed."""
    return _chain_rule(expression, lambda leaf: ONE if number_index(leaf) == 0 else None)


@functools.lru_cache(maxsize=4096)
def partial(expression: Expr, marker: Marker, order: int = 0) -> Expr:
    """Return the partial derivative by one jet, with all others held fixed."""
    return _chain_rule(expression, {jet(marker, order): ONE}.get)


def variation(
    expression: Expr, directions: Mapping[Marker, Expr], for_newton: bool = False
) -> Expr:
    """Return the Gateaux derivative: each marker changes in its direction."""
    flat = _FLAT_ROOT_IN_JACOBIAN if for_newton else _FLAT_ROOT
    return _chain_rule(expression, functools.partial(_jet_of, directions), flat)


def _chain_rule(expression: Expr, of_leaf: LeafRule, flat: float = _FLAT_ROOT) -> Expr:
    """Return a derivative, given those of the leaves, with None for zero."""

    def rule(node: Expr, inner: list[Expr]) -> Expr:
        if not inner:
            return ZERO if (slope := of_leaf(node)) is None else slope
        is_flat = all(map(is_zero, inner)) or isinstance(node, classes.Condition)
        return ZERO if is_flat else _slope(node, inner, flat)

    return fold(expression, rule, into_tables=True)


def _slope(node: Expr, inner: list[Expr], flat: float) -> Expr:
    """Return a node's derivative, given those of its operands."""
    if isinstance(node, TableValue):
        n = node.order
        raised = [n + 1] if len(inner) == 1 else [(n[0] + 1, n[1]), (n[0], n[1] + 1)]
        slopes = (table_value(node.slot, order, *node.arguments) for order in raised)
        return sum(map(classes.Product, slopes, inner), ZERO)
    f = node.ufl_operands[0]
    g = node.ufl_operands[-1]
    df = inner[0]
    dg = inner[-1]
    match node:
        case classes.Sum() | classes.Restricted():
            return rebuilt(node, inner)
        case classes.Product():
            return classes.Product(df, g) + classes.Product(f, dg)  # UFL's * is slow
        case classes.Division():
            return (df - node * dg) / g
        case classes.Conditional():
            return ufl.conditional(f, inner[1], dg)
        case classes.MaxValue() | classes.MinValue():
            beats = ufl.gt if isinstance(node, classes.MaxValue) else ufl.lt
            return ufl.conditional(beats(f, g), df, dg)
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
    slope = apply_derivatives(ufl.diff(function, _PLACEHOLDER))
    return substituted(slope, {_PLACEHOLDER: g}) * dg
