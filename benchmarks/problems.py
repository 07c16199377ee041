"""Periodic test problems for u_t + nonlinearity u u_x + dispersion u_xxx = 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

POINTS = 1024
"""Solutions are compared on x_j = a + j (b - a) / POINTS."""


@dataclass(frozen=True)
class Problem:
    """An initial-value problem; `exact`, where known, is the solution at time `end`."""

    name: str
    interval: tuple[float, float]
    end: float
    nonlinearity: float
    dispersion: float
    initial: Callable[[Array], Array]
    exact: Callable[[Array], Array] | None = None

    def grid(self, points: int = POINTS) -> Array:
        """Equally spaced points of one period, without its right end."""
        return np.linspace(*self.interval, points, endpoint=False)


def relative_error(u: Array, reference: Array) -> float:
    """The l2 distance from `reference`, as a fraction of its norm."""
    return float(np.linalg.norm(u - reference) / np.linalg.norm(reference))


def resample(u: Array) -> Array:
    """The trigonometric interpolant of equally spaced samples, on the comparison grid."""
    spectrum = np.fft.rfft(u, norm="forward")
    if len(u) % 2 == 0:
        spectrum[-1] /= 2  # the Nyquist mode becomes a conjugate pair
    # Go through a finer grid, since truncating the spectrum would change the point values.
    stride = len(u) // POINTS + 1
    return np.fft.irfft(spectrum, stride * POINTS, norm="forward")[::stride]


def _sech2(x: Array) -> Array:
    decay = np.exp(-2 * np.abs(x))  # cosh would overflow
    return 4 * decay / (1 + decay) ** 2


def _two_solitons(x: Array, t: float, a: float = 0.5, b: float = 1.0) -> Array:
    """Solitons of speeds 2a < 2b that meet at t = 0."""
    slow = np.sqrt(a / 2) * (x - 2 * a * t)
    fast = np.sqrt(b / 2) * (x - 2 * b * t)
    # Both parts of the usual quotient are scaled by tanh(fast)^2, which cancels their poles.
    numerator = b * _sech2(fast) + a * _sech2(slow) * np.tanh(fast) ** 2
    denominator = (np.sqrt(a) * np.tanh(slow) * np.tanh(fast) - np.sqrt(b)) ** 2
    return 6 * (b - a) * numerator / denominator


PROBLEMS: dict[str, Problem] = {
    problem.name: problem
    for problem in (
        # Dutta, Koley and Risebro's overtaking test; the interval is our choice.
        Problem(
            name="two_soliton",
            interval=(-40.0, 40.0),
            end=20.0,
            nonlinearity=1.0,
            dispersion=1.0,
            initial=lambda x: _two_solitons(x, -10.0),
            exact=lambda x: _two_solitons(x, 10.0),
        ),
        # After Zabusky and Kruskal (1965): one long wave steepens and sheds solitons.
        Problem(
            name="zabusky_kruskal",
            interval=(0.0, 2.0),
            end=3.6 / np.pi,
            nonlinearity=1.0,
            dispersion=0.022**2,
            initial=lambda x: np.cos(np.pi * x),
        ),
        # After program 27 of Trefethen's Spectral Methods in MATLAB: narrow, very fast solitons.
        Problem(
            name="tall_collision",
            interval=(-np.pi, np.pi),
            end=0.006,
            nonlinearity=1.0,
            dispersion=1.0,
            initial=lambda x: 1875 * _sech2(12.5 * (x + 2)) + 768 * _sech2(8 * (x + 1)),
        ),
        # After Grava and Klein (2007): rapid oscillations, confined to a short stretch.
        Problem(
            name="small_dispersion",
            interval=(-12.0, 12.0),
            end=0.4,
            nonlinearity=6.0,
            dispersion=0.001,
            initial=lambda x: -_sech2(x),
        ),
    )
}


def _long_sines(x: Array) -> Array:
    phase = np.pi * x / 64
    return (
        0.41 * np.sin(phase + 0.7) - 0.37 * np.sin(2 * phase + 2.9) + 0.22 * np.sin(2 * phase + 5.1)
    )


# What people try first. Most of it sheds short waves all round the period. The arguments are the
# interval, the end, the nonlinearity, the dispersion and the data.
EVERYDAY: dict[str, Problem] = {
    problem.name: problem
    for problem in (
        Problem("gaussian", (-20.0, 20.0), 2.0, 1.0, 1.0, lambda x: 3 * np.exp(-(x**2))),
        Problem("trough", (-40.0, 40.0), 2.0, 6.0, 1.0, lambda x: -2 * _sech2(x)),
        Problem(
            "box",
            (-100.0, 100.0),
            20.0,
            6.0,
            1.0,
            lambda x: (np.tanh(x + 20) - np.tanh(x - 20)) / 2,
        ),
        Problem(
            "packet",
            (-60.0, 60.0),
            10.0,
            6.0,
            1.0,
            lambda x: 0.3 * np.exp(-((x / 8) ** 2)) * np.cos(3 * x),
        ),
        Problem("long_sines", (0.0, 128.0), 100.0, 1.0, 1.0, _long_sines),
        # Zabusky and Kruskal's cosine, to its recurrence.
        Problem("recurrence", (0.0, 2.0), 30.4 / np.pi, 1.0, 0.022**2, lambda x: np.cos(np.pi * x)),
    )
}
