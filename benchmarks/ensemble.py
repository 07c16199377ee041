"""Time whole processes on an ensemble of Gaussians: python -m benchmarks.ensemble."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import fourier, settings
from benchmarks.periodic import TOLERANCE, timed
from benchmarks.problems import EVERYDAY
from kdv_dolfinx.plots.text_table import table

_HEIGHTS = (2.0, 4.0)  # about that of the problem "gaussian", for which the baseline is tuned
_TIMEOUT_SECONDS = 3600
_CASE = f"""
[domain]
interval = [-20, 20]
[initial]
expression = "height*exp(-x^2)"
[time]
end = 2
[accuracy]
tolerance = {TOLERANCE}
[output]
frames = 2
"""


def process_seconds(folder: Path, members: int, ranks: int) -> float:
    heights = np.linspace(*_HEIGHTS, members)
    (folder / "members.csv").write_text("\n".join(["constants.height", *map(str, heights)]))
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=512)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    options = parser.parse_args()
    tuned = partial(fourier.solve, EVERYDAY["gaussian"], *settings.FOURIER_EVERYDAY["gaussian"])
    baseline = options.members * timed(tuned)[1]
    with tempfile.TemporaryDirectory() as name:
        process_seconds(Path(name), 1, 1)  # which may compile
        times = {
            ranks: [process_seconds(Path(name), count, ranks) for count in (options.members, 1)]
            for ranks in options.ranks
        }
    first, first_start = times[options.ranks[0]]
    rows = [
        (
            str(ranks),
            *(f"{value:.2f}" for value in (whole, start, whole / baseline, first / whole)),
            f"{(first - first_start) / (whole - start):.2f}",
        )
        for ranks, (whole, start) in times.items()
    ]
    heads = ("ranks", "seconds", "for one member", "over NumPy", "speed-up", "without the start")
    print(f"{options.members} Gaussians, for which the NumPy baseline takes {baseline:.2f} s:\n")
    print(table(heads, rows))


if __name__ == "__main__":
    main()
