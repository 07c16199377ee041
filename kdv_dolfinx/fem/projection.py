"""The L2 projection onto a space: of the initial data, and of a solution from another mesh."""

import functools
from collections.abc import Sequence

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from kdv_dolfinx.fem.assembly import create_form
from kdv_dolfinx.fem.compilation import compile_form
from kdv_dolfinx.fem.constraints import fixing_rows
from kdv_dolfinx.fem.elements import Basis
from kdv_dolfinx.fem.mesh import interval_domain
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.polynomials.piecewise import Piecewise


class Projector:
    """Projects onto one space.

    Attributes:
        form: That of the mass matrix.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        compiled, scales = _gram_form(space.basis)
        self.form = create_form(compiled, space, {}, {scales: space.scales}, {})

    def __call__(
        self, data: Piecewise, count: int = 1, fixed: tuple[Sequence[int], ArrayLike] = ((), ())
    ) -> np.ndarray:
        """Return the vectors of `count` functions, whose fields `data` holds one after another.

        Fields beyond the data's are zero, and the `fixed` unknowns take their values. Collective.
        """
        space = self._space
        nodes = space.mesh.nodes[space.cells.start : space.cells.stop + 1]
        moments = data.projected(nodes, space.basis.degree).coefficients
        gram = space.matrix([self.form])
        dolfinx.fem.assemble_matrix(gram, self.form)
        rows = list(fixed[0])
        values = fixed[1]
        fixing_rows(gram, rows)()
        solver = space.band_solver(np.zeros(1))
        solver.factorise(gram.data, gram, 1.0)
        vectors = np.empty((count, space.size))
        for vector, moment in zip(vectors, np.split(moments, count), strict=True):
            solver.work.fill(0)
            solver.work[: space.size, 0] = space.load(moment)
            solver.work[rows, 0] = values
            solver.solve()
            vector[:] = solver.work[: space.size, 0]
        return vectors


@functools.cache
def _gram_form(basis: Basis) -> tuple[dolfinx.fem.forms.CompiledForm, ufl.Coefficient]:
    domain = interval_domain()
    space = ufl.FunctionSpace(domain, basis.ufl_element)
    scales = ufl.Coefficient(ufl.FunctionSpace(domain, basis.scale_element()))
    trial, test = (basis.fields(w(space), scales) for w in (ufl.TrialFunction, ufl.TestFunction))
    return compile_form(sum(u * v for u, v in zip(trial, test, strict=True)) * ufl.dx), scales
