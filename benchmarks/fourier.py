"""The baseline: Fourier collocation with fourth-order exponential time differencing, in NumPy."""

import math

import numpy as np
from numpy.fft import irfft, rfft
from numpy.typing import NDArray

from benchmarks.problems import Array, Problem, resample

Spectrum = NDArray[np.complex128]


def _phi(order: int, z: Spectrum) -> Spectrum:
    """The sum of z^j / (j + order)! over j >= 0."""
    small = np.abs(z) < 1
    result = np.empty_like(z)
    # The closed form cancels near zero.
    result[small] = np.polyval([1 / math.factorial(j + order) for j in range(17, -1, -1)], z[small])
    large = z[~small]
    head = sum(large**j / math.factorial(j) for j in range(order))
    result[~small] = (np.exp(large) - head) / large**order
    return result


def weights(problem: Problem, points: int, steps: int) -> tuple[Spectrum, ...]:
    """The half and the whole propagator, then a21, a32, a41, a43, b1, b2 = b3 and b4.

    The scheme is Krogstad's ETDRK4: on these problems its error is between about the same as that
    of Cox and Matthews's and a third of it. Nothing is dealiased, since that only loses accuracy
    at a given number of points.
    """
    step = problem.end / steps
    left, right = problem.interval
    k = 2 * np.pi / (right - left) * np.arange(points // 2 + 1)
    if points % 2 == 0:
        k[-1] = 0  # odd derivatives of the Nyquist mode vanish on the grid
    z = 1j * step * problem.dispersion * k**3
    half, whole = np.exp(z / 2), np.exp(z)

    # The weights absorb the step, the flux's derivative and the transforms' scaling.
    flux = -0.5j * problem.nonlinearity * step / points * k
    phi1, phi2, phi3 = (flux * _phi(order, z) for order in (1, 2, 3))
    a21, a32 = flux * _phi(1, z / 2) / 2, flux * _phi(2, z / 2)
    a41, a43 = phi1 - 2 * phi2, 2 * phi2
    b1, b23, b4 = phi1 - 3 * phi2 + 4 * phi3, 2 * phi2 - 4 * phi3, 4 * phi3 - phi2
    return half, whole, a21, a32, a41, a43, b1, b23, b4


def solve(problem: Problem, points: int, steps: int) -> Array:
    """The solution at the end time, on the comparison grid."""
    half, whole, a21, a32, a41, a43, b1, b23, b4 = weights(problem, points, steps)
    v = rfft(problem.initial(problem.grid(points)), norm="forward")
    u = np.empty(points)
    n1, n2, n3, n4, stage, term = (np.empty_like(v) for _ in range(6))
    # Short arrays are bound by call overhead: use local names and positional outputs.
    add, subtract, multiply = np.add, np.subtract, np.multiply

    def square(spectrum: Spectrum, out: Spectrum) -> None:
        irfft(spectrum, points, -1, "forward", out=u)
        rfft(multiply(u, u, u), points, -1, None, out=out)

    for _ in range(steps):
        square(v, n1)
        add(multiply(half, v, stage), multiply(a21, n1, term), stage)
        square(stage, n2)
        add(stage, multiply(a32, subtract(n2, n1, term), term), stage)
        square(stage, n3)
        multiply(whole, v, v)
        add(v, multiply(a41, n1, term), stage)
        add(stage, multiply(a43, n3, term), stage)
        square(stage, n4)
        add(v, multiply(b1, n1, n1), v)
        add(v, multiply(b23, add(n2, n3, n2), n2), v)
        add(v, multiply(b4, n4, n4), v)
    return resample(irfft(v, points, norm="forward"))
