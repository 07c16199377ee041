"""Walls, incident waves and the Green-Naghdi equations."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import kdv_dolfinx as kdv
from kdv_dolfinx.case.keywords import keyword_changes
from kdv_dolfinx.case.loading import load_case
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.problem.equation import Equation
from kdv_dolfinx.problem.problem import Problem

PAGE = (Path(__file__).parents[1] / "docs" / "two-way.md").read_text()
TUTORIAL, WAVE_EQUATION = re.findall(r"^```python\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
WALLS = {"left": "wall", "right": "wall"}
WATER = {"form": "green_naghdi", "depth": 1, "tolerance": 1e-5}
BASIN = WATER | {"interval": [0, np.pi], "boundary": WALLS, "end": 2}
FLUME = WATER | {"interval": [0, 20], "initial": ["0", "0"], "end": 1}

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")


@pytest.fixture
def wave_equation(tmp_path):
    def write(*changes):
        text = WAVE_EQUATION.replace(*changes) if changes else WAVE_EQUATION
        (path := tmp_path / "waves.py").write_text(text)
        return str(path)

    return write


def case_of(**keywords):
    return load_case({}, keyword_changes(keywords))


def sending(record):
    return FLUME | {"boundary": {"left": {"incident": record}, "right": "wall"}}


@pytest.mark.parametrize(("alpha", "k"), [(1, 1), (1.159, 3)])
def test_a_standing_wave_has_the_dispersion_relation(alpha, k):
    omega = k * np.sqrt(9.81 * (3 + (alpha - 1) * k**2) / (3 + alpha * k**2))
    exact = [f"1e-8*cos({k}*x)*cos({omega}*t)", f"1e-8*{omega / k}*sin({k}*x)*sin({omega}*t)"]
    assert kdv.solve(**BASIN, alpha=alpha, exact=exact).error < 1e-5


def test_serres_solitary_wave_keeps_its_shape_and_is_found_in_either_direction():
    line = WATER | {"alpha": 1, "interval": [-40, 40], "end": 3, "boundary": WALLS}
    run = kdv.solve(**line, exact={"family": "soliton", "height": 0.4, "direction": -1})
    assert run.error < 1e-5
    family = {"family": "solitary", "speed": -np.sqrt(9.81 * 1.4)}
    found = Problem(case_of(**line, initial=family)).initial
    np.testing.assert_allclose(found(run.x)[1], run.fields["w"][0], atol=1e-5)


@pytest.mark.parametrize(
    "entries",
    [
        {"initial": ["-0.6*exp(-x^2)", "0"]},
        {"initial": ["-0.51*exp(-(99*(x - 0.7))^2)", "0"]},
        {"initial": ["-exp(-(x - 9)^2)", "0"], "boundary": {"left": "wall", "right": "open"}},
        {"initial": ["0", "0"], "boundary": {"left": {"incident": "-t^3"}, "right": "wall"}},
    ],
)
def test_data_below_the_bed_is_refused(entries):
    with pytest.raises(kdv.InputError, match=r"below the bed .* runs dry"):
        kdv.solve(form="green_naghdi", depth=0.5, interval=[-6, 6], end=1, points=9, **entries)


def test_a_wave_keeps_its_mass_and_energy_over_corners_and_at_a_wall():
    with pytest.warns(kdv.KdVWarning, match="too high for Green-Naghdi"):
        run = kdv.solve(
            "sea-wall", initial={"family": "one_way", "elevation": "0.2*sech(0.35*(x - 25))^2"}
        )
    assert np.ptp(run.invariants["mass"]) < 1e-6 * run.invariants["mass"][0]
    assert np.ptp(run.invariants["energy"]) < 1e-3 * run.invariants["energy"][0]
    assert len(run.warnings) == 1


def test_a_manufactured_solution_converges_over_a_sloping_bed():
    exact = ["0.2*cos(x)*cos(t)", "0.3*sin(2*x)*sin(t + 1)"]
    case = BASIN | {"depth": "1 + 0.3*cos(x)", "end": 0.2, "tolerance": None, "degree": 4}
    case |= {"exact": exact, "manufactured": True, "step": 0.02, "stages": 4, "friction": 0.1}
    coarse, fine = (kdv.solve(**case, cells=cells).error for cells in (12, 24))
    assert 4.5 < np.log2(coarse / fine) < 5.5


def test_corners_are_rounded_and_the_rest_of_the_bed_is_kept():
    case = BASIN | {"depth": "min(1, 3 - x/10)", "interval": [0, 25], "initial": ["0", "0"]}
    depth = Equation(case_of(**case, rounding=0.8)).coefficients["depth"]
    shift = 0.1 * 0.4 / (2 * np.sqrt(np.pi))
    np.testing.assert_allclose(depth(x=[5, 20, 22.5, 25]), [1, 1 - shift, 0.75, 0.5 + 2 * shift])


def test_a_one_way_wave_leaves_nothing_behind():
    initial = {"family": "one_way", "elevation": "1e-6*exp(-x^2/4)", "direction": -1}
    run = kdv.solve(**BASIN | {"interval": [-40, 40], "end": 6, "initial": initial})
    eta = run.fields["eta"][-1]
    assert np.abs(eta[run.x > 3]).max() < 1e-4 * eta.max()


def test_a_small_packet_doubles_at_a_wall_and_leaves():
    case = sending("1e-8*exp(-((t - 14)/4)^2)*cos(1.5*t)") | {"interval": [0, 10], "end": 45}
    run = kdv.solve(**case, gauges=[10], gauge_step=0.05)
    t = run.records.times
    omega = 2 * np.pi * np.fft.rfftfreq(len(t), 0.05)
    b = 3 - 1.159 * omega**2 / 9.81
    k = np.sqrt((np.sqrt(b**2 + 12 * 0.159 * omega**2 / 9.81) - b) / (2 * 0.159))
    modes = np.fft.rfft(np.exp(-(((t - 14) / 4) ** 2)) * np.cos(1.5 * t))
    doubled = 2 * np.fft.irfft(modes * np.exp(-10j * k), len(t))
    np.testing.assert_allclose(1e8 * run.records.fields["eta"][:, 0], doubled, atol=1e-4)
    assert run.invariants["l2_norm"][-1] < 1e-5 * run.invariants["l2_norm"].max()


def test_the_end_follows_a_ramp_that_starts_at_once():
    case = sending("1e-8*sin(t)*tanh(t)^2") | {"end": 6, "tolerance": 1e-4}
    records = kdv.solve(**case, gauges=[0], gauge_step=0.05).records
    given = np.sin(records.times) * np.tanh(records.times) ** 2
    np.testing.assert_allclose(1e8 * records.fields["eta"][:, 0], given, atol=3e-4)


def test_a_users_system_takes_a_record_from_the_right_and_a_wall(wave_equation):
    def pulse(t):
        return np.exp(-2 * (t - 4) ** 2)

    t = np.linspace(0, 8, 1601)
    ends = {"left": "wall", "right": {"incident": (t, pulse(t))}}
    run = kdv.solve(
        form=wave_equation(),
        interval=[0, 3],
        end=8,
        initial=["0", "0"],
        boundary=ends,
        tolerance=1e-5,
    )
    t = run.times[:, None]
    np.testing.assert_allclose(
        run.fields["w"], pulse(t - 3 - run.x) - pulse(t - 3 + run.x), atol=2e-5
    )


def test_fluxes_at_a_wall_are_those_of_a_node(wave_equation):
    case = {
        "form": wave_equation("C1", "DG"),
        "degree": 2,
        "end": 1,
        "step": 0.1,
        "scheme": "gauss",
    }
    case["initial"] = ["exp(cos(x))", "sin(2*x)"]
    half = kdv.solve(**case, interval=[0, np.pi], cells=8, boundary=WALLS)
    whole = kdv.solve(**case, interval=[-np.pi, np.pi], cells=16, basis="elements")
    x = np.linspace(0.1, 3, 9)
    np.testing.assert_allclose(half(x, field="w"), whole(x, field="w"), atol=1e-9)


def test_what_is_taken_out_of_a_record_is_named():
    t = np.linspace(0, 30, 1501)
    record = 0.01 * np.cos(2 * t) + 1e-4 * np.random.default_rng(0).normal(size=len(t))
    problem = Problem(case_of(**sending((t, record)) | {"end": 30}))
    faded, noise, _ = problem.ends.incidents[0].signal.warnings
    assert "faded in" in faded
    assert float(re.search(r"noise of about (\S+)\.", noise)[1]) == pytest.approx(1e-4, rel=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"depth": "1 - x/10"}, "must be positive"),
        ({"alpha": 0.9}, "short waves would grow"),
        ({"boundary": {"left": {"w": 0}, "right": "wall"}}, 'set that end to "wall"'),
        ({"boundary": {"left": {"incident": 0, "w": 0}, "right": "wall"}}, "no other condition"),
        (sending("where(t > 0.5, 0.01, 0)"), "jumps at t = 0.5"),
        ({"form": "surface_waves", "initial": "0"}, "no mirror symmetry"),
    ],
)
def test_what_cannot_be_solved_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        kdv.solve(**sending(0) | changes)


def test_a_form_is_told_its_odd_fields(wave_equation):
    with pytest.raises(InputError, match=r"in the form: odd = \['w'\]"):
        kdv.solve(
            form=wave_equation("odd", "#"),
            interval=[0, 1],
            end=1,
            initial=["0", "0"],
            boundary=WALLS,
        )


def test_walls_serve_ensembles_resume_and_ranks(command, tmp_path):
    case = BASIN | {"initial": ["0.1*cos(x)", "0"], "interval": [0, 2 * np.pi]}
    whole = kdv.solve(**case)
    members = kdv.study(**case, members={"alpha": [1, 1.159]})
    np.testing.assert_allclose(members.fields["w"][1, -1], whole.fields["w"][-1], atol=1e-5)
    kdv.solve(**case | {"end": 1}, output=tmp_path / "run")
    result = command("resume", "run", "--end", 2, ranks=2)
    assert result.returncode == 0, result.stderr
    np.testing.assert_allclose(
        kdv.load(tmp_path / "run").fields["w"][-1], whole.fields["w"][-1], atol=1e-5
    )


def test_the_tutorial_shows_harmonics_that_kdv_turns_back(tmp_path):
    (script := tmp_path / "bar.py").write_text(TUTORIAL)
    with pytest.warns(kdv.KdVWarning, match="KdV"):
        names = runpy.run_path(str(script))
    two_way = names["harmonics"](names["two_way"], "eta")
    one_way = names["harmonics"](names["one_way"], "u")
    assert names["two_way"].warnings == []
    assert two_way[0, 0] == pytest.approx(10, rel=0.05)
    assert two_way[2, 1] > 5 and one_way[2, 1] < 0.5


def test_a_record_that_stops_within_a_pulse_leaves_the_last_frame_in_doubt():
    def run(last):
        t = np.arange(0, last + 0.01, 0.02)
        ends = {"left": {"incident": (t, 1e-6 * np.exp(-((t - 4.9) ** 2) / 0.5))}, "right": "wall"}
        case = {"form": "green_naghdi", "depth": 1, "interval": [0, 10], "initial": ["0", "0"]}
        return kdv.solve(**case, boundary=ends, end=5, tolerance=1e-3, frames=2)

    with pytest.warns(kdv.KdVWarning, match="what follows") as caught:
        cut = run(5)
    whole = run(8)
    assert not any("what follows" in text for text in whole.warnings)
    said = float(re.search(r"about (\S+)\. Give", " ".join(str(w.message) for w in caught))[1])
    ends = [np.array([u[-1] for u in each.fields.values()]) for each in (cut, whole)]
    assert 0.1 < np.linalg.norm(ends[0] - ends[1]) / np.linalg.norm(ends[1]) / said < 3
