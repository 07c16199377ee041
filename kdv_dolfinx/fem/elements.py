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
from numpy.polynomial import Legendre, Polynomial, legendre

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.polynomials.piecewise import gauss_rule, legendre_values

_Y = Polynomial([0.0, 1.0])
_ZERO = Polynomial([0.0])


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
    components: list[list[Polynomial | Legendre]]
    if continuity == "DG":
        return FieldElement(np.eye(degree + 1)[None], shared=0)
    if continuity == "C0":
        shared = 1
        components = [[1 - _Y, _Y, *_bubbles(1, degree)]]
    elif degree == 2:
        # Quadratic B-splines, by their Bernstein coefficients.
        left, right = (1 - _Y) ** 2, _Y**2
        shared = 0
        components = [[_ZERO, _ZERO + 1, _ZERO], [left, -left, _ZERO], [_ZERO, -right, right]]
    else:
        # The paper's f and g, on the cell to the right of a node and on the one to its left.
        f, g = 1 + _Y**2 * (2 * _Y - 3), _Y * (_Y - 1) ** 2
        bubbles = _bubbles(2, degree)
        if penalised and degree >= 5:
            f, g = (1 - _Y) ** 3 * (1 + 3 * _Y + 6 * _Y**2), _Y * (1 - _Y) ** 3 * (1 + 3 * _Y)
            bend = 15 * _Y**2 * (1 - _Y) ** 3
            bubbles = [bend, *_bubbles(3, degree), bend(1 - _Y)]
        shared = 2
        components = [
            [f, _ZERO, f(1 - _Y), _ZERO, *bubbles],
            [_ZERO, g, _ZERO, -g(1 - _Y), *[_ZERO] * len(bubbles)],
        ]
    shapes = np.array([[_coefficients(shape, degree) for shape in row] for row in components])
    if uniform and len(shapes) > 1:
        shapes = np.tensordot(np.r_[1, cell_scales(degree, np.ones(1))[0]], shapes, 1)[None]
    return FieldElement(shapes, shared, spline=shared == 0)


def _bubbles(order: int, degree: int) -> list[Polynomial | Legendre]:
    """Return integrated Legendre polynomials, which vanish to this order at both ends."""
    return [
        Legendre.basis(k, domain=[0, 1]).integ(order, lbnd=0) * (2 * k + 1) ** order
        for k in range(order, degree - order + 1)
    ]


def _coefficients(shape: Polynomial | Legendre, degree: int) -> np.ndarray:
    rounded = shape.convert(kind=Legendre, domain=[0, 1]).coef
    # They are small fractions; exact ones make mirrored shapes cancel exactly.
    series = [float(Fraction(value).limit_denominator(10**5)) for value in rounded.tolist()]
    return np.pad(series, (0, degree + 1 - len(series))) / np.sqrt(2 * np.arange(degree + 1) + 1)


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
        parts = [_basix_element(element) for element in self.elements]
        self.ufl_element = basix.ufl.mixed_element(parts) if len(parts) > 1 else parts[0]

        shared = [element.shared for element in self.elements]
        interior = [1 if e.spline else e.shapes.shape[1] - 2 * e.shared for e in self.elements]
        self.block = sum(shared) + sum(interior)
        slots = np.split(np.arange(self.block), np.cumsum(shared + interior)[:-1])
        self.field_offsets = [
            inner + self.block * np.arange(3) if e.spline else np.r_[node, node + self.block, inner]
            for e, node, inner in zip(self.elements, slots, slots[len(shared) :], strict=False)
        ]
        self.offsets = np.concatenate(self.field_offsets)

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
