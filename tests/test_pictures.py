"""Each picture as one call from Python, and what a study offers."""

import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.ft2font import FT2Font
from PIL import Image

import kdv_dolfinx as kdv
from kdv_dolfinx.output.frames import Frames, GaugeRecords
from kdv_dolfinx.plots.kinds import draw
from kdv_dolfinx.plots.lettering import lettering
from kdv_dolfinx.plots.picture import Request
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.space_time import even_rows
from kdv_dolfinx.polynomials.extrema import largest_magnitude
from kdv_dolfinx.polynomials.fit import fit_function

pytestmark = pytest.mark.filterwarnings("error")
GRID = {"interval": (-20, 20), "cells": 80, "step": 0.05, "end": 0.5, "frames": 3, "points": 200}
SOLITON = {"family": "soliton", "height": 3}


@pytest.fixture(scope="module")
def solution():
    return kdv.solve(exact=SOLITON, gauges=[0, 1], units={"x": "m", "time": "s"}, **GRID)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    heights, folder = {"height": [0.1 + 2.2, 3.0, 1.9]}, tmp_path_factory.mktemp("sweep")
    return kdv.study(initial=SOLITON, sweep=heights, output=folder, plot=False, **GRID)


@pytest.mark.parametrize(
    ("kind", "x", "y"),
    [
        ("profiles", "x (m)", r"$\eta$ (mm)"),
        ("space-time", "x (m)", "t (s)"),
        ("waterfall", "x (m)", "t (s)"),
        ("gauges", "t (s)", r"$\eta$ (mm)"),
        ("invariants", "t (s)", "relative change since the start"),
        ("animation", "x (m)", r"$\eta$ (mm)"),
    ],
)
def test_each_kind_draws_in_the_callers_axes(solution, kind, x, y):
    mine, other = Figure().subplots(2)
    solution.plot(kind=kind, ax=mine, labels={"u": r"$\eta$"}, units={"u": "mm"})
    assert (mine.get_xlabel(), mine.get_ylabel()) == (x, y)
    assert mine.has_data() and not other.has_data()
    assert mine.yaxis.label.get_parse_math() == ("$" in y)


SHELF = {"form": "surface_waves", "depth": "50 - 10*cos(2*pi*x/8000)", "interval": (0, 8000)}
SHELF |= {"initial": "0.1*sin(2*pi*x/8000)", "end": 10, "frames": 2, "tolerance": 1e-2}


def test_a_run_over_a_bed_keeps_the_bed_and_its_units(tmp_path):
    stored = kdv.solve(**SHELF, output=tmp_path, plot=False)
    for result, kind in (stored, "overview"), (kdv.solve(**SHELF), "profiles"):
        panels = {axes.get_ylabel(): axes for axes in result.plot(kind=kind).axes}
        x, z = panels["bed (m)"].lines[0].get_data()
        assert z == pytest.approx(10 * np.cos(2 * np.pi * x / 8000) - 50)
        assert panels["bed (m)"].get_xlabel() == "x (km)" and "u (m)" in panels
    assert stored.to_xarray().time.units == "s"


@pytest.mark.parametrize(
    ("keywords", "units"),
    [({"gravity": 1}, {}), ({"units": {"x": "cm"}}, {"x": "cm"})],
)
def test_a_case_in_other_units_is_not_said_to_be_in_metres(keywords, units):
    data = kdv.solve(**SHELF | keywords).to_xarray()
    assert {n: data[n].units for n in ("x", "time", "u") if "units" in data[n].attrs} == units


def test_a_callers_mathematics_is_typeset_in_a_legend_too(solution):
    (axes,) = solution.plot(kind="invariants", labels={"mass": "$M$"}).axes
    text = axes.get_legend().texts[0]
    assert (text.get_text(), text.get_parse_math()) == ("$M$", True)


def test_profiles_at_any_times(solution):
    (axes,) = solution.plot(times=[0.1, 0.4], title="Two").axes
    assert [line.get_label() for line in axes.lines] == ["t = 0.1 s", "t = 0.4 s"]
    x, u = axes.lines[1].get_data()
    assert u == pytest.approx(3 / np.cosh((x - 0.4) / 2) ** 2, abs=1e-3)
    assert axes.figure.get_suptitle() == "Two"


def test_format_dpi_and_movies(solution, tmp_path):
    solution.plot(tmp_path / "a", kind="invariants", format="svg")
    assert ET.parse(tmp_path / "a").getroot().tag.endswith("svg")
    solution.plot(tmp_path / "a.png", kind="profiles", dpi=40)
    movie = solution.plot(tmp_path / "a.gif", dpi=40)
    with Image.open(tmp_path / "a.png") as still, Image.open(tmp_path / "a.gif") as gif:
        assert (still.width, gif.width, gif.n_frames) == (300, 300, 3)
    assert movie._repr_html_().startswith('<img src="data:image/gif')


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "waterfal"}, "Did you mean 'waterfall'"),
        ({"kind": "overview", "ax": Figure().subplots()}, "fills a page"),
        ({"ax": Figure()}, "one Matplotlib Axes"),
        ({"labels": {"eta": "e"}}, "Known: x, t, u"),
        ({"units": "m"}, "must be a dict"),
        ({"path": "waterfall"}, 'Write kind="waterfall"'),
        ({"dpi": 0}, "from 10"),
        ({"kind": "animation", "path": "a.png"}, r"Use \.gif"),
        ({"kind": "gauges", "times": [0]}, "chooses profiles"),
        ({"kind": "bed"}, "holds no bed"),
        ({"field": "v"}, "Known: u"),
    ],
)
def test_bad_requests(solution, arguments, message):
    with pytest.raises(kdv.InputError, match=message):
        solution.plot(**arguments)


def test_a_letter_that_the_usual_font_lacks_is_taken_from_another():
    letter = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # in STIX, which comes with Matplotlib
    usual, other = (
        FT2Font(findfont(FontProperties(family=[name]))).get_char_index(ord(letter))
        for name in lettering(letter)["fontfamily"]
    )
    assert other and not usual


def test_a_fast_crest_stays_whole_between_the_frames():
    x, t = np.linspace(0, 100, 1000, endpoint=False), np.linspace(0, 1, 21)
    image = even_rows(np.exp(-4 * (x - 10 - 60 * t[:, None]) ** 2), t, True, 201)
    assert image.max(axis=1).min() > 0.9
    assert x[image.argmax(axis=1)] == pytest.approx(np.linspace(10, 70, 201), abs=0.25)


def backward_flume():
    x, t = np.linspace(0, 4, 9), np.linspace(3, 1, 5)
    u = x + t[:, None]
    return Frames("", (0, 4), x, t, {"u": u}, {}, x[:2], {"u": u[:, :2]}, periodic=False)


def test_ends_do_not_wrap_and_time_runs_upward():
    frames = backward_flume()
    meshes = [(3.0, np.array([-1.0, 0, 2, 4])), (2.0, np.array([0.0, 1, 2, 4, 7]))]
    scene = Scene(frames, meshes=meshes)
    _, _, profiles, *others = draw(scene, "overview", None, Request(), None).axes
    assert not any(axes.images for axes in others)
    space_time = draw(scene, "mesh", None, Request(), None).axes[0]
    assert np.array_equal(profiles.lines[1].get_data(), [frames.x, frames.x + 1])
    assert np.array_equal(space_time.images[0].get_array(), frames.fields["u"])
    assert space_time.get_ylim() == (1, 3) and space_time.images[0].get_extent()[2:] == [3.25, 0.75]
    nodes = [(s[0, 0], *s[:, 1]) for s in space_time.collections[0].get_segments()]
    assert nodes == [(x, 3, 2) for x in (0, 2, 4)] + [(x, 2, 1) for x in (0, 1, 2, 4)]
    bottom, top = draw(scene, "waterfall", None, Request(), None).axes[0].get_ylim()
    assert bottom < 1 < 3 < top


def test_gauges_are_drawn_at_their_own_rate_beside_their_records():
    t = np.linspace(3, 1, 50)
    measured = np.column_stack([t * np.nan, np.cos(t)])
    records = GaugeRecords("", np.array([0, 0.5]), t, {"u": np.column_stack([t, -t])}, measured)
    scene = Scene(replace(backward_flume(), series={}), records=records)
    first, second = draw(scene, "gauges", None, Request(), None).axes
    assert np.array_equal([line.get_ydata() for line in first.lines], [t])
    assert np.array_equal([line.get_ydata() for line in second.lines], [-t, np.cos(t)])
    assert (
        draw(scene, "overview", None, Request(), None).axes[-1].get_legend().texts[-1].get_text()
        == "measured"
    )


def test_the_peak_is_the_functions_own():
    u = fit_function(lambda x: np.outer([1, -2], np.cos(x - 0.3137)), (-2, 2), where="u", panels=2)
    assert largest_magnitude(u) == pytest.approx(2, abs=1e-12) and u.peak() < 2 - 1e-5


def test_a_sweep_draws_its_result_against_the_parameter(sweep):
    profiles, peaks = sweep.plot().axes
    assert [text.get_text() for text in profiles.get_legend().texts] == ["2.3", "3", "1.9"]
    assert peaks.get_xlabel() == "height"
    assert np.array(peaks.lines[0].get_data()) == pytest.approx(
        np.tile([1.9, 2.3, 3], (2, 1)), 1e-3
    )
    axes = Figure().subplots()
    sweep.plot(y=lambda level: level.invariants["mass"][-1], ax=axes, labels={"result": "mass"})
    assert axes.lines[0].get_ydata() == pytest.approx(4 * np.sqrt(3 * np.array([1.9, 2.3, 3])))
    assert axes.get_ylabel() == "mass"


def test_a_study_has_a_table_and_a_dataset_and_opens_again(sweep):
    again = kdv.load(sweep.folder)
    assert again.table() == sweep.table() and again.table() in repr(again)
    assert "<td>2.3</td>" in again._repr_html_()
    data = again.to_xarray()
    assert data.u.dims == ("height", "time", "x") and data.attrs["varied"] == "initial.height"
    assert data.peak.values == pytest.approx(data.height.values, rel=1e-3)
    assert np.array_equal(data.u.sel(height=3), sweep.solutions[1].u)


def test_a_refinement_has_them_too(tmp_path):
    study = kdv.study(exact=SOLITON, **GRID | {"cells": [48, 96]})
    data = study.to_xarray()
    assert data.error.dims == ("cells",) and list(data.cells) == [48, 96]
    assert study.plot().axes[0].lines[-1].get_ydata() == pytest.approx(data.error.values)
    data.to_netcdf(tmp_path / "study.nc", engine="scipy")


def test_a_dataset_carries_its_attributes(solution):
    data = solution.to_xarray()
    assert data.x.attrs["units"] == "m" and data.attrs["error"] == solution.error
    assert (data.attrs["equation_form"], data.attrs["equation_dispersion"]) == ("kdv", 1)
