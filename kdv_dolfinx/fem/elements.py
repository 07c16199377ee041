"""Finite elements on an interval: C1, C0 and discontinuous, of any degree.

DOLFINx shares a degree of freedom between cells unscaled, but a slope on the reference cell is
not a slope in x. So on a non-uniform mesh a C1 element has several components, which the cell's
`scales` combine: u = w[0] + scales[0] w[1] + ... On a uniform mesh they are combined beforehand.
"""

import functools
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import basix
import basix.ufl
import numpy as np
import ufl
from numpy.polynomial import legendre

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.polynomials.piecewise import gauss_rule, legendre_values, to_legendre


@dataclass(frozen=True)
class FieldElement:
    """One field's shape functions and how neighbouring cells share them.

    Attributes:
        shapes: Legendre coefficients, indexed by component, shape function and degree.
        shared: Shape functions at each end of the cell; they come first, left before right.
        spline: Whether shape function k belongs to the k-th next cell instead.
    """

    shapes: np.ndarray
    shared: int
    spline: bool = False

    @functools.cached_property
    def mirrors(self) -> np.ndarray:
        """For each shape function, the one that is its mirror image, but for the sign."""
        sizes = np.abs(self.shapes.sum(axis=0))
        own = np.eye(len(sizes))
        return ((sizes[:, None] == sizes).all(axis=2) - own / 2).argmax(axis=1)

    def folded(self, rows: np.ndarray) -> np.ndarray:
        """Return a row for each shape, with a mirrored pair's mean and half difference for it."""
        signs = np.where(self.mirrors < np.arange(len(rows)), -1, 1)
        return (rows[self.mirrors] + signs[:, None] * rows) / 2


def cell_scales(degree: int, widths: np.ndarray) -> np.ndarray:
    """Return the factors of a C1 element's further components, a row for each cell of a ring."""
    if degree > 2:
        return (widths / widths.mean())[:, None]
    return np.column_stack([widths / (widths + np.roll(widths, side)) for side in (1, -1)])


def field_element(continuity: str, degree: int, uniform: bool, penalised: bool) -> FieldElement:
    """Return the element of continuity "C1", "C0" or "DG".

    For a penalty on the jumps of u_xx, a C1 element of degree 5 or more has one shape function at
    each end that alone gives u_xx there. The penalty then hardly widens the matrix's band.
    """
    if continuity == "DG":
        return FieldElement(np.eye(degree + 1)[None], shared=0)
    y, _ = gauss_rule(degree + 1)  # at which each shape is given; reversing mirrors it
    zero = 0 * y
    if continuity == "C0":
        shared = 1
        components = [[1 - y, y, *_bubbles(y, 1)]]
    elif degree == 2:
        # Quadratic B-splines, by their Bernstein coefficients.
        left = (1 - y) ** 2
        shared = 0
        components = [[zero, zero + 1, zero], [left, -left, zero], [zero, -(y**2), y**2]]
    else:
        # The paper's f and g, on the cell to the right of a node and on the one to its left.
        f = 1 + y**2 * (2 * y - 3)
        g = y * (y - 1) ** 2
        bubbles = _bubbles(y, 2)
        if penalised and degree >= 5:
            f = (1 - y) ** 3 * (1 + 3 * y + 6 * y**2)
            g = y * (1 - y) ** 3 * (1 + 3 * y)
            bend = 15 * y**2 * (1 - y) ** 3
            bubbles = [bend, *_bubbles(y, 3), bend[::-1]]
        shared = 2
        components = [
            [f, zero, f[::-1], zero, *bubbles],
            [zero, g, zero, -g[::-1], *[zero] * len(bubbles)],
        ]
    shapes = _coefficients(np.array(components))
    if uniform and len(shapes) > 1:
        shapes = np.tensordot(np.r_[1, cell_scales(degree, np.ones(1))[0]], shapes, 1)[None]
    return FieldElement(shapes, shared, spline=shared == 0)


def _bubbles(y: np.ndarray, order: int) -> list[np.ndarray]:
    """Return integrated Legendre polynomials at y, which vanish to this order at both ends."""
    series = np.diag((2 * np.arange(len(y)) + 1.0) ** order)[:, order : len(y) - order]
    return list(legendre.legval(2 * y - 1, legendre.legint(series, order, lbnd=-1, scl=0.5)))


def _coefficients(values: np.ndarray) -> np.ndarray:
    """Return the orthonormal Legendre series of values at the Gauss points, on the last axis."""
    count = values.shape[-1]
    norms = np.sqrt(2 * np.arange(count) + 1)
    rounded = values @ to_legendre(count) * norms
    # They are small fractions; exact ones make mirrored shapes cancel exactly.
    series = [float(Fraction(value).limit_denominator(10**5)) for value in rounded.ravel().tolist()]
    return np.reshape(series, rounded.shape) / norms


def _basix_element(element: FieldElement) -> ufl.AbstractFiniteElement:
    """Return the Basix element whose basis is the given shapes: its dual basis is moments."""
    components, count, size = element.shapes.shape
    span = element.shapes.transpose(1, 0, 2).reshape(count, -1)
    y, weights = gauss_rule(size)
    dual = np.linalg.pinv(span).T.reshape(count, components, size)
    moments = (dual @ legendre_values(y, size - 1).T * weights)[..., None]
    left, right, interior = np.split(moments, [element.shared, 2 * element.shared])
    result = basix.ufl.custom_element(
        basix.CellType.interval,
        (components,),
        np.ascontiguousarray(span),
        [[y[:, None]] * 2, [y[:, None]]],
        [[left, right], [interior]],
        0,
        basix.MapType.identity,
        basix.SobolevSpace.L2,
        False,
        -1,
        size - 1,
    )
    result.tabulate = functools.partial(_tabulate, element.shapes)
    return result


def _tabulate(shapes: np.ndarray, derivatives: int, points: np.ndarray) -> np.ndarray:
    """Return the tables that FFCx compiles in, by derivative, point, and component and shape.

    Basix's own carry the round-off of its inverted dual matrix. Divided by dx^3 at every step,
    that would spoil conservation, and the accuracy of fine meshes.
    """
    z = 2 * points[:, 0].astype(np.longdouble) - 1
    if np.allclose(z, -z[::-1], rtol=0, atol=ROUND_OFF):
        z = (z - z[::-1]) / 2
    size = shapes.shape[2]
    series = (shapes.reshape(-1, size) * np.sqrt(2 * np.arange(size) + 1)).T.astype(np.longdouble)
    tables = [legendre.legval(z, legendre.legder(series, k, 2)).T for k in range(derivatives + 1)]
    return np.array(tables, dtype=float)


@functools.cache
def tabulation_key() -> str:
    """Return what identifies `_tabulate` in the cache: a form's signature knows nothing of it."""
    return inspect.getsource(_tabulate)


class Basis:
    """The elements of all fields of an equation, and the numbering of their unknowns.

    Unknowns are numbered cell by cell, `block` to a cell, with those of its left node first. Shape
    function k of cell i is unknown i * block + offsets[k], round the ring.
    """

    def __init__(
        self, continuities: tuple[str, ...], degree: int, uniform: bool, penalised: bool
    ) -> None:
        self.degree = degree
        self.continuities = continuities
        self.penalised = penalised
        self.elements = [field_element(name, degree, uniform, penalised) for name in continuities]
        self.scale_count = max(len(element.shapes) for element in self.elements) - 1

        shared = [element.shared for element in self.elements]
        interior = [1 if e.spline else e.shapes.shape[1] - 2 * e.shared for e in self.elements]
        self.block = sum(shared) + sum(interior)
        slots = np.split(np.arange(self.block), np.cumsum(shared + interior)[:-1])
        self.field_offsets = [
            inner + self.block * np.arange(3) if e.spline else np.r_[node, node + self.block, inner]
            for e, node, inner in zip(self.elements, slots, slots[len(shared) :], strict=False)
        ]
        self.offsets = np.concatenate(self.field_offsets)

    @functools.cached_property
    def ufl_element(self) -> ufl.AbstractFiniteElement:
        parts = [_basix_element(element) for element in self.elements]
        return basix.ufl.mixed_element(parts) if len(parts) > 1 else parts[0]

    def columns(self, field: int) -> slice:
        """Return which of a cell's shape functions are a field's."""
        first = sum(map(len, self.field_offsets[:field]))
        return slice(first, first + len(self.field_offsets[field]))

    @functools.cache  # noqa: B019 (there is one basis of each kind, and it is kept anyway)
    def end_derivatives(self, field: int, order: int) -> np.ndarray:
        """Return a derivative of a field's reference shapes, by end, component and shape."""
        shapes = self.elements[field].shapes
        table = _tabulate(shapes, order, np.array([[0.0], [1.0]]))[order]
        table[np.abs(table) < SLACK * np.abs(table).max()] = 0
        return table.reshape(2, *shapes.shape[:2])

    def tabulated(self, field: int, order: int, points: np.ndarray) -> np.ndarray:
        """Return a derivative of a field's shapes on a cell of mean width, by point and shape."""
        shapes = self.elements[field].shapes.sum(axis=0, keepdims=True)
        return _tabulate(shapes, order, points[:, None])[order]

    @property
    def scaled_shapes(self) -> np.ndarray:
        """By field and shape, whether it is a slope's, which grows with its cell. From degree 3."""
        slopes = np.isin(np.arange(self.degree + 1), (1, 3))
        return np.array([slopes & (name == "C1") for name in self.continuities])

    @functools.cached_property
    def curvature_reach(self) -> int:
        """How many of a cell's unknowns it takes to give the C1 fields' u_xx at its left end."""
        return max(
            (
                int(self.field_offsets[field][self.end_derivatives(field, 2)[0].any(axis=0)].max())
                + 1
                for field, continuity in enumerate(self.continuities)
                if continuity == "C1"
            ),
            default=0,
        )

    def scale_element(self) -> ufl.AbstractFiniteElement:
        """Return the element that holds `cell_scales`."""
        return basix.ufl.element("DG", "interval", 0, shape=(max(self.scale_count, 1),))

    def fields(
        self, w: ufl.core.expr.Expr, scales: ufl.Coefficient
    ) -> Sequence[ufl.core.expr.Expr]:
        """Return the scalar fields of a coefficient or an argument."""
        fields = []
        first = 0
        for element in self.elements:
            further = range(1, len(element.shapes))
            fields.append(sum((scales[k - 1] * w[first + k] for k in further), w[first]))
            first += len(element.shapes)
        return fields


basis = functools.cache(Basis)
