"""Find features of the coefficients that the weak form or a given resolution would miss."""

import numpy as np

from kdv_dolfinx.constants import LEAST_JUMP, VISIBLE
from kdv_dolfinx.diagnostics.jumps import seam_jump
from kdv_dolfinx.expressions.sampling import PANELS_A_CELL
from kdv_dolfinx.limits import FEWEST_CELLS
from kdv_dolfinx.polynomials.piecewise import Piecewise
from kdv_dolfinx.problem.problem import SAMPLE_PHASES, Problem
from kdv_dolfinx.timestepping.cfl import case_step

_LEAST_DEFECTS = 1e-6, 1e-3  # a jump over the peak, and a slope's over that per interval
_REACH = 1e-5  # of the interval, on each side of a node at which a jump is sought
_SIDES = -1, -1 / 8, 1 / 8, 1  # the places that are compared there, in reaches


def seam_coefficients(problem: Problem) -> list[str]:
    """Return the coefficients whose value jumps at the seam."""
    names = problem.equation.coefficients if problem.case.domain.periodic else ()
    profiles = {name: problem.coefficient(name, problem.case.time.start) for name in names}
    return [f"equation.{n}" for n, p in profiles.items() if p and seam_jump(p)[1] > LEAST_JUMP]


def coefficient_jumps(problem: Problem) -> tuple[list[str], list[str]]:
    """Return what the form differentiates that jumps at the seam, and warnings of other jumps.

    Differentiating cell by cell loses a delta function: at a jump, or if twice, at a kink too.
    """
    times = problem.case.time.at(np.multiply(SAMPLE_PHASES, problem.case.time.duration))
    functions = [("domain.weight", problem.weight())] + [
        (f"equation.{name}", problem.coefficient(name, time))
        for name, expression in problem.equation.coefficients.items()
        for time in (times if "t" in expression.names else times[:1])
    ]
    at_seam = dict[str, bool]()
    warnings = dict[str, str]()
    for label, function in functions:
        if function is None:
            continue
        order = problem.equation.derivative_order(label.split(".")[1])
        for k, part in enumerate((function, function.derivative())[:order]):
            least = _LEAST_DEFECTS[k] * function.peak() / np.ptp(function.nodes) ** k
            if problem.case.domain.periodic and seam_jump(part)[0] > least:
                at_seam[label] = True
            if label not in warnings and (x := _inner_jump(part, least)) is not None:
                warnings[label] = (
                    f"{label} {'has a kink' if k else 'jumps'} near x = {x:.6g}, but the weak form "
                    f"differentiates it{' twice' * (order > 1)}, so waves that pass there are "
                    "wrong. Smooth it, with tanh for example."
                )
    return list(at_seam), list(warnings.values())


def unseen_warnings(problem: Problem) -> list[str]:
    """Warn if a given step or mesh could pass over a short or narrow feature of a coefficient."""
    case = problem.case
    warnings: list[str] = []
    if not (case.time.step or case.domain.cells):
        return []
    mesh = problem.mesh(case.domain.cells or FEWEST_CELLS)
    if case.time.step and (case.domain.cells or not case.time.step.names):
        panels = problem.panels["t"]
        if panels.missed(case_step(problem, mesh) / PANELS_A_CELL) > VISIBLE:
            shortest = panels.needed.widths.argmin()
            warnings.append(
                f"A coefficient changes within {panels.needed.widths[shortest]:.2g} near t = "
                f"{panels.needed.centres[shortest]:.6g}, so the steps may miss that. "
                "Lower time.step, or leave it out."
            )
    if case.domain.cells and problem.unseen_by(mesh.nodes, case.usual_degree) > VISIBLE:
        warnings.append(
            "A coefficient has a feature much narrower than a cell, so the mesh may miss it. "
            "Raise domain.cells, or leave it out."
        )
    return warnings


def _inner_jump(function: Piecewise, least: float) -> float | None:
    """Return the place of the largest jump over `least`. The fit has put a node at or by each."""
    left, right = function.nodes[[0, -1]]
    reach = _REACH * (right - left)
    x = function.nodes[(left + reach < function.nodes) & (function.nodes < right - reach)]
    values = [function(x + h * reach)[0] for h in _SIDES]
    before, across, after = np.abs(np.diff(values, axis=0))
    # A continuous function changes less over a short stretch than over the longer ones beside it.
    jumps = np.where(across > before + after, across, 0)
    if not jumps.max(initial=0) > least:
        return None
    return float(np.round(np.median(x[np.abs(x - x[jumps.argmax()]) < reach]) / reach) * reach)
