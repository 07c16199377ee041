"""What is refused before a run starts, and what is doubted about its inputs and its model."""

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps, unseen_warnings
from kdv_dolfinx.diagnostics.corners import corner_warnings
from kdv_dolfinx.diagnostics.jumps import data_warnings
from kdv_dolfinx.diagnostics.units import unit_warnings
from kdv_dolfinx.limits import FEWEST_CELLS
from kdv_dolfinx.output.frames import Frames, GaugeRecords, check_names
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.clock import off_the_clock
from kdv_dolfinx.symbolic.waves import Record, Waves
from kdv_dolfinx.timestepping.cfl import case_step
from kdv_dolfinx.timestepping.options import option_file_warnings

_MOST_FRAMES = 200  # that a form is shown


def checked_problem(case: Case) -> Problem:
    """Return a case's problem, having refused all that can be refused before any work."""
    problem = Problem(case)
    if problem.equation.form.has_hook("check_data"):
        problem.equation.check_data(*_given_values(problem))
    output = case.output
    check_names(problem.equation.fields, problem.series_names, [*output.labels, *output.units])
    mesh = case.domain.mesh(case.domain.cells or FEWEST_CELLS)
    if case.time.step:
        case_step(problem, mesh)
    for record in filter(None, output.measured):
        assert output.gauge_times
        if np.isnan(record.where_recorded(t=output.gauge_times.times)).all():
            record(t=output.gauge_times.times)  # which refuses it, and names its range
    if case.exact is not None:
        with off_the_clock():
            _ = problem.exact_at_end  # fitting it refuses one that is not finite
    return problem


def _given_values(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return places, and the values that the initial data and the inflows give the first field."""
    data = problem.initial_on_line
    x, _ = data.quadrature(data.degree + 1)
    inflows = [np.broadcast_arrays(record.x, record.values) for record in problem.inflows()]
    x, values = np.hstack([[x, data(x)[0]], *inflows])
    return x, values


def input_warnings(problem: Problem) -> list[str]:
    """Return the doubts about the data, the ends, the coefficients and PETSc's options."""
    return [
        *data_warnings(problem),
        *unit_warnings(problem.equation),
        *corner_warnings(problem),
        *coefficient_jumps(problem)[1],
        *unseen_warnings(problem),
        *option_file_warnings(),
    ]


def model_doubts(problem: Problem, frames: Frames, gauges: GaugeRecords | None) -> list[str]:
    """Ask the form whether it is a fair model of the waves that a run has found."""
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
