"""A case's expressions as scalar UFL that holds none of their numbers."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence

from kdv_dolfinx.case.domain import Domain
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.symbolic.evaluator import Differentiable
from kdv_dolfinx.symbolic.formulas import to_ufl
from kdv_dolfinx.symbolic.markers import Expr, X, number_entry, number_vector, table_value


class Translation:
    """The UFL of a case's coefficients and manufactured solution.

    Attributes:
        definitions: The UFL of each symbol of a form file's p.
        radius: That of the domain's radius.
        exact: That of each field of the manufactured solution.
        numbers: The value of the vector `constant`; entry 0 is the time.
        tables: The function in each slot that a `TableValue` names.
    """

    def __init__(
        self,
        coefficients: Mapping[str, Expression],
        exact: Sequence[Expression],
        domain: Domain,
        functions: Iterable[Differentiable],
    ) -> None:
        """Translate; the form's own `functions` take the first slots."""
        self._given = coefficients, exact, domain, tuple(functions)
        self._translate(lambda _: number_entry(1, 0))  # only to count the numbers
        self.constant = number_vector(len(self.numbers))
        self._translate(functools.partial(number_entry, len(self.numbers)))

    def _translate(self, entry: Callable[[int], Expr]) -> None:
        coefficients, exact, domain, functions = self._given
        self.numbers: list[float] = []
        self.tables = list(functions)

        def number(value: float) -> Expr:
            self.numbers.append(value)
            return entry(len(self.numbers) - 1)

        def lookup(table: Differentiable, *arguments: Expr) -> Expr:
            self.tables.append(table)
            order = 0 if len(arguments) == 1 else (0, 0)
            return table_value(len(self.tables) - 1, order, *arguments)

        variables = {"x": X, "t": number(0.0)}

        def translate(expression: Expression) -> Expr:
            if not expression.names:
                return number(float(expression()))
            return to_ufl(expression, variables, number, lookup)

        self.definitions = (
            {name: translate(value) for name, value in coefficients.items()}
            | variables
            | {"weight": translate(domain.weight) if domain.weight else number(1.0)}
            | {"period": number(domain.interval[1] - domain.interval[0])}
        )
        self.radius = number(domain.radius)
        self.exact = [translate(expression) for expression in exact]
