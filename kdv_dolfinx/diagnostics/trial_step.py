"""Find whether an exact solution satisfies the equation, by a short step from it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from kdv_dolfinx.diagnostics.coefficients import coefficient_jumps
from kdv_dolfinx.diagnostics.jumps import seam_jump
from kdv_dolfinx.errors import SolverError
from kdv_dolfinx.fem.defaults import adapts_locally, fixed_nodes, is_penalised
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import SAMPLE_PHASES, Problem
from kdv_dolfinx.spectral.modal_problem import modal_problem
from kdv_dolfinx.spectral.series import Expansion, as_piecewise
from kdv_dolfinx.spectral.splitting import Unsuitable
from kdv_dolfinx.spectral.stepper import ModalStepper
from kdv_dolfinx.timestepping.runge_kutta import collocation
from kdv_dolfinx.timestepping.stages import Diverged
from kdv_dolfinx.timestepping.stepper import State, Stepper

_NOTICEABLE = 1e-3  # of the waves' norm
_FEWEST_CELLS = 32
_MOST_CELLS = 2**14
_MOST_MODES = 2**13
_MOST_CALLS = 50
# Only a wave that is narrow for its interval is worth a large mesh.
_RESOLVED = 1e-7
_LARGE_MESH = 2048
_RESOLVED_ON_LARGE_MESH = 1e-5
# Times the noise and the change, below which an error is none
_NOISES = 30
_LEAST_MISMATCH = 3e-3
# With half the step on twice the cells, a true mismatch keeps its share of the change and its
# size halves. An error of the mesh or of the step falls faster.
_SAME_SHARE = (0.8, 1.25)
_HALVED = (0.2, 0.7)
_FIRST_STEP = 1 / math.e**2  # of the duration: not a whole number of laps
# Of the waves' norm, over the step
_AIMED_CHANGE = 0.02
_MOST_CHANGE = 0.05
_STEADY = 0.4  # the most of that change that may fall in the step's first 0.382
_MOST_TRIES = 40
_LEAST_SHORTENING = 0.3
_AFTER_DIVERGENCE = 1 / 8
_STAGES = 3
_NEWTON_TOLERANCE = 1e-9


def element_mismatch(problem: Problem, time: float, degree: int) -> float:
    """Return how far a short step and the exact solution disagree, over the change; or 0."""
    start = problem.exact(time)
    degree = max(degree, 2)
    if not start.norm():
        return 0.0  # no size to compare a change with; the later time will have one
    at_seam = np.abs(start.ends()[:, 0, 0]).max() / start.peak()
    if at_seam > _NOTICEABLE and coefficient_jumps(problem)[0]:
        return 0.0  # the scheme is at fault, and the run will say so
    share = start.wave_share()
    jump = seam_jump(start)[1] * problem.case.domain.periodic
    for mesh_of, cells in _meshes(problem, start):
        noise = start.projection_error(mesh_of(cells).nodes, degree) / share + jump
        wanted = _RESOLVED if cells < _LARGE_MESH else _RESOLVED_ON_LARGE_MESH
        if noise < wanted + 2 * jump:
            break
    if noise > _NOTICEABLE:
        return 0.0
    step = _short_step(problem, time, start, share)
    error, change, step = _compare(problem, time, start, step, mesh_of(cells), degree)
    if not error > max(_NOISES * noise * share, _LEAST_MISMATCH * change, _RESOLVED * share):
        return 0.0
    finer = mesh_of(2 * cells)
    finer_error, finer_change, _ = _compare(problem, time, start, step / 2, finer, degree)
    mismatch = finer_error / (finer_change or 1)
    keeps_share = _SAME_SHARE[0] < mismatch * change / error < _SAME_SHARE[1]
    return mismatch if keeps_share and _HALVED[0] < finer_error / error < _HALVED[1] else 0.0


def _meshes(problem: Problem, start: Piecewise) -> Iterator[tuple[Callable[[int], Mesh], int]]:
    """Yield ever finer meshes, each as a family and a number of cells."""
    mesh_of = problem.mesh
    cells = _FEWEST_CELLS
    panels = Mesh(start.nodes, problem.case.domain.periodic)
    is_plain = panels.periodic and len(fixed_nodes(problem)) == 2
    while cells <= _MOST_CELLS:
        yield mesh_of, cells
        cells *= 2
        # The fit's own panels are fine only where a narrow wave is.
        if (
            is_plain
            and adapts_locally(problem)
            and cells > panels.cells
            and not problem.has_kinks_or_samples
        ):
            mesh_of = panels.resampled
            cells = panels.cells
            is_plain = False


def fourier_mismatch(problem: Problem, time: float) -> float:
    """Return the same by a short run in the Fourier basis, which knows its own error."""
    start = problem.exact(time)
    clock = problem.case.time
    if not start.norm():
        return 0.0
    share = start.wave_share()
    aim = max(_RESOLVED, seam_jump(start)[1]) * share
    data = Expansion.of(start, aim, _MOST_MODES)
    if data.count(aim) > _MOST_MODES:
        return 0.0
    step = _short_step(problem, time, start, share)
    try:
        modal = replace(modal_problem(problem), start=time, marks=np.array([step]))
        (stepper,) = ModalStepper.started(modal, [data], [aim], _MOST_MODES)
        for _ in range(_MOST_CALLS):
            stepper.advance(np.empty(0))
            if stepper.control.time >= step:
                break
        else:
            return 0.0
    except (SolverError, Unsuitable):
        return 0.0  # the run itself will say what is wrong
    u = as_piecewise(stepper.answer(), problem.case.domain.interval)
    exact = problem.exact(time + clock.direction * step)
    size, *own_errors = stepper.present().sizes[0].tolist()
    error = u.distance(exact)
    change = max(u.distance(start), exact.distance(start))
    noise = aim + float(np.hypot(*own_errors)) / (size or 1)
    return error / change if error > max(_NOISES * noise, _LEAST_MISMATCH * change) else 0.0


def _short_step(problem: Problem, time: float, start: Piecewise, share: float) -> float:
    """Return a step over which the exact solution changes little, and steadily."""
    step = problem.case.time.duration * _FIRST_STEP
    for _ in range(_MOST_TRIES):
        change, part = (
            problem.exact(time + problem.case.time.direction * f * step).distance(start) / share
            for f in (1, SAMPLE_PHASES[1])
        )
        if change < _RESOLVED or (change < 2 * _AIMED_CHANGE and part < _STEADY * change):
            break
        step *= min(_AIMED_CHANGE / change, _LEAST_SHORTENING)
    return step


def _compare(
    problem: Problem, time: float, start: Piecewise, step: float, mesh: Mesh, degree: int
) -> tuple[float, float, float]:
    """Take a step, or a shorter one if need be.

    Returns:
        Its distance from the exact solution, the larger of their changes, and its length.
    """
    clock = problem.case.time
    discrete = DiscreteEquation(problem, MPI.COMM_SELF, mesh, degree, is_penalised(problem))
    stepper = Stepper(discrete, collocation("radau", _STAGES), "newton", _NEWTON_TOLERANCE)
    state = State(abs(time - clock.start), discrete.vector(start, abs(time - clock.start)))
    small = _MOST_CHANGE * start.wave_share()
    for _ in range(_MOST_TRIES):
        try:
            u = discrete.space.piecewise(stepper.step(state, step).u, discrete.field_count)
        except Diverged:
            step *= _AFTER_DIVERGENCE
            continue
        if (change := u.distance(start)) < small:
            exact = problem.exact(time + clock.direction * step)
            return u.distance(exact), max(change, exact.distance(start)), step
        step *= min(small / change / 2, _LEAST_SHORTENING)
    return 0.0, 0.0, step
