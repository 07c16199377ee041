"""Write the C of a factorised kernel, from the decomposition of any scalar integrand."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import ufl
from ufl import classes

from kdv_dolfinx.fem.elements import Basis
from kdv_dolfinx.symbolic.calculus import is_zero, partial, variation
from kdv_dolfinx.symbolic.hoisting import collected
from kdv_dolfinx.symbolic.markers import (
    Expr,
    FieldMarkers,
    Marker,
    TableValue,
    X,
    as_jet,
    depends_on_time,
    nodes,
    number_index,
    operands,
    orders,
)
from kdv_dolfinx.symbolic.operations import in_c

_CELL_LOOP = """
  for (int64_t c = 0; c < b->cells; c++) {
    const int32_t *dofs = b->dofs + c * FIELDS * SHAPES;
    const double h = b->widths[c], over_h = 1 / h;
    const double *fixed = b->fixed + c * FIXED * POINTS, *moving = at_time + c * MOVING * POINTS;
    double stretch[FIELDS][SHAPES];
    for (int f = 0; f < FIELDS; f++) stretches(scaled[f], b->scales[c], stretch[f]);
"""
_VECTOR = """
void residuals(const batch *b, int64_t stages, const double *numbers, const double *at_time,
               const double *point, double *out) {{
 for (; stages--; numbers += b->numbers_stride, at_time += b->cells * MOVING * POINTS,
                  point += b->point_stride, out += b->size) {{
  {before}{cells}    {body}
 }}}}
}}
"""
_MATRIX = """
void {name}(const batch *b, const double *numbers, const double *at_time, const double *point,
            double *data) {{
  {before}{cells}    {body}
  }}
}}
"""

type _Jet = tuple[int, int]  # a field and a derivative


class Untranslatable(Exception):
    """An integrand holds something that only FFCx knows."""


class KernelSource:
    """The C of an integrand's residual and of its two Jacobians, at given reference points.

    Attributes:
        fixed: The parts in x alone, which NumPy samples at those points for each mesh.
        moving: The parts in x and t, or with a table, which it samples for each time.
        mass_varies: Whether the derivative by u_t depends on the fields or on t.
    """

    def __init__(
        self,
        integrand: Expr,
        markers: FieldMarkers,
        constants: Sequence[ufl.Constant],
        basis: Basis,
        points: np.ndarray,
        weights: np.ndarray | None,
    ) -> None:
        """With `weights` it is integrated over the cell, and without them taken at the point."""
        self.points = points
        self._markers = markers
        self._basis = basis
        self._in_cell = weights is not None
        self._offsets = dict(
            zip(constants, np.cumsum([0, *(c.ufl_shape[0] for c in constants)]), strict=False)
        )
        self.fixed: dict[Expr, int] = {}
        self.moving: dict[Expr, int] = {}
        self._tables: dict[_Jet, None] = {}
        factors = _factors(collected(integrand), markers.v)
        rates, values = (self._slopes(factors, group) for group in (markers.u_t, markers.u))
        self.mass_varies = bool(orders(*rates.values())) or depends_on_time(*rates.values())
        functions = [
            self._vector(factors) if factors else self._functional(integrand),
            self._matrix("mass", rates),
            self._matrix("stiffness", values),
        ]
        sizes = {"SHAPES": basis.degree + 1, "FIELDS": len(basis.elements), "POINTS": len(points)}
        sizes |= {"FIXED": len(self.fixed), "MOVING": len(self.moving)}
        self.text = "\n".join(
            [
                *(f"#define {name} {size}" for name, size in sizes.items()),
                Path(__file__).with_name("kernel.h").read_text(),
                _array("weights", np.ones(1) if weights is None else weights),
                f"static const double scaled[FIELDS][SHAPES] = {_braces(basis.scaled_shapes)};",
                *(self._table(*key) for key in self._tables),
                *functions,
            ]
        )

    def _slopes(
        self, factors: dict[_Jet, Expr], group: Sequence[Marker]
    ) -> dict[tuple[_Jet, _Jet], Expr]:
        change = dict(zip(group, self._markers.trial, strict=True))
        return {
            (test, trial): slope
            for test, f in factors.items()
            for trial, slope in _factors(variation(f, change, True), self._markers.trial).items()
        }

    def _table(self, field: int, order: int) -> str:
        by_point = self._basis.tabulated(field, order, self.points)
        padded = np.pad(by_point, ((0, 0), (0, -by_point.shape[1] % 4)))
        return _array(f"by_shape_{field}_{order}", by_point.T) + _array(
            f"by_point_{field}_{order}", padded
        )

    def _name(self, kind: str, jet: _Jet) -> str:
        self._tables[jet] = None
        return f"by_{kind}_{jet[0]}_{jet[1]}"

    def _measure(self, derivatives: int) -> str:
        return f"weights[q] * {'h' if self._in_cell else 1} * __builtin_powi(over_h, {derivatives})"

    def _vector(self, factors: dict[_Jet, Expr]) -> str:
        before, body = self._pointwise([(f, self._measure(k)) for (_, k), f in factors.items()])
        for field in dict.fromkeys(field for field, _ in factors):
            body.append("{ double local[PADDED] = {0};")
            body += [
                f"  from_points(POINTS, {self._name('point', test)}, f[{i}], local);"
                for i, test in enumerate(factors)
                if test[0] == field
            ]
            body.append(f"  scatter(local, dofs + {field} * SHAPES, stretch[{field}], out); }}")
        return _VECTOR.format(before=before, cells=_CELL_LOOP, body="\n    ".join(body))

    def _functional(self, integrand: Expr) -> str:
        before, body = self._pointwise([(integrand, self._measure(0))])
        body.append("for (int q = 0; q < POINTS; q++) *out += f[0][q];")
        return _VECTOR.format(before=before, cells=_CELL_LOOP, body="\n    ".join(body))

    def _matrix(self, name: str, slopes: dict[tuple[_Jet, _Jet], Expr]) -> str:
        before, body = self._pointwise(
            [(g, self._measure(a[1] + b[1])) for (a, b), g in slopes.items()]
        )
        for row, column in dict.fromkeys((test[0], trial[0]) for test, trial in slopes):
            mine = [(i, a, b) for i, (a, b) in enumerate(slopes) if (a[0], b[0]) == (row, column)]
            body.append("{ double block[SHAPES * PADDED] = {0}, rows[POINTS * PADDED];")
            for test in dict.fromkeys(test for _, test, _ in mine):
                body.append("  for (int n = 0; n < POINTS * PADDED; n++) rows[n] = 0;")
                body += [
                    f"  for (int q = 0; q < POINTS; q++) add_row(f[{i}][q], "
                    f"{self._name('point', trial)} + q * PADDED, rows + q * PADDED);"
                    for i, other, trial in mine
                    if other == test
                ]
                body.append(f"  add_products(POINTS, {self._name('shape', test)}, rows, block);")
            corner = f"b->places + ((c * FIELDS + {row}) * FIELDS * SHAPES + {column}) * SHAPES"
            body.append(
                f"  scatter_block(block, {corner}, stretch[{row}], stretch[{column}], data); }}"
            )
        return _MATRIX.format(name=name, before=before, cells=_CELL_LOOP, body="\n    ".join(body))

    def _pointwise(self, outputs: Sequence[tuple[Expr, str]]) -> tuple[str, list[str]]:
        """Return the lines before the cells, and those that fill `f` with each output, measured."""
        expressions = [expression for expression, _ in outputs]
        has_fields = dict[Expr, bool]()
        has_place = dict[Expr, bool]()
        for node in nodes(expressions):
            parts = operands(node)
            is_table = isinstance(node, TableValue)
            is_state = bool(as_jet(node)) and not is_table
            # The boundary vector changes with the stage, and NumPy's samples do not know it.
            is_state |= _is_boundary_value(node)
            has_fields[node] = is_state or any(map(has_fields.get, parts))
            has_place[node] = any(map(has_place.get, parts)) or is_table or node == X
        names: dict[Expr, str] = {}
        before = list[str]()
        cell = dict[str, None]()
        loop = list[str]()

        def name(node: Expr) -> str:
            if node not in names:
                if has_place[node] and not (
                    has_fields[node] or isinstance(node, classes.Condition)
                ):
                    names[node] = self._sample(node)
                elif not operands(node):
                    names[node] = self._leaf(node, cell)
                elif (value := in_c(node, [name(part) for part in operands(node)])) is None:
                    raise Untranslatable
                else:
                    names[node] = f"v{len(before) + len(loop)}"
                    lines = loop if has_fields[node] or has_place[node] else before
                    lines.append(f"const double {names[node]} = {value};")
            return names[node]

        results = [f"f[{i}][q] = {name(f)} * ({factor});" for i, (f, factor) in enumerate(outputs)]
        points = ["for (int q = 0; q < POINTS; q++) {", *(f"  {x}" for x in loop + results), "}"]
        return "\n  ".join(before), [*cell, f"double f[{len(outputs) or 1}][POINTS];", *points]

    def _sample(self, node: Expr) -> str:
        kind, group = ("moving", self.moving) if depends_on_time(node) else ("fixed", self.fixed)
        return f"{kind}[{group.setdefault(node, len(group))} * POINTS + q]"

    def _leaf(self, node: Expr, cell: dict[str, None]) -> str:
        """Return a leaf's name, having added the lines that it needs once for each cell."""
        if isinstance(node, classes.ConstantValue) and math.isfinite(float(node)):
            return f"({float(node)!r})"
        if isinstance(node, classes.Indexed) and (vector := node.ufl_operands[0]) in self._offsets:
            return f"numbers[{self._offsets[vector] + int(node.ufl_operands[1][0])}]"
        u, u_t, _, _ = self._markers
        if not (found := as_jet(node)) or found[0] not in (*u, *u_t):
            raise Untranslatable
        rate, field = divmod((*u, *u_t).index(found[0]), len(u))
        order = found[1]
        local = f"local_{rate}_{field}"
        values = f"jet_{rate}_{field}_{order}"
        source = f"point + {rate} * b->size, dofs + {field} * SHAPES, stretch[{field}]"
        table = self._name("shape", (field, order))
        factor = f"__builtin_powi(over_h, {order})"
        cell[f"double {local}[SHAPES]; gather({source}, {local});"] = None
        cell[
            f"double {values}[POINTS]; to_points(POINTS, {table}, {local}, {factor}, {values});"
        ] = None
        return f"{values}[q]"


def _is_boundary_value(node: Expr) -> bool:
    is_entry = isinstance(node, classes.Indexed) and isinstance(node.ufl_operands[0], ufl.Constant)
    return is_entry and number_index(node) is None


def _factors(expression: Expr, markers: Sequence[Marker]) -> dict[_Jet, Expr]:
    """Return the factor of each derivative of markers in which an expression is linear."""
    highest = orders(expression)
    found = {
        (field, k): partial(expression, marker, k)
        for field, marker in enumerate(markers)
        for k in range(highest.get(marker, -1) + 1)
    }
    return {key: factor for key, factor in found.items() if not is_zero(factor)}


def _braces(values: np.ndarray) -> str:
    return repr(values.astype(float).tolist()).replace("[", "{").replace("]", "}")


def _array(name: str, values: np.ndarray) -> str:
    return (
        f"static const double {name}[] __attribute__((aligned(32))) = {_braces(values.ravel())};\n"
    )
