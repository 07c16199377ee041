"""Sampled initial data on a line that goes on: samples beyond an open end count too."""

import numpy as np

from kdv_dolfinx.case.source import Samples
from kdv_dolfinx.problem.equation import Equation


def sampled_interval(source: Samples, equation: Equation) -> tuple[float, float]:
    """Return the case's interval, widened to the last sample beyond each open end."""
    case = equation.case
    ends = [end.kind == "open" for end in case.ends]
    left, right = case.domain.interval
    if not any(ends) or source.bare(equation.fields) is not None:
        return left, right
    x = source.read(equation.fields).numbers[0]
    x = x[np.isfinite(x)]
    first, last = float(x.min(initial=left)), float(x.max(initial=right))
    return first if ends[0] else left, last if ends[1] else right
