"""The residuals of trial values, and their derivatives, on all ranks."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.constants import DEFAULT_TOLERANCE, SLACK
from kdv_dolfinx.discretisation import Stored
from kdv_dolfinx.drivers.attempts import search_alone, solving
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.fitting.observations import Observations, as_measured
from kdv_dolfinx.fitting.unknowns import Unknowns
from kdv_dolfinx.limits import MOST_GAUGES
from kdv_dolfinx.methods.choice import choose_methods
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.runtime.parallel import on_root
from kdv_dolfinx.runtime.reporter import Reporter
from kdv_dolfinx.studies.dispatch import dispatch

_FRAMES = 17  # at which the resolution is held to the tolerance
_MOST_WORK = 100  # times the first trial's; one that needs more is nearing a shock or a blow-up
_FEWEST_STEPS = 100  # that count as the first trial's, which may have been in still water
_LONGEST_DIFFERENCE = 0.01  # relative, in an unknown and in the solution
_LEEWAY = 4  # the factor by which a difference may miss its aim
_RESCALINGS = 4


@dataclass
class Model:
    """The case up to its last observation, at one plan of resolution. Methods are collective.

    The plan is searched once, for `values`, whose weighted `residuals` are kept. Each trial is then
    one integration by it, so nearby ones have nearly the same error, which cancels in a difference.
    """

    case: Case
    unknowns: Unknowns
    points: Observations
    values: np.ndarray
    comm: MPI.Comm

    def __post_init__(self) -> None:
        self.size = float(np.linalg.norm(self.points.factor * self.points.values)) or 1.0
        self._work = np.inf
        self._basis, self._plan, error = on_root(self.comm, self._search)
        self.residuals, self._work = on_root(self.comm, lambda: self._integrate(self.values))
        # This relative change balances a difference's truncation against the solver's error.
        self.aim = min(max(error or DEFAULT_TOLERANCE, SLACK) ** 0.5, _LONGEST_DIFFERENCE)

    def _trial(self, values: np.ndarray) -> tuple[Case, Observations]:
        case = self.case.changed(self.unknowns.changes(values, self.case.tables))
        points = as_measured(self.points, case) if any(case.output.measured) else self.points
        left, right = case.domain.interval
        x = points.x
        x = left + (x - left) % (right - left) if case.domain.periodic else x.clip(left, right)
        places = np.unique(x).tolist()
        time = case.time
        elapsed = time.direction * (points.t - time.start)
        end = time.at(elapsed.max()) if elapsed.max() > 0 else time.end
        tables = case.tables | {
            "time": case.tables["time"] | {"end": end},
            "output": {"frames": _FRAMES, "gauges": places if len(places) <= MOST_GAUGES else []},
        }
        return Case(tables, case.files), replace(points, t=elapsed, x=x)

    def _search(self) -> tuple[str, Stored, float | None]:
        case, _ = self._trial(self.values)
        with solving(case):
            search = search_alone(Problem(case), Reporter())
        return search.method.basis, search.plan.stored(), search.estimate

    def _integrate(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the weighted residuals, and the work as steps times cells or modes."""
        case, points = self._trial(values)
        times, time_of = np.unique(points.t.clip(0, case.time.duration), return_inverse=True)
        places, place_of = np.unique(points.x, return_inverse=True)
        order = np.argsort(time_of)
        at_time = np.split(order, np.flatnonzero(np.diff(time_of[order])) + 1)
        found = np.empty(len(order))
        with solving(case):
            problem = Problem(case)
            method, _ = choose_methods(problem, Goal(problem), 1, self._basis)
            run = method.start(method.read_plan(self._plan), MPI.COMM_SELF, None, times)
            done = 0
            while True:
                passed = int(times.searchsorted(run.time, "right"))
                if len(places) > MOST_GAUGES:
                    for time, own in zip(times[done:passed], at_time[done:passed], strict=True):
                        found[own] = np.choose(points.field[own], run.function(time)(points.x[own]))
                elif passed > done:
                    own = np.concatenate(at_time[done:passed])
                    gauges = run.gauges(times[done:passed])
                    found[own] = gauges[time_of[own] - done, points.field[own], place_of[own]]
                work = max(run.steps, _FEWEST_STEPS) * run.size
                if (done := passed) == len(times):
                    break
                if work > _MOST_WORK * self._work:
                    raise SolverError("The trial takes too long.")
                run.advance(case.time.duration)
        # A shifted record may have lost a sample at its end.
        return points.factor * np.where(np.isnan(points.values), 0, found - points.values), work

    def residuals_at(self, values: np.ndarray) -> np.ndarray:
        """Return NaN for values that are out of bounds, refused, or blow up. Not collective."""
        with suppress(InputError, SolverError):
            if (self.unknowns.clip(values) == values).all():
                return self._integrate(values)[0]
        return self.residuals * np.nan

    def shared(self, work: Callable[[int], object], count: int) -> np.ndarray:
        """Return the rows work(0), work(1) and so on, of which each rank computes some."""
        rows: dict[int, object] = {}
        dispatch(self.comm, range(count), lambda index: {index: work(index)}, rows.update)
        return on_root(self.comm, lambda: np.array([rows[index] for index in range(count)]))

    def jacobian(self, values: np.ndarray, residuals: np.ndarray, side: int = 1) -> np.ndarray:
        """Return one-sided differences, from the other side where a trial fails.

        An unknown's size says little of its effect, so each step is scaled by the change it makes.
        """
        longest = _LONGEST_DIFFERENCE * np.maximum(self.unknowns.scale, np.abs(values))

        def difference(index: int) -> np.ndarray:
            step = side * min(self.unknowns.reach[index] * self.aim, longest[index])
            column = np.zeros(len(residuals))
            for _ in range(_RESCALINGS):
                change = self.residuals_at(values + step * np.eye(len(values))[index]) - residuals
                if np.isnan(size := np.linalg.norm(change) / (self.size * self.aim)):
                    step = -step
                    continue
                column = change / step
                gain = min(1 / max(size, SLACK), longest[index] / abs(step))
                step *= gain
                if 1 / _LEEWAY <= gain <= _LEEWAY:
                    break
            return np.r_[abs(step), column]

        found = self.shared(difference, len(values))
        self.unknowns.reach = found[:, 0] / self.aim
        return found[:, 1:].T
