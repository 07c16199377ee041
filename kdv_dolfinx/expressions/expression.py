"""Expressions as people type them. The text is parsed here and never reaches Python's eval."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx import limits
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions import tree as trees
from kdv_dolfinx.expressions.parser import ALIASES, KEYWORDS, Parser
from kdv_dolfinx.expressions.tree import DataTables, Node, Number, Values, Variable, evaluate

_BUILT_IN = {"pi": math.pi, "e": math.e}

FUNCTIONS = tuple(sorted([*trees.FUNCTIONS, *ALIASES]))
RESERVED = frozenset([*FUNCTIONS, *_BUILT_IN, *KEYWORDS])


@dataclass(frozen=True)
class Expression:
    """A parsed expression.

    Attributes:
        text: What the user wrote.
        where: The key that it was given under; it starts each message.
        tree: Its structure, with named constants replaced by their values.
        names: The variables that it uses.
    """

    text: str
    where: str
    tree: Node = field(repr=False)
    names: frozenset[str] = frozenset()

    def __call__(self, /, **values: ArrayLike) -> Values:
        """Return a new array with the broadcast shape of all values, used or not."""
        result = self.where_recorded(**values)
        if "t" in self.names and np.count_nonzero(lacking := np.isnan(result)):
            self._refuse_unrecorded(np.broadcast_to(np.asarray(values["t"]), result.shape)[lacking])
        return result

    def where_recorded(self, /, **values: ArrayLike) -> Values:
        """Do the same, but with NaN at a time outside a table's record."""
        if isinstance(self.tree, Number) and not values:
            return np.array(self.tree.value)
        arrays = {name: np.asarray(value, dtype=float) for name, value in values.items()}
        result = np.empty(np.broadcast(0, *arrays.values()).shape)
        result[...] = evaluate(self.tree, arrays)
        return result

    def _refuse_unrecorded(self, times: Values) -> None:
        for table, argument in trees.records_in(self.tree):
            asked = evaluate(argument, {"t": times})
            first, last = table.argument[[0, -1]]
            if (outside := table.lacks(asked)).any():
                furthest = max(asked[outside], key=lambda time: abs(2 * time - first - last))
                serial = ""
                if first > max(asked.max(), last - first):  # it seems to count from an epoch
                    serial = ' If its times are a spreadsheet\'s days, set dates = "serial".'
                raise InputError(
                    f"{self.where} needs {table.name} at the time {furthest:.10g}, and that "
                    f"record runs from {first:.10g} to {last:.10g}. Keep time.start and time.end "
                    f"within it, or say with where(...) what holds outside it.{serial}"
                )


def table_name(where: str) -> str:
    """Return the name of the samples that an entry holds. Alone, it calls them at its variables."""
    return re.sub(r"\W", "_", where)


def parse(
    text: str,
    *,
    where: str,
    variables: Sequence[str] = (),
    constants: Mapping[str, float] | None = None,
    tables: DataTables | None = None,
) -> Expression:
    """Parse an expression in the given variables, constants and tables, or raise InputError."""
    if not text.strip():
        raise InputError(f"{where}: the expression is empty. Write a number or a formula.")
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"{where}: the expression has {len(text):,} characters, and the limit is "
            f"{limits.EXPRESSION_LENGTH:,}. Shorten it, or give samples in a file."
        )
    names: dict[str, Node] = {name: Variable(name) for name in variables}
    for name, value in {**_BUILT_IN, **(constants or {})}.items():
        names.setdefault(name, Number(float(value)))
    call = text
    if (table := (tables or {}).get(text)) and text.startswith(table_name(where)):
        call = f"{text}({', '.join(variables[: len(table.axes)])})"
    tree = Parser(call, where, names, tables or {}).tree()
    return Expression(text, where, tree, trees.variables_in(tree))


def number(
    value: object,
    *,
    where: str,
    constants: Mapping[str, float] | None = None,
    tables: DataTables | None = None,
) -> float:
    """Return a finite float from a number or an expression without variables."""
    if isinstance(value, str):
        result = float(parse(value, where=where, constants=constants, tables=tables)())
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            raise InputError(f"{where}: the number is too large. The limit is 1e308.") from None
    else:
        raise InputError(
            f"{where}: {value!r:.60} is not a number. Write one such as 0.5, or an expression "
            'such as "2*pi".'
        )
    if not math.isfinite(result):
        cause = f"{value!r:.60} gives {result}" if isinstance(value, str) else f"it is {result}"
        raise InputError(f"{where}: {cause}. Give a finite number.")
    return result
