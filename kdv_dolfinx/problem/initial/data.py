"""A case's initial data and exact solution, as functions of x and t for the form's fields."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kdv_dolfinx.case.builtin import builtin_forms
from kdv_dolfinx.case.source import Family, Formulas, Samples, Source
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.initial.one_way import one_way_family
from kdv_dolfinx.problem.initial.python_functions import PointFunction, field_values, with_time
from kdv_dolfinx.problem.initial.random_waves import random_family
from kdv_dolfinx.problem.initial.solitary import solitary_family
from kdv_dolfinx.readers.grids import implied_points
from kdv_dolfinx.readers.samples import samples_in_interval

Fields = Callable[[np.ndarray, float], np.ndarray]
"""Maps points and a time to values, indexed by field and point."""


def as_samples(
    source: Samples, equation: Equation, interval: tuple[float, float], periodic: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return x, ascending within the interval, and a row of values for each field."""
    if (values := source.bare(equation.fields)) is not None:
        if len(values) != len(equation.fields):
            raise InputError(
                f"The initial data has {len(values)} rows of values. Give one for each of the "
                f"fields ({', '.join(equation.fields)}), or a tuple (x, values)."
            )
        source = replace(source, given=(implied_points(values, interval, periodic), values))
    return samples_in_interval(source.read(equation.fields), interval, source.reading)


def as_function(source: Source, equation: Equation, where: str) -> Fields:
    """Return formulas, a family or a Python function as `Fields`."""
    if isinstance(source, Formulas):
        expressions = equation.in_field_order(source)
        return lambda x, t: np.array([expression(x=x, t=t) for expression in expressions])
    count = len(equation.fields)
    if isinstance(source, Family):
        function = _family(source, equation)
        what = f"{where} family"
        if not is_users_code(source, equation):
            return functools.partial(field_values, function, count, what)
    else:
        assert callable(source)
        function = with_time(source)
        what = f"{where} function"
    return PointFunction(function, count, what, equation.case.domain.interval)


def is_users_code(source: Source | None, equation: Equation) -> bool:
    """Return whether data comes from Python code of which nothing is known."""
    if not isinstance(source, Family):
        return callable(source)
    return source.name == "one_way" or equation.form.path not in builtin_forms().values()


def _family(family: Family, equation: Equation) -> Callable[[np.ndarray, float], Any]:
    form = equation.form
    families = {
        "solitary": solitary_family(equation.case),
        "random": random_family(len(equation.fields)),
        "one_way": one_way_family(equation),
        **form.solutions,
    }
    if family.name not in families:
        raise unknown_name(f"family of {form.path.stem}:", family.name, families)
    function = families[family.name]
    accepted = dict(list(inspect.signature(function).parameters.items())[3:])
    for name in family.arguments:
        if name not in accepted:
            raise unknown_name(f"parameter of {family.name}:", name, accepted)
    for name, parameter in accepted.items():
        if parameter.default is parameter.empty and name not in family.arguments:
            raise InputError(f"The family {family.name} needs {name}. Add it to the table.")
    p = equation.numeric_parameters()
    return lambda x, t: function(x, t, p, **family.arguments)
