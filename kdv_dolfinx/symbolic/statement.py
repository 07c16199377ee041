"""Call a form file's functions on markers, and check what they return."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import basix.ufl
import ufl
from ufl.algorithms import extract_type

from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.symbolic import markers
from kdv_dolfinx.symbolic.branching import Branches, comparing, patched_operators, refusal
from kdv_dolfinx.symbolic.contract import FormFile
from kdv_dolfinx.symbolic.markers import DOMAIN, Expr, Marker, Multiplied, Symbol, parameter_marker
from kdv_dolfinx.symbolic.scalars import scalar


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


class _Coordinate(ufl.classes.Variable):
    """p.x, for which p.x[0] may stand, as the first coordinate does in FEniCS."""

    def __getitem__(self, index: Any) -> Expr:
        return self if index == 0 else super().__getitem__(index)


class _Fields(Symbol):
    """A system's fields: a function in a mixed space, which is also sliced like a tuple."""

    def __getitem__(self, index: Any) -> Any:
        is_part = isinstance(index, slice) and index != slice(None)
        if is_part or (isinstance(index, int) and index < 0):
            return tuple(self)[index]
        return super().__getitem__(index)


@functools.cache
def _packed(group: tuple[Marker, ...]) -> Expr:
    """Return fields as a form file takes them: one alone, several as a vector."""
    if len(group) == 1:
        return group[0]
    element = basix.ufl.mixed_element([markers.ELEMENT] * len(group))
    return _Fields(ufl.FunctionSpace(DOMAIN, element))


class Statement:
    """What a form file states, in UFL as it wrote it. Those that state the same are equal.

    Attributes:
        fields: The markers for which each argument of the file's functions stands.
        held: The symbols in the residual.
        integrand: That of the residual's `p.antiderivative`, if it has one.
        auxiliary_values: The auxiliary fields in terms of the others, if asked for and given.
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
        self.markers = markers.field_markers(len(file.continuities))
        u, u_t, v, _ = (group[: len(group) - file.has_integral] for group in self.markers)
        self.integrand: Expr | None = None
        evolving = u[: len(file.fields)]
        self.fields = {
            _packed(group): group if len(group) > 1 else group[0] for group in (u, u_t, v, evolving)
        }
        # ufl.derivative with no direction makes a test function of its own.
        self.fields[ufl.TestFunction(_packed(v).ufl_function_space())] = self.fields[_packed(v)]

        self.branches = Branches(values)
        attributes = {
            "multiplier": self._multiplier,
            "read_by_extension": file.own_names,
            "antiderivative": self._antiderivative,
        }
        for name in (name for name, variables in file.variables.items() if "z" in variables):
            attributes[name] = InputError(f"p.{name} depends on z. Use it in `functions`.")
        attributes |= {name: ufl.variable(parameter_marker(name)) for name in values}
        attributes["x"] = _Coordinate(parameter_marker("x"))
        for slot, name in enumerate(functions):
            attributes[name] = functools.partial(self._lookup, name, slot)
        p = Parameters({**attributes, **dict(settings), "normal": markers.NORMAL})

        arguments = {"u": _packed(u), "u_t": _packed(u_t), "v": _packed(v)}
        self.residual = self._call(file, "residual", **arguments, p=p)
        if not isinstance(self.residual, ufl.Form) or self.residual.empty():
            raise file.error("residual", "must return a UFL form. Multiply each term by dx.")
        self.held = self._checked_symbols("residual", self.residual)
        if file.has_integral:  # by least squares, which is exact at the nodes
            misfit = self.markers.u[-1].dx(0) - self.integrand
            self.residual += misfit * self.markers.v[-1].dx(0) * ufl.dx
            self.held = self._checked_symbols("residual", self.residual)
        for marker in self.branches.parameters:
            # A branch may skip a term where its coefficient is zero, but not switch anything else.
            is_coefficient = marker in self.held and marker.name not in ("x", "t")
            if values[marker.name] is None and not is_coefficient:
                raise file.error("residual", f"has a switch. {refusal(marker)}")
        self.invariants: dict[str, ufl.Form] = {}
        for each in file.defining("invariants"):
            self._add_invariants(each, _packed(evolving), p)
        self.auxiliary_values = self._auxiliary(_packed(evolving), p) if needs_auxiliary else ()

    @functools.cached_property
    def _signature(self) -> object:
        forms = [self.residual, *self.invariants.values()]
        forms += [value * ufl.dx(DOMAIN) for value in self.auxiliary_values]
        file = self.file
        declared = file.place("residual"), *file.fields.items(), *file.auxiliary.items(), file.odd
        return declared, [*self.invariants], [(f.signature(), f.coefficients()) for f in forms]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Statement) and self._signature == other._signature

    def __hash__(self) -> int:
        return hash(self.file.path)  # so that a first statement needs no signature, which is slow

    def _call(self, file: FormFile, name: str, **arguments: object) -> Any:
        with comparing(self.branches):
            return file.call(name, **arguments)

    @comparing(None)
    def _lookup(self, name: str, slot: int, argument: Expr) -> Expr:
        argument = scalar(argument, self.fields)
        if markers.jets_of([argument], sum(self.markers, ())):
            raise InputError(f"p.{name} cannot take a field. Give it x, t or parameters.")
        return markers.table_value(slot, 0, argument)

    def _multiplier(self, symbol: Callable[[Expr], Expr], operand: Expr) -> Expr:
        """Return m(|D|) of a field, its rate or its test function, or of a derivative of one."""
        with comparing(None):
            found = markers.as_jet(scalar(operand, self.fields))
            is_jet = found and markers.unmultiplied(found[0]) in sum(self.markers, ())
        if not (callable(symbol) and found and is_jet):
            raise InputError(
                "p.multiplier takes a function of k, and then u, u_t or v, or a derivative of one. "
                "It is symmetric, so write m(D)(u**2) v as u**2 * p.multiplier(m, v)."
            )
        formula = symbol(markers.WAVENUMBER)
        with comparing(None):
            return markers.jet(markers.multiplied(scalar(formula), found[0]), found[1])

    def _antiderivative(self, operand: Expr, factor: Expr = 1) -> Expr:
        """Return that of factor * operand which is 0 far to the right; on a period, in the mean."""
        with comparing(None):
            if self.integrand not in (None, factor * operand):
                raise InputError("p.antiderivative takes one integrand in a form.")
            self.integrand = factor * operand
        if self.file.has_integral:
            return self.markers.u[-1]
        return -factor * self._multiplier(lambda k: 1 / k**2, operand).dx(0)

    def _checked_symbols(self, function: str, form: ufl.Form) -> set[Expr]:
        """Return a form's symbols, having refused what would be zero or has no value here."""
        error = functools.partial(self.file.error, function)
        for integral in form.integrals():
            kind = integral.integral_type()
            if kind not in ("cell", "interior_facet", "exterior_facet"):
                raise error("may use only dx, dS and ds.")
            if kind != "exterior_facet" and integral.subdomain_id() != "everywhere":
                raise error("names a subdomain. Use a parameter that depends on x.")
            if integral.subdomain_id() not in ("everywhere", 1, 2):
                raise error("names no end. ds(1) is the left one, and ds(2) the right.")
            if integral.ufl_domain() != DOMAIN:
                raise error("has a mesh of its own. Integrate over plain dx.")
        held = extract_type(form, (ufl.Coefficient, ufl.Constant, ufl.Argument))
        if not all(isinstance(each, Symbol | ufl.Argument) for each in held):
            raise error("has a Constant or Function of its own. Make it a parameter.")
        if not all(isinstance(each, Symbol) or each in self.fields for each in held):
            raise error("has a trial or test function of its own. Use u and v.")
        return held

    def _add_invariants(self, file: FormFile, u: Expr, p: Parameters) -> None:
        forms = self._call(file, "invariants", u=u, p=p)
        if not isinstance(forms, Mapping) or not all(
            isinstance(name, str) and isinstance(form, ufl.Form) and form.integrals()
            for name, form in forms.items()
        ):
            raise file.error("invariants", 'must return named integrals, as in {"mass": u * dx}.')
        for name, form in forms.items():
            held = self._checked_symbols("invariants", form)
            if not (self.file.has_integral and any(isinstance(each, Multiplied) for each in held)):
                self.invariants[name] = form

    def _auxiliary(self, u: Expr, p: Parameters) -> Sequence[Expr]:
        if self.file.has_integral:  # it is of lower order, so the count of conditions leaves it out
            return [ufl.zero()]
        if not (self.file.auxiliary and self.file.has_hook("auxiliary_values")):
            return ()
        file = self.file.defining("auxiliary_values")[-1]
        values = self._call(file, "auxiliary_values", u=u, p=p)
        if not isinstance(values, tuple | list):
            values = list(values) if getattr(values, "ufl_shape", ()) else [values]
        if len(values) != len(self.file.auxiliary):
            raise file.error("auxiliary_values", "must return one value for each auxiliary field.")
        return values


def statement(file: FormFile, values: Mapping[str, float | None], *others: Any) -> Statement:
    """Return a `Statement`; an earlier one of this file, if the same values shaped that."""
    key = tuple(value is None for value in values.values()), others
    earlier = file.statements[key].branches if key in file.statements else None
    if not earlier or any(values[p.name] != earlier.values[p.name] for p in earlier.parameters):
        with patched_operators():
            file.statements[key] = Statement(file, values, *others)
    return file.statements[key]
