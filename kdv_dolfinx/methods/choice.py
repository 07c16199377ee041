"""Choose the discretisation of a problem."""

from collections.abc import Mapping

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.case.case import Case
from kdv_dolfinx.diagnostics.coefficients import seam_coefficients
from kdv_dolfinx.discretisation import Method
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.methods.elements.method import ElementMethod
from kdv_dolfinx.methods.fourier.costs import is_promising
from kdv_dolfinx.methods.fourier.method import FourierMethod
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.spectral.splitting import Unsuitable
from kdv_dolfinx.timestepping.options import has_user_options


def choose_methods(
    problem: Problem, goal: Goal, ranks: int, basis: str | None
) -> tuple[Method, Method | None]:
    """Return the method of a basis, which the case or its checkpoint names, or else the quicker.

    The second is the method that may take over from it, if any.
    """
    elements = ElementMethod(problem, goal, ranks)
    if (fourier := _fourier_method(problem, elements, basis)) is None:
        return elements, None
    is_bound = problem.case.domain.basis or problem.equation.weak.is_nonlocal
    return fourier, None if is_bound else elements


def may_take_fourier(case: Case) -> bool:
    """Return whether the case itself leaves that basis open."""
    return case.domain.basis != "elements" and not _element_settings(case, is_needed=False)


def _fourier_method(
    problem: Problem, elements: ElementMethod, basis: str | None
) -> FourierMethod | None:
    """Return the Fourier method if it is to be used; refuse a case that needs it and cannot."""
    name = problem.equation.form.path.stem
    is_nonlocal = problem.equation.weak.is_nonlocal
    if is_nonlocal and basis == "elements":
        raise InputError(
            f"The form {name} is nonlocal, which elements cannot serve. Remove domain.basis."
        )
    if basis == "elements":
        return None
    is_needed = is_nonlocal or basis == "fourier"
    need = f"The form {name} is nonlocal, so it needs" if is_nonlocal else "The case asks for"
    if settings := _element_settings(problem.case, is_needed):
        if not is_needed:
            return None
        other = "" if is_nonlocal else ', or set domain.basis = "elements"'
        raise InputError(
            f"{need} the Fourier basis, which chooses its own modes and steps on a period, and "
            f"takes no {' or '.join(settings)}. Remove that{other}."
        )
    try:
        if jumping := seam_coefficients(problem):
            raise Unsuitable(f"{' and '.join(jumping)} jumps where the interval's ends meet")
        method = FourierMethod(problem, elements.goal)
        return method if is_needed or is_promising(method) or not elements.can_serve() else None
    except Unsuitable as reason:
        if not is_needed:
            return None
        remedy = "Change that" if is_nonlocal else 'Set domain.basis = "elements", or remove it'
        raise InputError(
            f"{need} the Fourier basis, which cannot serve this equation: {reason}. {remedy}."
        ) from None


def _element_settings(case: Case, is_needed: bool) -> list[str]:
    """Return what a case gives that only elements can honour."""
    time = case.time
    pattern = case.domain.pattern
    is_graded = isinstance(case.tables["domain"].get("grade"), Mapping)
    given = {
        "[boundary]": case.ends,
        "domain.cells": case.domain.cells and (is_graded or not pattern),
        "domain.degree": case.domain.degree,
        "domain.mesh": pattern and not is_graded,
        "domain.grade": is_graded,
        "domain.weight": case.domain.weight,
        "domain.penalty": case.domain.penalty is not None,
        "time.scheme": time.scheme,
        "time.stages": time.stages,
        "time.step": time.step,
        "time.iteration": case.tables["time"].get("iteration") not in (None, "auto"),
        "time.newton_tolerance": time.newton_tolerance,
        "output.diagnostics": case.output.diagnostics,
        "parallel.split": case.split if is_needed else case.split is not None,
        # Options from the environment may be meant for other runs.
        "PETSc option": case.petsc or (not is_needed and has_user_options()),
    }
    return [name for name, value in given.items() if value]
