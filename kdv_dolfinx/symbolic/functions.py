"""The functions that UFL lacks, or whose derivatives it lets overflow."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np
import ufl

from kdv_dolfinx.symbolic.markers import Expr

type AsExpr = Callable[[float], Expr]

_FLOOR_BITS = 20
_NEGLIGIBLE_BASE = 1e-50  # Its power -6 does not overflow.
_THETA_TERMS = 13  # The nome is below 0.78 for each float m < 1, and 0.78^(13^2) < 1e-18.


def balanced(join: Callable[[Expr, Expr], Expr], items: Sequence[Expr]) -> Expr:
    """Join the items in a shallow tree, since UFL's algorithms recurse."""
    if len(items) == 1:
        return items[0]
    half = len(items) // 2
    return join(balanced(join, items[:half]), balanced(join, items[half:]))


def power(base: Expr, exponent: float) -> Expr:
    """Return a power whose derivatives stay finite where the base underflows."""
    if exponent.is_integer() and abs(exponent) < 2**31:
        return base ** int(exponent)
    if exponent < 0:
        return base**exponent
    return ufl.conditional(ufl.lt(abs(base), _NEGLIGIBLE_BASE), 0.0, base**exponent)


def floor(z: Expr, number: AsExpr) -> Expr:
    """Return the floor, found bit by bit so that it is exact and has the derivative 0."""
    limit = 2.0**_FLOOR_BITS
    result = ufl.conditional(ufl.lt(z, 0.0), -limit, 0.0)
    for bit in reversed(range(_FLOOR_BITS)):
        raised = result + 2.0**bit
        result = ufl.conditional(ufl.ge(z, raised), raised, result)
    return ufl.conditional(ufl.lt(abs(z), limit), result, number(math.nan))


def jacobi(name: str, z: Expr, m: float, number: AsExpr) -> Expr:
    """Return sn, cn or dn as a quotient of theta series in v = pi z / 2K.

    sn = (th3(0) / th2(0)) th1(v) / th4(v), cn = (th4(0) / th2(0)) th2(v) / th4(v) and
    dn = (th4(0) / th3(0)) th3(v) / th4(v). The factor 2 q^(1/4) of th1 and th2 cancels.
    """
    from scipy.special import ellipk, ellipkm1

    below_one = min(m, math.nextafter(1, 0))
    quarter_period = ellipk(below_one)
    nome = math.exp(-math.pi * ellipkm1(below_one) / quarter_period)
    n = np.arange(_THETA_TERMS)
    theta2 = nome ** (n * (n + 1))
    theta3 = np.where(n, 2, 1) * nome ** (n * n)
    theta1 = (-1) ** n * theta2
    theta4 = (-1) ** n * theta3
    v = number(float(math.pi / (2 * quarter_period))) * z

    def series(weights: np.ndarray, wave: Callable[[Expr], Expr], first: int) -> Expr:
        terms = [number(float(w)) * wave((2 * k + first) * v) for k, w in enumerate(weights)]
        return balanced(operator.add, terms)

    if name == "sn":
        numerator = series(theta1 * theta3.sum() / theta2.sum(), ufl.sin, 1)
    elif name == "cn":
        numerator = series(theta2 * theta4.sum() / theta2.sum(), ufl.cos, 1)
    else:
        numerator = series(theta3 * theta4.sum() / theta3.sum(), ufl.cos, 0)
    solitary = _tanh(z) if name == "sn" else _sech(z)
    return ufl.conditional(ufl.eq(number(m), 1.0), solitary, numerator / series(theta4, ufl.cos, 0))


def _side(z: Expr) -> Expr:
    """Return -1 or 1. Unlike sign(z), it keeps the derivatives at 0 those of one smooth branch."""
    return ufl.conditional(ufl.lt(z, 0.0), -1.0, 1.0)


def _abs(z: Expr) -> Expr:
    return _side(z) * z


def _decay(z: Expr) -> Expr:
    return ufl.exp(-_abs(z))


def _sech(z: Expr) -> Expr:
    decay = _decay(z)
    return 2 * decay / (1 + decay**2)


def _tanh(z: Expr) -> Expr:
    return _side(z) * (2 / (1 + _decay(z) ** 2) - 1)


def _extreme(beats: Callable[[Expr, Expr], Expr], *values: Expr) -> Expr:
    # UFL's own derivative multiplies the losing branch by 0, which keeps its nan.
    return balanced(lambda a, b: ufl.conditional(beats(a, b), a, b), values)


_AS_IN_UFL = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "exp", "erf")
FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in _AS_IN_UFL},
    "-": operator.neg,
    "^": operator.pow,
    "sech": _sech,
    "csch": lambda z: 2 * _side(z) * _decay(z) / (1 - _decay(z) ** 2),
    "tanh": _tanh,
    "coth": lambda z: 1 / _tanh(z),
    "asinh": lambda z: _side(z) * ufl.ln(_abs(z) + ufl.sqrt(z**2 + 1)),
    "acosh": lambda z: ufl.ln(z + ufl.sqrt(z**2 - 1)),
    "atanh": lambda z: ufl.ln((1 + z) / (1 - z)) / 2,
    "log": ufl.ln,
    "log10": lambda z: ufl.ln(z) / math.log(10),
    "sqrt": lambda z: power(z, 0.5),
    "cbrt": lambda z: _side(z) * power(_abs(z), 1 / 3),
    "erfc": lambda z: 1 - ufl.erf(z),
    "abs": _abs,
    "sign": ufl.sign,
    "heaviside": lambda z: (1 + ufl.sign(z)) / 2,
    "min": functools.partial(_extreme, ufl.lt),
    "max": functools.partial(_extreme, ufl.gt),
}
