"""Sampled initial data on a line that goes on: samples beyond an open end count too."""

import contextlib

import numpy as np

from kdv_dolfinx.case.source import SampleArrays, SampleFile
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.readers.tables import read_all_samples


def sampled_interval(source: SampleFile | SampleArrays, equation: Equation) -> tuple[float, float]:
    """Return the case's interval, widened to the last sample beyond each open end."""
    case = equation.case
    ends = [end.kind == "open" for end in case.ends]
    left, right = case.domain.interval
    if not any(ends):
        return left, right
    x = np.array([left, right])
    if isinstance(source, SampleFile):
        x = read_all_samples(source.path, source.columns, equation.fields, source.reading)[0]
    elif source.x is not None:
        with contextlib.suppress(TypeError, ValueError):  # reading them will say what is wrong
            x = np.asarray(source.x, float)
    x = x[np.isfinite(x)]
    first, last = float(x.min(initial=left)), float(x.max(initial=right))
    return first if ends[0] else left, last if ends[1] else right
