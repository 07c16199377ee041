"""The operations of scalar UFL expressions, written in C."""

from collections.abc import Sequence

from ufl import classes

from kdv_dolfinx.symbolic.markers import Expr

_FUNCTIONS = "Sqrt Exp Sin Cos Tan Sinh Cosh Tanh Asin Acos Atan Erf"
_OPERATORS = {"Sum": "+", "Product": "*", "Division": "/", "AndCondition": "&&"}
_OPERATORS |= {"OrCondition": "||", "EQ": "==", "NE": "!=", "LT": "<", "LE": "<="}
_OPERATORS |= {"GT": ">", "GE": ">="}
_TEMPLATES = {
    **{name: f"{name.lower()}({{0}})" for name in _FUNCTIONS.split()},
    **{name: f"{{0}} {sign} {{1}}" for name, sign in _OPERATORS.items()},
    **{"Ln": "log({0})", "Abs": "fabs({0})", "Power": "pow({0}, {1})", "NotCondition": "!{0}"},
    **{"MinValue": "{0} < {1} ? {0} : {1}", "MaxValue": "{0} > {1} ? {0} : {1}"},
    **{"Atan2": "atan2({0}, {1})", "Conditional": "{0} ? {1} : {2}"},
}


def whole_power(node: Expr) -> int | None:
    """Return the exponent of a power, if it is a whole number by the form's structure."""
    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        if isinstance(exponent, classes.RealValue) and float(exponent).is_integer():
            return int(exponent)
    return None


def in_c(node: Expr, operands: Sequence[str]) -> str | None:
    """Return a node's operation on operands of these names, or None if C lacks it."""
    if (exponent := whole_power(node)) is not None:
        return f"__builtin_powi({operands[0]}, {exponent})"
    template = _TEMPLATES.get(type(node).__name__)
    return template and template.format(*operands)
