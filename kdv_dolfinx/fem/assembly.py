"""Compiled forms on a mesh, assembled by DOLFINx with as little work as can be for each call."""

from collections.abc import Callable, Sequence

import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.fem.forms import Forms
from kdv_dolfinx.fem.samples import Evaluate, sampled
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


class BoundForm:
    """A compiled form on a mesh, whose coefficients are packed from a point by one `take`."""

    def __init__(
        self, form: dolfinx.fem.Form, pool: list[_Take], samples_at: Callable[[float], np.ndarray]
    ) -> None:
        """Bind the form; forms that pack alike share their buffers through the pool."""
        self.form = form
        self._cpp = form._cpp_object
        # The constants and the functions hold their own positions, so packing yields the indices.
        self._numbers = dolfinx.fem.pack_constants(form).astype(np.intp)
        self._packed = dolfinx.fem.pack_coefficients(form)
        self._samples_at = samples_at
        self._takes: list[_Take] = []
        self._sample_takes: list[_Take] = []
        for key, values in self._packed.items():
            is_sample = (values < 0).any(axis=0)
            if is_sample.any():  # samples are the newest coefficients, so they come last
                fields, samples = np.hsplit(values, [is_sample.argmax()])
                self._takes.append((fields.astype(np.intp), fields))
                self._sample_takes.append(((-1 - samples).astype(np.intp), samples))
                continue
            take = next((take for take in pool if np.array_equal(take[0], values)), None)
            if take is None:
                pool.append(take := (values.astype(np.intp), values))
            self._packed[key] = take[1]
            self._takes.append(take)

    def fix_samples(self) -> None:
        """Pack the samples once and for all, where none of them moves."""
        while self._sample_takes:
            indices, values = self._sample_takes.pop()
            values[...] = self._samples_at(0.0).take(indices, mode="clip")

    def _arguments(self, numbers: np.ndarray, point: np.ndarray) -> tuple[object, ...]:
        for indices, values in self._takes:
            point.take(indices, None, values, "clip")
        for indices, values in self._sample_takes:
            values[...] = self._samples_at(numbers[0]).take(indices, mode="clip")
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
        symbols = compiled.ufl_form
        kinds = dolfinx.fem.IntegralType
        cells = self._window if in_window else range(len(space.cells))
        lists = {
            ("cell", _WINDOW): lambda: np.array(cells, np.int32),
            ("interior_facet", _FACETS): lambda: space.facets(cells),
            ("exterior_facet", LEFT_END): lambda: space.end_facet(0),
            ("exterior_facet", RIGHT_END): lambda: space.end_facet(1),
        }
        used = {(i.integral_type(), i.subdomain_id()) for i in symbols.integrals()}
        domains: dict[dolfinx.fem.IntegralType, list[tuple[int, np.ndarray]]] = {}
        for (kind, number), entities in lists.items():
            if (kind, number) in used:
                domains.setdefault(getattr(kinds, kind), []).append((number, entities()))
        samples, samples_at = sampled(symbols, self._evaluate, space.dolfinx_mesh)
        functions = self._functions | samples
        # This is `dolfinx.fem.create_form`, without its walk through the UFL for each mesh.
        ufcx = compiled.ufcx_form
        ffi = compiled.module.ffi
        positions = [ufcx.original_coefficient_positions[i] for i in range(ufcx.num_coefficients)]
        read = [functions[symbols.coefficients()[position]] for position in positions]
        form = dolfinx.fem.forms.form_cpp_creator(compiled.dtype)(
            ffi.cast("uintptr_t", ffi.addressof(ufcx)),
            [space.function_space._cpp_object] * ufcx.rank,
            {f"w{i}": function._cpp_object for i, function in enumerate(read)},
            {f"c{i}": self._constants[c]._cpp_object for i, c in enumerate(symbols.constants())},
            domains,
            [],
            space.dolfinx_mesh._cpp_object,
        )
        bound = BoundForm(dolfinx.fem.Form(form, ufcx, compiled.code), self._pool, samples_at)
        if not any(each.moves for each in samples):
            bound.fix_samples()
        return bound
