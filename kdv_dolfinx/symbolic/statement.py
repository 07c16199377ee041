"""Call a form file's functions on markers, and check what they return."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import basix.ufl
import ufl
from ufl.algorithms import extract_coefficients

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.symbolic.branching import Branches, branching, comparing, refusal
from kdv_dolfinx.symbolic.contract import FormFile
from kdv_dolfinx.symbolic.markers import (
    DOMAIN,
    ELEMENT,
    NORMAL,
    SPACE,
    WAVENUMBER,
    Expr,
    Marker,
    Multiplied,
    Symbol,
    as_jet,
    field_markers,
    jet,
    multiplied,
    orders,
    parameter_marker,
    table_value,
    unmultiplied,
)
from kdv_dolfinx.symbolic.parameters import Coordinate, Parameters
from kdv_dolfinx.symbolic.scalars import scalar


class _Fields(Symbol):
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


class Statement:
    """What a form file states, in UFL as it wrote it. Equal statements have equal keys.

    Attributes:
        markers: The markers of u, u_t and v for each field.
        fields: The markers for which each argument of the file's functions stands.
        branches: What has decided the file's conditions.
        integrand: That of the residual's `p.antiderivative`, if it has one.
        auxiliary_values: The auxiliary fields in terms of the others, if they were asked
            for and the file gives them.
    """

    def __init__(
        self,
        file: FormFile,
        values: Mapping[str, float | None],
        settings: tuple[tuple[str, Hashable], ...],
        functions: tuple[str, ...],
        needs_auxiliary: bool,
    ) -> None:
        """Call the file with parameters of these values, which are None if they vary.

        `settings` are plain attributes of p. `functions` are the names that the file's function
        of that name returns.
        """
        self.file = file
        self.markers = field_markers(len(file.continuities))
        u, u_t, v, _ = (group[: len(group) - file.has_integral] for group in self.markers)
        self.integrand: Expr | None = None
        evolving = u[: len(file.fields)]
        self.fields = {
            _packed(group): group if len(group) > 1 else group[0] for group in (u, u_t, v, evolving)
        }
        # ufl.derivative with no direction makes a test function of its own.
        space = _packed(v).ufl_function_space() if len(v) > 1 else SPACE
        self.fields[ufl.TestFunction(space)] = self.fields[_packed(v)]

        self.branches = Branches(values)
        symbols = {name: ufl.variable(parameter_marker(name)) for name in values}
        symbols["x"] = Coordinate(parameter_marker("x"))
        lookups = {name: self._lookup(name, slot) for slot, name in enumerate(functions)}
        hidden = {
            name: InputError(f"p.{name} depends on z. Use it in `functions`.")
            for name, variables in file.variables.items()
            if "z" in variables
        }
        p = Parameters(
            {
                "multiplier": self._multiplier,
                "read_by_extension": file.own_names,
                "antiderivative": self._antiderivative,
                **hidden,
                **symbols,
                **lookups,
                **dict(settings),
                "normal": NORMAL,
            }
        )
        self.residual = self._residual({"u": _packed(u), "u_t": _packed(u_t), "v": _packed(v)}, p)
        if file.has_integral:  # by least squares, which is exact at the nodes
            misfit = self.markers.u[-1].dx(0) - self.integrand
            self.residual += misfit * self.markers.v[-1].dx(0) * ufl.dx
        held = set(extract_coefficients(self.residual)) - set(map(parameter_marker, "xt"))
        for marker in self.branches.parameters:
            # A branch may skip a term where its coefficient is zero, but not switch anything else.
            if values[marker.name] is None and marker not in held:
                raise file.error("residual", f"has a switch. {refusal(marker)}")
        self.invariants: dict[str, ufl.Form] = {}
        for each in file.defining("invariants"):
            self.invariants |= self._invariants(each, _packed(evolving), p)
        self.auxiliary_values = self._auxiliary(_packed(evolving), p) if needs_auxiliary else ()

        forms = [self.residual, *self.invariants.values()]
        forms += [value * ufl.dx(DOMAIN) for value in self.auxiliary_values]
        self.key = (
            (file.place("residual"), *file.fields.items(), *file.auxiliary.items(), file.odd),
            tuple(self.invariants),
            tuple(
                (form.signature(), form.coefficients(), tuple(form.constants())) for form in forms
            ),
        )

    def holds(self, name: str) -> bool:
        """Return whether the residual holds this attribute of p."""
        return parameter_marker(name) in self.residual.coefficients()

    def _call(self, file: FormFile, name: str, arguments: Mapping[str, object]) -> Any:
        with branching(self.branches):
            return file.call(name, arguments)

    def _lookup(self, name: str, slot: int) -> Callable[[Expr], Expr]:
        @comparing(None)
        def lookup(argument: Expr) -> Expr:
            argument = scalar(argument, self.fields)
            if any(not orders(argument).keys().isdisjoint(group) for group in self.markers):
                raise InputError(f"p.{name} cannot take a field. Give it x, t or parameters.")
            return table_value(slot, 0, argument)

        return lookup

    def _multiplier(self, symbol: Callable[[Expr], Expr], operand: Expr) -> Expr:
        """Return m(|D|) of a field, its rate or its test function, or of a derivative of one."""
        with comparing(None):
            found = as_jet(scalar(operand, self.fields))
            is_jet = found and any(unmultiplied(found[0]) in group for group in self.markers)
        if not (callable(symbol) and found and is_jet):
            raise InputError(
                "p.multiplier takes a function of k, and then u, u_t or v, or a derivative of one. "
                "It is symmetric, so write m(D)(u**2) v as u**2 * p.multiplier(m, v)."
            )
        formula = symbol(WAVENUMBER)
        with comparing(None):
            return jet(multiplied(scalar(formula), found[0]), found[1])

    def _antiderivative(self, operand: Expr, factor: Expr = 1) -> Expr:
        """Return that of factor * operand which is 0 far to the right; on a period, in the mean."""
        with comparing(None):
            if self.integrand not in (None, factor * operand):
                raise InputError("p.antiderivative takes one integrand in a form.")
            self.integrand = factor * operand
        if self.file.has_integral:
            return self.markers.u[-1]
        return -factor * self._multiplier(lambda k: 1 / k**2, operand).dx(0)

    def _residual(self, fields: Mapping[str, Expr], p: Parameters) -> ufl.Form:
        form = self._call(self.file, "residual", {**fields, "p": p})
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
            is_end = integral.integral_type() == "exterior_facet"
            if is_end and integral.subdomain_id() not in ("everywhere", 1, 2):
                raise error(function, "names no end. ds(1) is the left one, and ds(2) the right.")
            if not is_end and integral.subdomain_id() != "everywhere":
                raise error(function, "names a subdomain. Use a parameter that depends on x.")
            if integral.ufl_domain() != DOMAIN:
                raise error(function, "has a mesh of its own. Integrate over plain dx.")
        functions = extract_coefficients(form)
        if ufl.algorithms.extract_type(form, ufl.Constant) or not all(
            isinstance(function, Symbol) for function in functions
        ):
            raise error(function, "has a Constant or Function of its own. Make it a parameter.")
        if not self.fields.keys() >= ufl.algorithms.extract_type(form, ufl.Argument):
            raise error(function, "has a trial or test function of its own. Use u and v.")

    def _invariants(self, file: FormFile, u: Expr, p: Parameters) -> dict[str, ufl.Form]:
        forms = self._call(file, "invariants", {"u": u, "p": p})
        if not isinstance(forms, Mapping) or not all(
            isinstance(name, str) and isinstance(form, ufl.Form) and form.integrals()
            for name, form in forms.items()
        ):
            raise file.error("invariants", 'must return named integrals, as in {"mass": u * dx}.')
        for form in forms.values():
            self._check_terms("invariants", form)
        return {
            name: form
            for name, form in forms.items()
            if not (self.file.has_integral and _has_multiplier(form))
        }

    def _auxiliary(self, u: Expr, p: Parameters) -> Sequence[Expr]:
        if self.file.has_integral:  # it is of lower order, so the count of conditions leaves it out
            return [ufl.zero()]
        if not (self.file.auxiliary and self.file.has_hook("auxiliary_values")):
            return ()
        file = self.file.defining("auxiliary_values")[-1]
        values = self._call(file, "auxiliary_values", {"u": u, "p": p})
        if not isinstance(values, tuple | list):
            values = list(values) if getattr(values, "ufl_shape", ()) else [values]
        if len(values) != len(self.file.auxiliary):
            raise file.error("auxiliary_values", "must return one value for each auxiliary field.")
        return values


def _has_multiplier(form: ufl.Form) -> bool:
    return any(isinstance(function, Multiplied) for function in form.coefficients())


def statement(file: FormFile, values: Mapping[str, float | None], *others: Any) -> Statement:
    """Return a `Statement`; an earlier one of this file, if the values did not shape that."""
    key = tuple(value is None for value in values.values()), others
    if key not in file.statements or file.statements[key].branches.parameters:
        file.statements[key] = Statement(file, values, *others)
    return file.statements[key]
