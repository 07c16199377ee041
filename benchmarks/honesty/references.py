"""Answers that owe nothing to the solver: closed forms, Laplace transforms and a Fourier code."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.fft import irfft, next_fast_len, rfft

from benchmarks.honesty.formulas import REACH, Formula, bell, formula, switch, wave
from benchmarks.honesty.problem import Probes, Problem, Values

_STAGES = 16
_NODES, _WEIGHTS = legendre.leggauss(_STAGES)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _STAGES - 1))
_TO_INTEGRAL = legendre.legint(_TO_SERIES, lbnd=-1) / 2
_MOST_WORK = 6e7  # values transformed, after which a Fourier run gives up: a few seconds


class OutOfReachError(Exception):
    """A reference would cost too much."""


def closed_form(u: Callable[[Any, Any], Any]) -> Callable[[Problem, Probes, int], Values]:
    def reference(problem: Problem, probes: Probes, level: int) -> Values:
        frames = u(probes.x, probes.times[:, None])
        return frames[:, None], u(probes.gauges, probes.gauge_times[:, None])[:, None]

    return reference


class Signal(NamedTuple):
    """height cos(frequency t + phase), times a pulse or else a switch at the moment."""

    height: float
    moment: float
    width: float
    frequency: float = 0
    phase: float = 0
    is_pulse: bool = False

    def formula(self) -> Formula:
        when = (self.moment, self.width)
        shape = bell("t", *when) if self.is_pulse else switch(*when)
        carried = shape * wave("t", self.frequency, self.phase) if self.frequency else shape
        return self.height * carried

    def transform(self, s: np.ndarray) -> np.ndarray:
        """Return the two-sided Laplace transform, with the moment as the origin of time."""
        total = np.zeros_like(s)
        for sign in (1j, -1j):
            z = s - sign * self.frequency
            shape = self.width * np.pi**0.5 if self.is_pulse else 1 / z
            phase = sign * (self.phase + self.frequency * self.moment)
            total += shape * np.exp((z * self.width / 2) ** 2 + phase)
        return self.height / 2 * total


def laplace(signals: list[Signal], problem: Problem, probes: Probes, level: int) -> Values:
    """Solve linear KdV on the half line x > 0, from rest, with the signals' sum as u(0, t).

    Each mode exp(s t + r x) has dispersion r^3 + advection r + s = rotation / r. Bromwich's contour
    rises past the poles and the branch points, and then leans left so that jumps converge too.
    """
    c = problem.parameters["advection"]
    beta = problem.parameters["dispersion"]
    rotation = problem.parameters.get("rotation", 0)
    cutoff = 2 / 3 * c * np.sqrt(c / (3 * beta)) + 2 * np.sqrt(c * rotation)
    top = 10 + 1.5 * max(cutoff, *(signal.frequency for signal in signals))
    rise = 2 + level / 2 + 1j * np.linspace(0, top, int(top * (1 + level / 2) / 3))
    lean = rise[-1] + np.exp(1.9j) * np.geomspace(1, 1e13, 60 + 30 * level)
    edges = np.r_[rise, lean]
    halves = np.diff(edges)[:, None] / 2
    s = (edges[:-1, None] + halves * (_NODES + 1)).ravel()
    order = 4 if rotation else 3
    companions = np.zeros((len(s), order, order), complex) + np.eye(order, k=-1)
    companions[:, 0, 3:] = rotation / beta
    companions[:, 0, 1] = -c / beta
    companions[:, 0, 2] = -s / beta
    roots = np.sort_complex(np.linalg.eigvals(companions))[:, 0]

    def u(x: np.ndarray, t: np.ndarray) -> np.ndarray:
        modes = np.zeros((len(t), len(s)), complex)
        for signal in signals:
            begun = t[:, 0] > signal.moment - REACH * signal.width
            counts = abs(s.imag) * signal.width < 16 + signal.frequency * signal.width
            delays = np.outer(t[begun] - signal.moment, s[counts])
            modes[np.ix_(begun, counts)] += signal.transform(s[counts]) * np.exp(delays)
        modes *= (halves * _WEIGHTS).ravel() / np.pi
        used = abs(modes).max(axis=0, initial=0) > 1e-18
        inside = (modes[:, used] @ np.exp(np.outer(roots[used], x))).imag
        return np.where(x > 0, inside, sum(signal.formula().at(0, t) for signal in signals))

    return closed_form(u)(problem, probes, level)


def _equation(problem: Problem, x: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, Any]:
    """Return the modes' rates by field, and the rest of u_t as a function of times, then modes."""
    p = dict(problem.parameters)
    if problem.own_forcing:
        p["forcing"] = problem.own_forcing
    d = 1j * k
    symbols = {"advection": -d, "dispersion": -(d**3), "damping": -(d**0), "viscosity": d**2}
    symbols |= {"fifth": d**5, "rotation": np.r_[0, 1 / d[1:]]}
    mass = 1
    rates = np.zeros((len(problem.initial), len(k)), complex)
    if problem.form == "benjamin_ono":
        symbols["dispersion"] = k * d
    elif problem.form == "bbm":
        mass = 1 + p.pop("dispersion") * k**2
    elif problem.form == "whitham":
        rates[0, 1:] = -1j * np.sqrt(p["gravity"] * k[1:] * np.tanh(k[1:] * p["depth"]))
        p["nonlinearity"] = 1.5 * np.sqrt(p["gravity"] / p["depth"])
    elif problem.form == "two_layers":
        symbols["advection"] = np.array([-d, d])
    means = {name: np.mean(formula(p[name]).at(x, 0)) for name in symbols if name in p}
    rates += sum(mean * symbols[name] for name, mean in means.items())

    def rest(t: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        now = {name: f.at(x, t) if isinstance(f, Formula) else f for name, f in p.items()}
        forcing = rfft(now["forcing"] + 0 * (x + t)) if "forcing" in p else 0

        def slopes(modes: np.ndarray) -> np.ndarray:
            terms = [
                (now[name] - mean) * irfft(symbols[name] * modes, len(x))
                for name, mean in means.items()
                if isinstance(p[name], Formula)
            ]
            if p["nonlinearity"] != 0:
                u = irfft(modes, len(x))
                speed = (now["nonlinearity"] + now.get("cubic", 0) * u) * u
                terms.append(-speed * irfft(d * modes, len(x)))
            if "drag" in p:
                terms.append(-now["drag"] * np.abs(u) * u)
            if "coriolis" in p:  # the integral from far ahead, of a rotation that may vary
                integral = irfft(symbols["rotation"] * rfft(now["coriolis"] * u), len(x))
                terms.append(integral - integral[..., -1:])
            coupled = -p.get("coupling", 0) * d * modes[:, ::-1]
            return (coupled + forcing + (rfft(sum(terms)) if terms else 0)) / mass

        return slopes

    return rates / mass, rest


def _march(
    modes: np.ndarray, rates: np.ndarray, rest: Any, stops: Any, times: Any, aim: float
) -> Any:
    """Return the modes at the times, by Gauss collocation with an integrating factor.

    Linear waves are exact. A step is halved if the fixed-point iteration does not converge, or if
    the slopes' last Legendre terms in time are above the aim.
    """

    def integral(shares: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return np.tensordot(legendre.legvander(2 * shares - 1, _STAGES) @ _TO_INTEGRAL, slopes, 1)

    found = np.empty((len(times), *modes.shape), complex)
    nodes = (_NODES + 1) / 2
    now = work = 0.0
    # Undoing a stronger decay within a step would magnify round-off.
    longest = wanted = min(0.25, 8 / max(-rates.real.min(), 1))
    for stop in stops:
        while now < stop:
            end = min(now + wanted, stop)
            step = end - now
            factors = np.exp(step * nodes[:, None, None] * rates)
            slopes_at = rest(now + step * nodes[:, None, None])
            stages = modes[None]
            for _ in range(20):
                slopes = step * slopes_at(factors * stages) / factors
                before = stages
                stages = modes + integral(nodes, slopes)
                allowed = aim * np.linalg.norm(stages[-1])
                change = np.linalg.norm(stages - before)
                work += 2 * slopes.size + 2000
                if not allowed / 10 < change < np.inf:
                    break
            if work > _MOST_WORK:
                raise OutOfReachError
            tail = np.linalg.norm(np.tensordot(_TO_SERIES[-2:], slopes, 1)) / (4 * _STAGES)
            if not max(change, tail) <= allowed:
                wanted = step / 2
                continue
            within = (now <= times) & (times <= end)
            shares = np.r_[(times[within] - now) / step, 1]
            values = modes + integral(shares, slopes)
            values *= np.exp(step * shares[:, None, None] * rates)
            found[within] = values[:-1]
            modes = values[-1]
            now = end
            wanted = min(longest, wanted * (1.4 if tail < allowed / 30 else 1))
    return found


def spectral(problem: Problem, probes: Probes, level: int, periods: int = 1) -> Values:
    """Solve on the period. For the whole line, take a period of several intervals around it."""
    periods += 2 * level * (periods > 1)
    length = periods * problem.length
    left = problem.interval[0] - periods // 2 * problem.length
    highest = max(2.2 * problem.wavenumber(), problem.cells / problem.length) + 40 / problem.length
    points = next_fast_len(int(1.5**level * highest * length / np.pi), real=True)
    x = left + length * np.arange(points) / points
    k = 2 * np.pi / length * np.arange(points // 2 + 1)
    first = rfft([value.at(x, 0) for value in problem.initial])
    times = np.r_[probes.times, probes.gauge_times]
    aim = problem.tolerance / 100 / 5**level
    with np.errstate(all="ignore"):
        modes = _march(first, *_equation(problem, x, k), [*problem.marks(), 1], times, aim) / points
    modes[..., -1] = 0  # the grid does not tell its phase
    frames, records = np.split(modes, [len(probes.times)])
    cells = len(probes.x) - bool(problem.boundary)
    finer = -(-points // (periods * cells))
    u = irfft(frames, finer * periods * cells, norm="forward")[..., ::finer]
    waves = np.exp(1j * np.outer(k, probes.gauges - left)) * np.where(k > 0, 2, 1)[:, None]
    return u[..., periods // 2 * cells :][..., : len(probes.x)], (records @ waves).real


def layered(upper: Formula, problem: Problem, probes: Probes, level: int) -> Values:
    """Solve by the closed forms for two layers, whose densities differ by a thousandth."""
    p = problem.parameters

    def coefficients(x: np.ndarray) -> dict[str, np.ndarray]:
        h1 = upper.at(x, 0)
        h2 = formula(p["depth"]).at(x, 0) - h1
        c = np.sqrt(p["gravity"] / 1000 * h1 * h2 / (h1 + h2))
        return {
            "advection": c,
            "nonlinearity": 1.5 * c * (h1 - h2) / (h1 * h2),
            "dispersion": c * h1 * h2 / 6,
            "cubic": -3 * c * (h1**2 + 6 * h1 * h2 + h2**2) / (8 * h1**2 * h2**2),
            "drag": p.get("drag", 0) * c / (h1 + h2) ** 2,
            "coriolis": p.get("coriolis", 0) ** 2 / (2 * c),
        }

    def coefficient(name: str) -> Formula:
        return Formula("", lambda x, t: coefficients(x)[name], problem.wavenumber())

    names = {"advection", "nonlinearity", "dispersion"} | ({"cubic", "drag", "coriolis"} & set(p))
    twin = {name: coefficient(name) for name in sorted(names)}
    # Q is proportional to c, so the shoaling is c_x / 2, here by a complex step.
    twin["damping"] = Formula("", lambda x, t: coefficients(x + 1e-20j)["advection"].imag / 2e-20)
    return spectral(replace(problem, parameters=twin), probes, level, 3 if problem.boundary else 1)
