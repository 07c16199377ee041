"""The places and times at which to look at a problem, in and beyond its interval."""

from collections.abc import Iterable

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.sampling import Panels, panels

FARTHEST = 1e5  # lengths of the interval, up to which the line beyond an open end is looked at
_NEAR = 64  # the same for an expression whose features never end, such as a corrugated bed
_IN_A_PANEL = np.array([0.146, 0.5, 0.764])  # no wave vanishes at all of these


def points_in(found: Panels) -> np.ndarray:
    return (found.left[:, None] + found.widths[:, None] * _IN_A_PANEL).ravel()


def features(
    expressions: Iterable[Expression], case: Case, end: End, accuracy: float, is_initial: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances beyond an end, and the times, that show all that expressions do."""
    time = case.time
    run = time.start if is_initial else time.span
    start = case.domain.interval[end.normal > 0]

    def stretch(*lengths: float) -> tuple[float, float]:
        x = start + end.normal * case.domain.length * np.array(lengths)
        return float(x.min()), float(x.max())

    points = {"x": [np.empty(0)], "t": [np.empty(0)]}
    for expression in (each for each in expressions if each.names):
        far = panels([expression], accuracy, x=stretch(FARTHEST - _NEAR, FARTHEST), t=time.start)
        line = stretch(-1, _NEAR if far["x"].strengths.any() else FARTHEST)
        # Starting from many panels spares bisections, which cost more.
        fewest = _NEAR if is_initial or expression.names == {"x"} else 1
        for name, found in panels([expression], accuracy, fewest, x=line, t=run).items():
            if name in expression.names:
                points[name].append(points_in(found))
    return end.normal * (np.concatenate(points["x"]) - start), np.concatenate(points["t"])
