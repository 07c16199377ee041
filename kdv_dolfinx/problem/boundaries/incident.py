"""Send waves in through an open end, by the source that makes exactly those and nothing else.

Let U be the small wave that runs inward and whose first field at the end is the record. Let E be
the polynomial that continues U over a short stretch outside, and then vanishes. The source is the
residual of U inside and E outside. Inside that is only U's flux through the end, since U solves the
equation. It does not depend on the solution, so what comes back passes it.
"""

import functools

import numpy as np
import ufl
from numpy.polynomial import Polynomial

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.constants import ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.fit import SPLINE_DEGREE
from kdv_dolfinx.problem.boundaries.incident_record import IncidentRecord, squares_inside
from kdv_dolfinx.problem.boundaries.signal import at_stages
from kdv_dolfinx.problem.boundaries.terms import boundary_vector, left_out
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.linear_part import LinearPart, LinearWaves, highest_order, linearisation
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.symbolic.calculus import derivative, partial, substituted
from kdv_dolfinx.symbolic.decomposition import cell_integrand
from kdv_dolfinx.symbolic.markers import DOMAIN, Expr, jets_of
from kdv_dolfinx.symbolic.weak_form import WeakForm

_RUNS = 3, 6, 12, 24, 48, 96  # in the transform's period; more make its oscillations grow less
_APART = 1 / 3  # the wave's decay over that of the next root, up to which none is taken for it
_STRETCH = 0.5  # radians of the wave, over which E vanishes
_INWARD = np.geomspace(1e-5, 1, 24)  # shares of the interval, for waves that decay from its end


class Incident:
    """The source at one end.

    Attributes:
        count: That of its numbers: the fields' levels, U's derivatives at the end, and the
            integrals of its fluxes over time.
        joint: Where E ends. Meshes have a node there, so that they hold E.
    """

    def __init__(self, equation: Equation, end: End, level: np.ndarray) -> None:
        case = equation.case
        weak = equation.weak
        self.end = end
        self.x = case.domain.interval[end.normal > 0]
        self._equation = equation
        self.signal = IncidentRecord(end.values["incident"], case, level[0])
        part = LinearPart.at(equation, self.x, case.time.start, level)
        evolving = dict(zip(weak.u, level, strict=False))
        values = [linearisation(weak).auxiliary.get(u, u) for u in weak.u]
        levels = equation.evaluate(values, self.x, case.time.start, evolving)
        self._levels = dict(zip(weak.u, levels, strict=True))
        waves = LinearWaves(equation, self.x, levels)
        speed = float((-end.normal * case.time.direction * part.long_wave_speeds()).max())
        if "DG" in equation.form.continuities:
            raise self._refusal("has discontinuous elements", "Take C1 or C0 elements")
        if equation.form.has_integral:
            raise self._refusal("has rotation", "Give its first field there")
        if not waves.is_steady:
            raise self._refusal("changes in time there", "Keep its coefficients steady")
        if not speed > 0:
            raise self._refusal("has no long wave that comes in there", "Give that end conditions")

        self._fluxes = list(_fluxes(equation.residual, weak).values())
        times, traces, fluxes = self._signals(waves, case.domain.length / speed)
        size, slope, curvature = np.linalg.norm(traces[0], axis=1)
        self._length = _STRETCH / max(slope / (size or 1), 4 / (speed * case.time.duration))
        # A noisy record's curvature would swamp E, but the penalty on a third derivative needs it.
        own = max(highest_order(part.own(field)[0]) for field in range(len(level)))
        self._matched = 3 if own > 2 or curvature * self._length**2 <= size else 2
        traces = traces[:, : self._matched].reshape(-1, len(times))
        self.joint = self.x + end.normal * self._length
        with off_the_clock():
            from scipy.interpolate import make_interp_spline
        # A record's corners make spikes in the fluxes, which only their integrals show to a step.
        passed = make_interp_spline(times, fluxes.T, SPLINE_DEGREE).antiderivative()(times)
        signals = np.c_[np.tile(levels, (len(times), 1)), traces.T, case.time.direction * passed]
        self.count = signals.shape[1]
        self._spline = make_interp_spline(times, signals, SPLINE_DEGREE)
        shapes = (functools.partial(self._shape, j) for j in range(self._matched))
        self._shapes = tuple(map(equation.function_of_x, shapes))

    def _refusal(self, fault: str, remedy: str) -> InputError:
        return InputError(
            f"boundary.{self.end.side} cannot take incident waves: the form "
            f"{self._equation.form.path.stem} {fault}. {remedy}."
        )

    def _runs(self, waves: LinearWaves) -> int:
        """Return a period so long that the wave decays far less than roots that do not travel."""
        for runs in _RUNS:
            growth = self.signal.growth(runs)
            probes = 1j * growth * np.geomspace(1, 1e4, 128)
            roots = (waves.entering(growth / n + probes, self.end.normal)[0] for n in (1, 64))
            now, ideal = (r.real[:, :1] / r.real[:, 1:2] for r in roots)
            if not (now.size and ideal.size and (now > np.maximum(_APART, 2 * ideal)).any()):
                break
        return runs

    def _signals(
        self, waves: LinearWaves, transit: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return elapsed times, U and its first two derivatives by field, and its fluxes."""
        equation = self._equation
        time = equation.case.time
        runs = self._runs(waves)
        s, modes, doubt = self.signal.transform(runs, transit)
        roots, fields = waves.entering(s, self.end.normal)
        wave = np.abs(fields[:, :1])
        if not (wave.size and (wave[..., 0] > ROUND_OFF * wave.max(axis=2)).all()):
            raise self._refusal("has a fastest wave without its first field", "Put another first")
        guessed = self._effect_at_the_end(s, doubt, roots, fields) if doubt.any() else 0.0
        fields = fields * _amplitudes(modes, roots, fields[..., 0])[..., None]
        points = 4 * (len(s) - 1)
        elapsed = np.linspace(0, time.duration, points // runs + 1)
        count = len(equation.weak.u)

        def trace(place: int, order: int) -> np.ndarray:
            """Return a derivative of a field, or for a place past the fields, of a rate."""
            series = (fields[..., place % count] * roots**order).sum(axis=1)
            series *= (time.direction * s) ** (place // count)
            values = np.fft.irfft(series, points, norm="forward")[: len(elapsed)]
            return values * np.exp(s[0].real * elapsed)

        jets = {
            each.leaf: self._levels.get(each.leaf, 0) + trace(each.field, each.order)
            for each in jets_of(self._fluxes, equation.weak.u + equation.weak.u_t)
        }
        fluxes, at_rest = (
            equation.evaluate(self._fluxes, self.x, time.at(elapsed), values)
            for values in (jets, self._levels)
        )
        traces = np.array([[trace(field, j) for j in range(3)] for field in range(count)])
        squares = np.square(traces[: len(equation.fields), 0]).sum(axis=0)
        inside = squares_inside(squares, transit / time.duration)[-1] * elapsed[1] / transit
        if (share := guessed / inside**0.5) > equation.case.usual_tolerance:
            self.signal.warnings.append(
                f"{self.signal.expression.where} stops while waves still come in, and those at the "
                f"end depend a little on what follows. So the last frames are uncertain by about "
                f"{share:.0e}. Give a longer record, or end the run earlier."
            )
        return elapsed, traces, fluxes - at_rest

    def _effect_at_the_end(
        self, s: np.ndarray, modes: np.ndarray, roots: np.ndarray, fields: np.ndarray
    ) -> float:
        """Return the root mean square that a later record's wave has at the end time already."""
        case = self._equation.case
        amplitudes = _amplitudes(modes, roots, fields[..., 0])
        amplitudes *= 2 * np.exp(s * case.time.duration)[:, None]
        amplitudes[0] /= 2  # the others stand for their conjugates too
        inward = -self.end.normal * case.domain.length * roots
        evolving = fields[..., : len(self._equation.fields)]
        waves = [np.tensordot(amplitudes * np.exp(inward * x), evolving).real for x in _INWARD]
        return float(np.trapezoid(np.square(waves).sum(axis=1), _INWARD)) ** 0.5

    def _shape(self, j: int, x: np.ndarray, order: int = 0) -> np.ndarray:
        """Return a derivative of Hermite's polynomial for the j-th derivative at the end."""
        scale = self.end.normal * self._length
        z = (x - self.x) / scale
        values = scale ** (j - order) * _hermite(j, self._matched).deriv(order)(z)
        return np.where((z > 0) & (z < 1), values, 0)

    def at_stages(self, elapsed: np.ndarray) -> np.ndarray:
        """Return its numbers at a step's start and stages."""
        return at_stages(self._spline, self.signal.rate, elapsed)

    def source(self, size: int, first: int) -> ufl.Form:
        """Return its terms in the residual, with its numbers at a place of the boundary vector."""
        return _source(self._equation.residual, self._equation.weak, self._shapes, size, first)


def _amplitudes(modes: np.ndarray, roots: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Return how much of each root gives the record, and is at rest before that starts.

    The travelling wave alone stirs a little earlier, if there are other roots. Those take that
    out of its slopes at the end, and leave its value. A reflection in time continues it smoothly.
    """
    amplitudes = np.zeros_like(roots)
    amplitudes[:, 0] = modes / firsts[:, 0]
    powers = np.arange(roots.shape[1])[:, None]
    slopes = np.fft.irfft(modes * roots[:, 0] ** powers)
    steps = np.arange(slopes.shape[1] // 3)
    before = np.pad(slopes[:, -steps], ((0, 0), (0, len(steps))))
    early = np.zeros_like(slopes)
    early[:, -steps] = before[:, steps]
    early[:, steps] = 3 * before[:, steps] - 2 * before[:, 2 * steps]
    early[0] = 0
    scale = np.abs(roots).max(axis=1)
    matrix = firsts[:, None] * (roots / scale[:, None])[:, None] ** powers
    excess = np.fft.rfft(early) / scale**powers
    return amplitudes - np.einsum("srj,js->sr", np.linalg.pinv(matrix), excess)


@functools.cache
def _hermite(j: int, matched: int) -> Polynomial:
    """Of its first derivatives at 0 and 1, so many vanish, but the j-th at 0 is 1."""
    basis = [Polynomial.basis(power) for power in range(2 * matched)]
    values = [[p.deriv(k)(z) for p in basis] for z in (0, 1) for k in range(matched)]
    return Polynomial(np.linalg.inv(values)[:, j])


@functools.lru_cache(maxsize=64)
def _fluxes(residual: ufl.Form, weak: WeakForm) -> dict[Expr, Expr]:
    """Return the derivatives of v that integration by parts leaves, and their factors."""
    terms = left_out(residual, weak)
    return {v.leaf: partial(terms, v.marker, v.order) for v in jets_of([terms], weak.v)}


@functools.lru_cache(maxsize=64)
def _source(
    residual: ufl.Form, weak: WeakForm, shapes: tuple[Expr, ...], size: int, first: int
) -> ufl.Form:
    vector = boundary_vector(size)
    places = iter(range(first, size))
    at_rest = {u: vector[next(places)] for u in weak.u} | dict.fromkeys(weak.u_t, ufl.zero())
    outside = dict(at_rest)
    for u, u_t in zip(weak.u, weak.u_t, strict=True):
        for shape, place in zip(shapes, places, strict=False):
            outside[u] += vector[place] * shape
            outside[u_t] += vector[size + place] * shape
    density = cell_integrand(residual)
    terms = substituted(density, at_rest) - substituted(density, outside)
    # A value at the end is the integral of a derivative over the stretch beyond it.
    for test, place in zip(_fluxes(residual, weak), places, strict=False):
        terms += vector[size + place] * derivative(shapes[0] * test)
    return terms * ufl.dx(DOMAIN)
