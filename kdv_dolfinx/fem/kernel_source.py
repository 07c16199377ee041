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

# The Jacobians are taken at one stage.
_FUNCTION = """
void {name}(const batch *b, int64_t stages, const double *all_numbers, const double *at_time,
            const double *points, double *result) {{
  for (int64_t first = 0; first < b->cells; first += LANES) {{
    const group cells = group_from(b, first), *g = &cells;
    lanes fixed[FIXED * POINTS + 1], moving[MOVING * POINTS + 1];
    take_samples(g, FIXED * POINTS, b->fixed, fixed);
    for (int64_t stage = 0; stage < stages; stage++) {{
      const double *numbers = all_numbers + stage * b->numbers_stride;
      const double *point = points + stage * b->point_stride;
      double *out = result + stage * b->size;
      take_samples(g, MOVING * POINTS, at_time + stage * b->cells * MOVING * POINTS, moving);
      {body}
    }}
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
        self._tables: dict[_Jet, str] = {}
        factors = _factors(collected(integrand), markers.v)
        rates, values = (self._slopes(factors, group) for group in (markers.u_t, markers.u))
        self.mass_varies = bool(orders(*rates.values())) or depends_on_time(*rates.values())
        bodies = {
            "residuals": self._vector(factors) if factors else self._functional(integrand),
            "slopes_by_u_t": self._matrix(rates),
            "slopes_by_u": self._matrix(values),
        }
        sizes = {"SHAPES": basis.degree + 1, "FIELDS": len(basis.elements), "POINTS": len(points)}
        sizes |= {"FIXED": len(self.fixed), "MOVING": len(self.moving)}
        self.text = "\n".join(
            [
                *(f"#define {name} {size}" for name, size in sizes.items()),
                _array("weights[]", np.ones(1) if weights is None else weights),
                _array("is_scaled[]", basis.scaled_shapes.ravel()),
                _array("mirrors[][SHAPES]", np.array([each.mirrors for each in basis.elements])),
                *(self._declared(*item) for item in self._tables.items()),
                Path(__file__).with_name("kernel.h").read_text(),
                *(_FUNCTION.format(name=k, body="\n      ".join(v)) for k, v in bodies.items()),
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

    def _table(self, jet: _Jet) -> str:
        return self._tables.setdefault(jet, f"table_{jet[0]}_{jet[1]}")

    def _declared(self, jet: _Jet, name: str) -> str:
        """Return a derivative's table by shape and point, and the half table of kernel.h."""
        whole = self._basis.tabulated(*jet, self.points).T
        element = self._basis.elements[jet[0]]
        is_odd = element.folded(element.shapes.sum(axis=0))[:, 1 - jet[1] % 2 :: 2].any(axis=1)
        half = np.column_stack([element.folded(whole)[:, : (len(self.points) + 1) // 2], is_odd])
        return _array(f"{name}[][POINTS]", whole) + _array(f"half_{name}[][{half.shape[1]}]", half)

    def _functional(self, integrand: Expr) -> list[str]:
        return [*self._pointwise([integrand], [0]), "add_integral(g, f[0], out);"]

    def _vector(self, factors: dict[_Jet, Expr]) -> list[str]:
        body = self._pointwise(list(factors.values()), [order for _, order in factors])
        for field in dict.fromkeys(field for field, _ in factors):
            body.append("{ lanes local[SHAPES] = {0};")
            body += [
                f"  from_points(half_{self._table(test)}, f[{i}], local);"
                for i, test in enumerate(factors)
                if test[0] == field
            ]
            body.append(f"  scatter(g, {field}, local, b->dofs, DOFS, out); }}")
        return body

    def _matrix(self, slopes: dict[tuple[_Jet, _Jet], Expr]) -> list[str]:
        """Each row of a cell's matrix is a residual, whose factors hold that test function."""
        body = self._pointwise(list(slopes.values()), [a[1] + b[1] for a, b in slopes])
        for row, column in dict.fromkeys((test[0], trial[0]) for test, trial in slopes):
            terms: dict[_Jet, list[str]] = {}
            for i, (test, trial) in enumerate(slopes):
                if (test[0], trial[0]) == (row, column):
                    terms.setdefault(trial, []).append(f"{self._table(test)}[n][q] * f[{i}][q]")
            body.append(f"for (int n = 0, dof = {row} * SHAPES; n < SHAPES; n++, dof++) {{")
            body.append("  lanes local[SHAPES] = {0}, sums[POINTS];")
            for trial, products in terms.items():
                total = f"stretched(g, dof, {' + '.join(products)})"
                body.append(f"  for (int q = 0; q < POINTS; q++) sums[q] = {total};")
                body.append(f"  from_points(half_{self._table(trial)}, sums, local);")
            body.append(
                f"  scatter(g, {column}, local, b->places + dof * DOFS, DOFS * DOFS, out); }}"
            )
        return body

    def _pointwise(self, expressions: list[Expr], derivatives: list[int]) -> list[str]:
        """Return the lines that fill `f` with expressions times the measure over h^derivatives."""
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

        results = [f"FLAT(f[{i}])[q] = {name(f)};" for i, f in enumerate(expressions)]
        return [
            *before,
            *cell,
            f"lanes f[{len(expressions) or 1}][POINTS];",
            "for (int q = 0; q < POINTS * LANES; q++) {",
            *(f"  {line}" for line in loop + results),
            "}",
            *(
                f"weigh(f[{i}], width_to(g, {self._in_cell - k}));"
                for i, k in enumerate(derivatives)
            ),
        ]

    def _sample(self, node: Expr) -> str:
        kind, group = ("moving", self.moving) if depends_on_time(node) else ("fixed", self.fixed)
        return f"FLAT({kind} + {group.setdefault(node, len(group))} * POINTS)[q]"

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
        cell[f"lanes {local}[SHAPES];"] = None
        cell[f"gather(g, {field}, point + {rate} * b->size, {local});"] = None
        cell[f"lanes {values}[POINTS];"] = None
        table = self._table((field, order))
        cell[f"to_points(half_{table}, {local}, width_to(g, {-order}), {values});"] = None
        return f"FLAT({values})[q]"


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


def _array(declarator: str, values: np.ndarray) -> str:
    braces = repr(values.astype(float).tolist()).replace("[", "{").replace("]", "}")
    return f"static const double {declarator} = {braces};"
