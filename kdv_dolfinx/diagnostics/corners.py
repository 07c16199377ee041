"""Find boundary conditions that contradict the initial data or the exact solution."""

import numpy as np

from kdv_dolfinx.problem.problem import Problem

# A mismatch is named from so many tolerances on, within bounds; all of the field's range.
_TOLERANCES, _BOUNDS, _WITHOUT_TOLERANCE = 10.0, (1e-9, 5e-2), 1e-3
_COMPARED_TIMES = 33


def corner_warnings(problem: Problem) -> list[str]:
    """Warn of each given value of a field that disagrees at the start, or with `[exact]`."""
    case, ends, warnings = problem.case, problem.ends, list[str]()
    if ends is None:
        return warnings
    allowed = (
        np.clip(_TOLERANCES * case.tolerance, *_BOUNDS) if case.tolerance else _WITHOUT_TOLERANCE
    )
    initial = problem.initial.ends()
    for index, record in ends.records.items():
        side, field, derivative, _ = ends.places[index]
        if derivative:
            continue
        name, end, x = problem.equation.fields[field], case.ends[side], case.domain.interval[side]
        start, both = initial[field, -side, side], np.r_[initial[field].ravel(), record]
        least = allowed * max(np.ptp(both), allowed * np.abs(both).max())
        if abs(start - record[0]) > least:
            warnings.append(
                f"The initial data has {name} = {start:.6g} at the {end.side} end, and the "
                f"condition there starts from {record[0]:.6g}. The jump at that corner radiates "
                "short waves and limits the accuracy. Make them agree, or ramp the condition up, "
                "as with tanh(t/T)^2."
            )
        elif case.exact is not None and not case.manufactured:
            some = slice(None, None, len(record) // _COMPARED_TIMES)
            exact = [problem.exact_values(np.array([x]), t)[field, 0] for t in ends.times[some]]
            if (gap := np.abs(exact - record[some]).max()) > least:
                warnings.append(
                    f"The exact solution differs from boundary.{end.side}.{name} by up to "
                    f'{gap:.3g}, so the reported error will mean little. Set that end to "exact".'
                )
    return warnings
