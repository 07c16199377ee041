"""Parsing and evaluating expressions."""

import math
import operator
import pickle
import random

import numpy as np
import pytest

from kdv_dolfinx import limits
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.expressions.expression import FUNCTIONS, RESERVED, number, parse

pytestmark = pytest.mark.filterwarnings("error")


def parsed(text):
    return parse(text, where="initial.expression", variables=["x", "t"], constants={"k": 3})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *[("1 + 2*3", 7), ("8/4/2", 1), ("8 - 4 - 2", 2), ("2*[x + 1]", 6), ("k*x\n + 1", 7)],
        *[("-x^2", -4), ("2^3^2", 512), ("2**3**2", 512), ("2^-x*4", 1), ("1 - -+x", 3)],
        *[("1e-3", 0.001), ("1D-3", 0.001), (".5 + 5.", 5.5), ("007", 7), ("2*e", 2 * math.e)],
        *[("\N{MINUS SIGN}π", -math.pi), ("x² \N{MULTIPLICATION SIGN} 3", 12), ("x ≤ 2", 1)],
        *[("1 < x < 3", 1), ("3 > x > 1", 1), ("1 < x < 2", 0), ("(x > 1) + (x > 0)", 2)],
        *[("x > 1 & x < 3", 1), ("1 or 1 and 0", 1), ("not x > 3", 1), ("-(x == 2)", -1)],
        *[("piecewise(x < 1, 5, x < 3, 6, x < 4, 7, 8)", 6), ("piecewise(0, 1, 0, 2, 3)", 3)],
        *[("where(x > 0, 1, log(-x))", 1), ("where(x < 0, 1/0, 4)", 4), ("heaviside(0)", 0.5)],
        *[("min(3, x, 4)", 2), ("max(1, x)", 2), ("mod(-1, 3)", 2), ("cbrt(-8)", -2)],
        *[("floor(-1.5)", -2), ("ceil(-1.5)", -1), ("sign(-x)", -1), ("log10(1000)", 3)],
        *[("sech(ln(x))", 0.8), ("csch(log(x))", 4 / 3), ("coth(log(x))", 5 / 3)],
        *[("arctan2(1, -1)", 0.75 * math.pi), ("arcsinh(3/4)", math.log(2))],
        *[("erf(x)", math.erf(2)), ("erfc(9)", math.erfc(9)), ("ellipe(1)", 1)],
        *[("ellipk(0.5)", math.gamma(0.25) ** 2 / (4 * math.sqrt(math.pi)))],
        *[("cn(x, 0)", math.cos(2)), ("sn(x, 1)", math.tanh(2)), ("dn(ellipk(0.75), 0.75)", 0.5)],
        *[("sech(1e4)", 0), ("csch(-1e4)", 0), ("coth(1e4)", 1), ("cn(1e4, 1)", 0)],
        ("cn(6*ellipk(1 - 1e-12), 1 - 1e-12)", -1),
    ],
)
def test_known_values(text, expected):
    assert parsed(text)(x=2) == pytest.approx(expected, rel=1e-14, abs=0)


def test_the_result_is_a_new_array_with_the_shape_of_all_values():
    x = np.arange(3.0)
    assert parsed("1")(x=x, t=0.5).tolist() == [1, 1, 1]
    assert parsed("x")(x=x, other=np.zeros((2, 1))).shape == (2, 3)
    assert parsed("x^-1")(x=[1, 2]).tolist() == [1, 0.5]
    assert not np.shares_memory(parsed("x")(x=x), x)


def test_values_that_are_not_finite_are_returned_without_a_warning():
    np.testing.assert_equal(parsed("1/sqrt(x)")(x=[-1, 0, 4]), [np.nan, np.inf, 0.5])


def test_names_are_the_variables_in_use():
    assert parsed("k*sin(pi*t)").names == {"t"}
    assert {*FUNCTIONS, "pi", "e"} <= RESERVED


def test_the_longest_and_the_deepest_expressions_work_and_pickle():
    depth = limits.EXPRESSION_NESTING
    deepest = "abs(0 or 1 and 0 < 1 + 1*" * depth + "x" + ")^2" * depth
    for text, value in [("+".join(["x"] * 2000), 4000), ("x" + "*x/x" * 2000, 2), (deepest, 1)]:
        assert pickle.loads(pickle.dumps(parsed(text)))(x=2) == value


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        *[("2x", "2*x"), ("(x)(x)", "products with *"), ("k(x + 1)", "products with *")],
        *[("kx", "write k*x"), ("np.sin(x)", "Write sin alone"), ("sech^2(x)", "sech(x)^2")],
        *[("sin x", "sin(x)"), ("(x + 1", "Add ')'"), ("sin(x]", "Add ')'"), ("x)", "closes no")],
        *[("sehc(x)", "Did you mean 'sech'"), ("Sin(x)", "Did you mean 'sin'"), ("Pi", "'pi'?")],
        *[("cn(x)", "cn(z, m)"), ("sin()", "0 arguments"), ("piecewise(x, 1, x, 2)", "otherwise")],
        *[("0,5*x", "with a point"), ("x % 2", "mod(a, b)"), ("|x|", "abs(x)"), ("x = 1", "==")],
        *[
            ("1 if x else 0", "where("),
            ("x +", "missing value"),
            (" ", "empty"),
            ("1e999", "1e308"),
        ],
        *[("__import__('os')", "Unknown function"), ("x.real", "not understood")],
        pytest.param("(" * 51 + "x" + ")" * 51, "50 deep", id="brackets"),
        pytest.param("-" * 5000 + "x", "50 deep", id="signs"),
        pytest.param("x^" * 5000 + "x", "50 deep", id="powers"),
        pytest.param("x+" * 10_000 + "x", "20,000", id="length"),
    ],
)
def test_a_mistake_gets_its_remedy(text, remedy):
    with pytest.raises(InputError, match=r"^initial\.expression: ") as caught:
        parsed(text)
    assert remedy in str(caught.value)


def test_number():
    assert number("2*k", where="time.end", constants={"k": 1.5}) == 3
    assert type(number(np.int64(2), where="time.end")) is float


@pytest.mark.parametrize("value", [True, np.True_, None, [1], 1j, math.nan, 10**400, "1/0", "x"])
def test_number_refuses(value):
    with pytest.raises(InputError, match=r"^time\.end: "):
        number(value, where="time.end")


BINARY = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "^": (4, math.pow),
}
UNARY = {"sin": math.sin, "tanh": math.tanh, "abs": abs, "sech": lambda z: 1 / math.cosh(z)}


def random_tree(rng, depth, x):
    """Return text with no needless brackets, its precedence, and its value by Python's math."""

    def operand(weakest):
        text, precedence, value = random_tree(rng, depth - 1, x)
        return (text if precedence >= weakest else f"({text})"), value

    if depth == 0:
        value = rng.randint(1, 30) / 10
        return rng.choice([("x", 5, x), ("k", 5, 3.0), (str(value), 5, value)])
    name = rng.choice([*BINARY, *BINARY, *UNARY, "negate"])
    if name in UNARY:
        text, value = operand(0)
        return f"{name}({text})", 5, UNARY[name](value)
    if name == "negate":
        text, value = operand(3)
        return f"-{text}", 3, -value
    precedence, function = BINARY[name]
    left, a = operand(5 if name == "^" else precedence)
    right, b = operand(3 if name == "^" else precedence + 1)
    return rng.choice(["", " "]).join([left, name, right]), precedence, function(a, b)


def test_random_trees_have_the_value_that_python_gives():
    rng, checked = random.Random(1), 0
    while checked < 1000:
        x = rng.uniform(-2, 2)
        try:
            text, _, value = random_tree(rng, rng.randint(1, 4), x)
        except (ArithmeticError, ValueError):
            continue
        assert parsed(text)(x=x) == pytest.approx(value, rel=1e-8, abs=1e-10), text
        checked += 1


def test_garbage_gives_a_value_or_an_input_error():
    rng = random.Random(2)
    pieces = [*"x1.e+-*/^(),[]<>=!&| \n\0'\\²π٣½_", "sin(", "cn(", "where(", "not ", " or ", "np."]
    for _ in range(10_000):
        try:
            expression = parsed("".join(rng.choices(pieces, k=rng.randint(1, 8))))
        except InputError:
            continue
        assert expression(x=[0, 1], t=0).shape == (2,)
