"""Find where an end does not suit the initial data or the exact solution."""

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import SLACK
from kdv_dolfinx.problem.problem import Problem

_TOLERANCES = 10.0  # of the field's range: the least mismatch that is named
_ALWAYS_NAMED = 5e-2
_WITHOUT_TOLERANCE = 1e-3
_COMPARED_TIMES = 33
# Samples are level if this share of them, at an end, changes by less than that of their range.
_LAST_SHARE = 0.02
_LEVEL = 0.01
_FEWEST_LAST = 4


def corner_warnings(problem: Problem) -> list[str]:
    return _disagreements(problem) + _cut_samples(problem) + _abrupt_starts(problem)


def _allowed(case: Case) -> float:
    """Return the share of a field's range up to which a mismatch is not named."""
    if not case.tolerance:
        return _WITHOUT_TOLERANCE
    return float(np.clip(_TOLERANCES * case.tolerance, SLACK, _ALWAYS_NAMED))


def _abrupt_starts(problem: Problem) -> list[str]:
    """Warn of incident waves that are not sent as given, and of data that flows through a wall."""
    case = problem.case
    incidents = problem.ends.incidents if problem.ends else []
    warnings = [text for incident in incidents for text in incident.signal.warnings]
    values = problem.initial.ends()
    for side, end in enumerate(case.ends):
        for name, field in zip(problem.equation.fields, values, strict=True):
            start = field[-side, side]
            is_held = end.kind == "wall" and name in problem.equation.form.odd
            if is_held and abs(start) > _allowed(case) * np.abs(field).max():
                warnings.append(
                    f"The initial data has {name} = {start:.6g} at the {end.side} wall, where it "
                    "must be 0. That jump makes short waves. Start further from the wall."
                )
    return warnings


def _cut_samples(problem: Problem) -> list[str]:
    """Warn of samples that stop on a slope at an open end, where they keep their last value."""
    if not problem.samples:
        return []
    x, values = problem.samples
    warnings = []
    ranges = np.ptp(values, axis=1)
    for end in (end for end in problem.case.ends if end.kind == "open"):
        place = x[0] if end.normal < 0 else x[-1]
        order = np.argsort(np.abs(x - place))
        last = values[:, order[: max(int(_LAST_SHARE * len(x)), _FEWEST_LAST)]]
        # Noise alone bends as much as it rises.
        rise = np.abs(last[:, 0] - last[:, -1]) - np.abs(np.diff(last, 2)).max(axis=1)
        if (rise > _LEVEL * ranges).any():
            warnings.append(
                f"The initial samples do not level off at x = {place:.6g}, and beyond the open "
                f"{end.side} end they keep their last value. Extend or taper them, if that is not "
                "the line that you mean."
            )
    return warnings


def _disagreements(problem: Problem) -> list[str]:
    """Warn of each given value of a field that disagrees at the start, or with `[exact]`."""
    case = problem.case
    ends = problem.ends
    warnings = list[str]()
    if ends is None:
        return warnings
    allowed = _allowed(case)
    initial = problem.initial.ends()
    for index, signal in ends.signals.items():
        record = signal.record
        side, field, derivative, _ = ends.conditions[index]
        if derivative:
            continue
        name = problem.equation.fields[field]
        end = case.ends[side]
        x = case.domain.interval[side]
        start = initial[field, -side, side]
        both = np.r_[initial[field].ravel(), record]
        least = allowed * max(np.ptp(both), allowed * np.abs(both).max())
        if abs(start - record[0]) > least:
            warnings.append(
                f"The initial data has {name} = {start:.6g} at the {end.side} end, and the "
                f"condition there starts from {record[0]:.6g}. The jump at that corner makes short "
                "waves. If it is not meant, make them agree, or ramp the condition up, as with "
                "tanh(t/T)^2."
            )
        elif case.exact is not None and not case.manufactured:
            some = slice(None, None, len(record) // _COMPARED_TIMES)
            exact = [problem.exact_values(np.array([x]), t)[field, 0] for t in signal.times[some]]
            if (gap := np.abs(exact - record[some]).max()) > least:
                warnings.append(
                    f"The exact solution differs from boundary.{end.side}.{name} by up to "
                    f'{gap:.3g}, so the reported error will mean little. Set that end to "exact".'
                )
    return warnings
