"""Meshes that follow the waves."""

import json
import signal

from mpi4py import MPI

import numpy as np
import pytest

import kdv_dolfinx
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.drivers.checkpoint import peek_checkpoint
from kdv_dolfinx.fem.discrete import DiscreteEquation
from kdv_dolfinx.fem.projection import cell_moments
from kdv_dolfinx.fem.space import Space
from kdv_dolfinx.fem.spectrum import Spectra
from kdv_dolfinx.methods.elements.method import ElementIntegrator
from kdv_dolfinx.methods.elements.size_function import (
    SizeFunction,
    equidistributing_widths,
)
from kdv_dolfinx.polynomials.fit import fit_function
from kdv_dolfinx.polynomials.mesh import Mesh
from kdv_dolfinx.problem.problem import Problem

LONE = {"interval": [-200, 200], "exact": {"family": "soliton", "height": 9}, "end": 20}
LONE |= {"basis": "elements", "tolerance": 1e-5, "frames": 5, "plot": False}


@pytest.fixture(scope="module")
def lone():
    return kdv_dolfinx.solve(**LONE)


def test_the_indicator_continues_a_geometric_series():
    problem = Problem(load_case({}, keyword_changes({"interval": [0, 3], "initial": 0, "end": 1})))
    space = Space(MPI.COMM_SELF, problem.mesh(3), ("DG",), 8)
    energies = np.array([0.1 ** np.arange(9), [1, 0, 1, 0, 1e-2, 0, 1e-4, 0, 1e-6], np.zeros(9)])
    missing = Spectra(space, 1, np.ones(3), range(3))(np.sqrt(energies).ravel()).missing
    assert missing[0] == pytest.approx(1e-9) and missing[1] > 1e-9 and missing[2] == 0


def test_waves_far_shorter_than_a_cell_are_missed_whole():
    packet = fit_function(lambda x: np.exp(-(x**2)) * np.cos(30 * x), (-8, 8), where="packet")
    _, missed = cell_moments(packet, np.array([-8.0, 8]), 10)
    assert missed.item() == pytest.approx(packet.norm() ** 2)


def test_equidistribution_meets_its_bound():
    mesh, errors = Mesh(np.linspace(0, 1, 4)), np.array([1e-4, 1e-8, 1e-6])
    ratios = equidistributing_widths(mesh, errors, 1e-5, 5) / mesh.widths
    assert errors @ ratios**10 == pytest.approx(1e-10)
    assert errors * ratios**11 == pytest.approx(errors[0] * ratios[0] ** 11)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_mesh_is_graded_and_keeps_its_fixed_nodes(periodic):
    sizes = SizeFunction(np.linspace(0, 1, 101), np.full(101, 0.01))
    sizes &= SizeFunction(np.geomspace(1, 99.9, 99), np.full(99, 9.0))
    sizes &= SizeFunction(100 - np.geomspace(1e-3, 50, 99), np.full(99, 9.0))
    mesh = sizes.mesh(Mesh(np.array([0, 37.3, 100]), periodic), 1e-3, 10, 10_000)
    assert 37.3 in mesh.nodes and mesh.widths[1:90] == pytest.approx(0.01, rel=0.02)
    assert (mesh.widths[-1] < 0.03) == periodic
    assert sizes.mesh(Mesh(np.array([0.0, 100])), 1e-3, 10, 50).cells <= 50


def test_a_transfer_conserves_mass_and_measures_its_loss():
    keywords = {"interval": [-10, 10], "initial": "sech(x)^2", "end": 1}
    problem, random = Problem(load_case({}, keyword_changes(keywords))), np.random.default_rng(0)
    old, new = (
        DiscreteEquation(problem, MPI.COMM_SELF, Mesh(np.r_[-10, np.sort(x), 10]), 10, True)
        for x in (random.uniform(-10, 10, 30), random.uniform(-10, 10, 7))
    )
    u, _ = old.projection(problem.initial, 0)
    moved, loss = new.projection(old.piecewise(u))
    before, after = old.piecewise(u), new.piecewise(moved)
    masses = [np.diff(f.nodes) @ f.coefficients[0, :, 0] for f in (before, after)]
    assert masses[1] == pytest.approx(masses[0], rel=1e-12)
    assert loss == pytest.approx(np.sqrt(before.norm() ** 2 - after.norm() ** 2), rel=1e-3)


def test_the_fine_cells_go_with_the_wave(lone):
    assert lone.error / 2 < lone.estimated_error < 1e-5
    assert np.ptp(lone.invariants["mass"]) < 1e-10
    assert len(lone.meshes) > 2
    for time, nodes in lone.meshes:
        widths = np.diff(nodes)
        assert np.interp(3 * time, nodes[:-1], widths) < 2 * widths.min() < widths.max() / 3


def test_quiet_water_takes_few_cells(lone):
    long = kdv_dolfinx.solve(**LONE | {"interval": [-2e4, 2e4]})
    assert long.error < 1e-5
    for key in ("cells", "steps"):
        assert long.summary["resolution"][key] < 1.8 * lone.summary["resolution"][key]


def test_a_given_mesh_stays_and_a_kink_gets_a_node():
    case = {"interval": [-20, 20], "initial": "sech(x/3)^2", "end": 1, "tolerance": 1e-3}
    assert len(kdv_dolfinx.solve(**case, cells=21, degree=10).meshes) == 1
    bed = {"file": None, "samples": ([-20, -3.21, 20], [1, 2, 1]), "interpolation": "linear"}
    kinked = kdv_dolfinx.solve(**case, data={"bed": bed}, advection="bed(x)", basis="elements")
    assert all(np.abs(nodes + 3.21).min() < 1e-9 for _, nodes in kinked.meshes)


def test_a_run_resumes_between_changes_of_mesh(tmp_path, monkeypatch, lone):
    advance = ElementIntegrator.advance

    def stopping(integrator, frame_time):
        advance(integrator, frame_time)
        if integrator.steps % 25 == 0:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(ElementIntegrator, "advance", stopping)
    for stops in range(20):  # noqa: B007
        try:
            resumed = kdv_dolfinx.solve(**LONE, output=tmp_path, resume=True)
            break
        except kdv_dolfinx.Interrupted:
            continue
    assert 3 < stops < 19
    assert np.abs(resumed.u - lone.u).max() < 1e-9
    assert len(kdv_dolfinx.load(tmp_path).meshes) == len(lone.meshes)


def test_an_extension_goes_on_from_the_end_while_there_is_room(tmp_path, monkeypatch):
    kdv_dolfinx.solve(**LONE | {"end": 4}, output=tmp_path)
    times, advance = [], ElementIntegrator.advance
    monkeypatch.setattr(
        ElementIntegrator, "advance", lambda s, t: times.append(s.time) or advance(s, t)
    )
    longer = kdv_dolfinx.resume(tmp_path, end=6)
    assert min(times) == 4 and longer.times.tolist() == list(range(7))
    assert longer.error / 2 < longer.estimated_error < 1e-5


def test_an_extension_starts_again_when_the_error_outgrows_the_tolerance(tmp_path):
    case = LONE | {"interval": [-20, 20], "end": 1, "frames": 2, "tolerance": 1e-2, "degree": 6}
    kdv_dolfinx.solve(**case, output=tmp_path)
    far = kdv_dolfinx.resume(tmp_path, end=60)
    assert len(far.times) == 61 and far.error / 2 < far.estimated_error < 1e-2
    assert peek_checkpoint(tmp_path)["search"]["best_number"] > 2


def test_the_checkpoint_has_the_documented_keys(tmp_path, pytestconfig):
    def keys(tree):
        if isinstance(tree, dict):
            yield from tree
        for part in (
            tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
        ):
            yield from keys(part)

    kdv_dolfinx.solve(**LONE | {"end": 1}, output=tmp_path)
    manual = (pytestconfig.rootpath / "docs" / "checkpoints.md").read_text("utf-8")
    assert {key for key in keys(peek_checkpoint(tmp_path)) if f"`{key}`" not in manual} == set()


def test_a_split_run_equals_the_serial_one(python, tmp_path, lone):
    script = f"import kdv_dolfinx; kdv_dolfinx.solve(**{LONE!r}, split=True, output='out')"
    result = python("-c", script, ranks=2)
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "out/summary.json").read_text())["ranks"] == 2
    assert np.abs(kdv_dolfinx.load(tmp_path / "out").u - lone.u).max() < 1e-5


@pytest.mark.parametrize("end", [200, -200])
def test_a_travelling_wave_stands_still_on_a_mesh_that_moves_with_it(end, tmp_path):
    case = LONE | {"interval": [-20, 20], "end": end, "gauges": [1], "gauge_step": 0.37}
    kdv_dolfinx.solve(**case, output=tmp_path)
    solution = kdv_dolfinx.resume(tmp_path, end=1.5 * end)

    def soliton(x, t):
        return 9 / np.cosh(0.75**0.5 * ((x - 3 * t + 20) % 40 - 20)) ** 2

    assert solution.summary["resolution"]["steps"] < 300
    assert solution.error < 1e-5
    assert solution.u == pytest.approx(soliton(solution.x, solution.times[:, None]), abs=1e-4)
    records = solution.records
    assert records.fields["u"][:, 0] == pytest.approx(soliton(1, records.times), abs=1e-4)


def test_newtons_errors_do_not_add_up_in_a_solitons_phase():
    exact = {"family": "soliton", "height": 9.85, "position": -0.715}
    case = {"interval": [-60, 60], "exact": exact, "end": 39.135, "tolerance": 3.2e-4}
    solution = kdv_dolfinx.solve(**case, basis="elements", frames=2)
    assert solution.error / 2 < solution.estimated_error < 3.2e-4
