"""Ask a form whether it is a fair model of the waves that a run has found."""

import numpy as np

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.gauges import GaugeRecords
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.symbolic.waves import Record, Waves

_MOST_FRAMES = 200


def input_doubts(problem: Problem) -> list[str]:
    """Return the doubts about the initial data and the inflows, which may explain a failure."""
    if not problem.equation.has_doubts:
        return []
    case = problem.case
    x = problem.output_points
    u = problem.initial(x)[:1]
    times = np.array([case.time.start])
    return problem.equation.doubts(Waves(x, times, u, case.domain.periodic, _inflows(problem)))


def _inflows(problem: Problem) -> list[Record]:
    records = []
    if ends := problem.ends:
        for index, signal in ends.signals.items():
            side, field, derivative, _ = ends.places[index]
            if field == derivative == 0:
                x = problem.case.domain.interval[side]
                records.append(Record(x, signal.times, signal.record))
        records += [Record(end.x, end.record.times, end.record.values) for end in ends.incidents]
    return records


def model_doubts(problem: Problem, frames: Frames, gauges: GaugeRecords | None) -> list[str]:
    if not problem.equation.has_doubts:
        return []
    name = problem.equation.fields[0]
    records = _inflows(problem)
    output = problem.case.output
    if gauges and output.gauge_times != output.frame_times:  # else the frames tell as much
        columns = zip(gauges.positions.tolist(), gauges.fields[name].T, strict=True)
        records += [Record(x, gauges.times, values) for x, values in columns]
    some = slice(None, None, -(len(frames.times) // _MOST_FRAMES + 1))
    times = frames.times[some][::-1]
    u = np.array(frames.fields[name][some][::-1], float)
    return problem.equation.doubts(Waves(frames.x, times, u, frames.periodic, records))
