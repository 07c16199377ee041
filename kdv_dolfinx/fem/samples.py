"""Coefficients that NumPy samples at a form's quadrature points, so that its kernel need not.

A function of x alone is sampled once for each mesh, and a table that moves once for each time.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.fem.space import numbered_space
from kdv_dolfinx.limits import MOST_STAGES
from kdv_dolfinx.symbolic.hoisting import hoisted
from kdv_dolfinx.symbolic.markers import DOMAIN, Expr, depends_on_time

type Evaluate = Callable[[Sequence[Expr], np.ndarray, Any], np.ndarray]

# A cell's ends are sampled this share of it inside, so that each side of a kink keeps its slope.
_INSET = 1e-12


class SampledCoefficient(ufl.Coefficient):
    """The values of some expressions at each cell's quadrature points, or at its ends."""

    def __new__(cls, *_: object) -> "SampledCoefficient":
        return object.__new__(cls)

    def __init__(self, expressions: Sequence[Expr], degree: int | None) -> None:
        """Sample at the points of the Gauss rule of this degree, or without one, at the ends."""
        self.expressions = tuple(expressions)
        self.moves = depends_on_time(*expressions)
        shape = (len(expressions),)
        if degree is None:
            element = basix.ufl.element("DG", "interval", 1, shape=shape)
            self.points = None
        else:
            element = basix.ufl.quadrature_element("interval", shape, degree=degree)
            self.points = element.custom_quadrature()[0][:, 0]
        super().__init__(ufl.FunctionSpace(DOMAIN, element))


def with_samples(integrals: Sequence[ufl.Integral], degree: int | None) -> list[ufl.Integral]:
    """Return scalar integrals of one rule, with samples for what the kernel need not compute."""
    found: dict[Expr, None] = {}
    for integral in integrals:
        hoisted(integral.integrand(), lambda part: found.setdefault(part) or part)
    stand_ins: dict[Expr, Expr] = {}
    for moves in (False, True):
        if parts := [part for part in found if depends_on_time(part) == moves]:
            stand_ins |= dict(zip(parts, SampledCoefficient(parts, degree), strict=True))
    return [
        i.reconstruct(
            hoisted(i.integrand(), stand_ins.__getitem__, i.integral_type() == "interior_facet")
        )
        for i in integrals
    ]


def sampled(
    form: ufl.Form, evaluate: Evaluate, mesh: dolfinx.mesh.Mesh
) -> tuple[dict[SampledCoefficient, dolfinx.fem.Function], Callable[[float], np.ndarray]]:
    """Return a function for each of a form's samples, and what gives all their values at a time.

    The values come as one array, and each function holds -1 less its places in that.
    """
    functions = {}
    parts = []
    size = 0
    for samples in (c for c in form.coefficients() if isinstance(c, SampledCoefficient)):
        x = _points(samples, mesh)
        count = len(samples.expressions)
        dofs = np.arange(x.size, dtype=np.int32).reshape(x.shape)
        index_map = dolfinx.common.IndexMap(MPI.COMM_SELF, x.size)
        space = numbered_space(mesh, samples.ufl_element(), dofs, index_map)
        function = functions[samples] = dolfinx.fem.Function(space)
        function.x.array[:] = -1 - size - np.arange(count * x.size).reshape(count, -1).T.ravel()
        size += count * x.size
        fixed = None if samples.moves else evaluate(samples.expressions, x, 0.0)
        parts.append((samples.expressions, x, fixed))

    @functools.lru_cache(MOST_STAGES)  # Newton's iteration returns to the times of a step's stages
    def at(time: float) -> np.ndarray:
        values = [evaluate(of, x, time) if fixed is None else fixed for of, x, fixed in parts]
        return np.concatenate(values, axis=None)

    return functions, at


def _points(samples: SampledCoefficient, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """Return x by cell and point."""
    left, right = mesh.geometry.x[mesh.geometry.dofmaps[0], 0].T
    if samples.points is not None:
        return left[:, None] + (right - left)[:, None] * samples.points
    return inset_ends(left, right)


def inset_ends(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return points just inside the cells with these ends, by cell and end."""
    inset = _INSET * (right - left) + 8 * np.spacing(np.maximum(np.abs(left), np.abs(right)))
    return np.column_stack([left + inset, right - inset])
