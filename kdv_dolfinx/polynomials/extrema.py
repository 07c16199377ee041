"""The largest magnitude of a piecewise polynomial, to round-off."""

import numpy as np
from numpy.polynomial import Legendre

from kdv_dolfinx.constants import EPSILON
from kdv_dolfinx.polynomials.piecewise import Piecewise, legendre_values

# Between this many Chebyshev points a degree, no polynomial exceeds its samples by the margin.
_POINTS_A_DEGREE = 4
_MARGIN = 0.1
_MOST_CELLS = 256  # more come so near the top only on a plateau, where any of them will do


def largest_magnitude(u: Piecewise) -> float:
    """Return max |u| over all fields, from the roots of the slope in the highest cells."""
    y = (1 - np.cos(np.linspace(0, np.pi, _POINTS_A_DEGREE * u.degree + 2))) / 2
    cells = u.coefficients.reshape(-1, u.degree + 1)
    tops = np.zeros(len(cells))
    for polynomials in legendre_values(y, u.degree):
        tops = np.maximum(tops, np.abs(cells @ polynomials))
    largest = float(tops.max())
    scale = np.sqrt(2 * np.arange(u.degree + 1) + 1)
    highest = np.argsort(-tops)[:_MOST_CELLS]
    for cell in highest[tops[highest] > (1 - _MARGIN) * largest]:
        polynomial = Legendre(cells[cell] * scale).trim(EPSILON * largest)
        crests = polynomial.deriv().roots().real.clip(-1, 1)
        largest = max(largest, float(np.abs(polynomial(crests)).max(initial=0)))
    return largest
