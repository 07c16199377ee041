"""Find samples whose stated unit is not that of the case."""

from collections.abc import Iterable, Iterator

from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.tree import Lookup, Variable, walk
from kdv_dolfinx.problem.equation import Equation

_EARTHS_GRAVITY = (9.7, 10.1)  # in m/s^2, as people round it
_OTHER_UNITS = {
    *("km", "cm", "mm", "ft", "feet", "nmi", "kilometers", "kilometres"),
    *("ms", "min", "minutes", "h", "hr", "hour", "hours", "day", "days"),
}


def unit_warnings(equation: Equation, **others: Iterable[str]) -> list[str]:
    """Warn of samples that state another unit, and enter a case in metres and seconds unscaled.

    `others` has the units of samples that no expression calls, by their names.
    """
    gravity = equation.coefficients.get("gravity")
    if not gravity or gravity.names or not _EARTHS_GRAVITY[0] < gravity() < _EARTHS_GRAVITY[1]:
        return []
    case = equation.case
    expressions = [
        *equation.coefficients.values(),
        *equation.profiles.values(),
        *(value for end in case.ends for value in end.values.values()),
        *filter(None, case.output.measured),
    ]
    stated = [(expression.where, _unscaled_units(expression)) for expression in expressions]
    return [
        f"{where} takes samples in {unit} as they are, but its gravity puts the case in metres and "
        "seconds. Convert them"
        + ("." if where in others else ", or scale the call, as in bed(x/1000) or gauge(t)/100.")
        for where, units in (*stated, *others.items())
        for unit in dict.fromkeys(units)
        if unit in _OTHER_UNITS
    ]


def _unscaled_units(expression: Expression) -> Iterator[str]:
    for node in walk(expression.tree):
        if isinstance(node, Lookup):
            is_bare = [isinstance(operand, Variable) for operand in node.operands]
            is_bare.append(node is expression.tree)
            yield from (unit for unit, bare in zip(node.table.units, is_bare, strict=False) if bare)
