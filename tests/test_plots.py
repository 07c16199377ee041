"""The pictures show the data they are given, whatever it is."""

import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from PIL import Image

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.plots.kinds import draw
from kdv_dolfinx.plots.picture import Request, save
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.study import draw_study

pytestmark = pytest.mark.filterwarnings("error")
BAD_MATH = r"$\nonsense{$ 波"


def soliton(count=5, points=64):
    x = np.linspace(-8, 8, points, endpoint=False)
    t = np.linspace(0, 4, count)
    u = 3 / np.cosh((x - t[:, None]) / 2) ** 2
    series = {"mass": 1e-10 * t, "l2_norm": 2 + 2e-6 * t}
    return Frames("soliton", (-8, 8), x, t, {"u": u}, series, x[:2], {"u": u[:, :2]})


def picture(kind, frames, path=None, exact=None):
    return draw(Scene(frames, exact, {}), kind, None, Request(path), None)


overview, waterfall, write_animation = (
    partial(picture, kind) for kind in ("overview", "waterfall", "animation")
)


def sweep(key, runs):
    summary = {"key": key, "case": {"title": key}, "levels": [{key: value} for value in runs]}
    return draw_study(summary, list(runs.values()), "profiles", Request())


def convergence(key, values, errors):
    column = key.partition(".")[2]
    rows = [{column: v, "error": e, "status": "done"} for v, e in zip(values, errors, strict=True)]
    summary = {"key": key, "case": {}, "levels": rows}
    return draw_study(summary, [soliton()] * len(rows), None, Request())


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title("left") == title)


def curves(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines}


def test_the_overview_shows_profiles_drift_and_gauges():
    frames = soliton()
    u = frames.fields["u"]
    figure = overview(frames, exact=2 * u[-1:])
    profiles = curves(panel(figure, "Profiles"))
    for name, values in {"t = 0": u[0], "t = 4": u[-1], "exact": 2 * u[-1]}.items():
        assert np.array_equal(profiles[name], np.append(values, values[0]))
    drift = curves(panel(figure, "Change of the invariants"))
    assert 10 ** drift["l2_norm"] == pytest.approx(1e-6 * frames.times[1:])
    assert 10 ** drift["mass\n(absolute)"][-1] == pytest.approx(4e-10, abs=1e-20)
    assert np.array_equal(curves(panel(figure, "Gauges"))["x = -7.75"], u[:, 1])
    assert np.array_equal(panel(figure, "u(x, t)").images[0].get_array()[:, :-1], u)


def test_thinning_keeps_a_peak_one_point_wide():
    frames = soliton(2, 1_000_000)
    frames.fields["u"][-1, 123_457] = -9
    figure = overview(frames)
    end = curves(panel(figure, "Profiles"))["t = 4"]
    image = panel(figure, "u(x, t)").images[0].get_array()
    assert end.min() == image.min() == -9
    assert max(end.size, image.size) < 2100


def test_a_million_frames_are_thinned():
    frames = soliton(1_000_000, 2)
    frames.gauges["u"][654_321, 0] = 9
    figure = overview(frames)
    gauge = curves(panel(figure, "Gauges"))["x = -8"]
    assert gauge.max() == 9
    assert len(gauge) < 2100
    assert len(panel(figure, "u(x, t)").images[0].get_array()) <= 256
    assert len(waterfall(frames).axes[0].lines) == 51


@pytest.mark.parametrize(
    "rows",
    [[[0.0]], [[7, 7]] * 2, [[np.nan] * 2] * 2, [[0, 1], [1e308, -1e308], [np.inf, np.nan]]],
    ids=["one zero", "constant", "all nan", "blow-up"],
)
def test_degenerate_data_and_odd_names_are_drawn(tmp_path, rows):
    u = np.array(rows, float)
    frames = replace(
        soliton(*u.shape),
        title=BAD_MATH,
        fields={BAD_MATH: u},
        series={BAD_MATH: u[:, 0]},
        gauges={BAD_MATH: u},
    )
    for figure in overview(frames), waterfall(frames), sweep(BAD_MATH, {BAD_MATH: frames}):
        save(figure, tmp_path / "a.png")
        assert figure.get_suptitle() == BAD_MATH.replace("$", r"\$")
    write_animation(frames, tmp_path / "a.gif")
    assert {path.name for path in tmp_path.iterdir()} == {"a.png", "a.gif"}


def test_each_field_has_its_panels():
    u = soliton().fields["u"]
    frames = replace(soliton(), fields={"u": u, "v": -u}, series={}, gauges={})
    assert panel(overview(frames), "v(x, t)").images[0].get_array().min() == -3
    lines = panel(waterfall(frames), "v(x, t)").lines
    assert [line.get_ydata().max() for line in lines] == pytest.approx([0, 1, 2, 3, 4], abs=0.1)


@pytest.mark.parametrize("crest", [0, 4])
def test_a_waterfall_hides_no_trough(tmp_path, crest):
    frames = soliton(43, 400)
    u = frames.fields["u"]
    u[:] = crest * np.exp(-((frames.x + 5) ** 2))
    u[20] -= 3 * np.exp(-(frames.x**2))
    figure = waterfall(frames, tmp_path / "a.png")
    axes = figure.axes[0]
    (tip,) = [y[200] for y in (line.get_ydata() for line in axes.lines) if y[200] < y[-2] - 0.1]
    column, row = axes.transData.transform((0, tip)).round().astype(int)
    with Image.open(tmp_path / "a.png") as image:
        red = np.asarray(image)[::-1, :, 0]
    assert red[row - 1 : row + 2, column].min() < 220
    assert red[row - 1 : row + 2, column + 150].min() > 240  # no other profile is at this height


def test_a_constant_integral_shows_no_change():
    frames = soliton()
    series = {"mass": 7 + 0 * frames.times, "energy": 8 - frames.times}
    scene = Scene(replace(frames, series=series), None, {"conserved": []})
    drawn = curves(draw(scene, "invariants", None, Request(), None).axes[0])
    assert not drawn["mass"].any()
    assert drawn["energy"] == pytest.approx(-frames.times / 8)


@pytest.mark.parametrize(
    ("stretch", "asked", "unit", "size"),
    [
        (1, {}, "s", 1),
        (1e4, {}, "h", 3600),
        (1e4, {"t": "s"}, "s", 1),
        (99, {"t": "min"}, "min", 60),
    ],
)
def test_ticks_count_in_the_unit_of_their_label(stretch, asked, unit, size):
    frames = replace(soliton(), times=stretch * soliton().times, units={"time": "s"})
    figure = draw(Scene(frames, None, {}), "space-time", None, Request(units=asked), None)
    axes = figure.axes[0]
    assert axes.get_ylabel() == f"t ({unit})" and axes.get_ylim() == (0, 4 * stretch)
    numbers = [float(text.get_text()) for text in axes.get_yticklabels()]
    assert axes.get_yticks() == pytest.approx(size * np.array(numbers))


def test_the_animation_moves_the_crest_to_the_right(tmp_path):
    write_animation(soliton(), tmp_path / "a.gif")
    crests = []
    with Image.open(tmp_path / "a.gif") as gif:
        for i in range(gif.n_frames):
            gif.seek(i)
            pixels = np.asarray(gif.convert("RGB"), int)
            crests.append(np.argwhere(pixels[..., 2] - pixels[..., 0] > 100)[0, 1])
    assert np.diff(crests) == pytest.approx([47] * 4, abs=5)


def test_convergence_fits_the_slope_without_missing_levels(tmp_path):
    errors = [1 / 64, 1, None, 1 / 8]
    axes = convergence("domain.cells", [32, 8, 64, 16], errors).axes[0]
    assert [text.get_text() for text in axes.get_legend().texts] == ["computed\nfitted slope -3.00"]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    axes = convergence("domain.degree", [3, 4, 5, 6], errors).axes[0]
    assert (axes.get_xscale(), list(curves(axes))) == ("linear", ["computed"])
    for error in None, 0, np.inf, 1e-3:
        save(convergence("time.step", [0.1], [error]), tmp_path / "a.png")


def test_a_sweep_marks_runs_that_end_at_different_times():
    axes = sweep("dispersion", {"1": soliton(), "2": soliton(1), "3": None}).axes[0]
    assert list(curves(axes)) == ["1 (t = 4)", "2 (t = 0)"]
    assert axes.get_legend().get_title().get_text() == "dispersion"


def test_what_cannot_be_drawn_or_saved_is_refused(tmp_path):
    with pytest.raises(InputError, match="no frames"):
        overview(soliton(0))
    figure = overview(soliton())
    with pytest.raises(InputError, match=r"Use \.png"):
        save(figure, tmp_path / "a.doc")
    with pytest.raises(InputError, match="No such file"):
        save(figure, tmp_path / "absent" / "a.png")


def test_plotting_needs_neither_pyplot_nor_the_solver():
    script = """
import sys
from kdv_dolfinx.plots import kinds, study
assert not {"matplotlib.pyplot", "dolfinx", "scipy"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
