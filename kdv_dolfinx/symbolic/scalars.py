"""Lower any UFL on an interval to scalar expressions in jets, with every derivative carried out.

So `div(grad(u))`, `u.dx(0, 0)` and `u.dx(i).dx(i)` all become the same leaf.
"""

import functools
import operator
from collections.abc import Mapping

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.corealg.traversal import unique_pre_traversal

from kdv_dolfinx.symbolic import calculus, markers
from kdv_dolfinx.symbolic.markers import Expr, Marker, Multiplied, TableValue

type Component = tuple[int, ...]
type Indices = Mapping[int, int]

_COMPOUND = classes.CompoundTensorOperator | classes.CompoundDerivative


def scalar(expression: Expr, definitions: Mapping[Expr, Expr] | None = None) -> Expr:
    """Return a UFL scalar in the normal form that `calculus` and `Evaluator` take.

    `definitions` gives what to put in the place of terminals; for a vector, a tuple.
    """
    given = ufl.as_ufl(expression)
    kinds = set(map(type, unique_pre_traversal(given))) - {classes.Grad}
    if any(issubclass(kind, _COMPOUND) for kind in kinds):  # lowering is slow on its first use
        given = apply_algebra_lowering(given)
    return _Lowering(definitions or {}).of(given, (), {})


def scalar_form(form: ufl.Form, definitions: Mapping[Expr, Expr] | None = None) -> ufl.Form:
    """Return a form with `scalar` integrands."""
    return with_integrands(form, [scalar(i.integrand(), definitions) for i in form.integrals()])


def with_integrands(form: ufl.Form, integrands: list[Expr]) -> ufl.Form:
    """Return a form with other integrands, less those that are zero."""
    pairs = zip(form.integrals(), integrands, strict=True)
    return ufl.Form([old.reconstruct(new) for old, new in pairs if not calculus.is_zero(new)])


class _Lowering:
    def __init__(self, definitions: Mapping[Expr, Expr]) -> None:
        self._definitions = definitions
        self._known: dict[object, Expr] = {}

    def of(self, node: Expr, component: Component, indices: Indices) -> Expr:
        """Return one component of a node, at the given values of its free indices."""
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        key = id(node), component, tuple(indices[count] for count in free)
        if key not in self._known:
            self._known[key] = self._lower(node, component, indices)
        return self._known[key]

    def _lower(self, node: Expr, component: Component, indices: Indices) -> Expr:
        if node._ufl_is_terminal_:
            return self._terminal(node, component)
        first, last = node.ufl_operands[0], node.ufl_operands[-1]
        match node:
            case classes.Indexed():
                fixed = classes.FixedIndex
                place = (int(i) if isinstance(i, fixed) else indices[i.count()] for i in last)
                return self.of(first, tuple(place), indices)
            case classes.ComponentTensor():
                bound = {i.count(): value for i, value in zip(last, component, strict=True)}
                return self.of(first, (), {**indices, **bound})
            case classes.IndexSum():
                values = ({**indices, last[0].count(): k} for k in range(node.dimension()))
                return sum(self.of(first, component, each) for each in values)
            case classes.ListTensor():
                return self.of(node.ufl_operands[component[0]], component[1:], indices)
            case classes.Variable() if last in self._definitions:
                return self._terminal(last, component)
            case classes.Variable() | classes.Conj() | classes.Real():
                return self.of(first, component, indices)
            case classes.Imag():
                return calculus.ZERO
            case classes.Grad():
                return calculus.derivative(self.of(first, component[:-1], indices))
            case classes.CoefficientDerivative():
                return self._variation(node, component, indices)
            case classes.VariableDerivative():
                return self._by_variable(first, last, component, indices)
        parts = [self.of(p, component if p.ufl_shape else (), indices) for p in node.ufl_operands]
        return calculus.rebuilt(node, parts)

    def _terminal(self, node: Expr, component: Component) -> Expr:
        if isinstance(node, classes.Zero):
            return calculus.ZERO
        if node in self._definitions:
            return functools.reduce(operator.getitem, component, self._definitions[node])
        if isinstance(node, TableValue):
            arguments = (scalar(argument, self._definitions) for argument in node.arguments)
            return markers.table_value(node.slot, node.order, *arguments)
        if isinstance(node, Multiplied):
            operand = self._terminal(node.operand, ())
            return markers.multiplied(scalar(node.symbol, self._definitions), operand)
        return ufl.as_ufl(node[component]) if component else node

    def _variation(self, node: Expr, component: Component, indices: Indices) -> Expr:
        """Carry out ufl.derivative, in any direction, such as v.dx(0)."""
        integrand, functions, directions, _ = node.ufl_operands
        pairs = zip(functions.ufl_operands, directions.ufl_operands, strict=True)
        changes = {
            self.of(function, place, {}): self.of(direction, place, {})
            for function, direction in pairs
            for place in np.ndindex(function.ufl_shape)
        }
        return calculus.variation(self.of(integrand, component, indices), changes)

    def _by_variable(self, f: Expr, variable: Expr, component: Component, indices: Indices) -> Expr:
        """Carry out ufl.diff."""
        own = component[: len(f.ufl_shape)]
        place = component[len(f.ufl_shape) :]
        value = self.of(variable, place, indices)
        if markers.number_index(value) == 0:
            return calculus.time_derivative(self.of(f, own, indices))
        if not isinstance(variable, classes.Variable):
            return calculus.partial(self.of(f, own, indices), value)
        stand_in = Marker()
        components = np.empty(variable.ufl_shape, object)
        for at in np.ndindex(variable.ufl_shape):
            components[at] = stand_in if at == place else self.of(variable, at, indices)
        lowering = _Lowering({**self._definitions, variable.label(): components.tolist()})
        slope = calculus.partial(lowering.of(f, own, indices), stand_in)
        return calculus.substituted(slope, {stand_in: value})
