"""The bound states -kappa^2 of -psi'' - V psi on the whole line, for V of compact support.

Spectral elements cover the support. Outside it psi is an exponential, which gives the exact Robin
conditions psi' = +-kappa psi. Static condensation leaves a tridiagonal matrix T(kappa) on the nodes
whose eigenvalues all rise with kappa, and the n-th of them vanishes at the n-th bound state. So no
state is missed, however weak it is or however near to another.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its submodules only when they are used

from kdv_dolfinx.constants import EPSILON, ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule, legendre_values

_DEGREE = 12
# A cell's width times sqrt(max |V|). Below pi, no cell with fixed ends has a bound state itself.
_WIDEST = 2.5
_TAIL = 1e-15  # the share of the integral of |V| that may be cut from each end
_CELL_ERROR = 1e-12  # what one cell may add to kappa, relative to the largest possible kappa
_MOST_BISECTIONS = 14  # narrower cells would cost more in round-off than they gain
_MOST_REFINED_CELLS = 4000  # only noise needs more, and it averages out within a cell
_MOST_PANELS = 2048  # a longer record is first projected onto this many of its own nodes
_MOST_CELLS = 50_000
_MOST_STATES = 2000
# A kappa below this share of the largest possible one is zero but for the data's own errors.
_WEAKEST = 1e-6
_MOST_ITERATIONS = 100


@dataclass(frozen=True)
class BoundStates:
    """The discrete scattering data, by falling kappa.

    Attributes:
        kappa: The decay rates.
        log_norming: log c, where the eigenfunction of norm 1 is c exp(-kappa x) far to the right.
    """

    kappa: np.ndarray
    log_norming: np.ndarray


def bound_states(potential: Piecewise) -> BoundStates:
    """Return every bound state of a potential that is zero outside its nodes."""
    if not potential.norm():
        return BoundStates(np.empty(0), np.empty(0))
    operator = _Operator(potential)
    floor = max(_WEAKEST * operator.scale, operator.round_off)
    diagonal, off_diagonal, _ = operator.condensed(floor)
    count = int((_pivots(diagonal, off_diagonal) < 0).sum())
    if count > _MOST_STATES:
        raise InputError(
            f"The data holds {count:,} solitons, over the limit of {_MOST_STATES:,}. "
            "Check the units of the data and of the dispersion, or take a part of the data."
        )
    kappa = [2 * operator.scale]
    log_norming = []
    for index in range(count):
        guess = 2 * kappa[-1] - kappa[-2] if index > 1 else kappa[-1] / 2
        found, logarithm = operator.state(index, floor, kappa[-1], guess)
        kappa.append(found)
        log_norming.append(logarithm)
    return BoundStates(np.array(kappa[1:]), np.array(log_norming))


class _Operator:
    """The Galerkin matrices, with each cell's interior in its own eigenbasis.

    Attributes:
        scale: About the largest kappa that the potential could have.
        round_off: The uncertainty that floats leave in any kappa.
    """

    def __init__(self, potential: Piecewise) -> None:
        if (stride := math.ceil(len(potential.nodes) / _MOST_PANELS)) > 2:
            kept = np.union1d(potential.nodes[::stride], potential.nodes[-1:])
            potential = potential.projected(kept, _DEGREE)
        peak = potential.peak()
        support, integral = _support(potential)
        self.scale = min(math.sqrt(peak), integral / 2)
        nodes = _mesh(potential, support, peak, self.scale)
        self._right = nodes[-1]
        widths = np.diff(nodes)[:, None, None]
        self.round_off = 8 * EPSILON * float((1 / widths).sum())

        y, weights = gauss_rule(2 * _DEGREE + 1)
        values, slopes = _shape_functions(y)
        # Products of shape functions see no more of V than this projection.
        v = potential.projected(nodes, 2 * _DEGREE).coefficients[0]
        v = v @ legendre_values(y, 2 * _DEGREE).T
        well = (values.T * (weights * v)[:, None]) @ values
        stiffness = (slopes.T * weights) @ slopes / widths - well * widths
        mass = (values.T * weights) @ values * widths
        self._interior, modes = np.linalg.eigh(stiffness[:, 2:, 2:] / widths)
        modes = modes / np.sqrt(widths)
        self._ends = stiffness[:, :2, :2], mass[:, :2, :2]
        self._coupling = stiffness[:, :2, 2:] @ modes, mass[:, :2, 2:] @ modes

    def condensed(self, kappa: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return T's diagonal and off-diagonal, and the map from cells' ends to their interiors."""
        coupling = self._coupling[0] + kappa**2 * self._coupling[1]
        extension = -coupling / (self._interior + kappa**2)[:, None]
        schur = self._ends[0] + kappa**2 * self._ends[1] + extension @ coupling.swapaxes(1, 2)
        diagonal = np.append(schur[:, 0, 0], kappa) + np.append(kappa, schur[:, 1, 1])
        return diagonal, schur[:, 0, 1], extension

    def state(self, index: int, low: float, high: float, kappa: float) -> tuple[float, float]:
        """Return a state's kappa and log c, by Newton's method within a bracket."""
        for _ in range(_MOST_ITERATIONS):
            if not low < kappa < high:
                kappa = (low + high) / 2
            diagonal, off_diagonal, extension = self.condensed(kappa)
            (value,), vectors = scipy.linalg.eigh_tridiagonal(
                diagonal, off_diagonal, select="i", select_range=(index, index), check_finite=False
            )
            psi = vectors[:, 0]
            square = self._squared_norm(psi, extension, kappa)
            step = value / (2 * kappa * square)
            low, high = (low, kappa) if value > 0 else (kappa, high)
            is_noise = abs(value) < 4 * EPSILON * np.abs(diagonal).max()
            if is_noise or min(abs(step), high - low) < ROUND_OFF * kappa:
                break
            kappa -= step
        # The eigenvector's tail is lost in round-off; a recurrence from the right end keeps it.
        crest = int(np.abs(psi).argmax())
        pivots = _pivots(diagonal[::-1], off_diagonal[::-1])[::-1]
        decay = np.log(np.abs(off_diagonal[crest:] / pivots[crest + 1 :])).sum()
        return kappa, math.log(abs(psi[crest]) / math.sqrt(square)) + decay + kappa * self._right

    def _squared_norm(self, psi: np.ndarray, extension: np.ndarray, kappa: float) -> float:
        """Return the integral of psi^2 over the whole line, from its values at the nodes."""
        ends = np.column_stack([psi[:-1], psi[1:]])[:, None]
        inside = ends @ extension
        square = (ends @ self._ends[1] * ends).sum() + (inside**2).sum()
        square += 2 * (ends @ self._coupling[1] * inside).sum()
        return float(square + (psi[0] ** 2 + psi[-1] ** 2) / (2 * kappa))


def _pivots(diagonal: np.ndarray, off_diagonal: np.ndarray) -> np.ndarray:
    """Return D of L D L^T. By Sylvester's law it has as many negative entries as the spectrum."""
    pivots = [float(diagonal[0]) or EPSILON]
    for entry, square in zip(diagonal[1:].tolist(), np.square(off_diagonal).tolist(), strict=True):
        pivots.append(entry - square / pivots[-1] or EPSILON * abs(entry))
    return np.array(pivots)


def _shape_functions(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and slopes of two hats and of orthonormal bubbles, at Gauss points."""
    _, weights = gauss_rule(len(y))
    polynomials = legendre_values(y, _DEGREE)
    order = np.arange(1, _DEGREE)
    plain = polynomials / np.sqrt(2 * np.arange(_DEGREE + 1) + 1)
    bubbles = (plain[:, 2:] - plain[:, :-2]) / (2 * np.sqrt(2 * order + 1))
    to_orthonormal = np.linalg.inv(np.linalg.cholesky((bubbles.T * weights) @ bubbles)).T
    values = np.column_stack([1 - y, y, bubbles @ to_orthonormal])
    one = np.ones_like(y)
    return values, np.column_stack([-one, one, polynomials[:, 1:-1] @ to_orthonormal])


def _support(potential: Piecewise) -> tuple[tuple[float, float], float]:
    """Return the stretch outside which V is negligible, and a bound on the integral of |V|."""
    parts = np.diff(potential.nodes) * np.linalg.norm(potential.coefficients[0], axis=1)
    first, last = (np.searchsorted(p.cumsum(), _TAIL * parts.sum()) for p in (parts, parts[::-1]))
    return (potential.nodes[first], potential.nodes[-1 - last]), float(parts.sum())


def _mesh(
    potential: Piecewise, support: tuple[float, float], peak: float, scale: float
) -> np.ndarray:
    """Bisect cells while the part of V that they miss could move a kappa."""
    # A narrow spike binds no more strongly than its integral allows.
    cells = math.ceil((support[1] - support[0]) * min(math.sqrt(peak), 2 * scale) / _WIDEST)
    if cells > _MOST_CELLS:
        raise InputError(
            f"The data spans {cells * _WIDEST:,.0f} widths of its narrowest possible soliton, "
            "which is too many. Check the units of the data and the dispersion, or take a part."
        )
    nodes = np.linspace(*support, cells + 1)
    for _ in range(_MOST_BISECTIONS):
        widths = np.diff(nodes)
        projection = potential.projected(nodes, _DEGREE - 2)
        squares = potential.squares(np.union1d(nodes, potential.nodes[[0, -1]]))
        squares = squares[int(nodes[0] > potential.nodes[0]) :][: len(widths)]
        missed = squares * (1 - ROUND_OFF) - widths * (projection.coefficients[0] ** 2).sum(axis=1)
        # The error of an eigenvalue is the square of what is missed, in the norm of H^-1.
        unresolved = (widths / _DEGREE) ** 2 * missed > _CELL_ERROR * scale
        refined = len(widths) + unresolved.sum()
        if not unresolved.any() or refined > max(_MOST_REFINED_CELLS, 2 * cells):
            break
        nodes = np.union1d(nodes, nodes[:-1][unresolved] + widths[unresolved] / 2)
    return nodes
