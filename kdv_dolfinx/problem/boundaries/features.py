"""The places and times at which to look at a problem, in and beyond its interval."""

from collections.abc import Iterable

import numpy as np

from kdv_dolfinx.case.boundary import End
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.expressions.expression import Expression
from kdv_dolfinx.expressions.sampling import Panels, panels
from kdv_dolfinx.problem.equation import Equation

FARTHEST = 1e5  # lengths of the interval, up to which the line beyond an open end is looked at
_NEAR = 64  # the same for an expression whose features never end, such as a corrugated bed
_IN_A_PANEL = np.array([0.146, 0.5, 0.764])  # no wave vanishes at all of these
_POINTS = 257
_IN_THE_RUN = np.r_[0, np.sort(np.arange(1, 16) * 0.618034 % 1), 1]  # in step with no period


def sample_grid(equation: Equation) -> tuple[np.ndarray, np.ndarray]:
    """Return points of the interval, and times of the run if the equation depends on them."""
    time = equation.case.time
    shares = _IN_THE_RUN[:1] if equation.autonomous else _IN_THE_RUN
    return np.linspace(*equation.case.domain.interval, _POINTS), time.at(time.duration * shares)


def points_in(found: Panels) -> np.ndarray:
    return (found.left[:, None] + found.widths[:, None] * _IN_A_PANEL).ravel()


def features(
    expressions: Iterable[Expression], case: Case, end: End, accuracy: float, is_initial: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances beyond an end, and the times, that show all that expressions do."""
    time = case.time
    run = time.start if is_initial else (min(time.start, time.end), max(time.start, time.end))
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
