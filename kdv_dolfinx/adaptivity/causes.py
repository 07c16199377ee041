"""Name the feature of a problem that keeps its error from falling."""

import math

import numpy as np

from kdv_dolfinx.adaptivity.verdict import Cause
from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps, seam_coefficients
from kdv_dolfinx.polynomials.breaks import breaks
from kdv_dolfinx.problem.problem import Problem

_NOISE_ORDER = 6  # differences of this order keep little of a smooth record, and all of its noise


def slow_feature(problem: Problem, tolerance: float) -> Cause | None:
    """Return the likeliest reason for slow convergence in the data or the coefficients."""
    if problem.coefficient_error > tolerance:
        return Cause(
            "the form cannot compute its coefficients more closely, as from a noisy profile",
            "Smooth the profile, with average for example, or loosen the tolerance.",
        )
    if problem.input_error > tolerance:
        return Cause(
            "the data or a coefficient is singular, or has too many waves to be sampled",
            "Smooth it, or loosen the tolerance.",
        )
    if names := seam_coefficients(problem):
        return Cause(
            f"{' and '.join(names)} jumps at the seam, where the interval's ends meet",
            "Give the interval ends with [boundary], or make that periodic.",
        )
    if coefficient_jumps(problem)[1]:
        return Cause("a coefficient jumps or has a kink", "Smooth it, with tanh for example.")
    if problem.samples and (noise := _noise(problem.samples[1])) > tolerance:
        return Cause(
            f"the samples are noisy, by about {noise:.0e} of their norm",
            "Smooth them, or loosen the tolerance to that level.",
        )
    left, right = problem.case.domain.interval
    for order, defect in enumerate(("jumps", "has a kink")):
        if len(places := breaks(problem.initial, order, problem.case.domain.periodic)):
            x = np.round(places[0], 6 - math.floor(math.log10(right - left))) + 0
            return Cause(
                f"the initial data {defect} at x = {x:g}, which sheds ever shorter waves",
                "Round it off, with tanh for example, or loosen the tolerance.",
            )
    return None


def _noise(values: np.ndarray) -> float:
    if values.shape[1] <= 2 * _NOISE_ORDER or not values.any():
        return 0.0
    squares = np.square(np.diff(values, _NOISE_ORDER)) / math.comb(2 * _NOISE_ORDER, _NOISE_ORDER)
    return float(np.sqrt(squares.mean() / np.square(values).mean()))
