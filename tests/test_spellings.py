"""Forms and functions as FEniCS users write them."""

import math
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from scipy import special
from ufl import avg, div, dS, dx, grad, inner, jump

from kdv_dolfinx import InputError, solve
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.symbolic.calculus import vanishes
from kdv_dolfinx.symbolic.markers import ELEMENT, integrands, jet
from kdv_dolfinx.symbolic.operations import estimated_degree

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")

DEMOS = Path(__file__).parent / "demo_forms"
CASE = {"interval": [0, "2*pi"], "cells": 32, "degree": 3, "end": 0.5, "step": 0.025, "frames": 2}
CASE |= {"scheme": "radau", "stages": 3}


def form(residual, **declarations):
    return SimpleNamespace(residual=residual, **declarations)


def case(stated, **equation):
    tables = {"domain": {"interval": [0, 1]}, "initial": {"expression": "0"}, "time": {"end": 1}}
    return load_case(tables | {"equation": {"form": stated, **equation}})


def d(f, order):
    return f.dx(*[0] * order) if order else f


SLOPES = [
    lambda f: f.dx(0),
    lambda f: ufl.Dx(f, 0),
    lambda f: grad(f)[0],
    lambda f: div(ufl.as_vector([f])),
    lambda f: ufl.dot(ufl.as_vector([1.0]), ufl.nabla_grad(f)),
]


def spelling(seed):
    """u_t - u_xxt / 4 + u u_x + b u_xxx + u_xxxx / 8, with its derivatives put anywhere."""

    def residual(u, u_t, v, p):
        draw = random.Random(seed)

        def slope(f, order):
            for _ in range(order):
                f = draw.choice(SLOPES)(f)
            return f

        def term(f, order):
            moved = draw.randint(0, order)
            product = draw.choice([inner, lambda a, b: a * b])
            return (-1) ** moved * product(slope(f, order - moved), slope(v, moved)) * dx

        convective = draw.choice(
            [
                u * slope(u, 1) * v * dx,
                term(u**2 / 2, 1),
                -ufl.derivative(u**3 / 6 * dx, u, slope(v, 1)),
            ]
        )
        return term(u_t, 0) - term(u_t / 4, 2) + convective + term(p.b * u, 3) + term(u / 8, 4)

    return form(residual, parameters={"b": 0.7})


@pytest.mark.parametrize("seed", range(25))
def test_every_spelling_states_the_same_pde_within_the_elements_reach(seed):
    equation = Equation(case(spelling(seed)))
    (u,), (u_t,), b = equation.weak.u, equation.weak.u_t, equation.p.b
    pde = u_t - jet(u_t, 2) / 4 + u * jet(u, 1) + b * jet(u, 3) + jet(u, 4) / 8
    assert vanishes(equation.weak.strong[0] - pde)
    assert not vanishes(equation.weak.strong[0] - pde - jet(u, 1))
    assert "grad(grad(grad" not in str(equation.residual)
    assert not equation.has_facets


def test_equivalent_spellings_give_the_same_solution():
    first, *others = (solve(form=spelling(seed), initial="sin(x)", **CASE).u for seed in range(4))
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-9)


def strong_kdv(u, u_t, v, p):
    return (u_t + u * u.dx(0) + div(grad(u)).dx(0)) * v * dx


def test_the_pde_as_it_stands_is_the_built_in_form():
    stated = solve(form=form(strong_kdv), initial="sin(x)", **CASE)
    np.testing.assert_allclose(stated.u, solve(initial="sin(x)", **CASE).u, atol=1e-9)


@pytest.mark.parametrize(
    ("continuity", "order", "degree", "rate"), [("C0", 3, 1, 2), ("C1", 5, 2, 2), ("DG", 1, 2, 3)]
)
def test_one_derivative_too_many_gets_a_central_flux(continuity, order, degree, rate):
    airy = form(lambda u, u_t, v, p: (u_t + d(u, order)) * v * dx, fields={"u": continuity})
    exact = f"sin(x - {(-1) ** (order // 2)}*t)"
    coarse, fine = (
        solve(form=airy, exact=exact, **CASE | {"degree": degree, "cells": cells}).error
        for cells in (64, 128)
    )
    assert np.log2(coarse / fine) == pytest.approx(rate, abs=0.25)


def test_a_nonlinear_flux_is_recognised():
    """(u_xx^3)_xx holds u_xxx^2, which cancels only when the whole flux is moved."""
    stated = form(lambda u, u_t, v, p: (u_t + d(d(u, 2) ** 3, 2)) * v * dx)
    equation = Equation(case(stated))
    (u,), (u_t,), (v,) = equation.weak.u, equation.weak.u_t, equation.weak.v
    (integral,) = equation.residual.integrals()
    assert vanishes(integral.integrand() - u_t * v - jet(u, 2) ** 3 * jet(v, 2))


@pytest.mark.parametrize(
    ("term", "continuity", "message"),
    [
        (lambda u, v: d(u, 6) * v, "C1", "u_xxxx against v_xx.*auxiliary.*fourier"),
        (lambda u, v: d(u, 2) * d(v, 2), "C0", 'u_xxx against v_x.*"C1"'),
        (lambda u, v: d(u, 2) * v, "DG", 'u_xx against v.*"C1"'),
        (lambda u, v: d(u, 3) ** 2 * v, "C1", "u_xxx in a term that cannot be integrated"),
    ],
)
def test_a_derivative_beyond_the_elements_is_refused_by_name(term, continuity, message):
    stated = form(lambda u, u_t, v, p: (u_t * v + term(u, v)) * dx, fields={"u": continuity})
    with pytest.raises(InputError, match=message):
        solve(form=stated, initial="sin(x)", **CASE)


def test_a_derivative_above_the_degree_is_refused():
    with pytest.raises(InputError, match=r"u_xx, which vanishes .*degree to 2 or more"):
        solve(form=DEMOS / "biharmonic.py", initial="sin(x)", **CASE | {"degree": 1})


def test_fluxes_and_stabilisations_of_the_form_stay_as_they_are():
    def streamline(u, u_t, v, p):
        h = ufl.CellDiameter(ufl.domain.extract_unique_domain(u))
        galerkin = (u_t + u.dx(0)) * v + u.dx(0) * v.dx(0)
        return (galerkin + h / 2 * (u_t + u.dx(0) - d(u, 2)) * v.dx(0)) * dx

    own = ["kdv", "kawahara", "kdv_ldg", "kdv_mixed", DEMOS / "biharmonic.py", DEMOS / "upwind.py"]
    for stated in [*own, form(streamline, fields={"u": "C0"})]:
        equation = Equation(case(stated))
        assert equation.residual is equation.weak.stated


def test_a_penalty_does_not_pass_for_a_flux():
    def penalised(u, u_t, v, p):
        return strong_kdv(u, u_t, v, p) + jump(d(u, 2)) * jump(d(v, 2)) * dS

    def with_flux(u, u_t, v, p):
        return strong_kdv(u, u_t, v, p) - jump(d(u, 2)) * avg(v) * dS

    assert "grad(grad(grad" not in str(Equation(case(form(penalised))).residual)
    assert "grad(grad(grad" in str(Equation(case(form(with_flux))).residual)


@pytest.mark.parametrize(
    ("name", "exact", "changes", "most"),
    [
        ("burgers", "0.5*exp(-t/2)*sin(x)/(1 + 0.5*exp(-t/2)*cos(x))", {}, 1e-5),
        ("cahn_hilliard", "1e-4*exp(t/2)*sin(x)", {}, 1e-5),
        ("camassa_holm", "1 + 1e-5*sin(x - 2*t)", {}, 1e-9),
        ("upwind", "sin(x + sin(x)/2 - t)", {}, 1e-4),
        ("biharmonic", "exp(-t)*sin(x)", {}, 1e-5),
        ("schroedinger", ["sech(x)*cos(t)", "sech(x)*sin(t)"], {"interval": [-16, 16]}, 1e-4),
    ],
)
def test_equations_in_the_style_of_the_public_demos(name, exact, changes, most):
    cells = {"cells": 96} if changes else {}
    solution = solve(
        form=DEMOS / f"{name}.py", exact={"expression": exact}, **CASE | changes | cells
    )
    assert solution.error < most


def test_a_system_is_still_sliced_and_unpacked():
    def residual(u, u_t, v, p):
        (a,), b = u[:1], u[-1]
        return sum(f * g for f, g in zip(u_t, v, strict=True)) * dx + (b * v[0] - a * v[1]) * dx

    weak = Equation(case(form(residual, fields={"a": "C0", "b": "C0"}))).weak
    assert vanishes(weak.strong[1] - weak.u_t[1] + weak.u[0])


def test_coordinates_and_derivatives_of_parameters():
    def residual(u, u_t, v, p):
        return (u_t + p.x[0] + d(p.a, 2) + ufl.diff(p.a, p.t) + d(p.b, 2)) * v * dx

    equation = Equation(case(form(residual, parameters={"a": "x^3*t", "b": 2})))
    assert equation.evaluate(equation.weak.strong, 2.0, 3.0)[0] == pytest.approx(2 + 36 + 8)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda u: ufl.Constant(1.0), "plain number in place of Constant"),
        (lambda u: ufl.SpatialCoordinate(u.function_space.mesh)[0], r"p\.x is the coordinate"),
        (lambda u: math.sin(u), "Take functions such as sin from ufl"),
        (lambda u: np.fft.fft(u), r"p\.multiplier"),
        (lambda u: ufl.TrialFunction(u.ufl_function_space()), "trial or test function"),
    ],
)
def test_what_cannot_work_gets_a_remedy(term, message):
    with pytest.raises(InputError, match=message):
        Equation(case(form(lambda u, u_t, v, p: (u_t + term(u)) * v * dx)))


def by_vector(u):
    w = ufl.variable(ufl.as_vector([u, u**2]))
    slopes = ufl.diff(w[0] ** 2 * w[1], w)
    return slopes[0] + 10 * slopes[1]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (by_vector, lambda u: 2 * u**3 + 10 * u**2),
        (lambda u: ufl.max_value(u, 2 * u).dx(0), lambda u: np.where(u > 0, 2, 1)),
        (lambda u: ufl.min_value(u, 2 * u).dx(0), lambda u: np.where(u > 0, 1, 2)),
        (lambda u: ufl.atan2(u, 2).dx(0), lambda u: 2 / (4 + u**2)),
        (lambda u: ufl.erf(u).dx(0), lambda u: 2 * np.exp(-(u**2)) / np.sqrt(np.pi)),
        (lambda u: ufl.bessel_J(0, u).dx(0), lambda u: -special.j1(u)),
    ],
)
def test_derivatives_of_functions(term, expected):
    equation = Equation(case(form(lambda u, u_t, v, p: (u_t + term(u)) * v * dx)))
    (u,) = equation.weak.u
    values = np.array([-1.5, 0.5, 2.0])
    found = equation.evaluate(equation.weak.strong, 0, 0, {u: values, jet(u, 1): 1.0})
    np.testing.assert_allclose(found[0], expected(values))


@pytest.mark.parametrize(
    ("term", "is_linear"),
    [
        (lambda u, v: v / (1 + u**2) + u * v.dx(0), True),
        (lambda u, v: ufl.conditional(u > 0, v, 0), True),
        (lambda u, v: ufl.conditional(u > 0, v, 2 * v.dx(0)), True),
        (lambda u, v: ufl.conditional(u > 0, v, 1), False),
        (lambda u, v: ufl.conditional(v > 0, v, 0), False),
        (lambda u, v: u * (v + 1), False),
        (lambda u, v: v * v / v, False),
        (lambda u, v: abs(v), False),
        (lambda u, v: ufl.max_value(v, 0), False),
    ],
)
def test_a_residual_is_linear_in_v(term, is_linear):
    stated = case(form(lambda u, u_t, v, p: (u_t * v + term(u, v)) * dx))
    if is_linear:
        assert Equation(stated).fields == ["u"]
    else:
        with pytest.raises(InputError, match="must be linear in v"):
            Equation(stated)


@pytest.mark.parametrize(
    "term",
    [
        lambda u, p: u**3 * u.dx(0) + p.x * d(u, 2),
        lambda u, p: u / (1 + u**2) + p.x**9,
        lambda u, p: ufl.sqrt(abs(u)) * ufl.sin(p.t) * ufl.atan2(u, p.x),
        lambda u, p: abs(u) ** 1.5 * u**-2 * ufl.bessel_J(0, p.x),
        lambda u, p: ufl.conditional(u**4 > 0, u, 1) * ufl.max_value(p.x, u.dx(0)),
    ],
)
def test_the_degree_is_estimated_as_ufl_does(term):
    weak = Equation(case(form(lambda u, u_t, v, p: (u_t + term(u, p)) * v * dx))).weak
    (integrand,) = integrands(weak.stated)
    expected = ufl.algorithms.estimate_total_polynomial_degree(integrand)
    assert estimated_degree(integrand, ELEMENT.degree) == expected


def switched(test):
    def residual(u, u_t, v, p):
        return (u_t + (2 * u if test(p) else 0)) * v * dx

    return form(residual, parameters={"a": 0, "b": 1})


@pytest.mark.parametrize(
    "test",
    [
        lambda p: p.a == 1,
        lambda p: p.a != 0,
        lambda p: p.a,
        lambda p: p.a > 0.5,
        lambda p: p.a in (1, 2),
        lambda p: p.a == p.b,
        lambda p: abs(1 - 2 * p.a * p.b - 1) >= 2,
    ],
)
def test_python_branches_on_a_number_and_refuses_a_function(test):
    for value in (0, 1, 0):
        weak = Equation(case(switched(test), a=value)).weak
        assert vanishes(weak.strong[0] - weak.u_t[0] - 2 * value * weak.u[0])
    with pytest.raises(InputError, match=r"cannot branch on .*p\.a, which varies"):
        Equation(case(switched(test), a="x > 0.5"))


def test_a_term_that_is_skipped_at_zero_may_vary():
    def residual(u, u_t, v, p):
        side = ufl.conditional(p.a > 0, p.a, p.b)
        return (u_t + (side if p.a != 0 else 0)) * v * dx

    stated = form(residual, parameters={"a": 0, "b": 5})
    equation = Equation(case(stated, a="x - 1"))
    assert equation.evaluate(equation.weak.strong, np.array([0.0, 3.0]), 0).tolist() == [[5, 2]]
    assert Equation(case(stated, a=1)).weak is Equation(case(stated, a=5)).weak


@pytest.mark.parametrize("root", [lambda u: abs(u) ** 0.5, lambda u: ufl.sqrt(ufl.max_value(u, 0))])
def test_a_root_at_zero(root):
    """From rest, the forcing makes u = t (1 + sin(x))^2 / 4, which touches 0 at all times."""

    def residual(u, u_t, v, p):
        return (u_t + root(u) * u.dx(0) + d(u, 3) - p.forcing) * v * dx

    s, c = "(1 + sin(x))", "cos(x)"
    forcing = f"{s}^2/4 + abs(t)^1.5*{s}^2*{c}/4 - t*({c}/2 + sin(2*x))"
    stated = form(residual, parameters={"forcing": forcing})
    assert solve(form=stated, exact=f"t*{s}^2/4", **CASE).error < 2e-4


@pytest.mark.parametrize("height", [1.2, -1.2])
def test_schamels_solitary_wave(height):
    wave = {"family": "soliton", "height": height}
    changes = {"interval": [-30, 30], "cells": 128, "end": 2, "step": 0.1, "dispersion": 0.6}
    assert solve(form="schamel", exact=wave, advection=0.3, **CASE | changes).error < 2e-5


def initial_values(initial, x, stated="kdv"):
    tables = {"domain": {"interval": [-20, 20]}, "time": {"end": 1}, "equation": {"form": stated}}
    return Problem(load_case(tables | {"initial": initial})).initial(x)


def dolfinx_style(x):
    values = np.zeros(x.shape[1])
    values[abs(x[0]) < 2] = 1
    return values


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: np.exp(-(x[0] ** 2)), [1, np.exp(-9)]),
        (lambda x: np.maximum(0, 1 - x[0] ** 2), [1, 0]),
        (dolfinx_style, [1, 0]),
        (lambda x: np.cos(x)[:, None], [1, np.cos(3)]),
        (lambda x: 2.0, [2, 2]),
    ],
)
def test_python_functions_in_either_convention(function, expected):
    values = initial_values({"function": function}, np.array([0.0, 3.0]))
    np.testing.assert_allclose(values, [expected], atol=1e-10)


def test_an_exact_solution_that_starts_level_in_dolfinx_convention():
    stated = form(lambda u, u_t, v, p: (u_t - ufl.sin(p.x[0])) * v * dx)
    assert solve(form=stated, exact=lambda x, t: t * np.sin(x[0]), **CASE).error < 1e-5


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.exp(-((x - (x[0] + x[-1]) / 2) ** 2)),
        lambda x: np.sin(2 * np.pi * np.arange(len(x)) / len(x)),
        lambda x: np.exp(-(x**2)) - np.exp(-(x**2)).mean(),
        lambda x: np.gradient(np.exp(-(x**2))),
    ],
)
def test_a_function_of_the_whole_grid_is_refused(function):
    with pytest.raises(InputError, match="depending on the other points"):
        initial_values({"function": function}, np.zeros(1))


def test_a_column_is_that_many_samples():
    x = np.linspace(-20, 20, 64, endpoint=False)[:, None]
    for initial in (np.sin(np.pi * x / 20), (x, np.sin(np.pi * x / 20))):
        solution = solve(initial=initial, **CASE | {"interval": [-20, 20], "end": 0.025})
        np.testing.assert_allclose(solution.u[0], np.sin(np.pi * solution.x / 20), atol=1e-5)


def test_expressions_as_in_fenics():
    values = initial_values({"expression": "pow(x[0], 2)"}, np.array([3.0]))
    assert values[0] == pytest.approx(9)
    with pytest.raises(InputError, match=r"sin\(x\)/x and sin\(pi\*x\)/\(pi\*x\)"):
        initial_values({"expression": "sinc(x)"}, np.zeros(1))
    with pytest.raises(InputError, match="x has one component"):
        initial_values({"expression": "x[1]"}, np.zeros(1))


def test_helpers_that_share_a_name_with_a_hook_are_left_alone():
    helpers = {"variables": ["u"], "functions": {}, "check": lambda value: 1 / 0, "doubts": 3}
    assert not Equation(case(form(strong_kdv, **helpers))).has_doubts
