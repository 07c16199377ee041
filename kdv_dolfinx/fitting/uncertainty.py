"""The covariance at a minimum, and the reasons to doubt it."""

import numpy as np
from scipy.spatial import KDTree

from kdv_dolfinx.constants import DEFAULT_TOLERANCE, SLACK
from kdv_dolfinx.fitting.model import Model

_SIGNIFICANT = 3.5  # standard deviations, which chance exceeds in one fit of 4,000
_NOISE_LEEWAY = 1.5  # a stated noise is seldom known better
_MOST_MISFIT = 0.5  # of the measurements' variation, which is not taken for noise unless stated
_EXACT = 10 * DEFAULT_TOLERANCE  # a misfit below which the measurements are a solution
_MOST_INFLATION = 50  # of a standard error, by the other unknowns: a correlation of 0.9998
_INVOLVED = 0.03  # the least share that an unknown has in a direction
_NEGLIGIBLE = 0.5  # of a standard error, or of the residual
_ON_BOUND = 1e-4  # of an unknown's scale


def scatter(model: Model, residuals: np.ndarray) -> tuple[float, str]:
    """Return the variance of noise that leaves as much doubt, and why these are no noise, or ""."""
    points = model.points
    has_noise = points.has_noise
    free = len(residuals) - len(model.values)
    squares = residuals @ residuals
    variance = squares / free
    if squares <= np.sum((_EXACT * points.factor * points.values) ** 2):
        return 1.0 if has_noise else variance, ""
    fault = ""
    level = np.average(points.values, weights=points.factor**2)
    if has_noise and variance > max(_NOISE_LEEWAY, 1 + _SIGNIFICANT / (2 * free) ** 0.5) ** 2:
        fault = f"it is {variance**0.5:.3g} times the stated noise"
    elif has_noise:
        variance = 1.0
    elif squares > np.sum((_MOST_MISFIT * points.factor * (points.values - level)) ** 2):
        fault = "it is over half the size of the waves"
    # Noise is unrelated to its neighbour's.
    places = np.column_stack([points.unit_square(), 2 * points.field])
    nearest = KDTree(places).query(places, 2)[1]
    neighbour = np.where(nearest[:, 0] == np.arange(len(places)), nearest[:, 1], nearest[:, 0])
    correlation = residuals @ residuals[neighbour] / squares
    if correlation > _SIGNIFICANT * (2 / len(places)) ** 0.5:
        fault = fault or f"neighbouring values have a correlation of {min(correlation, 1):.2f}"
        # As for a first-order autoregression, whose samples are worth so many times fewer.
        widening = (1 + correlation) / max(1 - correlation, 2 / len(places))
        variance = max(variance, squares / free * widening)
    return variance, fault


def assess(model: Model, finer: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the covariance and the warnings, given the residuals of a finer resolution too."""
    unknowns = model.unknowns
    values = model.values
    residuals = model.residuals
    has_noise = model.points.has_noise
    forward, backward = (model.jacobian(values, residuals, side) for side in (1, -1))
    jacobian = np.vstack([(forward + backward) / 2, unknowns.penalty])
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    left, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    # A direction whose effect is below the differences' own error has none that is known.
    blur = np.linalg.norm((forward - backward) / norms @ directions.T, axis=0) / 2
    is_seen = singular > np.maximum(blur, SLACK)
    is_free = np.linalg.norm(directions[~is_seen], axis=0) > _INVOLVED
    inverse = (directions[is_seen].T / singular[is_seen]) @ left.T[is_seen] / norms[:, None]

    variance, fault = scatter(model, residuals)
    covariance = variance * inverse @ inverse.T
    errors = np.where(is_free, np.inf, np.diag(covariance) ** 0.5)
    shift = inverse[:, : len(residuals)] @ (finer - residuals)
    covariance += np.outer(shift, shift)
    covariance[is_free] = covariance[:, is_free] = np.nan
    covariance[is_free, is_free] = np.inf

    scale = np.maximum(unknowns.scale, np.abs(values))
    effects = np.linalg.norm(jacobian[: len(residuals)], axis=0)
    inflated = np.where(is_free, 0, errors) * effects
    is_tangled = is_free | (inflated > _MOST_INFLATION * variance**0.5)
    is_tangled &= np.count_nonzero(is_tangled) > 1
    is_loose = ~is_tangled & (errors > scale)
    step = -inverse @ np.concatenate([residuals, unknowns.penalty @ values])
    room = np.minimum(values - unknowns.least, unknowns.most - values)
    is_stopped = ~is_free & (unknowns.clip(values + step) != values + step)
    on_bound = is_stopped | (room < _ON_BOUND * scale)
    is_exact = not has_noise and np.linalg.norm(residuals) < _EXACT * model.size
    noise = max(float(np.linalg.norm(residuals)), has_noise * len(residuals) ** 0.5)
    spoils_misfit = np.linalg.norm(finer - residuals) > _NEGLIGIBLE * noise
    is_coarse = ((np.abs(shift) > _NEGLIGIBLE * errors) | spoils_misfit) & (not is_exact)
    is_unfinished = (np.abs(step) > errors + _EXACT * scale) & (not on_bound.any())
    doubts = {
        "The data cannot tell the values of {} apart. Fix some, measure elsewhere too, or give a "
        "table fewer nodes or a roughness.": is_tangled,
        "The data hardly determines {}. Fix that, or measure where it matters.": is_loose,
        "The fit leaves {} on a bound, where standard errors mean little. Widen the bounds, or "
        "look for a fault in the model.": on_bound,
        "The solver's error in {} matters beside the noise, and the standard errors include it. "
        "Lower the tolerance, or refine the cells and the step.": is_coarse,
        "The fit stopped short of a minimum in {}. Start again from these values, or see whether "
        "the case can be solved beyond them.": is_unfinished,
    }
    warnings = [text.format(unknowns.names_where(who)) for text, who in doubts.items() if who.any()]
    if fault:
        warnings.insert(
            0,
            f"The residual is far from the noise: {fault}. This may be a false minimum or a wrong "
            "model. The standard errors are widened, but may still be too small. Plot the fit.",
        )
    return covariance, warnings
