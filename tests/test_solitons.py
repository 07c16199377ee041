"""The scattering transform, against known spectra and against a run."""

import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import kdv_dolfinx as kdv
from kdv_dolfinx.cli import main

pytestmark = pytest.mark.filterwarnings("error::kdv_dolfinx.KdVWarning")
LINE = {"interval": (-40, 40)}
TRAIN = "6*6*sech(x - 2)^2"  # V = 6 sech^2, with kappa = 2 and 1


@pytest.mark.parametrize("depth", [1e-6, 0.01, 2, 2.001, 6, 12.5, 500])
def test_the_heights_from_sech_squared(depth):
    s = 2 * depth / (np.sqrt(1 + 4 * depth) + 1)
    kappa = s - np.arange(np.ceil(s))
    found = kdv.solitons(initial=f"6*{depth}*sech(x)^2", **LINE)
    assert found.height == pytest.approx(12 * kappa**2, rel=1e-7, abs=0)
    assert found.speed == pytest.approx(4 * kappa**2, rel=1e-7, abs=0)


@pytest.mark.parametrize(("depth", "width"), [(7, 3.3333), (1, 3.14), (1, 3.15), (100, 0.1)])
def test_the_states_of_a_box(depth, width):
    found = kdv.solitons(initial=f"where(abs(x - 0.1) < {width / 2}, {6 * depth}, 0)", **LINE)
    kappa = 1 / found.width
    inside = np.sqrt(depth - kappa**2)
    half_turns = (inside * width - 2 * np.arctan(kappa / inside)) / np.pi
    assert half_turns == pytest.approx(np.arange(np.ceil(width * depth**0.5 / np.pi)), abs=1e-8)


@pytest.mark.parametrize(
    ("nonlinearity", "dispersion"), [(1, 1), (-6, 1), (3, -0.5), (-1e-3, -2e4)]
)
def test_units_signs_and_positions(nonlinearity, dispersion):
    scale = 6 * dispersion / nonlinearity
    equation = {"advection": 7, "nonlinearity": nonlinearity, "dispersion": dispersion}
    found = kdv.solitons(initial=f"{scale}*6*sech(x - 2)^2", **equation, **LINE)
    assert found.height == pytest.approx([8 * scale, 2 * scale], rel=1e-9)
    assert found.speed == pytest.approx([7 + 16 * dispersion, 7 + 4 * dispersion], rel=1e-9)
    shifts = np.sign(dispersion) * np.log(3) * np.array([1 / 4, -1 / 2])
    assert found.position == pytest.approx(2 + shifts, abs=1e-8)
    assert found.radiation == pytest.approx({"mass": 0, "energy": 0}, abs=1e-9)


def test_nearly_equal_solitons():
    heights = [12.00012, 12]
    data = {"family": "solitons", "heights": heights, "positions": [20, -20]}
    found = kdv.solitons(initial=data, interval=(-60, 60))
    assert found.height == pytest.approx(heights, rel=1e-10)
    assert found.position == pytest.approx([20, -20], abs=1e-4)
    with pytest.warns(kdv.KdVWarning, match="equal heights"):
        twins = kdv.solitons(initial="12*sech(x - 25)^2 + 12*sech(x + 25)^2", interval=(-50, 50))
    assert twins.height == pytest.approx([12, 12], rel=1e-10)
    assert twins.position == pytest.approx([25, -25], abs=1e-4)


def test_samples_imply_their_interval_and_noise_averages_out():
    x = np.linspace(-20, 20, 801)
    clean = 90 / np.cosh(2 * x) ** 2  # kappa = 3 and 1
    assert kdv.solitons(initial=(x, clean)).height == pytest.approx([108, 12], rel=1e-7)
    noisy = clean + 0.02 * np.random.default_rng(1).normal(size=len(x))
    assert kdv.solitons(initial=(x, noisy)).height[:2] == pytest.approx([108, 12], rel=3e-3)


def test_a_long_run_ends_in_the_predicted_solitons():
    case = {"initial": "9*exp(-x^2/6)", "interval": (-150, 50), "end": 9}
    found = kdv.solitons(**case)
    run = kdv.solve(**case, cells=500, step=0.03, frames=2)
    x = np.linspace(6, 50, 400)
    assert len(found) == 3 and found.speed[2] < 0.01
    assert run(x) == pytest.approx(found(x, 9), abs=0.03)
    assert 1e-4 < found.radiation["energy"] < 0.01 and found.radiation["mass"] < 0
    assert kdv.solitons(run).height == pytest.approx(found.height)


@pytest.mark.parametrize(
    "equation",
    [
        {"form": "kdv_mixed"},
        {"form": "kdv_ldg"},
        {"form": "generalised_kdv", "power": 1},
        {"form": "kdv_burgers", "viscosity": 0},
        {"weight": "ramp"},
    ],
    ids=str,
)
def test_kdv_counts_however_it_is_spelt(equation):
    assert kdv.solitons(initial=TRAIN, **equation, **LINE).height == pytest.approx([48, 12])


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"form": "gardner"}, "nonlinear term other than u u_x"),
        ({"form": "ostrovsky", "rotation": 1}, "nonlocal term"),
        ({"form": "bbm"}, "term in u_xxt"),
        ({"form": "kawahara"}, "term in u_xxxxx"),
        ({"form": "kdv_burgers"}, "term in u_xx\\."),
        ({"form": "forced_kdv", "forcing": "sech(9*x)"}, "has a forcing"),
        ({"form": "forced_kdv", "damping": 1e-4}, "term in u\\."),
        ({"form": "hirota_satsuma", "initial": [TRAIN, TRAIN]}, "system of 2"),
        ({"dispersion": "1 + t/100", "end": 1}, "varying dispersion"),
        ({"dispersion": "where(t < 50, 1, 2)"}, "changes with t"),
        ({"nonlinearity": 0}, "no term u u_x"),
        ({"initial": "cos(pi*x/40)"}, "fills the period"),
        ({"initial": "sin(pi*x/40)"}, "Use `spectrum`"),
        ({"initial": "1 + sech(x)"}, "background level"),
    ],
)
def test_refusals_give_the_reason(entries, message):
    with pytest.raises(kdv.InputError, match=message):
        kdv.solitons(**LINE | {"initial": TRAIN} | entries)


def test_singular_data_under_a_weight():
    # A weak well has kappa below half its integral, which is 1/8, and near that.
    assert 1 / kdv.solitons("rough").width == pytest.approx([0.12], abs=0.005)


def test_data_that_is_cut_off_gets_a_warning():
    with pytest.warns(kdv.KdVWarning, match="taken as zero outside"):
        kdv.solitons(initial=TRAIN, interval=(-20, 4))


def table(folder):
    with Path(folder, "solitons.csv").open() as file:
        return [float(row["height"]) for row in csv.DictReader(file)]


def test_the_command_takes_a_case_or_a_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(f'domain.interval = [-20, 20]\ninitial.expression = "{TRAIN}"')
    assert main(["solitons", "a.toml"]) == 0 and "2 solitons" in capsys.readouterr().out
    assert table("results/a-solitons") == pytest.approx([48, 12])
    assert Path("results/a-solitons/solitons.png").stat().st_size > 10_000

    trough = ["solitons", "a.toml", "--output", "out", "--set", "equation.nonlinearity=-1"]
    assert main(trough) == 0 and table("out") == []
    assert "100% of the mass and 100% of the energy" in capsys.readouterr().out
    assert main(trough) == 2 and "--overwrite" in capsys.readouterr().err

    grid = {"interval": (-20, 20), "cells": 200, "step": 0.05, "end": 0.05, "plot": False}
    kdv.solve(initial=lambda x: 3 / np.cosh(x / 2) ** 2, output="run", **grid)
    assert main(["solitons", "run", "--no-plot"]) == 0
    assert table("run") == pytest.approx([3], rel=1e-5)
    assert kdv.solitons("run").to_xarray().speed.values == pytest.approx([1], rel=1e-5)


def test_a_gas_of_a_hundred_solitons_has_its_mass_and_energy():
    heights = np.linspace(1, 4, 100)
    positions = np.random.default_rng(0).uniform(-20, 20, 100)  # far denser than they can stand
    p = SimpleNamespace(advection=0, nonlinearity=1, dispersion=1)
    x = np.arange(-900, 1900, 0.4)
    u = kdv.solutions.solitons(x, 3, p, heights, positions)
    widths = np.sqrt(12 / heights)
    assert 0.4 * u.sum() == pytest.approx(2 * heights @ widths, rel=1e-9)
    assert 0.4 * u @ u == pytest.approx(4 / 3 * heights**2 @ widths, rel=1e-8)
