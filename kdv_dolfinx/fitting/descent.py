"""Least squares from a poor start.

A wave that is a wavelength out of place gives a false minimum. Early times and long scales cannot
be so far out, so they are fitted first, and the rest is let in by stages.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from kdv_dolfinx.constants import EPSILON, SLACK
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.fitting.model import Model
from kdv_dolfinx.fitting.observations import Observations
from kdv_dolfinx.runtime.reporter import Reporter

_WINDOWS = (1 / 16, 1 / 8, 1 / 4, 1 / 2)  # shares of the measurements' energy
_BANDS = (4, 8, 16, 32)  # cosines in each of t and x
_FIRST_STEP = 0.5  # of an unknown's scale, so that it does not land on 0
_STAGE_GAIN = 0.01  # of the sum of squares: a stage ends at a step that gains less
_LAST_GAIN = 0.01  # of the noise's variance, which is a step of a tenth of a standard error
_SHORTEST_STEP = 0.1  # of a step with such a gain; a shorter one ends the descent too
_MOST_TRIALS = 30  # in one stage, besides those for derivatives
_SPREAD = 4.0  # the factor about an unbounded start within which others are sought
_SCREENED = 16  # candidates for each other start


@dataclass(frozen=True)
class Descent:
    """The stages of one fit. Methods are collective.

    Attributes:
        model: Returns the model of some of the points, planned for some values.
        elapsed: The time of each point since the start.
    """

    model: Callable[[Observations, np.ndarray], Model]
    points: Observations
    elapsed: np.ndarray
    reporter: Reporter

    def minima(self, first: Model, starts: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield values and their residuals: from the user's start in two ways, then from others."""
        start = first.unknowns.start
        yield from self._attempt("in growing windows", start, self._windows())
        yield from self._attempt("in growing bands", start, self._bands())
        for number, other in enumerate(_other_starts(first, starts), 2):
            yield from self._attempt(f"from start {number}", other, self._windows())

    def _attempt(
        self, label: str, values: np.ndarray, stages: list[tuple[Observations, int]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        self.reporter.note(f"fitting {label}")
        with suppress(InputError, SolverError):  # what suits a window may blow up later
            for number, (points, band) in enumerate(stages):
                self.reporter.progress(f"fitting {label}", number / (len(stages) + 1))
                values, _ = minimise(self.model(points, values), values, band, is_stage=True)
            self.reporter.progress(f"fitting {label}", len(stages) / (len(stages) + 1))
            yield minimise(self.model(self.points, values), values)

    def _windows(self) -> list[tuple[Observations, int]]:
        """Windows go by energy, since nothing is learnt before the waves reach a gauge."""
        points = self.points
        order = np.argsort(self.elapsed)
        energy = np.cumsum((points.factor * (points.values - np.median(points.values)))[order] ** 2)
        ends = np.unique(self.elapsed[order][energy.searchsorted(energy[-1] * np.array(_WINDOWS))])
        ends = ends[(ends > 0) & (ends < self.elapsed.max())]
        return [(points.where(self.elapsed <= end), 0) for end in ends]

    def _bands(self) -> list[tuple[Observations, int]]:
        return [(self.points, band) for band in _BANDS]


def minimise(
    model: Model, start: np.ndarray, band: int = 0, *, is_stage: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest minimum and its residuals. The model must be planned for the start."""
    unknowns = model.unknowns
    count = len(model.residuals)
    # SciPy's first step is as long as its first point, so that is a unit vector.
    origin = np.full(len(start), len(start) ** -0.5)
    unit = _FIRST_STEP * np.maximum(unknowns.scale, np.abs(start))
    seen = _long_scales(model.points, band) if band else np.asarray
    # A stage may say little of an unknown, which then stays near its start.
    tether = np.diag(is_stage * np.linalg.norm(model.residuals) / count**0.5 * _FIRST_STEP / unit)
    known = {origin.tobytes(): model.residuals}
    taken_at = columns = start * np.nan

    def values(z: np.ndarray) -> np.ndarray:
        return unknowns.clip(start + unit * (z - origin))

    def residuals(z: np.ndarray) -> np.ndarray:
        if z.tobytes() not in known:
            (known[z.tobytes()],) = model.trials([values(z)])
        return known[z.tobytes()]

    def function(z: np.ndarray) -> np.ndarray:
        rows = seen(residuals(z)), unknowns.penalty @ values(z), tether @ (values(z) - start)
        return np.concatenate(rows) / model.size

    def jacobian(z: np.ndarray) -> np.ndarray:
        nonlocal taken_at, columns
        # Within the differences' own length, new ones would be no better.
        if not (np.abs(values(z) - taken_at) < model.lengths()).all():
            taken_at = values(z)
            columns = np.array(list(map(seen, model.jacobian(taken_at, residuals(z)).T))).T
        return np.vstack([columns, unknowns.penalty, tether]) * unit / model.size

    bounds = [origin + (bound - start) / unit for bound in (unknowns.least, unknowns.most)]
    gain = _STAGE_GAIN if is_stage else _LAST_GAIN / count
    misfit = max(np.linalg.norm(model.residuals) / model.size, SLACK)
    shortest = _SHORTEST_STEP * gain**0.5 * misfit * min(*unknowns.reach / unit, 1)
    found = least_squares(
        function,
        origin,
        jacobian,
        bounds,
        ftol=gain,
        xtol=max(shortest, EPSILON),
        max_nfev=_MOST_TRIALS,
        gtol=EPSILON,
    )
    return values(found.x), residuals(found.x)


def _long_scales(points: Observations, band: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from residuals to their lowest cosine coefficients in t and x."""
    in_t, in_x = np.cos(np.pi * np.arange(band)[:, None] * points.unit_square().T[:, None])
    masks = [(points.field == field) / len(points.t) ** 0.5 for field in np.unique(points.field)]
    return lambda residuals: np.ravel([(in_t * (mask * residuals)) @ in_x.T for mask in masks])


def _other_starts(model: Model, count: int) -> list[np.ndarray]:
    """Return the best of many values, spread between the bounds or else round the start."""
    from scipy.stats.qmc import Halton  # which is slow to import, and seldom needed

    unknowns = model.unknowns
    start = unknowns.start
    # A table's values move together.
    shares = Halton(len(unknowns.named), seed=0).random(_SCREENED * count)[:, unknowns.owner]
    around = np.where(start, start * _SPREAD ** (2 * shares - 1), unknowns.scale * (2 * shares - 1))
    with np.errstate(invalid="ignore"):
        between = unknowns.least + shares * (unknowns.most - unknowns.least)
    trials = unknowns.clip(np.where(np.isfinite(between), between, around))
    misfits = np.linalg.norm(model.trials(list(trials)), axis=1)
    return [trials[index] for index in np.argsort(misfits)[:count] if np.isfinite(misfits[index])]
