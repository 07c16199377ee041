"""A residual's terms on a mesh, each with what assembles it: a kernel of ours, or DOLFINx."""

import functools
import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np
import ufl

from kdv_dolfinx.fem.assembly import Assembler, on_listed_entities
from kdv_dolfinx.fem.forms import forms_of
from kdv_dolfinx.fem.kernels import BoundKernel, factorised
from kdv_dolfinx.fem.pattern import RingMatrix, row_library
from kdv_dolfinx.fem.penalty import Penalty
from kdv_dolfinx.fem.samples import Evaluate
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.c_calls import BoundCall, Calls


class Terms:
    """Assembles a problem's residual and Jacobians, without the essential conditions.

    Attributes:
        forms: The forms of the terms that DOLFINx assembles, and the equation's invariants.
        matrix: The one that the calls from `for_jacobian` fill.
        mass_varies: Whether dF/du_t depends on the fields or on t.
    """

    def __init__(
        self,
        problem: Problem,
        residual: ufl.Form,
        space: Space,
        constants: Sequence[ufl.Constant],
        window: range,
        evaluate: Evaluate,
    ) -> None:
        equation = problem.equation
        kernels, rest = factorised(residual, equation.weak, space.basis, tuple(constants))
        forms = self.forms = forms_of(rest, equation.weak, space.basis)
        self._arguments = space, list(constants), window, evaluate
        compiled = {
            by: forms.compiled(name, lambda: on_listed_entities(rest), by)
            for name, by in _NAMES
            if not rest.empty()
        }
        self._bound = {by: self.assembler.bind(form) for by, form in compiled.items() if form}
        self._penalty = Penalty(problem, space) if space.basis.penalised else None
        patterns = [bound.form for by, bound in self._bound.items() if by]
        groups = self._penalty.groups if self._penalty else []
        self.matrix = (
            space.matrix(patterns, itertools.chain(*groups))
            if patterns
            else RingMatrix(space, [group[0] for group in groups])
        )
        stride = sum(c.ufl_shape[0] for c in constants)
        self._kernels = [
            BoundKernel(each, space, self.matrix, evaluate, stride) for each in kernels
        ]
        self.mass_varies = any(kernel.source.mass_varies for kernel in kernels)
        if mass := compiled.get("u_t"):
            holds_fields = not {forms.u, forms.u_t}.isdisjoint(mass.ufl_form.coefficients())
            self.mass_varies |= holds_fields or not equation.autonomous

    @functools.cached_property
    def assembler(self) -> Assembler:
        space = self._arguments[0]
        forms = self.forms
        functions = {forms.u: (space.function_space, 0)}
        functions[forms.u_t] = space.function_space, space.size
        if space.basis.scale_count:
            functions[forms.scales] = space.scale_space, 2 * space.size
        return Assembler(space, functions, *self._arguments[1:])

    def for_stages(
        self, numbers: np.ndarray, points: np.ndarray, out: np.ndarray
    ) -> tuple[Calls, Calls]:
        """Return the calls for when the times in `numbers` have changed, and those that assemble.

        They add the residual at each row of `points` to that row of `out`.
        """
        kernels = [kernel.bound(None, numbers, points, out) for kernel in self._kernels]
        calls: Calls = [call for _, call in kernels]
        if bound := self._bound.get(None):
            stages = zip(numbers, points, out, strict=True)
            calls += [functools.partial(bound.add_to_vector, *stage) for stage in stages]
        if self._penalty:
            calls += self._penalty.for_stages(points, out)
        return [call for sampling, _ in kernels for call in sampling], calls

    def for_jacobian(
        self, by: Literal["u", "u_t"], numbers: np.ndarray, point: np.ndarray
    ) -> Calls:
        """Return the calls that fill `matrix` with a derivative at whatever the arrays hold."""
        data = self.matrix.data
        calls: Calls = [BoundCall(row_library().clear, len(data), data)]
        for kernel in self._kernels:
            sampling, call = kernel.bound(by, numbers[None], point, data)
            calls += [*sampling, call]
        if bound := self._bound.get(by):
            calls.append(functools.partial(bound.add_to_matrix, numbers, point, self.matrix))
        if self._penalty and by == "u":
            calls += self._penalty.for_matrix(self.matrix)
        return calls


_NAMES: tuple[tuple[str, Literal["u", "u_t"] | None], ...] = (
    ("residual", None),
    ("dF/du_t", "u_t"),
    ("dF/du", "u"),
)
