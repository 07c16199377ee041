"""Time ensembles: random states beside exponax, and whole processes on several ranks.

python -m benchmarks.ensemble [--members 512] [--ranks 1 2]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import kdv_dolfinx
from benchmarks import fourier_c
from benchmarks.periodic import TOLERANCE, timed
from benchmarks.problems import POINTS, Array, Problem, resample
from kdv_dolfinx.plots.text_table import table

_PEER_PYTHON = Path(__file__).parents[1] / ".venv-peers" / "bin" / "python"
_LENGTH = 64.0
_END = 10.0
_MODES = 8
_RMS = 0.3
_PEER_POINTS = 160  # with its steps, the cheapest at which exponax's worst member meets 1e-6
_PEER_STEPS = 180
_REFERENCE = (256, 2000)  # points and steps
_TIMEOUT_SECONDS = 3600
_BASE: dict[str, Any] = {"interval": [0, _LENGTH], "end": _END, "tolerance": TOLERANCE, "frames": 2}
_FAMILY = {"family": "random", "spectrum": [1.0] * _MODES, "rms": _RMS}
_CASE = f"""
[domain]
interval = [0, {_LENGTH}]
[initial]
family = "random"
spectrum = {_FAMILY["spectrum"]}
rms = {_RMS}
[time]
end = {_END}
[accuracy]
tolerance = {TOLERANCE}
[output]
frames = 2
"""


def waves(amplitudes: Array, x: Array) -> Array:
    """The states with these complex amplitudes of the first modes, at the points x."""
    return (amplitudes @ np.exp(2j * np.pi / _LENGTH * np.outer(range(1, _MODES + 1), x))).real


def worst_error(u: Array, amplitudes: Array) -> float:
    """The largest relative distance of any end state from a far finer ETDRK4 solution."""
    problems = (Problem("", (0, _LENGTH), _END, 1, 1, partial(waves, own)) for own in amplitudes)
    reference = np.array([fourier_c.solve(problem, *_REFERENCE) for problem in problems])
    return float((np.linalg.norm(u - reference, axis=1) / np.linalg.norm(reference, axis=1)).max())


def exponax(python: Path, data: Array, folder: Path) -> tuple[Array, float]:
    """Its end states on the comparison grid, and its seconds on one core."""
    path = folder / "peer.npz"
    np.savez(path, data=data, length=_LENGTH, end=_END, steps=_PEER_STEPS)
    pin = getattr(os, "sched_setaffinity", None)
    subprocess.run(
        [python, Path(__file__).with_name("ensemble_peer.py"), path],
        check=True,
        timeout=_TIMEOUT_SECONDS,
        preexec_fn=pin and partial(pin, 0, [min(os.sched_getaffinity(0))]),
    )
    with np.load(path) as found:
        return np.array(list(map(resample, found["u"]))), float(found["seconds"])


def warm_calls(members: int, python: Path, folder: Path) -> str:
    """A table of the time for each member, by the way in which members differ."""
    amplitudes = np.random.default_rng(0).standard_normal((members, _MODES, 2)) @ [1, 1j]
    amplitudes *= _RMS * 2**0.5 / np.linalg.norm(amplitudes, axis=1, keepdims=True)
    data = waves(amplitudes, np.linspace(0, _LENGTH, _PEER_POINTS, endpoint=False))
    study: Any = partial(kdv_dolfinx.study, **_BASE, points=POINTS)
    arrays, seconds = timed(partial(study, members={"initial": list(data)}))
    found = {"kdv-dolfinx, arrays": (seconds, worst_error(arrays.u[:, -1], amplitudes))}
    others: dict[str, dict[str, Any]] = {
        "seeds": {"initial": _FAMILY, "members": {"initial.seed": range(members)}},
        "dispersions": {"initial": data[0], "members": {"dispersion": np.linspace(1, 2, members)}},
        "constants": {
            "initial": "h*sech((x - 32)/3)^2",
            "members": {"constants.h": np.linspace(0.3, 1, members)},
        },
    }
    for name, keywords in others.items():
        found[f"kdv-dolfinx, {name}"] = timed(partial(study, **keywords))[1], np.nan
    if python.exists():
        u, seconds = exponax(python, data, folder)
        found["exponax"] = seconds, worst_error(u, amplitudes)
    else:
        print("Run `make peers` to compare with exponax.")
    peer = found.get("exponax", [np.nan])[0]
    rows = [
        (name, f"{1e3 * seconds / members:.3f}", f"{seconds / peer:.2f}", f"{error:.1e}")
        for name, (seconds, error) in found.items()
    ]
    heads = ("solver", "ms a member", "over exponax", "worst error")
    return table(heads, [tuple(cell.replace("nan", "") for cell in row) for row in rows])


def process_seconds(folder: Path, members: int, ranks: int) -> float:
    (folder / "members.csv").write_text("\n".join(["initial.seed", *map(str, range(members))]))
    (folder / "case.toml").write_text(_CASE)
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    words = ["study", folder / "case.toml", "--members", folder / "members.csv", "--overwrite"]
    command = [*launcher, sys.executable, "-m", "kdv_dolfinx", *words, "--output", folder / "out"]
    start = time.perf_counter()
    subprocess.run(
        list(map(str, command)), check=True, capture_output=True, timeout=_TIMEOUT_SECONDS
    )
    seconds = time.perf_counter() - start
    assert json.loads((folder / "out" / "summary.json").read_text())["counts"]["done"] == members
    return seconds


def processes(members: int, ranks: list[int], folder: Path) -> str:
    """A table of whole processes, which write their file."""
    times = {n: [process_seconds(folder, count, n) for count in (members, 1)] for n in ranks}
    first, first_start = times[ranks[0]]
    rows = [
        (
            str(count),
            *(f"{value:.2f}" for value in (whole, start, first / whole)),
            f"{(first - first_start) / (whole - start):.2f}",
        )
        for count, (whole, start) in times.items()
    ]
    return table(("ranks", "seconds", "for one member", "speed-up", "without the start"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--members", type=int, default=512, help="of the warm calls")
    parser.add_argument("--stored", type=int, default=10_000, help="members of a whole process")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--peer-python", type=Path, default=_PEER_PYTHON, help="one with exponax")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        print(f"{options.members} random states, in warm calls:\n")
        print(warm_calls(options.members, options.peer_python, Path(name)), "\n")
        print(f"{options.stored:,} random states, in whole processes:\n")
        print(processes(options.stored, options.ranks, Path(name)))


if __name__ == "__main__":
    main()
