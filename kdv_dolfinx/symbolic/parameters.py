"""The argument `p` of a form file's functions."""

import numbers
import operator
import sys
from collections.abc import Callable, Mapping
from typing import Any

from ufl import classes

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.symbolic.markers import Expr


class Parameters:
    """The `p` of a form file."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._values:
            raise unknown_name("attribute of p:", name, self._values)
        if isinstance(value := self._values[name], InputError):
            raise value
        return value


class Parameter(classes.Variable):
    """A UFL scalar on which Python can also branch, as in `if p.damped == 1`, if it is a number.

    Attributes:
        name: What messages call it.
        value: Its number, or None if it varies.
        branches: The parameters on which Python has branched; all of one `p` share this list.
    """

    __hash__ = classes.Variable.__hash__

    def __init__(
        self, symbol: Expr, name: str, value: float | None, branches: list["Parameter"]
    ) -> None:
        super().__init__(symbol)
        self.name, self.value, self.branches = name, value, branches

    def refusal(self) -> InputError:
        """Return the error for a branch on a parameter that is no number."""
        return InputError(
            f"Python's `if` cannot branch on {self.name}, which varies. Choose with "
            "ufl.conditional, or give the parameter a number."
        )

    def __bool__(self) -> bool:
        return _called_by_ufl() or bool(self != 0)

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, numbers.Real | Parameter) or _called_by_ufl():
            return super().__eq__(other)
        return _compared(self, other, operator.eq, _Equal)

    def __ne__(self, other: object) -> Any:
        if not isinstance(other, numbers.Real | Parameter) or _called_by_ufl():
            return not super().__eq__(other)
        return _compared(self, other, operator.ne, _Unequal)

    def __getitem__(self, index: Any) -> Expr:
        """Let p.x[0] stand for p.x, as the first coordinate does in FEniCS."""
        return self if self.name == "p.x" and index == 0 else super().__getitem__(index)


def _called_by_ufl() -> bool:
    """Return whether UFL itself compares, which asks about structure and not about values."""
    return bool(sys._getframe(2).f_globals.get("__name__", "").startswith("ufl."))


class _Decided:
    """A UFL condition that has a truth value in Python too."""

    decide: Callable[[], bool]

    def __bool__(self) -> bool:
        return self.decide()


def _decided(condition: type) -> type:
    return type(condition.__name__, (_Decided, condition), {})


_Equal, _Unequal = _decided(classes.EQ), _decided(classes.NE)


def _value(operand: Any) -> Any:
    return operand.value if isinstance(operand, Parameter) else operand


def _plain(operand: Any) -> Any:
    if isinstance(operand, Parameter):
        return classes.Variable(*operand.ufl_operands)
    return classes.FloatValue(float(operand))


def _compared(left: Parameter, right: Any, holds: Callable[..., bool], condition: type) -> Any:
    def decide() -> bool:
        left.branches.append(left)
        if left.value is not None and _value(right) is not None:
            return bool(holds(left.value, _value(right)))
        # `if p.forcing != 0` only skips a term. That the form then holds it is checked later.
        if condition in (_Equal, _Unequal) and not isinstance(right, Parameter) and right == 0:
            return condition is _Unequal
        raise (left if left.value is None else right).refusal()

    result = condition(_plain(left), _plain(right))
    result.decide = decide
    return result


def _comparison(name: str) -> Callable[[Parameter, Any], Any]:
    condition = _decided(getattr(classes, name.upper()))

    def compare(self: Parameter, other: Any) -> Any:
        if not isinstance(other, numbers.Real | Parameter):
            return getattr(classes.Variable, f"__{name}__")(self, other)
        return _compared(self, other, getattr(operator, name), condition)

    return compare


def _arithmetic(name: str) -> Callable[..., Any]:
    """Return an operator whose result is a Parameter again, unless it involves a field."""

    def apply(self: Parameter, *others: Any) -> Any:
        symbol = getattr(classes.Variable, name)(self, *others)
        if not all(isinstance(other, numbers.Real | Parameter) for other in others):
            return symbol
        if varying := [part for part in (self, *others) if _value(part) is None]:
            return Parameter(
                symbol, f"an expression in {varying[0].name.split()[-1]}", None, self.branches
            )
        try:
            value = getattr(float, name)(*(float(_value(part)) for part in (self, *others)))
        except ArithmeticError:
            value = float("nan")
        return Parameter(symbol, self.name, value, self.branches)

    return apply


for _name in ("lt", "le", "gt", "ge"):
    setattr(Parameter, f"__{_name}__", _comparison(_name))
for _name in ("add", "sub", "mul", "truediv", "pow"):
    setattr(Parameter, f"__{_name}__", _arithmetic(f"__{_name}__"))
    setattr(Parameter, f"__r{_name}__", _arithmetic(f"__r{_name}__"))
for _name in ("neg", "abs"):
    setattr(Parameter, f"__{_name}__", _arithmetic(f"__{_name}__"))
