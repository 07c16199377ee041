"""Factorised kernels: the fast path for a residual's terms in cells and at the ends.

At high degree, FFCx's kernels and a call of DOLFINx's assembler for each stage take most of a step.
These evaluate the same UFL with the same rule, for all stages in one call. DOLFINx keeps the terms
under dS, whatever they cannot translate, and all of the low degrees.
"""

import ctypes
import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import ufl

from kdv_dolfinx.fem.elements import Basis
from kdv_dolfinx.fem.forms import forms_of
from kdv_dolfinx.fem.kernel_source import KernelSource, Untranslatable
from kdv_dolfinx.fem.samples import Evaluate, inset_ends
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.linalg.band import SparseRows
from kdv_dolfinx.polynomials.piecewise import gauss_rule
from kdv_dolfinx.runtime.c_calls import BoundCall, Calls, structure
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.runtime.jit import compile_text
from kdv_dolfinx.symbolic.calculus import ZERO, is_zero, replaced
from kdv_dolfinx.symbolic.markers import NORMAL, Expr
from kdv_dolfinx.symbolic.weak_form import WeakForm

LOWEST_DEGREE = 6  # below it FFCx's unrolled kernels are as quick


class Compiled(NamedTuple):
    """A kernel for the cells (side None), or for the left (0) or right (1) end."""

    side: int | None
    source: KernelSource
    library: ctypes.CDLL


@functools.lru_cache(maxsize=256)
def factorised(
    residual: ufl.Form, weak: WeakForm, basis: Basis, constants: tuple[ufl.Constant, ...]
) -> tuple[list[Compiled], ufl.Form]:
    """Return the kernels of a residual or a functional, and the part that is left to DOLFINx."""
    if basis.degree < LOWEST_DEGREE or any(i.metadata() for i in residual.integrals()):
        return [], residual
    with off_the_clock():
        in_cells = ufl.Form(residual.integrals_by_type("cell"))
        count = forms_of(residual, weak, basis).quadrature_degree(in_cells) // 2 + 1
        parts: dict[int | None, tuple[Expr, np.ndarray, np.ndarray | None]] = {
            None: (
                sum((i.integrand() for i in in_cells.integrals()), ZERO),
                *gauss_rule(count),
            )
        }
        for side in (0, 1):
            at_end = residual.integrals_by_type("exterior_facet")
            terms = (i.integrand() for i in at_end if i.subdomain_id() in ("everywhere", side + 1))
            integrand = replaced(sum(terms, ZERO), {NORMAL: ufl.as_ufl(2.0 * side - 1)}.get)
            parts[side] = integrand, np.array([float(side)]), None
        try:
            sources = {
                side: KernelSource(integrand, weak.markers, constants, basis, points, weights)
                for side, (integrand, points, weights) in parts.items()
                if not is_zero(integrand)
            }
        except Untranslatable:
            return [], residual
        kernels = [
            Compiled(side, source, compile_text(source.text)) for side, source in sources.items()
        ]
    return kernels, ufl.Form(residual.integrals_by_type("interior_facet"))


class BoundKernel:
    """A compiled kernel on some of this rank's cells, or on its cell at one end."""

    def __init__(
        self,
        compiled: Compiled,
        space: Space,
        inner: range,
        matrix: SparseRows | None,
        evaluate: Evaluate,
        numbers_stride: int,
    ) -> None:
        side, self._source, self._library = compiled
        self._evaluate = evaluate
        nodes = space.mesh.nodes[space.cells.start :]
        cells = np.arange(inner.start, inner.stop) if side is None else space.end_facet(side)[:1]
        left = nodes[cells]
        widths = space.widths[cells]
        if side is None:
            self._x = left[:, None] + widths[:, None] * self._source.points
        else:
            self._x = inset_ends(left, nodes[cells + 1])[:, side, None]
        dofs = np.ascontiguousarray(space.dofs[cells])
        places = np.empty((len(cells), dofs.shape[1] ** 2), np.int32)
        if matrix:
            pattern = matrix.indptr, matrix.indices
            BoundCall(self._library.find_places, len(cells), dofs, *pattern, places)()
        scales = space.cell_scales[cells, 0] if space.basis.scale_count else np.ones(len(cells))
        self._batch = structure(
            cells=len(cells),
            size=space.size,
            numbers_stride=numbers_stride,
            point_stride=space.point_size,
            dofs=dofs,
            places=places,
            widths=widths,
            scales=scales,
            fixed=self._samples(self._source.fixed, np.zeros(1)),
        )

    def _samples(self, expressions: Collection[Expr], times: np.ndarray) -> np.ndarray:
        """Return values by time, cell, expression and point."""
        if not (expressions and len(self._x)):
            return np.empty(0)
        values = self._evaluate(list(expressions), self._x, times[:, None, None])
        return np.ascontiguousarray(values.transpose(1, 2, 0, 3))

    def bound(
        self, by: str | None, numbers: np.ndarray, points: np.ndarray, out: np.ndarray
    ) -> tuple[Calls, BoundCall]:
        """Return the calls for when the times in `numbers` have changed, and the one that adds.

        That adds the residual at each row of `points` to that row of `out`, or else the derivative
        by "u" or "u_t" at the one row to a matrix's data. A functional goes to each row's start.
        """
        expressions = self._source.moving
        moving = np.empty((len(numbers), len(self._x), len(expressions), self._x.shape[1]))

        def sample() -> None:
            moving[...] = self._samples(expressions, numbers[:, 0])

        sampling: Calls = [sample] if moving.size else []
        function = getattr(self._library, f"slopes_by_{by}" if by else "residuals")
        return sampling, BoundCall(
            function, self._batch, len(numbers), numbers, moving, points, out
        )
