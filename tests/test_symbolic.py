"""Expressions as compiled UFL, against NumPy and against derivatives known in closed form."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from numpy.polynomial import Polynomial
from scipy.special import ellipj
from ufl.checks import is_cellwise_constant

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import FUNCTIONS, parse
from kdv_dolfinx.fem.compilation import compile_form
from kdv_dolfinx.symbolic.formulas import Translator

TIME = 0.3


class Probe(Translator):
    """Evaluates UFL at any x, as an integral over the cell [0, 1] with one point in its middle."""

    def __init__(self):
        self.domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
        self.constant = ufl.Constant(self.domain, shape=(4096,))
        self.numbers = [0.0, TIME]
        self.x = ufl.SpatialCoordinate(self.domain)[0] - 0.5 + self.constant[0]
        self.t = ufl.variable(self.constant[1])
        self.variables = {"x": self.x, "t": self.t}

    def number(self, value):
        self.numbers.append(value)
        return self.constant[len(self.numbers) - 1]

    def translate(self, text):
        result = self(parsed(text))
        # UFL turns a constant's derivative into a zero without a mesh, which has no derivative.
        return result + self.number(0.0) * self.x if is_cellwise_constant(result) else result

    def form(self, expressions):
        element = basix.ufl.element("DG", "interval", 0, shape=(len(expressions),))
        test = ufl.TestFunction(ufl.FunctionSpace(self.domain, element))
        return ufl.dot(ufl.as_vector(expressions), test) * ufl.dx(degree=0), element

    def values(self, expressions, points):
        """Return a row for each expression."""
        form, element = self.form(expressions)
        mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
        constant = dolfinx.fem.Constant(mesh, np.zeros(4096))
        constant.value[: len(self.numbers)] = self.numbers
        space = dolfinx.fem.functionspace(mesh, element)
        bound = dolfinx.fem.create_form(
            compile_form(form), [space], mesh, {}, {}, {self.constant: constant}
        )
        columns = []
        for constant.value[0] in points:
            columns.append(dolfinx.fem.assemble_vector(bound).array.copy())
        return np.transpose(columns)


def parsed(text):
    return parse(text, where="exact.expression", variables=["x", "t"])


def derivatives(expression, highest=5):
    result = [expression]
    for _ in range(highest):
        result.append(result[-1].dx(0))
    return result


def assert_matches_numpy(texts, x):
    probe = Probe()
    values = probe.values([probe.translate(text) for text in texts], x)
    for text, row in zip(texts, values, strict=True):
        expected = parsed(text)(x=x, t=TIME)
        np.testing.assert_allclose(row, expected, rtol=1e-13, atol=1e-14, err_msg=text)


def test_every_function_matches_numpy():
    special = {"acosh": "x + 2", "arccosh": "x + 2", "where": "x > t, x, 2"}
    special |= dict.fromkeys(["log", "ln", "log10", "sqrt"], "x + 1")
    special |= dict.fromkeys(["atan2", "arctan2", "mod", "min", "max"], "x, t")
    special |= dict.fromkeys(["sn", "cn", "dn"], "9*x, 0.7")
    special |= dict.fromkeys(["ellipk", "ellipe"], "0.7")
    special["piecewise"] = "x < -0.5, 1, x < 0, x, x < 0.5, t, 4"
    texts = [f"{name}({special.get(name, 'x')})" for name in FUNCTIONS]
    assert_matches_numpy(texts, np.linspace(-0.95, 0.95, 8))


def test_operators_and_jumps_match_numpy():
    texts = [
        *("2 - x + 3 - t", "2/(x + 9)/3*t/4", "-x^2", "2^-x", "(x + 9)^t", "(x + 9)^-1.5", "x^0"),
        *("-1 < x <= 2", "x > 0 and not x == 2 or x < -2", "x != 0 and 1 < 2", "not x"),
        *("sign(x)", "heaviside(x)", "floor(x)", "ceil(x)", "floor(300000*x)", "mod(x, -2)"),
        *("(-1)^floor(x)", "mod(floor(x), 2) == 0", "where(x > 0, log(x), 1)", "where(0, 1/0, x)"),
    ]
    assert_matches_numpy(texts, np.array([-3, -2.5, -1, -0.25, 0, 0.25, 1, 2, 2.75]))


def test_long_sums_and_long_piecewise_definitions_stay_shallow():
    pieces = "".join(f"x < {k}, {k}, " for k in range(300))
    texts = ["+".join(["x"] * 2000), f"piecewise({pieces} -1)"]
    assert_matches_numpy(texts, np.array([-1, 17.5, 298.5, 400]))


def test_floor_is_nan_beyond_its_range():
    probe = Probe()
    assert np.isnan(probe.values([probe.translate("floor(x)")], [-2e6, 2e6])).all()


@pytest.mark.parametrize(
    ("text", "power", "factor"),
    [
        ("tanh(x - 2*t)", 0, [0, 1]),
        ("sech(x - 2*t)", 1, [1]),
        ("3/cosh(x - 2*t)^2", 2, [3]),
        ("(8*sech(x - 2*t)^2)^(1/3)", 2 / 3, [2]),
    ],
)
def test_solitary_waves_have_exact_derivatives_far_into_their_tails(text, power, factor):
    z = np.array([-1e4, -720, -360, -50, -1.5, 0, 0.25, 3, 20, 57, 100, 740, 1e4])
    probe = Probe()
    u = probe.translate(text)
    *in_x, in_t = probe.values([*derivatives(u), ufl.diff(u, probe.t)], z + 2 * TIME)
    # Each derivative is sech^power times a polynomial in tanh.
    envelope = (2 * np.exp(-abs(z)) / (1 + np.exp(-2 * abs(z)))) ** power
    polynomial, tanh = Polynomial(factor), Polynomial([0, 1])
    for row in in_x:
        np.testing.assert_allclose(row, envelope * polynomial(np.tanh(z)), atol=1e-11, rtol=0)
        polynomial = (1 - tanh**2) * polynomial.deriv() - power * tanh * polynomial
    np.testing.assert_allclose(in_t, -2 * in_x[1], atol=1e-14)


@pytest.mark.parametrize("m", [0, 1e-9, 0.5, 0.9, 0.999999, 1 - 1e-15, 1])
def test_jacobi_functions_and_their_derivatives(m):
    x = np.linspace(-45, 45, 61)
    probe = Probe()
    sn, cn, dn = (probe.translate(f"{name}(x, {m})") for name in ("sn", "cn", "dn"))
    values = probe.values([sn, dn, *derivatives(cn, 2)], x)
    s, c, d = (parsed(f"{name}(x, {m})")(x=x) for name in ("sn", "cn", "dn"))
    expected = [s, d, c, -s * d, (2 * m - 1) * c - 2 * m * c**3]
    np.testing.assert_allclose(values, expected, atol=1e-11 if 0 < 1 - m < 1e-9 else 1e-13, rtol=0)


def test_a_cnoidal_wave_solves_kdv_and_its_derivative():
    m, x = 0.9, np.linspace(-5, 5, 11)
    probe = Probe()
    u = probe.translate(f"12*{m}*cn(x - 4*(2*{m} - 1)*t, {m})^2")
    residual = ufl.diff(u, probe.t) + u * u.dx(0) + u.dx(0).dx(0).dx(0)
    wave, *residuals = probe.values([u, *derivatives(residual, 2)], x)
    np.testing.assert_allclose(wave, 12 * m * ellipj(x - 3.2 * TIME, m)[1] ** 2, atol=1e-12)
    np.testing.assert_allclose(residuals, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "at_minus_one", "at_four"),
    [
        ("7", [7, 0, 0, 0, 0, 0], [7, 0, 0, 0, 0, 0]),
        ("(x + 1)^2", [0, 0, 2, 0, 0, 0], [25, 10, 2, 0, 0, 0]),
        ("mod(x, 3)^2", [4, 4, 2, 0, 0, 0], [1, 2, 2, 0, 0, 0]),
        (
            "where(x > 0, x^1.5, x)",
            [-1, 1, 0, 0, 0, 0],
            [8, 3, 3 / 8, -3 / 64, 9 / 512, -45 / 4096],
        ),
    ],
)
def test_five_derivatives_of_constant_and_piecewise_expressions(text, at_minus_one, at_four):
    probe = Probe()
    values = probe.values([probe.x + d for d in derivatives(probe.translate(text))], [-1, 4])
    np.testing.assert_allclose((values - [-1, 4]).T, [at_minus_one, at_four], atol=1e-13)


def test_constant_parts_are_folded_and_exponents_stay_literal():
    probe = Probe()
    probe.translate("2*3*sin(x*sqrt(16)/8)^(1 + 1)")
    assert probe.numbers[2:] == [0.5, 6.0]


def test_the_form_does_not_depend_on_the_numbers():
    def signature(a, m):
        probe = Probe()
        u = probe.translate(f"{a}*cn(x - {a}*t, {m})^2 + where({a} > 0, mod(x, {a}), {m})")
        return probe.form([u])[0].signature()

    assert signature(0, 0) == signature(1, 1) == signature(-2.5, 0.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cn(x, t)", "Write a constant m"),
        ("ellipk(x)", "Write a constant m"),
        ("sn(x, 1.5)", "from 0 to 1"),
        ("x^(1/0)", "exponent is inf"),
    ],
)
def test_what_a_form_cannot_hold_is_refused(text, message):
    with pytest.raises(InputError, match=f"^exact.expression: .*{message}"):
        Probe().translate(text)
