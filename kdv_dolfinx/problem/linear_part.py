"""The linearised PDE, point by point: its order, its dispersion, and its small waves."""

import functools
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.constants import ROUND_OFF, SLACK
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.calculus import ZERO, partial, substituted, vanishes
from kdv_dolfinx.symbolic.decomposition import decompose, strong_form
from kdv_dolfinx.symbolic.markers import Expr, orders
from kdv_dolfinx.symbolic.weak_form import WeakForm

_SAME = 1e-8  # the relative distance of two roots that differ by round-off
_TIMES = np.linspace(0, 1, 33) ** 1.5  # shares of the run; uneven, so that no period fits them


class Linearisation:
    """PDEs for as many fields, with the coefficients of their small changes in UFL.

    Attributes:
        auxiliary: The auxiliary fields that have been eliminated, in terms of the evolving ones.
        of_u, of_u_t: By equation, field and k, the coefficient of the k-th derivative in x of that
            field, and of its rate.
    """

    def __init__(self, weak: WeakForm, pdes: list[Expr], auxiliary: dict[Expr, Expr]) -> None:
        self.auxiliary = auxiliary
        self.equations = [substituted(pde, auxiliary) for pde in pdes]
        derivatives = range(max(orders(*self.equations).values(), default=0) + 1)
        self.of_u, self.of_u_t = (
            [[[_slope(f, m, k) for k in derivatives] for m in markers] for f in self.equations]
            for markers in (weak.u[: len(pdes)], weak.u_t[: len(pdes)])
        )
        self._shape = len(pdes), len(pdes), len(derivatives)
        self.coefficients = [c for row in self.of_u + self.of_u_t for field in row for c in field]

    def at(self, equation: Equation, x: ArrayLike, t: ArrayLike, jets: dict) -> np.ndarray:
        """Return the values of `of_u` and `of_u_t`, with the points on the last axes."""
        values = equation.evaluate(self.coefficients, x, t, jets)
        return values.reshape(2, *self._shape, *values.shape[1:])


def _slope(pde: Expr, marker: Expr, order: int) -> Expr:
    slope = partial(pde, marker, order)
    return ZERO if vanishes(slope) else slope


@functools.lru_cache(maxsize=64)
def linearisation(weak: WeakForm) -> Linearisation:
    """Return that of the evolving fields, with auxiliary fields eliminated where they can be."""
    return Linearisation(weak, weak.strong[: len(weak.file.fields)], eliminated(weak) or {})


@functools.lru_cache(maxsize=64)
def eliminated(weak: WeakForm) -> dict[Expr, Expr] | None:
    """Return the auxiliary fields as the form gives them, or as their equations do; else None."""
    count = len(weak.file.fields)
    if weak.auxiliary_values is not None:
        return dict(zip(weak.u[count:], weak.auxiliary_values, strict=True))
    found: dict[Expr, Expr] = {}
    for pde in weak.strong[count:] * len(weak.file.auxiliary):  # one may be defined by another
        pde = substituted(pde, found)
        unknown = [(m, order) for m, order in orders(pde).items() if m in weak.u[count:]]
        if len(unknown) == 1 and unknown[0][1] == 0:
            marker = unknown[0][0]
            factor = partial(pde, marker)
            if marker not in orders(factor) and not vanishes(factor):
                found[marker] = -substituted(pde, {marker: ZERO}) / factor
    return found if len(found) == len(weak.file.auxiliary) else None


class LinearPart(NamedTuple):
    """A `Linearisation` in numbers, by equation, field, derivative and then point."""

    of_u: np.ndarray
    of_u_t: np.ndarray

    @classmethod
    def at(cls, equation: Equation, x: ArrayLike, t: ArrayLike, level: ArrayLike = ()) -> Self:
        """Linearise about fields that are constant in x, with these values, or else 0."""
        jets = dict(zip(equation.weak.u, np.asarray(level), strict=False))
        return cls(*linearisation(equation.weak).at(equation, x, t, jets))

    def own(self, field: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a field's coefficients in its own equation, by derivative and then point."""
        return self.of_u[field, field], self.of_u_t[field, field]

    def sliced(self, points: slice) -> "LinearPart":
        return LinearPart(self.of_u[..., points], self.of_u_t[..., points])

    def long_wave_speeds(self) -> np.ndarray:
        """Return the characteristic speeds of the first-order terms, by point and then wave."""
        flux, mass = (
            np.nan_to_num(np.moveaxis(part.sum(axis=2), (0, 1), (-2, -1)), posinf=0, neginf=0)
            for part in (self.of_u[:, :, 1:2], self.of_u_t[:, :, :1])
        )
        if len(self.of_u) == 1:
            return np.divide(flux, mass, out=0 * flux, where=mass != 0)[..., 0]
        return np.sort(np.linalg.eigvals(np.linalg.pinv(mass) @ flux).real)

    def frequencies(self, k: np.ndarray) -> np.ndarray:
        """Return each field's own frequency, with the wavenumbers on the last axis."""
        of_u, of_u_t = (
            np.polynomial.polynomial.polyval(1j * k, np.einsum("ffm...->mf...", part))
            for part in (self.of_u, self.of_u_t)
        )
        return np.divide(of_u, of_u_t, out=0 * of_u, where=of_u_t != 0).imag

    def group_speeds(self, k: np.ndarray) -> np.ndarray:
        """Return the slopes of those between rising wavenumbers."""
        return np.diff(self.frequencies(k)) / np.diff(k)

    def relative(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the largest magnitudes over the coefficient of u_t, by derivative and point."""
        with np.errstate(all="ignore"):
            mass = np.abs(self.of_u_t[:, :, :1]).max(axis=1)
            of_u, of_u_t = (np.abs(part).sum(axis=1) / mass for part in (self.of_u, self.of_u_t))
        return of_u.max(axis=0), of_u_t.max(axis=0)


def highest_order(coefficients: np.ndarray) -> int:
    """Return the highest derivative whose coefficient is anywhere not zero; -1 for none."""
    present = np.flatnonzero(coefficients.reshape(len(coefficients), -1).any(axis=1))
    return int(present[-1]) if len(present) else -1


@functools.lru_cache(maxsize=64)
def _local(weak: WeakForm) -> Linearisation:
    return Linearisation(weak, [strong_form(f) for f in decompose(weak.generic, weak.v)], {})


class LinearWaves:
    """Waves exp(s t + r x) in the elapsed time, in the uniform medium that matches one place."""

    def __init__(self, equation: Equation, x: float, level: np.ndarray) -> None:
        """Linearise about a level of each field, auxiliary ones too."""
        time = equation.case.time
        t = time.at(time.duration * _TIMES)
        jets = dict(zip(equation.weak.u, level, strict=False)) | equation.local_values(x, t)
        values = _local(equation.weak).at(equation, x, t, jets)
        self.is_steady = np.allclose(values, values[..., :1], rtol=ROUND_OFF, atol=0)
        table = np.moveaxis(values[..., 0], -1, 1)
        table = table[:, : np.flatnonzero(table.any(axis=(0, 2, 3)))[-1] + 1]
        # Each by derivative in x, equation and field.
        self._of_u = table[0]
        self._of_rate = time.direction * table[1]

    def entering(self, s: np.ndarray, normal: int) -> tuple[np.ndarray, np.ndarray]:
        """Return r and the fields, by s and root, for all that an end can send in.

        With Re s > 0 those are the roots that decay inward. The one that gets furthest is first.
        """
        s = np.r_[s, np.sqrt(np.abs(s[0] * s[-1]))]  # the last shows the roots that no s moves
        terms = self._of_u + s[:, None, None, None] * self._of_rate
        _, powers, count, _ = terms.shape
        # The companion matrix for 1 / r, which needs no invertible highest coefficient.
        companion = np.tile(np.eye(count * (powers - 1), k=-count, dtype=complex), (len(s), 1, 1))
        companion[:, :count] = -np.linalg.solve(terms[:, 0], np.dstack(terms.swapaxes(0, 1)[1:]))
        inverses, vectors = np.linalg.eig(companion)
        with np.errstate(all="ignore"):
            roots = 1 / inverses
            # Those come from a weight on the test function, and are no waves.
            is_fixed = (np.abs(roots[:-1, :, None] / roots[-1] - 1) < _SAME).any(axis=2)
        decays = normal * roots[:-1].real
        decays[is_fixed | ~(decays > 0)] = np.inf
        inward = np.isfinite(decays).sum(axis=1).min()
        chosen = np.arange(len(decays))[:, None], decays.argsort(axis=1)[:, :inward]
        return roots[chosen], vectors.swapaxes(1, 2)[chosen][..., :count]

    def running(self, k: np.ndarray, direction: int) -> np.ndarray:
        """Return the fields over the first, for the fastest wave of each k > 0 in a direction."""
        of_u, of_rate = (
            np.tensordot(np.vander(1j * k, len(part), increasing=True), part, 1)
            for part in (self._of_u, self._of_rate)
        )
        # An eigenvalue is 1 / speed, and 0 for an auxiliary field.
        slowness, vectors = np.linalg.eig(np.linalg.solve(of_u, 1j * k[:, None, None] * of_rate))
        slowness = direction * slowness.real
        is_wave = slowness > SLACK * np.abs(slowness).max(axis=1, keepdims=True)
        fields = vectors[np.arange(len(k)), :, np.where(is_wave, slowness, np.inf).argmin(axis=1)]
        return np.where(is_wave.any(axis=1)[:, None], fields / fields[:, :1], np.nan)
