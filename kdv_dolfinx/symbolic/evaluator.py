"""The values of scalar UFL expressions in NumPy."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from ufl import classes

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.symbolic.markers import Expr, TableValue, X, number_index, tape
from kdv_dolfinx.symbolic.operations import operation


class Differentiable(Protocol):
    """A function of one variable, such as a table, that gives its derivatives too."""

    def __call__(self, argument: Any, order: int = 0, /) -> np.ndarray: ...


class Evaluator:
    """Scalar expressions as a list of NumPy operations, in which shared parts occur once."""

    def __init__(self, expressions: Sequence[Expr]) -> None:
        steps = tape(*expressions, into_tables=True)
        places = {node: place for place, node in enumerate(steps)}
        self._results = [places[expression] for expression in expressions]
        last_use = {part: place for place, inner in enumerate(steps.values()) for part in inner}
        last_use |= dict.fromkeys(self._results, -1)
        self._literals: list[Any] = [0.0] * len(steps)
        self._numbers: dict[int, int] = {}
        self._given: dict[Expr, int] = {}
        self._steps = []
        for place, (node, inner) in enumerate(steps.items()):
            _, function, _ = operation(node)
            if function or isinstance(node, TableValue):
                spent = [part for part in inner if last_use[part] == place]
                self._steps.append((place, node, function, inner, spent))
            elif inner:
                raise InputError(f"{type(node).__name__} has no value at a point. Write it out.")
            elif isinstance(node, classes.ConstantValue):
                self._literals[place] = float(node)
            elif (index := number_index(node)) is not None:
                self._numbers[place] = index
            else:
                self._given[node] = place
        self.inputs = [leaf for leaf in self._given if leaf != X]  # jets and mesh quantities

    def __call__(
        self,
        numbers: Sequence[float],
        tables: Sequence[Callable[..., np.ndarray]],
        x: ArrayLike,
        t: ArrayLike,
        inputs: Mapping[Expr, ArrayLike],
    ) -> np.ndarray:
        """Return a row for each expression, with the broadcast shape of all that is given."""
        values = self._literals.copy()
        for place, index in self._numbers.items():
            values[place] = numbers[index] if index else t
        for leaf, place in self._given.items():
            values[place] = inputs.get(leaf, x if leaf == X else 0.0)
        with np.errstate(all="ignore"):
            for place, node, function, inner, spent in self._steps:
                parts = [values[part] for part in inner]
                value = function(*parts) if function else tables[node.slot](*parts, node.order)
                values[place] = value
                for part in spent:  # freed, since arrays may be large
                    values[part] = None
        shape = np.broadcast(x, t, *inputs.values()).shape
        result = np.empty((len(self._results), *shape))
        for row, place in enumerate(self._results):
            result[row] = values[place]
        return result


@functools.lru_cache(maxsize=256)
def evaluator(*expressions: Expr) -> Evaluator:
    """Return the evaluator of scalar expressions, which is built once."""
    return Evaluator(expressions)
