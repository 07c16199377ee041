"""Tell whether an integral over dS only serves the jumps of elements."""

import numpy as np
from ufl import classes

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.symbolic.calculus import rebuilt, replaced
from kdv_dolfinx.symbolic.evaluator import Evaluator
from kdv_dolfinx.symbolic.markers import NORMAL, Expr, TableValue, nodes, number_index, operands

_TRIALS = 16


def vanishes_if_smooth(integrand: Expr) -> bool:
    """Return whether it is zero when both sides of a node agree, tried on random values."""
    merged: dict[Expr, Expr] = {}
    for node in nodes([integrand]):
        parts = [merged[part] for part in operands(node)]
        if isinstance(node, classes.Restricted):
            normal = NORMAL if node.side() == "+" else -NORMAL
            merged[node] = replaced(parts[0], {NORMAL: normal}.get)
        else:
            merged[node] = rebuilt(node, parts) if parts else node
    evaluate = Evaluator([merged[integrand]])
    random = np.random.default_rng(0)
    leaves = list(nodes([integrand]))
    numbers = random.uniform(0.5, 1, 1 + max(number_index(leaf) or 0 for leaf in leaves))
    slots = [leaf.slot for leaf in leaves if isinstance(leaf, TableValue)]
    tables = [lambda argument, *_: np.exp(argument)] * (1 + max(slots, default=0))
    inputs = {leaf: random.uniform(0.5, 1, _TRIALS) for leaf in evaluate.inputs}
    x = random.uniform(0.5, 1, _TRIALS)
    values = evaluate(list(numbers), tables, x, x, inputs | {NORMAL: np.ones(_TRIALS)})
    return bool(np.all(np.abs(values) < SLACK))
