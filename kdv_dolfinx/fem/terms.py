"""A residual's terms on a mesh, each with what assembles it: a kernel of ours, or DOLFINx."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import ufl

from kdv_dolfinx.fem.assembly import Assembler, on_listed_entities
from kdv_dolfinx.fem.forms import forms_of
from kdv_dolfinx.fem.kernels import BoundKernel, Compiled, factorised
from kdv_dolfinx.fem.pattern import RingMatrix, row_library
from kdv_dolfinx.fem.penalty import Penalty
from kdv_dolfinx.fem.samples import Evaluate
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.linalg.band import SparseRows
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.c_calls import BoundCall, Calls
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.symbolic.scalars import scalar_form


class Terms:
    """Assembles a problem's residual and Jacobians, without the essential conditions.

    Attributes:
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
        self._weak = equation.weak
        self._space = space
        self._constants = tuple(constants)
        self._window = window
        self._evaluate = evaluate
        kernels, rest = factorised(residual, equation.weak, space.basis, self._constants)
        forms = self._forms = forms_of(rest, equation.weak, space.basis)
        compiled = {
            by: forms.compiled(name, lambda: on_listed_entities(rest), by)
            for name, by in (("residual", None), ("dF/du_t", "u_t"), ("dF/du", "u"))
            if not rest.empty()
        }
        self._bound = {by: self._assembler.bind(form) for by, form in compiled.items() if form}
        self._penalty = Penalty(problem, space) if space.basis.penalised else None
        patterns = [bound.form for by, bound in self._bound.items() if by]
        groups = self._penalty.groups if self._penalty else []
        self.matrix = (
            space.matrix(patterns, itertools.chain(*groups))
            if patterns
            else RingMatrix(space, [group[0] for group in groups])
        )
        self._kernels = [self._bind(each, range(len(space.cells)), self.matrix) for each in kernels]
        self.mass_varies = any(kernel.source.mass_varies for kernel in kernels)
        if mass := compiled.get("u_t"):
            holds_fields = not set(forms.coefficients[:2]).isdisjoint(mass.ufl_form.coefficients())
            self.mass_varies |= holds_fields or not equation.autonomous

    def _bind(
        self, kernel: Compiled, cells: range, matrix: SparseRows | None = None
    ) -> BoundKernel:
        stride = sum(c.ufl_shape[0] for c in self._constants)
        return BoundKernel(kernel, self._space, cells, matrix, self._evaluate, stride)

    @functools.cached_property
    def _assembler(self) -> Assembler:
        return Assembler(self._space, self._forms, self._constants, self._window, self._evaluate)

    def integral(
        self, name: str, make: Callable[[], ufl.Form]
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """Return the function that integrates a form over the window, by numbers and points."""
        forms = self._forms
        if name not in forms.functionals:
            with off_the_clock():
                form = scalar_form(make())
            forms.functionals[name] = factorised(form, self._weak, forms.basis, self._constants)
        kernels, rest = forms.functionals[name]
        bound = [self._bind(kernel, self._window) for kernel in kernels]
        compiled = forms.compiled(f"integral {name}", lambda: on_listed_entities(rest, True))
        other = compiled and self._assembler.bind(compiled, in_window=True)

        def integrate(numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
            out = np.zeros((len(points), self._space.size))
            for kernel in bound:
                sampling, adding = kernel.bound(None, numbers, points, out)
                for call in sampling:
                    call()
                adding()
            return out[:, 0] + (list(map(other.scalar, numbers, points)) if other else 0)

        return integrate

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
