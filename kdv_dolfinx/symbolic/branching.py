"""Let a form compare values with Python's operators, as in `if p.damped == 1`.

UFL's `==` compares how two expressions are written, so `u == 0` is always false. While a form's
function runs, a comparison is a condition instead. `ufl.conditional` takes any condition, and
Python's `if` takes one on parameters that are numbers.
"""

import numbers
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ufl import classes
from ufl.algorithms import extract_coefficients

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.symbolic.evaluator import Evaluator
from kdv_dolfinx.symbolic.markers import Expr, ParameterMarker
from kdv_dolfinx.symbolic.scalars import scalar


class Branches:
    """Decides a form's conditions, from its parameters' numbers, which are None if they vary."""

    def __init__(self, values: Mapping[str, float | None]) -> None:
        self.values = values
        self.parameters: list[ParameterMarker] = []  # those on which the form has branched
        self._decided: list[tuple[Evaluator, bool]] = []

    def decide(self, condition: Expr) -> bool:
        if not _holds_only_parameters(condition):
            raise InputError(
                "Python's `if` cannot branch on a field or a function, which varies. Choose with "
                "ufl.conditional, as in ufl.conditional(u == 0, a, b)."
            )
        held = extract_coefficients(condition)
        self.parameters += held
        if varying := [marker for marker in held if self.values[marker.name] is None]:
            # `if p.forcing != 0` only skips a term. That the form then holds it is checked later.
            if isinstance(condition, classes.EQ | classes.NE) and condition.ufl_operands[1] == 0:
                return isinstance(condition, classes.NE)
            raise refusal(varying[0])
        evaluate = Evaluator([scalar(condition)])
        outcome = bool(self._outcomes(evaluate, self.values))
        self._decided.append((evaluate, outcome))
        return outcome

    def _outcomes(self, condition: Evaluator, values: Mapping[str, Any]) -> Any:
        given: dict[Expr, Any] = {marker: values[marker.name] for marker in condition.inputs}
        return condition([], [], 0.0, 0.0, given)[0]

    def hold_for(self, columns: Mapping[str, Any]) -> Any:
        """Return whether the form would take the same branches, for arrays of other values."""
        holds = True
        for condition, outcome in self._decided:
            holds &= self._outcomes(condition, {**self.values, **columns}) == outcome
        return holds


def refusal(parameter: ParameterMarker) -> InputError:
    return InputError(
        f"Python's `if` cannot branch on p.{parameter.name}, which varies. Choose with "
        "ufl.conditional, or give the parameter a number."
    )


_branches: ContextVar[Branches | None] = ContextVar("branches", default=None)
_patching = threading.RLock()


@contextmanager
def patched_operators() -> Iterator[None]:
    """Give UFL's classes the operators that heed `comparing`. Blocks of other threads wait."""
    with _patching:
        originals = {(owner, name): vars(owner)[name] for owner, name in _OPERATORS}
        try:
            for (owner, name), method in _OPERATORS.items():
                setattr(owner, name, method)
            yield
        finally:
            for (owner, name), method in originals.items():
                setattr(owner, name, method)


@contextmanager
def comparing(branches: Branches | None) -> Iterator[None]:
    """Within the block, this thread compares by value, or with None as UFL does."""
    token = _branches.set(branches)
    try:
        yield
    finally:
        _branches.reset(token)


def _holds_only_parameters(operand: object) -> bool:
    held = extract_coefficients(operand) if isinstance(operand, classes.Expr) else []
    return bool(held) and all(isinstance(marker, ParameterMarker) for marker in held)


def _comparison(condition: type) -> Callable[..., Expr | None]:
    def compare(_: Branches, left: Expr, right: Expr) -> Expr | None:
        if isinstance(right, classes.Expr):
            is_value = left != right and any(map(_holds_only_parameters, (left, right)))
        else:
            is_value = isinstance(right, numbers.Real)
        return condition(left, right) if is_value else None

    return compare


def _truth(branches: Branches, operand: Expr) -> bool | None:
    return branches.decide(classes.NE(operand, 0)) if _holds_only_parameters(operand) else None


def _operator(owner: type, name: str, by_value: Callable[..., Any]) -> Callable[..., Any]:
    """Return a method that gives what `by_value` does, or if that is None, what UFL's does."""
    original = getattr(owner, name)

    def method(*operands: Any) -> Any:
        if (branches := _branches.get()) is None:
            return original(*operands)
        with comparing(None):
            result = by_value(branches, *operands)
            return original(*operands) if result is None else result

    return method


_OPERATORS = {
    (owner, name): _operator(owner, name, by_value)
    for name, owners, by_value in [
        ("__eq__", (classes.Expr, classes.Variable, classes.Coefficient), _comparison(classes.EQ)),
        ("__ne__", (classes.Expr,), _comparison(classes.NE)),
        ("__bool__", (classes.Expr,), _truth),
        ("__bool__", (classes.Condition, classes.EQ, classes.NE), Branches.decide),
        # It asks whether its two values are written alike.
        ("__new__", (classes.Conditional,), lambda *_: None),
    ]
    for owner in owners
}
