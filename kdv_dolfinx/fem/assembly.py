"""Compiled forms on a mesh, assembled by DOLFINx with as little work as can be for each call."""

from collections.abc import Mapping, Sequence

import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.fem.forms import Forms
from kdv_dolfinx.fem.samples import Evaluate, SampledValues
from kdv_dolfinx.fem.space import Space

_cpp = dolfinx.cpp.fem
_Take = tuple[np.ndarray, np.ndarray]  # indices into a point, and the buffer that they fill
# Only a subdomain can say which side of a facet is "+", or that a ring's seam is two ends.
_FACETS = _WINDOW = 1
LEFT_END, RIGHT_END = 1, 2


def on_listed_entities(form: ufl.Form, in_window: bool = False) -> ufl.Form:
    """Return a form whose integrals have the subdomains that `Assembler` supplies."""
    subdomains: dict[str, list[int | str]] = {
        "cell": [_WINDOW if in_window else "everywhere"],
        "interior_facet": [_FACETS],
        "exterior_facet": [LEFT_END, RIGHT_END],
    }
    return ufl.Form(
        [
            i.reconstruct(subdomain_id=number)
            for i in form.integrals()
            for number in subdomains[i.integral_type()]
            if i.subdomain_id() in ("everywhere", number)
        ]
    )


def create_form(
    compiled: dolfinx.fem.forms.CompiledForm,
    space: Space,
    domains: Mapping[dolfinx.fem.IntegralType, list[tuple[int, np.ndarray]]],
    functions: Mapping[ufl.Coefficient, dolfinx.fem.Function | None],
    constants: Mapping[ufl.Constant, dolfinx.fem.Constant],
) -> dolfinx.fem.Form:
    """Do what `dolfinx.fem.create_form` does, without walking through the UFL for each mesh."""
    ufcx = compiled.ufcx_form
    ffi = compiled.module.ffi
    symbols = compiled.ufl_form
    positions = ufcx.original_coefficient_positions
    used = [symbols.coefficients()[positions[i]] for i in range(ufcx.num_coefficients)]
    form = dolfinx.fem.forms.form_cpp_creator(compiled.dtype)(
        ffi.cast("uintptr_t", ffi.addressof(ufcx)),
        [space.function_space._cpp_object] * ufcx.rank,
        {
            f"w{i}": function._cpp_object
            for i, w in enumerate(used)
            if (function := functions[w]) is not None
        },
        {f"c{i}": constants[c]._cpp_object for i, c in enumerate(symbols.constants())},
        domains,
        [],
        space.dolfinx_mesh._cpp_object,
    )
    return dolfinx.fem.Form(form, ufcx, compiled.code)


class BoundForm:
    """A compiled form on a mesh, whose coefficients are packed from a point by one `take`."""

    def __init__(self, form: dolfinx.fem.Form, pool: list[_Take], sampled: SampledValues) -> None:
        """Bind the form; forms that pack alike share their buffers through the pool."""
        self.form = form
        self._cpp = form._cpp_object
        # The constants and the functions hold their own positions, so packing yields the indices.
        self._numbers = dolfinx.fem.pack_constants(form).astype(np.intp)
        self._packed = dolfinx.fem.pack_coefficients(form)
        self._takes = []
        self._sampled = sampled
        for key, values in self._packed.items():
            if (values < 0).any():
                sampled.adopt(values)
                continue
            take = next((take for take in pool if np.array_equal(take[0], values)), None)
            if take is None:
                pool.append(take := (values.astype(np.intp), values))
            self._packed[key] = take[1]
            self._takes.append(take)

    def _arguments(self, numbers: np.ndarray, point: np.ndarray) -> tuple[object, ...]:
        for indices, values in self._takes:
            point.take(indices, None, values, "clip")
        if self._sampled.functions:
            self._sampled.pack(numbers[0], point)
        return self._cpp, numbers.take(self._numbers), self._packed

    def scalar(self, numbers: np.ndarray, point: np.ndarray) -> float:
        return _cpp.assemble_scalar(*self._arguments(numbers, point))

    def add_to_vector(self, numbers: np.ndarray, point: np.ndarray, vector: np.ndarray) -> None:
        _cpp.assemble_vector(vector, *self._arguments(numbers, point))

    def add_to_matrix(
        self, numbers: np.ndarray, point: np.ndarray, matrix: dolfinx.la.MatrixCSR
    ) -> None:
        _cpp.assemble_matrix(matrix._cpp_object, *self._arguments(numbers, point), [])


class Assembler:
    """Binds forms to a space. They read their functions from a *point*, which holds them one after
    another, and their constants likewise from an array of *numbers*."""

    def __init__(
        self,
        space: Space,
        forms: Forms,
        constants: Sequence[ufl.Constant],
        window: range,
        evaluate: Evaluate,
    ) -> None:
        """`window` holds this rank's cells in the case's interval."""
        u, u_t, scales = forms.coefficients
        functions = {u: (space.function_space, 0)}  # with their first places in a point
        functions[u_t] = space.function_space, space.size
        if space.basis.scale_count:
            functions[scales] = space.scale_space, 2 * space.size
        self._space = space
        self._window = window
        self._pool = list[_Take]()
        self._evaluate = evaluate
        self._functions = {}
        self._constants = {}
        first = 0
        for symbol, (function_space, place) in functions.items():
            function = self._functions[symbol] = dolfinx.fem.Function(function_space)
            function.x.array[:] = place + np.arange(len(function.x.array))
        for symbol in constants:
            places = first + np.arange(float(symbol.ufl_shape[0]))
            self._constants[symbol] = dolfinx.fem.Constant(space.dolfinx_mesh, places)
            first += len(places)

    def bind(self, compiled: dolfinx.fem.forms.CompiledForm, in_window: bool = False) -> BoundForm:
        space = self._space
        kinds = dolfinx.fem.IntegralType
        cells = self._window if in_window else range(len(space.cells))
        lists = {
            ("cell", _WINDOW): lambda: np.array(cells, np.int32),
            ("interior_facet", _FACETS): lambda: space.facets(cells),
            ("exterior_facet", LEFT_END): lambda: space.end_facet(0),
            ("exterior_facet", RIGHT_END): lambda: space.end_facet(1),
        }
        used = {(i.integral_type(), i.subdomain_id()) for i in compiled.ufl_form.integrals()}
        domains: dict[dolfinx.fem.IntegralType, list[tuple[int, np.ndarray]]] = {}
        for (kind, number), entities in lists.items():
            if (kind, number) in used:
                domains.setdefault(getattr(kinds, kind), []).append((number, entities()))
        sampled = SampledValues(compiled.ufl_form, self._evaluate, space.dolfinx_mesh)
        functions = self._functions | sampled.functions
        form = create_form(compiled, space, domains, functions, self._constants)
        return BoundForm(form, self._pool, sampled)
