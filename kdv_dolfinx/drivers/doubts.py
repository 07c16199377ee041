"""Ask a form whether it is a fair model of the waves that a run has found."""

import numpy as np

from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.symbolic.waves import Record, Waves

_MOST_FRAMES = 200


def input_doubts(problem: Problem) -> list[str]:
    """Return the doubts about the initial data and the inflows, which may explain a failure."""
    if not problem.equation.has_doubts:
        return []
    return problem.equation.doubts(problem.given_waves())


def model_doubts(problem: Problem, frames: Frames, gauges: GaugeRecords | None) -> list[str]:
    if not problem.equation.has_doubts:
        return []
    name = problem.equation.fields[0]
    records = problem.inflows()
    output = problem.case.output
    if gauges and output.gauge_times != output.frame_times:  # else the frames tell as much
        columns = zip(gauges.positions.tolist(), gauges.fields[name].T, strict=True)
        records += [Record(x, gauges.times, values) for x, values in columns]
    some = slice(None, None, -(len(frames.times) // _MOST_FRAMES + 1))
    times = frames.times[some][::-1]
    u = np.array(frames.fields[name][some][::-1], float)
    return problem.equation.doubts(Waves(frames.x, times, u, frames.periodic, records))
