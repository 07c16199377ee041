"""One resolution's solution at any time, integrated again from the nearest earlier snapshot."""

import copy
import math
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.constants import NORM_FLOOR
from kdv_dolfinx.discretisation import Integrator, Stored
from kdv_dolfinx.drivers.attempts import search_alone, solving
from kdv_dolfinx.limits import BLOCK_VALUES
from kdv_dolfinx.methods.choice import choose_methods
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.reporter import PythonReporter

_MOST_TIMES = 64  # that are held at once: as snapshots, as functions, or as a search's frames


class Trajectory:
    """Integrates a problem to its end once, on this rank alone, and keeps snapshots on the way.

    Attributes:
        end: The solution at the end time.
        least_norm: What distances are relative to, where the solution is smaller.
    """

    def __init__(self, problem: Problem, basis: str, plan: Stored) -> None:
        self._problem = problem
        self._snapshots: list[Stored | None] = [None]
        self._snapshot_times = [0.0]
        duration = problem.case.time.duration
        with solving(problem.case), PythonReporter(warns=False) as reporter:
            self._method, _ = choose_methods(problem, Goal(problem), 1, basis)
            self._plan = self._method.read_plan(plan)
            reached = cells = 0.0
            while reached < duration:
                share = max(1 / _MOST_TIMES, cells / BLOCK_VALUES)
                stop = min(reached + share * duration, duration)
                stop = duration if math.isclose(stop, duration) else stop
                integrator = self._start(-1, np.array([stop]))
                _advance(integrator, stop)
                reached = integrator.time
                cells = integrator.size
                self._snapshots.append(integrator.snapshot())
                self._snapshot_times.append(reached)
                reporter.progress("repeating the run", reached / duration)
            outcome = integrator.outcome()
        self.end = outcome.end
        self.least_norm = NORM_FLOOR * outcome.largest_norm

    def at(self, times: np.ndarray) -> Iterator[Piecewise]:
        """Yield the solution at each of these times, which are in the order run."""
        clock = self._problem.case.time
        elapsed = np.abs(times - clock.start).clip(0, clock.duration)
        origins = np.searchsorted(self._snapshot_times[1:], elapsed)
        for origin in np.unique(origins):
            stops = elapsed[origins == origin]
            for first in range(0, len(stops), _MOST_TIMES):
                yield from self._functions(origin, stops[first : first + _MOST_TIMES])

    def _functions(self, origin: int, stops: np.ndarray) -> list[Piecewise]:
        functions = []
        with solving(self._problem.case):
            integrator = self._start(origin, np.unique(stops))
            for stop in stops.tolist():
                _advance(integrator, stop)
                functions.append(integrator.function(stop))
        return functions

    def _start(self, origin: int, stops: np.ndarray) -> Integrator:
        snapshot = copy.deepcopy(self._snapshots[origin])  # an integrator may change its own
        return self._method.start(self._plan, MPI.COMM_SELF, snapshot, stops)


def searched(problem: Problem, times: np.ndarray) -> tuple[Trajectory, float]:
    """Solve anew with frames at these times. Return the result and its estimated error."""
    frames = times[:: math.ceil(len(times) / _MOST_TIMES)]
    problem = copy.copy(problem)  # which keeps the form and the data as they were read
    problem.case = problem.case.changed({"output.times": frames})
    with solving(problem.case), PythonReporter(warns=False) as reporter:
        search = search_alone(problem, reporter)
    estimate = math.inf if search.estimate is None else search.estimate
    return Trajectory(problem, search.method.basis, search.plan.stored()), estimate


def _advance(integrator: Integrator, elapsed: float) -> None:
    while integrator.time < elapsed:
        integrator.advance(elapsed)
