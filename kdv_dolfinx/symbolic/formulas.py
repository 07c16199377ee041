"""Expressions as UFL that can be differentiated many times and compiled with -ffast-math.

Values enter only through `number`, and no choice here depends on one (exponents apart), so that
changing a number in a case compiles nothing.
"""

import math
import operator
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import ufl

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions import tree
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.tree import Call, Chain, Lookup, Node, Number, Variable, variables_in
from kdv_dolfinx.symbolic.evaluator import Differentiable
from kdv_dolfinx.symbolic.functions import FUNCTIONS, balanced, floor, jacobi, power
from kdv_dolfinx.symbolic.markers import Expr, X, number_entry, table_value

_COMPARISONS = {"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne}


class Translator:
    """Turns expressions into scalar UFL, and collects their numbers and tables."""

    def __init__(self, size: int, tables: Iterable[Differentiable] = ()) -> None:
        """Take a number vector of this size. One that is too short still serves to count."""
        self._size = size
        self.numbers: list[float] = []  # the number vector, whose entry 0 is the time
        self.tables: list[Any] = list(tables)  # in the slots that a TableValue names
        self.variables = {"x": X, "t": self.number(0.0)}

    def __call__(self, expression: Expression) -> Expr:
        self._where = expression.where
        return self._value(expression.tree)

    def number(self, value: float) -> Expr:
        self.numbers.append(value)
        return number_entry(self._size, min(len(self.numbers), self._size) - 1)

    def _value(self, node: Node) -> Expr:
        if isinstance(node, Number) or not variables_in(node):
            return self.number(_constant(node))
        if isinstance(node, Variable):
            return self.variables[node.name]
        if isinstance(node, Lookup):
            arguments = [self._value(operand) for operand in node.operands]
            self.tables.append(node.table)
            order = 0 if len(arguments) == 1 else (0, 0)
            return table_value(len(self.tables) - 1, order, *arguments)
        if _is_logical(node):
            return ufl.conditional(self._condition(node), 1.0, 0.0)
        return self._call(node) if isinstance(node, Call) else self._arithmetic(node)

    def _condition(self, node: Node) -> Expr:
        if not (isinstance(node, Call | Chain) and _is_logical(node) and variables_in(node)):
            return ufl.ne(self._value(node), 0.0)
        if isinstance(node, Call):
            return ufl.Not(self._condition(node.operands[0]))
        if node.operators[0] in _COMPARISONS:
            sides = pairwise([self._value(operand) for operand in node.operands])
            links = zip(node.operators, sides, strict=True)
            return balanced(ufl.And, [_COMPARISONS[name](*pair) for name, pair in links])
        join = ufl.And if node.operators[0] == "and" else ufl.Or
        return balanced(join, [self._condition(operand) for operand in node.operands])

    def _arithmetic(self, chain: Chain) -> Expr:
        """Translate a sum or a product, with all its constant operands gathered into one."""
        is_sum = chain.operators[0] in "+-"
        names = ("+" if is_sum else "*", *chain.operators)
        constant = []
        direct: list[Expr] = []
        inverse: list[Expr] = []
        for name, operand in zip(names, chain.operands, strict=True):
            if not variables_in(operand):
                constant.append((name, operand))
            elif name == "/" and (reciprocal := _cosh_as_sech(operand)):
                direct.append(self._value(reciprocal))
            else:
                (direct if name in "+*" else inverse).append(self._value(operand))
        if constant:
            operators, operands = zip(*constant, strict=True)
            direct.append(self._value(Chain(operators, (Number(float(not is_sum)), *operands))))
        if is_sum:
            return balanced(operator.add, direct + [-term for term in inverse])
        product = balanced(operator.mul, direct)
        return product / balanced(operator.mul, inverse) if inverse else product

    def _call(self, call: Call) -> Expr:
        name = call.name
        operands = call.operands
        if name == "^" and not variables_in(operands[1]):
            return self._power(operands[0], _constant(operands[1]))
        if name in ("where", "piecewise"):
            pairs = zip(operands[:-1:2], operands[1::2], strict=True)
            pieces = [
                (self._condition(condition), self._value(value)) for condition, value in pairs
            ]
            return ufl.conditional(*balanced(_first_piece, pieces), self._value(operands[-1]))
        if name in ("sn", "cn", "dn", "ellipk", "ellipe"):
            m = self._elliptic_parameter(name, operands[-1])
            return jacobi(name, self._value(operands[0]), m, self.number)
        values = [self._value(operand) for operand in operands]
        if name == "floor":
            return floor(values[0], self.number)
        if name == "ceil":
            return -floor(-values[0], self.number)
        if name == "mod":
            return values[0] - values[1] * floor(values[0] / values[1], self.number)
        return FUNCTIONS[name](*values)

    def _power(self, base: Node, exponent: float) -> Expr:
        if not math.isfinite(exponent):
            raise InputError(f"{self._where}: an exponent is {exponent}. Give a finite one.")
        if exponent == 0:
            return self.number(1.0)
        if exponent < 0 and (reciprocal := _cosh_as_sech(base)):
            base = reciprocal
            exponent = -exponent
        return power(self._value(base), exponent)

    def _elliptic_parameter(self, name: str, node: Node) -> float:
        if variables_in(node):  # always so for ellipk and ellipe, or they would be numbers
            raise InputError(
                f"{self._where}: {name} cannot enter a form with a parameter m that varies. "
                "Write a constant m, or a polynomial that fits the function."
            )
        if not 0 <= (m := _constant(node)) <= 1:
            raise InputError(f"{self._where}: {name}(z, m) has m = {m:g}. Give m from 0 to 1.")
        return m


def _constant(node: Node) -> float:
    return float(node.value if isinstance(node, Number) else tree.evaluate(node, {}))


def _is_logical(node: Call | Chain) -> bool:
    name = node.name if isinstance(node, Call) else node.operators[0]
    return name in ("not", "and", "or", *_COMPARISONS)


def _cosh_as_sech(node: Node) -> Node | None:
    """Return the reciprocal of cosh or of a power of it, in a form that cannot overflow."""
    match node:
        case Call("cosh", operands):
            return Call("sech", operands)
        case Call("^", (base, exponent)) if reciprocal := _cosh_as_sech(base):
            return Call("^", (reciprocal, exponent))
    return None


def _first_piece(first: tuple[Expr, Expr], second: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
    return ufl.Or(first[0], second[0]), ufl.conditional(first[0], first[1], second[1])
