"""Answers for the Green-Naghdi equations that owe nothing to the solver."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks.honesty.formulas import formula
from benchmarks.honesty.problem import Probes, Problem, Values
from benchmarks.honesty.references import OutOfReachError, Signal

_AT_REST = 5e-4  # of the tolerance: a twentieth of what the first frame may be off
_LAST_LEVEL = 2  # a further one would take a minute


def mirrored(problem: Problem, probes: Probes, level: int) -> Values:
    """Solve the strong form between walls at 0 and pi, as an even problem on the period."""
    if level > _LAST_LEVEL:
        raise OutOfReachError
    g = problem.parameters["gravity"]
    alpha = problem.parameters["alpha"]
    points = 2 * round(1.5**level * (1.5 * problem.wavenumber() + 16))
    x = 2 * np.pi * (np.arange(points) + 0.5) / points
    k = np.arange(points // 2 + 1)
    within = np.minimum(x, 2 * np.pi - x)
    depth = formula(problem.parameters["depth"]).at(within, 0)
    aim = problem.tolerance / 100 / 5**level

    def d(f: np.ndarray) -> np.ndarray:
        return irfft(1j * k * rfft(f))

    b_x = -d(depth)
    b_xx = d(b_x)
    level_bed = depth.mean() + alpha * depth.mean() ** 3 * k**2 / 3
    inverse = LinearOperator((points, points), lambda f: irfft(rfft(f) / level_bed), dtype=float)

    def rates(_: float, u: np.ndarray) -> np.ndarray:
        eta, w = u.reshape(2, -1)
        h = depth + eta

        def operator(f: np.ndarray) -> np.ndarray:
            h_t = -d(h**3 * d(f)) / 3 + (d(h**2 * b_x * f) - h**2 * b_x * d(f)) / 2 + h * b_x**2 * f
            return h * f + alpha * h_t

        h_q = d(2 * h**3 * d(w) ** 2 / 3 + h**2 * w**2 * b_xx / 2)
        h_q += h**2 * b_x * d(w) ** 2 + h * b_x * b_xx * w**2
        matrix = LinearOperator((points, points), operator, dtype=float)
        a, _ = cg(matrix, -h * g * d(eta) / alpha - h_q, rtol=aim / 10, maxiter=40, M=inverse)
        return np.r_[-d(h * w), a - w * d(w) - (1 - 1 / alpha) * g * d(eta)]

    eta, w = (field.at(within, 0) for field in problem.initial)
    first = np.r_[eta, w * np.sign(np.pi - x)]
    accuracy = {"rtol": aim, "atol": aim * np.abs(eta).max()}
    u = solve_ivp(rates, (0, 1), first, "DOP853", dense_output=True, **accuracy).sol

    def at(places: np.ndarray, times: np.ndarray) -> np.ndarray:
        states = np.array([u(t) for t in times]).reshape(len(times), 2, points)
        waves = np.exp(1j * np.outer(k, places - x[0])) * np.where(k > 0, 2, 1)[:, None]
        return (rfft(states, norm="forward") @ waves).real

    return at(probes.x, probes.times), at(probes.gauges, probes.gauge_times)


def small_waves(pulses: list[Signal], problem: Problem, probes: Probes, level: int) -> Values:
    """Sum the waves that pulses send into [0, 1], and their images in a wall at the other end."""
    g, depth, alpha = (problem.parameters[name] for name in ("gravity", "depth", "alpha"))
    assert problem.boundary
    inward = -1 if problem.boundary["left"] in ("open", "wall") else 1
    has_wall = "wall" in problem.boundary.values()
    step = 2 / 1.5**level
    omega = np.arange(step / 2, max(p.frequency + 12 / p.width for p in pulses), step)
    modes = sum(p.transform(1j * omega) * np.exp(-1j * omega * p.moment) for p in pulses)
    # The dispersion relation is a quadratic in (k depth)^2.
    nu = omega**2 * depth / g
    b = 3 - alpha * nu
    k = np.sqrt(6 * nu / (b + np.sqrt(b**2 + 12 * (alpha - 1) * nu))) / depth

    def at(x: np.ndarray, times: np.ndarray) -> np.ndarray:
        way = x if inward > 0 else 1 - x
        out = np.exp(-1j * np.outer(k, way))
        back = np.exp(-1j * np.outer(k, 2 - way)) * has_wall
        fields = out + back, inward * (omega / (k * depth))[:, None] * (out - back)
        now = step / np.pi * modes * np.exp(1j * np.outer(times, omega))
        return np.stack([(now @ field).real for field in fields], axis=1)

    # These waves stir before their record does, so they are an answer only if they start at rest.
    frames = at(probes.x, probes.times)
    if (
        np.linalg.norm(frames[0])
        > _AT_REST * problem.tolerance * np.linalg.norm(frames, axis=(1, 2)).max()
    ):
        raise OutOfReachError
    return frames, at(probes.gauges, probes.gauge_times)
