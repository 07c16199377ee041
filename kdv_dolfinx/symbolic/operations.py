"""The operations of scalar UFL expressions: in a case's formulas, in NumPy and in C."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from ufl import classes

from kdv_dolfinx.expressions.tree import special
from kdv_dolfinx.symbolic.markers import ELEMENT, Expr, TableValue, X, as_jet, fold

_MOST_FACTORS = 8


def _power(base: Any, exponent: Any) -> Any:
    """NumPy takes a hundred times longer for a negative number's cube than for the product."""
    if isinstance(exponent, float) and exponent in range(2, _MOST_FACTORS + 1):
        return functools.reduce(np.multiply, [base] * int(exponent))
    return np.power(base, exponent)


_ALIKE = ["sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan"]
# By UFL's class: the operation's name in a formula, NumPy's function, and the C; "" for none.
_OPERATIONS: dict[str, tuple[str, Callable[..., Any], str]] = {
    **{name.title(): (name, getattr(np, name), f"{name}({{0}})") for name in _ALIKE},
    **{f"Bessel{kind}": ("", special(f"{kind.lower()}v"), "") for kind in "JYIK"},
    "Sum": ("+", np.add, "{0} + {1}"),
    "Product": ("*", np.multiply, "{0} * {1}"),
    "Division": ("/", np.divide, "{0} / {1}"),
    "Power": ("^", _power, "pow({0}, {1})"),
    "Abs": ("abs", np.abs, "fabs({0})"),
    "Ln": ("log", np.log, "log({0})"),
    "Erf": ("erf", special("erf"), "erf({0})"),
    "Atan2": ("atan2", np.atan2, "atan2({0}, {1})"),
    "MinValue": ("min", np.minimum, "{0} < {1} ? {0} : {1}"),
    "MaxValue": ("max", np.maximum, "{0} > {1} ? {0} : {1}"),
    "Conditional": ("where", np.where, "{0} ? {1} : {2}"),
    "AndCondition": ("and", np.logical_and, "{0} && {1}"),
    "OrCondition": ("or", np.logical_or, "{0} || {1}"),
    "NotCondition": ("not", np.logical_not, "!{0}"),
    "EQ": ("==", np.equal, "{0} == {1}"),
    "NE": ("!=", np.not_equal, "{0} != {1}"),
    "LT": ("<", np.less, "{0} < {1}"),
    "LE": ("<=", np.less_equal, "{0} <= {1}"),
    "GT": (">", np.greater, "{0} > {1}"),
    "GE": (">=", np.greater_equal, "{0} >= {1}"),
}


def operation(node: Expr) -> tuple[str, Callable[..., Any] | None, str]:
    return _OPERATIONS.get(type(node).__name__, ("", None, ""))


def whole_power(node: Expr) -> int | None:
    """Return the exponent of a power, if it is a whole number by the form's structure."""
    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        if isinstance(exponent, classes.RealValue) and float(exponent).is_integer():
            return int(exponent)
    return None


def estimated_degree(expression: Expr, of_fields: int) -> int:
    """Return the polynomial degree in x by UFL's rules, whose own code is slow to start."""

    def rule(node: Expr, degrees: list[int]) -> int:
        match node:
            case classes.Product() | classes.Division():
                return sum(degrees)
            case classes.Power():
                exponent = node.ufl_operands[1]
                is_polynomial = isinstance(exponent, classes.IntValue) and int(exponent) > 0
                return degrees[0] * int(exponent) if is_polynomial else degrees[0] + 2
            case classes.MathFunction() | classes.BesselFunction() | classes.Atan2():
                return max(degrees) + 2 if any(degrees) else 0
            case TableValue():
                return ELEMENT.degree
        if found := as_jet(node):
            return max(of_fields - found[1], 0)
        return max(degrees[-2:], default=int(node == X))  # a choice's condition does not count

    return fold(expression, rule)


def in_c(node: Expr, operands: Sequence[str]) -> str | None:
    """Return a node's operation on operands of these names, or None if C lacks it."""
    if (exponent := whole_power(node)) is not None:
        return f"__builtin_powi({operands[0]}, {exponent})"
    return operation(node)[2].format(*operands) or None
