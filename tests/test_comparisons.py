"""In a form, Python's comparisons are about values: they work, or are refused with the remedy."""

from types import SimpleNamespace

import ffcx
import numpy as np
import pytest
import ufl
from ufl import dx

from kdv_dolfinx import InputError
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.fem.compilation import compile_form
from kdv_dolfinx.problem.equation import Equation


def term_values(term, **parameters):
    """The values of a term in u and p, where u is -1, 0 and 2."""
    form = SimpleNamespace(
        residual=lambda u, u_t, v, p: (u_t + term(u, p)) * v * dx, parameters={"a": 1, "b": 4}
    )
    case = {"form": form, "interval": [0, 1], "initial": 0, "end": 1} | parameters
    equation = Equation(load_case({}, keyword_changes(case)))
    weak = equation.weak
    return equation.evaluate(weak.strong, 0, 0, {weak.u[0]: np.array([-1, 0, 2])})[0].tolist()


@pytest.mark.parametrize(
    "test",
    [
        lambda p: ufl.sqrt(p.a) == 1,
        lambda p: ufl.exp(p.a - 4) != 1,
        lambda p: ufl.sqrt(p.b) == 2 * p.a,
        lambda p: ufl.sin(p.a) > 0,
        lambda p: not ufl.ln(p.a),
        lambda p: ufl.And(ufl.eq(p.a, 1), p.b > 0),
    ],
)
def test_python_branches_on_any_function_of_numbers(test):
    def term(u, p):
        return 3 * u if test(p) else u

    assert term_values(term, a=1) == [-3, 0, 6]
    assert term_values(term, a=4) == [-1, 0, 2]


@pytest.mark.parametrize(
    ("term", "right"),
    [
        (lambda u, p: ufl.conditional(u == 0, 5, u), [-1, 5, 2]),
        (lambda u, p: ufl.conditional(u != 0, 1 / u, 0), [-1, 0, 0.5]),
        (lambda u, p: ufl.conditional(2 * u == p.b, p.a, p.b), [4, 4, 1]),
        (lambda u, p: (u == 0) * p.b, [0, 4, 0]),
    ],
)
def test_a_comparison_of_a_field_is_a_condition(term, right):
    assert term_values(term) == right


@pytest.mark.parametrize(
    "test", [lambda u: u == 0, lambda u: u != 0, lambda u: u.dx(0) == 1, lambda u: u > 0]
)
def test_python_cannot_branch_on_a_field(test):
    with pytest.raises(InputError, match=r"line \d+: .*cannot branch on a field.*ufl.conditional"):
        term_values(lambda u, p: u if test(u) else 2 * u)
    assert (ufl.sqrt(ufl.variable(ufl.as_ufl(2))) == 0) is False  # UFL is left as it was


def test_another_ffcx_is_refused(monkeypatch):
    monkeypatch.setattr(ffcx, "__version__", "0.12.0")
    with pytest.raises(InputError, match=r"FFCx 0.12.0 is installed. Install version 0.11"):
        compile_form(None)
