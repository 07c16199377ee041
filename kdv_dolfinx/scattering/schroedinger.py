"""The bound states -kappa^2 of -psi'' - V psi on the whole line, for V of compact support.

Spectral elements cover the support. Outside it psi is an exponential, which gives the exact Robin
conditions psi' = +-kappa psi. Static condensation leaves a tridiagonal matrix T(kappa) on the nodes
whose eigenvalues all rise with kappa, and the n-th of them vanishes at the n-th bound state. So no
state is missed, however weak it is or however near to another.
"""

import math

import numpy as np
import scipy  # which loads its submodules only when they are used

from kdv_dolfinx.constants import DEFAULT_TOLERANCE, EPSILON, LAST_DIGITS, ROUND_OFF
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.polynomials.piecewise import Piecewise, gauss_rule, legendre_values

_DEGREE = 12
# A cell's width times sqrt(max |V|). Below pi, no cell with fixed ends has a bound state itself.
_WIDEST = 2.5
_CELL_ERROR = 1e-12  # what one cell may add to kappa, relative to the largest possible kappa
_MOST_BISECTIONS = 14  # narrower cells would cost more in round-off than they gain
_MOST_PANELS = 4096  # only noise needs more, and it averages out within a cell
_MOST_CELLS = 50_000
_MOST_STATES = 2000
_MOST_ITERATIONS = 100


def bound_states(potential: Piecewise) -> tuple[np.ndarray, np.ndarray]:
    """Return each falling kappa, and log c: its psi of norm 1 ends as c exp(-kappa x)."""
    if not potential.norm():
        return np.empty(0), np.empty(0)
    operator = _Operator(potential)
    # A lower kappa is zero but for the data's own errors.
    floor = max(DEFAULT_TOLERANCE * operator.scale, operator.round_off)
    count = int((_pivots(*operator.condensed(floor)[:2]) < 0).sum())
    if count > _MOST_STATES:
        raise InputError(
            f"The data holds {count:,} solitons, over the limit of {_MOST_STATES:,}. "
            "Check the units of the data and of the dispersion, or take a part of the data."
        )
    kappa = np.full(count + 1, 2 * operator.scale)  # the last entry bounds the first from above
    log_norming = np.empty(count)
    for n in range(count):
        guess = 2 * kappa[n - 1] - kappa[n - 2] if n > 1 else kappa[n - 1] / 2
        kappa[n], log_norming[n] = operator.state(n, floor, kappa[n - 1], guess)
    return kappa[:-1], log_norming


class _Operator:
    """The Galerkin matrices, with each cell's interior in its own eigenbasis."""

    def __init__(self, potential: Piecewise) -> None:
        if (stride := math.ceil(2 * len(potential.nodes) / _MOST_PANELS)) > 2:
            kept = np.union1d(potential.nodes[::stride], potential.nodes[-1:])
            potential = potential.projected(kept, _DEGREE)
        parts = np.diff(potential.nodes) * np.linalg.norm(potential.coefficients[0], axis=1)
        # About the largest possible kappa. A narrow spike binds no more than its integral allows.
        self.scale = min(math.sqrt(potential.peak()), parts.sum() / 2)
        first, last = (p.cumsum().searchsorted(LAST_DIGITS * p.sum()) for p in (parts, parts[::-1]))
        nodes = _mesh(potential, potential.nodes[first], potential.nodes[-1 - last], self.scale)
        self._right = nodes[-1]
        widths = np.diff(nodes)[:, None, None]
        self.round_off = 8 * EPSILON * float((1 / widths).sum())  # of any kappa

        y, weights = gauss_rule(2 * _DEGREE + 1)
        values, slopes = _shape_functions(y, weights)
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


def _shape_functions(y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and slopes of two hats and of orthonormal bubbles, at Gauss points."""
    polynomials = legendre_values(y, _DEGREE)
    norms = np.sqrt(2 * np.arange(_DEGREE + 1) + 1)
    plain = polynomials / norms
    bubbles = (plain[:, 2:] - plain[:, :-2]) / (2 * norms[1:-1])
    to_orthonormal = np.linalg.inv(np.linalg.cholesky((bubbles.T * weights) @ bubbles)).T
    values = np.column_stack([1 - y, y, bubbles @ to_orthonormal])
    one = np.ones_like(y)
    return values, np.column_stack([-one, one, polynomials[:, 1:-1] @ to_orthonormal])


def _mesh(potential: Piecewise, left: float, right: float, scale: float) -> np.ndarray:
    """Bisect cells while the part of V that they miss could move a kappa."""
    cells = math.ceil((right - left) * min(math.sqrt(potential.peak()), 2 * scale) / _WIDEST)
    if cells > _MOST_CELLS:
        raise InputError(
            f"The data spans {cells * _WIDEST:,.0f} widths of its narrowest possible soliton, "
            "which is too many. Check the units of the data and the dispersion, or take a part."
        )
    nodes = np.linspace(left, right, cells + 1)
    for _ in range(_MOST_BISECTIONS):
        widths = np.diff(nodes)
        kept = widths * (potential.projected(nodes, _DEGREE - 2).coefficients[0] ** 2).sum(axis=1)
        missed = potential.squares(nodes) * (1 - ROUND_OFF) - kept
        # The error of an eigenvalue is the square of what is missed, in the norm of H^-1.
        unresolved = (widths / _DEGREE) ** 2 * missed > _CELL_ERROR * scale
        if not 0 < unresolved.sum() <= max(_MOST_PANELS, 2 * cells) - len(widths):
            break
        nodes = np.union1d(nodes, nodes[:-1][unresolved] + widths[unresolved] / 2)
    return nodes
