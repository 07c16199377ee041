"""Cases: every key, and what each kind of bad entry is told. Nothing here solves."""

import re
from pathlib import Path

import numpy as np
import pytest

from kdv_dolfinx import InputError, limits
from kdv_dolfinx.case.builtin import builtin_cases
from kdv_dolfinx.case.loading import load_case, parse_changes
from kdv_dolfinx.case.section import KEYS
from kdv_dolfinx.case.source import Family, Samples

SMALLEST = """\
[domain]
interval = [-10, 10]
[initial]
expression = "sech(x)^2"
[time]
end = 1
"""
FULL = """\
title = "Everything"
format_version = 1
[constants]
k = 2
L = "k*pi"
[equation]
form = "kdv"
dispersion = "1/k"
[domain]
interval = ["-L", "L"]
cells = "2^k*8"
degree = 5
grade = { region = [-1, 1], ratio = 3, transition = 2 }
weight = "ramp"
radius = 2
[initial]
file = "data/u.csv"
columns = ["x", 3]
[exact]
expression = "k*sin(x - t)"
manufactured = true
[time]
end = "L/pi"
step = "dx/k"
scheme = "radau"
stages = 2
iteration = "fixed-point"
newton_tolerance = 1e-9
[accuracy]
tolerance = 1e-4
budget = 5
[output]
points = 100
frames = 3
gauges = [0, "pi"]
plot = false
vtx = true
diagnostics = true
checkpoint_seconds = 7
[parallel]
split = false
[study]
cells = [8, 16]
steps = ["dx/2", 0.1]
degrees = [3, 4]
published = [0.2, 0.1]
[petsc]
snes_monitor = true
"""
FLUME = """
[domain]
interval = [0, 1]
penalty = false
basis = "elements"
[boundary]
left = { u = "t^2" }
right = "open"
[initial]
expression = 0
[time]
start = 3
end = 1
[output]
times = [1.5, 2.5, 3]
gauges = [0.2, 0.4]
gauge_step = 0.75
measured = ["none", "-t"]
names = { u = "height" }
units = { x = "m" }
paraview = true
[parallel]
wall_time = "2m"
"""


@pytest.fixture
def load(tmp_path):
    def load(*settings, text=SMALLEST, encoding="utf-8"):
        (tmp_path / "wave.toml").write_text(text, encoding)
        return load_case(tmp_path / "wave.toml", parse_changes(settings))

    return load


def output_entries(case):
    keys = ("points", "frames", "gauges", "plot", "vtx", "diagnostics", "checkpoint_seconds")
    return tuple(getattr(case.output, key) for key in keys)


def test_every_key_is_read(load, tmp_path):
    case = load(text=FULL)
    domain, time = case.domain, case.time
    assert (case.title, case.form, case.parameters["dispersion"]()) == ("Everything", "kdv", 0.5)
    assert domain.interval == (-2 * np.pi, 2 * np.pi)
    assert (domain.cells, domain.degree, domain.radius) == (32, 5, 2)
    assert domain.weight(x=[-5, 0, 5]) == pytest.approx([1, 3, 5])
    assert case.initial == Samples(tmp_path / "data/u.csv", ["x", 3])
    assert case.manufactured and case.exact.expressions[0](x=np.pi / 2, t=0) == 2
    assert (time.end, time.step(dx=1), time.scheme, time.stages) == (2, 0.5, "radau", 2)
    assert (time.iteration, time.newton_tolerance) == ("fixed-point", 1e-9)
    assert (case.tolerance, case.budget, case.split) == (1e-4, 5, False)
    assert output_entries(case) == (100, 3, [0, np.pi], False, True, True, 7)
    assert (case.study["steps"], case.petsc) == (["dx/2", 0.1], {"snes_monitor": True})

    flume = load(text=FLUME)
    (left, right), output = flume.ends, flume.output
    assert (left.values["u"](t=2), right.kind, flume.domain.periodic) == (4, "open", False)
    assert (flume.domain.penalty, flume.domain.basis, flume.wall_time) == (False, "elements", 120)
    assert (flume.time.start, flume.time.direction, flume.time.at(0.5)) == (3, -1, 2.5)
    assert output.frame_times.times.tolist() == [3, 2.5, 1.5, 1]
    assert output.gauge_times.times.tolist() == [3, 2.25, 1.5]
    assert output.measured[0] is None and output.measured[1](t=2) == -2
    assert (output.labels, output.units, output.paraview) == ({"u": "height"}, {"x": "m"}, True)
    unread = {k for keys in KEYS.values() for k in keys or () if f"\n{k} =" not in FULL + FLUME}
    assert unread == {"mesh"}


def test_defaults(load):
    case = load()
    assert (case.title, case.form, case.exact, case.tolerance) == ("wave", "kdv", None, None)
    assert case.domain.cells is case.domain.weight is case.time.step is case.time.scheme is None
    assert output_entries(case) == (1024, 101, [], True, False, False, 30)


def test_the_reference_names_every_key():
    docs = Path(__file__).parents[1] / "docs"
    text = (docs / "cases.md").read_text("utf-8") + (docs / "keywords.md").read_text("utf-8")
    names = [f"`[{name}]`" for name in KEYS]
    names += [f"`{key}`" for keys in KEYS.values() for key in keys or ()]
    assert [name for name in names if name not in text] == []


@pytest.mark.parametrize("name", builtin_cases())
def test_built_in_cases_load(name):
    assert load_case(name).time.end > 0


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("domian.cells=8", "Did you mean 'domain'?"),
        ("domain.cell=8", "Did you mean 'cells'?"),
        ("domain.Cells=8", "Did you mean 'cells'?"),
        ("time.dt=0.1", "Did you mean 'step'?"),
        ("time.tolerance=1e-3", "Move it to [accuracy]"),
        ("time.tolerence=1e-3", "'tolerance', of [accuracy]"),
        ("time.scheme=implicit_euler", "Did you mean 'implicit-euler'?"),
        ("domain.weight=lineer", "Did you mean 'linear'?"),
        ("domain.grade.regoin=[0,1]", "Did you mean 'region'?"),
        ("initial.expresion=x", "Did you mean 'expression'?"),
        ("initial.expression=seck(x)", "sech"),
        ("cells=8", "as in domain.cells"),
        ("domain.cells", "Write table.key=value"),
        ("domain.cells=8.5", "whole number"),
        ("domain.cells=true", "not a number"),
        ("domain.interval=5", "[left, right]"),
        ("domain.interval=-5,5", "in brackets"),
        ("domain.interval=[1,-1]", "left < right"),
        ("domain.weight=x", "positive on the whole interval"),
        ("domain.grade=3", "must be a table"),
        ("domain.grade.region=[5,15]", "a part of the interval"),
        ("time.end=0", "differs from the start"),
        ("time.end=inf", "finite"),
        ("time.end=0,5", "decimals with a point"),
        ("time.end=2024-01-01", "not a number"),
        ("time.step=[1]", "quoted expression"),
        ("time.iteration=fixed-point", "time.step is missing"),
        ("time.newton_tolerance=9", "below 1"),
        ("accuracy.tolerance=6", "below 1"),
        ("output.plot=yes", "true or false"),
        ("output.gauges=[11]", "points of the interval"),
        ("equation.form=3", "built-in form's name"),
        ("initial.columns=[1,2]", "no file"),
        ("exact.manufactured=true", "exact.expression is missing"),
        ("constants.pi=3", "Choose another name"),
        ("study.cells=[16.5,32]", "whole number"),
        ("study.published=[1]", "one error for each"),
        ("petsc.snes_rtol=[1]", "a number, a quoted word"),
        (f"domain.cells={limits.MOST_CELLS + 1}", f"{limits.MOST_CELLS:,}"),
        ("domain.cells=2", "from 3"),
        ("domain.degree=17", "to 16"),
        ("time.stages=9", "to 8"),
        ("output.frames=1e7", "1,000,000"),
        ("output.points=1e9", "20,000,000"),
        pytest.param(f"time.end={'(' * 99}1{')' * 99}", "50", id="nesting"),
        pytest.param(f"output.gauges={[0] * 1001}", "at most 1000", id="gauges"),
    ],
)
def test_a_bad_entry_is_told_its_remedy(load, setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(setting)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("end = 1\n" + SMALLEST, "Move it to [time]"),
        ("format_version = 2\n" + SMALLEST, "Upgrade"),
        (SMALLEST + "step = dx/25", "`step = dx/25`"),
        (SMALLEST + "end = 2\n", "each key and table once"),
        (SMALLEST + '[exact]\nfile = "data\\gauge.csv"\n', "with / in place of"),
        (SMALLEST.replace("end = 1", ""), "time.end is missing"),
        (SMALLEST.replace('expression = "sech(x)^2"', ""), "no initial data"),
        (SMALLEST.replace("[time]", 'file = "u.csv"\n[time]'), "both expression and file"),
        (SMALLEST + "[output]\npoints = 1e7\nframes = 1e4", "Lower output.frames"),
        (SMALLEST + "#" * limits.CASE_FILE_BYTES, "over the limit"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_file_is_told_its_remedy(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text=text)


def test_a_misspelt_case_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'one-soliton'"):
        load_case("one_soliton")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SMALLEST.replace("\n", "\r\n"), "utf-8-sig"),
        (SMALLEST, "utf-16"),
        ("# Größe\n" + SMALLEST, "cp1252"),
        (SMALLEST.replace(" ", "\u00a0").replace("-", "\u2212"), "utf-8"),
        (SMALLEST.replace('"s', "\u201cs").replace('2"', "2\u201d"), "utf-8"),
        (f"```toml\n{SMALLEST}```\n", "utf-8"),
    ],
    ids=["notepad", "utf-16", "code page", "web page", "word processor", "markdown"],
)
def test_files_as_people_save_them(load, text, encoding):
    assert load(text=text, encoding=encoding).tables == load().tables


def test_set_needs_no_quotes_and_auto_reopens(load):
    case = load("domain.interval=[-max(pi, 2),pi]", "time.step = dx/4")
    assert case.domain.interval == (-np.pi, np.pi) and case.time.step(dx=1) == 0.25
    assert load("domain.cells=auto", text=FULL).domain.cells is None
    assert load("constants.k=3", text=FULL).time.end == pytest.approx(3)


def test_set_drops_what_it_displaces(load):
    case = load("initial.family=soliton", "initial.height=2", "domain.mesh=[-4,0,1,4]", text=FULL)
    assert case.initial == Family("soliton", {"height": 2})
    assert (case.domain.interval, case.domain.cells) == ((-4, 4), 3)
    assert load("study.steps=[0.1]", text=FULL).study == {"steps": [0.1]}


def test_without_its_exact_solution_a_case_keeps_its_data():
    case = load_case("two-soliton", parse_changes(["exact=none"]))
    assert case.exact is None and case.initial.name == "two_soliton"


def test_published_errors_stay_with_their_mesh_and_problem(load):
    assert load("study.cells=[16,32]", text=FULL).study["published"] == [0.1, 0]
    assert "published" not in load("time.end=1", text=FULL).study


def test_paths_follow_the_file_and_those_set_follow_the_shell(load, tmp_path, monkeypatch):
    for folder, nodes in (("grids", "0\n1\n3\n4\n"), ("shell/grids", "0\n1\n2\n3\n5\n")):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "x.csv").write_text(nodes)
    monkeypatch.chdir(tmp_path / "shell")
    for path in ("grids/x.csv", "grids\\x.csv"):
        text = SMALLEST.replace("interval = [-10, 10]", f"mesh = '{path}'")
        assert load(text=text).domain.interval == (0, 4)
    assert load("domain.mesh=grids/x.csv").domain.interval == (0, 5)
    with pytest.raises(InputError, match=r"Did you mean 'x\.csv'"):
        load("domain.mesh=grids/X.csv")


@pytest.mark.parametrize("name", ["graded.csv", "meshes/line.msh"])
def test_refining_a_given_mesh_halves_its_cells(load, name):
    domain = load(f"domain.mesh={name}").domain
    given, finer = domain.mesh(domain.cells).nodes, domain.mesh(2 * domain.cells).nodes
    assert finer[::2] == pytest.approx(given)
    assert finer[1::2] == pytest.approx((given[1:] + given[:-1]) / 2)


def test_a_mesh_must_agree_with_the_interval(load):
    with pytest.raises(InputError, match="the mesh's ends"):
        load("domain.mesh=[0,1,2,4]", "domain.interval=[0,5]")


@pytest.mark.parametrize("region", [(-1, 1), (8, 10)])
def test_grading_is_finest_in_its_region_and_smooth_across_the_seam(load, region):
    nodes = (
        load(f"domain.grade.region={list(region)}", "domain.grade.ratio=5").domain.mesh(400).nodes
    )
    widths, inside = np.diff(nodes), (region[0] <= nodes[:-1]) & (nodes[1:] <= region[1])
    assert (nodes[0], nodes[-1]) == (-10, 10)
    assert widths[inside] == pytest.approx(widths.max() / 5, rel=1e-3)
    assert np.abs(widths / np.roll(widths, 1) - 1).max() < 0.05
