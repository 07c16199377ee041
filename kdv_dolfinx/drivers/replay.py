"""Repeat a finished run, for its values between the frames and the points.

Frames cannot show what happens between them, so only the equation can tell. DOLFINx and MPI load
with the first repetition.
"""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kdv_dolfinx.case.case import Case
from kdv_dolfinx.case.fingerprint import fingerprint
from kdv_dolfinx.constants import VISIBLE_ERROR
from kdv_dolfinx.errors import InputError, SolverError
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.results.solution import Solution, read_solution
from kdv_dolfinx.results.stored_case import stored_case
from kdv_dolfinx.runtime.environment import start

if TYPE_CHECKING:
    from kdv_dolfinx.drivers.trajectory import Trajectory
    from kdv_dolfinx.problem.problem import Problem


class Replay:
    """What is known of how a result was found. Without a case, that stored with it serves.

    Methods raise `InputError` with the reason if the run cannot be repeated.
    """

    def __init__(
        self,
        case: Case | None = None,
        problem: "Problem | None" = None,
        plan: dict[str, Any] | None = None,
    ) -> None:
        """`problem` and `plan` are the run's own, where this process has them."""
        self._case = case
        self._problem = problem
        self._plan = plan
        # Python code is the one part of a case that is not frozen.
        self._fingerprint = fingerprint(case.code) if case and case.code else None
        self._pickled_case = b""
        self._trajectory: Trajectory | None = None
        self._refusal = ""

    def functions(self, solution: Solution, times: np.ndarray) -> Iterator[Piecewise]:
        """Return the run's solution at times that are in the order run."""
        if not (self._trajectory or self._refusal):
            try:
                self._trajectory = self._repeated(solution)
            except (InputError, SolverError) as error:
                self._refusal = str(error)
        if not self._trajectory:
            raise InputError(self._refusal)
        return self._trajectory.at(times)

    def errors(self, solution: Solution, times: np.ndarray) -> np.ndarray:
        """Estimate the errors of `functions` by a run that has its frames at those times."""
        functions = self.functions(solution, times)
        if "estimated_error" not in solution._summary:
            return np.zeros(len(times))
        from kdv_dolfinx.drivers.trajectory import searched

        assert self._problem
        check, estimate = searched(self._problem, times)
        pairs = zip(functions, check.at(times), strict=True)
        return estimate + np.array([own.distance(other, check.least_norm) for own, other in pairs])

    def case(self, solution: Solution, *, trusted: bool) -> Case:
        """Return the result's case. A stored form file is a program, and needs to be `trusted`."""
        case = self._case or self._unpickled_case()
        # Older pickles hold the fingerprint of the whole case.
        if case and self._fingerprint in (None, fingerprint(case.code), case.fingerprint):
            return case
        if case and hasattr(case.form, "residual"):
            raise InputError("Its form, or its Python function, has changed since.")
        stored = solution._summary, solution._frames, solution.folder, solution._initial
        return stored_case(*stored, trusted=trusted or bool(case))

    def _repeated(self, solution: Solution) -> "Trajectory":
        start()
        from kdv_dolfinx.drivers.trajectory import Trajectory, searched
        from kdv_dolfinx.problem.problem import Problem

        # A problem has read its code once and for all, but for the `functions` of a form.
        if not self._problem or self._problem.equation.form.has_hook("functions"):
            self._problem = Problem(self.case(solution, trusted=False))
        allowed = VISIBLE_ERROR  # beyond the errors of the run and of its repetition
        if self._plan:
            trajectory = Trajectory(self._problem, solution._summary["basis"], self._plan)
        else:
            trajectory, estimate = searched(self._problem, solution.times)
            allowed += (solution.estimated_error or 0) + (estimate if np.isfinite(estimate) else 0)
        distance = trajectory.end.distance(solution._end, trajectory.least_norm)
        if not distance <= allowed:
            raise InputError(f"A repetition ended {distance:.0e} away from it.")
        return trajectory

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the case apart, so that a result outlives a function that cannot be found."""
        pickled = self._pickled_case
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            pickled = pickle.dumps(self._case) if self._case else pickled
        return {"pickled_case": pickled, "fingerprint": self._fingerprint}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Replay.__init__(self)
        self._pickled_case = state.get("pickled_case", b"")
        self._fingerprint = state.get("fingerprint")
        if "case" in state:  # from a release whose cases were not frozen
            self._pickled_case = pickle.dumps(state["case"])

    def _unpickled_case(self) -> Case | None:
        with suppress(EOFError, AttributeError, ImportError):
            return pickle.loads(self._pickled_case)
        return None


def open_solution(folder: Path) -> Solution:
    """Return the finished run in a folder, to be repeated from what is stored there."""
    solution = read_solution(folder)
    solution._replay = Replay()
    return solution
