"""Check, before a run, that a case's exact solution is one."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps
from kdv_dolfinx.diagnostics.jumps import heights, seam_jump
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import SAMPLE_PHASES, Problem
from kdv_dolfinx.spectral.course import course_of
from kdv_dolfinx.spectral.series import Expansion, as_piecewise
from kdv_dolfinx.spectral.splitting import Unsuitable
from kdv_dolfinx.spectral.stepper import ModalStepper
from kdv_dolfinx.timestepping.runge_kutta import collocation
from kdv_dolfinx.timestepping.stages import Diverged
from kdv_dolfinx.timestepping.stepper import State, Stepper

_NOTICEABLE = 1e-3
_MOST_CELLS, _MOST_MODES, _MOST_CALLS = 2**14, 2**13, 50
_RESOLVED = 1e-7  # of the waves' norm
_NOISES, _LEAST_MISMATCH = 30, 3e-3  # times the noise and the change, below which an error is none
_MEANINGLESS = "The reported error will mean nothing."


def exact_warnings(problem: Problem, degree: int, basis: str = "elements") -> list[str]:
    """Compare the exact solution with the initial data and with the equation. Not collective."""
    case = problem.case
    if case.exact is None:
        return []
    start, warnings = problem.exact(case.time.start), []
    # Samples carry their own noise and interpolation error.
    gap = problem.initial.distance(start) / start.wave_share()
    if gap > (10 if problem.samples else 0.1) * _NOTICEABLE:
        warnings.append(
            f"The initial data does not match the exact solution at t = {case.time.start:g}: "
            f"they differ by {100 * gap:.3g}% in L2. {_MEANINGLESS} "
            "Check the sign and the position of each."
        )
    share, when = _seam_mismatch(problem, start) if case.domain.periodic else (0.0, 0.0)
    if share > np.clip(100 * (case.tolerance or 1), 1e-9, 10 * _NOTICEABLE):
        effect = _MEANINGLESS if share > 10 * _NOTICEABLE else "That limits the reported error."
        warnings.append(
            f"The exact solution is not periodic: at t = {when:.3g} its two ends differ by "
            f"{100 * share:.3g}% of its range. {effect} Wrap x with mod, use a family, or take a "
            "longer interval."
        )
    if any(end.kind != "exact" for end in case.ends):  # so that only the equation is tried
        problem = Problem(case.changed({f"boundary.{end.side}": "exact" for end in case.ends}))
    # The later time catches a formula that is right only at first.
    for phase in () if case.manufactured else SAMPLE_PHASES[:2]:
        time = case.time.at(phase * case.time.duration)
        in_modes = basis == "fourier" or problem.equation.weak.is_nonlocal
        if mismatch := (
            _fourier_mismatch(problem, time) if in_modes else _mismatch(problem, time, degree)
        ):
            warnings.append(
                f"The exact solution does not satisfy the equation: at t = {time:.3g} its u_t is "
                f"off by {100 * mismatch:.3g}%. {_MEANINGLESS} Check its sign, width and speed "
                "against [equation], or set exact.manufactured = true to force it."
            )
            break
    return warnings


def _seam_mismatch(problem: Problem, start: Piecewise) -> tuple[float, float]:
    """Return the largest difference between the ends, over the wave's height, and its time."""
    clock, interval = problem.case.time, problem.case.domain.interval
    # A wave may leave the interval early in a long run, and be out of sight by its end.
    times = clock.at(clock.duration * np.r_[np.linspace(1, 0, 33), 0.8 ** np.arange(1, 48)])
    # Just inside, since a formula with mod may put its own jump on an end.
    x = interval + np.array([1, -1]) * 1e-13 * np.abs(interval).max()
    ends = np.array([problem.exact_values(x, time) for time in times])
    height = heights(np.concatenate([start.ends(), problem.exact_at_end.ends()], axis=1))
    shares = np.nan_to_num(np.abs(ends[..., 1] - ends[..., 0]) / height).max(axis=1)
    return float(shares.max()), float(times[shares.argmax()])


def _mismatch(problem: Problem, time: float, degree: int) -> float:
    """Return how far a short step and the exact solution disagree, over the change; or 0."""
    start, cells, degree = problem.exact(time), 32, max(degree, 2)
    if not start.norm():
        return 0.0  # no size to compare a change with; the later time will have one
    at_seam = np.abs(start.ends()[:, 0, 0]).max() / start.peak()
    if at_seam > _NOTICEABLE and coefficient_jumps(problem)[0]:
        return 0.0  # the scheme is at fault, and the run will say so
    share, jump = start.wave_share(), seam_jump(start)[1] * problem.case.domain.periodic
    while True:
        nodes = problem.case.domain.mesh(cells).nodes
        noise = start.projection_error(nodes, degree) / share + jump
        # Only a wave that is narrow for its interval is worth a large mesh.
        wanted = _RESOLVED if cells < 2048 else 1e-5
        if noise < wanted + 2 * jump or cells >= _MOST_CELLS:
            break
        cells *= 2
    if noise > _NOTICEABLE:
        return 0.0
    step = _short_step(problem, time, start, share)
    error, change, step = _compare(problem, time, start, step, cells, degree)
    if not error > max(_NOISES * noise * share, _LEAST_MISMATCH * change, _RESOLVED * share):
        return 0.0
    # A true mismatch halves with the step. An error of the mesh or of the step falls faster.
    finer_error, finer_change, _ = _compare(problem, time, start, step / 2, 2 * cells, degree)
    mismatch = finer_error / (finer_change or 1)
    is_true = 0.8 < mismatch * change / error < 1.25 and 0.2 < finer_error / error < 0.7
    return mismatch if is_true else 0.0


def _fourier_mismatch(problem: Problem, time: float) -> float:
    """Return the same by a short run in the Fourier basis, which knows its own error."""
    start, clock = problem.exact(time), problem.case.time
    if not start.norm():
        return 0.0
    share = start.wave_share()
    aim = max(_RESOLVED, seam_jump(start)[1]) * share
    data = Expansion.of(start, aim, _MOST_MODES)
    if data.count(aim) > _MOST_MODES:
        return 0.0
    step = _short_step(problem, time, start, share)
    try:
        course = replace(course_of(problem), start=time, marks=np.array([step]))
        stepper = ModalStepper(course, aim, _MOST_MODES, data)
        for _ in range(_MOST_CALLS):
            stepper.advance(np.empty(0))
            if stepper.control.time >= step:
                break
        else:
            return 0.0
    except (SolverError, Unsuitable):
        return 0.0  # the run itself will say what is wrong
    u = as_piecewise(stepper.solutions()[0], problem.case.domain.interval)
    exact, (size, *errors) = problem.exact(time + clock.direction * step), stepper.errors()
    error, change = u.distance(exact), max(u.distance(start), exact.distance(start))
    noise = aim + sum(errors) / (size or 1)
    return error / change if error > max(_NOISES * noise, _LEAST_MISMATCH * change) else 0.0


def _short_step(problem: Problem, time: float, start: Piecewise, share: float) -> float:
    """Return a step over which the exact solution changes little, and steadily."""
    step = problem.case.time.duration / math.e**2  # not a whole number of laps
    for _ in range(40):
        change, part = (
            problem.exact(time + problem.case.time.direction * f * step).distance(start) / share
            for f in (1, 0.382)
        )
        if change < 1e-7 or (change < 0.04 and part < 0.4 * change):
            break
        step *= min(0.02 / change, 0.3)
    return step


def _compare(
    problem: Problem, time: float, start: Piecewise, step: float, cells: int, degree: int
) -> tuple[float, float, float]:
    """Take a step, or a shorter one if need be.

    Returns:
        Its distance from the exact solution, the larger of their changes, and its length.
    """
    clock = problem.case.time
    discrete = DiscreteEquation(
        problem, MPI.COMM_SELF, problem.mesh(cells), degree, problem.is_penalised
    )
    stepper = Stepper(discrete, collocation("radau", 3), "newton", 1e-9)
    state = State(abs(time - clock.start), discrete.vector(start, abs(time - clock.start)))
    small = 0.05 * start.wave_share()
    for _ in range(30):
        try:
            u = discrete.space.piecewise(stepper.step(state, step).u, discrete.field_count)
        except Diverged:
            step /= 8
            continue
        if (change := u.distance(start)) < small:
            exact = problem.exact(time + clock.direction * step)
            return u.distance(exact), max(change, exact.distance(start)), step
        step *= min(small / change / 2, 0.3)
    return 0.0, 0.0, step
