"""Build an equation's UFL forms for one basis, check them, and compile them."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.core.expr import Expr

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.fem.compilation import compile_form
from kdv_dolfinx.fem.elements import Basis
from kdv_dolfinx.problem.parameters import Parameters
from kdv_dolfinx.runtime.clock import off_the_clock

if TYPE_CHECKING:
    from kdv_dolfinx.problem.equation import Equation


class Forms:
    """An equation's UFL forms for one basis. Each is compiled when first needed."""

    def __init__(self, equation: "Equation", basis: Basis) -> None:
        self._equation, self._degree = equation, basis.degree
        self._compiled: dict[str, Any] = {}
        space = ufl.FunctionSpace(equation.domain, basis.ufl_element)
        self.u, self.u_t = ufl.Coefficient(space), ufl.Coefficient(space)
        self.scales = ufl.Coefficient(ufl.FunctionSpace(equation.domain, basis.scale_element()))
        self._test = ufl.TestFunction(space)
        u, u_t, v = (basis.fields(w, self.scales) for w in (self.u, self.u_t, self._test))
        self.fields = u[: len(equation.fields)]

        self.residual = self._residual(u, u_t, v)
        if self.u_t not in self.residual.coefficients():
            raise equation.form.error("residual", "lacks u_t. Add a term such as u_t * v * dx.")
        if equation.exact:
            exact = [*equation.exact, *self._auxiliary_values()]
            self.residual -= self._residual(exact, [ufl.diff(e, equation.time) for e in exact], v)
        self.invariants = self._invariants()

    def _residual(self, u: Sequence[Expr], u_t: Sequence[Expr], v: Sequence[Expr]) -> ufl.Form:
        file = self._equation.form
        arguments = {"u": packed(u), "u_t": packed(u_t), "v": packed(v), "p": self._equation.p}
        form = file.call("residual", arguments)
        if not isinstance(form, ufl.Form) or form.empty():
            raise file.error("residual", "must return a UFL form. Multiply each term by dx.")
        self._check_terms("residual", form)
        try:
            check_form_arity(expand_derivatives(form), (self._test,))
        except (ArityMismatch, ValueError):
            raise file.error("residual", "must be linear in v. Give each term one v.") from None
        return form

    def _check_terms(self, function: str, form: ufl.Form) -> None:
        """Refuse what would be assembled as zero, or has no value here."""
        error = self._equation.form.error
        for integral in form.integrals():
            if integral.integral_type() not in ("cell", "interior_facet"):
                raise error(function, "may use only dx and dS: a period has no boundary.")
            if integral.subdomain_id() != "everywhere":
                raise error(function, "names a subdomain. Use a parameter that depends on x.")
        ours = {self.u, self.u_t, self.scales, self._equation.constant}
        if not ours.issuperset([*form.coefficients(), *form.constants()]):
            raise error(function, "has a Constant or Function of its own. Make it a parameter.")

    def _auxiliary_values(self) -> Sequence[Expr]:
        equation, file = self._equation, self._equation.form
        if not file.auxiliary:
            return []
        if not hasattr(file.module, "auxiliary_values"):
            raise InputError(f"{file.path}: define auxiliary_values(u, p) to derive a forcing.")
        values = file.call("auxiliary_values", {"u": packed(equation.exact), "p": equation.p})
        values = values if isinstance(values, tuple | list) else [values]
        if len(values) != len(file.auxiliary):
            raise file.error("auxiliary_values", "must return one value for each auxiliary field.")
        return values

    def _invariants(self) -> dict[str, ufl.Form]:
        file = self._equation.form
        if not hasattr(file.module, "invariants"):
            return {}
        p = Parameters(self._equation.p._values)  # what is read here says nothing of the residual
        forms = file.call("invariants", {"u": packed(self.fields), "p": p})
        if not isinstance(forms, Mapping) or not all(
            isinstance(name, str) and isinstance(form, ufl.Form) and form.integrals()
            for name, form in forms.items()
        ):
            raise file.error("invariants", 'must return named integrals, as in {"mass": u * dx}.')
        for form in forms.values():
            self._check_terms("invariants", form)
        return dict(forms)

    def compiled(self, name: str, make: Callable[[], ufl.Form], linearised: bool = False) -> Any:
        """Compile the form that `make` returns, once for each name; None if it is empty."""
        if name not in self._compiled:
            with off_the_clock():
                # Newton needs no exact Jacobian, and UFL overrates what is not a polynomial.
                cap = 2 * self._degree + 2 if linearised else 4 * self._degree + 4
                form = _with_quadrature(expand_derivatives(make()), cap)
                self._compiled[name] = None if form.empty() else self._compile(name, form)
        return self._compiled[name]

    def _compile(self, name: str, form: ufl.Form) -> Any:
        try:
            return compile_form(form)
        except InputError as error:
            # A ValueError is UFL's verdict on the form; the C compiler's failures are not.
            if not isinstance(cause := error.__cause__, ValueError):
                raise
            function = "invariants" if name.split()[-1] in self.invariants else "residual"
            remedy = 'Under dS write u("+"), avg(u) or jump(u).' if "restrict" in str(cause) else ""
            complaint = f"cannot be compiled: {str(cause).rstrip('.')}. {remedy or 'Correct it.'}"
            raise self._equation.form.error(function, complaint) from cause


def packed(fields: Sequence[Expr]) -> Expr | tuple[Expr, ...]:
    """Return fields as a form file takes them: one alone, several as a tuple."""
    return fields[0] if len(fields) == 1 else tuple(fields)


def _with_quadrature(form: ufl.Form, cap: int) -> ufl.Form:
    """Give all integrals one rule, exact for polynomials up to `cap`, unless they state theirs."""
    if form.empty():
        return form
    estimate = max(estimate_total_polynomial_degree(i.integrand()) for i in form.integrals())
    rule = {"quadrature_degree": min(estimate, cap) | 1}
    return ufl.Form([i.reconstruct(metadata=rule | i.metadata()) for i in form.integrals()])
