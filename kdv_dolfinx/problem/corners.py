"""Round the corners of a coefficient that a form differentiates twice, and leave the rest alone."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import hermite
from numpy.typing import ArrayLike

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.kinks import kinks
from kdv_dolfinx.expressions.table import Table
from kdv_dolfinx.expressions.tree import Chain, Lookup, Variable, special

_REACH = 6  # lengths, beyond which a Gaussian is below round-off
_BEYOND = 64  # lengths of the interval, up to which corners are sought beyond an open end
_STEP = 1e-6  # of the interval: that of the differences which measure a slope
_ONE_SIDED = np.array([-2.5, 4, -1.5])  # the slope at 0, from the values at 1, 2 and 3
_LEAST_BEND = 1e-6  # of the value over the interval's length; those differences blur a smaller one


class _Fillets(Table):
    """What the mean under exp(-(x / length)^2) adds where a slope jumps by `bends`."""

    def __init__(self, places: np.ndarray, bends: np.ndarray, length: float) -> None:
        self._places = np.sort(places)
        self._bends = bends[places.argsort()]
        self._length = length
        near = np.round(places / length)[:, None] + np.arange(-_REACH, _REACH + 1, 0.5)
        samples = length * np.unique(near)
        super().__init__("corners", samples, self(samples))
        self.kinks = np.empty(0)  # they cancel those of the coefficient

    def __call__(self, argument: ArrayLike, order: int = 0, /) -> np.ndarray:
        x = np.ravel(argument)
        first = self._places.searchsorted(x - _REACH * self._length)
        counts = self._places.searchsorted(x + _REACH * self._length) - first
        total = np.zeros(len(x))
        for n in range(counts.max(initial=0)):
            corners = first[counts > n] + n
            s = (x[counts > n] - self._places[corners]) / self._length
            total[counts > n] += self._bends[corners] * _fillet(s, order)
        return self._length ** (1 - order) * total.reshape(np.shape(argument))


def _fillet(s: np.ndarray, order: int) -> np.ndarray:
    """Return a derivative of the Gaussian mean of max(s, 0), less that of the ramp itself."""
    bell = np.exp(-(s**2)) / np.sqrt(np.pi)
    if order > 1:
        return (-1) ** order * hermite.hermval(s, np.eye(order - 1)[-1]) * bell
    slope = -np.sign(s) * special("erfc")(np.abs(s)) / 2
    return slope if order else bell / 2 + s * slope


def rounded(expression: Expression, length: float, case: Case) -> Expression:
    """Return an expression in x with its corners rounded, also those at a wall or the seam."""
    if expression.names != {"x"} or not length > 0:
        return expression
    interval = case.domain.interval
    span = case.domain.length
    step = _STEP * span

    def slopes(x: ArrayLike, side: int) -> np.ndarray:
        return side * _ONE_SIDED @ expression(x=x + side * step * np.c_[1:4]) / step

    kinds: list[str] = [end.kind for end in case.ends] or ["seam"] * 2
    left, right = interval + _BEYOND * span * np.array([-1, 1]) * np.equal(kinds, "open")
    places = kinks(expression, (left, right))[0]
    corners = np.array([places, slopes(places, 1) - slopes(places, -1)])
    at_ends = np.r_[slopes(left, 1), -slopes(right, -1)]
    found = [corners]
    for end, kind, bend in zip(interval, kinds, at_ends, strict=True):
        if kind == "wall":
            found += [np.array([[end], [2 * bend]]), np.array([2 * end - places, corners[1]])]
        elif kind == "seam":
            shift = np.c_[[2 * end - left - right, 0]]
            found += [np.array([[end], [at_ends.sum()]]), corners + shift]
    places, bends = np.hstack(found)
    counts = np.abs(bends) * span > _LEAST_BEND * np.abs(expression(x=np.array(interval))).max()
    if not counts.any():
        return expression
    fillets = Lookup(_Fillets(places[counts], bends[counts], length), (Variable("x"),))
    return replace(expression, tree=Chain(("+",), (expression.tree, fillets)))
