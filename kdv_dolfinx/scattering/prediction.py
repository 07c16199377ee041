"""The solitons that KdV data becomes, by the direct scattering transform."""

from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule, legendre_values
from kdv_dolfinx.scattering.schroedinger import BoundStates, bound_states

# Two kappas nearer than this, relatively, are equal but for round-off, and their eigenfunctions mix
# at random. A tilt of V by `_TILT` parts them, and moves no crest by more than about as much.
_DEGENERATE, _TILT = 1e-9, 1e-6
# The data is judged in this share of the interval at each end, against its peak.
_END_SHARE, _FILLS_PERIOD, _NEGLIGIBLE = 0.05, 0.1, 1e-3
_POINTS_AT_AN_END = 256


@dataclass(frozen=True)
class KdV:
    """The constants of u_t + advection u_x + nonlinearity u u_x + dispersion u_xxx = 0."""

    advection: float
    nonlinearity: float
    dispersion: float


@dataclass(frozen=True)
class Prediction:
    """Solitons height sech^2((x - position - speed t) / width), by falling |height|."""

    height: np.ndarray
    speed: np.ndarray
    position: np.ndarray
    width: np.ndarray
    warnings: list[str]

    @property
    def mass(self) -> np.ndarray:
        return 2 * self.height * self.width

    @property
    def energy(self) -> np.ndarray:
        return 4 / 3 * self.height**2 * self.width

    def __call__(self, x: np.ndarray, elapsed: np.ndarray | float) -> np.ndarray:
        """Return the sum of the solitons."""
        total = np.zeros(np.broadcast_shapes(x.shape, np.shape(elapsed)))
        waves = zip(self.height, self.speed, self.position, self.width, strict=True)
        for height, speed, position, width in waves:
            decay = np.exp(-2 * np.abs(x - position - speed * elapsed) / width)
            total += 4 * height * decay / (1 + decay) ** 2
        return total[()]


def predict(u: Piecewise, kdv: KdV, *, periodic: bool) -> Prediction:
    """Return the solitons of data that is zero outside its interval."""
    warnings = _doubts_at_ends(u, periodic)
    potential = Piecewise(u.nodes, u.coefficients * kdv.nonlinearity / (6 * kdv.dispersion))
    direction = np.sign(kdv.dispersion)  # in which the solitons leave the radiation behind
    if direction < 0:
        potential = _mirrored(potential)
    states = bound_states(potential)
    kappa, position = states.kappa, _positions(states)
    if (twins := _twins(kappa)).any():
        tilted = _positions(bound_states(_tilted(potential)))
        position[twins] = np.resize(tilted, len(kappa))[twins]
        warnings.append(
            f"{twins.sum()} solitons have equal heights to 9 digits. Their positions are those "
            "that they keep until they begin to repel each other."
        )
    height = 12 * kdv.dispersion * kappa**2 / kdv.nonlinearity
    speed = kdv.advection + kdv.nonlinearity * height / 3
    return Prediction(height, speed, direction * position, 1 / kappa, warnings)


def _positions(states: BoundStates) -> np.ndarray:
    """Each soliton ends behind all taller ones, and is set back by each of them."""
    kappa = states.kappa
    ratios = np.abs(kappa[:, None] - kappa) / (kappa[:, None] + kappa)
    shifts = np.tril(np.log(np.maximum(ratios, np.finfo(float).tiny)), -1).sum(axis=1)
    return (states.log_norming - np.log(2 * kappa) / 2 + shifts) / kappa


def _twins(kappa: np.ndarray) -> np.ndarray:
    near = -np.diff(kappa) < _DEGENERATE * kappa[1:]
    return (np.r_[near, False] | np.r_[False, near])[: len(kappa)]


def _mirrored(v: Piecewise) -> Piecewise:
    return Piecewise(-v.nodes[::-1], v.coefficients[:, ::-1] * (-1) ** np.arange(v.degree + 1))


def _tilted(v: Piecewise) -> Piecewise:
    """Deepen the well towards the right, so that no soliton overtakes its twin."""
    y, weights = gauss_rule(v.degree + 1)
    polynomials = legendre_values(y, v.degree)
    x = v.nodes[:-1, None] + np.diff(v.nodes)[:, None] * y
    middle = np.average(x.mean(axis=1), weights=v.squares(v.nodes))
    spread = np.average((x.mean(axis=1) - middle) ** 2, weights=v.squares(v.nodes)) ** 0.5
    values = v.coefficients @ polynomials.T
    values += _TILT * np.abs(values) * (x - middle) / spread
    return Piecewise(v.nodes, values * weights @ polynomials)


def _doubts_at_ends(u: Piecewise, periodic: bool) -> list[str]:
    if not u.norm():
        return ["The data is zero at all points tried. If it has a pulse, shorten the interval."]
    left, right = u.nodes[0], u.nodes[-1]
    reach = np.linspace(0, _END_SHARE * (right - left), _POINTS_AT_AN_END)
    strips = np.abs([u(left + reach)[0], u(right - reach)[0]]) / u.peak()
    # Separate pulses may lie near both ends, but then the data dies away beyond them.
    if periodic and strips.max(axis=1).min() > _FILLS_PERIOD and _reaches_an_end(strips):
        raise InputError(
            "The data fills the period, so its spectrum has bands and no separate solitons. "
            "Subtract any background level, or set one stretch of the data in a longer interval, "
            "as in where(abs(x) < 1, cos(pi*x/2), 0)."
        )
    if not _reaches_an_end(strips):
        return []
    return [
        f"Near an end of the interval the data is still {100 * _at_ends(strips):.2g}% of its peak, "
        "and it is taken as zero outside. If the wave goes on there, lengthen the interval."
    ]


def _at_ends(strips: np.ndarray) -> float:
    """Look a little way in, since a sine is zero at the very end."""
    return float(strips[:, : _POINTS_AT_AN_END // 8].max())


def _reaches_an_end(strips: np.ndarray) -> bool:
    return _at_ends(strips) > _NEGLIGIBLE
