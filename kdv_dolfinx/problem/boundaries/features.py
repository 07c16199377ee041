"""The places and times that show all that some expressions do, in and beyond the interval."""

from collections.abc import Iterable

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.sampling import panels

FARTHEST = 1e5  # lengths of the interval, up to which the line beyond an open end is looked at
_NEAR = 64  # the same for an expression whose features never end, such as a corrugated bed
_PHASES = np.array([0.146, 0.5, 0.764])  # in each panel; no wave vanishes at all of them


def features(
    expressions: Iterable[Expression], case: Case, end: End, accuracy: float, is_initial: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances beyond an end, negative within the interval, and the times."""
    time = case.time
    run = time.start if is_initial else (min(time.start, time.end), max(time.start, time.end))
    start = case.domain.interval[end.normal > 0]

    def stretch(*lengths: float) -> tuple[float, float]:
        x = start + end.normal * case.domain.length * np.array(lengths)
        return float(x.min()), float(x.max())

    points = {"x": [np.empty(0)], "t": [np.empty(0)]}
    for expression in expressions:
        if not expression.names:
            continue
        far = stretch(FARTHEST - _NEAR, FARTHEST)
        is_endless = "x" in expression.names and any(
            panels([expression], accuracy, x=far, t=time.start)["x"].strengths
        )
        line = stretch(-1, _NEAR if is_endless else FARTHEST)
        for name, found in panels([expression], accuracy, x=line, t=run).items():
            points[name].append((found.left[:, None] + found.widths[:, None] * _PHASES).ravel())
    return end.normal * (np.concatenate(points["x"]) - start), np.concatenate(points["t"])
