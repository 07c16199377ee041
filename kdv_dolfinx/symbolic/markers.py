"""The symbols in which weak forms are kept, whatever basis will take their place.

A *marker* is a scalar function on an abstract interval: u, u_t or v of a field, or a parameter.
A *jet* is a derivative of a marker in x, of order 0 or more.
"""

import functools
from collections.abc import Callable, Iterable, KeysView, Sequence
from typing import Any, NamedTuple, NoReturn

import basix.ufl
import ufl
from ufl.classes import Grad, Indexed

type Expr = Any

DOMAIN = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
X = ufl.SpatialCoordinate(DOMAIN)[0]
NORMAL = ufl.FacetNormal(DOMAIN)[0]
# Of so high a degree that UFL drops none of its derivatives.
ELEMENT = basix.ufl.element("Lagrange", "interval", 8)
SPACE = ufl.FunctionSpace(DOMAIN, ELEMENT)


class Symbol(ufl.Coefficient):
    """A function that has no values."""

    def evaluate(self, *_: object, **__: object) -> NoReturn:
        """Fail at once for float() and math.sin, where UFL would recurse without end."""
        raise TypeError("__float__ of a symbol")


class Marker(Symbol):
    """A function that can be found again in a form, however often it is differentiated."""

    def __new__(cls, *_: object) -> "Marker":
        return object.__new__(cls)

    def __init__(self, name: str = "") -> None:
        super().__init__(SPACE)
        self.name = name


class ParameterMarker(Marker):
    """The marker that stands for the attribute of p with its name."""


class TableValue(Marker):
    """A derivative of a case's table, at arguments in x and t; two have a pair of orders."""

    def __init__(self, slot: int, order: Any, *arguments: Expr) -> None:
        super().__init__()
        self.slot = slot
        self.order = order
        self.arguments = arguments


parameter_marker = functools.cache(ParameterMarker)
table_value = functools.cache(TableValue)
WAVENUMBER = Marker()


class Multiplied(Marker):
    """A marker under a Fourier multiplier, whose symbol is an expression in |k|, `WAVENUMBER`."""

    def __init__(self, symbol: Expr, operand: Marker) -> None:
        super().__init__()
        self.symbol = symbol
        self.operand = operand


multiplied = functools.cache(Multiplied)


def unmultiplied(marker: Marker) -> Marker:
    """Return the marker on which a chain of multipliers acts."""
    return unmultiplied(marker.operand) if isinstance(marker, Multiplied) else marker


class FieldMarkers(NamedTuple):
    """A marker for each field, auxiliary ones last. `trial` is the direction of a Jacobian."""

    u: tuple[Marker, ...]
    u_t: tuple[Marker, ...]
    v: tuple[Marker, ...]
    trial: tuple[Marker, ...]


@functools.cache
def field_markers(count: int) -> FieldMarkers:
    """Return the markers that all equations with this many fields share."""
    return FieldMarkers(*(tuple(Marker() for _ in range(count)) for _ in FieldMarkers._fields))


@functools.cache
def number_vector(size: int) -> ufl.Constant:
    """Return the constant that holds the time, and then every number of a case."""
    return ufl.Constant(DOMAIN, shape=(size,))


@functools.cache
def number_entry(size: int, index: int) -> Expr:
    """Return an entry of that constant. UFL is slow to index."""
    return number_vector(size)[index]


@functools.cache
def jet(marker: Marker, order: int) -> Expr:
    """Return a marker's derivative in x."""
    return marker.dx(*[0] * order) if order else marker


def as_jet(leaf: Expr) -> tuple[Marker, int] | None:
    """Return the marker and the order of a jet, or None for anything else."""
    order = 0
    if isinstance(leaf, Indexed):
        leaf = leaf.ufl_operands[0]
        while isinstance(leaf, Grad):
            leaf = leaf.ufl_operands[0]
            order += 1
    return (leaf, order) if isinstance(leaf, Marker) else None


class Jet(NamedTuple):
    """A derivative of a marker, perhaps under multipliers, with that marker's place in a list."""

    field: int
    marker: Marker
    order: int

    @property
    def leaf(self) -> Expr:
        return jet(self.marker, self.order)


def jets_of(expressions: Iterable[Expr], markers: Sequence[Marker]) -> list[Jet]:
    """Return the jets of these markers that the expressions hold, by place and order."""
    jets = [
        Jet(markers.index(unmultiplied(marker)), marker, order)
        for marker, order in filter(None, map(as_jet, leaves(*expressions)))
        if unmultiplied(marker) in markers
    ]
    return sorted(jets, key=lambda each: (each.field, each.order))


def is_field(leaf: Expr) -> bool:
    return as_jet(leaf) is not None and not isinstance(leaf, TableValue)


def number_index(leaf: Expr) -> int | None:
    """Return which entry of the number vector this is, if any. Entry 0 is the time."""
    if isinstance(leaf, Indexed) and isinstance(vector := leaf.ufl_operands[0], ufl.Constant):
        return int(leaf.ufl_operands[1][0]) if vector is number_vector(*vector.ufl_shape) else None
    return None


def operands(node: Expr) -> tuple[Expr, ...]:
    """Return the operands of a node of a scalar expression, in which a jet is a leaf."""
    return () if isinstance(node, Indexed) else node.ufl_operands


@functools.lru_cache(maxsize=1024)
def tape(*expressions: Expr, into_tables: bool = False) -> dict[Expr, tuple[int, ...]]:
    """Return each distinct node of scalar expressions after its operands, with their places.

    With `into_tables`, a table's arguments count as its operands.
    """
    places: dict[Expr, int] = {}
    steps: dict[Expr, tuple[int, ...]] = {}
    pending = list(reversed(expressions))
    while pending:
        node = pending.pop()
        parts = node.arguments if into_tables and isinstance(node, TableValue) else operands(node)
        inner = tuple([places.get(part, -1) for part in parts])
        if -1 in inner:
            pending += [node, *reversed(parts)]
        else:
            places.setdefault(node, len(places))
            steps[node] = inner
    return steps


def fold[T](expression: Expr, rule: Callable[[Expr, list[T]], T], into_tables: bool = False) -> T:
    """Apply a rule to each node and to its results for the operands, and return the last result."""
    results: list[T] = []
    for node, inner in tape(expression, into_tables=into_tables).items():
        results.append(rule(node, [results[place] for place in inner]))
    return results[-1]


def nodes(expressions: Iterable[Expr]) -> KeysView[Expr]:
    """Return each distinct node of scalar expressions once, after its operands."""
    return tape(*expressions, into_tables=False).keys()


@functools.lru_cache(maxsize=1024)
def leaves(*expressions: Expr) -> KeysView[Expr]:
    """Return the leaves of scalar expressions, and those of their tables' arguments."""
    steps = tape(*expressions, into_tables=True)
    return dict.fromkeys(node for node in steps if not operands(node)).keys()


def orders(*expressions: Expr) -> dict[Marker, int]:
    """Return the highest derivative of each marker that scalar expressions hold, tables apart."""
    highest: dict[Marker, int] = {}
    for marker, order in filter(None, map(as_jet, leaves(*expressions))):
        if not isinstance(marker, TableValue):
            highest[marker] = max(order, highest.get(marker, 0))
    return highest


def depends_on_x(*expressions: Expr) -> bool:
    """Return whether scalar expressions hold x itself, and not only through the fields."""
    return X in leaves(*expressions)


def depends_on_time(*expressions: Expr) -> bool:
    """Return whether scalar expressions hold t itself, and not only through the fields."""
    return any(number_index(leaf) == 0 for leaf in leaves(*expressions))


def integrands(form: ufl.Form, kind: str | None = None) -> list[Expr]:
    """Return a form's integrands, or those of one integral type."""
    return [i.integrand() for i in form.integrals() if kind in (None, i.integral_type())]
