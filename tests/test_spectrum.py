"""The spectrum of periodic data, against elliptic functions, solitons and a run."""

import numpy as np
import pytest
import xarray
from scipy import special

import kdv_dolfinx as kdv
from kdv_dolfinx.cli import main

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")
FLUME = {"form": "surface_waves", "depth": 0.4}


def test_zabusky_and_kruskals_cosine():
    found = kdv.spectrum("zabusky-kruskal")
    assert found.edges[0] == pytest.approx(-303.756429, abs=1e-6)
    assert found.modulus[7:10] == pytest.approx([0.998250, 0.982770, 0.865385], abs=1e-6)
    assert found.is_soliton.sum() == 8
    # A cosine's edges are Mathieu's characteristic values.
    q = 2 / (6 * 0.022**2 * np.pi**2)
    known = np.sort([special.mathieu_a(range(12), q), special.mathieu_b(range(1, 13), q)], None)
    assert found.edges[:20] == pytest.approx(known[:20] * np.pi**2 / 4, abs=1e-7)


@pytest.mark.parametrize("m", [0.1, 0.95, 0.999])
def test_a_cnoidal_wave_is_one_mode(m):
    case = {"interval": (0, 5), "nonlinearity": 3, "dispersion": -2}
    found = kdv.spectrum(initial={"family": "cnoidal", "m": m, "position": 1}, **case)
    k = 2 * special.ellipk(m) / 5
    assert found.edges[:3] == pytest.approx(k**2 * np.array([-m, 1 - 2 * m, 1 - m]), abs=1e-9)
    assert found.modulus[:4] == pytest.approx([m, 0, 0, 0], abs=1e-9)
    assert found.height[0] == pytest.approx(-8 * m * k**2)
    assert found.is_soliton.sum() == (m > 0.99)


def test_a_long_period_holds_the_solitons_of_the_line():
    found = kdv.spectrum(initial="36*sech(x)^2", interval=(-15, 15))
    assert found.height[found.is_soliton] == pytest.approx([48, 12], rel=1e-7)


def test_a_run_keeps_its_spectrum():
    case = {"initial": "cos(x) + sin(2*x + 1)", "interval": (0, 2 * np.pi), "dispersion": 0.02}
    run = kdv.solve(end=2, tolerance=1e-8, frames=2, **case)
    after = kdv.spectrum(initial=run, dispersion=0.02)
    assert after.edges[:41] == pytest.approx(kdv.spectrum(run).edges[:41], abs=1e-6)
    assert abs(run(1.0) - np.cos(1) - np.sin(3)) > 0.1


def record(m, crests):
    """Return the height and the record of a cnoidal wave of period 4."""
    t = np.arange(32 * crests) / 8
    turns = 2 * special.ellipk(m) / 4
    height = 4 / 3 * 0.4**3 * m * turns**2 / (9.81 * 0.4)
    return height, (100 + t, height * special.ellipj(turns * t, m)[1] ** 2)


def test_a_long_record_of_a_mild_wave_holds_no_soliton():
    height, samples = record(0.8, 40)
    found = kdv.spectrum(record=samples, **FLUME)
    assert found.frequency[39] == pytest.approx(1 / 4)
    assert found.height == pytest.approx(height * (np.arange(len(found)) == 39), abs=1e-8)
    assert found.modulus[39] > 0.99 and not found.is_soliton.any()


def test_data_in_centimetres_is_doubted():
    _, (t, u) = record(0.8, 2)
    with pytest.warns(kdv.KdVWarning) as caught:
        kdv.spectrum(record=xarray.DataArray(100 * u, {"t": t}, attrs={"units": "cm"}), **FLUME)
    assert "samples in cm" in str(caught[0].message) and "too high" in str(caught[1].message)
    with pytest.warns(kdv.KdVWarning, match="too high"):
        kdv.solitons(initial="3*sech(x)^2", interval=(-20, 20), **FLUME)


def test_a_record_is_cut_to_the_cases_times(tmp_path, capsys):
    height, samples = record(0.999, 3)
    found = kdv.spectrum(record=samples, start=104, end=108, **FLUME)
    assert (found.height[0], found.modulus[0]) == pytest.approx((height, 0.999), rel=1e-5)
    with pytest.warns(kdv.KdVWarning, match="jump between its ends"):
        kdv.spectrum(record=samples, start=100, end=106, tolerance=1e-3, **FLUME)
    np.savetxt(tmp_path / "gauge.csv", np.transpose(samples), delimiter=",")
    words = ["--set", "equation.depth=0.4", "--no-plot", "--output", str(tmp_path)]
    assert main(["spectrum", "surface_waves", "--record", str(tmp_path / "gauge.csv"), *words]) == 0
    assert "3 solitons" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"case": "wave-maker"}, "has ends"),
        ({"case": "zabusky-kruskal", "form": "gardner"}, "other than u u_x"),
        ({"case": "zabusky-kruskal", "dispersion": 1e-9}, "over the limit"),
        ({"record": record(0.5, 1)[1]}, "Give an advection"),
        ({"record": record(0.5, 1)[1], "end": 3, **FLUME}, "runs from 100"),
        ({"record": record(0.5, 1)[1], **FLUME, "depth": "1 + tanh(x - 50)/2"}, "depends on x"),
    ],
)
def test_refusals_give_the_reason(entries, message):
    with pytest.raises(kdv.InputError, match=message):
        kdv.spectrum(**entries)
