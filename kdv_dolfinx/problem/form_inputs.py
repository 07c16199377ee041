"""What a form builds from p.x, p.t and its parameters, as expressions that can be sampled."""

import functools
from collections.abc import Mapping

from ufl.classes import ConstantValue

from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.tree import Call, Chain, Node, Number, variables_in
from kdv_dolfinx.symbolic import markers
from kdv_dolfinx.symbolic.markers import Expr, ParameterMarker, TableValue, parameter_marker
from kdv_dolfinx.symbolic.operations import operation
from kdv_dolfinx.symbolic.scalars import scalar_form
from kdv_dolfinx.symbolic.statement import Statement

_CHAINS = ("+", "*", "/", "and", "or", "<", "<=", ">", ">=", "==", "!=")
_ARITHMETIC = ("+", "*", "/", "^", "sqrt", "log")  # adds no feature to those of the parameters


def form_inputs(statement: Statement, symbols: Mapping[str, Expression]) -> list[Expression]:
    """Return the residual's largest parts without a field that may have features of their own."""
    where = f"The form {statement.file.path.stem}"

    def as_tree(node: Expr, parts: list[Node]) -> Node:
        if isinstance(node, ParameterMarker):
            return symbols[node.name].tree
        if not (name := operation(node)[0]):
            return Number(float(node))
        return Chain((name,), tuple(parts)) if name in _CHAINS else Call(name, tuple(parts))

    trees = [markers.fold(part, as_tree) for part in _parts(statement)]
    return [Expression("", where, tree, variables_in(tree)) for tree in trees]


@functools.lru_cache(maxsize=64)
def _parts(statement: Statement) -> list[Expr]:
    largest = markers.integrands(scalar_form(statement.residual, statement.fields))
    is_input: dict[Expr, bool] = {}
    has_features: dict[Expr, bool] = {}
    for node in markers.tape(*largest, into_tables=True):
        parts = node.arguments if isinstance(node, TableValue) else markers.operands(node)
        name = operation(node)[0]
        is_known = name or isinstance(node, ParameterMarker | ConstantValue)
        is_input[node] = bool(is_known) and all(is_input[part] for part in parts)
        is_new = name not in _ARITHMETIC if name else node in map(parameter_marker, "xt")
        has_features[node] = is_new or any(has_features[part] for part in parts)
        if not is_input[node]:
            largest += parts
    return [part for part in dict.fromkeys(largest) if is_input[part] and has_features[part]]
