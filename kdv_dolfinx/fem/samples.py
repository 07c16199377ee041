"""Coefficients that NumPy samples at a form's quadrature points, so that its kernel need not.

A function of x alone is sampled once for each mesh, and a table that moves once for each time.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from kdv_dolfinx.fem.space import numbered_space
from kdv_dolfinx.symbolic.hoisting import hoisted
from kdv_dolfinx.symbolic.markers import DOMAIN, Expr, depends_on_time

type Evaluate = Callable[[Sequence[Expr], np.ndarray, Any], np.ndarray]

_TIMES_KEPT = 12  # Newton's iteration returns to the times of a step's stages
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


class _Buffer(NamedTuple):
    """The two parts of a kernel's coefficients, and the indices from which each is taken."""

    in_point: np.ndarray
    fields: np.ndarray
    in_samples: np.ndarray
    samples: np.ndarray


class SampledValues:
    """All the `SampledCoefficient` of one form on one mesh, as a single array.

    Attributes:
        functions: For each of them, a function that holds -1 less its places in that array.
    """

    def __init__(self, form: ufl.Form, evaluate: Evaluate, mesh: dolfinx.mesh.Mesh) -> None:
        self.functions: dict[ufl.Coefficient, dolfinx.fem.Function] = {}
        self._evaluate = evaluate
        self._buffers: list[_Buffer] = []
        self._parts: list[tuple[SampledCoefficient, np.ndarray, np.ndarray | None]] = []
        size = 0
        for samples in (c for c in form.coefficients() if isinstance(c, SampledCoefficient)):
            x = _points(samples, mesh)
            count = len(samples.expressions)
            dofs = np.arange(x.size, dtype=np.int32).reshape(x.shape)
            index_map = dolfinx.common.IndexMap(MPI.COMM_SELF, x.size)
            space = numbered_space(mesh, samples.ufl_element(), dofs, index_map)
            function = dolfinx.fem.Function(space)
            function.x.array[:] = -1 - size - np.arange(count * x.size).reshape(count, -1).T.ravel()
            self.functions[samples] = function
            size += count * x.size
            fixed = None if samples.moves else evaluate(samples.expressions, x, 0.0)
            self._parts.append((samples, x, fixed))
        self._moves = any(samples.moves for samples in self.functions)
        self._recent: dict[float, np.ndarray] = {}

    def adopt(self, packed: np.ndarray) -> None:
        """Take over a buffer into which DOLFINx has packed places, of a point and of samples."""
        first = (packed < 0).any(axis=0).argmax()  # samples are the newest coefficients, so last
        places = packed[:, :first]
        samples = packed[:, first:]
        buffer = _Buffer(places.astype(np.intp), places, (-1 - samples).astype(np.intp), samples)
        self._buffers.append(buffer)
        if not self._moves:
            samples[...] = self._at(0.0).take(buffer.in_samples, mode="clip")

    def pack(self, time: float, point: np.ndarray) -> None:
        """Bring the buffers up to date."""
        if self._moves and time not in self._recent:
            if len(self._recent) == _TIMES_KEPT:
                del self._recent[next(iter(self._recent))]
            self._recent[time] = self._at(time)
        for in_point, fields, in_samples, samples in self._buffers:
            fields[...] = point.take(in_point, mode="clip")
            if self._moves:
                samples[...] = self._recent[time].take(in_samples, mode="clip")

    def _at(self, time: float) -> np.ndarray:
        parts = [
            self._evaluate(samples.expressions, x, time) if fixed is None else fixed
            for samples, x, fixed in self._parts
        ]
        return np.concatenate(parts, axis=None)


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
