"""Choose the discretisation of a problem."""

from kdv_dolfinx.adaptivity.goal import Goal
from kdv_dolfinx.discretisation import Method
from kdv_dolfinx.drivers.elements import ElementMethod
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.problem import Problem


def choose_method(problem: Problem, goal: Goal, ranks: int, basis: str | None) -> Method:
    """Return the method of a basis, which the case or its checkpoint names, or else the quicker."""
    if basis == "fourier":
        raise InputError('There is no Fourier basis yet. Set domain.basis = "elements".')
    return ElementMethod(problem, goal, ranks)
