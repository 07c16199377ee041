"""A flume and a shelf, in plain NumPy, for solvers that know nothing of kdv-dolfinx.

Both are u_t + c u_x + alpha u u_x + beta u_xxx + shoaling u = 0, from rest, with u given at x = 0
and a line that goes on to the right.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

POINTS = 513  # at which results are compared
_GRAVITY, _REFERENCE_DENSITY = 9.81, 1000.0
_MODE_POINTS, _DEPTH_DEGREE = 96, 40
_SPONGE_WIDTHS = 3.5  # of its Gaussian, between the window and the far end


@dataclass(frozen=True)
class Flume:
    """A problem, and the error to which it is solved.

    Attributes:
        coefficients: Maps x to c, alpha, beta and the shoaling.
        case: The same problem, as keywords of `kdv_dolfinx.solve`.
    """

    name: str
    length: float
    end: float
    target: float
    inflow: Callable[[Any], Any]
    coefficients: Callable[[np.ndarray], np.ndarray]
    case: dict[str, Any]

    @property
    def points(self) -> np.ndarray:
        return np.linspace(0, self.length, POINTS)

    def with_sponge(self, x: np.ndarray, extension: float, e_folds: float) -> np.ndarray:
        """Return the coefficients, with a damping over this share of the length beyond the end."""
        values, width = self.coefficients(x), extension * self.length / _SPONGE_WIDTHS
        profile = np.exp(-(((x - (1 + extension) * self.length) / width) ** 2))
        values[3] += 2 * e_folds * values[0] / (width * np.sqrt(np.pi)) * profile
        return values


def _first_mode(depth: float) -> list[float]:
    """Return c, alpha, beta and Q of the shelf's stratification, by Chebyshev collocation."""
    s = chebyshev.chebpts2(_MODE_POINTS)
    z, to_series = depth * (s - 1) / 2, np.linalg.inv(chebyshev.chebvander(s, _MODE_POINTS - 1))
    second = chebyshev.chebval(s, chebyshev.chebder(to_series, 2, 2 / depth)).T
    buoyancy = _GRAVITY / _REFERENCE_DENSITY * 2 / 70 / np.cosh((z + 110) / 70) ** 2
    squares, modes = np.linalg.eig(np.linalg.solve(-second[1:-1, 1:-1], np.diag(buoyancy[1:-1])))
    first = squares.real.argmax()
    phi = Chebyshev(to_series @ np.r_[0, modes[:, first].real, 0], domain=[-depth, 0])
    values = phi(np.linspace(-depth, 0, 20001))
    phi /= values[np.abs(values).argmax()]
    c, slope = squares[first].real ** 0.5, phi.deriv()
    cube, square, energy = (f.integ(lbnd=-depth)(0) for f in (slope**3, phi**2, slope**2))
    return [c, 1.5 * c * cube / energy, c * square / (2 * energy), c**3 * energy]


@functools.cache
def _by_depth() -> list[Chebyshev]:
    depths = 350 + 200 * chebyshev.chebpts1(_DEPTH_DEGREE + 1)
    columns = np.transpose([_first_mode(depth) for depth in depths])
    return [Chebyshev.fit(depths, column, _DEPTH_DEGREE) for column in columns]


def _shelf(x: np.ndarray) -> np.ndarray:
    rise = np.tanh((x - 70e3) / 30e3)
    depth, slope = 350 - 200 * rise, -200 / 30e3 * (1 - rise**2)
    c, alpha, beta, q = (series(depth) for series in _by_depth())
    return np.array([c, alpha, beta, c * _by_depth()[3].deriv()(depth) * slope / (2 * q)])


FLUME = Flume(
    name="flume",
    length=80,
    end=140,
    target=1e-5,
    inflow=lambda t: 0.12 * np.sin(0.45 * t) * np.tanh(t / 12) ** 2,
    coefficients=lambda x: np.multiply.outer([1, 1.5, 1 / 6, 0], np.ones_like(x)),
    case={
        "parameters": {"advection": 1, "nonlinearity": 1.5, "dispersion": 1 / 6},
        "boundary": {"left": {"u": "0.12*sin(0.45*t)*tanh(t/12)^2"}, "right": "open"},
    },
)
SHELF = Flume(
    name="shelf",
    length=120e3,
    end=90e3,
    target=1e-3,
    inflow=lambda t: 20 * np.sin(2 * np.pi * t / 44712),
    coefficients=_shelf,
    case={
        "form": "internal_waves",
        "depth": "350 - 200*tanh((x - 70e3)/30e3)",
        "density": "1025 - 2*tanh((z + 110)/70)",
        "boundary": {"left": {"u": "20*sin(2*pi*t/44712)"}, "right": "open"},
    },
)
FLUMES = {flume.name: flume for flume in (FLUME, SHELF)}
