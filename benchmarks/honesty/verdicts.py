"""Run a problem, and judge each stored frame and record as docs/accuracy.md defines the error."""

import os
import signal
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import kdv_dolfinx
from benchmarks.honesty.kinds import draw_problem
from benchmarks.honesty.problem import Probes, Problem, Values
from benchmarks.honesty.references import OutOfReachError

VERDICTS = ("met", "missed", "refused", "failed", "EXCEPTION", "SILENT")
MET, MISSED, REFUSED, FAILED, EXCEPTION, SILENT = VERDICTS
_FLOOR = 0.01  # of the run's largest norm: the least to which an error is relative
_DIED_AWAY = 1e-12  # of the same: a period's end state below this is relative to the largest
_TRUSTED = 0.05  # of the tolerance: the most by which a reference's last two levels may differ
_LEVELS = 5  # of a reference's refinement, after which the problem is drawn again
_DRAWS = 20  # after which a kind's reference must be at fault
_BETWEEN = 1e-3  # what values between the frames may add to the run's own error
_HANG = 60  # CPU seconds beyond three budgets: the run, and its repeats for values between frames


class Truth(NamedTuple):
    """A reference's values, the largest norm that it had at any time, and its own error."""

    values: Values
    between: np.ndarray
    largest: float
    doubt: float


class Run(NamedTuple):
    name: str
    basis: str
    verdict: str
    tolerance: float
    seconds: float
    error: float = np.nan
    estimate: float = np.nan
    remark: str = ""

    def __str__(self) -> str:
        return (
            f"{self.name:21} {self.basis:8} {self.verdict:9} tolerance {self.tolerance:.1e}  error "
            f"{self.error:.1e}  estimate {self.estimate:.1e} {self.seconds:5.1f} s  {self.remark}"
        )


def _norms(problem: Problem, frames: np.ndarray) -> np.ndarray:
    """Return each frame's root mean square, by the trapezoidal rule."""
    squares = np.square(frames).sum(axis=1)
    if problem.boundary:
        squares = (squares[:, 1:] + squares[:, :-1]) / 2
    return np.sqrt(squares.mean(axis=1))


def largest_error(
    problem: Problem, values: Values, right: Values, largest: float
) -> tuple[float, str]:
    """Return the largest relative error of any frame or record, and which that is."""
    norms = _norms(problem, right[0])
    sizes = np.maximum(norms, _FLOOR * largest)
    if not problem.boundary:
        sizes[-1] = norms[-1] if norms[-1] >= _DIED_AWAY * largest else largest
    errors = _norms(problem, values[0] - right[0]) / sizes
    places = [f"frame {index} of 0..{len(norms) - 1}" for index in range(len(norms))]
    if problem.gauges:
        levels, misfits = (
            np.sqrt(np.square(records).sum(axis=1).mean(axis=0))
            for records in (right[1], values[1] - right[1])
        )
        errors = np.r_[errors, misfits / np.maximum(levels, _FLOOR * max(*levels, largest))]
        places += [f"gauge {index}" for index in range(len(levels))]
    return float(errors.max()), places[errors.argmax()]


def find_truth(problem: Problem) -> Truth | None:
    """Refine the reference until two levels agree well within the tolerance, if they ever do."""
    gauge_times = np.arange(0, 1 if problem.gauges else 0, problem.gauge_step)
    # The largest norm may come between the frames.
    times = np.r_[problem.times, problem.between, np.linspace(0, 1, 21), problem.marks()]
    probes = Probes(problem.grid(), times, np.array(problem.gauges), gauge_times)
    coarser = None
    for level in range(_LEVELS):
        try:
            frames, records = problem.reference(problem, probes, level)
        except OutOfReachError:
            break
        stored, between, _ = np.split(frames, np.cumsum([len(problem.times), len(problem.between)]))
        values = (stored, records)
        largest = _norms(problem, frames).max()
        doubt = largest_error(problem, coarser, values, largest)[0] if coarser else np.inf
        if doubt < _TRUSTED * problem.tolerance:
            return Truth(values, between, largest, doubt)
        coarser = values
    return None


def verified(name: str) -> tuple[Problem, Truth]:
    """Return the first draw under a name whose reference confirms itself."""
    for draw in range(_DRAWS):
        problem = draw_problem(name, draw)
        with threadpool_limits(1):  # more threads would only spin on such small products
            truth = find_truth(problem)
        if truth:
            return problem, truth
    raise OutOfReachError(f"No reference converges for {name}.")


def stored_values(problem: Problem, solution: kdv_dolfinx.Solution, right: Values) -> Values:
    """Return a run's values in plain units, with the true ones between its output points.

    So few points bound a frame's L2 error from below. The end state is known everywhere.
    """
    units = problem.units
    fields = solution.fields
    frames, records = right
    np.testing.assert_allclose((solution.times - units.start) / units.t, problem.times, atol=1e-12)
    frames = frames.copy()
    x = units.scaled("x", problem.grid())
    frames[-1] = [solution(x, field=name) / units.u for name in fields]
    frames[..., :: problem.stride] = np.stack(list(fields.values()), axis=1) / units.u
    if solution.records is not None:
        records = np.stack(list(solution.records.fields.values()), axis=1) / units.u
    return frames, records


def fault_between_frames(problem: Problem, solution: kdv_dolfinx.Solution, truth: Truth) -> str:
    """Say how `solution(x, t)` breaks its promise or belies its estimate, if it does."""
    units = problem.units
    x = units.scaled("x", problem.grid())
    for time, right in zip(problem.between, truth.between, strict=True):
        t = units.scaled("t", time)
        values = np.array([solution(x, t=t, field=name) for name in solution.fields]) / units.u
        misfit, norm = _norms(problem, np.array([values - right, right]))
        error = misfit / max(norm, _FLOOR * truth.largest)
        estimate = solution.estimated_error_at(t)
        if not error <= problem.tolerance + truth.doubt + min(estimate, _BETWEEN):
            return f"solution(x, t={t}) is off by {error:.1e}, with an estimate of {estimate:.1e}."
    return ""


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    """Turn a hang into an exception, so that the survey goes on."""

    def stop(*_: object) -> None:
        raise TimeoutError(f"The run ignored its budget for {seconds:g} s")

    signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _cpu_seconds() -> float:
    """Return the time of this process and of the compilers that it has run."""
    return sum(os.times()[:4])


def judge(problem: Problem, truth: Truth, basis: str, budget: float) -> Run:
    keywords = problem.keywords()
    began = _cpu_seconds()
    error = estimate = np.nan
    try:
        with (
            warnings.catch_warnings(action="ignore", category=kdv_dolfinx.KdVWarning),
            _cpu_limit(3 * budget + _HANG),
        ):
            solution = kdv_dolfinx.solve(**keywords, basis=basis, budget=budget)
            is_done = solution.summary["status"] == "done"
            values = stored_values(problem, solution, truth.values)
            lapse = fault_between_frames(problem, solution, truth) if is_done else ""
    except kdv_dolfinx.KdVError as fault:
        verdict = REFUSED if isinstance(fault, kdv_dolfinx.InputError) else FAILED
        remark = str(fault)
    except Exception as fault:
        place = traceback.extract_tb(fault.__traceback__)[-1]
        verdict = EXCEPTION
        remark = f"{fault!r} at {place.filename}:{place.lineno}"
    else:
        error, where = largest_error(problem, values, truth.values, truth.largest)
        estimate = np.nan if solution.estimated_error is None else solution.estimated_error
        is_right = error <= problem.tolerance + truth.doubt and not lapse
        verdict = (MET if is_right else SILENT) if is_done else MISSED
        # The reference knows how an incident record goes on, which the solver can only warn of.
        if verdict == SILENT and any("what follows" in text for text in solution.warnings):
            verdict = MISSED
        remarks = [f"{solution.summary['basis']}, {where}.", lapse, *solution.warnings]
        remark = " ".join(filter(None, remarks))
    seconds = _cpu_seconds() - began
    return Run(problem.name, basis, verdict, problem.tolerance, seconds, error, estimate, remark)


def runs_of(bases: list[str], budget: float, prints: bool, name: str) -> tuple[list[Run], float]:
    """Return a problem's runs, and the CPU seconds that its reference took."""
    began = _cpu_seconds()
    problem, truth = verified(name)
    seconds = _cpu_seconds() - began
    if prints:
        print(f"# benchmarks.honesty.verdicts.verified({name!r})[0].keywords()\nkdv_dolfinx.solve(")
        with np.printoptions(threshold=6):
            print(*(f"    {key}={value!r}," for key, value in problem.keywords().items()), sep="\n")
        print(")", flush=True)
    return [
        judge(problem, truth, basis, budget) for basis in bases if problem.suits(basis)
    ], seconds
