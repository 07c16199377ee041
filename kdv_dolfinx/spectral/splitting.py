"""Split a weak form into linear terms with constant coefficients, and a pointwise remainder.

The residual is a sum of integrals of f times a jet of a test function. In a Fourier basis each is
the transform of f times the conjugate of that jet's symbol.
"""

import functools
import math

from ufl import classes

from kdv_dolfinx.spectral.facets import vanishes_if_smooth
from kdv_dolfinx.symbolic.calculus import ONE, ZERO, is_zero, partial, replaced, substituted
from kdv_dolfinx.symbolic.decomposition import cell_integrand
from kdv_dolfinx.symbolic.markers import (
    WAVENUMBER,
    Expr,
    Jet,
    Multiplied,
    depends_on_time,
    depends_on_x,
    fold,
    integrands,
    is_field,
    jets_of,
    leaves,
    nodes,
    operands,
)
from kdv_dolfinx.symbolic.operations import whole_power
from kdv_dolfinx.symbolic.weak_form import WeakForm

_KINKED = (classes.Abs, classes.Conditional, classes.MinValue, classes.MaxValue, classes.Sqrt)


class Unsuitable(Exception):
    """The Fourier basis cannot serve a problem. The message is a clause that says why."""


class Splitting:
    """A weak form's terms. It holds no number of a case.

    Attributes:
        linear: The coefficient of each test jet and operand in the terms that the exponential
            takes. An operand's place is among the fields and then their rates.
        unknowns: The places of the rates and the auxiliary fields, which the equations give.
        remainders: The factor of each test jet in `outputs`, a function of the jets in `inputs`.
        slopes: For an output and an input of one field, their places and the remainder's slope.
        degree: That of the remainders as polynomials in the inputs, or infinity.
        is_smooth: Whether they are smooth functions of the inputs.
        varies: Whether they depend on x itself.
        is_forced: Whether they may be nonzero where the fields are zero.
        jets: All that the linear terms, the inputs and the outputs hold.
        densities: The integrand of each invariant, a function of the jets in `density_inputs`.
    """

    def __init__(self, weak: WeakForm) -> None:
        self.fields = len(weak.file.fields)
        self.equations = len(weak.u)
        self.unknowns = weak.unknowns
        integrand = cell_integrand(weak.stated)
        self.linear: dict[tuple[Jet, Jet], Expr] = {}
        self.outputs: list[Jet] = []
        self.remainders: list[Expr] = []
        for test in jets_of([integrand], weak.v):
            terms, remainder = _split(partial(integrand, test.marker, test.order))
            for operand in jets_of(terms, weak.u + weak.u_t):
                self.linear[test, operand] = terms[operand.leaf]
            if not is_zero(remainder):
                self.outputs.append(test)
                self.remainders.append(remainder)
        self._check(weak)
        self.inputs = jets_of(self.remainders, weak.u)
        self.slopes = [
            (o, i, slope)
            for o, test in enumerate(self.outputs)
            for i, operand in enumerate(self.inputs)
            if test.field == operand.field
            and not is_zero(slope := partial(self.remainders[o], operand.marker, operand.order))
        ]
        self.degree = max((fold(part, _degree) for part in self.remainders), default=0)
        self.is_smooth = not any(map(_is_kink, nodes(self.remainders)))
        self.varies = depends_on_x(*self.remainders)
        self.is_forced = self.degree == math.inf or not all(
            is_zero(replaced(part, _zero_if_field)) for part in self.remainders
        )
        self.slopes_vary_in_time = depends_on_time(*(slope for _, _, slope in self.slopes))
        in_linear = (jet for pair in self.linear for jet in pair)
        self.jets = list(dict.fromkeys([*self.outputs, *self.inputs, *in_linear]))
        self.densities = list(map(cell_integrand, weak.invariants.values()))
        self.density_inputs = jets_of(self.densities, weak.u)

    def _check(self, weak: WeakForm) -> None:
        if any(operand.field >= self.equations + self.fields for _, operand in self.linear):
            raise Unsuitable("it holds the time derivative of an auxiliary field")
        if jets_of(self.remainders, weak.u_t):
            raise Unsuitable("its time derivatives have coefficients that are not constant")
        if jets_of(self.remainders, weak.u[self.fields :]):
            raise Unsuitable("its auxiliary fields have coefficients that are not constant")
        for form in (weak.stated, *weak.invariants.values()):
            if not all(map(vanishes_if_smooth, integrands(form, "interior_facet"))):
                raise Unsuitable("its terms over dS do not vanish for smooth functions")
            if any(map(_is_of_the_mesh, leaves(*integrands(form, "cell")))):
                raise Unsuitable("it holds a quantity of the mesh, such as the cells' width")
            for held in jets_of(integrands(form), weak.u + weak.u_t + weak.v):
                if not _has_constant_symbol(held.marker):
                    raise Unsuitable("the parameters in its Fourier multiplier are not constant")


splitting = functools.lru_cache(maxsize=64)(Splitting)


def _has_constant_symbol(marker: Expr) -> bool:
    if not isinstance(marker, Multiplied):
        return True
    symbol = substituted(marker.symbol, {WAVENUMBER: ONE})
    return is_constant(symbol) and _has_constant_symbol(marker.operand)


def _is_of_the_mesh(leaf: Expr) -> bool:
    terminal = leaf.ufl_operands[0] if isinstance(leaf, classes.Indexed) else leaf
    is_x = isinstance(terminal, classes.SpatialCoordinate)
    return isinstance(terminal, classes.GeometricQuantity) and not is_x


def _zero_if_field(leaf: Expr) -> Expr | None:
    return ZERO if is_field(leaf) else None


def holds_fields(expression: Expr) -> bool:
    return any(map(is_field, nodes([expression])))


def is_constant(expression: Expr) -> bool:
    return not (holds_fields(expression) or depends_on_x(expression) or depends_on_time(expression))


def _split(expression: Expr) -> tuple[dict[Expr, Expr], Expr]:
    """Return the constant coefficient of each jet, and what is left."""
    if is_field(expression):
        return {expression: ONE}, ZERO
    parts = operands(expression)
    if isinstance(expression, classes.Sum):
        (terms, first), (others, second) = map(_split, parts)
        merged = terms | {leaf: terms.get(leaf, ZERO) + value for leaf, value in others.items()}
        return merged, first + second
    if isinstance(expression, classes.Division) and is_constant(parts[1]):
        return _scaled(parts[0], 1 / parts[1])
    if isinstance(expression, classes.Product):
        for factor, other in (parts, parts[::-1]):
            if is_constant(factor):
                return _scaled(other, factor)
    return {}, expression


def _scaled(expression: Expr, factor: Expr) -> tuple[dict[Expr, Expr], Expr]:
    terms, remainder = _split(expression)
    return {leaf: factor * value for leaf, value in terms.items()}, factor * remainder


def _degree(node: Expr, inner: list[float]) -> float:
    """Return a node's degree in the fields, which is infinite unless it is a polynomial in them."""
    if not any(inner):
        return int(is_field(node))
    if isinstance(node, classes.Sum) or (isinstance(node, classes.Conditional) and not inner[0]):
        return max(inner)
    if isinstance(node, classes.Product) or (isinstance(node, classes.Division) and not inner[1]):
        return sum(inner)
    exponent = whole_power(node) or 0
    return exponent * inner[0] if exponent > 0 else math.inf


def _is_kink(node: Expr) -> bool:
    is_root = isinstance(node, classes.Power) and whole_power(node) is None
    if not (is_root or isinstance(node, _KINKED)):
        return False
    return holds_fields(node.ufl_operands[0] if isinstance(node, classes.Conditional) else node)
