"""A slice of the survey, and checks that its references are right and that it sees a fault."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.honesty.formulas import sech2
from benchmarks.honesty.kinds import KINDS
from benchmarks.honesty.problem import Problem
from benchmarks.honesty.references import closed_form, spectral
from benchmarks.honesty.verdicts import MET, REFUSED, SILENT, find_truth, judge, verified

BUDGET = 60
# Both bases run these. Between them they compile few forms.
SLICE = [
    *("data-0", "data-1", "nonlinear_data-0", "soliton-0", "dying-0", "nonlocal_terms-0"),
    *("forcing_in_x-0", "forcing_pulse-0", "own_form-1", "paddle_switch-0", "whole_line-0"),
]


@pytest.mark.parametrize("name", SLICE)
def test_every_frame_and_record_meets_the_tolerance(name):
    problem, truth = verified(name)
    for basis in filter(problem.suits, ("auto", "elements")):
        run = judge(problem, truth, basis, BUDGET)
        assert run.verdict == MET, str(run)


@pytest.mark.parametrize("kind", KINDS)
def test_a_name_fixes_a_problem_whose_reference_confirms_itself(kind):
    problem, truth = verified(f"{kind}-0")
    assert truth.doubt < problem.tolerance / 10
    np.testing.assert_array_equal(verified(f"{kind}-0")[1].values[0], truth.values[0])


def test_the_fourier_reference_carries_a_soliton():
    shape = sech2(0, 0.15)
    parameters = {"nonlinearity": 1.5, "dispersion": 0.5 * 0.15**2 / 4}
    problem = Problem("kdv", parameters, [shape], spectral, tolerance=1e-8, gauges=(0.3,))
    problem.gauge_step = 0.1
    exact = find_truth(replace(problem, reference=closed_form(shape.moving(0.5).at)))
    for ours, right in zip(find_truth(problem).values, exact.values, strict=True):
        np.testing.assert_allclose(ours, right, rtol=0, atol=1e-9)


@pytest.mark.parametrize("place", ["frame 1", "gauge 0", "solution(x, t"])
def test_an_error_of_a_few_tolerances_is_seen(place):
    problem = replace(verified("nonlinear_data-0")[0], stride=1, gauges=(1,), between=(0.4,))
    truth = find_truth(problem)
    frames, records = truth.values
    values = {"frame 1": frames[1], "gauge 0": records, "solution(x, t": truth.between}[place]
    values *= 1 + (2e-3 if values is truth.between else 2 * problem.tolerance)
    run = judge(problem, truth, "auto", BUDGET)
    assert run.verdict == SILENT
    assert place in run.remark


def test_a_refusal_is_not_met():
    assert judge(*verified("nonlocal_terms-0"), "elements", BUDGET).verdict == REFUSED


def test_workers_print_a_case_and_log_its_runs(python, tmp_path):
    root = {"PYTHONPATH": str(Path(__file__).parents[1])}
    options = ["--only", "data-0", "--workers", 2, "--log", "runs.jsonl"]
    result = python("-m", "benchmarks.honesty", *options, env=root)
    assert result.returncode == 0, result.stderr
    assert "kdv_dolfinx.solve(" in result.stdout
    runs = map(json.loads, (tmp_path / "runs.jsonl").read_text("utf-8").splitlines())
    assert {run["basis"]: run["verdict"] for run in runs} == {"auto": MET, "elements": MET}
