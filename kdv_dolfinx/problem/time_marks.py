"""The times between which a long step sees all that a coefficient does."""

import numpy as np

from kdv_dolfinx.case.time import Time
from kdv_dolfinx.constants import DEFAULT_TOLERANCE
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.sampling import panels


def time_marks(expression: Expression, interval: tuple[float, float], time: Time) -> np.ndarray:
    span = min(time.start, time.end), max(time.start, time.end)
    edges = panels([expression], DEFAULT_TOLERANCE, x=interval, t=span)["t"].edges
    return np.sort(np.abs(edges - time.start))[1:-1]
