"""Call a form file's functions on markers, and check what they return."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import basix.ufl
import ufl
from ufl.algorithms import extract_coefficients

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.contract import FormFile
from kdv_dolfinx.problem.markers import DOMAIN, ELEMENT, SPACE, Expr, Marker, field_markers
from kdv_dolfinx.problem.parameters import Parameter, Parameters


class _Fields(ufl.Coefficient):
    """A system's fields: a function in a mixed space, which is also sliced like a tuple."""

    def __getitem__(self, index: Any) -> Any:
        is_part = isinstance(index, slice) and index != slice(None)
        if is_part or (isinstance(index, int) and index < 0):
            return tuple(self)[index]
        return super().__getitem__(index)


@functools.cache
def _packed(markers: tuple[Marker, ...]) -> Expr:
    """Return fields as a form file takes them: one alone, several as a vector."""
    if len(markers) == 1:
        return markers[0]
    return _Fields(ufl.FunctionSpace(DOMAIN, basix.ufl.mixed_element([ELEMENT] * len(markers))))


@functools.cache
def parameter_marker(name: str) -> Marker:
    """Return the marker that stands for an attribute of p."""
    return Marker()


class Statement:
    """What a form file states, in UFL as it wrote it. Equal statements have equal keys.

    Attributes:
        markers: The markers of u, u_t and v for each field.
        fields: The markers for which each argument of the file's functions stands.
        auxiliary_values: The auxiliary fields in terms of the others, if they were asked for.
    """

    def __init__(
        self,
        file: FormFile,
        values: Mapping[str, float | None],
        plain: Mapping[str, Any],
        manufactured: bool,
    ) -> None:
        """Call the file with parameters of these values (None if they vary) and `plain` ones."""
        self.file, self.markers = file, field_markers(len(file.continuities))
        u, u_t, v, _ = self.markers
        evolving = u[: len(file.fields)]
        self.fields = {
            _packed(group): group if len(group) > 1 else group[0] for group in (u, u_t, v, evolving)
        }
        # ufl.derivative with no direction makes a test function of its own.
        space = _packed(v).ufl_function_space() if len(v) > 1 else SPACE
        self.fields[ufl.TestFunction(space)] = self.fields[_packed(v)]

        symbols = {n: Parameter(parameter_marker(n), f"p.{n}", x) for n, x in values.items()}
        p = Parameters({**symbols, **plain})
        self.residual = self._residual({"u": _packed(u), "u_t": _packed(u_t), "v": _packed(v)}, p)
        for name, symbol in symbols.items():
            if symbol.tested_for_zero and not self.holds(name):
                raise file.error("residual", f"has a switch. {symbol.refusal()}")
        self.invariants = self._invariants(_packed(evolving), p)
        self.auxiliary_values = self._auxiliary(_packed(evolving), p) if manufactured else ()

        forms = [self.residual, *self.invariants.values()]
        forms += [value * ufl.dx(DOMAIN) for value in self.auxiliary_values]
        self.key = (
            (file.place("residual"), *file.fields.items(), *file.auxiliary.items()),
            tuple(self.invariants),
            tuple(
                (form.signature(), form.coefficients(), tuple(form.constants())) for form in forms
            ),
        )

    def holds(self, name: str) -> bool:
        """Return whether the residual holds this attribute of p."""
        return parameter_marker(name) in extract_coefficients(self.residual)

    def _residual(self, fields: Mapping[str, Expr], p: Parameters) -> ufl.Form:
        form = self.file.call("residual", {**fields, "p": p})
        if not isinstance(form, ufl.Form) or form.empty():
            raise self.file.error("residual", "must return a UFL form. Multiply each term by dx.")
        self._check_terms("residual", form)
        return form

    def _check_terms(self, function: str, form: ufl.Form) -> None:
        """Refuse what would be assembled as zero, or has no value here."""
        error = self.file.error
        for integral in form.integrals():
            if integral.integral_type() not in ("cell", "interior_facet", "exterior_facet"):
                raise error(function, "may use only dx, dS and ds.")
            if integral.subdomain_id() != "everywhere":
                raise error(function, "names a subdomain. Use a parameter that depends on x.")
            if integral.ufl_domain() != DOMAIN:
                raise error(function, "has a mesh of its own. Integrate over plain dx.")
        functions = extract_coefficients(form)
        if ufl.algorithms.extract_type(form, ufl.Constant) or not all(
            isinstance(function, Marker | _Fields) for function in functions
        ):
            raise error(function, "has a Constant or Function of its own. Make it a parameter.")
        if not self.fields.keys() >= ufl.algorithms.extract_type(form, ufl.Argument):
            raise error(function, "has a trial or test function of its own. Use u and v.")

    def _invariants(self, u: Expr, p: Parameters) -> dict[str, ufl.Form]:
        if not hasattr(self.file.module, "invariants"):
            return {}
        forms = self.file.call("invariants", {"u": u, "p": p})
        if not isinstance(forms, Mapping) or not all(
            isinstance(name, str) and isinstance(form, ufl.Form) and form.integrals()
            for name, form in forms.items()
        ):
            raise self.file.error(
                "invariants", 'must return named integrals, as in {"mass": u * dx}.'
            )
        for form in forms.values():
            self._check_terms("invariants", form)
        return dict(forms)

    def _auxiliary(self, u: Expr, p: Parameters) -> Sequence[Expr]:
        file = self.file
        if not file.auxiliary:
            return ()
        if not hasattr(file.module, "auxiliary_values"):
            raise InputError(f"{file.path}: define auxiliary_values(u, p) to derive a forcing.")
        values = file.call("auxiliary_values", {"u": u, "p": p})
        if not isinstance(values, tuple | list):
            values = list(values) if getattr(values, "ufl_shape", ()) else [values]
        if len(values) != len(file.auxiliary):
            raise file.error("auxiliary_values", "must return one value for each auxiliary field.")
        return values
