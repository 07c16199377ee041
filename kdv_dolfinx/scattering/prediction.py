"""The solitons that KdV data becomes, by the direct scattering transform."""

from dataclasses import dataclass

import numpy as np

from kdv_dolfinx.constants import DEFAULT_TOLERANCE, SLACK, TINY, VISIBLE_ERROR
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.scattering.schroedinger import bound_states

_END_SHARE = 0.05  # of the interval at each end, in which the data is compared with its peak
_FILLS_PERIOD = 0.1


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
    warnings = _warnings_at_ends(u, periodic)
    v = Piecewise(u.nodes, u.coefficients * kdv.nonlinearity / (6 * kdv.dispersion))
    direction = np.sign(kdv.dispersion)  # in which the solitons leave the radiation behind
    if direction < 0:
        v = Piecewise(-v.nodes[::-1], v.coefficients[:, ::-1] * (-1) ** np.arange(v.degree + 1))
    kappa, position = _solitons(v)
    degenerate = (np.abs(kappa[:, None] - kappa) < SLACK * kappa).sum(axis=1) > 1
    if degenerate.any():  # their eigenfunctions mix at random
        position[degenerate] = np.resize(_solitons(_tilted(v))[1], len(kappa))[degenerate]
        warnings.append(
            f"{degenerate.sum()} solitons have equal heights to 9 digits. Their positions are "
            "those that they keep until they begin to repel each other."
        )
    height = 12 * kdv.dispersion * kappa**2 / kdv.nonlinearity
    speed = kdv.advection + kdv.nonlinearity * height / 3
    return Prediction(height, speed, direction * position, 1 / kappa, warnings)


def _solitons(v: Piecewise) -> tuple[np.ndarray, np.ndarray]:
    """Return kappas and positions. Each soliton ends behind all taller ones, which set it back."""
    kappa, log_norming = bound_states(v)
    ratios = np.abs(kappa[:, None] - kappa) / (kappa[:, None] + kappa)
    shifts = np.tril(np.log(np.maximum(ratios, TINY)), -1).sum(axis=1)
    return kappa, (log_norming - np.log(2 * kappa) / 2 + shifts) / kappa


def _tilted(v: Piecewise) -> Piecewise:
    """Part equal kappas, by a little more depth to the right, so that no twin overtakes."""
    x = (v.nodes[:-1] + v.nodes[1:]) / 2
    x -= np.average(x, weights=v.squares(v.nodes))
    x /= np.average(x**2, weights=v.squares(v.nodes)) ** 0.5
    return Piecewise(v.nodes, v.coefficients * (1 + DEFAULT_TOLERANCE * x[:, None]))


def _warnings_at_ends(u: Piecewise, periodic: bool) -> list[str]:
    if not u.norm():
        return ["The data is zero at all points tried. If it has a pulse, shorten the interval."]
    left, right = u.nodes[0], u.nodes[-1]
    reach = np.linspace(0, _END_SHARE * (right - left), 256)
    strips = np.abs([u(left + reach)[0], u(right - reach)[0]]) / u.peak()
    at_ends = strips[:, : len(reach) // 8].max()  # a little way in, since a sine is 0 at the end
    if at_ends <= VISIBLE_ERROR:  # separate pulses may lie near both ends, but die away before them
        return []
    if periodic and strips.max(axis=1).min() > _FILLS_PERIOD:
        raise InputError(
            "The data fills the period, so its spectrum has bands and no separate solitons. "
            "Use `spectrum` for its modes. Or subtract any background level, or set one stretch of "
            "the data in a longer interval, as in where(abs(x) < 1, cos(pi*x/2), 0)."
        )
    return [
        f"Near an end of the interval the data is still {100 * at_ends:.2g}% of its peak, "
        "and it is taken as zero outside. If the wave goes on there, lengthen the interval."
    ]
