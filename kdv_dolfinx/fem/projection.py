"""The L2 projection onto a space: of the initial data, and of a solution from another mesh."""

from collections.abc import Sequence

import numpy as np

from kdv_dolfinx.fem.pattern import RingMatrix, fixing_rows
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.piecewise import Piecewise


def project(
    space: Space, data: Piecewise, rows: Sequence[int] = (), values: Sequence[float] = ()
) -> np.ndarray:
    """Return the vector of a function. Collective.

    Fields beyond the data's are zero, and the unknowns in `rows` take the values.
    """
    cells = len(space.cells)
    nodes = space.mesh.nodes[space.cells.start : space.cells.stop + 1]
    moments = data.projected(nodes, space.basis.degree).coefficients
    gram = RingMatrix(space)
    solver = space.band_solver(np.zeros(1))
    load = solver.work[: space.size, 0]
    for field, element in enumerate(space.basis.elements):
        columns = space.basis.columns(field)
        # The Legendre polynomials are orthonormal, so these integrals are exact.
        scales = np.column_stack([np.ones(cells), space.cell_scales[:cells]])
        shapes = np.tensordot(scales[:, : len(element.shapes)], element.shapes, 1)
        weighted = shapes * space.widths[:, None, None]
        gram.add(weighted @ shapes.swapaxes(1, 2), columns)
        if field < len(moments):
            parts = weighted @ moments[field, :, :, None]
            load += np.bincount(space.dofs[:cells, columns].ravel(), parts.ravel(), space.size)
    load[list(rows)] = values
    for call in (*fixing_rows(gram, rows), *solver.factorising(gram.data, gram), *solver.solving):
        call()
    return load.copy()
