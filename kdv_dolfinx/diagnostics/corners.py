"""Find where an end does not suit the initial data or the exact solution."""

from collections.abc import Iterator

import numpy as np

from kdv_dolfinx.constants import LEAST_JUMP, VISIBLE
from kdv_dolfinx.diagnostics.jumps import named_share
from kdv_dolfinx.problem.problem import Problem

_ALWAYS_NAMED = 5e-2  # of the field's range, however loose the tolerance
_COMPARED_TIMES = 33
_LAST_SHARE = 0.02  # of the samples, which must be level at an open end
_FEWEST_LAST = 4


def corner_warnings(problem: Problem) -> list[str]:
    """Warn of those, and of incident waves that are not sent as given."""
    if problem.ends is None:
        return []
    incident = [text for each in problem.ends.incidents for text in each.signal.warnings]
    return [*_disagreements(problem), *_cut_samples(problem), *incident]


def _disagreements(problem: Problem) -> Iterator[str]:
    """Warn of each prescribed value of a field that disagrees at the start, or with `[exact]`."""
    case = problem.case
    assert problem.ends
    fields = problem.equation.fields
    allowed = named_share(case, _ALWAYS_NAMED if case.tolerance else LEAST_JUMP)
    initial = problem.initial.ends()
    for side, end in enumerate(case.ends):
        for name, values in zip(fields, initial, strict=True):
            start = values[-side, side]
            is_held = end.kind == "wall" and name in problem.equation.form.odd
            if is_held and abs(start) > allowed * np.abs(values).max():
                yield (
                    f"The initial data has {name} = {start:.6g} at the {end.side} wall, where it "
                    "must be 0. That jump makes short waves. Start further from the wall."
                )
    for index, signal in problem.ends.signals.items():
        side, field, derivative, _ = problem.ends.conditions[index]
        if derivative:
            continue
        start = initial[field, -side, side]
        both = np.r_[initial[field].ravel(), signal.record]
        least = allowed * max(np.ptp(both), allowed * np.abs(both).max())
        if abs(start - signal.record[0]) > least:
            yield (
                f"The initial data has {fields[field]} = {start:.6g} at the {case.ends[side].side} "
                f"end, and the condition there starts from {signal.record[0]:.6g}. The jump at "
                "that corner makes short waves. If it is not meant, make them agree, or ramp the "
                "condition up, as with tanh(t/T)^2."
            )
        elif case.exact is not None and not case.manufactured:
            some = slice(None, None, len(signal.times) // _COMPARED_TIMES)
            x = np.array([case.domain.interval[side]])
            exact = [problem.exact_values(x, t)[field, 0] for t in signal.times[some]]
            if (gap := np.abs(exact - signal.record[some]).max()) > least:
                yield (
                    f"The exact solution differs from {signal.expression.where} by up to "
                    f'{gap:.3g}, so the reported error will mean little. Set that end to "exact".'
                )


def _cut_samples(problem: Problem) -> Iterator[str]:
    """Warn of samples that stop on a slope at an open end, where they keep their last value."""
    for end in problem.case.ends:
        if problem.samples and end.kind == "open":
            x, values = problem.samples
            last = values[:, :: -end.normal][:, : max(int(_LAST_SHARE * len(x)), _FEWEST_LAST)]
            # Noise alone bends as much as it rises.
            rise = np.abs(last[:, 0] - last[:, -1]) - np.abs(np.diff(last, 2)).max(axis=1)
            if (rise > VISIBLE * np.ptp(values, axis=1)).any():
                yield (
                    f"The initial samples do not level off at x = {x[:: -end.normal][0]:.6g}, and "
                    f"beyond the open {end.side} end they keep their last value. Extend or taper "
                    "them, if that is not the line that you mean."
                )
