"""The L2 projection onto a space: of the initial data, and of a solution from another mesh."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.fem.constraints import fixing_rows
from kdv_dolfinx.fem.pattern import RingMatrix
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.piecewise import Piecewise


def project(
    space: Space, data: Piecewise, count: int = 1, rows: Sequence[int] = (), values: ArrayLike = ()
) -> np.ndarray:
    """Return the vectors of `count` functions, whose fields `data` holds one after another.

    Fields beyond the data's are zero, and the unknowns in `rows` take the values. Collective.
    """
    cells = len(space.cells)
    nodes = space.mesh.nodes[space.cells.start : space.cells.stop + 1]
    moments = data.projected(nodes, space.basis.degree).coefficients
    moments = moments.reshape(count, -1, *moments.shape[1:])
    gram = RingMatrix(space)
    loads = np.zeros((space.size, count))
    for field, element in enumerate(space.basis.elements):
        columns = space.basis.columns(field)
        # The Legendre polynomials are orthonormal, so these integrals are exact.
        scales = np.column_stack([np.ones(cells), space.cell_scales[:cells]])
        shapes = np.tensordot(scales[:, : len(element.shapes)], element.shapes, 1)
        weighted = shapes * space.widths[:, None, None]
        gram.add(weighted @ shapes.swapaxes(1, 2), columns)
        if field < moments.shape[1]:
            places = count * space.dofs[:cells, columns, None] + np.arange(count)
            parts = weighted @ moments[:, field].transpose(1, 2, 0)
            loads += np.bincount(places.ravel(), parts.ravel(), loads.size).reshape(loads.shape)
    fixing_rows(gram, rows)()
    loads[list(rows), 0] = values
    solver = space.band_solver(np.zeros(1))
    solver.factorise(gram.data, gram, 1.0)
    vectors = np.empty((count, space.size))
    for vector, load in zip(vectors, loads.T, strict=True):
        solver.work.fill(0)
        solver.work[: space.size, 0] = load
        solver.solve()
        vector[:] = solver.work[: space.size, 0]
    return vectors
