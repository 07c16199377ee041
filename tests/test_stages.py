"""The compiled step: its first guess, and its calls back into Python."""

from mpi4py import MPI

import numpy as np
import pytest

from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.fem.assembly import BoundForm
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.problem.problem import Problem
from kdv_dolfinx.timestepping.runge_kutta import collocation
from kdv_dolfinx.timestepping.stepper import State, Stepper


def soliton(degree):
    keywords = {"interval": [-20, 20], "exact": {"family": "soliton", "height": 3}, "end": 2}
    problem = Problem(load_case({}, keyword_changes(keywords)))
    discrete = DiscreteEquation(problem, MPI.COMM_SELF, problem.mesh(31), degree, True)
    stepper = Stepper(discrete, collocation("radau", 8), "newton", 1e-10)
    u, _ = discrete.projection(problem.initial, 0.0)
    return stepper, State(0.0, u), problem


def test_a_noisy_last_step_is_not_extrapolated():
    stepper, start, problem = soliton(10)
    first = stepper.step(start, 1.0)
    noise = 1e-3 * np.random.default_rng(0).normal(size=first.increments.shape)
    stepper.system.linearise = None  # which only a second try would call
    second = stepper.step(first._replace(increments=first.increments + noise), 1.0)
    assert stepper.discrete.piecewise(second.u).distance(problem.exact(2.0)) < 1e-6


def test_an_exception_in_an_assembler_ends_the_iteration(monkeypatch):
    calls = []

    def interrupt(*_):
        calls.append(None)
        raise KeyboardInterrupt

    monkeypatch.setattr(BoundForm, "add_to_vector", interrupt)
    stepper, start, _ = soliton(3)
    with pytest.raises(KeyboardInterrupt):
        stepper.step(start, 0.1)
    assert len(calls) == 1
