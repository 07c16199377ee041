"""Least squares from a poor start.

A wave that is a wavelength out of place gives a false minimum. Early times and long scales cannot
be so far out, so they are fitted first, and the rest is let in by stages.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from kdv_dolfinx.constants import EPSILON, SLACK
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.fitting.model import Model
from kdv_dolfinx.fitting.observations import Observations
from kdv_dolfinx.fitting.uncertainty import scatter
from kdv_dolfinx.runtime.parallel import on_root
from kdv_dolfinx.runtime.reporter import Reporter

_WINDOWS = (1 / 16, 1 / 8, 1 / 4, 1 / 2)  # shares of the measurements' energy
_BANDS = (4, 8, 16, 32)  # cosines in each of t and x
_FIRST_STEP = 0.5  # of an unknown's scale, so that it does not land on 0
# A step that changes the residual by less than this share of it ends a stage. At the end it is a
# share of the noise, and so of a standard error.
_SETTLED = 0.1
_MOST_TRIALS = 30  # in one stage, besides those for derivatives
_SPREAD = 4.0  # the factor about an unbounded start within which others are sought
_SCREENED = 16  # candidates for each other start


def descend(first: Model, starts: int, reporter: Reporter) -> Model:
    """Return the model at the best minimum, of those up to one that leaves noise. Collective."""
    minima = [(first.values, first.residuals)]
    for way, values, stages in _ways(first, starts):
        reporter.note(f"fitting {way}")
        with suppress(InputError, SolverError):  # what suits a window may blow up later
            for number, (points, band) in enumerate([*stages, (first.points, 0)]):
                reporter.progress(f"fitting {way}", number / (len(stages) + 1))
                model = replace(first, points=points, values=values)
                values, residuals = _minimise(model, band, is_stage=number < len(stages))
            minima.append((values, residuals))
            if not scatter(first, residuals)[1]:
                break
    penalty = first.unknowns.penalty
    values, residuals = min(minima, key=lambda m: np.linalg.norm(np.r_[penalty @ m[0], m[1]]))
    last = replace(first, values=values)
    if np.linalg.norm(last.residuals - residuals) > _SETTLED * residuals.std():
        return replace(first, values=_minimise(last)[0])  # now at its own resolution
    return last


def _ways(first: Model, starts: int) -> Iterator[tuple[str, np.ndarray, list]]:
    """Yield a name, a start and stages, each of which has its points and its band."""
    points = first.points
    elapsed = np.abs(points.t - first.case.time.start)
    order = np.argsort(elapsed)
    # Windows go by energy, since nothing is learnt before the waves reach a gauge.
    energy = np.cumsum((points.factor * (points.values - np.median(points.values)))[order] ** 2)
    ends = np.unique(elapsed[order][energy.searchsorted(energy[-1] * np.array(_WINDOWS))])
    windows = [(points.where(elapsed <= end), 0) for end in ends if 0 < end < elapsed.max()]
    yield "in growing windows", first.values, windows
    yield "in growing bands", first.values, [(points, band) for band in _BANDS]
    for number, other in enumerate(_other_starts(first, starts - 1), 2):
        yield f"from start {number}", other, windows


def _minimise(model: Model, band: int = 0, is_stage: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimum nearest to the model's values, and its residuals."""
    unknowns = model.unknowns
    start = model.values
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
            known[z.tobytes()] = on_root(model.comm, lambda: model.residuals_at(values(z)))
        return known[z.tobytes()]

    def function(z: np.ndarray) -> np.ndarray:
        rows = seen(residuals(z)), unknowns.penalty @ values(z), tether @ (values(z) - start)
        return np.concatenate(rows) / model.size

    def jacobian(z: np.ndarray) -> np.ndarray:
        nonlocal taken_at, columns
        # Within the differences' own length, new ones would be no better.
        if not (np.abs(values(z) - taken_at) < unknowns.reach * model.aim).all():
            taken_at = values(z)
            columns = np.array(list(map(seen, model.jacobian(taken_at, residuals(z)).T))).T
        return np.vstack([columns, unknowns.penalty, tether]) * unit / model.size

    bounds = [origin + (bound - start) / unit for bound in (unknowns.least, unknowns.most)]
    gain = _SETTLED**2 / (1 if is_stage else count)
    misfit = max(np.linalg.norm(model.residuals) / model.size, SLACK)
    shortest = max(_SETTLED * gain**0.5 * misfit * min(*unknowns.reach / unit, 1), EPSILON)
    limits = {"ftol": gain, "xtol": shortest, "gtol": EPSILON, "max_nfev": _MOST_TRIALS}
    found = least_squares(function, origin, jacobian, bounds, **limits)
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
    misfits = model.shared(lambda n: np.linalg.norm(model.residuals_at(trials[n])), len(trials))
    return [trials[index] for index in np.argsort(misfits)[:count] if np.isfinite(misfits[index])]
