"""A case's values for the parameters of its form."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.case.section import misplaced
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import Expression, parse
from kdv_dolfinx.expressions.tree import Call, Chain, Lookup, bound, evaluate, variables_in, walk
from kdv_dolfinx.symbolic.contract import FormFile

_LARGEST_INTEGER = 99
_SWITCHES = ("true", "false")
# The z at which a profile's features in x are sought, from a flume's depths to the ocean's.
_LEVELS = [-(4.0**power) for power in range(-2, 7)]
_parsed_default = functools.lru_cache(maxsize=256)(parse)


def read_coefficients(form: FormFile, given: Mapping[str, Expression]) -> dict[str, Expression]:
    """Return every parameter of the form, with the defaults of those not given."""
    known = ["form", *form.parameters, *form.integers]
    for name in given:
        if name not in known:
            raise misplaced(name, "[equation]", known)
    coefficients = {}
    for name, default in form.parameters.items():
        if default is None and name not in given:
            raise InputError(f"The form {form.path.stem} needs equation.{name}. Give it.")
        is_switch = isinstance(default, bool)
        expression = given.get(name) or _parsed_default(
            str(int(default) if is_switch else default),
            where=f"{form.path}: {name}",
            variables="xtz",
        )
        allowed = form.variables.get(name, "xt")
        if isinstance(lookup := expression.tree, Lookup) and lookup.table.name == expression.text:
            tables = {expression.text: lookup.table}  # its name alone takes the form's variables
            order = "xz" if allowed == "zx" and len(lookup.operands) == 2 else allowed or "xt"
            expression = parse(
                expression.text, where=expression.where, variables=order, tables=tables
            )
        coefficients[name] = expression
        if wrong := sorted(expression.names.difference(allowed)):
            remedy = f"an expression in {' and '.join(allowed)}" if allowed else "a number"
            raise InputError(f"equation.{name} depends on {wrong[0]}. Give {remedy}.")
        if is_switch and (expression.names or float(expression()) not in (0, 1)):
            raise InputError(f"equation.{name} is {expression.text}. Give true or false.")
        if not is_switch and expression.text in _SWITCHES:
            raise InputError(f"equation.{name} is {expression.text}. Give a number.")
        if not expression.names and not abs(float(expression())) < 1e300:
            raise InputError(f"equation.{name} = {expression.text} is not finite. Correct it.")
    return coefficients


def read_integers(form: FormFile, given: Mapping[str, Expression]) -> dict[str, int]:
    """Return every whole number that shapes the form."""
    integers = dict(form.integers)
    for name in integers.keys() & given.keys():
        value = (
            np.nan if given[name].names or given[name].text in _SWITCHES else float(given[name]())
        )
        if not (value.is_integer() and abs(value) <= _LARGEST_INTEGER):
            raise InputError(f"equation.{name} is {given[name].text}. Give a small whole number.")
        integers[name] = int(value)
    return integers


def as_callable(expression: Expression, variables: str) -> Callable[..., np.ndarray] | float:
    """Return a parameter as a NumPy function of its variables in order; a number if it has none."""

    def function(*arguments: ArrayLike) -> np.ndarray:
        return expression(**dict(zip(variables, arguments, strict="z" not in variables)))

    return function if variables else float(expression())


def at_x(expression: Expression, x: float) -> Expression:
    """Return a parameter as it is at one place."""
    return replace(
        expression, tree=bound(expression.tree, {"x": x}), names=expression.names - {"x"}
    )


def sampled_depth(profiles: Iterable[Expression], depths: np.ndarray) -> float:
    """Return the last of these rising depths down to which all tables in z have samples."""
    reach = depths[-1]
    for node in (node for profile in profiles for node in walk(profile.tree)):
        if isinstance(node, Lookup):
            for axis, operand in zip(node.table.axes, node.operands, strict=True):
                if variables_in(operand) == {"z"}:
                    sampled = depths[~axis.lacks(evaluate(operand, {"z": -depths}))]
                    reach = min(reach, sampled.max(initial=0))
    return float(reach)


def along_x(profiles: Iterable[Expression]) -> list[Expression]:
    """Return what shows the features in x of parameters in z: their parts in x, and some levels."""
    found = []
    for profile in (each for each in profiles if "x" in each.names):
        trees = [bound(profile.tree, {"z": z}) for z in _LEVELS]
        for node in walk(profile.tree):
            if isinstance(node, Call | Chain | Lookup) and "z" in variables_in(node):
                trees += [part for part in node.operands if variables_in(part) == {"x"}]
        found += [replace(profile, tree=tree, names=frozenset("x")) for tree in trees]
    return found
