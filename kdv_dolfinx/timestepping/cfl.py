"""The step that a case gives, and the one that the paper's solvability lemma allows."""

import math

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import MOST_STEPS
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import Problem

_L = 7 - math.sqrt(42)  # maximises L / K
_K = (7 - _L) / (1 - _L)


def case_step(problem: Problem, mesh: Mesh) -> float:
    """Return the case's step on a mesh; its dx is the narrowest cell of the interval."""
    time = problem.case.time
    cells = mesh.cells_within(problem.case.domain.interval)
    assert time.step
    dx = mesh.widths[cells.start : cells.stop].min()
    cfl = cfl_number(problem) * dx**1.5 if "cfl" in time.step.names else 0
    step = min(float(time.step(dx=dx, cfl=cfl)), time.duration)
    if not step >= time.duration / MOST_STEPS:
        raise InputError(
            f"time.step = {time.step.text} is {step:.3g}. Give a positive step that reaches "
            f"time.end in at most {MOST_STEPS:,} steps."
        )
    return step


def cfl_number(problem: Problem) -> float:
    """Return the largest lambda = dt / dx^(3/2) for which the first step's iteration contracts."""
    initial = problem.initial
    interval = problem.case.domain.interval
    phi = problem.weight() or Piecewise(np.array(interval), np.eye(1, 5)[None])
    x, weights = initial.quadrature(initial.degree + 2)
    norm = math.sqrt((weights * phi(x) * initial(x) ** 2).sum())
    c_r = 0.0
    for _ in range(4):
        c_r = max(c_r, phi.peak())
        phi = phi.derivative()
    return _L / (math.sqrt(c_r) * 2 * math.sqrt(2) * _K * norm) if norm else math.inf
