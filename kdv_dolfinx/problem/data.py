"""A case's initial data and exact solution, as functions of x and t for the form's fields."""

import inspect
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from kdv_dolfinx.case.source import Family, Formulas, SampleArrays, SampleFile, Source
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.readers.tables import clean_samples, read_samples

Fields = Callable[[np.ndarray, float], np.ndarray]
"""Maps points and a time to values, indexed by field and point."""


def as_samples(
    source: SampleFile | SampleArrays, equation: Equation, interval: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return x, ascending within the interval, and a row of values for each field."""
    if isinstance(source, SampleFile):
        return read_samples(source.path, source.columns, equation.fields, interval, source.reading)
    x = source.x
    if x is None:
        try:
            x = np.linspace(*interval, np.shape(source.values)[-1], endpoint=False)
        except (IndexError, ValueError):
            raise InputError("Give the initial data as values, or as a pair (x, values).") from None
    x, values = clean_samples(x, source.values, interval, source.reading, source="The initial data")
    if len(values) != len(equation.fields):
        raise InputError(
            f"The initial data has {len(values)} rows of values. Give one for each of the fields "
            f"({', '.join(equation.fields)}), or a tuple (x, values)."
        )
    return x, values


def as_function(source: Source, equation: Equation, where: str) -> Fields:
    """Return formulas, a family or a Python function as `Fields`."""
    if isinstance(source, Formulas):
        expressions = equation.in_field_order(source)
        return lambda x, t: np.array([expression(x=x, t=t) for expression in expressions])
    if isinstance(source, Family):
        return _checked(_family(source, equation), len(equation.fields), f"{where} family")
    assert callable(source)
    function = source if _takes_time(source, where) else lambda x, _: source(x)
    return _checked(function, len(equation.fields), f"{where} function")


def _takes_time(function: Callable[..., Any], where: str) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == 2
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    required = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    return required == 2 or (len(parameters) > 1 and parameters[1].name in ("t", "time"))


def _family(family: Family, equation: Equation) -> Callable[[np.ndarray, float], Any]:
    form = equation.form
    if family.name not in form.solutions:
        raise unknown_name(f"family of {form.path.stem}:", family.name, form.solutions)
    function = form.solutions[family.name]
    accepted = dict(list(inspect.signature(function).parameters.items())[3:])
    for name in family.arguments:
        if name not in accepted:
            raise unknown_name(f"parameter of {family.name}:", name, accepted)
    for name, parameter in accepted.items():
        if parameter.default is parameter.empty and name not in family.arguments:
            raise InputError(f"The family {family.name} needs {name}. Add it to the table.")
    p = equation.numeric_parameters()
    return lambda x, t: function(x, t, p, **family.arguments)


def _checked(function: Callable[[np.ndarray, float], Any], count: int, what: str) -> Fields:
    def fields(x: np.ndarray, t: float) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                values = function(x.copy(), t)
        except InputError as error:
            raise InputError(f"The {what}: {error}") from None
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            raise InputError(
                f"The {what} raised {type(error).__name__}: {error} ({frame.filename}, line "
                f"{frame.lineno}). It must take a NumPy array of points and return their values."
            ) from error
        try:
            rows = [values] if count == 1 and np.ndim(values) < 2 else list(values)
            result = np.array([np.broadcast_to(row, x.shape) for row in rows])
            if len(result) == count:
                return result.astype(float, casting="same_kind")
        except (TypeError, ValueError):
            pass
        raise InputError(f"The {what} must return {count} real array(s), each shaped like x.")

    return fields
