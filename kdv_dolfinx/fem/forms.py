"""Put a basis in the place of a weak form's markers, and compile the result."""

import functools
from collections.abc import Callable
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.fem.compilation import compile_form
from kdv_dolfinx.fem.elements import Basis
from kdv_dolfinx.fem.samples import with_samples
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.symbolic.calculus import variation
from kdv_dolfinx.symbolic.hoisting import collected, hoisted
from kdv_dolfinx.symbolic.markers import (
    DOMAIN,
    TableValue,
    depends_on_time,
    depends_on_x,
    integrands,
    leaves,
    number_vector,
    orders,
)
from kdv_dolfinx.symbolic.operations import estimated_degree
from kdv_dolfinx.symbolic.scalars import scalar_form, with_integrands
from kdv_dolfinx.symbolic.weak_form import WeakForm

_EXTRA_DEGREE = 3  # of quadrature with a coefficient in x, beyond that of the mass matrix


class Forms:
    """An equation's forms for one basis. Each is compiled when first needed.

    Attributes:
        functionals: By name, the kernels of each integral so far, and the rest of its form.
    """

    def __init__(self, weak: WeakForm, basis: Basis) -> None:
        self._weak = weak
        self._compiled: dict[str, Any] = {}
        self.basis = basis
        self.functionals: dict[str, Any] = {}

    @functools.cached_property
    def coefficients(self) -> tuple[ufl.Coefficient, ...]:
        """Those of the compiled forms: u, u_t and the cells' scales."""
        elements = self.basis.ufl_element, self.basis.ufl_element, self.basis.scale_element()
        return tuple(ufl.Coefficient(ufl.FunctionSpace(DOMAIN, each)) for each in elements)

    def compiled(self, name: str, make: Callable[[], ufl.Form], by: str | None = None) -> Any:
        """Compile the form in markers that `make` returns, or its Jacobian `by` u or u_t.

        That is done once for each name. The result is None if the form is empty.
        """
        if name not in self._compiled:
            with off_the_clock():
                form = scalar_form(make())
                if by:
                    markers = self._weak.markers
                    change = dict(zip(getattr(markers, by), markers.trial, strict=True))
                    slopes = [variation(f, change, for_newton=True) for f in integrands(form)]
                    form = with_integrands(form, slopes)
                if not form.empty():
                    form = self._on_basis(self._with_rules(form, is_jacobian=bool(by)))
                self._compiled[name] = None if form.empty() else self._compile(name, form)
        return self._compiled[name]

    def _on_basis(self, form: ufl.Form) -> ufl.Form:
        u, u_t, scales = self.coefficients
        space = u.ufl_function_space()
        functions = u, u_t, ufl.TestFunction(space), ufl.TrialFunction(space)
        fields = {
            marker: field
            for markers, function in zip(self._weak.markers, functions, strict=True)
            for marker, field in zip(markers, self.basis.fields(function, scales), strict=True)
        }
        return expand_derivatives(ufl.replace(form, fields))

    def _degree_of(self, form: ufl.Form) -> int:
        return max((estimated_degree(f, self.basis.degree) for f in integrands(form)), default=0)

    def quadrature_degree(self, form: ufl.Form, is_jacobian: bool = False) -> int:
        """Return the degree of the rule for a scalar form."""
        # Newton needs no exact Jacobian, and UFL overrates what is not a polynomial.
        degree = min(self._degree_of(form), (2 if is_jacobian else 4) * (self.basis.degree + 1))
        has_test = not orders(*integrands(form)).keys().isdisjoint(self._weak.v)
        form = with_integrands(form, [collected(f) for f in integrands(form)])
        if has_test and depends_on_x(*integrands(form)) and not _has_moving_table(form):
            frozen = [hoisted(f, lambda _: number_vector(2)[1]) for f in integrands(form)]
            plain = self._degree_of(with_integrands(form, frozen))
            # The mesh resolves the coefficients, so the rule of constant ones keeps the order.
            if degree > plain + 1:
                degree = min(degree, max(plain - 1, 2 * self.basis.degree + _EXTRA_DEGREE))
        return degree

    def _with_rules(self, form: ufl.Form, is_jacobian: bool) -> ufl.Form:
        """Give all integrals one rule unless they state theirs, and sample coefficients at it."""
        _ = self.coefficients  # DOLFINx packs the oldest first, and samples must come last
        degree = self.quadrature_degree(form, is_jacobian)
        form = with_integrands(form, [collected(f) for f in integrands(form)])
        groups: dict[int | None, list[ufl.Integral]] = {}
        for integral in form.integrals():
            metadata = {"quadrature_degree": degree | 1} | integral.metadata()
            rule = metadata["quadrature_degree"] if integral.integral_type() == "cell" else None
            groups.setdefault(rule, []).append(integral.reconstruct(metadata=metadata))
        return ufl.Form([i for rule, group in groups.items() for i in with_samples(group, rule)])

    def _compile(self, name: str, form: ufl.Form) -> Any:
        try:
            return compile_form(form)
        except InputError as error:
            # A ValueError is UFL's verdict on the form; the C compiler's failures are not.
            if not isinstance(cause := error.__cause__, ValueError):
                raise
            function = "invariants" if name.split()[-1] in self._weak.invariants else "residual"
            remedy = 'Under dS write u("+"), avg(u) or jump(u).' if "restrict" in str(cause) else ""
            complaint = f"cannot be compiled: {str(cause).rstrip('.')}. {remedy or 'Correct it.'}"
            raise self._weak.file.error(function, complaint) from cause


@functools.lru_cache(maxsize=256)
def forms_of(residual: ufl.Form, weak: WeakForm, basis: Basis) -> Forms:
    """Return the forms of a residual in a weak form's markers, which are built once."""
    with off_the_clock():
        return Forms(weak, basis)


def _has_moving_table(form: ufl.Form) -> bool:
    tables = [leaf for leaf in leaves(*integrands(form)) if isinstance(leaf, TableValue)]
    return any(depends_on_time(table) and depends_on_x(table) for table in tables)
