"""The L2 projection onto a space: of the initial data, and of a solution from another mesh."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kdv_dolfinx.fem.pattern import RingMatrix, fixing_rows
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule
from kdv_dolfinx.runtime.c_calls import BoundCall, structure
from kdv_dolfinx.runtime.jit import compile_library

_SOURCE = Path(__file__).with_name("moments.c")


def cell_moments(data: Piecewise, nodes: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return by field and cell the projection's coefficients, and the squared norm it misses."""
    moments = np.zeros((len(data.coefficients), len(nodes) - 1, degree + 1))
    missed = np.zeros(moments.shape[:2])
    y, weights = gauss_rule(max(data.degree, degree) + 1)
    project = compile_library(_SOURCE, level=3).project
    for given, found, rest in zip(data.coefficients, moments, missed, strict=True):
        BoundCall(
            project, _in_c(data.nodes, given), _in_c(nodes, found), len(y), y, weights, rest
        )()
    return moments, missed


def _in_c(nodes: np.ndarray, coefficients: np.ndarray) -> Any:
    return structure(
        cells=len(coefficients),
        count=coefficients.shape[1],
        nodes=np.ascontiguousarray(nodes, float),
        coefficients=np.ascontiguousarray(coefficients, float),
    )


def project(
    space: Space, data: Piecewise, rows: Sequence[int] = (), values: Sequence[float] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Return the vector of a function, and the squared norm that each field loses. Collective.

    Fields beyond the data's are zero, and the unknowns in `rows` take the values.
    """
    cells = len(space.cells)
    nodes = space.mesh.nodes[space.cells.start : space.cells.stop + 1]
    moments, missed = cell_moments(data, nodes, space.basis.degree)
    gram = RingMatrix(space)
    solver = space.band_solver(np.zeros(1))
    load = solver.work[: space.size, 0]
    for field, element in enumerate(space.basis.elements):
        columns = space.basis.columns(field)
        # The Legendre polynomials are orthonormal, so these integrals are exact.
        shapes = element.shapes[:1]
        for k, further in enumerate(element.shapes[1:]):
            shapes = shapes + space.cell_scales[:cells, k, None, None] * further
        weighted = shapes * space.widths[:, None, None]
        gram.add(weighted @ shapes.swapaxes(1, 2), columns)
        if field < len(moments):
            parts = weighted @ moments[field, :, :, None]
            load += np.bincount(space.dofs[:cells, columns].ravel(), parts.ravel(), space.size)
    load[list(rows)] = values
    for call in (*fixing_rows(gram, rows), *solver.factorising(gram.data, gram), *solver.solving):
        call()
    vector = load.copy()
    within_cells = np.square(space.coefficients(vector, len(moments)) - moments).sum(axis=2)
    return vector, space.sum(missed.sum(axis=1) + within_cells @ space.widths)
