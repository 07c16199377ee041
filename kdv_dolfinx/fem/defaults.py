"""What finite elements choose for a problem whose case leaves it open."""

import numpy as np

from kdv_dolfinx.problem.problem import Problem

_MOST_KINKS = 200  # that get nodes
_NEAREST_NODES = 1e-5  # of the interval


def adapts_locally(problem: Problem) -> bool:
    """Return whether the mesh is our own. A step in dx would shrink with its finest cell."""
    domain = problem.case.domain
    step = problem.case.time.step
    return not (domain.cells or domain.pattern or (step and step.names))


def is_penalised(problem: Problem) -> bool:
    """Return whether jumps of u_xx are penalised: by default, with ends or an adapted mesh."""
    domain = problem.case.domain
    wanted = domain.penalty
    if wanted is None:
        wanted = adapts_locally(problem) or not domain.periodic
    return wanted and "C1" in problem.equation.form.fields.values()


def fixed_nodes(problem: Problem) -> np.ndarray:
    """Return the nodes of every adapted mesh: ends, and the coefficients' jumps and kinks."""
    nodes = np.union1d(problem.line.interval, [*problem.line.window, *problem.line.joints])
    places, strengths = problem.equation.kinks(problem.line.interval)
    for x in places[np.argsort(-strengths, kind="stable")[:_MOST_KINKS]]:
        if np.abs(nodes - x).min() > _NEAREST_NODES * problem.case.domain.length:
            nodes = np.union1d(nodes, x)
    return nodes
