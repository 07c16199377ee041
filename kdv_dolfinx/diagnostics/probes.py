"""Measure the errors of a given step and a given mesh, by short runs aside from the main one."""

from contextlib import suppress

import numpy as np

from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.timestepping.runge_kutta import collocation
from kdv_dolfinx.timestepping.stages import Diverged
from kdv_dolfinx.timestepping.stepper import State, Stepper
from kdv_dolfinx.timestepping.time_loop import TimeLoop

_LEAST_SHRINKAGE = 2.5  # of a local error that adds up, when the step is halved; 4 at order 1
_WINDOWS = (1 / 8, 1 / 32, 1 / 128)  # of the run; the longest that one step can span is taken
_INSTANT = 1 / 32  # of the window
_PROBE_STAGES = 4
_PROBE_TOLERANCE = 1e-8
_NOISE = 2.0  # times what the finer mesh adds at once, which does not add up


def step_error(loop: TimeLoop) -> tuple[float, float]:
    """Return the last step's error that adds up, and the size of what it cannot follow at all.

    It is taken again in halves, and its first half in quarters. That may raise `Diverged`.
    """
    stepper = loop.stepper
    start = loop.previous
    state = loop.state

    def smooth_norm(difference: np.ndarray) -> float:
        # The mesh's own noise sits in the upper degrees.
        energies = loop.discrete.spectrum(difference).energies
        return float(np.sqrt(energies[: len(energies) // 2 + 1].sum()))

    middle, end = stepper.halves(start, state)
    error = smooth_norm(end.u - state.u)
    if stepper.scheme.order > 1:
        finer = smooth_norm(stepper.halves(start, middle)[1].u - middle.u)
        if finer * _LEAST_SHRINKAGE > error:
            return 0.0, error
    return error / (1 - 0.5**stepper.scheme.order), 0.0


def mesh_error_rate(loop: TimeLoop) -> float:
    """Return how fast the solution drifts from that on twice the cells, or 0 if unknown.

    Both take the same one long step, whose own error therefore cancels.
    """
    coarse = loop.discrete
    time = loop.state.time
    basis = coarse.space.basis
    mesh = coarse.mesh.resampled(2 * coarse.mesh.cells)
    fine = DiscreteEquation(loop.problem, coarse.space.comm, mesh, basis.degree, basis.penalised)
    start = coarse.piecewise(loop.state.u)

    def advanced(discrete: DiscreteEquation, step: float) -> Piecewise:
        stepper = Stepper(discrete, collocation("radau", _PROBE_STAGES), "newton", _PROBE_TOLERANCE)
        u, _ = discrete.projection(start, time)
        return discrete.piecewise(stepper.step(State(time, u), step).u)

    for window in (min(share * loop.duration, loop.duration - time) for share in _WINDOWS):
        with suppress(Diverged):
            if window > loop.state.step:
                steps = window, _INSTANT * window
                drift, noise = (advanced(coarse, s).distance(advanced(fine, s)) for s in steps)
                return max(drift - _NOISE * noise, 0) * start.norm() / window
    return 0.0
