"""Estimates from attempts whose errors are known."""

import numpy as np
import pytest

from kdv_dolfinx.adaptivity.estimator import Evidence


def evidence_of(errors, gain=5.0):
    return Evidence([gain] * (len(errors) - 1), np.abs(np.diff(errors)).tolist())


@pytest.mark.parametrize("reduction", [1.15, 1.5, 2, 5, 50])
def test_the_estimate_is_at_least_half_the_error_however_fast_it_falls(reduction):
    errors = 1e-3 / reduction ** np.arange(4.0)
    assert errors[-1] / 2 < evidence_of(errors).estimate(0, False) < errors[0]


def test_a_chance_agreement_is_not_believed():
    assert evidence_of([1e-4, 2e-5, 2e-5 - 1e-12]).estimate(0, False) > 1e-6


def test_only_a_plateau_near_round_off_is_a_stall():
    assert Evidence([5, 5], [1e-12, 2e-12]).is_stalled()
    assert not Evidence([5, 5], [1e-4, 2e-4]).is_stalled()
    assert not Evidence([5, 5], [5e-12, 1e-12]).is_stalled()
