"""The command line, on a soliton whose answer is known."""

import csv
import fcntl
import json
import os
import pty
import struct
import sys
import termios
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import netcdf_file

from kdv_dolfinx.cli import main

CASE = """\
[constants]
h = 3
[domain]
interval = [-20, 20]
cells = 64
[initial]
expression = "h*sech(sqrt(h/12)*x)^2"
[exact]
expression = "h*sech(sqrt(h/12)*(x - h*t/3))^2"
[time]
end = 0.5
step = 0.05
[output]
points = 200
frames = 6
"""
STUDY = "study wave.toml --output out --no-plot"


def soliton(x, t):
    return 3 / np.cosh((x - t) / 2) ** 2


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a line in this process, in a folder that holds wave.toml."""
    (tmp_path / "wave.toml").write_text(CASE)
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return SimpleNamespace(out=out, err=err)

    return run


def column(name, folder="out"):
    with Path(folder, "study.csv").open() as file:
        return [float(row[name]) for row in csv.DictReader(file) if row[name]]


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def test_a_run_leaves_the_promised_files(cli):
    result = cli("run wave.toml --output out --set output.gauges=[0,1.03] --set output.vtx=true")
    assert "error" in result.out and "64 cells of degree 3" in result.out and not result.err
    assert Path("out/solution.nc").read_bytes()[:4] == b"CDF\x02"
    with netcdf_file("out/solution.nc", mmap=False) as file:
        assert file.format_version == 2 and file.variables["u"].dimensions == ("time", "x")
        data = {name: variable[:] for name, variable in file.variables.items()}
    assert data["x"] == pytest.approx(-20 + np.arange(200) / 5)
    assert data["time"] == pytest.approx(np.linspace(0, 0.5, 6))
    assert data["u"] == pytest.approx(soliton(data["x"], data["time"][:, None]), abs=2e-3)
    assert data["u_gauge"] == pytest.approx(soliton([0, 1.03], data["time"][:, None]), abs=2e-3)
    for name, value in {"mass": 12, "l2_norm": 24**0.5, "hamiltonian": -7.2}.items():
        assert data[name] == pytest.approx([value] * 6, rel=1e-4)

    found = summary()
    assert found["warnings"] == [] and found["solve_seconds"] > 0 and found["versions"]
    assert 1e-5 < found["error"] < 3e-4 and "estimated_error" not in found
    assert found["case"]["equation"]["dispersion"] == 1 and found["case"]["domain"]["degree"] == 3
    assert Path("out/overview.png").read_bytes()[:4] == b"\x89PNG"
    assert any(Path("out/solution.bp").iterdir())


def test_a_tolerance_is_met_or_the_status_is_1(cli):
    line = "run wave.toml --no-plot --set domain.degree=3 --set time.stages=3"
    cli(f"{line} --output out --set domain.cells=auto --set accuracy.tolerance=1e-3")
    assert max(summary()["error"], summary()["estimated_error"]) < 1e-3
    result = cli(f"{line} --output missed --set accuracy.tolerance=1e-7", status=1)
    assert "warning:" in result.err and summary("missed")["status"] == "missed-tolerance"


def test_results_are_replaced_only_on_request(cli):
    for folder in ("results/wave", "results/wave-2"):
        assert folder in cli("run wave --no-plot").out
    assert not Path("results/wave/overview.png").exists()
    assert "--overwrite" in cli("run wave.toml --output results/wave", status=2).err
    cli("run wave.toml --no-plot --output results/wave --overwrite --set time.end=0.1")
    assert summary("results/wave")["case"]["time"]["end"] == 0.1


def test_plot_draws_a_run(cli):
    cli("run wave.toml --output out --no-plot")
    paths = [Path(line) for line in cli("plot out --vtx").out.splitlines()]
    assert {path.suffix for path in paths} == {".png", ".gif", ".bp"}
    assert all(path.exists() for path in paths)


@pytest.mark.parametrize(
    ("levels", "least", "most"),
    [
        ("--cells 32,64 --set time.step=0.01", 2.8, 4.5),
        ("--steps 0.1 0.05 0.025 --set time.scheme=implicit-euler", 0.9, 1.15),
        ("--degrees 2 3 --set domain.cells=48", 0.5, 2),
    ],
)
def test_studies_agree_with_and_without_the_exact_solution(cli, levels, least, most):
    assert "against the exact solution" in cli(f"{STUDY} {levels}").out
    errors = column("error")
    assert all(least < rate < most for rate in column("rate")) and column("rate")
    assert "against a finer run" in cli(f"{STUDY} {levels} --overwrite --set exact=none").out
    assert column("error") == pytest.approx(errors, rel=0.3)


def test_a_study_says_when_the_error_has_stopped_falling(cli):
    assert "the mesh" in cli(f"{STUDY} --set study.steps=[dx/10,dx/20] --set domain.cells=40").out


def test_a_study_refines_a_given_mesh(cli):
    np.savetxt("nodes.txt", 20 * np.sinh(np.linspace(-1, 1, 25)) / np.sinh(1))
    cli(f"{STUDY} --set domain.mesh=nodes.txt --set time.step=0.01")
    assert column("cells") == [24, 48, 96] and min(column("rate")) > 2.5


@pytest.mark.parametrize("sweep", ["constants.h 2 3", "h=2,3"])
def test_a_sweep_varies_an_entry(cli, sweep):
    result = cli(f"{STUDY} --sweep {sweep}")
    assert column("constants.h") == [2, 3] and column("peak") == pytest.approx([2, 3], rel=5e-3)
    assert max(column("error")) < 1e-3 and "warning" not in result.err
    for path in Path("out/levels").glob("*/*"):
        if path.name != "solution.nc":
            path.unlink()
    assert cli("plot out").out.strip() == "out/sweep.png"
    assert "levels" in cli("plot out --vtx", status=2).err


def test_a_sweep_takes_negative_expressions(cli):
    cli(f"{STUDY} --sweep advection -pi -.5 -h --set exact=none")
    assert [row["equation.advection"] for row in summary()["levels"]] == ["-pi", -0.5, "-h"]


def test_a_sweep_names_the_value_that_it_doubts(cli):
    lines = cli(f"{STUDY} --sweep dispersion 1 1.2").err.splitlines()
    (warning,) = (line for line in lines if line.startswith("warning"))
    assert "equation.dispersion = 1.2" in warning and "does not satisfy" in warning


def test_the_bare_command_is_the_papers_study(cli):
    result = cli("--output out --set study.cells=[32,48]")
    assert column("step") == pytest.approx([20 / 32 / 25, 20 / 48 / 25])
    assert column("error")[0] == pytest.approx(0.285, rel=0.02)
    assert column("published") == [0.336] and "33.6" in result.out
    assert Path("out/convergence.png").exists()


def test_any_number_of_ranks_gives_the_same_numbers(cli, command):
    line = "--no-plot --set study.cells=[16,32] --output"
    cli(f"{line} out")
    for ranks in (2, 4):
        result = command(*line.split(), ranks, ranks=ranks)
        assert result.returncode == 0 and result.stdout.count("paper's E") == 1, result.stderr
        assert column("error", str(ranks)) == pytest.approx(column("error"), rel=1e-10)


def test_a_title_survives_an_ascii_terminal(cli, monkeypatch):
    with Path("log").open("w", encoding="ascii") as log, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", log)
        cli("run wave.toml --no-plot --set title=Zoë")
    assert Path("log").read_text().startswith("Zo")


def test_list_describes_cases_and_forms(cli):
    result = cli("list")
    assert all(word in result.out for word in ("one-soliton", "rough", "Korteweg-de Vries"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rnu wave.toml", "Did you mean 'run'?"),
        ("run", "CASE"),
        ("run wav.toml", "Did you mean 'wave.toml'?"),
        ("run wave.toml --ouput out", "Did you mean '--output'?"),
        ("run wave.toml --cells 32", "--set domain.cells="),
        ("run wave.toml --set time.end=1 time.step=1", "--set before each"),
        ("run wave.toml --set h=1", "as in constants.h"),
        ("run wave.toml --set constants.H=1", "Did you mean 'h'?"),
        ("run wave.toml --set equation.dispersoin=1", "Did you mean 'dispersion'?"),
        ("run wave.toml --set equation.form=kvd", "'kdv'"),
        ("run wave.toml --set initial.family=solitn", "Did you mean 'soliton'?"),
        ("run wave.toml --set initial.expression=log(x)", "not finite"),
        ("run wave.toml --set time.step=1e-12", "1,000,000,000 steps"),
        ("run wave.toml --output wave.toml", "another output folder"),
        ("study wave.toml --cells 16 --steps 0.1", "varies one thing"),
        ("study wave.toml --cells 16 16", "each once"),
        ("study wave.toml --cells 16 1e9", "20,000,000"),
        ("study wave.toml --steps auto 0.1", "a number"),
        ("study wave.toml --sweep dispersion", "0 values"),
        ("study wave.toml --sweep dispersion 0,5", "decimals with a point"),
        ("study wave.toml --sweep constants.g 1 2", "change nothing"),
        ("study wave.toml --sweep h 1 -1", "constants.h = -1"),
        ("plot nowhere", "Name a result folder"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(cli, line, message):
    result = cli(line, status=2)
    assert message in result.err and result.err.count("\n") == 1 and not result.out
    assert not Path("results").exists()


def test_under_mpirun_bad_input_is_reported_once(command):
    result = command("run", "one-soliton", "--set", "domain.cell=8", ranks=2)
    assert result.returncode == 2 and not result.stdout
    assert result.stderr.count("error:") == 1 and "Traceback" not in result.stderr


def test_a_failed_computation_has_status_1(cli):
    result = cli("run wave.toml --no-plot --output out -snes_max_it 0", status=1)
    assert result.err.startswith("error:") and not result.out and summary()["status"] == "failed"


def test_petsc_options_reach_the_solver(cli):
    result = cli("run wave.toml --no-plot -snes_monitor :log.txt -snes_monitr")
    assert "SNES Function norm" in Path("log.txt").read_text()
    assert "did not use the option -snes_monitr" in result.err


def test_a_terminal_gets_a_progress_bar(cli, monkeypatch):
    screen, device = pty.openpty()
    fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    with os.fdopen(device, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        result = cli("run wave.toml --no-plot")
    shown = os.read(screen, 2**16).decode(errors="replace")
    os.close(screen)
    assert "%|" in shown and "%|" not in result.out
