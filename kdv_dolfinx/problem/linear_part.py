"""The linearised PDE: its order, its wave speeds and the sign of its dispersion, point by point."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.symbolic.calculus import ZERO, partial, substituted, vanishes
from kdv_dolfinx.symbolic.markers import Expr, orders
from kdv_dolfinx.symbolic.weak_form import WeakForm


@dataclass(frozen=True)
class Linearisation:
    """The evolving fields' PDEs in UFL, with auxiliary fields eliminated where they can be.

    Attributes:
        auxiliary: Each auxiliary field in terms of the evolving ones.
        of_u: By equation, field and k, the coefficient of that field's k-th derivative in x.
        of_u_t: Likewise for the derivatives of its rate.
    """

    equations: list[Expr]
    auxiliary: dict[Expr, Expr]
    of_u: list[list[list[Expr]]]
    of_u_t: list[list[list[Expr]]]

    @property
    def coefficients(self) -> list[Expr]:
        return [each for row in self.of_u + self.of_u_t for field in row for each in field]


@functools.lru_cache(maxsize=64)
def linearisation(weak: WeakForm) -> Linearisation:
    count = len(weak.file.fields)
    auxiliary = eliminated(weak) or {}
    equations = [substituted(pde, auxiliary) for pde in weak.strong[:count]]
    highest = max(orders(*equations).values(), default=0)

    def table(markers: tuple[Expr, ...]) -> list[list[list[Expr]]]:
        return [
            [[_plain(partial(pde, marker, k)) for k in range(highest + 1)] for marker in markers]
            for pde in equations
        ]

    return Linearisation(equations, auxiliary, table(weak.u[:count]), table(weak.u_t[:count]))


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


def _plain(expression: Expr) -> Expr:
    return ZERO if vanishes(expression) else expression


@dataclass(frozen=True)
class LinearPart:
    """A `Linearisation` in numbers, by equation, field, derivative and then point."""

    of_u: np.ndarray
    of_u_t: np.ndarray

    @classmethod
    def at(
        cls, equation: Equation, x: ArrayLike, t: ArrayLike, level: ArrayLike = ()
    ) -> "LinearPart":
        """Linearise about fields that are constant in x, with these values, or else 0."""
        found = linearisation(equation.weak)
        shape = 2, len(found.of_u), len(found.of_u), len(found.of_u[0][0])
        jets = dict(zip(equation.weak.u, np.asarray(level), strict=False))
        values = equation.evaluate(found.coefficients, x, t, jets)
        return cls(*values.reshape(*shape, *values.shape[1:]))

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
