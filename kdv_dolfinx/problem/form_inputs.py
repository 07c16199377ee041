"""What a form builds from p.x, p.t and its parameters, as expressions that can be sampled."""

import functools
from collections.abc import Mapping

from ufl import classes

from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.tree import Call, Chain, Node, Number, Variable, variables_in
from kdv_dolfinx.symbolic.markers import Expr, TableValue, integrands, nodes, operands
from kdv_dolfinx.symbolic.scalars import scalar_form
from kdv_dolfinx.symbolic.statement import Statement, parameter_marker

_CHAINS = {
    **{"Sum": "+", "Product": "*", "Division": "/", "AndCondition": "and", "OrCondition": "or"},
    **{"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NE": "!="},
}
_PLAIN_CALLS = {"Power": "^", "Sqrt": "sqrt", "Ln": "log"}
_CALLS = {
    **{name: name.lower() for name in ("Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh", "Exp", "Erf")},
    **{name: name.lower() for name in ("Asin", "Acos", "Atan", "Atan2", "Abs")},
    **{"Conditional": "where", "MinValue": "min", "MaxValue": "max", "NotCondition": "not"},
    **_PLAIN_CALLS,
}


def form_inputs(statement: Statement, parameters: Mapping[str, Node]) -> list[Expression]:
    """Return the residual's largest parts without a field that may have features of their own."""
    known = {parameter_marker(name): tree for name, tree in parameters.items()}
    known |= {parameter_marker(name): Variable(name) for name in "xt"}
    trees = [_tree(part, known) for part in _parts(statement, frozenset(known))]
    where = f"The form {statement.file.path.stem}"
    return [Expression("", where, tree, names) for tree in trees if (names := variables_in(tree))]


@functools.lru_cache(maxsize=64)
def _parts(statement: Statement, symbols: frozenset[Expr]) -> list[Expr]:
    pending = integrands(scalar_form(statement.residual, statement.fields))
    tables = [leaf for leaf in nodes(pending) if isinstance(leaf, TableValue)]
    pending += [argument for table in tables for argument in table.arguments]
    is_input: dict[Expr, bool] = {}
    has_features: dict[Expr, bool] = {}
    largest = list(pending)
    for node in nodes(pending):
        kind = type(node).__name__
        parts = operands(node)
        is_known = kind in _CHAINS or kind in _CALLS or node in symbols
        is_known = is_known or isinstance(node, classes.ConstantValue)
        is_input[node] = is_known and all(is_input[part] for part in parts)
        # Arithmetic on the parameters adds no feature to those that they have.
        has_features[node] = (
            node in map(parameter_marker, "xt")
            or isinstance(node, classes.Condition)
            or (kind in _CALLS and kind not in _PLAIN_CALLS)
            or any(has_features[part] for part in parts)
        )
        if not is_input[node]:
            largest += parts
    return [part for part in dict.fromkeys(largest) if is_input[part] and has_features[part]]


def _tree(expression: Expr, known: Mapping[Expr, Node]) -> Node:
    trees = dict(known)
    for node in nodes([expression]):
        kind = type(node).__name__
        parts = tuple(trees[part] for part in operands(node))
        if kind in _CHAINS:
            trees[node] = Chain((_CHAINS[kind],), parts)
        elif kind in _CALLS:
            trees[node] = Call(_CALLS[kind], parts)
        elif node not in known:
            trees[node] = Number(float(node))
    return trees[expression]
