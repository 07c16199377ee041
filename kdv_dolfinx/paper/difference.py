"""Holden, Koley and Risebro's difference scheme for u_t + u u_x + u_xxx = 0 (arXiv:1208.6410).

    u^{n+1} = ubar^n - dt ubar^n D u^n - dt D+^2 D- u^{n+1}

Here ubar is the mean of both neighbours, and D, D+ and D- are the central, forward and backward
differences. This is a Lax-Friedrichs step for Burgers' equation and then an implicit Euler step
for u_xxx. The mean acts as a viscosity dx^2 / (2 dt), so the error is O(dt + dx + dx^2 / dt):
a step shorter than stability requires makes it larger.
"""

import math

import numpy as np

from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.errors import SolverError


def stable_step(initial: np.ndarray, length: float) -> float:
    """Return dx^(3/2) / ||u0||, a step that is stable for all time. The order is then 1/2.

    Neither half of a step raises the L2 norm while dt max|u| <= dx, and max|u| <= ||u|| / sqrt(dx).
    """
    dx = length / len(initial)
    norm = math.sqrt(dx) * float(np.linalg.norm(initial))
    return dx**1.5 / norm if norm else math.inf


def courant_step(initial: np.ndarray, length: float) -> float:
    """Return dx / max|u0|, a step that is stable while u grows no taller. The order is then 1."""
    height = float(np.abs(initial).max())
    return length / len(initial) / height if height else math.inf


def solve(initial: np.ndarray, length: float, end: float, step: float) -> np.ndarray:
    """Return the solution at time `end`, reached by equal steps no longer than `step`.

    `initial` has values at equally spaced points of the period `length`, without its right end.
    """
    u = initial
    steps = max(1, math.ceil(end / step * (1 - SLACK)))
    dx, dt = length / len(u), end / steps
    shift = np.exp(2j * np.pi * np.fft.rfftfreq(len(u)))
    forward, backward = (shift - 1) / dx, (1 - 1 / shift) / dx
    implicit = 1 / (1 + dt * forward**2 * backward)

    largest_norm = (1 + SLACK) * np.linalg.norm(u)  # a stable run's never rises
    for n in range(1, steps + 1):
        ahead, behind = np.roll(u, -1), np.roll(u, 1)
        mean = (ahead + behind) / 2
        explicit = mean - dt * mean * (ahead - behind) / (2 * dx)
        u = np.fft.irfft(implicit * np.fft.rfft(explicit), len(u))
        if np.linalg.norm(u) > largest_norm:
            raise SolverError(
                f"The difference scheme is unstable: its L2 norm has grown by t = {n * dt:.4g}. "
                f"A step of {stable_step(initial, length):.3g} is safe."
            )
    return u
